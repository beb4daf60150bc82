"""Gives each port a role or a value, and notes every choice that is only a guess."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from deconv48.datapath import quantise
from deconv48.design import Design
from deconv48.support.wording import listed
from deconv48.verification.dut.drafting.polarity import Polarity
from deconv48.verification.dut.drafting.reading import Rtl
from deconv48.verification.dut.drafting.vhdl_facts import Limits
from deconv48.verification.dut.ports import Port, Top
from deconv48.verification.dut.values import named_values

UNKNOWN = "?"

_ACTIVE_LOW = r"(rst|res|reset|clr|clear)_?(n|b|l)(_?i|_in)?$|^(i_)?n_?(rst|res|clr)"
_VALUES = {
    "baseline": r"baseline|pedestal|offset",
    "window": r"window",
    "average": r"average|avg",
    "multiplier": r"mult",
}
_LENGTHS = ("window", "average")
_LONGEST_LENGTH = 4095  # that a draft proposes to try
_NARROWEST_BASELINE = 8  # bits, where no design says
_BUS = r"cfg|conf|reg_|axi_|axil|^wr|_we$|addr"


@dataclass(frozen=True)
class _Role:
    """How to know a port by its name. The first pattern that any port matches decides."""

    direction: str
    is_word: bool
    sure: tuple[str, ...]
    unsure: tuple[str, ...] = ()
    unless: str = _BUS


_ROLES = {
    "clock": _Role("input", False, (r"^(i_|a)?(clk|clock)(_i|_in)?$", "clk|clock"), unless="en$"),
    "reset": _Role(
        "input", False, ("rst|reset", r"(^|_)n?res(_?n)?($|_)", "clr|clear"), unless="$^"
    ),
    "input.data": _Role(
        "input",
        True,
        ("tdata", "adc|sample", "d(ata)?_?in|in_?d|dat|^x", "^in|_in$|signal"),
        (".",),
        "|".join([_BUS, *_VALUES.values()]),
    ),
    "input.valid": _Role("input", False, ("valid|vld|(^|_)val(_|$)", "strobe|(?<!r)stb|_str|^nd$")),
    "input.ready": _Role("output", False, ("tready", "rfd|(in|s|rx)_ready"), ("ready",)),
    "input.enable": _Role(
        "input",
        False,
        (r"(^|_)(ce|a?clk_?en(able)?)(_i|_in)?$",),
        (r"^(i_)?(en|ena|enable)(_i|_in)?$", r"_(en|ena|enable)(_i|_in)?$"),
    ),
    "output.data": _Role("output", True, ("trap", "tdata", "dat|dout|^y|result"), (".",)),
    "output.valid": _Role(
        "output", False, ("valid|vld|(^|_)val(_|$)", "strobe|(?<!r)stb|_str"), ("rdy",)
    ),
    "output.ready": _Role("input", False, ("ready|rdy",)),
}


@dataclass(frozen=True)
class Known:
    """What a design adds. Without one, the usual values have names but no numbers."""

    values: Mapping[str, Limits | None] = field(default_factory=lambda: dict.fromkeys(_VALUES))
    constants: Collection[str] = ()
    outputs: Sequence[str] = ()  # if there are several
    codes: Limits | None = None


def known_from(design: Design) -> Known:
    datapath, constants = quantise(design), design.tables.datapath.constants or {}
    codes = (datapath.adc.minimum, datapath.adc.maximum)
    values = {name: (value, value) for name, value in named_values(datapath, constants).items()}
    outputs = datapath.outputs if datapath.further_outputs else ()
    return Known({"baseline": codes} | values, constants, outputs, codes)


@dataclass(frozen=True)
class Doubt:
    """A guess or a gap, and the line of the description that it is about."""

    key: str
    text: str
    is_guess: bool = True


@dataclass
class Draft:
    top: Top
    libraries: dict[str, list[Path]] = field(default_factory=dict)
    parameters: dict[str, str] = field(default_factory=dict)
    ports: dict[str, str] = field(default_factory=dict)  # by role
    outputs: dict[str, str] = field(default_factory=dict)  # by node, if there are several
    active: Polarity = "high"
    ties: dict[str, int | str] = field(default_factory=dict)
    vary: dict[str, list[int | str]] = field(default_factory=dict)
    doubts: list[Doubt] = field(default_factory=list)


class Drafter:
    def __init__(self, rtl: Rtl, top: Top, known: Known) -> None:
        self._rtl, self._known, self._draft = rtl, known, Draft(top)
        self._free = [port for port in top.ports if port.kind != "compound"]
        self._limits: dict[str, Limits] = {}

    def draft(self) -> Draft:
        draft = self._draft
        self._limits = self._rtl.port_limits(draft.top, self._set_parameters())
        settings = [port for port in self._free if self._is_setting(port)]
        self._free = [port for port in self._free if port not in settings]
        for key, role in _ROLES.items():
            if key == "output.data" and self._known.outputs:
                self._find_outputs()
            elif port := self._take(key, role):
                draft.ports[key] = port
        self._note_missing_ports()
        self._check_input_width()
        self._read_polarity()
        self._tie([port for port in draft.top.ports if port in (*self._free, *settings)])
        self._find_libraries()
        return draft

    def _guess(self, key: str, text: str) -> None:
        self._draft.doubts.append(Doubt(key.partition(".")[0], text))

    def _lack(self, key: str, text: str) -> None:
        self._draft.doubts.append(Doubt(key.partition(".")[0], text, is_guess=False))

    def _is_word(self, port: Port) -> bool:
        return self._limits.get(port.name) != (0, 1)

    def _is_setting(self, port: Port) -> bool:
        name = _namesake(port.name, self._known.constants)
        return port.direction == "input" and self._is_word(port) and name is not None

    def _set_parameters(self) -> dict[str, int]:
        """Give the design's values to the parameters of their names, and return the numbers."""
        known, numbers = self._known, {}
        for parameter in self._draft.top.parameters:
            usual = (
                name for name in _VALUES if name != "baseline" and _is_named(parameter.name, name)
            )
            name = _namesake(parameter.name, known.constants) or next(usual, "")
            value = known.values.get(name)
            is_width = re.search("width|bits|_w$", parameter.name.lower())
            if value and (_is_named(parameter.name, name) or not is_width):
                self._draft.parameters[parameter.name], numbers[parameter.name] = name, value[0]
                if not _is_named(parameter.name, name):
                    self._guess(
                        "parameters", f"{parameter.name} gets {name}, by a part of its name"
                    )
            elif parameter.default is None:
                self._draft.parameters[parameter.name] = UNKNOWN
                self._lack("parameters", f'{parameter.name} has no default; replace its "?"')
        return numbers

    def _take(self, key: str, role: _Role) -> str | None:
        suited = [
            port
            for port in self._free
            if port.direction == role.direction
            and self._is_word(port) == role.is_word
            and not re.search(role.unless, port.name.lower())
        ]
        for pattern in (*role.sure, *role.unsure):
            if matches := [port for port in suited if re.search(pattern, port.name.lower())]:
                port, *others = matches
                self._free.remove(port)
                if others:
                    rivals = listed([other.name for other in others])
                    self._guess(key, f"{key} is {port.name}, but {rivals} would fit as well")
                elif pattern in role.unsure:
                    self._guess(key, f"{key} is {port.name}, which may have another purpose")
                return port.name
        return None

    def _find_outputs(self) -> None:
        outputs = (port for port in self._free if port.direction == "output")
        named = {_namesake(port.name, self._known.outputs): port for port in outputs}
        for node in self._known.outputs:
            self._draft.outputs[node] = named[node].name if node in named else UNKNOWN
            if node in named:
                self._free.remove(named[node])

    def _note_missing_ports(self) -> None:
        draft = self._draft
        required = (
            ["clock", "input.data"] if draft.outputs else ["clock", "input.data", "output.data"]
        )
        missing = [key for key in required if key not in draft.ports]
        missing += [
            f"output.data.{node}" for node, port in draft.outputs.items() if port == UNKNOWN
        ]
        for key in missing:
            self._lack(key, f'no port looks like {key}; replace its "?"')
        if names := [port.name for port in draft.top.ports if port.kind == "compound"]:
            cure = "if the filter needs that, wrap it in a top with plain ports"
            self._lack("top", f"the bench cannot connect {listed(names)}; {cure}")

    def _check_input_width(self) -> None:
        port, codes = self._draft.ports.get("input.data", ""), self._known.codes
        if not codes or not (limits := self._limits.get(port)):
            return
        if not _holds(limits, codes):
            self._lack("input", f"{port} is too narrow for the design's ADC; check the parameters")
        elif (
            self._draft.top.parameters
            and limits[1] > codes[1] - codes[0]
            and not self._draft.parameters
        ):
            self._guess(
                "input", f"the parameters keep their defaults, with {port} wider than the ADC"
            )

    def _read_polarity(self) -> None:
        draft = self._draft
        if not (port := draft.ports.get("reset")):
            return
        uses = self._rtl.reset_uses(draft.top, port)
        if len(set(uses)) == 1:
            draft.active = uses[0]
            return
        draft.active = "low" if re.search(_ACTIVE_LOW, port.lower()) else "high"
        reason = "use it both ways" if uses else "do not show its polarity"
        self._guess("reset", f"{port} is active {draft.active}, by its name; the sources {reason}")

    def _tie(self, ports: Sequence[Port]) -> None:
        ties = self._draft.ties
        for port in (port for port in ports if port.direction == "input"):
            if name := self._value_for(port):
                ties[port.name] = name
                self._propose_range(name, self._limits.get(port.name))
            elif not port.has_default:
                ties[port.name] = 0
        if zeros := [port for port, value in ties.items() if value == 0]:
            self._guess("tie", f"the draft ties {listed(zeros)} to 0; if that is wrong, edit tie")

    def _value_for(self, port: Port) -> str | None:
        """Return the value that a port's name suggests, if the port can hold it."""
        known, limits = self._known, self._limits.get(port.name)
        usual = (n for n, pattern in _VALUES.items() if re.search(pattern, port.name.lower()))
        name = _namesake(port.name, known.constants) or next(usual, "")
        is_exact = _is_named(port.name, name)
        if name not in known.values or not (self._is_word(port) or is_exact):
            return None
        value = known.values[name] or (0, 2**_NARROWEST_BASELINE - 1 if name == "baseline" else 2)
        if limits and not _holds(limits, value):
            self._lack("tie", f"{port.name} is too narrow for {name}, so it does not get that")
            return None
        if not is_exact:
            self._guess("tie", f"{port.name} gets {name}, by a part of its name")
        elif not limits and known.values[name]:
            self._guess("tie", f"{port.name} gets {name}, but its width could not be worked out")
        return name

    def _propose_range(self, name: str, limits: Limits | None) -> None:
        if name == "baseline" and name not in self._known.constants:
            return  # every set of vectors varies that
        if not limits:
            self._draft.vary[name] = [1, UNKNOWN]
            return
        (least, most), (value, _) = limits, self._known.values[name] or (1, 1)
        if value < 0:  # so the port has a sign
            most = min(most, ~least)
        else:
            least = max(least, min(value, 1))
        if name in _LENGTHS:
            most = min(most, max(value, _LONGEST_LENGTH))
        self._draft.vary[name] = [least, most]

    def _find_libraries(self) -> None:
        for library, files in self._rtl.libraries().items():
            if files:
                self._draft.libraries[library] = files
            else:
                text = f"the sources use the library {library}; add its files to libraries"
                self._lack("top", text)


def _holds(limits: Limits, value: Limits) -> bool:
    return limits[0] <= value[0] and value[1] <= limits[1]


def _namesake(hdl_name: str, names: Collection[str]) -> str | None:
    """Return the longest name that is part of an HDL name, as K is of cfg_k_i."""
    within = (name for name in names if f"_{name.lower()}_" in f"_{hdl_name.lower()}_")
    return max(within, key=len, default=None)


def _is_named(hdl_name: str, name: str) -> bool:
    """Whether an HDL name is that name, but for the usual prefixes and suffixes.

    >>> _is_named("cfg_k_i", "K"), _is_named("k_shift", "K")
    (True, False)
    """
    pattern = rf"((i|g|c|p|in|cfg|reg|set)_)*{re.escape(name)}(_(i|g|c|in|cfg|reg))*"
    return bool(re.fullmatch(pattern, hdl_name, re.IGNORECASE))
