"""Gets the signals that calibration fits to: from an experiment on the FMU, or from a log."""

from typing import Any

import numpy as np

from cosim import units
from cosim.errors import RunError
from cosim.master.options import Options
from cosim.master.planning.plan import Plan
from cosim.refrigeration.commissioning.experiment import guarded
from cosim.refrigeration.commissioning.partial_iol.fit import Signals
from cosim.refrigeration.replay.rewiring import Log, Rewiring, valve_of
from cosim.results.result import Result
from cosim.scenario.document import Document
from cosim.studies.pool import Pool, raise_if_failed

_SETTLE, _PROBE, _HOLD = 60.0, 60.0, 20.0
_SPEEDS = (1.0, 1.0, 0.85, 0.7, 0.9, 1.1, 1.3, 1.15, 1.0, 0.8, 1.0, 1.2, 1.0)
"""As shares of the scenario's first speed."""
_CLOSING = 0.06


def _run(document: Document, controller: str, pool: Pool) -> Result:
    record = {"signals": [f"{controller}.{name}" for name in Signals._fields]}
    return pool.results([document.overridden({"record": record})], Options(plots=False))[0]


def _signals(result: Result) -> Signals:
    return Signals(*np.ascontiguousarray(raise_if_failed(result).rows[:, 1:].T))


def from_plant(plan: Plan, controller: str, pool: Pool) -> Signals:
    """Close the valve a little to size a gentle PI; then, under that PI, step the speed and the set-point.

    A random binary signal on the valve tells its effect from that of the pressure, which otherwise moves with it.
    """
    valve, inputs = valve_of(plan, controller), plan.scenario.inputs
    for name in {"u_C", "y2_d"} - inputs.keys():
        raise plan.document.error(("inputs",), f"the experiment needs the input '{name}'. Extend a shipped rig.")
    speed, superheat = (float(plan.input_at(name)[0]) for name in ("u_C", "y2_d"))
    end = plan.wiring.find(valve)
    start = float(units.convert(plan.bus[plan.slot(end)], end.port.unit, units.unit("1")))
    start = start if 0.05 < start < 0.95 else 0.4

    def run(duration: float, source: str, changes: dict[str, Any]) -> Signals:
        connect = {valve: source, f"{controller}.u_E_given": source} | changes.pop("connect", {})
        plain = plan.document.overridden({"phases": None, "record": None, "variants": None, "tuning": None})
        if plan.scenario.slaves[owner := plan.scenario.connect[valve].partition(".")[0]].type == "protection":
            connect |= {valve: f"{owner}.u_E", f"{owner}.wanted": source, f"{owner}.usual": source}
            plain = guarded(plain, owner)
        result = _run(plain.overridden({"duration": duration, "connect": connect, **changes}), controller, pool)
        try:
            return _signals(result)
        except RunError as error:
            raise RunError(
                f"The experiment failed: {error} It starts from the valve's start value and the first speed; "
                "make those a point at which the plant can run, or calibrate from a log."
            ) from None

    for _ in range(8):
        closing = {"steps": [start, start * (1 - _CLOSING)], "hold": _SETTLE, "unit": "1"}
        y2 = run(_SETTLE + _PROBE, "probe", {"inputs": {"probe": closing, "u_C": speed}}).y2
        before, after = np.array_split(y2, 2)
        low, high = (float(np.nanmean(part[-len(part) // 10 :])) for part in (before, after))
        if low > 2:
            break
        start *= 0.85  # flooded: a thermometer shows no response there
    if not high - low > 0.05:
        raise RunError(
            "Closing the valve does not raise the superheat. Check which variables the scenario maps, and their units."
        )
    gain = (high - low) / (start * _CLOSING)
    lag = max(float(np.nanmean((high - after) / (high - low))) * _PROBE, 0.5)
    reading, setpoint = (plan.scenario.connect[f"{controller}.{port}"] for port in ("y2", "y2_d"))
    dither = min(2 * max(lag, 1.0) / gain, 0.15 * start)  # moves the superheat by about 2 kJ/kg in a second
    pi = {"k_p": -0.7 / gain, "T_i": lag, "filter": 0.1 * lag, "k_ff": 0.8 * start / speed, "start": start}
    connect = {"probe.y": reading, "probe.y_d": setpoint, "probe.ff": "u_C", "probe.bias": "dither"}
    moves = {
        "dither": {"prbs": {"low": -dither, "high": dither, "hold": 1}, "unit": "1"},
        "u_C": {"steps": _allowed_speeds(plan, speed), "hold": _HOLD, "repeat": False},
        "y2_d": {"steps": [superheat, 0.65 * superheat], "hold": 0.7 * _HOLD, "repeat": True},
    }
    slaves = {"probe": {"type": "pi", "parameters": pi}}
    return run(_HOLD * len(_SPEEDS), "probe.u", {"slaves": slaves, "connect": connect, "inputs": moves})


def _allowed_speeds(plan: Plan, nominal: float) -> list[float]:
    """Keep the experiment inside the speeds that the scenario's own phases use, if they vary it."""
    lengths = [plan.clock.time(phase.stop - phase.first) for phase in plan.phases]
    used = [plan.input_at("u_C", np.linspace(0, length, 200), i) for i, length in enumerate(lengths)]
    low, high = min(map(np.min, used)), max(map(np.max, used))
    return [float(np.clip(share * nominal, low, high) if high > low else share * nominal) for share in _SPEEDS]


def from_log(plan: Plan, controller: str, log: Log, pool: Pool) -> tuple[Signals, dict[str, str]]:
    wired = Rewiring(plan, log)
    ports = [port for port in wired.sources(controller) if port in Signals._fields]
    absent = wired.absent(controller, ports)
    wired.keep(controller, [port for port in ports if port not in absent])["y2_d"] = 10
    wired.feed(f"{controller}.u_E_given", valve_of(plan, controller))
    return _signals(_run(wired.document(), controller, pool)), wired.mapping
