"""Finds the learners that take a controlled signal for a plain input of their map."""

from collections.abc import Iterator

from cosim.master.planning.wiring import Wiring
from cosim.slaves.map_learner import MapLearner
from cosim.slaves.sensor import Sensor


def _origin(wiring: Wiring, port: str) -> str:
    """Return the signal that an input receives. A sensor stands for what it measures."""
    source = wiring.scenario.connect.get(port, "").strip()
    owner = source.partition(".")[0]
    if source != owner and isinstance(wiring.slaves.get(owner), Sensor):
        return wiring.scenario.connect.get(f"{owner}.u", source).strip()
    return source


def _plain_inputs(wiring: Wiring, acting: set[str]) -> Iterator[tuple[str, str]]:
    for name, slave in wiring.slaves.items():
        if isinstance(slave, MapLearner) and name in acting and "target" in slave.connected:
            yield from ((name, port) for port in slave.served_at if port in slave.defaults["names"])


def without_setpoints(wiring: Wiring, acting: set[str]) -> list[str]:
    """Return a warning for each such input. A slave with the inputs NAME and NAME_d holds the one at the other."""
    connect = wiring.scenario.connect
    loops = [(port, f"{port}_d") for port in connect if f"{port}_d" in connect]
    measured, wanted = ({_origin(wiring, loop[side]): loop for loop in loops} for side in (0, 1))
    warnings = []
    for name, port in _plain_inputs(wiring, acting):
        if loop := measured.get(origin := _origin(wiring, f"{name}.{port}")):
            harm = "is served at the measured value, and so adds a feedback that can multiply the error"
        elif loop := wanted.get(origin):
            harm = "learns at the set-point, although its samples belong to the measured value"
        else:
            continue
        y, y_d = (each.partition(".")[2] for each in loop)
        warnings.append(
            f"'{name}.{port}': the map {harm}. Name this input {y}, give `setpoints: {{{y}: {y_d}}}`, "
            f"and connect {name}.{y} to {connect[loop[0]]} and {name}.{y_d} to {connect[loop[1]]}."
        )
    return warnings
