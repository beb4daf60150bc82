"""Samples one variable of a value change dump at each rising clock edge.

pyvcd's tokenizer refuses the nine-valued logic and the scope names that VHDL simulators write.
"""

import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path

from deconv48.errors import InputError, argument
from deconv48.recordings.cells import bare_name
from deconv48.textfile import read_lines

_CLOCK_NAMES = ("clk", "clock", "clk_i", "i_clk", "aclk")
_WEAK_LEVELS = str.maketrans("hHlL", "1100")


def sample_vcd(
    path: Path, names: list[str], clock: str | None, valid: str | None
) -> tuple[list[str], list[str]]:
    """Return the variable's bits after each edge, where ``valid`` was high ahead of that edge."""
    tokens = (token for _, line in read_lines(path) for token in line.split())
    variables, unit = _declarations(tokens)
    data, width = _find(path, variables, names, argument("signal"))
    edge, _ = _find(path, variables, [clock] if clock else list(_CLOCK_NAMES), argument("clock"))
    gate = _find(path, variables, [valid], argument("valid"))[0] if valid else None
    now = dict.fromkeys([data, edge, gate or edge], "x")
    before, time = dict(now), "0"
    words: list[str] = []
    places: list[str] = []

    def close_edge() -> None:
        # A register's value is read just ahead of the next edge, however late it settled.
        if len(words) < len(places):
            words.append(before[data].rjust(width, "0" if before[data][0] in "01" else "x"))

    for token in tokens:
        if token[0] == "#":
            before, time = dict(now), token[1:]
        elif token == "$comment":
            _until_end(tokens)
        elif token[0] != "$":
            value, code = (
                (token[1:], next(tokens, "")) if token[0] in "bBrRsS" else (token[0], token[1:])
            )
            if code in now:
                value = value.translate(_WEAK_LEVELS) or "x"
                if code == edge and value == "1" and now[edge] != "1":
                    close_edge()
                    if gate is None or before[gate] == "1":
                        places.append(f"time {time} x {unit}")
                now[code] = value
    before = now
    close_edge()
    return words, places


def _until_end(tokens: Iterator[str]) -> list[str]:
    return list(takewhile(lambda token: token != "$end", tokens))


def _declarations(tokens: Iterator[str]) -> tuple[dict[str, tuple[str, int]], str]:
    """Return each variable's code and width by its full name, and the unit of time."""
    variables, scopes, unit = {}, [], "1 s"
    for keyword in tokens:
        body = _until_end(tokens)
        if keyword == "$scope":
            scopes.append(body[-1] if body else "")
        elif keyword == "$upscope" and scopes:
            scopes.pop()
        elif keyword == "$timescale":
            unit = " ".join(body)
        elif keyword == "$var" and len(body) >= 4 and body[1].isdecimal():
            name = ".".join([*scopes, re.sub(r"\[.*", "", body[3])])
            variables[name] = body[2], min(int(body[1]), 1024)
        elif keyword == "$enddefinitions":
            break
    return variables, unit


def _find(
    path: Path, variables: dict[str, tuple[str, int]], names: list[str], flag: str
) -> tuple[str, int]:
    """Of the variables that end in one of these names, take the one nearest the top."""
    for wanted in names:
        ending = "." + wanted.casefold().replace("/", ".").strip(".")
        matches = [name for name in variables if f".{name}".casefold().endswith(ending)]
        top = min((name.count(".") for name in matches), default=0)
        nearest = [name for name in matches if name.count(".") == top]
        if len({variables[name] for name in nearest}) == 1:
            return variables[nearest[0]]
        if nearest:
            raise InputError(f"{path}: pass {flag} with one of {', '.join(nearest[:20])}")
    known = ", ".join(list(dict.fromkeys(map(bare_name, variables)))[:40])
    raise InputError(f"{path} has no variable {names[0]!r}; pass {flag} with one of: {known}")
