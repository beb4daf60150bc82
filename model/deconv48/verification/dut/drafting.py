"""Drafts a DUT's description from its ports' names."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import tomlkit

from deconv48.verification.dut.ports import Port, Top

_ACTIVE_LOW = r"(rst|reset)_?(n|b|l)(_?i|_in)?$|^(i_)?n_?(rst|reset)"
_TIES = {
    "baseline": r"baseline|pedestal|offset",
    "window": r"window",
    "average": r"average|avg",
    "multiplier": r"mult",
}


@dataclass(frozen=True)
class Roles:
    """The ports that were recognised. Each is None if there was no likely one."""

    clock: str | None
    reset: str | None
    input: dict[str, str]
    output: dict[str, str]
    others: tuple[Port, ...]  # inputs


def guess_roles(top: Top) -> Roles:
    free = [port for port in top.ports if port.kind != "compound"]

    def take(direction: str, is_word: bool, *patterns: str, unless: str = "$^") -> str | None:
        for pattern in patterns:
            for port in free:
                name = port.name.lower()
                suits = port.direction == direction and (port.bits != 1) == is_word
                if suits and re.search(pattern, name) and not re.search(unless, name):
                    free.remove(port)
                    return port.name
        return None

    bus = r"cfg|conf|reg_|axi_|axil|^wr|_we$|addr"
    clock = take("input", False, r"^(i_|a)?(clk|clock)(_i|_in)?$", r"clk|clock", unless="en$")
    reset = take("input", False, r"rst|reset|clr|clear")
    sample = (r"tdata", r"adc|sample", r"d(ata)?_?in|in_?d|data|^x", r"^in|_in$|signal")
    given = {
        "data": take("input", True, *sample, ".", unless=f"{bus}|{'|'.join(_TIES.values())}"),
        "valid": take("input", False, r"valid|vld", r"strobe|stb|_str|^nd$", unless=bus),
        "ready": take("output", False, r"tready", r"ready|rfd", unless=bus),
        "enable": take(
            "input", False, r"(^|_)(ce|en|ena|enable|clken|clk_en|aclken)(_i|_in)?$", unless=bus
        ),
    }
    output = {
        "data": take("output", True, r"trap", r"tdata", r"data|dout|^y|result", ".", unless=bus),
        "valid": take("output", False, r"valid|vld", r"strobe|stb|_str|rdy", unless=bus),
        "ready": take("input", False, r"ready|rdy", unless=bus),
    }
    sides = ({role: port for role, port in side.items() if port} for side in (given, output))
    others = tuple(port for port in free if port.direction == "input")
    return Roles(clock, reset, next(sides), next(sides), others)


def draft_text(top: Top, roles: Roles, sources: Sequence[Path], folder: Path) -> str:
    return "".join(f"{line}\n" for line in _lines(top, roles, sources, folder))


def _lines(top: Top, roles: Roles, sources: Sequence[Path], folder: Path) -> Iterator[str]:
    def entry(key: str, value: object) -> str:
        if isinstance(value, dict):
            pairs = (entry(name, item) for name, item in value.items())
            return f"{key} = {{ {', '.join(pairs)} }}"
        return tomlkit.dumps({key: value}).strip()

    def comment(text: str) -> str:
        return f"# {''.join(filter(str.isprintable, text))}"

    yield "# Drafted by deconv48 from the names of the ports. Check every line."
    yield entry("sources", _patterns(sources, folder))
    yield entry("top", top.name)
    if unset := {parameter.name: "?" for parameter in top.parameters if parameter.default is None}:
        yield entry("parameters", unset)
    elif top.parameters:
        defaults = (f"{p.name} = {str(p.default)[:24]}" for p in top.parameters)
        yield comment(f"parameters = {{ {', '.join(defaults)} }}")
    yield entry("clock", roles.clock or "?")
    if roles.reset:
        active = "low" if re.search(_ACTIVE_LOW, roles.reset.lower()) else "high"
        yield entry("reset", {"port": roles.reset, "active": active})
    yield entry("input", {"data": "?"} | roles.input)
    yield entry("output", {"data": "?"} | roles.output)
    if roles.others:
        yield "# A value is an integer, or a name: baseline, window, multiplier, section1.A1..."
        yield entry("tie", {port.name: _likely_value(port.name) for port in roles.others})
        yield "# setup = [{ port = value, ... }, ...]  # register writes after each reset"


def _patterns(sources: Sequence[Path], folder: Path) -> list[str]:
    """Name the files from ``folder``, and by a pattern where that takes just them."""

    def pattern(path: Path) -> str:
        alike = set(path.parent.glob(f"*{path.suffix}"))
        relative = Path(os.path.relpath(path, folder))
        if len(alike) > 1 and alike <= set(sources):
            return Path(glob.escape(str(relative.parent)), f"*{path.suffix}").as_posix()
        return relative.as_posix()

    return list(dict.fromkeys(map(pattern, sources)))


def unknown_inputs(roles: Roles) -> list[str]:
    """Return the words whose names suggest no value. Single bits are mostly modes that are off."""
    return [port.name for port in roles.others if port.bits != 1 and not _likely_value(port.name)]


def _likely_value(name: str) -> int | str:
    return next((value for value, pattern in _TIES.items() if re.search(pattern, name.lower())), 0)
