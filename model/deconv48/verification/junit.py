"""Writes checks as JUnit XML, which CI servers display."""

import re
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

from deconv48.support.outputs import atomic_file, check_replaceable
from deconv48.verification.checks import Check

_NOT_IN_XML = re.compile("[^\t\n\x20-\ud7ff\ue000-\ufffd]")


def check_junit_target(target: Path | None) -> None:
    if target is not None:
        check_replaceable(target, _is_junit, force=None)


def write_junit(target: Path, suite_name: str, checks: Sequence[Check]) -> None:
    statuses = [check.status for check in checks]
    counts = {"tests": str(len(checks)), "failures": str(statuses.count("failed"))}
    if "skipped" in statuses:
        counts["skipped"] = str(statuses.count("skipped"))
    root = ElementTree.Element("testsuites", counts)
    suite = ElementTree.SubElement(root, "testsuite", counts, name=suite_name, errors="0")
    for check in checks:
        name, time = _text(check.name), f"{check.seconds:.3f}"
        case = ElementTree.SubElement(suite, "testcase", classname=suite_name, name=name, time=time)
        if check.skipped:
            ElementTree.SubElement(case, "skipped", message=_text(check.message))
        elif not check.passed:
            failure = ElementTree.SubElement(case, "failure", message=_text(check.message))
            failure.text = _text(check.log)
    ElementTree.indent(root)
    with atomic_file(target) as path:
        ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _text(text: str) -> str:
    return _NOT_IN_XML.sub("?", text)


def _is_junit(path: Path) -> bool:
    with path.open("rb") as file:
        return b' name="deconv48.' in file.read(500)
