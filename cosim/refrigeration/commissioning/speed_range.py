"""Keeps a scenario's speeds within the range that was calibrated."""

from typing import Any

from cosim import units
from cosim.master.planning.plan import Plan


def _within(signal: Any, unit: units.Unit | None, slowest: float, fastest: float) -> Any:
    """Return a scenario's speed signal, with each of its levels kept between two speeds in Hz. A stop stays a stop."""
    if isinstance(signal, list):
        return [_within(level, unit, slowest, fastest) for level in signal]
    if isinstance(signal, dict):
        own = units.unit(signal["unit"]) if "unit" in signal else unit
        kept = {
            key: _within(signal[key], own, slowest, fastest)
            for key in ("constant", "steps", "ramp", "prbs", "from", "to", "low", "high")
            if key in signal
        }
        if "table" in signal:
            kept["table"] = [[time, _within(level, own, slowest, fastest)] for time, level in signal["table"]]
        return signal | kept
    number, given = units.split(signal)
    speed = units.convert(number, given or unit, units.unit("Hz"))
    return signal if speed <= 0 or slowest <= speed <= fastest else f"{min(max(speed, slowest), fastest):.5g} Hz"


def narrowed(plan: Plan, name: str | None, slowest: float, fastest: float) -> dict[str, Any]:
    """Return the scenario's `inputs` and `phases` with the speed `name` in its range, as far as that changes them."""
    data = plan.document.data
    if name not in plan.scenario.inputs or not slowest <= fastest:
        return {}
    unit = plan.wiring.find(str(name)).port.unit

    def limited(part: dict[str, Any]) -> dict[str, Any]:
        if name not in (inputs := part.get("inputs", {})):
            return part
        return part | {"inputs": inputs | {name: _within(inputs[name], unit, slowest, fastest)}}

    speed, phases = limited(data)["inputs"][name], [limited(phase) for phase in data.get("phases", [])]
    changed: dict[str, Any] = {"inputs": {name: speed}} if speed != data["inputs"][name] else {}
    return changed | ({"phases": phases} if phases != data.get("phases", []) else {})
