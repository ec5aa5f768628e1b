"""Reports as JUnit XML: a suite for each model, and a test for each claim."""

from collections.abc import Callable, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from locdsl.errors import InputError
from locdsl_verify.report import Report

# An undecided claim must not pass for a skipped one, which CI shows as green.
_TAGS = {"refuted": "failure", "undecided": "error", "unchecked": "skipped"}
_TOTALS = {"tests": "testcase", "failures": "failure", "errors": "error", "skipped": "skipped"}


class Suite(NamedTuple):
    name: str
    outcome: Report | InputError
    seconds: float


def to_xml(suites: Sequence[Suite], printable: Callable[[str], str]) -> bytes:
    """`printable` spells out the characters that XML forbids."""
    root = Element("testsuites", name="locdsl verify")
    for name, outcome, seconds in suites:
        suite = SubElement(root, "testsuite", name=printable(name), time=f"{seconds:.3f}")
        if isinstance(outcome, InputError):
            tests = [("the input can be read", "error", str(outcome))]
        else:
            tests = [(check.claim, _TAGS.get(check.verdict, ""), check.detail) for check in outcome.checks]
        for claim, tag, detail in tests:
            test = SubElement(suite, "testcase", classname=printable(name), name=printable(claim))
            if tag:
                SubElement(test, tag, message=printable(detail.partition("\n")[0])).text = printable(detail)
    for element in (root, *root):
        element.attrib |= {total: str(len(element.findall(f".//{tag}"))) for total, tag in _TOTALS.items()}
    indent(root)
    document: bytes = tostring(root, encoding="utf-8", xml_declaration=True)
    return document + b"\n"
