"""Makes every run of a scenario's variants, draws and seeds, and collects the verdicts."""

import json
import os
import shlex
import subprocess
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import product
from typing import Any

from cosim import limits
from cosim.errors import InputError, RunError
from cosim.master.planning.plan import Plan
from cosim.results.result import Result
from cosim.results.verification import Case, Verification
from cosim.scenario import draws as drawing
from cosim.scenario.document import Document, plain
from cosim.scenario.loading import ScenarioLike, load
from cosim.scenario.model import validate
from cosim.workflows import cluster
from cosim.workflows.pool import METRICS_ONLY, Pool, refuse_devices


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
        stated = validate(self._base.overridden(overrides))
        combined = ["+".join(names) for names in product(*stated.verify.variants)] if stated.verify.variants else []
        seeds = seeds or stated.verify.seeds
        self._seeds: Sequence[int | None] = range(1, seeds + 1) if seeds else [None]
        self._draws: dict[str, Sequence[int | None]] = {}
        for variant in variants or combined or stated.variants or [""]:
            nominal = load(self._base, overrides, variant)
            own = validate(nominal)
            count = draws if draws is not None else own.verify.draws
            self._draws[variant] = range(1, count + 1) if count and own.draws else [None]
            if not own.require:
                where = f"the variant '{variant}'" if variant else "the scenario"
                raise nominal.error((), f"{where} has no requirements, so there is nothing to verify. Add `require`.")
        if draws and all(numbers == [None] for numbers in self._draws.values()):
            raise self._base.error((), "there is nothing to draw. Add `draws` to the scenario, or leave out --draws.")
        self.count = sum(map(len, self._draws.values())) * len(self._seeds)
        if self.count > limits.SWEEP_RUNS:
            raise InputError(f"that is {self.count:,} runs, above the limit of {limits.SWEEP_RUNS:,}. Ask for fewer.")
        for variant, numbers in self._draws.items():
            refuse_devices(first := self._document(variant, numbers[0], None), "verify")
            Plan(first)

    def _runs(self) -> Iterator[tuple[str, int | None, int | None]]:
        return ((name, draw, seed) for name, numbers in self._draws.items() for draw in numbers for seed in self._seeds)

    def _document(self, variant: str, draw: int | None, seed: int | None) -> Document:
        return load(self._base, {**self._overrides, **({} if seed is None else {"seed": seed})}, variant, draw)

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
        return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)

    def _case(self, index: int, run: tuple[str, int | None, int | None], result: Result) -> Case:
        variant, draw, seed = run
        nominal, summary = load(self._base, self._overrides, variant), result.summary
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
            drawn={} if draw is None else drawing.values(nominal, draw, self._overrides),
            command=self._command(*run),
        )

    def run(
        self, workers: int | None, scheduler: str | None, timeout: float, progress: Callable[[float], None] | None
    ) -> Verification:
        """Return the verdicts. If a signal stops the runs, return those that had finished."""
        found, waiting, options = Verification(self._base.name, self.count), {}, replace(METRICS_ONLY, timeout=timeout)

        def jobs() -> Iterator[tuple[int, Document, Any]]:
            for index, run in enumerate(self._runs()):
                waiting[index] = run
                yield index, self._document(*run), options

        with ExitStack() as stack:
            if scheduler:
                files = {file for run in self._runs() for file in cluster.needed_files(self._document(*run))}
                finished = cluster.completed(scheduler, jobs(), files)
            else:
                finished = stack.enter_context(Pool(workers)).completed(jobs())
            try:
                for index, result in finished:
                    found.add(self._case(index, waiting.pop(index), result))
                    if progress:
                        progress(len(found.cases) / self.count)
            except (RunError, KeyboardInterrupt) as error:
                found.stopped = str(error) or "Stopped by Ctrl-C."
        return found
