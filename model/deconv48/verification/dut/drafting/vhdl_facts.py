"""What a draft needs of VHDL before a simulator has seen it: widths, and libraries."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from deconv48.support.errors import InputError
from deconv48.verification.dut.dut import word_limits
from deconv48.verification.dut.ports import Port, Top
from deconv48.verification.dut.values import Value
from deconv48.verification.dut.vhdl import without_comments

Limits = tuple[int, int]  # the least and the most that a port takes

_BUILT_IN = {"ieee", "std", "work"}
_INTEGERS = {"integer": -(2**31), "natural": 0, "positive": 1}  # their least values
_WIDEST_PORT = 4096


def port_limits(
    top: Top, sources: Sequence[Path], generics: Mapping[str, int]
) -> dict[str, Limits]:
    """Leave out the ports whose ranges take more than plain arithmetic on constants."""
    text = " ".join(map(without_comments, sources)).lower()
    definitions = re.findall(r"\bconstant (\w+) ?:[^;:]+:= ?([^;]+);", text)
    definitions += [(p.name.lower(), (p.default or "").lower()) for p in top.parameters]
    given = {name.lower(): value for name, value in generics.items()}
    names: dict[str, int] = {}
    for name, expression in definitions * 2:  # the files may come in any order
        with suppress(InputError):
            names[name] = given[name] if name in given else _number(expression, names)
    subtypes = dict(re.findall(r"\bsubtype (\w+) is ([^;]+);", text))
    limits = {}
    for port in top.ports:
        with suppress(InputError):
            if found := _limits(port, subtypes, names):
                limits[port.name] = found
    return limits


def _limits(port: Port, subtypes: Mapping[str, str], names: Mapping[str, int]) -> Limits | None:
    if port.bits:
        return word_limits(port.bits)
    subtype = port.subtype.lower()
    for _ in subtypes:
        subtype = subtypes.get(subtype, subtype).strip()
    if subtype in _INTEGERS:
        return _INTEGERS[subtype], 2**31 - 1
    pattern = r"\w+ range (.+) (?:down)?to (.+)|[\w.]+ ?\((.+) (?:down)?to (.+)\)"
    if port.kind == "compound" or not (found := re.fullmatch(pattern, subtype)):
        return None
    low, high = sorted(_number(end, names) for end in found.groups() if end)
    if port.kind == "integer":
        return low, high
    return word_limits(min(high - low + 1, _WIDEST_PORT))


def _number(expression: str, names: Mapping[str, int]) -> int:
    expression = re.sub(r"\b2 ?\*\* ?(\w+|\([^()]*\))", r"(1 << \1)", expression)
    return Value("", expression.replace("/", "//"), names).for_baseline(0)


def named_libraries(sources: Sequence[Path]) -> dict[str, list[Path]]:
    """Return each library that the sources use, with those of them that hold its units."""
    texts = {path: without_comments(path).lower() for path in sources}
    homes = {
        unit: path
        for path, text in texts.items()
        for unit in re.findall(r"\b(?:package|entity|context) (\w+) is\b", text)
    }

    def files_used(library: str, users: Iterable[Path]) -> set[Path]:
        units = (u for path in users for u in re.findall(rf"\b{library}\.(\w+)", texts[path]))
        return {homes[unit] for unit in units if unit in homes}

    clauses = (
        names for text in texts.values() for names in re.findall(r"\blibrary ([\w, ]+);", text)
    )
    declared = {name for names in clauses for name in re.findall(r"\w+", names)}
    libraries = {}
    for library in sorted(declared - _BUILT_IN):
        files = files_used(library, sources)
        while more := files_used("work", files) - files:  # within a library, work is that library
            files |= more
        # A package's body and an entity's architecture may have files of their own.
        units = "|".join(unit for unit, path in homes.items() if path in files)
        body = re.compile(rf"\b(?:package body|architecture \w+ of) (?:{units}) is\b")
        libraries[library] = [path for path in sources if path in files or body.search(texts[path])]
    return libraries
