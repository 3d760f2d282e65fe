"""Measures a frequency response on the running system.

The run goes to a chosen time, and its state is kept. From there on the scenario's inputs, parameters and faults stay as
they are. Each measurement starts from that state, adds a sine to one port, and subtracts the run without a sine. So
drift and seeded noise cancel. A second run, with half the amplitude and the other sign, shows how linear the answer is.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cosim import units
from cosim.errors import InputError, RunError, SettingError, SlaveError
from cosim.master.planning.faults import PROBE
from cosim.master.planning.plan import Plan
from cosim.master.stepping.master import BLOCK, Master
from cosim.results.response import NOT_LINEAR, Point, Response, crossings
from cosim.results.traces import Floats
from cosim.scenario.document import Document, plain

_AGREES = 0.003
"""The answer has settled once a record twice as long changes it by less than this share."""
_FIRST_PERIODS, _DOUBLINGS, _LONGEST = 4, 3, 20_000_000
"""A record has 4 to 32 periods, and more at high frequencies, where that costs little. The last is in cycles."""
_POINTS, _DECADES, _REFINEMENTS = 16, 3, 3


class Bench:
    """A run that is held at one cycle. Its rows hold the port without the sine and with it, and the output."""

    def __init__(self, document: Document, port: str, output: str | None, time: Any, engine: str) -> None:
        self._arguments, self._engine = (document, False, (port, output)), engine
        self._master: Master | None = None
        try:
            self.plan = plan = Plan(*self._arguments)
        except SettingError as error:
            raise InputError(f"the input {port}, or the output: {error}") from None
        self.first = plan.length if time is None else round(units.seconds(time) / plan.clock.step - plan.clock.origin)
        if not 0 <= self.first <= plan.length:
            span = f"{plan.clock.at(0):g} to {plan.clock.at(plan.length):g} s"
            raise InputError(f"the time {time} lies outside the run, from {span}. Choose one within it.")
        self._kept: dict[str, Any] | None = None
        self._still: Floats = np.zeros((0, 3))

    def close(self) -> None:
        if self._master:
            self._master.close()

    def _rewind(self) -> Master:
        """A slave that cannot keep its state is run from the start each time."""
        if self._master and self._kept:
            self._master.restore(self.first, self._kept)
            return self._master
        if self._master:
            self._master.close()
            self.plan = Plan(*self._arguments)
        self._master = master = Master(self.plan, self._engine)
        master.open()
        master.initialise()
        while master.k < self.first:
            block = master.next_block(self.first - master.k)
            master.run(block, len(block.rows))
        last = max(self.first - (self.first == self.plan.length), 0)
        self._inputs = np.zeros((1, len(self.plan.scenario.inputs)))
        master.fill(self._inputs, master.phase_at(last), last)
        self.plan.changes = {k: actions for k, actions in self.plan.changes.items() if k <= self.first}
        for fault in self.plan.wiring.splicer.slaves.values():
            fault.act(fault["first"], math.inf if fault["first"] <= last < fault["stop"] else 0, fault["rate"])
        for member in self.plan.members:
            member.slave.freeze()
        if not any(member.slave.why_no_state() for member in self.plan.members):
            self._kept = master.state()
        return master

    def _run(self, count: int) -> Floats:
        master, rows = self._master, np.empty((count, 3))
        assert master is not None
        done, stop = 0, master.k + count
        while master.k < stop:
            block = master.next_block(min(stop - master.k, BLOCK), self._inputs)
            master.run(block, len(block.rows))
            if master.ended_by:
                raise RunError(
                    f"'{master.ended_by}' asked to end the simulation at t = {master.time:g} s. Measure earlier."
                )
            taken = master.k - block.first
            rows[done : done + taken], done = block.rows[:taken, self.plan.probed], done + taken
        return rows

    def start(self, amplitude: float, frequency: float) -> Callable[[int], Floats]:
        """Go back to the chosen time, and switch on the sine. Return what runs a number of further cycles."""
        self._rewind()
        sine = self.plan.wiring.splicer.slaves[PROBE]
        sine["value"] = amplitude
        sine.act(self.first, math.inf, math.tau * frequency * self.plan.clock.step)
        return self._run

    def still(self, count: int) -> Floats:
        """Return the first cycles of the run without a sine."""
        if len(self._still) < count:
            self._still = self.start(0, 0)(max(count, 2 * len(self._still)))
        return self._still[:count]

    @property
    def still_for(self) -> int:
        return len(self._still)

    def describe(self, error: SlaveError) -> str:
        assert self._master is not None
        return self._master.describe(error)


def _phasors(rows: Floats, angle: float) -> Any:
    """Fit a sine, beside a parabola that takes up slow transients, to each column of the later half."""
    k = np.arange(len(rows) // 2, len(rows))
    x = np.linspace(-1, 1, len(k))
    basis = np.column_stack([np.sin(angle * k), np.cos(angle * k), x**0, x, x**2])
    fit = np.linalg.solve(basis.T @ basis, basis.T @ rows[k])
    return fit[0] + 1j * fit[1]


class Analyser:
    def __init__(self, bench: Bench, amplitude: Any, opened: bool) -> None:
        self._bench, self._opened, self._step = bench, opened, bench.plan.clock.step
        self.unit = unit = bench.plan.columns[bench.plan.probed[0]].port.unit
        level = abs(float(bench.still(1)[0, 0]))
        usual = 0.5 / unit.factor if unit and unit.matches("K") else 0.05 * level or 0.05
        self.amplitude = usual if amplitude is None else units.magnitude(amplitude, unit and unit.difference())
        if not self.amplitude > 0:
            raise InputError(f"the amplitude must be above 0, got {self.amplitude:g}. Give one with --amplitude.")
        self._longest, self._swing = 0, 0.0

    def _ratio(self, moved: Floats, angle: float) -> complex:
        if not np.isfinite(moved).all():
            raise RunError(
                "The input or the output is not finite during the measurement. Choose another time or signal."
            )
        true, received, output = _phasors(moved, angle)
        self._swing = max(self._swing, abs(output))
        return complex(-true / received if self._opened else output / received)

    def measure(self, frequency: float) -> Point:
        bench, angle = self._bench, math.tau * frequency * self._step
        count = math.ceil(_FIRST_PERIODS / frequency / self._step)
        most = min(max(count << _DOUBLINGS, self._longest // 4), max(_LONGEST, 2 * count))
        more = bench.start(self.amplitude, frequency)
        rows = more(2 * count)
        while True:
            if bench.still_for < len(rows):  # making that run loses the place in this one
                bench.still(len(rows))
                more = bench.start(self.amplitude, frequency)
                rows = more(len(rows))
            moved = rows - bench.still(len(rows))
            ratio, before = self._ratio(moved, angle), self._ratio(moved[: len(rows) // 2], angle)
            change = abs(ratio - before) / (abs(ratio) or 1)
            if change < _AGREES or 2 * len(rows) > most:
                break
            rows = np.concatenate([rows, more(len(rows))])
        halved = self._ratio(bench.start(-self.amplitude / 2, frequency)(len(rows)) - bench.still(len(rows)), angle)
        self._longest = max(self._longest, len(rows))
        return Point(frequency, ratio, max(abs(halved - ratio) / (abs(ratio) or 1), change))

    def unsteadiness(self) -> list[str]:
        """Compare how far the system moves by itself with how far the sine moves it."""
        parts = np.array_split(self._bench.still(self._longest), min(64, self._longest))
        drift = np.ptp([part.mean(axis=0) for part in parts], axis=0)
        moves = [("input", drift[0], self.amplitude), ("output", drift[2], self._swing)][: 1 if self._opened else 2]
        return [
            f"The system is not steady: without the sine, its {name} moves by {by:.3g}, and the sine moves it by "
            f"{swing:.3g}. Measure later, or at a calmer time."
            for name, by, swing in moves
            if by > swing
        ]


def measure(
    document: Document,
    ports: tuple[str, str | None],
    time: Any,
    frequencies: Sequence[Any] | None,
    amplitude: Any,
    engine: str,
    progress: Callable[[float], None] | None,
) -> Response:
    """Measure from the first of `ports` to the second, or around the loop through the first."""
    (port, output), bench = ports, Bench(document, *ports, time, engine)
    plan, source = bench.plan, bench.plan.scenario.connect.get(port.strip(), "").strip()
    opened, clock = output is None or output.strip() == source, plan.clock
    highest = 0.5 / plan.wiring.splicer.slaves[PROBE].step
    wanted = sorted({units.magnitude(x, units.unit("Hz")) for x in (() if frequencies is None else plain(frequencies))})
    for frequency in (x for x in wanted if not _FIRST_PERIODS / (_LONGEST * clock.step) <= x < highest):
        raise InputError(
            f"{frequency:g} Hz cannot be measured at this step. Choose frequencies from "
            f"{_FIRST_PERIODS / (_LONGEST * clock.step):.3g} Hz to below {highest:g} Hz."
        )
    waiting = wanted or np.geomspace(highest / 4 / 10**_DECADES, highest / 4, _POINTS).tolist()
    points: list[Point] = []
    try:
        analyser = Analyser(bench, amplitude, opened)
        for _ in range(1 + _REFINEMENTS * (opened and not wanted)):
            for i, frequency in enumerate(waiting):
                points.append(analyser.measure(frequency))
                if progress:
                    progress(len(points) / (len(points) + len(waiting) - i))
            points.sort(key=lambda point: point.frequency)
            waiting = crossings(points)
        warnings = analyser.unsteadiness()
    except SlaveError as error:
        raise RunError(f"{bench.describe(error)} If the sine has caused that, lower --amplitude.") from None
    finally:
        bench.close()
    if max(abs(point.ratio) for point in points) < 1e-12:
        raise RunError(
            f"Nothing answers the sine at {port}{', so no loop runs through it' * opened}. "
            "Check the ports, and that no limit or fault holds the signal at that time."
        )
    if doubtful := [f"{point.frequency:.3g}" for point in points if point.doubt > NOT_LINEAR]:
        warnings.append(
            f"The system is not linear enough, or has not settled, at {', '.join(doubtful)} Hz: half the amplitude, or "
            f"half the time, changes the answer by over {NOT_LINEAR:.0%}. Lower the amplitude if it meets a limit, and "
            "raise it if it drowns in steps or backlash."
        )
    unit = "" if opened else f"{plan.columns[plan.probed[2]].port.unit or 1} per {analyser.unit or 1}"
    title = f"The loop, opened at {port}" if opened else f"From {port} to {output}"
    return Response(f"{title}, at t = {clock.at(bench.first):g} s", points, opened, unit, warnings)
