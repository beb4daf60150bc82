"""The Netlist: the one description of the circuit. Every net is signed and has one driver.

All registers share one clock, a synchronous reset, and a clock enable that the reset overrides.
A Register may have an enable of its own instead.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Literal, NamedTuple, assert_never

from deconv48.design.devices import Device, WInput, ZInput
from deconv48.fixed import Rounding

Storage = Literal["shift_register", "lut_ram", "block_ram"]

_SHIFT_REGISTER_LENGTH = 33  # one LUT for each bit, and the flip-flop behind it
_LUT_RAM_BITS = 8192  # 128 LUTs
_LUT_RAM_ADDRESS_BITS = 7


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

    @property
    def inputs(self) -> tuple[str, ...]:
        return ()


@dataclass(frozen=True)
class Port(_Cell):
    """An input. ``signed`` only says how to declare it; a Field reads it as unsigned."""

    signed: bool = True


@dataclass(frozen=True)
class Constant(_Cell):
    value: int


@dataclass(frozen=True)
class Number(Constant):
    """A constant that a name would not explain, and so is printed where it is used."""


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
    """One or two terms in the fabric. If ``disjoint`` they share no set bit, and need no adder."""

    terms: tuple[Term, ...]
    disjoint: bool = False

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(term.net for term in self.terms)


@dataclass(frozen=True)
class Sum(Add):
    """Any number of terms, which ``arrange`` has yet to share out among adders."""


@dataclass(frozen=True)
class PostAdd(Add):
    """The adder inside a slice. No term is shifted or negated, and the last is the product."""


@dataclass(frozen=True)
class _Binary(_Cell):
    a: str
    b: str

    @property
    def inputs(self) -> tuple[str, ...]:
        return (self.a, self.b)


@dataclass(frozen=True)
class Multiply(_Binary):
    """The coefficient ``a`` times the sample ``b``."""


@dataclass(frozen=True)
class Compare(_Binary):
    """One bit, which is set if ``a`` equals ``b``."""


@dataclass(frozen=True)
class Mux(_Cell):
    """Chooses by the one bit of ``select``."""

    select: str
    if_set: str
    if_clear: str

    @property
    def inputs(self) -> tuple[str, ...]:
        return (self.select, self.if_set, self.if_clear)


@dataclass(frozen=True)
class Logic(_Cell):
    """One bit: the AND or the OR of one-bit nets. A term with a negative sign is inverted."""

    operation: Literal["and", "or"]
    terms: tuple[Term, ...]

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(term.net for term in self.terms)


@dataclass(frozen=True)
class Join(_Cell):
    """Wiring: the bits of the ``parts`` side by side, the first at the top."""

    parts: tuple[str, ...]

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.parts


@dataclass(frozen=True)
class Round(_Unary):
    drop: int
    rounding: Rounding


@dataclass(frozen=True)
class Register(_Unary):
    initial: int = 0
    enable: str | None = None

    @property
    def inputs(self) -> tuple[str, ...]:
        return (self.source, self.enable) if self.enable else (self.source,)


@dataclass(frozen=True)
class Delay(_Unary):
    """``length`` registers in a row, without flip-flops. ``symbol`` names the length in RTL."""

    length: int
    symbol: str

    @property
    def storage(self) -> Storage:
        """What the RTL asks synthesis to build the line from."""
        if self.length <= _SHIFT_REGISTER_LENGTH:
            return "shift_register"
        return "lut_ram" if self.bits * self.length <= _LUT_RAM_BITS else "block_ram"


class WritePort(NamedTuple):
    address: str
    data: str
    enable: str | None = None  # None is the clock enable


@dataclass(frozen=True)
class Memory(_Cell):
    """The word at ``address``, whose bits count as unsigned. A reset changes nothing in it.

    It powers up with ``words``, and zeros behind them. Without ``write`` it is a table. If it is
    ``registered``, a clock with the enable fetches the word as it was before that clock's write.
    """

    address: str
    address_bits: int
    words: tuple[int, ...] = ()
    write: WritePort | None = None
    registered: bool = False

    @property
    def inputs(self) -> tuple[str, ...]:
        return (self.address, *filter(None, self.write or ()))

    @property
    def storage(self) -> Storage:
        is_deep = self.registered and self.address_bits > _LUT_RAM_ADDRESS_BITS
        return "block_ram" if is_deep else "lut_ram"


@dataclass(frozen=True)
class Slice(_Cell):
    """P = W + Z + A B.

    It records what it absorbed, by the names in the netlist before mapping. ``product`` is the
    Multiply. ``a_register``, ``b_register`` and ``c_register`` are the nets whose values the input
    registers hold, if these are on. With ``p_register``, the slice has the name of that Register.
    """

    a: str
    b: str
    c: str | None
    pcin: str | None
    z_input: ZInput
    w_input: WInput
    product: str
    a_register: str | None = None
    b_register: str | None = None
    p_register: bool = False
    m_register: bool = False
    c_register: str | None = None

    @property
    def registers(self) -> str:
        """The letters of those that are on."""
        on = self.a_register, self.b_register, self.c_register, self.m_register, self.p_register
        return "".join(letter for letter, is_on in zip("ABCMP", on, strict=True) if is_on)

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(net for net in (self.a, self.b, self.c, self.pcin) if net)

    def opmode(self, device: Device) -> int:
        return device.z_opmodes[self.z_input] + device.w_opmodes[self.w_input]


Combinational = Field | Add | Multiply | Compare | Mux | Logic | Join | Round
Cell = Port | Constant | Combinational | Register | Delay | Memory | Slice


def holds_state(cell: Cell) -> bool:
    """Whether the cell's net changes at clock edges only."""
    if isinstance(cell, Slice):
        return cell.p_register
    return cell.registered if isinstance(cell, Memory) else isinstance(cell, Register | Delay)


def logic_inputs(cell: Cell) -> tuple[str, ...]:
    """Return the inputs that reach the cell's net within a clock."""
    if holds_state(cell):
        return ()
    if isinstance(cell, Slice):
        held = set(cell.registers) | ({"A", "B"} if cell.m_register else set())
        pins = {"A": cell.a, "B": cell.b, "C": cell.c, "PCIN": cell.pcin}
        return tuple(net for pin, net in pins.items() if net and pin not in held)
    return (cell.address,) if isinstance(cell, Memory) else cell.inputs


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
    """``cells`` are in the order of reading, stage by stage."""

    device: Device
    cells: tuple[Cell, ...]
    stage_of: Mapping[str, str]  # for each cell
    node_nets: Mapping[str, str]
    outputs: Mapping[str, str]  # each output port's net
    enable: str | None = None  # the net of the clock enable, if that is not the port ce

    @property
    def stages(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.stage_of[cell.name] for cell in self.cells))

    @cached_property
    def by_name(self) -> dict[str, Cell]:
        return {cell.name: cell for cell in self.cells}

    @property
    def ports(self) -> tuple[Port, ...]:
        return tuple(cell for cell in self.cells if isinstance(cell, Port))

    @cached_property
    def readers(self) -> dict[str, list[Cell]]:
        found: dict[str, list[Cell]] = {cell.name: [] for cell in self.cells}
        for cell in self.cells:
            for net in cell.inputs:
                found[net].append(cell)
        return found

    @cached_property
    def in_logic_order(self) -> tuple[Cell, ...]:
        """The cells, with all logic behind the logic that feeds it."""
        graph = {cell.name: logic_inputs(cell) for cell in self.cells}
        return tuple(self.by_name[name] for name in TopologicalSorter(graph).static_order())

    def cells_of(self, stage: str) -> list[Cell]:
        return [cell for cell in self.cells if self.stage_of[cell.name] == stage]

    def constant(self, net: str) -> int | None:
        """Return the value of a Constant, or of a Field of one."""
        cell = self.by_name[net]
        if isinstance(cell, Field) and (whole := self.constant(cell.source)) is not None:
            half = 1 << cell.bits - 1
            value = whole >> cell.low
            return value % half if cell.unsigned else (value + half) % (2 * half) - half
        return cell.value if isinstance(cell, Constant) else None

    def condition(self, register: Register) -> str | None:
        """Return a register's own enable, unless that is always high."""
        return register.enable if register.enable and not self.constant(register.enable) else None

    def low_zeros(self, net: str, seen: tuple[str, ...] = ()) -> int:
        """Return how many of a net's lowest bits are wired to zero, ahead of any adder."""
        cell, seen, zeros = self.by_name[net], (*seen, net), 0
        if value := self.constant(net):
            zeros = (value & -value).bit_length() - 1
        elif net in seen[:-1]:
            pass
        elif isinstance(cell, Field):
            zeros = self.low_zeros(cell.source, seen) - cell.low
        elif isinstance(cell, Register) and not cell.initial:
            zeros = self.low_zeros(cell.source, seen)
        elif isinstance(cell, Add) and len(cell.terms) == 1 and cell.terms[0].sign > 0:
            zeros = self.low_zeros(cell.terms[0].net, seen) + cell.terms[0].shift
        elif isinstance(cell, Multiply):
            zeros = self.low_zeros(cell.a, seen) + self.low_zeros(cell.b, seen)
        return max(0, min(zeros, cell.bits - 1))

    @property
    def dsp_slices(self) -> int:
        """Once the netlist is arranged, each Multiply stands for one slice."""
        return sum(isinstance(cell, Slice | Multiply) for cell in self.cells)

    @property
    def slices_in_one_clock(self) -> int:
        """The most slices that a signal crosses between two registers."""
        depth: dict[str, int] = {}

        def behind(cell: Cell) -> int:
            return isinstance(cell, Slice) + max((depth.get(n, 0) for n in cell.inputs), default=0)

        for cell in self.in_logic_order:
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
                case Memory():
                    memory += (cell.bits << cell.address_bits) * bool(cell.write)
                case Round() | Logic():
                    logic += cell.bits
                case Mux():
                    if None in (self.constant(cell.if_set), self.constant(cell.if_clear)):
                        logic += cell.bits
                case Port() | Constant() | Field() | Compare() | Multiply() | PostAdd() | Slice():
                    pass
                case Join():
                    pass
                case Add():
                    if not cell.disjoint and cell.terms[0].sign < len(cell.terms):
                        # Below the higher shift one term passes straight through.
                        logic += max(0, cell.bits - max(term.shift for term in cell.terms))
                case _:
                    assert_never(cell)
        return FabricBits(register, logic, memory)


def fan_in(cells: Mapping[str, Cell], nets: list[str]) -> set[str]:
    """Return the nets, and all that they depend on."""
    found, pending = set(), list(nets)
    while pending:
        if (net := pending.pop()) not in found:
            found.add(net)
            pending += cells[net].inputs
    return found
