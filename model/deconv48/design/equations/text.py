"""Splits the text into equations, and checks its characters, its syntax and its names."""

import ast
import keyword
import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass

from deconv48.design.equations.operations import (
    INPUT,
    MAX_LINES,
    MAX_NAME,
    MAX_NESTING,
    MAX_TEXT,
    NodeType,
    Place,
    TextError,
)
from deconv48.support.errors import InputError

ROUNDING_FUNCTIONS = ("half_up", "half_even", "half_away", "toward_zero")
_ARITHMETIC_FUNCTIONS = (*ROUNDING_FUNCTIONS, "clamp", "min", "max", "abs")
FUNCTIONS = (*_ARITHMETIC_FUNCTIONS, "overflowed")  # which is also free as the name of a line

_FOREIGN = re.compile(r"[^A-Za-z0-9_ \t+\-*<>=!()\[\],:]")
_CURES = {
    "/": "divide by a power of two with >>, or multiply by a constant first",
    ".": "all values are integers; scale a constant by a power of two, and shift the product",
    "%": "give the node a type such as u8, which keeps its low bits",
    "&": "give the node a type such as u8 to keep its low bits, or write 'and'",
    "|": "write 'or'",
    "~": "write 'not', or -v - 1",
    "?": "write 'a if c else b'",
    ";": "put each equation on a line of its own",
    "\\": "a line goes on while a parenthesis is open",
    "'": "write constants in decimal, or as 0x1F",
}
_NAME = re.compile(r"[A-Za-z](_?[A-Za-z0-9])*")
_TAKEN = {
    INPUT: "is the input",
    "n": "is the sample's number",
    "adc": "names the ADC's port",
    **dict.fromkeys(_ARITHMETIC_FUNCTIONS, "is a function"),
}
# The RTL's nets are NODE_sum, NODE_forward_next and so on, so a node NODE_forward could clash.
_NET_WORDS = re.compile(r"(forward|fraction|now|rest|part\d*|term\d+|[abc]\d+)(_|$)")


@dataclass(frozen=True)
class Line:
    """An equation. The columns of its expression count from ``indents``, which are by line."""

    name: str
    type: NodeType | None
    expression: ast.expr
    place: Place
    indents: tuple[int, ...]

    def place_of(self, node: ast.expr) -> Place:
        return _place(node, self.indents)

    @property
    def text(self) -> str:
        name = f"{self.name}: {self.type}" if self.type else self.name
        return f"{name} = {_spelt(self.expression)}"


def _spelt(expression: ast.expr) -> str:
    return re.sub(r"\[.*?\]", lambda index: index[0].replace(" ", ""), ast.unparse(expression))


def read_lines(text: str, constants: Collection[str], nodes: Collection[str]) -> list[Line]:
    if len(text) > MAX_TEXT:
        raise InputError(f"has {len(text)} characters, and the limit is {MAX_TEXT}; shorten it")
    rows = [row.partition("#")[0].rstrip() for row in text.split("\n")]
    indents = tuple(len(row) - len(row.lstrip(" \t")) for row in rows)
    _check_characters(rows)
    statements = _parsed("\n".join(row.lstrip(" \t") for row in rows), indents)
    if not statements:
        raise InputError("is empty; give at least one line, such as y = x[n] - x[n-8]")
    if len(statements) > MAX_LINES:
        place = _place(statements[MAX_LINES], indents)
        raise TextError(place, f"the limit is {MAX_LINES} equations; join some of them")
    lines = [_line(statement, indents) for statement in statements]
    _check_names(lines, constants, [node.lower() for node in nodes])
    return lines


def _place(node: ast.expr | ast.stmt, indents: tuple[int, ...]) -> Place:
    return Place(node.lineno, indents[node.lineno - 1] + node.col_offset + 1)


def _check_characters(rows: list[str]) -> None:
    depth = 0
    for number, row in enumerate(rows, start=1):
        if found := _FOREIGN.search(row):
            shown = repr(found[0]) if found[0].isascii() else f"U+{ord(found[0]):04X}"
            cure = _CURES.get(found[0], "replace it with plain ASCII, or remove it")
            place = Place(number, found.start() + 1)
            raise TextError(place, f"{shown} is no part of the language; {cure}")
        for column, character in enumerate(row, start=1):
            depth += (character in "([") - (character in ")]")
            if depth > MAX_NESTING:
                raise _too_deep(Place(number, column))


def _too_deep(place: Place) -> TextError:
    return TextError(place, f"nests deeper than {MAX_NESTING}; give a part a line of its own")


def _parsed(source: str, indents: tuple[int, ...]) -> list[ast.stmt]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(source).body
    except SyntaxError as error:
        line = min(max(error.lineno or 1, 1), len(indents))
        place = Place(line, indents[line - 1] + max(error.offset or 1, 1))
        row = source.split("\n")[line - 1]
        raise TextError(place, _syntax_problem(error.msg, row)) from None
    except (RecursionError, MemoryError, ValueError):
        lengths = [len(row) for row in source.split("\n")]
        raise _too_deep(Place(1 + lengths.index(max(lengths)), 1)) from None


def _syntax_problem(message: str, row: str) -> str:
    first = re.match(r"\w*", row)
    if first and keyword.iskeyword(first[0]):
        return f"{first[0]!r} is a word of Python's; write name = value, with another name"
    if ">>>" in row or "<<<" in row:
        return "write >> or <<, which keep the sign"
    if "never closed" in message or "unmatched" in message or "does not match" in message:
        return f"{message}; pair the parentheses and brackets"
    return "this is no equation; write name = value or name: s16 = value, with * for each product"


def _line(statement: ast.stmt, indents: tuple[int, ...]) -> Line:
    place = _place(statement, indents)
    match statement:
        case ast.Assign(targets=[ast.Name(id=name)], value=value):
            line = Line(name, None, value, place, indents)
        case ast.AnnAssign(target=ast.Name(id=name), annotation=given, value=ast.expr() as value):
            line = Line(name, _node_type(given, _place(given, indents)), value, place, indents)
        case ast.Assign(targets=[ast.Subscript()]) | ast.AnnAssign(target=ast.Subscript()):
            raise TextError(place, "the left side is a bare name; leave out its [n]")
        case ast.AugAssign():
            raise TextError(place, "write the sum out, as in p = p[n-1] + d[n]")
        case _:
            raise TextError(place, "this is no equation; write name = value or name: s16 = value")
    level: list[ast.AST] = [line.expression]
    for _ in range(MAX_NESTING):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise _too_deep(place)
    return line


def _node_type(given: ast.expr, place: Place) -> NodeType:
    found = re.fullmatch(r"([su])([1-9]\d?)", given.id) if isinstance(given, ast.Name) else None
    if not found or int(found[2]) > (64 if found[1] == "s" else 63):
        raise TextError(place, "this is no type; give s1 to s64 for signed, or u1 to u63")
    return NodeType(int(found[2]), found[1] == "s")


def _check_names(lines: list[Line], constants: Collection[str], nodes: Collection[str]) -> None:
    seen: dict[str, Line] = {}
    for line in lines:
        name, key = line.name, line.name.lower()
        problem = _name_problem(name)
        if name in constants:
            problem = "is a constant too; rename one"
        elif key in nodes:
            problem = "is a node of the filter; choose another name"
        elif key in seen and seen[key].name == name:
            problem = f"is defined in line {seen[key].place.line} already; rename one"
        elif key in seen:
            problem = f"and {seen[key].name} are one name in VHDL; rename one"
        if problem:
            raise TextError(line.place, f"{name[: 2 * MAX_NAME]} {problem}")
        seen[key] = line
    for key, line in seen.items():
        for stem in (*seen, *nodes, INPUT, "input", "one"):
            if key.startswith(f"{stem}_") and _NET_WORDS.match(key, len(stem) + 1):
                problem = f"could clash with a net of {stem} in the RTL; leave out its underscore"
                raise TextError(line.place, f"{line.name} {problem}")


def _name_problem(name: str) -> str | None:
    if len(name) > MAX_NAME:
        return f"is longer than {MAX_NAME} characters; shorten it"
    if not _NAME.fullmatch(name):
        return "is no name in VHDL; start with a letter, and put single underscores only inside"
    if meaning := _TAKEN.get(name.lower()):
        return f"{meaning}; choose another name"
    return None
