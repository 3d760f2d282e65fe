"""Commands that run, or look at, one scenario."""

import json
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cosim import shipped
from cosim.cli import arguments as a
from cosim.cli.terminal import progress_bar, show_files, show_table
from cosim.errors import InputError, RunError
from cosim.master.options import ENGINES, Options
from cosim.results.formats import FORMATS

if TYPE_CHECKING:
    from cosim.results.result import Result
    from cosim.scenario.document import Document


if TYPE_CHECKING:
    Engine = StrEnum
    Format = StrEnum
else:
    Engine, Format = StrEnum("Engine", ENGINES), StrEnum("Format", list(FORMATS))

_AUTO = Engine(Options.engine)


def _supervised(document: "Document", options: Options) -> "Result":
    from cosim.master.supervising.interrupts import catching_signals
    from cosim.master.supervising.supervisor import Supervisor

    with Supervisor() as supervisor, catching_signals(supervisor.stop), progress_bar(document.name) as progress:
        return supervisor.run(document, options, progress)


def _conclude(result: "Result") -> None:
    if result.folder:
        show_files(result.folder)
    if not result.succeeded:
        raise RunError(result.summary["stop"]["message"])


def run(
    scenario: a.Scenario,
    out: a.Out = None,
    plant: a.Plant = None,
    settings: a.Settings = None,
    seed: Annotated[int | None, typer.Option(min=0, metavar="N")] = None,
    variant: a.Variant = None,
    engine: Annotated[Engine, typer.Option(help="auto is compiled; fmpy is the plain Python reference.")] = _AUTO,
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
) -> None:
    """Run a scenario, an FMU or an SSP, and write its results."""
    from cosim.results.tables import known_table, phase_table
    from cosim.scenario.loading import load

    document = load(scenario, a.overrides(settings, plant, seed), variant)
    out = out or resume
    options = Options(
        out=out or a.RESULTS / document.name,
        numbered=out is None and not overwrite,
        overwrite=overwrite,
        engine=engine.value,
        plots=plots,
        formats=tuple(kind.value for kind in formats or ()),
        realtime=realtime,
        timeout=timeout,
        csv=csv,
        until=until,
        checkpoint=checkpoint,
        resume=resume,
    )
    result = _supervised(document, options)
    summary = result.summary
    if result.succeeded:
        print(f"{summary['steps']:,} steps in {summary['stepping_s']:.2f} s with the {summary['engine']} engine.")
    if summary["status"] in ("ended", "paused"):
        print(summary["stop"]["message"])
    for name, counts in summary.get("counts", {}).items():
        print(f"{name}: {', '.join(f'{what} {count}' for what, count in counts.items()).replace('_', ' ')}.")
    if "realtime" in summary:
        print(f"Missed deadlines: {summary['realtime']['missed_deadlines']}.")
    if known := known_table(summary):
        print()
        show_table(known)
    if summary.get("metric_units") and summary["phases"]:
        print()
        show_table(phase_table(summary))
    _conclude(result)


def replay(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A rig's log, or a run's results.csv.")],
    scenario: Annotated[
        str | None, typer.Option(help="The rig and its learner.  [default: the run's, or the paper's]")
    ] = None,
    columns: a.Columns = None,
    gaps: a.Gaps = False,
    settings: a.Settings = None,
    out: a.Out = None,
    plots: a.Plots = True,
    overwrite: a.Overwrite = False,
) -> None:
    """Learn a map from a log, through the gate and the learner."""
    from cosim.scenario.loading import load
    from cosim.workflows.logs import Log
    from cosim.workflows.replay import replay_scenario, scenario_for

    if out and out.resolve() == log.resolve().parent and log.name.startswith("results."):
        raise InputError(f"{out}: holds the log, which the new results would displace. Choose another --out.")
    rig = load(scenario or scenario_for(log), a.overrides(settings))
    document, mapping = replay_scenario(rig, Log(log, a.pairs("--column", columns), gaps))
    show_table([{"signal": signal, "from": source} for signal, source in mapping.items()])
    folder = out or a.RESULTS / f"{document.name}-replay"
    result = _supervised(
        document, Options(folder, numbered=out is None and not overwrite, overwrite=overwrite, plots=plots)
    )
    for learned in result.maps.values():
        advice = (
            "" if learned.samples else " The gate never opened: check the set-point, the units, and the gate's band."
        )
        print(f"\nLearned from {learned.samples:,} samples.{advice}")
    _conclude(result)


def list_scenarios() -> None:
    """List the shipped scenarios and FMUs."""
    from cosim.scenario.loading import load

    show_table(
        [
            {"scenario": name, "description": load(path).data.get("description")}
            for name, path in shipped.scenarios().items()
        ]
    )
    print(f"\nTo extend: {', '.join(shipped.rigs())}")
    print(f"FMUs: {', '.join(shipped.fmus())}")


def check(scenario: a.Scenario, plant: a.Plant = None, settings: a.Settings = None, variant: a.Variant = None) -> None:
    """Check a scenario without running it, and show its order, conversions and delays."""
    from cosim.master.planning.plan import Plan
    from cosim.master.stepping.master import Master
    from cosim.scenario.loading import load

    plan = Plan(load(scenario, a.overrides(settings, plant), variant))
    master = Master(plan)
    print(f"The scenario is valid: {plan.steps:,} steps of {plan.clock.step:g} s, on the {master.engine_name} engine.")
    print(f"Order: {', '.join(plan.wiring.order)}")
    phases = [f"{phase.name} ({plan.clock.time(phase.stop - phase.first):g} s)" for phase in plan.phases]
    print(f"Phases: {', '.join(phases)}\n")
    show_table(
        [
            {"input": c.target.name, "source": c.source.name}
            | {"conversion": f"{c.source.port.unit} to {c.target.port.unit}" if (c.gain, c.offset) != (1, 0) else ""}
            for c in plan.wiring.connections
        ]
    )
    for note in plan.notes:
        print(f"\nNote: {note}")


def schema() -> None:
    """Print the JSON Schema of scenarios, for editors."""
    from cosim.scenario.model import json_schema

    print(json.dumps(json_schema(), indent=1))
