"""The kinds of cell, and the Netlist that holds them: the one description of a circuit.

Every net is signed, and has the name of the one cell that drives it. All registers share one clock,
a synchronous reset, and a clock enable that the reset overrides. A Register may have an enable of
its own instead, and one that holds no state needs no reset.

To add a kind of cell, give it a class here with ``inputs`` and ``rewired``, and put it into
``Combinational`` or ``Cell``. mypy then lists each ``match`` that must learn of it. Its behaviour
in the cycle-true model goes into ext/hardware/engine.h.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Literal, NamedTuple, Self, assert_never

from deconv48.design.devices import Device, WInput, ZInput
from deconv48.fixed import Format, Rounding

Rename = Callable[[str], str]  # from a net to the net that takes its place
Storage = Literal["shift_register", "lut_ram", "block_ram"]

MAX_INPUTS = 4  # of a cell that the cycle-true model can run

_SHIFT_REGISTER_LENGTH = 33  # one LUT for each bit, and the flip-flop behind it
_LUT_RAM_BITS = 8192  # 128 LUTs
_LUT_RAM_ADDRESS_BITS = 7


class Term(NamedTuple):
    """An operand of a sum: sign * (net << shift)."""

    net: str
    shift: int = 0
    sign: int = 1

    @property
    def is_plain(self) -> bool:
        """Whether the net is neither shifted nor negated."""
        return self.shift == 0 and self.sign > 0

    def rewired(self, rename: Rename) -> "Term":
        return Term(rename(self.net), self.shift, self.sign)


@dataclass(frozen=True)
class _Cell:
    """The driver of the net ``name``, whose value wraps to ``bits`` bits."""

    name: str
    bits: int

    @property
    def inputs(self) -> tuple[str, ...]:
        """The nets that the cell reads."""
        return ()

    def rewired(self, rename: Rename) -> Self:
        """Return the same cell, reading ``rename(net)`` for each of its inputs."""
        return self

    @property
    def holds_state(self) -> bool:
        """Whether the cell's net changes at clock edges only."""
        return False

    @property
    def combinational_inputs(self) -> tuple[str, ...]:
        """The inputs that reach the cell's net with no register between."""
        return () if self.holds_state else self.inputs


@dataclass(frozen=True)
class Port(_Cell):
    """An input. ``signed`` only says how to declare it; a Field reads it as unsigned."""

    signed: bool = True


@dataclass(frozen=True)
class Constant(_Cell):
    """A constant that the RTL declares by name."""

    value: int


@dataclass(frozen=True)
class Number(Constant):
    """A constant that the RTL writes as a literal where it is used."""


@dataclass(frozen=True)
class _Unary(_Cell):
    source: str

    @property
    def inputs(self) -> tuple[str, ...]:
        return (self.source,)

    def rewired(self, rename: Rename) -> Self:
        return replace(self, source=rename(self.source))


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

    def rewired(self, rename: Rename) -> Self:
        return replace(self, terms=tuple(term.rewired(rename) for term in self.terms))

    @property
    def needs_adder(self) -> bool:
        """False for a mere shift, and for disjoint terms."""
        return not self.disjoint and (len(self.terms) > 1 or self.terms[0].sign < 0)


@dataclass(frozen=True)
class Sum(Add):
    """Any number of terms, until passes/split_products.py turns them into Adds and PostAdds."""


@dataclass(frozen=True)
class PostAdd(Add):
    """The adder inside a slice. No term is shifted or negated, and the last is the product."""

    @property
    def product(self) -> str:
        return self.terms[-1].net

    @property
    def addends(self) -> tuple[str, ...]:
        return self.inputs[:-1]


@dataclass(frozen=True)
class _Binary(_Cell):
    a: str
    b: str

    @property
    def inputs(self) -> tuple[str, ...]:
        return (self.a, self.b)

    def rewired(self, rename: Rename) -> Self:
        return replace(self, a=rename(self.a), b=rename(self.b))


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

    def rewired(self, rename: Rename) -> Self:
        select, if_set, if_clear = map(rename, self.inputs)
        return replace(self, select=select, if_set=if_set, if_clear=if_clear)


@dataclass(frozen=True)
class Logic(_Cell):
    """One bit: the AND or the OR of one-bit nets. A term with a negative sign is inverted."""

    operation: Literal["and", "or"]
    terms: tuple[Term, ...]

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(term.net for term in self.terms)

    def rewired(self, rename: Rename) -> Self:
        return replace(self, terms=tuple(term.rewired(rename) for term in self.terms))


@dataclass(frozen=True)
class Join(_Cell):
    """Wiring: the bits of the ``parts`` side by side, the first at the top."""

    parts: tuple[str, ...]

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.parts

    def rewired(self, rename: Rename) -> Self:
        return replace(self, parts=tuple(map(rename, self.parts)))


@dataclass(frozen=True)
class Round(_Unary):
    """The source without its ``drop`` lowest bits, rounded."""

    drop: int
    rounding: Rounding


@dataclass(frozen=True)
class Register(_Unary):
    """Flip-flops that reset to ``initial``. Without ``enable``, they use the clock enable.

    ``resets`` is False for a mere pipeline register, which no valid output reads until it has been
    written again. The RTL only powers it up with ``initial``. The cycle-true model resets it all
    the same, so the vectors show whether it really is one.

    ``is_copy`` marks one of several equal registers, which synthesis must not merge.
    """

    initial: int = 0
    enable: str | None = None
    resets: bool = True
    is_copy: bool = False

    @property
    def inputs(self) -> tuple[str, ...]:
        return (self.source, self.enable) if self.enable else (self.source,)

    def rewired(self, rename: Rename) -> Self:
        return replace(self, source=rename(self.source), enable=self.enable and rename(self.enable))

    @property
    def holds_state(self) -> bool:
        return True


@dataclass(frozen=True)
class Delay(_Unary):
    """A delay line of ``length`` clocks, held in memory. ``symbol`` names the length in the RTL."""

    length: int
    symbol: str

    @property
    def holds_state(self) -> bool:
        return True

    @property
    def stem(self) -> str:
        """What the names of the line's instance and of its inner nets start with."""
        return self.name.removesuffix("_delayed")

    @property
    def setting(self) -> str:
        """The setting that gives the length, in an array whose channels can differ in it."""
        return f"{self.symbol.lower()}_minus_1"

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

    It powers up with ``words``, and zeros behind them. Without ``write`` it is a ROM. If it is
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

    def rewired(self, rename: Rename) -> Self:
        write = None
        if self.write:
            address, data, enable = self.write
            write = WritePort(rename(address), rename(data), enable and rename(enable))
        return replace(self, address=rename(self.address), write=write)

    @property
    def holds_state(self) -> bool:
        return self.registered

    @property
    def combinational_inputs(self) -> tuple[str, ...]:
        return () if self.registered else (self.address,)

    @property
    def storage(self) -> Storage:
        is_deep = self.registered and self.address_bits > _LUT_RAM_ADDRESS_BITS
        return "block_ram" if is_deep else "lut_ram"


@dataclass(frozen=True)
class Slice(_Cell):
    """A DSP slice that computes P = W + Z + A B.

    It records what it absorbed, by the names in the netlist before packing. ``product`` is the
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
    resets: bool = True  # as for a Register

    @property
    def registers(self) -> str:
        """Those of the registers A, B, C, M and P that are on."""
        on = self.a_register, self.b_register, self.c_register, self.m_register, self.p_register
        return "".join(letter for letter, is_on in zip("ABCMP", on, strict=True) if is_on)

    @property
    def pins(self) -> dict[str, str]:
        """The net on each data pin that is in use."""
        nets = {"A": self.a, "B": self.b, "C": self.c, "PCIN": self.pcin}
        return {pin: net for pin, net in nets.items() if net}

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(self.pins.values())

    def rewired(self, rename: Rename) -> Self:
        nets = {pin: rename(net) for pin, net in self.pins.items()}
        return replace(self, a=nets["A"], b=nets["B"], c=nets.get("C"), pcin=nets.get("PCIN"))

    @property
    def holds_state(self) -> bool:
        return self.p_register

    @property
    def combinational_inputs(self) -> tuple[str, ...]:
        if self.p_register:
            return ()
        registered = set(self.registers)
        if self.m_register:
            registered |= {"A", "B"}
        return tuple(net for pin, net in self.pins.items() if pin not in registered)

    def opmode(self, device: Device) -> int:
        return device.z_opmodes[self.z_input] + device.w_opmodes[self.w_input]


Combinational = Field | Add | Multiply | Compare | Mux | Logic | Join | Round
Cell = Port | Constant | Combinational | Register | Delay | Memory | Slice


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
    """A circuit. ``cells`` are in the order in which the RTL lists them, stage by stage."""

    device: Device
    cells: tuple[Cell, ...]
    stage_of: Mapping[str, str]  # for each cell
    node_nets: Mapping[str, str]  # the net of each of the datapath's nodes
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
        """The cells that read each net."""
        found: dict[str, list[Cell]] = {cell.name: [] for cell in self.cells}
        for cell in self.cells:
            for net in cell.inputs:
                found[net].append(cell)
        return found

    @cached_property
    def in_logic_order(self) -> tuple[Cell, ...]:
        """The cells, each after its combinational inputs."""
        graph = {cell.name: cell.combinational_inputs for cell in self.cells}
        return tuple(self.by_name[name] for name in TopologicalSorter(graph).static_order())

    def cells_of(self, stage: str) -> list[Cell]:
        return [cell for cell in self.cells if self.stage_of[cell.name] == stage]

    def constant(self, net: str) -> int | None:
        """Return the value of a Constant, or of a Field of one."""
        cell = self.by_name[net]
        if isinstance(cell, Field) and (whole := self.constant(cell.source)) is not None:
            value = whole >> cell.low
            return value % (1 << cell.bits - 1) if cell.unsigned else Format(cell.bits).wrap(value)
        return cell.value if isinstance(cell, Constant) else None

    def only_renames(self, cell: Field) -> bool:
        return not cell.low and not cell.unsigned and cell.bits == self.by_name[cell.source].bits

    def own_enable(self, register: Register) -> str | None:
        """Return a register's own enable, unless that is always high."""
        return register.enable if register.enable and not self.constant(register.enable) else None

    def low_zeros(self, net: str, seen: tuple[str, ...] = ()) -> int:
        """Return how many of a net's lowest bits are wired to zero, ahead of any adder."""
        cell = self.by_name[net]
        closes_loop = net in seen
        seen = (*seen, net)
        zeros = 0
        if value := self.constant(net):
            zeros = (value & -value).bit_length() - 1
        elif closes_loop:
            return 0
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

        def depth_through(cell: Cell) -> int:
            before = max((depth.get(net, 0) for net in cell.inputs), default=0)
            return before + 1 if isinstance(cell, Slice) else before

        for cell in self.in_logic_order:
            depth[cell.name] = 0 if cell.holds_state else depth_through(cell)
        return max(map(depth_through, self.cells))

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
                    memory += cell.bits << cell.address_bits if cell.write else 0
                case Round() | Logic():
                    logic += cell.bits
                case Mux():
                    if None in (self.constant(cell.if_set), self.constant(cell.if_clear)):
                        logic += cell.bits
                case Port() | Constant() | Field() | Join() | Compare():
                    pass
                case Multiply() | PostAdd() | Slice():
                    pass  # inside a slice
                case Add():
                    if cell.needs_adder:
                        # Below the higher shift one term passes straight through.
                        logic += max(0, cell.bits - max(term.shift for term in cell.terms))
                case _:
                    assert_never(cell)
        return FabricBits(register, logic, memory)


def added_first(terms: Iterable[Term]) -> list[Term]:
    """Return the terms that are added, and then those that are subtracted."""
    return sorted(terms, key=lambda term: -term.sign)


def fan_in(cells: Mapping[str, Cell], nets: list[str]) -> set[str]:
    """Return the nets, and all that they depend on."""
    found, pending = set(), list(nets)
    while pending:
        if (net := pending.pop()) not in found:
            found.add(net)
            pending += cells[net].inputs
    return found
