"""A circuit of slices, fabric adders and registers. Every net is signed and has one driver."""

import heapq
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple, assert_never

from deconv48.design.devices import DeviceName
from deconv48.errors import InputError
from deconv48.fixed import Rounding


class Term(NamedTuple):
    """sign (net << shift)"""

    net: str
    shift: int = 0
    sign: int = 1


@dataclass(frozen=True)
class _Cell:
    """The driver of the net ``name``, whose value wraps to ``bits`` bits."""

    name: str
    bits: int

    clocked: ClassVar[bool] = False

    @property
    def inputs(self) -> tuple[str, ...]:
        return ()

    @property
    def kind(self) -> str:
        return type(self).__name__.lower()


@dataclass(frozen=True)
class Port(_Cell):
    pass


@dataclass(frozen=True)
class Constant(_Cell):
    value: int


@dataclass(frozen=True)
class _Unary(_Cell):
    source: str

    @property
    def inputs(self) -> tuple[str, ...]:
        return (self.source,)


@dataclass(frozen=True)
class Field(_Unary):
    """Wiring: the source's bits from ``low`` up. If ``unsigned``, the top bit is a zero."""

    low: int = 0
    unsigned: bool = False


@dataclass(frozen=True)
class Add(_Cell):
    """One or two terms. If ``disjoint`` they share no set bit, and join without an adder."""

    terms: tuple[Term, ...]
    disjoint: bool = False

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(term.net for term in self.terms)


@dataclass(frozen=True)
class Round(_Unary):
    drop: int
    rounding: Rounding


@dataclass(frozen=True)
class Saturate(_Unary):
    pass


@dataclass(frozen=True)
class Register(_Unary):
    initial: int = 0

    clocked: ClassVar[bool] = True


@dataclass(frozen=True)
class Delay(_Unary):
    """``length`` registers in a row, built as a memory."""

    length: int

    clocked: ClassVar[bool] = True


ZInput = Literal["zero", "c", "pcin", "pcin_shifted"]
_OPMODES: dict[DeviceName, dict[ZInput, int]] = {
    "kintex7": {"zero": 0x05, "pcin": 0x15, "c": 0x35, "pcin_shifted": 0x55},
    "spartan6": {"zero": 0x01, "pcin": 0x05, "c": 0x0D},
}


@dataclass(frozen=True)
class Slice(_Cell):
    """P = Z + A B, with the M register off so that a loop can close in one clock."""

    a: str
    b: str
    z: str | None
    z_input: ZInput
    a_register: bool = False
    b_register: bool = False
    p_register: bool = False

    @property
    def inputs(self) -> tuple[str, ...]:
        return (self.a, self.b) if self.z is None else (self.a, self.b, self.z)

    def opmode(self, device: DeviceName) -> int:
        return _OPMODES[device][self.z_input]


Cell = Port | Constant | Field | Add | Round | Saturate | Register | Delay | Slice


def holds_state(cell: Cell) -> bool:
    """Whether the cell's net changes at clock edges only."""
    return cell.p_register if isinstance(cell, Slice) else cell.clocked


@dataclass(frozen=True)
class FabricBits:
    """The bits outside slices: in flip-flops, in adders and other logic, and in memories."""

    register: int
    logic: int
    memory: int

    @property
    def total(self) -> int:
        return self.register + self.logic + self.memory


@dataclass(frozen=True)
class Netlist:
    """``cells`` starts with the ports adc and baseline; logic follows the logic that feeds it."""

    device: DeviceName
    cells: tuple[Cell, ...]
    node_nets: dict[str, str]

    @cached_property
    def by_name(self) -> dict[str, Cell]:
        return {cell.name: cell for cell in self.cells}

    @property
    def dsp_slices(self) -> int:
        return sum(isinstance(cell, Slice) for cell in self.cells)

    @property
    def latency_cycles(self) -> int:
        return self.latency_of("trapezoid")

    def latency_of(self, node: str) -> int:
        """Return the fewest registers on any path from the ADC to a node."""
        queue, done = [(0, self.node_nets[node])], set()
        while queue:
            clocks, net = heapq.heappop(queue)
            if net == "adc":
                return clocks
            if net not in done:
                done.add(net)
                for source, delay in _delays(self.by_name[net]):
                    heapq.heappush(queue, (clocks + delay, source))
        raise InputError(
            f"no bit of the ADC reaches {node}; check the word formats and coefficient_bits"
        )

    @property
    def slices_in_one_clock(self) -> int:
        """The most slices that a signal crosses between two registers."""
        depth: dict[str, int] = {}

        def behind(cell: Cell) -> int:
            return isinstance(cell, Slice) + max((depth.get(n, 0) for n in cell.inputs), default=0)

        for cell in self.cells:
            depth[cell.name] = 0 if holds_state(cell) else behind(cell)
        return max(map(behind, self.cells))

    @property
    def fabric_bits(self) -> FabricBits:
        register = logic = memory = 0
        for cell in self.cells:
            match cell:
                case Register():
                    register += cell.bits
                case Delay():
                    memory += cell.bits * cell.length
                case Round() | Saturate():
                    logic += cell.bits
                case Add():
                    if not cell.disjoint and cell.terms[0].sign < len(cell.terms):
                        # Below the higher shift one term passes straight through.
                        logic += max(0, cell.bits - max(term.shift for term in cell.terms))
                case Port() | Constant() | Field() | Slice():
                    pass
                case _:
                    assert_never(cell)
        return FabricBits(register, logic, memory)


def _delays(cell: Cell) -> list[tuple[str, int]]:
    if isinstance(cell, Slice):
        ahead = (cell.a_register, cell.b_register, False)
        return [(net, own + cell.p_register) for net, own in zip(cell.inputs, ahead, strict=False)]
    clocks = cell.length if isinstance(cell, Delay) else int(cell.clocked)
    return [(net, clocks) for net in cell.inputs]
