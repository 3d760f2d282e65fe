"""Fits the controller to a plant, from a short experiment on its FMU or from a log, and derives gains."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import minimize_scalar

from cosim.errors import RunError
from cosim.master.planning.plan import Plan
from cosim.refrigeration.commissioning.experiment import draw_evidence
from cosim.refrigeration.commissioning.job import Job
from cosim.refrigeration.commissioning.partial_iol.evidence import from_log, from_plant
from cosim.refrigeration.commissioning.partial_iol.fit import Fit, Signals, identify
from cosim.refrigeration.control.paper.iol import LAYOUT
from cosim.refrigeration.replay.rewiring import Log, only_of_type
from cosim.scenario.document import Document
from cosim.scenario.writer import quoted
from cosim.studies.pool import Pool
from cosim.studies.tune import until_end_of

_TEST_PHASE = "test_constant"
_POOREST_R2 = 0.5


@dataclass(frozen=True)
class Calibration:
    controller: str
    parameters: dict[str, float]
    fit: Fit
    signals: Signals
    step: float
    mapping: dict[str, str]


def _gains(fit: Fit) -> dict[str, float]:
    """Return cautious gains: the slower the valve and the sensor, the slower the observer and the feedback."""
    valve, sensor = fit.parameters["valve_lag"], fit.parameters["sensor_lag"]
    observer = 1 / (0.3 + 0.25 * sensor)
    gains = {"k_R": 1 / (0.2 + valve), "observer": observer, "k_I": 0.4 * observer**2 / fit.sensitivity}
    return gains | {"valve_response": valve / 2, "T_filter": 0.1 * sensor}


def _best_constant(document: Document, plan: Plan, key: str, pool: Pool) -> float:
    """Return the α with the least RMSE in the phase that tests a constant one."""
    short = until_end_of(document, plan.scenario, _TEST_PHASE)

    def rmse(alpha: float) -> float:
        (result,) = pool.results([short.overridden({key: float(alpha)})])
        return result.summary["phases"][_TEST_PHASE]["rmse"] if result.succeeded else 1e6 * (1 + abs(alpha - 1))  # type: ignore[no-any-return]

    return float(minimize_scalar(rmse, bounds=(0.6, 1.5), options={"xatol": 2e-3}).x)


def _fitted(document: Document, log: Log | None) -> Calibration:
    plan = Plan(document, interactive=True)
    controller = only_of_type(plan, "partial_iol")
    record = plan.kernel(controller)
    prefix = f"slaves.{controller}.parameters."
    with Pool(1) as pool:
        signals, mapping = from_log(plan, controller, log, pool) if log else (from_plant(plan, controller, pool), {})
        if not np.nanstd(signals.u_E_given) > 1e-4:
            raise RunError("The valve never moved, so its part in the superheat cannot be found. Check its signal.")
        fit = identify(record, signals)
        found = {name: float(f"{value:.4g}") for name, value in (fit.parameters | _gains(fit) | {"alpha": 1.0}).items()}
        found["valve_rate"] = min(found["valve_rate"], 1000.0)
        if (
            not (log or plan.paced)
            and "rmse" in plan.scenario.metrics
            and _TEST_PHASE in [phase.name for phase in plan.phases]
        ):
            tuned = document.overridden({prefix + name: value for name, value in found.items()})
            found["alpha"] = round(_best_constant(tuned, plan, prefix + "alpha", pool), 3)
    return Calibration(controller, found, fit, signals, float(record["dt"]), mapping)


def with_unit(name: str, value: float) -> str:
    return f"{value:g}" if LAYOUT.units[name] == "1" else f"{value:g} {LAYOUT.units[name]}"


def scenario_text(found: Calibration, extends: str, fmu: str | None) -> str:
    lines = [
        f"# Calibrated: the controller's model predicts the superheat to {found.fit.rmse:.2g} kJ/kg RMS.",
        "version: 1",
        f"extends: {quoted(extends)}\n",
        f"slaves:\n  {quoted(found.controller)}:\n    parameters:",
        *(f"      {name}: {with_unit(name, value)}" for name, value in found.parameters.items()),
        *([f"  plant: {{fmu: {quoted(fmu)}}}"] if fmu else []),
    ]
    return "\n".join(lines) + "\n"


def draw(path: Path, found: Calibration) -> None:
    signals, fit = found.signals, found.fit
    shown = {"superheat [kJ/kg]": [signals.y2, fit.predicted], "valve opening [%]": 100 * signals.u_E_given}
    title = f"RMS error {fit.rmse:.2g} kJ/kg, R² = {fit.r_squared:.3f}"
    draw_evidence(path, title, np.arange(len(signals.y2)) * found.step, shown | {"speed [Hz]": signals.u_C})


def calibrate(job: Job) -> str:
    if not job.log:
        job.announce("For about five minutes, calibration steps the speed, the set-point and the valve under a PI.")
    found = _fitted(job.document, job.log)
    fit = found.fit
    job.tell(
        [{"signal": signal, "from": source} for signal, source in found.mapping.items()],
        [{"parameter": name, "value": with_unit(name, value)} for name, value in found.parameters.items()],
        f"RMS error of the predicted superheat: {fit.rmse_before:.3g} kJ/kg before, {fit.rmse:.3g} after; "
        f"R2 = {fit.r_squared:.3f}.",
    )
    if job.figure:
        draw(job.figure, found)
    if not fit.r_squared >= _POOREST_R2:
        raise RunError("The paper's model does not explain this superheat. Check the mapping, the units and the fluid.")
    return scenario_text(found, job.extends, job.fmu)
