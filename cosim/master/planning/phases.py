"""Resolves a scenario's phases to cycles, and its inputs to signals."""

from dataclasses import dataclass
from itertools import accumulate

from cosim import limits
from cosim.errors import SettingError, suggest
from cosim.master.planning.wiring import Wiring
from cosim.scenario.signals import Signal


@dataclass
class Phase:
    """The cycles from `first` up to `stop`. Each signal comes with the cycle that its time counts from."""

    name: str
    first: int
    stop: int
    signals: list[tuple[Signal, int]]


def borders(wiring: Wiring) -> list[int]:
    """Return the cycles at which the listed phases begin and the last one ends, whatever the run's `duration`."""
    lengths = []
    for i, spec in enumerate(wiring.scenario.phases):
        with wiring.document.at("phases", i, "duration"):
            lengths.append(wiring.clock.steps_in(spec.duration))
    return [*accumulate(lengths, initial=0)]


def _length(wiring: Wiring, interactive: bool) -> int:
    document, scenario = wiring.document, wiring.scenario
    if scenario.duration is not None:
        with document.at("duration"):
            return wiring.clock.steps_in(scenario.duration)
    if not scenario.phases and not interactive:
        raise document.error((), "the scenario has no length. Add `duration: 60 s`, or phases.")
    if (total := borders(wiring)[-1]) > limits.STEPS:
        message = f"add up to {total:,} steps, above the limit of {limits.STEPS:,}. Shorten them."
        raise document.error(("phases",), message)
    return total or limits.STEPS


def phases_of(wiring: Wiring, interactive: bool) -> list[Phase]:
    """With `interactive`, a scenario without a length goes on for ever."""
    document, total, starts = wiring.document, _length(wiring, interactive), borders(wiring)
    throughout, phases = {}, dict[str, Phase]()
    for name, signal in wiring.scenario.inputs.items():
        with document.at("inputs", name):
            throughout[name] = (wiring.signal(name, signal, total), 0)
    for i, (name, spec) in enumerate(zip(wiring.scenario.phase_names(), wiring.scenario.phases, strict=False)):
        signals = dict(throughout)
        for changed, signal in spec.inputs.items():
            with document.at("phases", i, "inputs", changed):
                if changed not in signals:
                    raise SettingError(f"the scenario's `inputs` do not declare this one. {suggest(changed, signals)}")
                signals[changed] = (wiring.signal(changed, signal, starts[i + 1] - starts[i]), starts[i])
        if name in phases:
            raise document.error(("phases", i, "name"), f"another phase is called '{name}'. Rename one.")
        phases[name] = Phase(name, starts[i], starts[i + 1], [*signals.values()])
    begun = [p for p in phases.values() if p.first < total] or [Phase("run", 0, total, [*throughout.values()])]
    begun[-1].stop = total
    return begun
