"""Commands that run, or look at, one scenario."""

import json
from dataclasses import fields
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim import registry, shipped
from cosim.cli import arguments as a
from cosim.cli.terminal import UNMET, progress_bar, show_files, show_frame, show_table
from cosim.errors import RunError
from cosim.master.options import Engine, Options
from cosim.results import verdicts
from cosim.results.formats import FORMATS

Format = StrEnum("Format", list(FORMATS))  # type: ignore[misc]


def _conclude(result: "cosim.Result") -> None:
    if result.folder:
        show_files(result.folder)
    if not result.succeeded:
        raise RunError(result.summary["stop"]["message"])


def run(
    context: typer.Context,
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help="A path, a shipped name, or a result's folder.")],
    out: a.Out = None,
    plant: a.Plant = None,
    settings: a.Settings = None,
    seed: Annotated[int | None, typer.Option(min=0, metavar="N")] = None,
    variant: a.Variant = None,
    engine: Annotated[Engine, typer.Option(help="auto is compiled; fmpy is the plain Python reference.")] = "auto",
    formats: Annotated[
        list[Format] | None, typer.Option("--format", help="Also write the rows in this format.")
    ] = None,
    csv: Annotated[bool, typer.Option("--csv/--no-csv", help="Without, results.parquet takes its place.")] = True,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Stop there, and keep the state.")] = None,
    checkpoint: Annotated[str | None, typer.Option(metavar="TIME", help="Keep the state this often.")] = None,
    resume: Annotated[Path | None, typer.Option(metavar="DIR", help="Go on from the state in this folder.")] = None,
    plots: a.Plots = True,
    realtime: Annotated[bool, typer.Option("--realtime", help="Keep in step with the clock.")] = False,
    timeout: a.Timeout = Options.timeout,
    overwrite: a.Overwrite = False,
    draw: a.Draw = None,
    yes: Annotated[bool, typer.Option("--yes", help="Inject faults into a device without asking.")] = False,
) -> None:
    """Run a scenario, an FMU or an SSP, or repeat the run in a folder."""
    from cosim.master.supervising.supervisor import Supervisor, supervised

    with Supervisor() as child:  # it imports while this process does
        from cosim.api.request import Request
        from cosim.results.tables import known_table, phase_table

        request = Request(scenario, a.overrides(settings, plant, seed), variant, draw, resume, yes)
        document = request.document
        given = context.params | a.folder(out or resume, document.name, overwrite)
        given |= {"resume": resume, "formats": tuple(map(str, formats or ()))}
        options = Options(**{field.name: given[field.name] for field in fields(Options) if field.name in given})
        with progress_bar(document.name) as progress:
            result = supervised(document, request.options(options), progress, started=child)
    summary = result.summary
    if result.succeeded:
        print(f"{summary['steps']:,} steps in {summary['stepping_s']:.2f} s with the {summary['engine']} engine.")
    if summary["status"] in ("ended", "paused"):
        print(summary["stop"]["message"])
    for name, counts in summary.get("counts", {}).items():
        print(f"{name}: {', '.join(f'{what} {count}' for what, count in counts.items()).replace('_', ' ')}.")
    if "realtime" in summary:
        print(f"Missed deadlines: {summary['realtime']['missed_deadlines']}.")
    if advice := summary.get("realtime", {}).get("advice"):
        print(f"Note: {advice}")
    if known := known_table(summary):
        print()
        show_table(known)
    if summary.get("metric_units") and summary["phases"]:
        print()
        show_table(phase_table(summary))
        for note in verdicts.metric_notes(summary):
            print(note)
    for lines in filter(None, [verdicts.bypassed(summary), verdicts.alarm_lines(summary)]):
        print("", *lines, sep="\n")
    if summary.get("requirements"):
        print()
        show_table(verdicts.requirement_table(summary))
    if summary.get("requirements") or result.passed is False:
        print(f"\n{verdicts.headline(summary)}")
    if verdict := request.conclude(result, options):
        print(f"\n{verdict}")
    _conclude(result)
    if result.succeeded and result.passed is False:
        raise typer.Exit(UNMET)


def replay(
    context: typer.Context,
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A rig's log, or a run's results.csv.")],
    scenario: Annotated[
        str | None, typer.Option(help="The rig and its learner.  [default: the run's, or the paper's]")
    ] = None,
    columns: a.Columns = None,
    gaps: a.Gaps = False,
    sheet: a.Sheet = None,
    settings: a.Settings = None,
    out: a.Out = None,
    plots: a.Plots = True,
    overwrite: a.Overwrite = False,
) -> None:
    """Learn a map from a log, through a scenario's learner."""
    given = a.flags(context, columns=a.pairs("--column", columns), **a.folder(out, f"{log.stem}-replay", overwrite))
    with progress_bar("replaying") as progress:
        result = cosim.replay(**given, progress=progress)
    show_table([{"signal": signal, "from": source} for signal, source in result.summary["columns"].items()])
    print(f"\nLearned from {result.summary['new_samples']:,} samples.")
    for line in verdicts.alarm_lines(result.summary):
        print(line)
    _conclude(result)


def list_scenarios() -> None:
    """List the shipped scenarios and FMUs."""
    show_frame(cosim.list_scenarios())
    print(f"\nTo extend: {', '.join(shipped.rigs())}")
    print(f"FMUs: {', '.join(registry.offered(shipped.fmus()))}")


def check(
    scenario: a.Scenario,
    plant: a.Plant = None,
    settings: a.Settings = None,
    variant: a.Variant = None,
    connect: Annotated[bool, typer.Option("--connect", help="Read each device once. It never writes.")] = False,
) -> None:
    """Check a scenario without running it, and show its order, conversions and delays."""
    print(cosim.check(scenario, a.overrides(settings, plant), variant=variant, connect=connect))


def schema() -> None:
    """Print the JSON Schema of scenarios, for editors."""
    print(json.dumps(cosim.schema(), indent=1))
