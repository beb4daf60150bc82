"""Collects what VHDL architectures do with their signals, from their text."""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path

from deconv48.support.errors import InputError
from deconv48.verification.dut.drafting.polarity import Branch, Instance, Logic, LogicOf
from deconv48.verification.dut.vhdl import entity_of, without_comments

_UNIT = re.compile(r"\b(?:architecture \w+ of (\w+)|(?:entity|package(?: body)?) \w+) is\b")
# An else of an if follows a statement or a then. That of a selection follows a condition.
_IF_PART = re.compile(
    r"\bend if\b|\b(if|elsif)\b([^;]*?)\b(then|generate)\b|(?:(?<=;)|(?<=then)) ?else\b"
)
_ASSIGNMENT = re.compile(
    r"(?:^|;|=>|\b(?:begin|then|else|loop|generate)\b) ?([\w.]+) ?(\([^;]*?\))? ?[<:]=([^;]+)"
)
_CLOCK_EDGE = re.compile(r"\b(?:rising|falling)_edge\b|'event\b")
_PORT_MAP = re.compile(
    r": ?(?:entity (?:\w+\.)?|component )?(\w+)[^;:]*?\bport map ?\(([^;]*)\) ?;"
)


def vhdl_logic(sources: Sequence[Path]) -> LogicOf:
    """All names are in lower case."""
    text = " ".join(map(without_comments, sources)).lower()
    units = list(_UNIT.finditer(text))
    ends = [*(unit.start() for unit in units[1:]), len(text)]
    bodies = {unit[1]: text[unit.end() : end] for unit, end in zip(units, ends, strict=False)}

    @cache
    def logic_of(name: str) -> Logic | None:
        try:
            ports = [port.name for port in entity_of(text, name).ports]
        except InputError:
            return None
        return _logic(ports, bodies[name]) if name in bodies else None

    return logic_of


def _logic(ports: list[str], body: str) -> Logic:
    logic = Logic(ports, set(ports), branches=list(_if_statements(body)))
    # An asynchronous reset is the condition ahead of the clock's edge.
    for branch in logic.branches:
        if any(_CLOCK_EDGE.search(text) for text in branch.if_false):
            logic.edges.append((branch.condition, True))
    for names in re.findall(r"\b(?:signal|variable) ([\w, ]+):", body):
        logic.signals.update(re.findall(r"\w+", names))
    for name, index, value in _ASSIGNMENT.findall(body):
        logic.assignments.append((name + index, value))
        if selection := re.fullmatch(r"(.+?)\bwhen\b(.+?)\belse\b(.+)", value):
            logic.branches.append(Branch(selection[2], [selection[1]], [selection[3]]))
    for module, associations in _PORT_MAP.findall(body):
        logic.instances.append(Instance(module, dict(_connections(associations))))
    return logic


def _if_statements(body: str) -> Iterator[Branch]:
    open_ifs: list[list[re.Match[str]]] = []  # the if, elsifs and else of each
    for part in _IF_PART.finditer(body):
        if part[3] == "generate":
            continue
        if part[1] == "if":
            open_ifs.append([part])
        elif open_ifs and part[0] != "end if":
            open_ifs[-1].append(part)
        elif open_ifs:
            parts = [*open_ifs.pop(), part]
            for this, following in pairwise(parts):
                if this[2]:
                    taken = body[this.end() : following.start()]
                    rest = body[following.start() : part.start()]
                    yield Branch(this[2], _reads(taken), _reads(rest))


def _reads(statements: str) -> list[str]:
    """Return the values that statements assign, and the conditions under which they do."""
    values = [value for _, _, value in _ASSIGNMENT.findall(statements)]
    return values + re.findall(
        r"\b(?:(?<!end )if|elsif|(?<!end )case)\b([^;]*?)\b(?:then|is)\b", statements
    )


def _connections(associations: str) -> Iterator[tuple[str | int, str]]:
    entries, depth = [""], 0
    for character in associations:
        depth += (character == "(") - (character == ")")
        if character == "," and not depth:
            entries.append("")
        else:
            entries[-1] += character
    for place, entry in enumerate(entries):
        named = re.fullmatch(r" ?(\w+) ?=>(.+)", entry)
        yield (named[1], named[2]) if named else (place, entry)
