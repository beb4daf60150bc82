"""Reads a reset's polarity from the logic that it drives, in either language.

A reset is active at the level that selects a branch of nothing but constants, or whose edge starts
a process. It is followed through wires, registers and the ports of submodules.
"""

import ast
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

Polarity = Literal["low", "high"]
Bit = bool | None  # None is unknown
Levels = tuple[Bit, Bit]  # of a signal while the reset port is low, and while it is high

_POLARITIES: tuple[Polarity, Polarity] = ("low", "high")
_DEEPEST_HIERARCHY = 16
_LONGEST_EXPRESSION = 400
# Literals such as x"ff" and 'h ff, and attributes such as y'length.
_NO_READ = re.compile(r"""\w*"[^"]*"|'[sS]?[hH] \w+|\w*'\w+""")
_AS_PYTHON = (
    (r"(?:\d+ ?)?'s?[bdh] ?0*([01])\b|'([01])'?", r"\1\2"),
    (r"\btrue\b", "1"),
    (r"\bfalse\b", "0"),
    (r"/=|!==?", " <> "),
    (r"(?<![<>])=+", "=="),
    (r"<>", "!="),
    (r"!(?!=)|\bnot\b", "~"),  # which binds as tightly in all three languages
    (r"&&?", " and "),
    (r"\|\|?", " or "),
)


@dataclass(frozen=True)
class Branch:
    """An ``if`` or a selection. Each side lists the expressions that it reads."""

    condition: str
    if_true: Sequence[str]
    if_false: Sequence[str]


@dataclass(frozen=True)
class Instance:
    module: str
    connections: Mapping[str | int, str]  # by the port's name or place
    connects_by_name: bool = False  # SystemVerilog's .*


@dataclass
class Logic:
    """As much of one module as shows what its reset does. Expressions are in its own language."""

    ports: list[str] = field(default_factory=list)
    signals: set[str] = field(default_factory=set)  # all names but those of constants
    assignments: list[tuple[str, str]] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    edges: list[tuple[str, bool]] = field(default_factory=list)  # true if it is the rising one
    instances: list[Instance] = field(default_factory=list)

    def is_constant(self, side: Sequence[str]) -> bool:
        names = re.findall(r"\w+", _NO_READ.sub(" ", " ".join(side)))
        return bool(side) and self.signals.isdisjoint(names)


LogicOf = Callable[[str], Logic | None]  # takes a module's name


def polarities(logic_of: LogicOf, top: str, port: str) -> list[Polarity]:
    """Return the polarity of each use of a reset that shows one."""
    visited: set[object] = set()

    def uses(module: str, inputs: dict[str, Levels], depth: int) -> Iterator[Polarity]:
        logic, key = logic_of(module), (module, *inputs.items())
        if not logic or key in visited or depth > _DEEPEST_HIERARCHY:
            return
        visited.add(key)
        known = _followed(logic, inputs)
        yield from _own_uses(logic, known)
        for instance in logic.instances:
            if inner := _connected(instance, logic_of, known):
                yield from uses(instance.module, inner, depth + 1)

    return list(uses(top, {port: (False, True)}, 0))


def _followed(logic: Logic, inputs: Mapping[str, Levels]) -> dict[str, Levels]:
    """Add the signals that have one assignment, and that the reset decides."""
    values: dict[str, list[str]] = {}
    for name, value in logic.assignments:
        values.setdefault(name, []).append(value)
    waiting = {name: own[0] for name, own in values.items() if len(own) == 1}
    known, count = dict(inputs), 0
    while len(known) > count:
        count = len(known)
        for name in waiting.keys() - known.keys():
            low, high = _levels(waiting[name], known)
            if low != high:
                known[name] = low, high
    return known


def _own_uses(logic: Logic, known: Mapping[str, Levels]) -> Iterator[Polarity]:
    for signal, is_rising in logic.edges:
        for polarity, level in zip(_POLARITIES, _levels(signal, known), strict=True):
            if level == is_rising:
                yield polarity
    for branch in logic.branches:
        low, high = _levels(branch.condition, known)
        if low == high:
            continue
        clears = {
            True: logic.is_constant(branch.if_true),
            False: logic.is_constant(branch.if_false),
        }
        for polarity, level in zip(_POLARITIES, (low, high), strict=True):
            if level is not None and clears[level] and not clears[not level]:
                yield polarity


def _connected(
    instance: Instance, logic_of: LogicOf, known: Mapping[str, Levels]
) -> dict[str, Levels]:
    """Return the ports of a submodule that the reset decides."""
    given = {port: _levels(text, known) for port, text in instance.connections.items()}
    if instance.connects_by_name:
        given = {**known, **given}  # type: ignore[dict-item]
    decided = {port: (low, high) for port, (low, high) in given.items() if low != high}
    if not decided or not (inner := logic_of(instance.module)):
        return {}
    return {
        name: levels
        for place, name in enumerate(inner.ports)
        if (levels := decided.get(name) or decided.get(place))
    }


def _levels(text: str, known: Mapping[str, Levels]) -> Levels:
    """
    >>> _levels("!rst_n || clear", {"rst_n": (False, True)})
    (True, None)
    """
    if len(text) > _LONGEST_EXPRESSION or known.keys().isdisjoint(re.findall(r"\w+", text)):
        return None, None
    for pattern, replacement in _AS_PYTHON:
        text = re.sub(pattern, replacement, text)
    try:
        tree = ast.parse(" ".join(text.split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None, None
    low, high = (_bit(tree, {name: own[k] for name, own in known.items()}) for k in (0, 1))
    return low, high


def _bit(node: ast.expr, signals: Mapping[str, Bit]) -> Bit:
    match node:
        case ast.Constant(value=0 | 1 as value):
            return bool(value)
        case ast.Name(id=name):
            return signals.get(name)
        case ast.UnaryOp(op=ast.Invert(), operand=operand):
            bit = _bit(operand, signals)
            return None if bit is None else not bit
        case ast.Compare(left=left, ops=[ast.Eq() | ast.NotEq() as op], comparators=[right]):
            first, second = _bit(left, signals), _bit(right, signals)
            return None if None in (first, second) else (first == second) == isinstance(op, ast.Eq)
        case ast.BoolOp(op=op, values=values):
            deciding, bits = isinstance(op, ast.Or), [_bit(value, signals) for value in values]
            if deciding in bits:
                return deciding
            return None if None in bits else not deciding
    return None
