"""From a plant to a working loop: `init` and `calibrate`."""

import logging
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cosim.commissioning import init as field_init
from cosim.commissioning import plants
from cosim.commissioning.fixed import init as fixed_init
from cosim.commissioning.logged.columns import log_rig
from cosim.commissioning.paper import init as paper_init
from cosim.commissioning.rig import Rig
from cosim.errors import InputError, RunError
from cosim.master import consent
from cosim.results.tables import known_table
from cosim.results.written import Rows, Written
from cosim.scenario import family
from cosim.scenario.derived import derived_scenario, refuse_to_replace
from cosim.scenario.document import Document
from cosim.scenario.loading import load
from cosim.scenario.model import LOG_MODEL, validate, without_bench
from cosim.scenario.writer import path_from
from cosim.workflows.logs import Log
from rgpm.files import write_text

LOG = logging.getLogger("cosim")
File = str | os.PathLike[str]
_WRITERS = {"self_tuning": field_init, "map_pid": fixed_init, "partial_iol": paper_init}
_POOREST_R2 = 0.5


def init(
    plant: File | None = None,
    out: File | None = None,
    *,
    fluid: str | None = None,
    map: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    controller: str = "auto",
    draw: int | None = None,
    sheet: str | None = None,
    overwrite: bool = False,
) -> Written:
    """Write a scenario that puts a controller on your machine. It runs as it stands.

    From a log, `calibrate` has to make the model of the machine first.

    Args:
        plant: An FMU, a data sheet, a scenario that describes a Modbus or OPC UA device, or a log. By default the
            paper's evaporator.
        out: The file to write. By default it is named after the plant.
        fluid: The refrigerant, such as "R290", if the plant does not name it.
        map: Overrules the guess for a role, such as `{"u_E": "ValveCmd"}`.
        units: States the unit of a role, such as `{"u_E": "0..480"}`.
        controller: "self_tuning" for the field controller, "partial_iol" for the paper's, or "map_pid" for one whose
            gains a calibration fixes. "auto" takes the paper's only if the plant reports superheat as an enthalpy.
        draw: A seed, which picks one plant of the shipped family "Machine" or "FieldRig".
        sheet: The sheet, if the plant is a log in a workbook with several tables.
        overwrite: Replace `out` if it exists.

    Returns:
        The scenario's path. Its `table` shows which port was taken for what, or for a data sheet each rating beside
        the model's value.

    Raises:
        InputError: If an option does not apply to this plant, or a data sheet cannot be met.

    Example:
        >>> result = cosim.run(cosim.init("Machine", "machine.yaml", draw=3))
    """
    name = os.fspath(plant) if plant else "Evaporator" if draw is None else family.MODEL
    if controller not in ("auto", *_WRITERS):
        raise InputError(f"there is no controller '{controller}'. Choose from: auto, {', '.join(_WRITERS)}.")
    if draw is not None and Path(name).stem not in family.FAMILIES:
        raise InputError(f"--draw picks a plant of the family {' or '.join(family.FAMILIES)}. Give one to --plant.")
    is_yaml = Path(name).suffix.lower() in (".yaml", ".yml")
    path = Path(out or f"{Path(name).stem}{'_loop' * is_yaml}.yaml")
    if path.resolve() == Path(name).resolve():
        raise InputError(f"{path}: describes the plant. Choose another --out.")
    refuse_to_replace(path, overwrite)
    is_log = not is_yaml and Path(name).suffix.lower() not in ("", ".fmu", ".zip", ".mo", ".ssp")
    document = load(name) if is_yaml else None
    is_sized = document is not None and plants.is_datasheet(document)
    is_family = draw is not None or (Path(name).stem in ("Machine", "HeatPump") and not os.path.isfile(name))
    if (is_log or is_sized) and controller not in ("auto", "self_tuning"):
        source = "log" if is_log else "data sheet"
        raise InputError(f"only the field controller starts from a {source} alone. Leave out --controller.")
    if sheet and not is_log:
        raise InputError(f"--sheet names a table in a log's workbook, and {name} is none. Leave it out.")
    for option, given in (("--fluid", fluid), ("--map", map), ("--unit", units)) if is_sized or is_family else ():
        if given:
            advice = " To choose the fluid, name it in a data sheet, and give that to --plant." * (option == "--fluid")
            raise InputError(
                f"{option} does not apply to {name}, whose fluid and ports are known. Leave it out.{advice}"
            )
    tables: list[Rows] = []
    if is_log:
        rig = log_rig(Path(name), path.parent, map or {}, units or {}, fluid, sheet)
    else:
        if document is None:
            described = plants.fmu_plant(name, path.parent, draw)
        elif is_sized:
            described, tables = plants.sized_plant(document, Path(name).name)
        else:
            described = plants.device_plant(document, name)
        rig = Rig(described, map or {}, units or {}, fluid)
    if controller == "auto":
        controller = "partial_iol" if rig.superheat == "dh_SH" else "self_tuning"
    write_text(path, _WRITERS[controller].scenario_text(rig))
    following = "run" if controller == "self_tuning" and not is_log else "calibrate"
    if is_sized:
        return Written(
            path, [*tables, f"Wrote {path}. Next: cosim run {path}, and for the bad days: cosim verify {path}"]
        )
    return Written(
        path, [rig.table, *rig.doubts, f"Wrote {path}. Check its mapping, then run: cosim {following} {path}"]
    )


@dataclass(frozen=True)
class _Job:
    """What each controller's calibration is given."""

    document: Document
    log: Log | None
    written: Written
    extends: str
    fmu: str | None
    travel: float | None
    plots: bool
    overwrite: bool
    yes: bool
    progress: Callable[[float], None] | None

    @property
    def figure(self) -> Path | None:
        return self.written.path.with_suffix(".png") if self.plots else None

    def beside(self, suffix: str) -> Path:
        """An earlier experiment may have taken hours, so its files stay."""
        path = self.written.path
        names = (path.with_name(f"{path.stem}{f'-{n}' * (n > 1)}{suffix}") for n in range(1, 10**6))
        return next(name for name in names if self.overwrite or not name.exists())

    def tell(self, *parts: Any) -> None:
        self.written.parts.extend(parts)

    def announce(self, intent: str) -> None:
        consent.announce(self.document, intent, self.yes)


def calibrate(
    scenario: File,
    out: File | None = None,
    *,
    log: File | None = None,
    columns: Mapping[str, str] | None = None,
    gaps: bool = False,
    sheet: str | None = None,
    plant: File | None = None,
    travel: float | None = None,
    plots: bool = True,
    overwrite: bool = False,
    yes: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Written:
    """Give the controller a head start, from an experiment of at most two hours or from a log.

    It sees the sensors only. On hardware it first says what it will move, and asks if there is a terminal.

    Args:
        scenario: A scenario that `init` wrote.
        out: The file to write. By default SCENARIO_calibrated.yaml.
        log: A table to learn from, in place of an experiment. By default the one that `init` was given, if any.
        columns: Names a log's columns, such as `{"u_C": "Speed [rpm]"}`.
        gaps: Read a log's missing values as sensors that dropped out. For the field controller they always are.
        sheet: The sheet, if the log is a workbook with several tables.
        plant: An FMU to use in place of the scenario's plant.
        travel: The most that the valve may travel, in strokes an hour.
        plots: Draw the experiment, or the log, beside the scenario.
        overwrite: Replace `out` if it exists.
        yes: Move hardware without asking.
        progress: Is called with the share of the experiment that is done.

    Returns:
        The calibrated scenario's path. Its `table` shows what was found.

    Raises:
        RunError: If the data cannot carry a design. The message names the cause.
    """
    document = load(scenario, {"slaves.plant.fmu": os.fspath(plant)} if plant else None)
    document = without_bench(document)
    path, extends = derived_scenario(scenario, "calibrated", out, overwrite)
    fmu = plant and (path_from(path.parent, Path(plant)) if os.path.isfile(plant) else os.fspath(plant))
    given = Log(Path(log), columns or {}, gaps, sheet) if log else None
    specs = validate(document).slaves.values()
    for own in (spec.parameters for spec in specs if spec.type == LOG_MODEL and not log):
        if "log_file" not in own:
            raise InputError(f"{scenario}: its plant is a model of a log. Give a log to learn from, with --log.")
        named = {"time": own["time"]} if "time" in own else {}
        given = Log(Path(own["log_file"]), named | dict(columns or {}), gaps, sheet or own.get("sheet"))
    job = _Job(document, given, Written(path), extends, fmu or None, travel, plots, overwrite, yes, progress)
    kinds = {spec.type for spec in specs}
    write_text(path, (_paper if "partial_iol" in kinds else _field if "self_tuning" in kinds else _fixed)(job))
    job.tell(f"Wrote {path}{f' and {path.stem}.png' * plots}. Next: cosim run {path}")
    return job.written


def _field(job: _Job) -> str:
    from cosim.commissioning import calibrate as field
    from cosim.commissioning import measuring

    loop = field.FieldLoop(job.document)
    changes: dict[str, Any] = {"plant": {"fmu": job.fmu}} if job.fmu else {}
    changes |= {loop.controller: {"parameters": {"travel": job.travel}}} if job.travel else {}
    if job.log:
        return _field_from_log(job, job.log, loop, changes)
    job.announce(loop.intent())
    kept = job.beside(".csv")
    labels = {f"{loop.protection}.u_E": "u_E", f"{loop.speed}.u_C": "u_C"}
    labels |= {name: name for name in (*loop.sensors(), "fan", "defrost")}
    result = measuring.run_experiment(loop.experiment().overridden({"slaves": changes}), labels, kept, job.progress)
    if job.figure:
        field.draw(job.figure, loop, result)
    loop.refuse_if_unlearned(result)
    job.tell(f"The experiment took {loop.duration / 60:.0f} min of plant time. Its log is {kept}.\n")
    found, map_file = field.HeadStart.of(loop, result), job.beside(".map.json")
    found.learned_map.save(map_file)
    job.tell(known_table(found.summary))
    return found.scenario_text(loop, job.extends, map_file.name, changes)


def _field_from_log(job: _Job, log: Log, loop: Any, changes: dict[str, Any]) -> str:
    from cosim.commissioning.logged import calibrate as logged
    from cosim.commissioning.logged import fit as fitting
    from cosim.commissioning.logged import page

    rig, recording, notes = logged.read(loop, log)
    tables = {"What was taken for what": rig.table, "What was used": page.shares(recording)}
    tables["How the controller that wrote the log holds the superheat"] = page.today(recording)
    fit, found, verdict = None, None, "The log could not be evaluated."
    try:
        fitting.refuse_unfit(recording)
        fit = fitting.identify(recording, *(loop.slave(loop.controller)[name] for name in ("sensor_lag", "inlet_lag")))
        if objection := fitting.objection(fit, recording):
            raise RunError(objection)
        found = logged.head_start(loop, recording, fit)
        verdict = (
            f"The model explains {fit.explained:.0%} of the superheat's changes in rows that it was not fitted to."
        )
        facts = {"rise of the superheat for 1 % less opening [K/s]": fit.model["rate"] / 100}
        facts |= {"delay [s]": fit.model["delay"], "response time [s]": fit.model["response_time"]}
        tables["The model"] = [{"found": name, "value": float(f"{x:.2g}")} for name, x in facts.items()]
    except RunError as error:
        verdict = f"Refused: {error}"
        raise RunError(f"{log.path}: {error}" + f" See {job.written.path.with_suffix('.html')}." * job.plots) from None
    finally:
        if job.figure:
            page.draw(job.figure, recording, fit, found and found.learned_map)
            page.write(job.figure.with_suffix(".html"), log.path.name, " ".join([verdict, *notes]), tables, job.figure)
    job.tell(*notes, *tables.values(), verdict, f"{job.written.path.with_suffix('.html')} shows the log." * job.plots)
    found.learned_map.save(map_file := job.beside(".map.json"))
    for name in (name for name, spec in loop.plan.scenario.slaves.items() if spec.type == LOG_MODEL):
        changes[name] = {"parameters": {"log_file": None, "fluid": logged.fluid_of(loop), **fit.model}}
    return found.scenario_text(loop, job.extends, map_file.name, changes)


def _fixed(job: _Job) -> str:
    from cosim.commissioning import identify
    from cosim.commissioning.fixed import calibrate as fixed
    from cosim.commissioning.fixed import design, measuring

    loop = measuring.Loop(job.document)
    if job.log:
        measured = measuring.from_log(loop, job.log)
        job.tell([{"signal": signal, "from": source} for signal, source in measured.mapping.items()])
    else:
        job.announce(loop.intent())
        measured = measuring.from_plant(loop, kept := job.beside(".csv"), job.progress)
        job.tell(f"The experiment took {measured.duration / 60:.0f} min of plant time. Its log is {kept}.")
    fit = identify.identify(measured.signals)
    if job.figure:
        fixed.draw(job.figure, fit)
    if objection := identify.objection(fit):
        raise RunError(objection + (f" See {job.figure}." if job.figure else ""))
    found = fixed.commission(loop, fit, limit := job.travel or design.TRAVEL)
    if measured.period > found.response / 2:
        raise RunError(
            f"The log's samples are {measured.period:.0f} s apart, and the rig responds in {found.response:.0f} s. "
            "What lies between the samples cannot be known. Log at least every 2 s."
        )
    if (travel := max(found.ours.travel, found.pi.travel)) > 1.1 * limit:
        raise RunError(
            f"No gains keep the valve within {limit:g} strokes an hour; the calmest take {travel:.3g}. Raise --travel."
        )
    job.tell(
        f"The rig responds in {found.response:.0f} s. The model misses the superheat by {fit.rmse:.2g} K RMS where it "
        f"was fitted, and by {fit.check_rmse:.2g} K in the check.\n",
        [
            {"on the model": name, "strokes an hour": d.travel, "peak sensitivity": d.sensitivity}
            for name, d in (("ours", found.ours), ("PI with lead-lag feed-forward", found.pi))
        ],
    )
    return fixed.scenario_text(found, fit, job.extends, job.fmu)


def _paper(job: _Job) -> str:
    from cosim.commissioning.paper import calibration as paper

    if not job.log:
        job.announce("For about five minutes, calibration steps the speed, the set-point and the valve under a PI.")
    found = paper.calibrate(job.document, job.log)
    fit = found.fit
    job.tell(
        [{"signal": signal, "from": source} for signal, source in found.mapping.items()],
        [{"parameter": name, "value": paper.with_unit(name, value)} for name, value in found.parameters.items()],
        f"RMS error of the predicted superheat: {fit.rmse_before:.3g} kJ/kg before, {fit.rmse:.3g} after; "
        f"R2 = {fit.r_squared:.3f}.",
    )
    if job.figure:
        paper.draw(job.figure, found)
    if not fit.r_squared >= _POOREST_R2:
        raise RunError("The paper's model does not explain this superheat. Check the mapping, the units and the fluid.")
    return paper.scenario_text(found, job.extends, job.fmu)
