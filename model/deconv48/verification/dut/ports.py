"""What a DUT's sources say of its top."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

from deconv48.support.errors import InputError, suggest

Language = Literal["verilog", "systemverilog", "vhdl"]
# The last is whatever no word can be assigned to: records, interfaces, arrays of words.
PortKind = Literal["vector", "logic", "bit", "bit_vector", "boolean", "integer", "compound"]
ParameterValue = int | float | bool | str


@dataclass(frozen=True)
class Port:
    name: str
    direction: Literal["input", "output", "inout"]
    kind: PortKind
    bits: int | None = None  # in VHDL, only the simulator works that out
    subtype: str = ""  # VHDL's own text
    unconstrained: bool = False
    has_default: bool = False


@dataclass(frozen=True)
class Parameter:
    name: str
    default: str | None
    subtype: str = ""


@dataclass(frozen=True)
class Top:
    name: str
    language: Language
    ports: tuple[Port, ...]
    parameters: tuple[Parameter, ...]
    context: str = ""  # VHDL's library and use clauses
    has_glbl: bool = False  # the vendor's global reset is among the sources

    def port(self, name: str) -> Port:
        return self.ports[self._index(name, [port.name for port in self.ports], "port")]

    def parameter(self, name: str) -> Parameter:
        names = [parameter.name for parameter in self.parameters]
        return self.parameters[self._index(name, names, "parameter")]

    def _index(self, name: str, names: list[str], what: str) -> int:
        spelling = str.lower if self.language == "vhdl" else str
        if spelling(name) not in (known := list(map(spelling, names))):
            cure = suggest(name, names) if names else "it has none"
            raise InputError(f"{self.name} has no {what} {name!r}; {cure}")
        return known.index(spelling(name))


class UnknownTopError(InputError):
    def __init__(self, wanted: str | None, candidates: Collection[str], cause: str = "") -> None:
        if not candidates:
            message = "the sources hold no module or entity that has ports"
        elif wanted is None:
            message = f"the sources have several tops; choose from {', '.join(candidates)}"
        else:
            message = f"the sources have no {wanted!r}; {suggest(wanted, candidates)}"
        super().__init__(message + cause)
