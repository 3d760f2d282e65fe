"""The commands that take a scenario, as functions."""

import json
import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

from cosim import shipped
from cosim.errors import InputError, RunError, SlaveError
from cosim.master.planning.plan import Plan
from cosim.results.folder import OutputFolder
from cosim.results.tables import as_text
from cosim.results.written import Rows, Written
from cosim.scenario.derived import derived_scenario, refuse_to_replace
from cosim.scenario.document import Document
from cosim.scenario.loading import ScenarioLike, load
from cosim.scenario.model import without_bench
from cosim.scenario.writer import dump, write_with_files
from rgpm.files import write_text

if TYPE_CHECKING:
    import pandas as pd

    from cosim.results.result import Result

File = str | os.PathLike[str]
Overrides = Mapping[str, Any] | None
Progress = Callable[[float], None] | None


def _frame(rows: Rows) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(rows)


@dataclass
class Checked:
    """What `check` has found. Printing it shows what the command shows.

    Attributes:
        facts: Sentences on the length, the order of the slaves and the phases.
        links: A row for each connection.
        notes: Delays, and anything else that deserves a look.
        values: With `connect`, a row for each value that was read from a device.
    """

    facts: list[str]
    links: Rows
    notes: list[str]
    values: list[dict[str, Any]] = field(default_factory=list)

    @property
    def connections(self) -> "pd.DataFrame":
        """Each input, its source, and the conversion between them."""
        return _frame(self.links)

    @property
    def readings(self) -> "pd.DataFrame":
        """Each device's port, with its value and its unit."""
        return _frame(self.values)

    def __repr__(self) -> str:
        tables = [as_text(rows) for rows in (self.links, self.values) if rows]
        return "\n\n".join(["\n".join(self.facts), *tables, *(f"Note: {note}" for note in self.notes)])


def check(
    scenario: ScenarioLike, overrides: Overrides = None, *, variant: str | None = None, connect: bool = False
) -> Checked:
    """Check a scenario without running it.

    Args:
        scenario: A path, a shipped scenario's name, or a mapping.
        overrides: Dotted keys and their values, as for `run`.
        variant: One of the scenario's variants.
        connect: Also read each device once. Nothing is ever written.

    Returns:
        The order of the slaves, their connections and conversions, and the values that were read.
    """
    plan = Plan(load(scenario, overrides, variant))
    phases = [f"{phase.name} ({plan.clock.time(phase.stop - phase.first):g} s)" for phase in plan.phases]
    facts = [f"The scenario is valid: {plan.steps:,} steps of {plan.clock.step:g} s, on the compiled engine."]
    facts += [f"Order: {', '.join(plan.wiring.order)}", f"Phases: {', '.join(phases)}"]
    facts += [f"Faults: {', '.join(plan.faults)}"] * bool(plan.faults)
    facts += [f"Requirements: {', '.join(plan.scenario.require)}"] * bool(plan.requirements)
    links = [
        {"input": c.target.name, "source": c.source.name}
        | {"conversion": f"{c.source.port.unit} to {c.target.port.unit}" if (c.gain, c.offset) != (1, 0) else ""}
        for c in plan.wiring.connections
    ]
    found = Checked(facts, links, list(plan.notes))
    devices: list[Any] = [slave for slave in plan.wiring.slaves.values() if slave.paced and connect]
    for device in devices:
        started = perf_counter()
        try:
            device.open()
            took = perf_counter() - started
        except SlaveError as error:
            raise RunError(f"'{device.name}': {error}.") from None
        finally:
            device.close()
        found.values += device.readings()
        found.notes.append(
            f"Connecting to '{device.name}' and reading it took {1000 * took:.0f} ms. Nothing was written."
        )
    if connect and not devices:
        found.notes.append("The scenario has no device, so there was nothing to read.")
    return found


def compare(
    scenarios: ScenarioLike | Sequence[ScenarioLike],
    overrides: Overrides = None,
    *,
    variants: Sequence[str] = (),
    phases: Sequence[str] = (),
    seeds: int | None = None,
    out: File | OutputFolder | None = None,
    workers: int | None = None,
    plots: bool = True,
    progress: Progress = None,
) -> "pd.DataFrame":
    """Run the variants of a scenario, or several scenarios, and tabulate their metrics.

    Args:
        scenarios: One scenario with `variants`, or a list of scenarios.
        overrides: Dotted keys and their values, for all of them.
        variants: Run only these.
        phases: Tabulate only these.
        seeds: Repeat each with the seeds 1 to this, and take the means.
        out: A folder for compare.csv and report.html. If the runs are interrupted, it keeps the finished phases.
        workers: How many run at once. By default one for each core.
        plots: Write the report.
        progress: Is called with the share that is done.

    Returns:
        A row for each phase and variant. A variant that failed has one row, with the cause under `failure`.

    Example:
        >>> cosim.compare("working_day", variants=["ours", "without_learning"])
    """
    from contextlib import nullcontext

    from cosim.workflows import compare as job

    listed = scenarios if isinstance(scenarios, list | tuple) else [scenarios]
    contestants = job.contestants([load(one) for one in listed], variants, overrides or {})  # type: ignore[arg-type]
    opened: Any = nullcontext(out) if out is None or isinstance(out, OutputFolder) else OutputFolder(Path(out))
    with opened as folder:
        numbers = range(1, (seeds or 0) + 1)
        return _frame(
            job.compare(contestants, numbers, folder, phases=phases, workers=workers, plots=plots, progress=progress)
        )


def sweep(
    scenario: ScenarioLike,
    overrides: Overrides = None,
    *,
    grid: Mapping[str, Sequence[Any]] | None = None,
    random: Mapping[str, tuple[Any, Any]] | None = None,
    samples: int = 20,
    seeds: int | None = None,
    seed: int = 1,
    variant: str | None = None,
    out: File | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float = 60.0,
    plots: bool = True,
    progress: Progress = None,
) -> "pd.DataFrame":
    """Run a grid or a random sample of a scenario's keys. Calling it again resumes a sweep that was stopped.

    Args:
        scenario: A path, a shipped scenario's name, or a mapping.
        overrides: Dotted keys and their values, for all runs.
        grid: For each dotted key, the values to try.
        random: For each dotted key, the two ends to draw between.
        samples: How many draws `random` makes.
        seeds: Repeat each run with the seeds 1 to this.
        seed: The seed of the draws.
        variant: One of the scenario's variants.
        out: The folder for sweep.csv and its journal. By default one in results/.
        workers: How many run at once. By default one for each core.
        scheduler: The address of a Dask cluster to run on.
        timeout: Seconds after which a silent slave counts as hung.
        plots: Draw sweep.png, with a row for each metric.
        progress: Is called with the share that is done.

    Returns:
        A row for each run, with its keys, its status and its metrics. `attrs["folder"]` names the folder.

    Example:
        >>> cosim.sweep("quickstart", grid={"inputs.y2_d": [8, 11, 14]})
    """
    from cosim.workflows.sweep import Sweep, design

    if not (grid or random or seeds):
        raise InputError("there is nothing to sweep. Give --grid, --random or --seeds.")
    document = load(scenario, overrides, variant)
    job = Sweep(document, design(grid or {}, random or {}, samples, range(1, (seeds or 0) + 1), seed))
    folder = Path(out or f"results/{document.name}-sweep-{job.fingerprint[:8]}")
    shown = progress or (lambda share: None)
    frame = _frame(job.run(folder, workers=workers, scheduler=scheduler, timeout=timeout, plots=plots, progress=shown))
    frame.attrs |= {"folder": folder, "statuses": Counter(frame["status"])}
    return frame


def tune(
    scenario: File | Mapping[str, Any],
    out: File | None = None,
    *,
    variants: Sequence[str] = (),
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress = None,
) -> Written:
    """Tune each variant in the scenario's section `tuning`, by the same optimiser and budget.

    Args:
        scenario: A path, a shipped scenario's name, or a mapping.
        out: The file to write. By default SCENARIO_tuned.yaml. It is saved after each variant. It holds the whole
            of a mapping, so that a class in that one has to be known to the program that reads the file.
        variants: Tune only these.
        workers: How many run at once. By default one for each core.
        overwrite: Replace `out` if it exists.
        progress: Is called with the share that is done.

    Returns:
        The tuned scenario's path. Its `table` has each variant's metrics.
    """
    from cosim.workflows import tune as job

    document = load(scenario)
    if isinstance(scenario, Mapping):
        refuse_to_replace(path := Path(out or "scenario_tuned.yaml"), overwrite)
        base = document
    else:
        path, extends = derived_scenario(scenario, "tuned", out, overwrite)
        base = Document(document.name, {"extends": extends})
    written, rows = dict[str, Any](), list[dict[str, Any]]()

    def keep(name: str, tuned: job.Tuned) -> None:
        rows.append({"variant": name} | tuned.metrics)
        written[name] = Document(name, origins=document.origins).overridden(tuned.values).data
        write_text(path, dump(base.merged(Document(name, {"variants": written})).data))

    job.tune(document, list(variants), workers, keep, progress)
    return Written(path, [rows, f"Wrote {path}. Next: cosim compare {path}"])


def replay(
    log: File,
    scenario: ScenarioLike | None = None,
    overrides: Overrides = None,
    *,
    columns: Mapping[str, str] | None = None,
    gaps: bool = False,
    sheet: str | None = None,
    out: File | None = None,
    numbered: bool = False,
    plots: bool = True,
    overwrite: bool = False,
    progress: Progress = None,
) -> "Result":
    """Learn a map from a log, through a scenario's learner.

    Args:
        log: A rig's log, or a run's results.csv.
        scenario: The rig and its learner. By default that of the run which wrote the log, else the paper's.
        overrides: Dotted keys and their values, as for `run`.
        columns: Names the log's columns, such as `{"u_C": "Speed [rpm]"}`.
        gaps: Read the log's missing values as sensors that dropped out.
        sheet: The sheet, if the log is a workbook with several tables.
        out: A folder for the results. Without one they stay in memory.
        numbered: If `out` exists, use OUT-2, OUT-3 and so on.
        plots: Draw the figures and the report.
        overwrite: Replace the results that are in `out`.
        progress: Is called with the share that is done.

    Returns:
        The result, with the learned map in `maps`. `summary["columns"]` tells where each signal came from.

    Raises:
        RunError: If the log gave no sample to learn from.
    """
    from cosim.master.options import Options
    from cosim.master.supervising.supervisor import supervised
    from cosim.workflows.logs import Log
    from cosim.workflows.replay import objection, replay_scenario, scenario_for

    file, folder = Path(log), Path(out) if out else None
    if folder and folder.resolve() == file.resolve().parent and file.name.startswith("results."):
        raise InputError(f"{out}: holds the log, which the new results would displace. Choose another --out.")
    rig = without_bench(load(scenario or scenario_for(file), overrides))
    document, mapping = replay_scenario(rig, Log(file, columns or {}, gaps, sheet))
    result = supervised(document, Options(folder, numbered, overwrite, plots=plots and bool(folder)), progress)
    result.summary["columns"] = mapping
    if message := objection(result):
        raise RunError(message, result)
    return result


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


def serve(
    scenario: File,
    overrides: Overrides = None,
    *,
    protocol: str = "modbus",
    host: str = "127.0.0.1",
    port: int | None = None,
    serial: str | None = None,
    slave: str | None = None,
    speed: float = 1.0,
    packaged: bool = False,
    out: File | None = None,
    overwrite: bool = False,
) -> None:
    """Put a scenario's plant behind a protocol, until Ctrl-C. It prints where each port lies.

    Args:
        scenario: A path, or a shipped scenario's name.
        overrides: Dotted keys and their values, as for `run`.
        protocol: "modbus" for Modbus TCP, "rtu" for RTU over TCP, or "opcua".
        host: The address to listen on. Anyone who can reach it can move the plant.
        port: By default 5020, or 4840 for OPC UA.
        serial: Serve Modbus RTU on this serial port instead.
        slave: The FMU to serve. By default `plant`.
        speed: Simulated seconds in one second.
        packaged: Let the machine run the scenario's day by itself, and take only its valve from the client.
        out: Write a scenario that reaches the server. For a packaged machine it is one to give to `init`.
        overwrite: Replace `out` if it exists.
    """
    from cosim.workflows import serve as job

    if protocol not in job.SERVERS or (serial and protocol == "opcua"):
        raise InputError(
            f"cannot serve '{protocol}'{' on a serial port' * bool(serial)}. Choose from: {', '.join(job.SERVERS)}."
        )
    extends = derived_scenario(scenario, "client", out, overwrite)[1] if out else None
    served = job.ServedPlant(load(scenario, overrides), slave, packaged)

    def ready(slaves: dict[str, Any]) -> None:
        given = slaves[served.name]["parameters"]
        print(
            as_text(
                [
                    {"client": side, "port": name, **point}
                    for side in ("read", "write")
                    for name, point in given[side].items()
                ]
            )
        )
        if out:
            base = {"step": served.step, "duration": 100 * served.step} if packaged else {"extends": extends}
            write_text(Path(out), dump({"version": 1, **base, "slaves": slaves}))
        address = given.get("url") or given.get("serial") or f"{given['host']}:{given['port']}"
        following = f" Next: cosim {'init --plant' if packaged else 'run'} {out}" * bool(out)
        print(f"\nServing '{served.name}' on {address}.{following}", flush=True)

    job.run_server(served, "rtu" if serial else protocol, host, port, speed, ready, serial)


def list_scenarios() -> "pd.DataFrame":
    """Return the shipped scenarios, each with its description."""
    return _frame(
        [
            {"scenario": name, "description": load(path).data.get("description")}
            for name, path in shipped.scenarios().items()
        ]
    )


def schema() -> dict[str, Any]:
    """Return the JSON Schema of scenarios, with which an editor can check and complete them."""
    from cosim.scenario.model import json_schema

    return json.loads(json.dumps(json_schema()))  # type: ignore[no-any-return]
