"""Makes every run of a scenario's variants, draws and seeds, and collects the verdicts."""

import json
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from operator import eq
from typing import Any

from cosim import limits
from cosim.errors import InputError, RunError
from cosim.master.planning.plan import Plan
from cosim.results.result import Result
from cosim.results.verification import Case, Verification, named
from cosim.scenario import draws as drawing
from cosim.scenario.document import Document, plain, walk
from cosim.scenario.loading import ScenarioLike, load
from cosim.scenario.model import Scenario, validate
from cosim.scenario.variants import Variants
from cosim.shell import command_line
from cosim.studies import cluster
from cosim.studies.pool import METRICS_ONLY, refuse_devices

_WITHOUT_EFFECT = {"description", "variants", "tuning", "draws", "verify", "record", "plot"}


Run = tuple[str, int | None, int | None]
"""A variant, a draw and a seed."""


@dataclass(frozen=True)
class Series:
    """The runs of one variant."""

    nominal: Document
    draws: Sequence[int | None]
    seeds: Sequence[int | None]

    def document(self, draw: int | None, seed: int | None) -> Document:
        return load(self.nominal, {} if seed is None else {"seed": seed}, draw=draw)

    def _contents(self) -> Iterator[Any]:
        for draw in self.draws:
            scenario = validate(self.document(draw, self.seeds[0]))
            yield scenario.model_dump(exclude=_WITHOUT_EFFECT), list(scenario.faults)

    def outline(self) -> int:
        """Return a number that is the same for series which repeat each other, and seldom for others."""
        values = (entry for entry in walk(plain(next(self._contents()))) if isinstance(entry[1], str | int | float))
        return hash(frozenset(values))

    def repeats(self, other: "Series") -> bool:
        is_as_long = (self.draws, self.seeds) == (other.draws, other.seeds)
        return is_as_long and all(map(eq, self._contents(), other._contents()))


def _variants(scenario: Scenario) -> dict[str, bool]:
    """Return the variants to run, and whether each has to have requirements. The scenario itself is the last."""
    lists = scenario.verify.variants or []
    combined = ["+".join(names) for names in product(*lists)] if lists else []
    listed = {part.strip() for name in combined for part in name.split("+")} | set(combined)
    others = {
        name: not lists or bool((changes or {}).get("faults"))
        for name, changes in scenario.variants.items()
        if name not in listed
    }
    return dict.fromkeys(combined, True) | others | {"": False}


class Campaign:
    """The runs to make. Each variant is planned once, so that bad input shows before anything runs."""

    def __init__(
        self,
        scenario: ScenarioLike,
        overrides: Mapping[str, Any],
        variants: Sequence[str],
        seeds: int | None,
        draws: int | None,
    ) -> None:
        self._scenario, self._overrides, self._base = scenario, overrides, load(scenario)
        self._series: dict[str, Series] = {}
        self._notes: list[str] = []
        self._by_outline: dict[int, list[str]] = defaultdict(list)
        unjudged, has_draws, apart = [], False, Variants(self._base)
        for variant, is_due in (
            dict.fromkeys(variants, True) or _variants(validate(load(self._base, overrides)))
        ).items():
            nominal = load(apart.only(variant), overrides, variant)
            own = validate(nominal)
            has_draws |= bool(own.draws)
            if own.require:
                self._add(variant, nominal, seeds or own.verify.seeds, own.verify.draws if draws is None else draws)
            elif is_due:
                message = f"{named(variant)} has no requirements, so there is nothing to verify. Add `require`"
                others = self._base.data.get("variants") or {}
                judged = [name for name, changes in others.items() if (changes or {}).get("require")]
                joined = f", or join it to a variant that has some: --variant {variant}+{judged[0]}" if judged else ""
                raise nominal.error((), f"{message}{joined}.")
            else:
                unjudged.append(f"'{variant}'" if variant else named(variant))
        if not self._series:
            raise self._base.error(
                (), "the scenario has no requirements, so there is nothing to verify. Add `require`."
            )
        if unjudged:
            self._notes.append(f"Not run, for lack of requirements: {', '.join(unjudged)}.")
        if draws and not has_draws:
            raise self._base.error((), "there is nothing to draw. Add `draws` to the scenario, or leave out --draws.")
        self._series = dict(sorted(self._series.items(), key=lambda item: bool(item[0])))
        self.count = sum(len(series.draws) * len(series.seeds) for series in self._series.values())
        if self.count > limits.SWEEP_RUNS:
            raise InputError(f"that is {self.count:,} runs, above the limit of {limits.SWEEP_RUNS:,}. Ask for fewer.")
        for series in self._series.values():
            refuse_devices(first := series.document(series.draws[0], None), "verify")
            Plan(first)

    def _add(self, variant: str, nominal: Document, seeds: int | None, draws: int) -> None:
        series = Series(nominal, [None], range(1, seeds + 1) if seeds else [None])
        idle = drawing.idle(series.document(None, series.seeds[0])) if draws else {}
        if draws and len(idle) < len(nominal.data.get("draws", {})):
            series = replace(series, draws=range(1, draws + 1))
        alike = self._by_outline[series.outline()]
        twin = next((name for name in alike if series.repeats(self._series[name])), None)
        if twin is None:
            alike.append(variant)
            self._series[variant] = series
            self._notes += [f"In {named(variant)}, {key} is not drawn, since {why}." for key, why in idle.items()]
        elif variant:
            self._notes.append(f"The variant '{variant}' is the same as '{twin}', so it is not run again.")

    def runs(self) -> Iterator[Run]:
        for variant, series in self._series.items():
            yield from ((variant, draw, seed) for draw in series.draws for seed in series.seeds)

    def _document(self, variant: str, draw: int | None, seed: int | None) -> Document:
        return self._series[variant].document(draw, seed)

    def _probes(self) -> Iterator[tuple[str, str, Document]]:
        """Where several keys are drawn, yield the first run again for each, with only that key changed."""
        for variant, series in self._series.items():
            seeded = series.document(None, series.seeds[0])
            keys = drawing.values(seeded, 1) if len(series.draws) > 1 else {}
            for key in keys if len(keys) > 1 else ():
                if other := drawing.other_draw(seeded, key, len(series.draws)):
                    yield variant, key, drawing.drawn(seeded, 1, {key: other})

    def _command(self, variant: str, draw: int | None, seed: int | None) -> str:
        """Return what repeats one run: a command, or for a scenario that has no file a call."""
        given = {name: x for name, x in (("variant", variant), ("draw", draw), ("seed", seed)) if x not in ("", None)}
        if not isinstance(self._scenario, str | os.PathLike):
            changes = plain(self._overrides) | ({"seed": given.pop("seed")} if "seed" in given else {})
            return f"cosim.run(scenario, {changes!r}{''.join(f', {name}={x!r}' for name, x in given.items())})"
        words = ["cosim", "run", os.fspath(self._scenario)]
        words += [word for name, value in given.items() for word in (f"--{name}", str(value))]
        for key, value in plain(self._overrides).items():
            words += ["--set", f"{key}={json.dumps(value, ensure_ascii=False)}"]
        return command_line(words)

    def _case(self, index: int, run: Run, result: Result) -> Case:
        variant, draw, seed = run
        nominal, summary = self._series[variant].nominal, result.summary
        unjudged: Any = {"passed": False, "value": None, "unit": "", "phases": [], "reason": "the run did not start"}
        return Case(
            number=index + 1,
            variant=variant,
            draw=draw,
            seed=seed,
            status="refused" if result.stop_reason == "bad_input" else summary["status"],
            message=summary["stop"]["message"] if not result.succeeded else "",
            seconds=summary.get("stepping_s", 0.0),
            verdicts=summary.get("requirements") or dict.fromkeys(nominal.data["require"], unjudged),
            faults=[event for event in summary.get("events", ()) if event["kind"] == "fault"],
            alarms=list(dict.fromkeys(alarm["name"] for alarm in summary.get("alarms", ()))),
            drawn={} if draw is None else drawing.values(self._document(variant, None, seed), draw),
            command=self._command(*run),
        )

    def run(
        self, workers: int | None, scheduler: str | None, timeout: float, progress: Callable[[float], None] | None
    ) -> Verification:
        """Return the verdicts. If a signal stops the runs, return those that had finished."""
        found, waiting = Verification(self._base.name, self.count, remarks=self._notes), {}
        options = replace(METRICS_ONLY, timeout=timeout, fingerprints=True)
        probes = dict(enumerate(self._probes(), self.count))

        def jobs() -> Iterator[tuple[int, Document, Any]]:
            for index, run in enumerate(self.runs()):
                waiting[index] = run
                yield index, self._document(*run), options
            yield from ((index, document, options) for index, (_, _, document) in probes.items())

        with cluster.pool_at(scheduler, workers) as pool:
            try:
                for done, (index, result) in enumerate(pool.completed(jobs()), 1):
                    if index in probes:
                        found.probes[probes[index][:2]] = result.summary.get("requirements", {})
                    else:
                        found.add(self._case(index, waiting.pop(index), result))
                    if progress:
                        progress(done / (self.count + len(probes)))
            except (RunError, KeyboardInterrupt) as error:
                found.stopped = str(error) or "Stopped by Ctrl-C."
        return found
