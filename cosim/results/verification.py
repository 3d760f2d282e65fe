"""The verdicts of many runs, and their tables."""

import json
from bisect import insort
from dataclasses import dataclass, field
from typing import Any

from cosim.results import verdicts

DRAWN_FAILURES = 40
"""Only the first failures keep the signal around their worst moment, so that memory does not grow with the runs."""
EVERYTHING = "all of them"
Verdicts = dict[str, dict[str, Any]]


def named(variant: str) -> str:
    return f"the variant '{variant}'" if variant else "the scenario itself"


def evidence(found: Verdicts, name: str = EVERYTHING) -> str:
    """Return all that a verdict rests on, or that all of them do. Runs that agree in this are one and the same test."""
    keys = ("fingerprint", "value", "passed", "at_least", "at_most")
    return repr([[found[each].get(key) for key in keys] for each in ([name] if name in found else found)])


def _cell(verdict: dict[str, Any]) -> str:
    return f"{verdicts.word(verdict)} {verdicts.amount(verdict['value'], verdict['unit'])}"


@dataclass
class Case:
    """One run. `verdicts` is its summary's `requirements`, and `message` says why it did not finish."""

    number: int
    variant: str
    draw: int | None
    seed: int | None
    status: str
    message: str
    seconds: float
    verdicts: Verdicts
    faults: list[dict[str, Any]]
    alarms: list[str]
    drawn: dict[str, Any]
    command: str

    @property
    def repeat(self) -> str:
        """What tells it from the other runs of its variant."""
        return ", ".join(f"{name} {x}" for name, x in (("draw", self.draw), ("seed", self.seed)) if x is not None)

    @property
    def label(self) -> str:
        return ", ".join(filter(None, [self.variant or "the scenario", self.repeat]))

    def meets(self, name: str) -> bool:
        return all(verdict["passed"] for other, verdict in self.verdicts.items() if name in (other, EVERYTHING))

    def finding(self, name: str) -> str:
        """Say in a sentence what was found of a requirement."""
        verdict = self.verdicts[name]
        objection = verdicts.sentence(text) if (text := verdicts.objection(verdict)) else ""
        if self.message or verdict["value"] is None:
            return self.message or objection
        worst = f" The worst moment is {verdicts.worst_moment(verdict)}." if "worst" in verdict else ""
        measured = verdicts.amount(verdict["value"], verdict["unit"])
        return f"{objection} It measured {measured}, and requires {verdicts.bounds(verdict)}.{worst}".lstrip()


@dataclass
class Verification:
    name: str
    planned: int
    cases: list[Case] = field(default_factory=list)
    stopped: str = ""
    """Why not all runs were made."""
    remarks: list[str] = field(default_factory=list)
    """What was left out when the runs were planned."""
    probes: dict[tuple[str, str], Verdicts] = field(default_factory=dict)
    """By variant and drawn key, the verdicts of the first run if only that key takes another value."""
    _drawn: list[tuple[int, str, dict[str, Any]]] = field(default_factory=list)

    def add(self, case: Case) -> None:
        insort(self.cases, case, key=lambda case: case.number)
        worsts = ((name, verdict.get("worst", {})) for name, verdict in case.verdicts.items())
        self._drawn += [(case.number, name, worst) for name, worst in worsts if "excerpt" in worst]
        self._drawn.sort(key=lambda entry: entry[0])
        while len(self._drawn) > DRAWN_FAILURES:
            del self._drawn.pop()[2]["excerpt"]

    def failures(self) -> list[tuple[Case, str]]:
        return [(case, name) for case in self.cases for name, verdict in case.verdicts.items() if not verdict["passed"]]

    @property
    def passed(self) -> bool:
        return len(self.cases) == self.planned and not self.failures()

    def headline(self) -> str:
        failed, checks = len({case.number for case, _ in self.failures()}), sum(len(c.verdicts) for c in self.cases)
        if self.stopped:
            return f"No verdict: only {len(self.cases)} of {self.planned} runs were made, and {failed} of them failed."
        if self.passed:
            repeats = self.planned - len({(case.variant, evidence(case.verdicts)) for case in self.cases})
            caveat = f", but {repeats} of them only repeat another run" if repeats else ""
            return f"Passed: {self.planned} of {self.planned} runs meet their requirements{caveat}."
        return (
            f"Failed: {failed} of {self.planned} runs miss a requirement, in {len(self.failures())} of {checks} checks."
        )

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each run and requirement."""
        return [
            {"run": case.number, "variant": case.variant, "draw": case.draw, "seed": case.seed, "status": case.status}
            | {"requirement": name, "passed": bool(verdict["passed"])}
            | {key: verdict.get(key) for key in ("value", "at_least", "at_most", "unit")}
            | {"reason": case.message or verdict["reason"], "worst_time": verdict.get("worst", {}).get("time")}
            | {"alarms": " ".join(case.alarms), "command": case.command}
            | {key: json.dumps(x) if isinstance(x, dict | list) else x for key, x in case.drawn.items()}
            for case in self.cases
            for name, verdict in case.verdicts.items()
        ]

    def matrix(self) -> list[dict[str, Any]]:
        """Return a row for each run, with a column for each requirement."""
        return [
            {"run": case.label}
            | {name: _cell(verdict) for name, verdict in case.verdicts.items()}
            | ({"alarms": ", ".join(case.alarms)} if case.alarms else {})
            for case in self.cases
        ]

    def requirement_table(self) -> list[dict[str, Any]]:
        """Return a row for each different way in which a requirement is stated."""
        stated = {
            (name, verdicts.bounds(verdict), ", ".join(verdict["phases"]) or "the whole run"): verdict["description"]
            for case in self.cases
            for name, verdict in case.verdicts.items()
            if "description" in verdict
        }
        return [{"requirement": name, "bound": b, "in": where, "": text} for (name, b, where), text in stated.items()]
