"""The command `response`, as a function."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from cosim.api.arguments import File, Overrides, Progress
from cosim.results.folder import OutputFolder
from cosim.results.response import COLUMNS, Response
from cosim.results.writer import write_json
from cosim.scenario.loading import ScenarioLike, load
from cosim.studies.pool import refuse_devices
from cosim.studies.response.held import HeldRun
from cosim.studies.response.measuring import measure
from rgpm.plots import save
from rgpm.support.files import write_text
from rgpm.support.tables import csv_text

VERSION = 1
"""Of response.json."""


def response(
    scenario: ScenarioLike,
    overrides: Overrides = None,
    *,
    input: str,
    output: str | None = None,
    time: str | float | None = None,
    frequencies: Sequence[str | float] | None = None,
    amplitude: str | float | None = None,
    variant: str | None = None,
    draw: int | None = None,
    engine: str = "auto",
    out: File | None = None,
    numbered: bool = False,
    plots: bool = True,
    progress: Progress = None,
) -> Response:
    """Measure gain and phase on the running system, by adding small steps and sines to one port.

    From `time` on, the scenario's inputs, parameters and faults stay as they are. Every loop stays closed.

    Args:
        scenario: A path, a shipped scenario's name, or a mapping.
        overrides: Dotted keys and their values, as for `run`.
        input: Where they are added: a port, or one of the scenario's inputs.
        output: The signal that answers. Without one, or if it feeds `input`, the loop through `input` is measured.
        time: When to measure. By default at the end of the run.
        frequencies: In Hz. By default they follow from how the loop answers a step.
        amplitude: Of the steps and sines. By default 5 % of the input's value, and 0.5 K for a temperature.
        variant: One of the scenario's variants.
        draw: Take the values of this draw from the scenario's `draws`.
        engine: As for `run`.
        out: A folder for response.csv, response.json and bode.png. Without one, nothing is written.
        numbered: If `out` exists, use OUT-2, OUT-3 and so on.
        plots: Draw bode.png.
        progress: Is called with the share that is done.

    Returns:
        The response from what `input` receives to `output`, with `frame`, `margins`, `warnings` and `plot()`.
        An unstable loop raises nothing: `stable` is False, and each margin is None.

    Example:
        >>> cosim.response("working_day", input="plant.EEV_opening", time="9.2 h").margins
    """
    document = load(scenario, overrides, variant, draw)
    refuse_devices(document, "response")
    with closing(HeldRun(document, input, output, time, engine)) as held:
        found = measure(held, frequencies, amplitude, progress)
    if out:
        with OutputFolder(Path(out), numbered) as folder:
            found.folder = folder.path
            folder.set_aside(["response.csv", "response.json", "bode.png"])
            write_text(folder.path / "response.csv", csv_text([COLUMNS, *([*row.values()] for row in found.rows())]))
            facts = {"version": VERSION, "title": found.title, "unit": found.unit, "warnings": found.warnings}
            facts |= {"stable": found.stable, "findings": found.findings()}
            write_json(folder.path / "response.json", facts | found.margins)
            if plots:
                save(found.plot(), folder.path / "bode.png")
    return found
