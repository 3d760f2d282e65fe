"""A run's verdict and its events, in words and rows, for the terminal and the reports."""

import math
from collections.abc import Mapping
from typing import Any

Summary = Mapping[str, Any]
TOO_HIGH, TOO_LOW = "too high", "too low"


def moment(seconds: float) -> str:
    """Write a time of the run, with hours and minutes once it is long."""
    if abs(seconds) < 600:
        return f"{seconds:.6g} s"
    minutes, rest = divmod(round(abs(seconds)), 60)
    return f"{'-' * (seconds < 0)}{minutes // 60}:{minutes % 60:02}:{rest:02} h"


def amount(value: float | None, unit: str) -> str:
    return "none" if value is None or math.isnan(value) else f"{value:.4g}{f' {unit}' * (unit not in ('', '1'))}"


def percent(share: float) -> str:
    return f"{100 * share:.4g} %"


def sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


def objection(verdict: Summary) -> str:
    """Return why a requirement has no pass, unless its value and its bounds show that."""
    return "" if verdict["reason"] in (TOO_HIGH, TOO_LOW) else str(verdict["reason"])


def bounds(verdict: Summary) -> str:
    sides = [side for side in ("at_least", "at_most") if verdict.get(side) is not None]
    return " and ".join(f"{side.replace('_', ' ')} {amount(verdict[side], verdict['unit'])}" for side in sides)


def word(verdict: Summary) -> str:
    return {True: "pass", False: "FAIL", None: "open"}[verdict["passed"]]


def worst_moment(verdict: Summary) -> str:
    if not (worst := verdict.get("worst")):
        return ""
    if "since" in worst:
        return f"from {moment(worst['since'])} to {moment(worst['time'])}"
    return f"{amount(worst['value'], worst['unit'])} at {moment(worst['time'])}"


def requirement_table(summary: Summary) -> list[dict[str, Any]]:
    return [
        {"requirement": name, "verdict": word(verdict)}
        | {"measured": amount(verdict["value"], verdict["unit"])}
        | {"required": bounds(verdict), "in": ", ".join(verdict["phases"]) or "the whole run"}
        | {"worst moment": worst_moment(verdict)}
        | ({"reason": objection(verdict)} if objection(verdict) else {})
        for name, verdict in summary.get("requirements", {}).items()
    ]


def headline(summary: Summary) -> str:
    verdicts = summary.get("requirements", {})
    failed = [name for name, verdict in verdicts.items() if verdict["passed"] is False]
    if not verdicts and (untried := summary.get("untried_faults")):
        return f"Failed: {'; '.join(untried.values())}."
    if not verdicts:
        return "No verdict: the scenario states no requirements."
    if summary["status"] == "paused":
        return "No verdict yet: the requirements are judged when the run ends."
    if summary["status"] not in ("done", "ended"):
        return "Failed: the run did not finish."
    if failed:
        return f"Failed: {len(failed)} of {len(verdicts)} requirements not met ({', '.join(failed)})."
    return f"Passed: {len(verdicts)} of {len(verdicts)} requirements met."


def events(summary: Summary) -> list[Summary]:
    """Return the run's events, and each spell that has broken a requirement. No sensor need have seen such a spell."""
    spells = [
        {"kind": "requirement", "name": name, "start": worst["since"], "end": worst["time"], "active": False}
        | {"text": f"{worst['signal']} stays {verdict['kind'].split('_')[1]} {amount(worst['limit'], worst['unit'])}."}
        for name, verdict in summary.get("requirements", {}).items()
        if verdict["reason"] == TOO_HIGH and verdict["kind"].startswith("longest") and (worst := verdict.get("worst"))
    ]
    return [*summary.get("events", ()), *spells]


def event_table(summary: Summary) -> list[dict[str, Any]]:
    """The longest events come first."""
    return [
        {"from": moment(event["start"]), "to": "the end" if event["active"] else moment(event["end"])}
        | {"lasted": moment(round(event["end"] - event["start"], 9))}
        | {"kind": event["kind"], "event": event["name"].replace("_", " "), "": event["text"]}
        for event in sorted(events(summary), key=lambda event: event["start"] - event["end"])
    ]


def alarm_lines(summary: Summary) -> list[str]:
    """Return a line for each kind of alarm that was raised."""
    by_name: dict[str, list[Summary]] = {}
    for alarm in summary.get("alarms", ()):
        by_name.setdefault(alarm["name"], []).append(alarm)
    return [
        f"Alarm {name}{f', {len(spells)} times' * (len(spells) > 1)}, from {moment(spells[0]['start'])} "
        f"to {'the end' if spells[-1]['active'] else moment(spells[-1]['end'])}: {spells[0]['text']}"
        for name, spells in by_name.items()
    ]


def bypassed(summary: Summary) -> list[str]:
    return [f"'{name}' was bypassed: its command reaches no plant." for name in summary.get("bypassed", ())]


def metric_notes(summary: Summary) -> list[str]:
    """Return what the metrics cover, and what they have missed. Those with the same note share a line."""
    names: dict[str, list[str]] = {}
    for name, text in summary.get("metric_notes", {}).items():
        names.setdefault(text, []).append(name)
    for phase, values in summary.get("phases", {}).items():
        for name, share in values.get("unseen_shares", {}).items():
            names.setdefault(f"No value for {percent(share)} of the time in the phase {phase}.", []).append(name)
    return [f"{', '.join(shared)}: {text}" for text, shared in names.items()]
