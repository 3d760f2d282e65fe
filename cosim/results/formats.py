"""The formats of a run's rows, and the names of its files."""

from collections.abc import Sequence

from cosim.errors import InputError

DERIVED = {"excel-de": "results.excel-de.csv", "with-units": "results.with-units.csv"}
"""The formats that are made from results.csv."""
FORMATS = {"csv": "results.csv", "parquet": "results.parquet"} | DERIVED
SPOOL = ".rows"
"""Without a CSV, the rows also go here as bare numbers until the run is over: Parquet is readable only once closed."""
ROWS, SUMMARY, STATE, FMU_LOG = FORMATS["csv"], "summary.json", "state.npz", "fmu.log"
TIME_SERIES, MAP_FIGURE, REPORT = "timeseries.png", "map.png", "report.html"
LEARNED, SNAPSHOTS = "learned.yaml", "maps/[0-9]*-*-*.json"
LEARNED_FILES = (LEARNED, "map.json", SNAPSHOTS, "maps/final-[0-9]*-*.json", MAP_FIGURE)
RUN_FILES = (*FORMATS.values(), SPOOL, SUMMARY, STATE, FMU_LOG, TIME_SERIES, REPORT, *LEARNED_FILES)


def chosen_formats(names: Sequence[str], csv: bool) -> set[str]:
    """Return the formats to write. Without `csv`, Parquet takes its place."""
    if unknown := set(names) - set(FORMATS):
        raise InputError(f"there is no format '{min(unknown)}'. Choose from: {', '.join(FORMATS)}.")
    if not csv and (derived := DERIVED.keys() & names):
        raise InputError(f"the format {min(derived)} is made from results.csv. Leave out --no-csv.")
    return set(names) - {"csv"} | {"csv" if csv else "parquet"}
