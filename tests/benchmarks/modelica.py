"""Counts the public models that the exporter gets right, gets wrong, and refuses.

    python -m tests.benchmarks.modelica COMPLIANCE STANDARD_LIBRARY [--every N] [--only PATTERN] [--legal]

A compliance case is right if its assertions hold up to its stop time. An example of the standard library is right if
every variable agrees with OpenModelica's simulation of it. FRONTEND=rumoca counts what pip alone can do.
OpenModelica's results are kept in the folder REFERENCES, if that variable is set.
"""

import argparse
import os
import re
import shutil
import subprocess
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import fmpy
import numpy as np
import pandas as pd

import cosim
from cosim.export.frontend.text import Text

EXAMPLES = ("Thermal", "Blocks", "Mechanics/Rotational", "Mechanics/Translational", "Electrical/Analog")
PIP = os.environ.get("FRONTEND") == "rumoca"
ROWS, AGREEMENT = 500, 2e-3
"""A variable agrees if 98 % of its rows lie within this share of its range: rows at events may fall on either side."""


def simulated(path, name, libraries, folder):
    fmu = cosim.export_fmu(
        path, folder, model=name, all_platforms=False, libraries=libraries, frontend="rumoca" if PIP else "auto"
    )
    about = fmpy.read_model_description(fmu, validate=False)
    by = "ours" if about.generationTool == "rgpm-cosim" else "OpenModelica's"
    experiment = about.defaultExperiment
    duration = float(experiment.stopTime) - float(experiment.startTime)
    changes = {"step": duration / ROWS, "record.signals": ["*"], f"slaves.{fmu.stem}.tolerance": None}
    changes |= {"start": float(experiment.startTime), "duration": duration}
    with_variables = any(v.causality in ("local", "output") for v in about.modelVariables)
    frame = cosim.run(fmu, changes | ({} if with_variables else {"record": None}), isolated=True).frame
    return by, frame.rename(columns=lambda column: column.removeprefix(f"{fmu.stem}."))


def compliance_case(path, name, legal):
    with tempfile.TemporaryDirectory() as folder:
        try:
            by, _ = simulated(path, name, [], folder)
        except cosim.InputError as error:
            return "refused" if legal else "illegal, rejected", str(error)
        except cosim.RunError as error:
            return ("wrong" if "assertion" in str(error) else "stopped") if legal else "illegal, rejected", str(error)
    return "right" if legal else "illegal, accepted", by


def by_openmodelica(name, library, folder, tolerance):
    kept = Path(os.environ.get("REFERENCES", folder), f"{name}-{tolerance}.csv")
    if not kept.exists():
        units = ("ModelicaServices/package.mo", "Complex.mo", "Modelica/package.mo")
        options = f'numberOfIntervals={ROWS}, tolerance={tolerance}, outputFormat="csv", fileNamePrefix="it"'
        options += ', cflags="-O0", simflags="-alarm=40"'
        script = (
            "".join(f'loadFile("{library}/{unit}", uses=false);' for unit in units) + f"simulate({name}, {options});"
        )
        Path(folder, "it.mos").write_text(script)
        subprocess.run(["omc", "it.mos"], cwd=folder, capture_output=True, timeout=60, check=True)
        shutil.move(Path(folder, "it_res.csv"), kept)
    return pd.read_csv(kept)


def difference(ours, theirs):
    """Return the variable that differs most, and by what share of its range. At an event it may have any of its values."""
    apart, near = {}, 1e-9 * (ours.time.iloc[-1] - ours.time[0])
    first, after = (np.searchsorted(theirs.time, ours.time + shift) for shift in (-near, near))
    for column in ours.columns[1:].intersection(theirs.columns):
        values = theirs[column].to_numpy(float)
        sides = [np.interp(ours.time + shift, theirs.time, values) for shift in (-near, near)]
        sides += [np.where(first + k < after, values.take(first + k, mode="clip"), sides[0]) for k in range(4)]
        gaps = np.abs(ours[column].to_numpy() - np.array(sides)).min(axis=0)
        apart[column] = np.quantile(gaps, 0.98) / (np.ptp(sides) + 1e-3 * np.abs(sides).max() + 1e-4)
    return max(apart.items(), key=lambda item: item[1])


def example(path, name, library):
    def reference(tolerance):
        return by_openmodelica(name, library, folder, tolerance)

    with tempfile.TemporaryDirectory() as folder:
        try:
            by, ours = simulated(path, name, [library], folder)
            theirs = reference(1e-9)
            if theirs.time.iloc[-1] < 0.999 * ours.time.iloc[-1]:
                return "no reference", "it stops early"
            if len(shared := theirs.columns.intersection(ours.columns)) < len(theirs.columns) / 2:
                return "wrong", f"{by}; it has only {len(shared)} of {len(theirs.columns)} variables"
            column, share = difference(ours, theirs)
            if share > AGREEMENT:
                rough = reference(1e-7).drop_duplicates("time").set_index("time")
                rough = rough.reindex(ours.time, method="nearest").copy().reset_index()
                if difference(rough, theirs)[1] > AGREEMENT:
                    return "no reference", f"it changes with its own tolerance; {column} is off by {share:.1e}"
        except cosim.InputError as error:
            return "refused", str(error)
        except cosim.RunError as error:
            return "stopped", str(error)
        except (OSError, RuntimeError, subprocess.SubprocessError, fmpy.fmi1.FMICallException) as error:
            return "no reference", str(error)
    return "right" if share <= AGREEMENT else "wrong", f"{by}; {column} is off by {share:.1e}"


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
    return verdict, f"({time.monotonic() - began:.0f} s) {' '.join(detail.removeprefix(f'{job[1]}: ').split())[:400]}"


def main():
    parser = argparse.ArgumentParser()
    for name in ("compliance", "library"):
        parser.add_argument(name, type=lambda text: Path(text).resolve())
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
        (example, path, name, library)
        for part in EXAMPLES
        for path, name, _ in models(library, library / "Modelica" / part, rb"experiment\s*\(")
    ]
    with ProcessPoolExecutor(int(os.environ.get("WORKERS", os.cpu_count()))) as pool:
        for title, jobs in (("Compliance suite", cases), ("Standard library", examples)):
            jobs, counts = [job for job in jobs if re.search(given.only, job[2])][:: given.every], Counter()
            for job, (verdict, detail) in zip(jobs, pool.map(judged, jobs), strict=True):
                counts[verdict] += 1
                print(f"{verdict}: {job[2]} {detail}", flush=True)
            print(f"{title}, {len(jobs)} models: {dict(sorted(counts.items()))}", flush=True)


if __name__ == "__main__":
    main()
