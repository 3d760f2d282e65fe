"""The verdicts of many runs: their table, their statistics, and JUnit XML."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from operator import attrgetter
from typing import Any
from xml.etree import ElementTree

from cosim.results import verdicts

DRAWN_FAILURES = 40
"""Only the first failures keep the signal around their worst moment, so that memory does not grow with the runs."""
CONFIDENCE = 0.95
EVERYTHING = "all of them"
Verdicts = dict[str, dict[str, Any]]


def named(variant: str) -> str:
    return f"the variant '{variant}'" if variant else "the scenario itself"


def _evidence(found: Verdicts, name: str = EVERYTHING) -> str:
    """Return all that a verdict rests on, or that all of them do. Runs that agree in this are one and the same test."""
    keys = ("fingerprint", "value", "passed", "at_least", "at_most")
    return repr([[found[each].get(key) for key in keys] for each in ([name] if name in found else found)])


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
        worst = f" The worst moment is {verdicts.worst_moment(verdict)}." * ("worst" in verdict)
        measured = verdicts.amount(verdict["value"], verdict["unit"])
        return f"{objection} It measured {measured}, and requires {verdicts.bounds(verdict)}.{worst}".lstrip()


def _samples(cases: list[Case]) -> list[list[Case]]:
    """Group a variant's runs by their draw, or without draws by their seed."""
    return [list(sample) for _, sample in groupby(cases, lambda case: case.draw or case.seed)]


def _are_alike(samples: list[list[Case]], name: str) -> bool:
    return len({tuple(_evidence(case.verdicts, name) for case in sample) for sample in samples}) == 1


def interval(passed: int, count: int) -> tuple[float, float]:
    """Return Clopper and Pearson's exact interval for a share."""
    from scipy.special import betaincinv

    tail = (1 - CONFIDENCE) / 2
    low = betaincinv(passed, count - passed + 1, tail) if passed else 0.0
    return float(low), float(betaincinv(passed + 1, count - passed, 1 - tail)) if passed < count else 1.0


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
        self.cases.append(case)
        self.cases.sort(key=lambda case: case.number)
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
            repeats = self.planned - len({(case.variant, _evidence(case.verdicts)) for case in self.cases})
            caveat = f", but {repeats} of them only repeat another run" if repeats else ""
            return f"Passed: {self.planned} of {self.planned} runs meet their requirements{caveat}."
        return (
            f"Failed: {failed} of {self.planned} runs miss a requirement, in {len(self.failures())} of {checks} checks."
        )

    def _by_variant(self) -> dict[str, list[Case]]:
        return {variant: list(cases) for variant, cases in groupby(self.cases, attrgetter("variant"))}

    def notes(self) -> list[str]:
        """Repeats that change nothing would pass for evidence."""
        found, same_seeds, repeated = list(self.remarks), [], 0
        for variant, cases in self._by_variant().items():
            first, where = cases[0], f"In {named(variant)}, "
            if any(case.message for case in cases):
                continue
            alike = [name for name in first.verdicts if _are_alike(_samples(cases), name)]
            if len({case.draw for case in cases}) > 1 and alike:
                keys = f"the draws of {', '.join(first.drawn)}"
                found.append(f"{where}{keys} changed nothing for {', '.join(alike)}, so they are no evidence of that.")
            if len(alike) < len(first.verdicts):
                found += [
                    f"{where}another draw of {key} alone changed nothing that is judged. Check whether it is overruled."
                    for (other, key), probed in sorted(self.probes.items())
                    if other == variant and _evidence(probed) == _evidence(first.verdicts)
                ]
            if len({case.seed for case in cases}) > 1:
                repeated += 1
                by_draw = (list(same) for _, same in groupby(cases, attrgetter("draw")))
                if all(_are_alike([[case] for case in same], EVERYTHING) for same in by_draw):
                    same_seeds.append(named(variant))
                elif alike and first.draw is None:
                    found.append(
                        f"{where}the seeds changed nothing for {', '.join(alike)}, so they are no evidence of that."
                    )
        if same_seeds:
            where = "" if len(same_seeds) == repeated else f" in {', '.join(same_seeds)}"
            found.append(
                f"All seeds gave the same values{where}, so they are no further evidence. Add noise, or use `draws`."
            )
        return found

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
            | {
                name: f"{verdicts.word(v)} {verdicts.amount(v['value'], v['unit'])}"
                for name, v in case.verdicts.items()
            }
            | ({"alarms": ", ".join(case.alarms)} if case.alarms else {})
            for case in self.cases
        ]

    def shares(self) -> list[dict[str, Any]]:
        """Return the share that passes, for each variant and requirement whose repeats differ.

        The seeds of one draw are not independent, so a draw counts once, and passes only if all of its seeds do.
        """
        rows = []
        for variant, cases in self._by_variant().items():
            samples, names = _samples(cases), list(cases[0].verdicts)
            for name in names if len(names) == 1 else [*names, EVERYTHING]:
                if not _are_alike(samples, name):
                    passed, count = sum(all(case.meets(name) for case in sample) for sample in samples), len(samples)
                    low, high = interval(passed, count)
                    counted = {"passed": passed, "of": count, "share": passed / count, "low": low, "high": high}
                    rows.append({"variant": variant, "requirement": name} | counted)
        return rows

    def share_table(self) -> list[dict[str, Any]]:
        return [
            ({"variant": row["variant"] or "the scenario"} if any(case.variant for case in self.cases) else {})
            | {
                "requirement": row["requirement"],
                "passed": f"{row['passed']} of {row['of']}",
                "share": f"{row['share']:.1%}",
            }
            | {f"{CONFIDENCE:.0%} confidence interval": f"{row['low']:.1%} to {row['high']:.1%}"}
            for row in self.shares()
        ]

    def junit(self) -> str:
        """Return a suite for each variant, with a test case for each run and requirement."""
        root = ElementTree.Element("testsuites", name=_xml(self.name))
        suites: dict[str, ElementTree.Element] = {}
        for case in self.cases:
            title = _xml(".".join(filter(None, [self.name, case.variant])))
            if title not in suites:
                suites[title] = ElementTree.SubElement(root, "testsuite", name=title)
            suites[title].extend(_test_cases(case, title))
        if self.stopped:
            suite = ElementTree.SubElement(root, "testsuite", name=_xml(self.name))
            test = ElementTree.SubElement(suite, "testcase", classname=_xml(self.name), name="all runs", time="0")
            ElementTree.SubElement(test, "error", message=_xml(self.headline()))
        for part in (root, *root):
            part.attrib |= {f"{tag}s": str(len(part.findall(f".//{tag}"))) for tag in ("failure", "error")}
            times = [float(test.attrib["time"]) for test in part.iter("testcase")]
            part.attrib |= {"tests": str(len(times)), "time": f"{sum(times):.3f}"}
        ElementTree.indent(root)
        return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _xml(text: str) -> str:
    """XML cannot hold control characters, not even escaped."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]", " ", text)


def _test_cases(case: Case, title: str) -> Iterator[ElementTree.Element]:
    for name, verdict in case.verdicts.items():
        label = _xml(name + f" [{case.repeat}]" * bool(case.repeat))
        test = ElementTree.Element(
            "testcase", classname=title, name=label, time=f"{case.seconds / len(case.verdicts):.3f}"
        )
        if not verdict["passed"]:
            failure = ElementTree.SubElement(
                test, "error" if case.message else "failure", message=_xml(case.finding(name))
            )
            failure.text = _xml(f"{verdict.get('description', '')}\nRepeat it with: {case.command}".strip())
        yield test
