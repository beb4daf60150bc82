"""Drafts a DUT's description from its ports' names."""

import glob
import os
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import tomlkit

from deconv48.datapath import quantise
from deconv48.design import Design
from deconv48.verification.dut.ports import Port, Top
from deconv48.verification.dut.values import named_values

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
    output: dict[str, str | dict[str, str]]
    ties: dict[Port, int | str]  # the other inputs
    parameters: dict[str, str]  # those that are named like a constant


@dataclass(frozen=True)
class Known:
    """What a design adds to the guesses: its values' names, and its outputs if it has several."""

    values: Collection[str] = tuple(_TIES)
    constants: Collection[str] = ()
    outputs: Sequence[str] = ()


def known_from(design: Design) -> Known:
    datapath, constants = quantise(design), design.tables.datapath.constants or {}
    values = ["baseline", *named_values(datapath, constants)]
    return Known(values, constants, datapath.outputs if datapath.further_outputs else ())


def guess_roles(top: Top, known: Known) -> Roles:
    ports = [port for port in top.ports if port.kind != "compound"]
    inputs = (port for port in ports if port.direction == "input")
    constants = {
        p: name for p in inputs if p.bits != 1 and (name := _namesake(p.name, known.constants))
    }
    outputs = (port.name for port in ports if port.direction == "output")
    fields = {_namesake(port, known.outputs): port for port in outputs}
    free = [port for port in ports if port not in constants]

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
    found: dict[str, str | dict[str, str]] = {role: port for role, port in output.items() if port}
    if known.outputs:
        found["data"] = {node: fields.get(node, "?") for node in known.outputs}
    ties = {port: _likely_value(port.name, known) for port in free if port.direction == "input"}
    parameters = {
        p.name: name for p in top.parameters if (name := _namesake(p.name, known.constants))
    }
    taken = {role: port for role, port in given.items() if port}
    return Roles(clock, reset, taken, found, {**ties, **constants}, parameters)


def _namesake(hdl_name: str, names: Collection[str]) -> str | None:
    """Return the longest name that is part of an HDL name, as K is of cfg_k_i."""
    within = (name for name in names if f"_{name.lower()}_" in f"_{hdl_name.lower()}_")
    return max(within, key=len, default=None)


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
    unset = {parameter.name: "?" for parameter in top.parameters if parameter.default is None}
    if unset or roles.parameters:
        yield entry("parameters", unset | roles.parameters)
    elif top.parameters:
        defaults = (f"{p.name} = {str(p.default)[:24]}" for p in top.parameters)
        yield comment(f"parameters = {{ {', '.join(defaults)} }}")
    yield entry("clock", roles.clock or "?")
    if roles.reset:
        active = "low" if re.search(_ACTIVE_LOW, roles.reset.lower()) else "high"
        yield entry("reset", {"port": roles.reset, "active": active})
    yield entry("input", {"data": "?"} | roles.input)
    yield entry("output", {"data": "?"} | roles.output)
    if roles.ties:
        yield "# A value is an integer, or a name: baseline, a constant, window, section1.A1..."
        yield entry("tie", {port.name: value for port, value in roles.ties.items()})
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
    return [port.name for port, value in roles.ties.items() if port.bits != 1 and not value]


def _likely_value(name: str, known: Known) -> int | str:
    likely = (value for value, pattern in _TIES.items() if re.search(pattern, name.lower()))
    return next((value for value in likely if value in known.values), 0)
