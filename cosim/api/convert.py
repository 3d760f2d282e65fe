"""Turns an SSP into a scenario."""

from pathlib import Path

from cosim.api.arguments import File, Overrides
from cosim.master.planning.plan import Plan
from cosim.results.written import Written
from cosim.scenario.derived import refuse_to_replace
from cosim.scenario.loading import load
from cosim.scenario.writer import write_with_files


def convert(source: File, out: File | None = None, overrides: Overrides = None, *, overwrite: bool = False) -> Written:
    """Turn an SSP into a scenario, with its FMUs beside it.

    Args:
        source: An .ssp, .ssd or .fmu file.
        out: The scenario to write, or a folder for it.
        overrides: Dotted keys and their values, as for `run`.
        overwrite: Replace `out` if it exists.

    Returns:
        The scenario's path.
    """
    path = Path(out or ".")
    path = path if path.suffix.lower() in (".yaml", ".yml") else path / f"{Path(source).stem}.yaml"
    refuse_to_replace(path, overwrite)
    document = load(source, overrides)
    Plan(document)
    write_with_files(document, path, f"{path.stem}_files")
    return Written(path, [f"Wrote {path}. Next: cosim run {path}"])
