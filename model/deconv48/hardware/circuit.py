"""What every generated circuit offers, and the plain filter of one channel as such a circuit."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from deconv48.datapath import Datapath
from deconv48.design import Design
from deconv48.hardware.array.register_map import RegisterMap
from deconv48.hardware.estimate.figures import Estimate, estimate
from deconv48.hardware.netlist.cells import FabricBits, Netlist
from deconv48.hardware.passes.mapping import count_slices, map_datapath, mapping_warnings
from deconv48.hardware.port_engine import PortEngine
from deconv48.hardware.ports import TopPort, plain_ports


class Circuit(Protocol):
    """The hardware of a design. ``PlainCircuit`` and ``ArrayCircuit`` are the two kinds."""

    @property
    def channels(self) -> int: ...

    @property
    def ports(self) -> tuple[TopPort, ...]:
        """The top module's ports, apart from clk and rst."""

    @property
    def netlist(self) -> Netlist:
        """The whole circuit, on slices."""

    @property
    def registers(self) -> RegisterMap | None:
        """The register map, if settings can be loaded."""

    @property
    def latency_cycles(self) -> int:
        """The pipeline's length, in clocks that take a sample."""

    @property
    def dsp_slices(self) -> int: ...

    @property
    def fabric_bits(self) -> FabricBits: ...

    @property
    def estimate(self) -> Estimate:
        """The estimated clock rate and resources."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """Where the circuit, though right, does not suit the device."""

    def engine(self, outputs: Sequence[str] | None = None) -> PortEngine:
        """Return a cycle-true model, as after a reset, of all output ports or of those named."""

    def write_rtl(self, design: Design, folder: Path) -> None:
        """Write the RTL, with the design's names and clock."""


@dataclass(frozen=True)
class PlainCircuit:
    """One channel with constant coefficients, which takes a sample in each clock."""

    datapath: Datapath

    @property
    def channels(self) -> int:
        return 1

    @property
    def ports(self) -> tuple[TopPort, ...]:
        return plain_ports(self.datapath, self.netlist.outputs)

    @property
    def netlist(self) -> Netlist:
        return map_datapath(self.datapath)

    @property
    def registers(self) -> None:
        return None

    @property
    def latency_cycles(self) -> int:
        return self.datapath.latency_cycles

    @property
    def dsp_slices(self) -> int:
        return count_slices(self.datapath)

    @property
    def fabric_bits(self) -> FabricBits:
        return self.netlist.fabric_bits

    @property
    def estimate(self) -> Estimate:
        return estimate(self.datapath)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(mapping_warnings(self.datapath))

    def engine(self, outputs: Sequence[str] | None = None) -> PortEngine:
        return PortEngine(self.netlist, self.ports, outputs)

    def write_rtl(self, design: Design, folder: Path) -> None:
        from deconv48.hardware.hdl.rtl import write_rtl

        write_rtl(design, folder, self.datapath)
