"""Finds a steady state: it follows the plant to where that comes to rest, and Newton's method does the rest."""

import math
from collections import deque
from collections.abc import Iterator, Mapping

import numpy as np
from scipy.integrate import BDF

from cosim.errors import RunError, SlaveError
from cosim.studies.linearize.model import balanced, null_rows
from cosim.studies.linearize.slopes import rough_slopes
from cosim.studies.linearize.system import System
from rgpm.support.native import Floats

_HORIZON = 1e9
"""The seconds for which the plant is followed."""
_MOST_STEPS, _MOST_EVENTS, _MOST_ITERATIONS, _MOST_ROUNDS = 4000, 60, 80, 8
_BALANCE, _AT_REST = 1e-8, 1e-12
"""A rate counts as zero below the first share of the terms that it is the sum of. Following ends at the second."""
_FAR = 1e6
"""In multiples of a state's scale."""


class _NotFound(Exception):
    """It names the cause."""


class _Search:
    """`targets` has the value for each held row. With any, the inputs are unknowns too."""

    def __init__(self, system: System, targets: Mapping[int, float]) -> None:
        self._system, self._held, self._wanted = system, [*targets], np.zeros(len(system.rows))
        self._wanted[self._held] = [*targets.values()]
        self._free = len(system.columns) if targets else system.inner
        self._conserves = False
        self.counters: list[int] = []

    def _follow(self, point: Floats) -> Floats:
        """Integrate with the inputs held. That keeps what the plant conserves, and the history of its switches."""
        system, n, solver, events = self._system, self._system.states, None, 0
        undefined = deque[bool](maxlen=60)  # if many are, the plant is about to leave the model's range

        def at(states: Floats) -> Floats:
            return system.connected(np.concatenate([states, point[n:]]))

        def rates(_: float, states: Floats) -> Floats:
            found = system(at(states))[:n]
            undefined.append(not np.isfinite(found).all())
            return found

        def jacobian(*_: object) -> Floats:
            return system.eliminated(rough_slopes(system, point))[:n, :n]

        point, least = system.settle(at(point[:n])), 1e-10 * system.nominal[:n]
        start, self._swing = point, np.zeros(len(point))
        for count in range(_MOST_STEPS):
            if sum(undefined) > 10 or (count % 40 == 0 and not self._unmet(point, [*range(n)], _AT_REST)):
                break
            solver = solver or BDF(rates, 0, point[:n], _HORIZON, rtol=1e-8, atol=least, jac=jacobian)
            if solver.status != "running" or solver.step() or np.abs(solver.y / system.nominal[:n]).max() > _FAR**3:
                break
            reached = at(solver.y)
            if system.switches(reached):
                early, late, path, solver = solver.t_old, solver.t, solver.dense_output(), None
                while early < (middle := (early + late) / 2) < late:
                    early, late = (early, middle) if system.switches(at(path(middle))) else (middle, late)
                reached, events = at(path(late)), events + 1
                if events > _MOST_EVENTS:
                    raise _NotFound("it keeps switching")
            point = system.settle(reached)
            self._swing = np.maximum(self._swing, np.abs(point - start))
        return point

    def _is_counter(self, point: Floats, j: int) -> bool:
        """Tell a state on which nothing depends, such as an energy meter's."""
        system, far = self._system, _FAR * self._system.scale(point) * np.eye(1, len(point), j)[0]
        here, ends = system(point), np.clip([point + far, point - far], system.low, system.high)
        return all(np.allclose(system(end), here, 1e-12, 0) and not system.fmu.switches() for end in ends)

    def _unmet(self, point: Floats, rows: list[int], share: float = _BALANCE) -> list[int]:
        """Return those of the rows that are not balanced, the worst first. Counters do not have to be."""
        system = self._system
        slopes, misses = rough_slopes(system, point), np.abs(system(point) - self._wanted)
        sizes = np.abs(slopes) @ (np.abs(point) + 1e-2 * system.nominal * (np.arange(len(point)) < self._free))
        unmet = [i for i in rows if not misses[i] <= share * (sizes[i] + abs(self._wanted[i]))]
        unseen = (i for i in unmet if i < system.states and not slopes[:, i].any())
        self.counters = [i for i in unseen if self._is_counter(point, i)]
        return sorted(set(unmet) - set(self.counters), key=lambda i: sizes[i] / misses[i])

    def _newton(self, point: Floats) -> Floats:
        """A step counts if the next one, by the same slopes, would be shorter. Conserved sums keep their values."""
        system, free, n = self._system, self._free, self._system.states
        conserved = None
        for _ in range(_MOST_ITERATIONS if free else 0):
            scale = system.scale(point)[:free]
            slopes = rough_slopes(system, point)[:, :free] * scale
            if conserved is None:
                conserved = np.pad(null_rows(slopes[: system.inner])[:, :n], ((0, 0), (0, free - n)))
            rows = [*np.flatnonzero(slopes[:, :n].any(axis=0)), *range(n, system.inner), *self._held]
            matrix, weights = balanced(np.vstack([slopes[rows], conserved * scale]))
            inverse = (np.linalg.pinv(matrix, 1e-12) * weights)[:, : len(rows)]
            step = inverse @ (self._wanted - system(point))[rows]
            aim, length = point + np.pad(step * scale, (0, len(point) - free)), np.linalg.norm(step)
            for share in 0.5 ** np.arange(12 if length > 1e-15 else 0):
                trial = np.clip(point + share * (aim - point), system.low, system.high)
                if np.linalg.norm(inverse @ (self._wanted - system(trial))[rows]) <= (1 - share / 4) * length:
                    break
            else:
                break
            point = system.settle(trial) if system.fmu.switches() else trial
        point, self._conserves = system.settle(point), conserved is not None and len(conserved) > 0
        if self._held and np.abs(balanced(null_rows(matrix.T))[0][:, system.inner :]).max(initial=0) > 1e-3:
            raise _NotFound("the inputs do not act on what is held, or not each in a way of its own")
        if unmet := self._unmet(point, [*range(system.inner), *self._held]):
            for j in np.flatnonzero((aim < system.low) | (aim > system.high))[::-1]:
                limit = np.clip(aim[j], system.low[j], system.high[j])
                raise _NotFound(f"{system.columns[j]} would have to go beyond its limit of {limit:g}")
            raise _NotFound(self._cause(unmet))
        return point

    def _cause(self, unmet: list[int]) -> str:
        if missed := [i for i in unmet if i in self._held]:
            return f"{self._system.rows[missed[0]]} does not reach {self._wanted[missed[0]]:g}"
        return f"{self._system.columns[unmet[0]]} keeps changing"

    def _from(self, start: Floats) -> Floats:
        """A plant that runs away is unstable or integrates. Its steady state is looked for near the start."""
        system, causes = self._system, []
        try:
            end = self._follow(start)
            unmet = self._unmet(end, [*range(system.states)])
            end[self.counters] = start[self.counters]
            if unmet and not self._held:
                causes.append(self._cause(unmet))
            if not unmet or (np.abs(end - start) < _FAR * system.scale(start)).all():
                found = self._newton(end)
                was_near = np.abs(found - end) <= self._swing / 2 + 1e-6 * system.scale(end)
                if self._held or not unmet or was_near[: system.states].all():  # else it only passed by
                    return found
        except (_NotFound, SlaveError) as error:
            causes.append(str(error))
        system.fmu.go_back()
        try:
            return self._newton(system.settle(start))
        except (_NotFound, SlaveError) as error:
            raise _NotFound(causes[0] if causes else str(error)) from None

    def _starts(self, start: Floats) -> Iterator[Floats]:
        """Other inputs help where the given ones leave the plant at a stop, or outside its range."""
        system, span = self._system, self._system.high - self._system.low
        yield start
        for share, move in ((0.5, 1), (0.15, -0.5), (0.85, 10)) if self._held else ():
            other = np.where(np.isfinite(span), system.low + share * span, start + move * system.scale(start))
            yield np.concatenate([start[: system.inner], np.clip(other, system.low, system.high)[system.inner :]])

    def run(self, start: Floats) -> Floats:
        """Newton's method keeps only linear sums. So a plant that conserves is followed anew under the inputs found."""
        system, causes = self._system, []
        for guess in self._starts(start):
            try:
                before = np.full(len(start), math.nan)
                for _ in range(_MOST_ROUNDS):
                    system.fmu.go_back()
                    found = self._from(guess)
                    repeats = (np.abs(found - before) <= 1e-7 * system.scale(found)).all()
                    if repeats or not (self._held and self._conserves):
                        return found
                    before, guess = found, np.concatenate([start[: system.states], found[system.states :]])
                causes.append("the search does not converge")
            except _NotFound as error:
                causes.append(str(error))
        remedy = "Change `hold` or the inputs" if self._held else "Change the inputs, let `hold` find them"
        raise RunError(
            f"no steady state was found: {causes[0].rstrip('.')}. {remedy}, or linearise at a time of the run."
        )


def steady_state(system: System, start: Floats, targets: Mapping[int, float]) -> tuple[Floats, list[str]]:
    """Return the point, at which the FMU has had its last event, and notes on it."""
    fmu = system.fmu
    fmu.keep()
    search = _Search(system, targets)
    if math.isinf(fmu.next_event):
        point = search.run(start)
        n, here = system.states, fmu(fmu.point)
        later = np.array([fmu.at_time(fmu.time + 0.37 * 10.0**k, fmu.point) for k in range(-3, 8)])
        sizes = np.abs(rough_slopes(system, point)) @ system.scale(point)
        if (np.abs(later - here)[:, :n] <= _BALANCE * sizes[:n]).all():
            names = ", ".join(system.columns[j] for j in search.counters)
            return point, [f"Nothing depends on {names}, which may keep changing."] if names else []
    raise RunError(
        f"'{fmu.slave.name}' changes with time itself, or has a sampled part, so it has no steady state. Linearise it "
        "at a time of the run, or give a time after its last change."
    )
