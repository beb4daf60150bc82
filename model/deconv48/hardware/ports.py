"""The ports of the RTL that we generate.

Every circuit lists its ports in this form. The vector files, the per-clock benches and the
cycle-true models are driven by that list, and name no port themselves.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from deconv48.datapath import Datapath

OUTPUT_PORT = "trapezoid"  # whatever the name of the node that drives it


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


def plain_ports(datapath: Datapath, output_net: str = OUTPUT_PORT) -> tuple[TopPort, ...]:
    """Return the ports of the plain filter. ``output_net`` matters only to clock its netlist."""
    adc, output = datapath.adc, datapath.format(datapath.output)
    return (
        TopPort("ce", True, 1, ("ce",)),
        TopPort("adc", True, adc.bits, ("adc",), adc.signed),
        TopPort("baseline", True, adc.bits, ("baseline",), adc.signed),
        TopPort(OUTPUT_PORT, False, output.bits, (output_net,), signed=True),
    )
