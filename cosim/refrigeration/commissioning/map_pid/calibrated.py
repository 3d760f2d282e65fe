"""From an identified model to a commissioned loop: the gains, the map's start and the protections."""

import math
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from cosim.errors import RunError
from cosim.refrigeration.commissioning.figure import draw_evidence
from cosim.refrigeration.commissioning.job import Job
from cosim.refrigeration.commissioning.map_pid.design import PEAK_SENSITIVITY, TRAVEL, Design, Designer
from cosim.refrigeration.commissioning.map_pid.evidence import Loop, from_log, from_plant
from cosim.refrigeration.commissioning.map_pid.identify import DEW, OUTLET, SOURCE, Fit, identify, objection
from cosim.refrigeration.commissioning.speed_range import narrowed
from cosim.refrigeration.control.map_pid import LAYOUT

_SOURCE_SPAN = 10.0
"""The map reaches this many K to either side of the source temperatures that were seen."""
_LEAST_SWING = 0.08
"""K, beyond the noise. A smaller swing comes from the valve's steps and backlash, and is no hunting."""
_LOWEST_SUPERHEAT = 3.0
_PI_HAS_NO = ("slow_gain", "T_d", "k_dew", "schedule", "sensor_lag", "smoothing", "deadband")


def _with_units(gains: Mapping[str, float]) -> dict[str, Any]:
    return {
        name: float(f"{value:.4g}") if LAYOUT.units[name] == "1" else f"{value:.4g} {LAYOUT.units[name]}"
        for name, value in gains.items()
    }


def _map(loop: Loop, fit: Fit, response: float) -> dict[str, Any]:
    """Return the learner's settings. It starts from the model's openings."""
    learned, model = loop.slave(loop.learner).model, fit.model  # type: ignore[attr-defined]
    ranges = [[float(low), float(high)] for low, high in learned.ranges]
    settings: dict[str, Any] = {"average": f"{max(response / 2, 2):.3g} s", "dT_d_lag": f"{response:.4g} s"}
    if loop.source:
        sources = fit.samples[:, SOURCE]
        ranges[2] = [round(float(np.nanmin(sources)) - _SOURCE_SPAN), round(float(np.nanmax(sources)) + _SOURCE_SPAN)]
        settings["T_U_lag"] = f"{min(max(model['wall_time'], 5), 2 * response):.3g} s"
    axes = [np.linspace(ends[0], ends[1], n) for ends, n in zip(ranges, learned.settings["points"], strict=True)]
    prior = [model.opening_for(x[-1], x[-2], x[0] if loop.source else model.source) for x in product(*axes[::-1])]
    mean = float(np.mean(prior))
    settings |= {"prior_mean": round(mean, 3), "sigma_k": round(0.1 * mean, 4), "sigma_y": round(0.01 * mean, 5)}
    return settings | {"ranges": ranges, "prior": [round(value, 5) for value in prior]}


def _longest_still(values: Any) -> int:
    changes = np.flatnonzero(np.diff(values[np.isfinite(values)], prepend=np.nan, append=np.nan) != 0)
    return int(np.diff(changes).max())


def _variants(loop: Loop, pi: Design) -> dict[str, Any]:
    def variant(slave: str, gains: dict[str, Any], **switches: str) -> dict[str, Any]:
        """A switch is cut off from the scenario's input, so that no phase can turn it."""
        slaves = {loop.controller: {"parameters": {}}, slave: {"parameters": gains | switches}}
        return {"slaves": slaves, "connect": {f"{slave}.{name}": None for name in switches}}

    plain = dict.fromkeys(_PI_HAS_NO, 0) | {"authority": None} | _with_units(pi.gains)
    return {
        "ours": {},
        "without_learning": variant(loop.learner, {}, learn="no"),
        "without_map": variant(loop.controller, {}, apply="no"),
        "pi": variant(loop.controller, plain, apply="no", integrate="yes"),
    }


def _keys(loop: Loop, fit: Fit, response: float, ours: Design, pi: Design) -> dict[str, Any]:
    """Return the scenario's keys. In `response` seconds, the superheat makes 63 % of its answer to the valve."""
    step, setpoint = loop.plan.clock.step, loop.setpoint(fit.model["dew"])
    timing = {
        "dwell": max(2 * response, 10),
        "handover_time": response / 2,
        "setpoint_lag": response,
        "longest_step": max(2 * step, 0.01 * response),
    }
    lag = timing["dwell"] / 30  # through which map_pid.h watches for swings
    noise = math.hypot(*fit.noise) * math.sqrt(step / (2 * lag)) * math.hypot(1, fit.model["sensor_lag"] / lag)
    timing["hunting"] = _LEAST_SWING + 3 * noise
    still = fit.model["dt"] * max(_longest_still(fit.samples[:, column]) for column in (DEW, OUTLET))
    protection = {
        "least_speed": f"{0.04 * loop.speeds[1]:.3g} Hz",
        "full_speed": f"{loop.speeds[0]:.4g} Hz",
        "start_time": f"{3 * response:.3g} s",
        "response_time": f"{response:.3g} s",
        "least_superheat": f"{min(_LOWEST_SUPERHEAT, setpoint / 2):.2g} K",
        "frozen_time": f"{max(3 * still, response, 10):.3g} s",
    }

    slaves: dict[str, Any] = {
        loop.controller: {"parameters": _with_units(ours.gains | timing)},
        loop.protection: {"parameters": protection},
        loop.learner: {"parameters": _map(loop, fit, response)},
    }
    phases = narrowed(loop.plan, loop.connect.get(f"{loop.controller}.u_C"), loop.speeds[0], loop.speeds[2])
    return {"slaves": slaves, **phases, "variants": _variants(loop, pi)}


def _draw(path: Path, fit: Fit) -> None:
    (opening, speed, _, dew, outlet), (model_dew, model_outlet) = fit.samples.T, fit.predicted.T[:2]
    shown = {"superheat [K]": [outlet - dew, model_outlet - model_dew], "valve opening [%]": 100 * opening}
    shown |= {"dew point [°C]": [dew - 273.15, model_dew - 273.15], "speed [Hz]": speed}
    title = f"RMS error {fit.rmse:.2g} K where fitted, and {fit.check_rmse:.2g} K in the shaded check"
    draw_evidence(path, title, np.arange(len(dew)) * fit.model["dt"], shown, fit.split * fit.model["dt"])


def calibrate(job: Job) -> str:
    loop, period = Loop(job.document), 0.0
    if job.log:
        signals, wired = from_log(loop, job.log)
        period = wired.period
        job.tell([{"signal": signal, "from": source} for signal, source in wired.mapping.items()])
    else:
        job.announce(loop.intent())
        signals, duration = from_plant(loop, kept := job.beside(".csv"), job.progress)
        job.tell(f"The experiment took {duration / 60:.0f} min of plant time. Its log is {kept}.")
    fit = identify(signals)
    if job.figure:
        _draw(job.figure, fit)
    if cause := objection(fit):
        raise RunError(cause + (f" See {job.figure}." if job.figure else ""))
    limit = job.travel or TRAVEL
    designer = Designer(fit, loop.plan.clock.step, loop.speeds, loop.setpoint(fit.model["dew"]), limit)
    ours, pi, response = designer.ours(), designer.pi(), designer.response
    if period > response / 2:
        raise RunError(
            f"The log's samples are {period:.0f} s apart, and the rig responds in {response:.0f} s. "
            "What lies between the samples cannot be known. Log at least every 2 s."
        )
    if (travel := max(ours.travel, pi.travel)) > 1.1 * limit:
        raise RunError(
            f"No gains keep the valve within {limit:g} strokes an hour; the calmest take {travel:.3g}. Raise --travel."
        )
    job.tell(
        f"The rig responds in {response:.0f} s. The model misses the superheat by {fit.rmse:.2g} K RMS where it "
        f"was fitted, and by {fit.check_rmse:.2g} K in the check.\n",
        [
            {"on the model": name, "strokes an hour": d.travel, "peak sensitivity": d.sensitivity}
            for name, d in (("ours", ours), ("PI with lead-lag feed-forward", pi))
        ],
    )
    comment = (
        f"Calibrated. The model predicts unseen superheat to {fit.check_rmse:.2g} K RMS. On it, the loop's peak\n"
        f"sensitivity is {ours.sensitivity:.2f} (at most {PEAK_SENSITIVITY:g}). `cosim compare` runs the variants."
    )
    return job.scenario(comment, _keys(loop, fit, response, ours, pi))
