"""A verification as JUnit XML."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from cosim.results.verification import Case, Verification

_NOT_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
"""XML cannot hold control characters, not even escaped."""


def junit(found: Verification) -> str:
    """Return a suite for each variant, with a test case for each run and requirement."""
    root = Element("testsuites", name=found.name)
    suites: dict[str, Element] = {}
    for case in found.cases:
        title = ".".join(filter(None, [found.name, case.variant]))
        if title not in suites:
            suites[title] = SubElement(root, "testsuite", name=title)
        suites[title].extend(_test_cases(case, title))
    if found.stopped:
        suite = SubElement(root, "testsuite", name=found.name)
        test = SubElement(suite, "testcase", classname=found.name, name="all runs", time="0")
        SubElement(test, "error", message=found.headline())
    for part in (root, *root):
        part.attrib |= {f"{tag}s": str(len(part.findall(f".//{tag}"))) for tag in ("failure", "error")}
        times = [float(test.attrib["time"]) for test in part.iter("testcase")]
        part.attrib |= {"tests": str(len(times)), "time": f"{sum(times):.3f}"}
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{_NOT_XML.sub(" ", tostring(root, "unicode"))}\n'


def _test_cases(case: Case, title: str) -> Iterator[Element]:
    for name, verdict in case.verdicts.items():
        label = f"{name} [{case.repeat}]" if case.repeat else name
        test = Element("testcase", classname=title, name=label, time=f"{case.seconds / len(case.verdicts):.3f}")
        if not verdict["passed"]:
            failure = SubElement(test, "error" if case.message else "failure", message=case.finding(name))
            failure.text = f"{verdict.get('description', '')}\nRepeat it with: {case.command}".strip()
        yield test
