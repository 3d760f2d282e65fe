"""Fits the controller to a plant, from a short experiment on its FMU or from a log, and derives gains."""

from pathlib import Path

import numpy as np
from scipy.optimize import minimize_scalar

from cosim.errors import RunError
from cosim.master.planning.plan import Plan
from cosim.refrigeration.commissioning.figure import draw_evidence
from cosim.refrigeration.commissioning.job import Job
from cosim.refrigeration.commissioning.partial_iol.evidence import from_log, from_plant
from cosim.refrigeration.commissioning.partial_iol.fit import Fit, Signals, identify
from cosim.refrigeration.control.paper.iol import LAYOUT
from cosim.refrigeration.replay.rewiring import only_of_type
from cosim.studies.pool import Pool
from cosim.studies.tune import until_end_of

_TEST_PHASE = "test_constant"
_POOREST_R2 = 0.5


def _parameters(fit: Fit) -> dict[str, float]:
    """Add cautious gains to the fit: the slower the valve and the sensor, the slower the observer and the feedback."""
    valve, sensor = fit.parameters["valve_lag"], fit.parameters["sensor_lag"]
    observer = 1 / (0.3 + 0.25 * sensor)
    gains = {"k_R": 1 / (0.2 + valve), "observer": observer, "k_I": 0.4 * observer**2 / fit.sensitivity}
    gains |= {"valve_response": valve / 2, "T_filter": 0.1 * sensor, "alpha": 1.0}
    return {name: float(f"{value:.4g}") for name, value in (fit.parameters | gains).items()}


def _best_constant(plan: Plan, controller: str, parameters: dict[str, float], pool: Pool) -> float:
    """Return the α with the least RMSE in the phase that tests a constant one."""
    short = until_end_of(plan.document, plan.scenario, _TEST_PHASE)

    def rmse(alpha: float) -> float:
        changes = {f"slaves.{controller}.parameters": parameters | {"alpha": float(alpha)}}
        (result,) = pool.results([short.overridden(changes)])
        return result.summary["phases"][_TEST_PHASE]["rmse"] if result.succeeded else 1e6 * (1 + abs(alpha - 1))

    return round(float(minimize_scalar(rmse, bounds=(0.6, 1.5), options={"xatol": 2e-3}).x), 3)


def _draw(path: Path, signals: Signals, fit: Fit, step: float) -> None:
    shown = {"superheat [kJ/kg]": [signals.y2, fit.predicted], "valve opening [%]": 100 * signals.u_E_given}
    title = f"RMS error {fit.rmse:.2g} kJ/kg, R² = {fit.r_squared:.3f}"
    draw_evidence(path, title, np.arange(len(signals.y2)) * step, shown | {"speed [Hz]": signals.u_C})


def calibrate(job: Job) -> str:
    if not (log := job.log):
        job.announce("For about five minutes, calibration steps the speed, the set-point and the valve under a PI.")
    plan = Plan(job.document, interactive=True)
    controller = only_of_type(plan, "partial_iol")
    with Pool(1) as pool:
        signals, mapping = from_log(plan, controller, log, pool) if log else (from_plant(plan, controller, pool), {})
        if not np.nanstd(signals.u_E_given) > 1e-4:
            raise RunError("The valve never moved, so its part in the superheat cannot be found. Check its signal.")
        fit = identify(plan.kernel(controller), signals)
        found = _parameters(fit)
        found["valve_rate"] = min(found["valve_rate"], 1000.0)
        has_test = "rmse" in plan.scenario.metrics and _TEST_PHASE in [phase.name for phase in plan.phases]
        if has_test and not log and not plan.paced:
            found["alpha"] = _best_constant(plan, controller, found, pool)
    texts = {name: f"{value:g} {LAYOUT.units[name]}".removesuffix(" 1") for name, value in found.items()}
    job.tell(
        [{"signal": signal, "from": source} for signal, source in mapping.items()],
        [{"parameter": name, "value": text} for name, text in texts.items()],
        f"RMS error of the predicted superheat: {fit.rmse_before:.3g} kJ/kg before, {fit.rmse:.3g} after; "
        f"R2 = {fit.r_squared:.3f}.",
    )
    if job.figure:
        _draw(job.figure, signals, fit, plan.kernel(controller)["dt"])
    if not fit.r_squared >= _POOREST_R2:
        raise RunError("The paper's model does not explain this superheat. Check the mapping, the units and the fluid.")
    values = {name: found[name] if LAYOUT.units[name] == "1" else text for name, text in texts.items()}
    comment = f"Calibrated: the controller's model predicts the superheat to {fit.rmse:.2g} kJ/kg RMS."
    return job.scenario(comment, {"slaves": {controller: {"parameters": values}}})
