"""Where a run stops, saves its state, and goes on from a saved one."""

import logging
import math
from collections.abc import Callable
from typing import Any

from cosim import units
from cosim.errors import InputError
from cosim.master.options import Options
from cosim.master.planning.plan import Plan
from cosim.master.stepping import state
from cosim.master.stepping.master import Master


def _seconds(option: str, value: Any) -> float:
    try:
        return units.seconds(value)
    except InputError as error:
        raise InputError(f"--{option} {value}: {error}") from None


class Breaks:
    def __init__(self, plan: Plan, options: Options) -> None:
        self._options, self.saved = options, None
        self._until = self._every = plan.steps + 1
        if (options.until, options.checkpoint, options.resume) == (None, None, None):
            return
        state.refuse_if_impossible(plan)
        self._scenario, clock = state.fingerprint(plan), plan.clock
        if options.resume:
            self.saved = state.load(options.resume, self._scenario)
        if options.checkpoint is not None:
            if (interval := _seconds("checkpoint", options.checkpoint)) <= 0:
                raise InputError(f"--checkpoint {options.checkpoint}: must be a time above zero.")
            self._every = max(round(interval / clock.step), 1)
        if options.until is not None:
            first = self.saved.facts["k"] if self.saved else 0
            self._until = min(
                math.ceil(_seconds("until", options.until) / clock.step - clock.origin - 1e-6), plan.steps
            )
            if self._until < first:
                raise InputError(
                    f"--until {options.until}: the run starts at {clock.at(first):g} s. Give a later time."
                )

    def resume(self, master: Master) -> None:
        assert self.saved is not None and self._options.resume is not None
        master.initialise()
        try:
            slaves = {name.removesuffix("."): part for name, part in self.saved.parts.items()}
            master.restore(int(self.saved.facts["k"]), slaves)
        except (KeyError, ValueError) as error:
            raise state.damaged(self._options.resume, error) from None
        plan = master.plan
        for warning in (text for member in plan.members for text in member.slave.warnings if text not in plan.notes):
            plan.notes.append(warning)
            logging.getLogger("cosim").warning("Note: %s", warning)

    def before_block(self, master: Master, save: Callable[[state.State], None]) -> int:
        """Save the state if that is due. Return how many cycles may run until it is again."""
        k = master.k
        is_due = k == self._until or (k % self._every == 0 and 0 < k < master.last)
        if is_due and master.ended_by is None and self._options.out:
            slaves = {f"{name}.": part for name, part in master.state().items()}
            save(state.State({"k": k, "scenario": self._scenario, "edition": master.plan.document.edition}, slaves))
        if k == self._until:
            master.last = k
        return max(min(self._every - k % self._every, self._until - k), 1)
