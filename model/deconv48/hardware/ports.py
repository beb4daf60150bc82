"""The ports of the RTL that we generate.

Every circuit lists its ports in this form. The vector files, the per-clock benches and the
cycle-true models are driven by that list, and name no port themselves.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from deconv48.datapath import Datapath

OUTPUT_PORT = "trapezoid"  # whatever the name of the node that drives it
VALID_PORT = "trapezoid_valid"  # high when the outputs count
EVENT_PORT = "event_valid"  # takes its place where the trapezoid itself always counts


@dataclass(frozen=True)
class PortFormat:
    """A port as a manifest stores it. Lane k has ``bits`` bits, from bit k * ``bits`` up."""

    is_input: bool
    lanes: int
    bits: int
    signed: bool = False
    valid: str | None = None  # the output without which this one means nothing

    @property
    def width(self) -> int:
        return self.bits * self.lanes


PortTable = dict[str, PortFormat]  # by name, with rst first and without clk


@dataclass(frozen=True)
class TopPort:
    """A port of a circuit's top module. Its lane k is the net ``nets[k]``."""

    name: str
    is_input: bool
    bits: int
    nets: tuple[str, ...]
    signed: bool = False
    valid: str | None = None

    @property
    def lanes(self) -> int:
        return len(self.nets)

    @property
    def width(self) -> int:
        return self.bits * self.lanes


def port_table(ports: Iterable[TopPort]) -> PortTable:
    """Return the formats of a circuit's ports, and of the reset that every circuit has."""
    table = {"rst": PortFormat(is_input=True, lanes=1, bits=1)}
    for port in ports:
        table[port.name] = PortFormat(port.is_input, port.lanes, port.bits, port.signed, port.valid)
    return table


def data_ports(datapath: Datapath) -> dict[str, str]:
    """Return the node on each output port but the valid. No net's name ends in _output."""
    further = {f"{node}_output": node for node in datapath.further_outputs}
    return {OUTPUT_PORT: datapath.output} | further


def valid_port(datapath: Datapath) -> str | None:
    """Return the port that marks events, if there are any."""
    if not datapath.when:
        return None
    return EVENT_PORT if datapath.has_trigger else VALID_PORT


def plain_ports(datapath: Datapath, nets: Mapping[str, str] | None = None) -> tuple[TopPort, ...]:
    """Return the ports of the plain filter. The outputs' ``nets`` matter only to clock it."""

    def output(name: str, bits: int, signed: bool = False, valid: str | None = None) -> TopPort:
        return TopPort(name, False, bits, (nets[name] if nets else name,), signed, valid)

    adc, valid = datapath.adc, valid_port(datapath)
    ports = [
        TopPort("ce", True, 1, ("ce",)),
        TopPort("adc", True, adc.bits, ("adc",), adc.signed),
        TopPort("baseline", True, adc.bits, ("baseline",), adc.signed),
    ]
    for name, node in data_ports(datapath).items():
        word = datapath.stage(node).output
        bits = word.format.bits if word.signed else word.format.bits - 1
        ports.append(output(name, bits, word.signed, valid if node in datapath.outputs else None))
    if valid:
        ports.append(output(valid, 1))
    return tuple(ports)
