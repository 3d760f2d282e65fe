"""Counts the public models that the exporter gets right, gets wrong, and refuses.

    python -m tests.benchmarks.modelica COMPLIANCE STANDARD_LIBRARY [PACKAGE...] [--every N] [--only PATTERN] [--legal]

A compliance case is right if its assertions hold up to its stop time. An example of the standard library is right if
every variable agrees with OpenModelica's simulation of it. FRONTEND=rumoca counts what pip alone can do.
OpenModelica's results are kept in the folder REFERENCES, if that variable is set.
"""

import argparse
import os
import re
import shutil
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import fmpy
import numpy as np
import pandas as pd

import cosim
from cosim.export.frontend.library import Library
from cosim.export.frontend.source import locate
from cosim.export.frontend.text import Text
from cosim.export.openmodelica import session
from cosim.export.openmodelica.flattening import loading

EXAMPLES = ("Thermal", "Blocks", "Mechanics/Rotational", "Mechanics/Translational", "Electrical/Analog")
PIP = os.environ.get("FRONTEND") == "rumoca"
TIGHT = 1e-9
PATIENCE = 120
"""Seconds that OpenModelica gets for a reference."""
ROWS, AGREEMENT = 500, 2e-3
"""A variable agrees if 98 % of its rows lie within this share of its range: rows at events may fall on either side."""


def exported(path, name, libraries, folder):
    return cosim.export_fmu(
        path, folder, model=name, all_platforms=False, libraries=libraries, frontend="rumoca" if PIP else "auto"
    )


def simulated(fmu, tolerance=None, rows=ROWS):
    about = fmpy.read_model_description(fmu, validate=False)
    by = "ours" if about.generationTool == "rgpm-cosim" else "OpenModelica's"
    experiment = about.defaultExperiment
    duration = float(experiment.stopTime) - float(experiment.startTime)
    changes = {"step": duration / rows, "record.signals": ["*"], f"slaves.{fmu.stem}.tolerance": tolerance}
    changes |= {"start": float(experiment.startTime), "duration": duration}
    with_variables = any(v.causality in ("local", "output") and v.type != "String" for v in about.modelVariables)
    frame = cosim.run(fmu, changes | ({} if with_variables else {"record": None}), isolated=True).frame
    return by, frame.rename(columns=lambda column: column.removeprefix(f"{fmu.stem}."))


@contextmanager
def printed_into(path):
    """OpenModelica's FMUs tell of a failed assertion only on the terminal."""
    kept = [os.dup(stream) for stream in (1, 2)]
    with path.open("wb") as file:
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
        try:
            yield path
        finally:
            for stream, copy in enumerate(kept, 1):
                os.dup2(copy, stream)
                os.close(copy)


def compliance_case(path, name, legal):
    with tempfile.TemporaryDirectory() as folder, printed_into(Path(folder, "printed")) as printed:
        try:
            by, _ = simulated(exported(path, name, [], folder))
        except cosim.InputError as error:
            return "refused" if legal else "illegal, rejected", str(error)
        except cosim.RunError as error:
            failed = "assertion" in str(error) or b"assertion has been violated" in printed.read_bytes()
            return ("wrong" if failed else "stopped") if legal else "illegal, rejected", str(error)
    return "right" if legal else "illegal, accepted", by


def by_openmodelica(path, name, libraries, folder, tolerance, rows=ROWS):
    kept = Path(os.environ.get("REFERENCES", folder), f"{name}-{tolerance}{f'-{rows}' * (rows != ROWS)}.csv")
    if not kept.exists():
        options = f'numberOfIntervals={rows}, tolerance={tolerance}, outputFormat="csv", fileNamePrefix="it"'
        options += f', cflags="-O0", simflags="-alarm={PATIENCE}"'
        calls = [*loading(Library(locate(str(path), name), libraries)), f"simulate({name}, {options})"]
        session.run(calls, Path(folder), "simulating")
        shutil.move(Path(folder, "it_res.csv"), kept)
    return pd.read_csv(kept).dropna(subset="time")


def differences(ours, theirs):
    """Return by what share of its range each variable differs. At an event it may have any of its values there."""
    apart, near = {}, 1e-9 * (ours.time.iloc[-1] - ours.time.iloc[0])
    first, after = (np.searchsorted(theirs.time, ours.time + shift) for shift in (-near, near))
    for column in ours.columns[1:].intersection(theirs.select_dtypes("number").columns):
        values = theirs[column].to_numpy(float)
        sides = [np.interp(ours.time + shift, theirs.time, values) for shift in (-near, near)]
        sides += [np.where(first + k < after, values.take(first + k, mode="clip"), sides[0]) for k in range(4)]
        gaps = np.abs(ours[column].to_numpy() - np.array(sides)).min(axis=0)
        apart[column] = np.quantile(gaps, 0.98) / (np.ptp(sides) + 1e-3 * np.abs(sides).max() + 1e-4)
    return pd.Series(apart).fillna(np.inf)


def compared(ours, reference, rows=ROWS):
    """Return the verdict and its cause. `reference` gives OpenModelica's result by tolerance and number of rows."""

    def worst(shares):
        return f"{shares.idxmax()} is off by {shares.max():.1e}"

    def whole(frame):
        return len(frame) > 0 and frame.time.iloc[-1] >= 0.999 * ours.time.iloc[-1]

    theirs = next(filter(whole, (reference(tolerance, rows) for tolerance in (TIGHT, 1e-8, 1e-6))), None)
    if theirs is None:
        return "no reference", "it stops early"
    shares = differences(ours, theirs)
    if len(shares) < (len(theirs.columns) - 1) / 2:
        return "wrong", f"it has only {len(shares)} of {len(theirs.columns)} variables"
    if shares.max() <= AGREEMENT:
        return "right", worst(shares)
    flowing = ours.filter(regex=r"\.m_flow$").any(axis=1)
    if 0 < flowing.sum() < len(ours) and differences(ours[flowing], theirs).max() <= AGREEMENT:
        return "open at zero flow", worst(shares)  # semiLinear() leaves the values at a port undetermined there
    if rows == ROWS:
        return "wrong", worst(shares)  # so far
    rough = reference(1e-7).drop_duplicates("time").set_index("time").sort_index()
    unsure = differences(rough.reindex(ours.time[:: rows // ROWS], method="nearest").copy().reset_index(), theirs)
    sure = shares[unsure.reindex(shares.index) <= np.maximum(AGREEMENT / 2, shares / 10)]
    if sure.max() > AGREEMENT:
        return "wrong", f"{worst(sure)}; it differs in {', '.join(sure.index[sure > AGREEMENT][:6])}"
    return "no reference", f"it changes with its own steps; {worst(shares)}"


def example(path, name, libraries):
    with tempfile.TemporaryDirectory() as folder:
        try:
            by, ours = simulated(fmu := exported(path, name, libraries, folder))
        except cosim.InputError as error:
            return "refused", str(error)
        except cosim.RunError as error:
            return "stopped", str(error)
        reference = partial(by_openmodelica, path, name, libraries, folder)
        try:
            verdict, cause = compared(ours, reference)
            for rows in (ROWS, 10 * ROWS):
                if verdict in ("wrong", "no reference"):
                    with suppress(cosim.RunError):
                        verdict, cause = compared(simulated(fmu, TIGHT, rows)[1], reference, rows)
                        verdict += " with finer steps" * (verdict == "right")
        except FileNotFoundError:
            verdict, cause = "no reference", "OpenModelica cannot simulate it"
    return verdict, f"{by}; {cause}"


def models(root, folder, marker):
    """Yield the file, the full name and the own code of each model that has the marker."""
    for path in sorted(folder.rglob("*.mo")):
        if re.search(marker, path.read_bytes()):
            text, parents = Text(path), path.relative_to(root).parts[: -2 if path.name == "package.mo" else -1]
            waiting = [(inner, parents) for inner in text.top.inner]
            for found, outer in waiting:
                waiting += [(inner, (*outer, found.name.decode())) for inner in found.inner]
                if found.kind == b"model" and re.search(rb"\bexperiment\b", code := text.own_code(found)):
                    yield path, ".".join([*outer, found.name.decode()]), code


def judged(job):
    began = time.monotonic()
    try:
        verdict, detail = job[0](*job[1:])
    except Exception as error:  # a traceback is a verdict too
        verdict, detail = "crashed", repr(error)
    return (
        verdict,
        f"{job[2]} ({time.monotonic() - began:.0f} s) {' '.join(detail.removeprefix(f'{job[1]}: ').split())[:400]}",
    )


def main():
    parser = argparse.ArgumentParser()
    for name in ("compliance", "library"):
        parser.add_argument(name, type=lambda text: Path(text).resolve())
    parser.add_argument("others", nargs="*", type=lambda text: Path(text).resolve(), help="packages to try instead")
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--only", default="")
    parser.add_argument("--legal", action="store_true", help="leave out the cases that have to be rejected")
    given = parser.parse_args()
    suite = given.compliance.parent if (given.compliance / "package.mo").exists() else given.compliance
    library = given.library.parent if (given.library / "package.mo").exists() else given.library
    os.environ.setdefault("CFLAGS", "-O0")
    if shutil.which("ccache"):  # OpenModelica compiles its whole runtime into each FMU
        os.environ |= {
            "CMAKE_C_COMPILER_LAUNCHER": "ccache",
            "CCACHE_BASEDIR": tempfile.gettempdir(),
            "CCACHE_NOHASHDIR": "1",
        }
    cases = [
        (compliance_case, path, name, bool(re.search(rb"shouldPass\s*=\s*true", code)))
        for path, name, code in models(suite, suite / "ModelicaCompliance", rb"shouldPass")
    ]
    cases = [case for case in cases if case[3] or not given.legal]
    examples = [
        (example, path, name, [library])
        for part in EXAMPLES
        for path, name, _ in models(library, library / "Modelica" / part, rb"experiment\s*\(")
    ]
    suites = {"Compliance suite": cases, "Standard library": examples}
    if given.others:
        tops = {other: locate(str(other)).root.parent for other in given.others}
        found = [model for other, top in tops.items() for model in models(top, other, rb"experiment\s*\(")]
        suites = {"Other examples": [(example, path, name, [library]) for path, name, _ in found]}
    with ProcessPoolExecutor(int(os.environ.get("WORKERS", os.cpu_count()))) as pool:
        for title, jobs in suites.items():
            jobs, counts = [job for job in jobs if re.search(given.only, job[2])][:: given.every], Counter()
            for done in as_completed([pool.submit(judged, job) for job in jobs]):
                verdict, detail = done.result()
                counts[verdict] += 1
                print(f"{verdict}: {detail}", flush=True)
            print(f"{title}, {len(jobs)} models: {dict(sorted(counts.items()))}", flush=True)


if __name__ == "__main__":
    main()
