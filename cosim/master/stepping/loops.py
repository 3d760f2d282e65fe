"""Solves loops of direct feed-through by Newton's method, and watches those that are delayed instead."""

import logging
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cosim.errors import EndRequested, SlaveError
from cosim.master.blackbox import Blackbox, Field
from cosim.master.planning.order import Loop, Treatment
from cosim.master.planning.plan import Link, Member, Plan
from rgpm.support.native import Floats

_EXACT, _GOOD_ENOUGH = 1e-11, 1e-6
"""Relative residuals: the one aimed at, and the one accepted where an FMU's own solver allows no less."""
_ROUNDS, _NUDGE, _NOISE = 50, 1e-6, 1e-9
_MEMORY = 8
"""Windows of a few steps, over which a move has to be the largest to count as growth."""
_ADVICE = "Use Model Exchange, or FMUs that can get and set their state; or put a lag or a `delay` into the loop"
Pass = Callable[[Floats], Floats]


def nothing(time: float) -> None:
    """Stands for a slave's method where its loop calls that."""


def copy_along(bus: Floats, links: Iterable[Link]) -> None:
    for source, target, gain, offset in links:
        bus[target] = gain * bus[source] + offset


def _misfit(guess: Floats, answer: Floats) -> float:
    return float(np.max(np.abs(answer - guess) / (np.abs(guess) + np.abs(answer) + 1e-6)))


def _gains(around: Pass, guess: Floats, answer: Floats) -> Floats:
    nudges = _NUDGE * np.where(size := np.abs(guess) + np.abs(answer), np.maximum(size, 1e-3), 1)
    return np.nan_to_num(np.array([around(guess + nudge) - answer for nudge in np.diag(nudges)]).T / nudges)


def fixed_point(around: Pass, guess: Floats) -> bool:
    """Look for the guess that comes back unchanged. It is the one that was sent `around` last."""
    answer = around(guess)
    for _ in range(_ROUNDS):
        if not np.isfinite(answer).all() or _misfit(guess, answer) <= _EXACT:
            break
        miss = answer - guess
        step = np.linalg.lstsq(np.eye(len(guess)) - _gains(around, guess, answer), miss)[0]
        for share in (*0.5 ** np.arange(8), 0.0):
            trial = guess + share * step if share else answer if _misfit(guess, answer) > _GOOD_ENOUGH else guess
            if np.linalg.norm((back := around(trial)) - trial) < np.linalg.norm(miss):
                break
        if trial is guess:
            break
        guess, answer = trial, back
    return _misfit(guess, answer) <= _GOOD_ENOUGH


class LoopRunner:
    def __init__(self, loop: Loop, columns: list[int], plan: Plan, blackbox: Blackbox) -> None:
        self._loop, self._columns, self._plan, self._status = loop, columns, plan, blackbox.status
        self._members = [(i, plan.members[i]) for i in sorted(plan.index[name] for name in loop.slaves)]
        self._torn = [plan.link(c) for c in loop.torn]
        self._targets = [link.target for link in self._torn]
        self._gains: Floats | None = None
        """How each delayed value answers the others, if at the start that made the delay unstable."""
        self.is_watched = True
        """It is delayed, and so may diverge."""
        self.forget()

    def forget(self) -> None:
        """Watch for divergence anew."""
        self._seen = np.zeros((0, len(self._columns)))
        self._streak, self._growth = 0, 1.0

    def _each(self) -> Iterator[Member]:
        for i, member in self._members:
            self._status[Field.SLAVE] = i
            yield member

    def _around(self, act: Callable[[Member], None]) -> Pass:
        """Return a pass that sets the torn inputs, does `act` to each slave, and reads the torn sources."""
        bus = self._plan.bus

        def around(guess: Floats) -> Floats:
            bus[self._targets] = guess
            for member in self._each():
                copy_along(bus, [link for link in member.direct if link not in self._torn])
                act(member)
            return np.array([link.gain * bus[link.source] + link.offset for link in self._torn])

        return around

    def _solve(self, around: Pass) -> None:
        if not fixed_point(around, self._plan.bus[self._targets]):
            raise SlaveError(f"{self._loop}, for which no solution was found. Check its signs, or put a lag into it")

    def settle(self) -> list[Link]:
        """Solve the loop in initialisation mode, and take over the slaves' calls if it is solved from then on.

        Return the links whose targets now hold the solution.
        """
        treatment, bus, first = self._loop.treatment, self._plan.bus, self._members[0][1]
        if treatment == Treatment.DELAYED:
            return []
        around, guess = self._around(lambda member: member.slave.settle()), np.nan_to_num(bus[self._targets])
        gains = _gains(around, guess, around(guess))
        closed = self._loop.certain or np.linalg.matrix_power(gains != 0, len(guess)).any()
        bus[self._targets] = guess
        if closed:
            self._solve(around)
        else:
            around(guess)
        if treatment == Treatment.INSTANT:
            for _, member in self._members:
                member.output, member.preview = (self._output, self._preview) if member is first else (nothing, nothing)
        elif treatment == Treatment.STEPPED and closed:
            for _, member in self._members:
                member.advance = self._advance if member is first else nothing
        elif treatment == Treatment.STEPPED:
            lead = str(self._loop)
            note = f"{lead}. It does not at the start, so it takes one step."
            self._plan.notes[:] = [text for text in self._plan.notes if not text.startswith(lead)] + [note]
            logging.getLogger("cosim").warning("Note: %s", note)
        elif closed:
            solution = bus[self._targets]
            gains = _gains(around, solution, around(solution))
            around(solution)
            self._gains = gains if np.abs(np.linalg.eigvals(gains)).max() > 0.999 else None
        self.is_watched = not (first.output or first.advance)
        return self._torn if closed else []

    def _preview(self, time: float) -> None:
        """The cycle itself then starts from the same guess as if nobody had looked."""
        guess = self._plan.bus[self._targets]
        fixed_point(self._around(lambda member: member.slave.trial(time)), guess)
        self._plan.bus[self._targets] = guess

    def _output(self, time: float) -> None:
        """An event may change the equations, and then they are solved anew."""
        for _ in range(_ROUNDS):
            fixed_point(self._around(lambda member: member.slave.trial(time)), self._plan.bus[self._targets])
            guess = self._plan.bus[self._targets]
            answer = self._around(lambda member: member.slave.output(time))(guess)
            if _misfit(guess, answer) <= _GOOD_ENOUGH:
                return
            self._plan.bus[self._targets] = np.where(np.isfinite(answer), answer, guess)
        raise SlaveError(f"{self._loop}, for which no solution was found. Check its signs, or put a lag into it")

    def _advance(self, time: float) -> None:
        """Find the inputs that equal their sources at the end of the step."""
        ended: list[EndRequested] = []
        for member in self._each():
            member.slave.save() if member.slave.delays_feed_through else member.slave.advance(time)
        end = time + self._members[0][1].slave.step
        others = self._around(lambda member: None if member.slave.delays_feed_through else member.slave.trial(end))

        def around(guess: Floats) -> Floats:
            self._plan.bus[self._targets] = guess
            ended.clear()
            for slave in (member.slave for member in self._each() if member.slave.delays_feed_through):
                slave.roll_back()
                try:
                    slave.advance(time)
                except EndRequested as request:
                    ended.append(request)
                slave.output(end)
            return others(guess)

        self._solve(around)
        if ended:
            raise ended[0]

    def watch(self, rows: Floats) -> None:
        """Raise an error if the delayed values swing up from step to step, as no physical signal does."""
        if not self.is_watched:
            return
        width = 2 * len(self._columns) * self._members[0][1].every
        values = np.concatenate([self._seen, rows[:, self._columns]])
        count, known = (len(values) - 1) // width, max(len(self._seen) - 1, 0) // width
        self._seen = values[max(count - _MEMORY - 1, 0) * width :]
        moves = np.diff(values, axis=0)
        moves[~(np.abs(moves) > _NOISE * np.nanmax(np.abs(values[:-1]), axis=1, initial=1e-3, keepdims=True))] = 0
        windows = moves[: count * width].reshape(count, width, len(self._columns))
        if self._follows_gains(moves) or (count > known and self._swings_up(windows, known)):
            self._status[Field.SLAVE] = self._members[0][0]
            raise SlaveError(f"{self._loop}, and delaying it by a step makes it diverge. {_ADVICE}")

    def _follows_gains(self, moves: Floats) -> bool:
        if self._gains is None:
            return False
        moves = moves[np.abs(moves).any(axis=1)]
        fits = np.abs(moves[1:] - moves[:-1] @ self._gains.T).max(axis=1) < 0.2 * np.abs(moves[1:]).max(axis=1)
        return bool((fits[1:] & fits[:-1]).any())

    def _swings_up(self, windows: Floats, known: int) -> bool:
        """Four records in a row, a hundredfold in all, that alternate or grow steadily and fast. Noise does neither."""
        sizes = np.abs(windows).max(axis=(1, 2))
        records = sliding_window_view(np.concatenate([np.zeros(_MEMORY), sizes[:-1]]), _MEMORY).max(axis=1)
        ratios = np.divide(sizes, records, out=np.zeros(len(sizes)), where=records > 0)
        alternates = np.any((windows.max(axis=1) > 0) & (windows.min(axis=1) < 0), axis=1)
        steady = (ratios > 1.5) & (ratios > 0.95 * np.roll(ratios, 1))
        growing, before = (ratios > 1) & (alternates | steady), known - 1
        for i in (np.flatnonzero(growing[known:]) + known).tolist():
            streak, growth = (self._streak, self._growth) if i == before + 1 else (0, 1.0)
            self._streak, self._growth, before = streak + 1, growth * min(ratios[i], 4), i
            if self._streak >= 4 and self._growth > 100:
                return True
        if not growing[-1]:
            self._streak, self._growth = 0, 1.0
        return False
