"""Finds the generics and ports of a VHDL entity.

Only the header is read, and no expression is evaluated: the adapter repeats each port's own type,
so that the simulator works out widths that depend on generics, packages and functions.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from deconv48.support.errors import InputError
from deconv48.support.textfile import read_text
from deconv48.verification.dut.ports import (
    Parameter,
    ParameterValue,
    Port,
    PortKind,
    Top,
    UnknownTopError,
)

_LARGEST_SOURCE = 1 << 26
_TEXT_OR_COMMENT = re.compile(r"""("(?:[^"\n]|"")*"|(?<![\w)])'.')|--[^\n]*|/\*.*?\*/""", re.DOTALL)
_ENTITY = re.compile(r"\bentity (\w+) is\b", re.IGNORECASE)
_CLAUSES = re.compile(r"(?:\b(?:library|use|context) [\w., ]+; ?)+$", re.IGNORECASE)
_DECLARATION = re.compile(
    r"(?:signal |constant )?([\w, ]+?) ?: ?(?:(inout|in|out|buffer) )?(.+?)(?: ?:= ?(.+))?",
    re.IGNORECASE,
)
_NUMBERS = ("signed", "unsigned", "sfixed", "ufixed")
_VECTORS = (
    "std_logic_vector",
    "std_ulogic_vector",
    *(prefix + name for prefix in ("", "u_", "unresolved_") for name in _NUMBERS),
)
_KINDS: dict[str, PortKind] = {
    **dict.fromkeys(_VECTORS, "vector"),
    **dict.fromkeys(("std_logic", "std_ulogic"), "logic"),
    **dict.fromkeys(("integer", "natural", "positive"), "integer"),
    "bit": "bit",
    "bit_vector": "bit_vector",
    "boolean": "boolean",
}


def read_top(sources: Sequence[Path], name: str | None, libraries: Sequence[Path] = ()) -> Top:
    """Without a ``name``, take the one entity that has ports and that no other instantiates."""
    text = " ".join(map(without_comments, sources))
    if name is None:
        headers = {found[1].lower(): found for found in _ENTITY.finditer(text)}
        used = re.findall(
            r": ?(?:entity (?:\w+\.)?|component )?(\w+)[\w() ]*? (?:generic|port) map", text.lower()
        )
        tops = [
            n for n, at in headers.items() if n not in used and _lists(text, at.end()).get("port")
        ]
        if len(tops) != 1:
            raise UnknownTopError(None, tops)
        (name,) = tops
    return entity_of(text, name, " ".join(map(without_comments, libraries)))


def entity_of(text: str, name: str, libraries: str = "") -> Top:
    """Read an entity's header from sources without comments."""
    headers = {found[1].lower(): found for found in _ENTITY.finditer(text)}
    if name.lower() not in headers:
        raise UnknownTopError(name, [found[1] for found in headers.values()])
    header = headers[name.lower()]
    lists, everything = _lists(text, header.end()), f"{text} {libraries}"
    clauses = _CLAUSES.search(text[max(0, header.start() - 4000) : header.start()])
    generics = _declarations(header[1], lists.get("generic", []))
    ports = (
        _port(port, mode, subtype, default is not None, everything)
        for port, mode, subtype, default in _declarations(header[1], lists.get("port", []))
    )
    return Top(
        header[1],
        "vhdl",
        tuple(ports),
        tuple(Parameter(generic, default, subtype) for generic, _, subtype, default in generics),
        re.sub(r"; ?", ";\n", clauses[0]) if clauses else "",
    )


def literal(value: ParameterValue, subtype: str) -> str:
    """Write a generic's value as its type takes it.

    >>> literal(1, "boolean"), literal(1, "std_logic"), literal(3, "real"), literal("on", "string")
    ('true', "'1'", '3.0', '"on"')
    """
    mark = _type_mark(subtype)
    kind = _KINDS.get(mark)
    if isinstance(value, str):
        return f'"{value}"' if mark == "string" else value  # or else an enumeration's literal
    if mark == "real":
        return f"{value:.1f}" if value == int(value) else f"{value:.17e}"
    if (
        isinstance(value, float)
        or abs(value) >= 2**31
        or (kind in ("boolean", "logic", "bit") and value not in (0, 1))
    ):
        raise InputError(f"{value} does not suit the type {subtype}")
    if kind == "vector":
        return f"{mark}(d48_fit(d48_word({value + 0}), @'length))"
    return {
        "boolean": str(bool(value)).lower(),
        "logic": f"'{value:d}'",
        "bit": f"'{value:d}'",
    }.get(kind or "", f"{value:d}")


def generic_values(top: Top, given: Mapping[str, ParameterValue]) -> dict[Parameter, str]:
    values = {}
    for generic in top.parameters:
        if generic.name in given:
            values[generic] = literal(given[generic.name], generic.subtype)
        elif generic.default is None:
            raise InputError(f"the generic {generic.name} has no default; give it a value")
        else:
            values[generic] = generic.default
    return values


def without_comments(path: Path) -> str:
    text = _TEXT_OR_COMMENT.sub(lambda found: found[1] or " ", read_text(path, _LARGEST_SOURCE))
    return " ".join(text.split())


def _lists(text: str, start: int) -> dict[str, list[str]]:
    """Return the entries of the generic list and the port list that follow ``start``."""
    lists: dict[str, list[str]] = {}
    while opening := re.compile(r" ?;? ?(generic|port) ?\(", re.IGNORECASE).match(text, start):
        entries = lists[opening[1].lower()] = []
        depth, first = 1, opening.end()
        for token in re.compile(r""""[^"]*"|(?<![\w)])'.'|[();]""").finditer(text, first):
            depth += (token[0] == "(") - (token[0] == ")")
            if depth == 0 or (depth == 1 and token[0] == ";"):
                entries.append(text[first : token.start()].strip())
                first = token.end()
            if depth == 0:
                break
        start = max(first, opening.end())
    return lists


def _declarations(entity: str, entries: list[str]) -> Iterator[tuple[str, str, str, str | None]]:
    for entry in filter(None, entries):
        if not (found := _DECLARATION.fullmatch(entry)):
            raise InputError(
                f"{entity} declares {entry[:60]!r}, which cannot be set from outside; "
                "wrap it in an entity with plain generics and ports"
            )
        names, mode, subtype, default = found.groups()
        for name in names.split(","):
            yield name.strip(), (mode or "in").lower(), subtype, default


def _type_mark(subtype: str) -> str:
    return re.split(r"[ (]", subtype)[0].rpartition(".")[2].lower()


def _port(name: str, mode: str, subtype: str, has_default: bool, sources: str) -> Port:
    mark, constrained, followed = _type_mark(subtype), "(" in subtype, set[str]()
    while mark not in _KINDS and mark not in followed:
        followed.add(mark)
        if found := re.search(rf"\bsubtype {re.escape(mark)} is ([^;]+)", sources, re.IGNORECASE):
            mark, constrained = _type_mark(found[1]), constrained or "(" in found[1]
    kind = _KINDS.get(mark, "compound")
    return Port(
        name,
        "input" if mode == "in" else "inout" if mode == "inout" else "output",
        kind,
        bits=1 if kind in ("logic", "bit", "boolean") else None,
        subtype=subtype,
        unconstrained=kind in ("vector", "bit_vector") and not constrained,
        has_default=has_default,
    )
