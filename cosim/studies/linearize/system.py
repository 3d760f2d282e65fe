"""The FMU and the blocks around it, as one function."""

import math

import numpy as np

from cosim.errors import RunError
from cosim.master.stepping.loops import fixed_point
from cosim.slaves.model_exchange import ModelExchange
from cosim.studies.linearize.cut import Cut, Wire
from cosim.studies.linearize.equations import Equations, Scalars, state_names
from rgpm.support.native import Floats


class System:
    """A point holds the states, the wired ports and the inputs, which `columns` names.

    Called with one, it gives the states' rates, what each wired port lacks of its source, and the outputs. `rows` names
    those. The first `inner` of them belong to the columns of the same numbers.
    """

    def __init__(self, cut: Cut, slave: ModelExchange, time: float) -> None:
        self._cut, plan = cut, cut.plan
        states = [f"{slave.name}.{name}" for name in state_names(slave)]
        self.columns, self.states = [*states, *cut.wires, *cut.inputs], len(states)
        self.inner = len(states) + len(cut.wires)
        self.wired = slice(self.states, self.inner)
        rates = [f"der({name})" for name in states]
        wires = [*(Wire(name, 1, 0) for name in rates), *cut.wires.values(), *(Wire(x, 1, 0) for x in cut.outputs)]
        self.rows = [wire.source for wire in wires]
        self._gain, self._offset = np.array([wire[1:] for wire in wires], float).T
        self._of_fmu = np.array([cut.variable(name) is not None for name in self.columns])
        self._slots = [plan.slot(cut.end(name)) for name in self.columns if not cut.variable(name)]

        read = [name for name in dict.fromkeys(self.rows[self.states :]) if name not in self.columns]
        of_fmu, of_blocks = [x for x in read if cut.variable(x)], [x for x in read if not cut.variable(x)]
        fed = [name for name in self.columns[self.states :] if cut.variable(name)]
        self.fmu = Equations(slave, time, *([name.partition(".")[2] for name in names] for names in (fed, of_fmu)))
        self._read_slots = [plan.slot(cut.end(name)) for name in of_blocks]
        place = {name: i for i, name in enumerate([*rates, *of_fmu, *of_blocks, *self.columns])}
        self._picked = [place[name] for name in self.rows]

        self.start = np.zeros(len(self.columns))
        self.start[self._of_fmu], self.start[~self._of_fmu] = self.fmu.point, plan.bus[self._slots]
        self.held = {name: self._value(name) for name in cut.held}
        self.low = np.minimum(self._attribute("min", -math.inf), self.start)
        self.high = np.maximum(self._attribute("max", math.inf), self.start)
        self.nominal = np.concatenate([self.fmu.nominal, np.abs(self._attribute("nominal", 1))[self.states :]])

    def _value(self, name: str) -> float:
        if self._cut.variable(name):
            return float(Scalars(self.fmu.slave, [name.partition(".")[2]]).read()[0])
        return float(self._cut.plan.bus[self._cut.plan.slot(self._cut.end(name))])

    def _attribute(self, name: str, default: float) -> Floats:
        return np.array([float((x and x.attribute(name)) or default) for x in map(self._cut.variable, self.columns)])

    def __call__(self, point: Floats) -> Floats:
        bus = self._cut.plan.bus
        bus[self._slots] = point[~self._of_fmu]
        for block in self._cut.blocks:
            block.output(self.fmu.time)
        signals = np.concatenate([self.fmu(point[self._of_fmu]), bus[self._read_slots], point])
        found = self._gain * signals[self._picked] + self._offset
        found[self.wired] -= point[self.wired]
        return found

    def scale(self, point: Floats) -> Floats:
        return np.maximum(np.abs(point), self.nominal)

    def connected(self, point: Floats) -> Floats:
        """Return the point in which each wired port has its source's value, or NaN if there is none."""
        first, point = point[self.wired], point.copy()

        def around(guess: Floats) -> Floats:
            point[self.wired] = guess
            return guess + self(point)[self.wired]

        guess = first
        for _ in range(len(first) + 1):  # enough unless the ports form an algebraic loop
            if not len(first) or np.allclose(answer := around(guess), guess, 1e-14, 0):
                return point
            guess = answer
        if not fixed_point(around, first):
            point[self.wired] = math.nan
        return point

    def switches(self, point: Floats) -> bool:
        self(point)
        return self.fmu.switches()

    def settle(self, point: Floats) -> Floats:
        """Carry out an event, and return the point after it."""
        return np.concatenate([self.fmu.settle(point[self._of_fmu]), point[self.states :]])

    def derivatives(self) -> Floats:
        """Return the slopes that follow from the FMU's directional derivatives at its last event, and else NaN."""
        own, count = self.fmu.derivatives(), len(self.columns)
        signals = np.vstack(
            [np.zeros((len(own), count)), np.full((len(self._read_slots), count), math.nan), np.eye(count)]
        )
        signals[: len(own), self._of_fmu] = own
        found = self._gain[:, None] * signals[self._picked]
        found[self.wired, self.wired] -= np.eye(self.inner - self.states)
        return found

    def eliminated(self, slopes: Floats) -> Floats:
        """Return [A B; C D], from the slopes of all rows by all columns."""
        ports = np.arange(self.states, self.inner)
        rows, columns = (np.delete(np.arange(count), ports) for count in slopes.shape)
        try:
            moves = np.linalg.solve(slopes[np.ix_(ports, ports)], -slopes[np.ix_(ports, columns)])
        except np.linalg.LinAlgError:
            loop = ", ".join(self.columns[self.wired])
            raise RunError(
                f"the loop through {loop} has a gain of 1, so it has no solution. Put a lag into it."
            ) from None
        return slopes[np.ix_(rows, columns)] + slopes[np.ix_(rows, ports)] @ moves
