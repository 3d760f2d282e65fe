"""Calibrates the field controller, by an experiment or from a log."""

from pathlib import Path
from typing import Any

from cosim.errors import RunError
from cosim.refrigeration import LOG_MODEL
from cosim.refrigeration.commissioning.experiment import run_experiment
from cosim.refrigeration.commissioning.figure import draw_evidence
from cosim.refrigeration.commissioning.job import Job
from cosim.refrigeration.commissioning.self_tuning import fit as fitting
from cosim.refrigeration.commissioning.self_tuning import from_log, page
from cosim.refrigeration.commissioning.self_tuning.head_start import HeadStart, usual_opening
from cosim.refrigeration.commissioning.self_tuning.loop import FieldLoop
from cosim.refrigeration.replay.rewiring import Log
from cosim.results.page import write_page
from cosim.results.result import Result
from cosim.results.tables import known_table


def _draw(path: Path, loop: FieldLoop, result: Result) -> None:
    frame, controller = result.frame, loop.controller
    shown = {"superheat [K]": frame[f"{controller}.dT_SH"], "valve opening [%]": 100 * frame[f"{loop.protection}.u_E"]}
    shown |= {"speed [Hz]": frame[f"{loop.speed}.u_C"], "gain [%/K]": 100 * frame[f"{controller}.k_p"]}
    title = "Calibration: small moves of the valve show the machine's answer, and the gain follows"
    draw_evidence(path, title, frame["time"], shown)


def calibrate(job: Job) -> str:
    loop = FieldLoop(job.document)
    changes: dict[str, Any] = {"plant": {"fmu": job.fmu}} if job.fmu else {}
    changes |= {loop.controller: {"parameters": {"travel": job.travel}}} if job.travel else {}
    if job.log:
        return _from_log(job, job.log, loop, changes)
    job.announce(loop.intent())
    kept = job.beside(".csv")
    labels = {f"{loop.protection}.u_E": "u_E", f"{loop.speed}.u_C": "u_C"}
    labels |= {name: name for name in (*loop.sensors(), "fan", "defrost")}
    result = run_experiment(loop.experiment().overridden({"slaves": changes}), labels, kept, job.progress)
    if job.figure:
        _draw(job.figure, loop, result)
    loop.refuse_if_unlearned(result)
    job.tell(f"The experiment took {loop.duration / 60:.0f} min of plant time. Its log is {kept}.\n")
    opening = usual_opening(loop, result.frame[f"{loop.speed}.u_C"], result.frame[f"{loop.protection}.u_E"])
    found = HeadStart(result.summary, result.maps[loop.learner], opening)
    job.tell(known_table(found.summary))
    return found.saved(job, loop, changes)


def _from_log(job: Job, log: Log, loop: FieldLoop, changes: dict[str, Any]) -> str:
    rig, recording, notes = from_log.read(loop, log)
    tables = {"What was taken for what": rig.table, "What was used": page.shares(recording)}
    tables["How the controller that wrote the log holds the superheat"] = page.today(recording)
    fit, found, verdict = None, None, "The log could not be evaluated."
    html = job.figure and job.figure.with_suffix(".html")
    try:
        fitting.refuse_unfit(recording)
        fit = fitting.identify(recording, *(loop.slave(loop.controller)[name] for name in ("sensor_lag", "inlet_lag")))
        if objection := fitting.objection(fit, recording):
            raise RunError(objection)
        found = from_log.head_start(loop, recording, fit)
        verdict = (
            f"The model explains {fit.explained:.0%} of the superheat's changes in rows that it was not fitted to."
        )
        facts = {"rise of the superheat for 1 % less opening [K/s]": fit.model["rate"] / 100}
        facts |= {"delay [s]": fit.model["delay"], "response time [s]": fit.model["response_time"]}
        tables["The model"] = [{"found": name, "value": float(f"{x:.2g}")} for name, x in facts.items()]
    except RunError as error:
        verdict = f"Refused: {error}"
        raise RunError(f"{log.path}: {error}" + (f" See {html}." if html else "")) from None
    finally:
        if job.figure:
            page.draw(job.figure, recording, fit, found and found.summary)
            shown = {"verdict": " ".join([verdict, *notes]), "tables": tables, "figure": job.figure}
            write_page(job.figure.with_suffix(".html"), page.TEMPLATE, log.path.name, **shown)
    job.tell(*notes, *tables.values(), verdict, f"{html} shows the log." if html else "")
    for name in (name for name, spec in loop.plan.scenario.slaves.items() if spec.type == LOG_MODEL):
        changes[name] = {"parameters": {"log_file": None, "fluid": from_log.fluid_of(loop), **fit.model}}
    return found.saved(job, loop, changes)
