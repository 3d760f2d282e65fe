"""Exports any models, runs them, and compares them with OpenModelica's own simulation.

    python -m tests.benchmarks.modelica PATH... [-L LIBRARY]... [--having PATTERN] [--only PATTERN] [--every N]

A PATH is a file or a package's folder. Each model in it that has an `experiment` is right if every variable agrees.
With --outputs only its outputs count, at its own tolerance, and the two times are compared. With --assertions it is
right if it reaches its stop time. OpenModelica's results are kept in the folder REFERENCES, if that variable is set.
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
from itertools import takewhile
from pathlib import Path

import fmpy
import numpy as np
import pandas as pd

import cosim
from cosim.export.frontend.library import Library, search_path
from cosim.export.frontend.source import locate
from cosim.export.frontend.text import Text
from cosim.export.openmodelica import session
from cosim.export.openmodelica.flattening import loading
from cosim.export.openmodelica.own_fmu import TEARINGS
from tests.compiling import use_ccache

TIGHT = 1e-9
PATIENCE = int(os.environ.get("PATIENCE", "120"))
"""Seconds that OpenModelica gets for a reference."""
ROWS, AGREEMENT = 500, 2e-3
"""A variable agrees if 98 % of its rows lie within this share of its range: rows at events may fall on either side."""


def exported(path, name, libraries, folder):
    return cosim.export_fmu(
        path, folder, model=name, all_platforms=False, libraries=libraries, frontend=os.environ["FRONTEND"]
    )


def loaded(path, name, libraries):
    source = locate(str(path), name)
    return loading(Library(source, search_path(source, libraries)))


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


def by_assertions(path, name, libraries):
    with tempfile.TemporaryDirectory() as folder, printed_into(Path(folder, "printed")) as printed:
        try:
            by, _ = simulated(exported(path, name, libraries, folder))
        except cosim.InputError as error:
            return "refused", str(error)
        except cosim.RunError as error:
            failed = "assertion" in str(error) or b"assertion has been violated" in printed.read_bytes()
            return "wrong" if failed else "stopped", str(error)
    return "right", by


def by_outputs(path, name, libraries):
    """Both are compiled alike. The times leave out compiling, and ours also unpacking the FMU."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            about = fmpy.read_model_description(fmu := exported(path, name, libraries, folder), validate=False)
            duration = float(about.defaultExperiment.stopTime) - float(about.defaultExperiment.startTime)
            tolerance = float(about.defaultExperiment.tolerance or 1e-6)
            result = cosim.run(fmu, {"step": duration / ROWS, f"slaves.{fmu.stem}.tolerance": tolerance}, isolated=True)
        except (cosim.InputError, cosim.RunError) as error:
            return "refused" if isinstance(error, cosim.InputError) else "stopped", str(error)
        ours = result.frame.rename(columns=lambda column: column.removeprefix(f"{fmu.stem}."))
        options = f'numberOfIntervals={ROWS}, outputFormat="csv", fileNamePrefix="it", cflags="-O1", '
        options += f"variableFilter={session.quoted('|'.join(map(re.escape, ours.columns)))}"
        for tearing in TEARINGS:
            calls = [*loaded(path, name, libraries), f'setCommandLineOptions("{tearing}")']
            calls += [f"done := simulate({name}, {options})", "seconds := done.timeSimulation"]
            session.run([*calls, 'writeFile("seconds", String(seconds))'], Path(folder), "simulating")
            with suppress(OSError, ValueError):
                if len(theirs := pd.read_csv(Path(folder, "it_res.csv")).dropna()) >= ROWS:
                    break
        else:
            return "no reference", "OpenModelica cannot simulate it"
        seconds = float(Path(folder, "seconds").read_text())
        shares = differences(ours, theirs, 1)
    detail = (
        f"{shares.idxmax()} is off by {shares.max():.1e}; {result.summary['stepping_s']:.3g} s beside {seconds:.3g} s"
    )
    return "right" if shares.max() <= 0.01 else "wrong", detail


def by_openmodelica(path, name, libraries, folder, tolerance, rows=ROWS):
    kept = Path(os.environ.get("REFERENCES", folder), f"{name}-{tolerance}{f'-{rows}' * (rows != ROWS)}.csv")
    if not kept.exists():
        options = f'numberOfIntervals={rows}, tolerance={tolerance}, outputFormat="csv", fileNamePrefix="it"'
        options += f', cflags="-O0", simflags="-alarm={PATIENCE}"'
        calls = [*loaded(path, name, libraries), f"simulate({name}, {options})"]
        session.run(calls, Path(folder), "simulating")
        shutil.move(Path(folder, "it_res.csv"), kept)
    return pd.read_csv(kept).dropna(subset="time")


def differences(ours, theirs, rows=0.98):
    """Return by what share of its range each variable differs. At an event it may have any of its values there."""
    apart, near = {}, 1e-9 * (ours.time.iloc[-1] - ours.time.iloc[0])
    first, after = (np.searchsorted(theirs.time, ours.time + shift) for shift in (-near, near))
    for column in ours.columns[1:].intersection(theirs.select_dtypes("number").columns):
        values = theirs[column].to_numpy(float)
        sides = [np.interp(ours.time + shift, theirs.time, values) for shift in (-near, near)]
        sides += [np.where(first + k < after, values.take(first + k, mode="clip"), sides[0]) for k in range(4)]
        gaps = np.abs(ours[column].to_numpy() - np.array(sides)).min(axis=0)
        apart[column] = np.quantile(gaps, rows) / (np.ptp(sides) + 1e-3 * np.abs(sides).max() + 1e-4)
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


def models(place, pattern):
    """Yield the file and the full name of each model that has an experiment, and whose own code matches."""
    for path in sorted(place.rglob("*.mo")) if place.is_dir() else [place]:
        if b"experiment" in path.read_bytes():
            parents = [folder.name for folder in takewhile(lambda f: (f / "package.mo").exists(), path.parents)]
            parents = [name.split()[0] for name in reversed(parents[path.name == "package.mo" :])]
            text = Text(path)
            waiting = [(inner, parents) for inner in text.top.inner]
            for found, outer in waiting:
                waiting += [(inner, (*outer, found.name.decode())) for inner in found.inner]
                code = text.own_code(found)
                if found.kind == b"model" and re.search(rb"\bexperiment\b", code) and re.search(pattern.encode(), code):
                    yield path, ".".join([*outer, found.name.decode()])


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
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("places", nargs="+", type=lambda text: Path(text).resolve(), metavar="PATH")
    parser.add_argument("-L", "--library", action="append", default=[], type=lambda text: Path(text).resolve())
    parser.add_argument("--having", default="", help="take the models whose code matches")
    parser.add_argument("--only", default="", help="take the models whose name matches")
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--frontend", default="auto", help="rumoca counts what pip alone can do")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--outputs", dest="judge", action="store_const", const=by_outputs, default=example)
    parser.add_argument("--assertions", dest="judge", action="store_const", const=by_assertions)
    given = parser.parse_args()
    os.environ["FRONTEND"] = given.frontend
    if given.judge is not by_outputs:
        os.environ.setdefault("CFLAGS", "-O0")
    use_ccache()
    found = [
        model for place in given.places for model in models(place, given.having) if re.search(given.only, model[1])
    ]
    jobs, counts = [(given.judge, path, name, given.library) for path, name in found[:: given.every]], Counter()
    with ProcessPoolExecutor(given.workers) as pool:
        for done in as_completed([pool.submit(judged, job) for job in jobs]):
            verdict, detail = done.result()
            counts[verdict] += 1
            print(f"{verdict}: {detail}", flush=True)
    print(f"{len(jobs)} models: {dict(sorted(counts.items()))}")


if __name__ == "__main__":
    main()
