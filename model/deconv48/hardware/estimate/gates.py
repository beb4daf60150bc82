"""Breaks a mapped netlist into LUTs, carry chains and flip-flops, roughly as synthesis would.

The gates have no functions, only inputs and delays. Timing and resources are read off them.
Delays are in ns. They are the 7-series figures of Yosys's cell library, and leave out routing.
"""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, assert_never

from deconv48.hardware.netlist.cells import (
    Add,
    Cell,
    Combinational,
    Compare,
    Constant,
    Delay,
    Field,
    Join,
    Logic,
    Memory,
    Multiply,
    Mux,
    Netlist,
    Port,
    Register,
    Round,
    Slice,
    Storage,
    Term,
    added_first,
)

GateKind = Literal["clock", "port", "lut", "carry", "flip_flop", "memory", "slice", "wire"]


class _MemoryTiming(NamedTuple):
    label: str
    clock_to_output: float
    setup: float


_LUT_PINS = (0.127, 0.238, 0.407, 0.472, 0.631, 0.642)  # the latest input gets the fastest pin
_FLIP_FLOP, _ENABLE_SETUP, _RESET_SETUP = 0.303, 0.109, 0.404

_MEMORIES: dict[Storage, _MemoryTiming] = {
    "shift_register": _MemoryTiming("shift register", 1.472, 0.173),
    "lut_ram": _MemoryTiming("LUT RAM", 0.303, 0.453),
    "block_ram": _MemoryTiming("block RAM", 2.454, 0.737),
}
_LUT_RAM_READ, _LUT_RAM_WRITE = 0.642, 1.153  # to an unregistered output

_CARRY_BLOCK_BITS = 4
_INTO_CARRY, _ALONG_CARRY, _OUT_OF_CARRY = 0.52, 0.114, 0.32
_TO_OWN_SUM, _TO_HIGHER_SUM = 0.223, 0.56  # from a bit's input, within one block

# Within a slice: from each pin to P or to the M register, and the registers' own times.
_TO_P = {"A": 2.823, "B": 2.690, "C": 1.325, "PCIN": 1.107 + 0.147}  # PCOUT lags P by 0.147
_TO_M = {"A": 1.416, "B": 1.285}
_P_REGISTER, _P_SETUP = 0.329, -0.083  # the register sits ahead of P's output driver
_INPUT_REGISTER, _INPUT_SETUP = 0.129, 0.254
_M_REGISTER = 1.671 - _TO_P["C"]


class Arc(NamedTuple):
    """A timing arc, from ``source`` to the gate that lists it."""

    source: "Gate"
    delay: float
    label: str  # what the delay is spent in


class Gate:
    """Drives one bit. ``arcs`` lead to its output, and ``setup_arcs`` end at its register."""

    __slots__ = ("arcs", "arrival", "cell", "kind", "setup_arcs")

    def __init__(self, cell: str, kind: GateKind, arcs: Sequence[Arc] = ()) -> None:
        self.cell = cell
        self.kind = kind
        self.arcs = arcs
        self.arrival: float = max([a.source.arrival + a.delay for a in arcs], default=0.0)
        self.setup_arcs: list[Arc] = []


Bit = Gate | None  # None is a constant


class Gates(NamedTuple):
    """``live`` has the gates that the outputs depend on, and a gate for each output port."""

    live: tuple[Gate, ...]
    line_bits: dict[str, int]  # the bits of each delay line's word that are not constant
    nets: dict[str, list[Bit]]


def gates_of(netlist: Netlist) -> Gates:
    return _Synthesis(netlist).run()


class _Synthesis:
    def __init__(self, netlist: Netlist) -> None:
        self.netlist = netlist
        self.cell = ""  # the cell that new gates belong to
        self.clock = Gate("clk", "clock")
        self.nets: dict[str, list[Bit]] = {}
        self.luts: dict[tuple[str, frozenset[Gate]], Gate] = {}
        self.registers: dict[str, list[Bit]] = {}  # of each clocked cell

    def run(self) -> Gates:
        for cell in self.netlist.in_logic_order:
            self.cell = cell.name
            self.nets[cell.name] = self.drive(cell)
        # Feedback makes this a second step: only here does every net have its gates.
        for name, gates in self.registers.items():
            self.cell = name
            self.add_setup_arcs(self.netlist.by_name[name], gates)
        lines = (cell for cell in self.netlist.cells if isinstance(cell, Delay))
        line_bits = {line.name: sum(map(bool, self.nets[line.name])) for line in lines}
        return Gates(self.live_gates(), line_bits, self.nets)

    def merged_pipeline_bits(self) -> dict[Gate, Bit]:
        """Return what stands for a pipeline's flip-flop that repeats another, or a constant."""
        twins: dict[Gate, Bit] = {}
        firsts: dict[tuple[Gate, str | None], Gate] = {}
        for cell in self.netlist.cells:
            if isinstance(cell, Register) and not cell.resets:
                inputs = self.bits(cell.source, cell.bits)
                for stored, bit in zip(self.registers[cell.name], inputs, strict=True):
                    source = twins.get(bit, bit) if bit else None
                    twin = source and stored and firsts.setdefault((source, cell.enable), stored)
                    if stored and twin is not stored:
                        twins[stored] = twin
        return twins

    def live_gates(self) -> tuple[Gate, ...]:
        twins, pending = self.merged_pipeline_bits(), []
        for port, net in self.netlist.outputs.items():
            gate = Gate(port, "port")
            gate.setup_arcs = _arcs(self.nets[net], 0, "output port")
            pending.append(gate)
        live = dict.fromkeys(pending)
        while pending:
            gate = pending.pop()
            if twins:
                arcs, gate.arcs = gate.arcs, _merged(gate.arcs, twins)
                if gate.kind == "lut" and len(gate.arcs) < min(len(arcs), 2):
                    gate.kind = "wire"  # its other inputs have turned out to be constant
                gate.setup_arcs = _merged(gate.setup_arcs, twins)
            for source, _, _ in (*gate.arcs, *gate.setup_arcs):
                if source not in live:
                    live[source] = None
                    pending.append(source)
        return tuple(live)

    def bits(self, net: str, count: int, low: int = 0) -> list[Bit]:
        """Return ``count`` bits from ``low`` up, sign-extended."""
        whole = self.nets[net]
        return (whole[low:] + whole[-1:] * count)[:count]

    def drive(self, cell: Cell) -> list[Bit]:
        """Return the gates of a cell's net, from its lowest bit up."""
        match cell:
            case Port():
                return [self.clocked("port", 0, "input port") for _ in range(cell.bits)]
            case Constant():
                return [None] * cell.bits
            case Memory() if not cell.write and not cell.registered:
                return self.rom(cell)
            case Memory():
                return self.ram(cell)
            case Register():
                return self.stored(cell, "flip_flop", _FLIP_FLOP, "flip-flop")
            case Delay():
                timing = _MEMORIES[cell.storage]
                words = self.stored(cell, "memory", timing.clock_to_output, timing.label)
                valid = self.clocked("memory", _FLIP_FLOP, "flip-flop")
                return [word and self.lut("mask", [word, valid]) for word in words]
            case Slice():
                return self.slice(cell)
            case Field() | Add() | Multiply() | Compare() | Mux() | Logic() | Join() | Round():
                return self.logic(cell)
            case _:
                assert_never(cell)

    def logic(self, cell: Combinational) -> list[Bit]:
        match cell:
            case Field() if cell.unsigned:
                return [*self.bits(cell.source, cell.bits - 1, cell.low), None]
            case Field():
                return self.bits(cell.source, cell.bits, cell.low)
            case Add():
                return self.add(cell)
            case Round():
                return self.round(cell)
            case Compare():
                width = max(len(self.nets[net]) for net in cell.inputs)
                pairs = zip(self.bits(cell.a, width), self.bits(cell.b, width), strict=True)
                return [self.tree("equal", [bit for a, b in pairs if a is not b for bit in (a, b)])]
            case Mux():
                return self.mux(cell)
            case Logic():
                return [self.tree(cell.name, [self.nets[net][0] for net in cell.inputs])]
            case Join():
                return [bit for net in reversed(cell.parts) for bit in self.nets[net]]
            case Multiply():
                raise ValueError(f"{cell.name} is not mapped to a slice")
            case _:
                assert_never(cell)

    def mux(self, cell: Mux) -> list[Bit]:
        """A bit that is the same constant on both sides is constant, as the sign of a flag is."""
        sides = cell.if_set, cell.if_clear
        if_set, if_clear = (self.netlist.constant(net) or 0 for net in sides)
        select, differing = self.nets[cell.select][0], if_set ^ if_clear
        pairs = zip(*(self.bits(net, cell.bits) for net in sides), strict=True)
        return [
            self.lut("mux", [select, *pair]) if any(pair) or differing >> k & 1 else None
            for k, pair in enumerate(pairs)
        ]

    def rom(self, cell: Memory) -> list[Bit]:
        """Each bit is a function of the address, unless all words agree in it."""
        columns = (tuple(word >> k & 1 for word in cell.words) for k in range(cell.bits))
        address = self.nets[cell.address]
        return [self.tree(str(c), address) if len(set(c)) > 1 else None for c in columns]

    def ram(self, cell: Memory) -> list[Bit]:
        timing = _MEMORIES[cell.storage]
        if cell.registered:
            arcs = [Arc(self.clock, timing.clock_to_output, timing.label)]
        else:
            arcs = _arcs(self.nets[cell.address], _LUT_RAM_READ, timing.label)
            arcs.append(Arc(self.clock, _LUT_RAM_WRITE, timing.label))
        self.registers[cell.name] = [Gate(cell.name, "memory", arcs) for _ in range(cell.bits)]
        return self.registers[cell.name]

    def clocked(self, kind: GateKind, delay: float, label: str) -> Gate:
        """Return a gate whose output changes ``delay`` after the clock edge."""
        return Gate(self.cell, kind, [Arc(self.clock, delay, label)])

    def stored(self, cell: Register | Delay, kind: GateKind, delay: float, label: str) -> list[Bit]:
        """Return a clocked gate for each bit, but for low bits that are always zero."""
        zeros = self.netlist.low_zeros(cell.name if isinstance(cell, Register) else cell.source)
        gates = [None if k < zeros else self.clocked(kind, delay, label) for k in range(cell.bits)]
        self.registers[cell.name] = gates
        return gates

    def add_setup_arcs(self, cell: Cell, gates: list[Bit]) -> None:
        if isinstance(cell, Slice):
            assert gates[0]
            gates[0].setup_arcs = self.slice_setup_arcs(cell)
        elif isinstance(cell, Memory):
            nets = cell.inputs if cell.registered else cell.inputs[1:]  # without the read address
            pins = [bit for net in nets for bit in self.nets[net]]
            for gate in filter(None, gates):
                gate.setup_arcs = _arcs(pins, _MEMORIES[cell.storage].setup, "setup")
        elif isinstance(cell, Register) and (restart := self.restart_ahead_of(cell)):
            select, data = restart
            # The flip-flops' own reset does it, behind one LUT that adds the clock enable.
            reset = Gate(cell.name, "lut", _arcs(self.nets[select], _LUT_PINS[0], "LUT"))
            for stored, bit in zip(gates, self.bits(data, cell.bits), strict=True):
                if stored:
                    stored.setup_arcs = [
                        *_arcs([bit], 0, "setup"),
                        Arc(reset, _RESET_SETUP, "reset"),
                    ]
        elif isinstance(cell, Register | Delay):
            setup = _MEMORIES[cell.storage].setup if isinstance(cell, Delay) else 0
            enable = self.nets[cell.enable] if isinstance(cell, Register) and cell.enable else []
            enable_arcs = _arcs(enable, _ENABLE_SETUP, "clock enable")
            for stored, bit in zip(gates, self.bits(cell.source, cell.bits), strict=True):
                if stored:
                    stored.setup_arcs = _arcs([bit], setup, "setup") + enable_arcs

    def restart_ahead_of(self, register: Register) -> tuple[str, str] | None:
        """Return the select and the data, if a pipeline register alone reads data or a constant."""
        mux = self.netlist.by_name[register.source]
        if register.resets or not isinstance(mux, Mux) or len(self.netlist.readers[mux.name]) > 1:
            return None
        data = [net for net in (mux.if_set, mux.if_clear) if self.netlist.constant(net) is None]
        return (mux.select, data[0]) if len(data) == 1 else None

    def slice(self, cell: Slice) -> list[Bit]:
        """One gate stands for the whole slice, and each bit of P is a wire from it."""
        if cell.p_register:
            whole = self.clocked("slice", _P_REGISTER, "P register")
        else:
            whole = Gate(cell.name, "slice", self.arcs_to_p(cell, 0, "P"))
        self.registers[cell.name] = [whole]
        to_pin = [Arc(whole, 0, "")]
        return [Gate(cell.name, "wire", to_pin) for _ in range(cell.bits)]

    def slice_setup_arcs(self, cell: Slice) -> list[Arc]:
        arcs = self.arcs_to_p(cell, _P_SETUP, "the P register") if cell.p_register else []
        for pin, net in cell.pins.items():
            if pin in cell.registers:
                arcs += _arcs(self.nets[net], _INPUT_SETUP, f"{pin} register")
            if cell.m_register and pin in _TO_M:
                label = f"{pin} through the multiplier to the M register"
                arcs += _arcs(self.after_pin(cell, pin), _TO_M[pin], label)
        return arcs

    def arcs_to_p(self, cell: Slice, setup: float, end: str) -> list[Arc]:
        arcs = []
        for pin in cell.pins:
            is_factor = pin in _TO_M
            if not (is_factor and cell.m_register):
                label = f"{pin} through the {'multiplier' if is_factor else 'adder'} to {end}"
                arcs += _arcs(self.after_pin(cell, pin), _TO_P[pin] + setup, label)
        if cell.m_register:
            product = self.clocked("wire", _M_REGISTER, "M register")
            arcs += _arcs([product], _TO_P["C"] + setup, f"M through the adder to {end}")
        return arcs

    def after_pin(self, cell: Slice, pin: str) -> list[Bit]:
        """Return what feeds the multiplier or the adder: the pin's register, or else its net."""
        if pin in cell.registers:
            delay = _M_REGISTER if pin == "C" else _INPUT_REGISTER
            return [self.clocked("wire", delay, f"{pin} register")]
        return self.nets[cell.pins[pin]]

    def lut(self, function: str, bits: Iterable[Bit]) -> Bit:
        """Return a LUT of up to six bits, which absorbs the LUTs that feed it if they fit.

        ``function`` only tells LUTs apart: the same function of the same bits is built once.
        """
        inputs = dict.fromkeys(bit for bit in bits if bit)
        if len(inputs) < 2:
            return next(iter(inputs), None)
        key = function, frozenset(inputs)
        if key not in self.luts:
            for gate in sorted(inputs, key=_latest_first):
                if gate.kind == "lut":
                    merged = inputs | {arc.source: None for arc in gate.arcs}
                    del merged[gate]
                    inputs = merged if len(merged) <= len(_LUT_PINS) else inputs
            pins = zip(sorted(inputs, key=_latest_first), _LUT_PINS, strict=False)
            self.luts[key] = Gate(self.cell, "lut", [Arc(*pin, "LUT") for pin in pins])
        return self.luts[key]

    def tree(self, function: str, bits: Iterable[Bit]) -> Bit:
        """Return a function of any number of bits, with the latest nearest the root."""
        level, size = list(dict.fromkeys(filter(None, bits))), len(_LUT_PINS)
        while len(level) > size:
            level.sort(key=_latest_first)
            taken = min(size, len(level) - size + 1)
            level[-taken:] = filter(None, [self.lut(function, level[-taken:])])
        return self.lut(function, level)

    def round(self, cell: Round) -> list[Bit]:
        dropped, sign = self.bits(cell.source, cell.drop), self.nets[cell.source][-1]
        kept = self.bits(cell.source, cell.bits, cell.drop)
        deciding = {
            "floor": [],
            "half_up": dropped[-1:],
            "half_even": [*dropped, kept[0]],
            "half_away": [*dropped, sign],
            "toward_zero": [*dropped, sign],
        }[cell.rounding]
        return self.carry_chain(kept, [self.tree("up", deciding)] + [None] * (cell.bits - 1))

    def add(self, cell: Add) -> list[Bit]:
        terms = self.merged_terms(cell)
        rows = [([None] * t.shift + self.bits(t.net, cell.bits))[: cell.bits] for t in terms]
        if not cell.needs_adder:
            return [self.lut("or", column) for column in zip(*rows, strict=True)]
        while len(rows) > 2:  # full adders turn three rows into two
            columns = list(zip(*rows[:3], strict=True))
            carries = [self.lut("carry", c) if sum(map(bool, c)) > 1 else None for c in columns]
            rows = [*rows[3:], [self.lut("sum", c) for c in columns], [None, *carries[:-1]]]
        if len(rows) == 1:
            rows.insert(0, [None] * cell.bits)
        return self.carry_chain(rows[0], rows[1], subtracts=len(terms) < 3 and terms[-1].sign < 0)

    def merged_terms(self, cell: Add) -> list[Term]:
        """Adders of one width in a row share a carry chain. Added terms come first."""
        terms = []
        for term in cell.terms:
            inner = self.netlist.by_name[term.net]
            if (
                isinstance(inner, Add)
                and not (cell.disjoint or inner.disjoint or term.shift)
                and len(cell.terms) == len(inner.terms) == 2
                and inner.bits == cell.bits
                and len(self.netlist.readers[inner.name]) == 1
            ):
                terms += [t._replace(sign=t.sign * term.sign) for t in self.merged_terms(inner)]
            else:
                terms.append(term)
        return added_first(terms)

    def carry_chain(self, a: list[Bit], b: list[Bit], subtracts: bool = False) -> list[Bit]:
        sums: list[Bit] = []
        for x, y in zip(a, b, strict=True):  # below the first carry, one operand passes through
            if y and (x or subtracts):
                break
            sums.append(x or y)
        carry: Bit = None
        for low in range(len(sums), len(a), _CARRY_BLOCK_BITS):
            block = slice(low, low + _CARRY_BLOCK_BITS)
            lower: list[Bit] = []  # the block's inputs below the current bit
            for x, y in zip(a[block], b[block], strict=True):
                propagate = self.lut("sum", [x, y])
                if subtracts and y and not x:
                    propagate = Gate(self.cell, "lut", _arcs([y], _LUT_PINS[0], "LUT"))
                arcs = _arcs([carry], _OUT_OF_CARRY) + _arcs([propagate], _TO_OWN_SUM)
                sums.append(Gate(self.cell, "carry", arcs + _arcs(lower, _TO_HIGHER_SUM)))
                lower += [propagate, x if y else None]
            carry = Gate(
                self.cell, "carry", _arcs([carry], _ALONG_CARRY) + _arcs(lower, _INTO_CARRY)
            )
        return sums


def _arcs(bits: Iterable[Bit], delay: float, label: str = "carry chain") -> list[Arc]:
    return [Arc(bit, delay, label) for bit in bits if bit]


def _merged(arcs: Sequence[Arc], twins: dict[Gate, Bit]) -> list[Arc]:
    sources = (twins.get(arc.source, arc.source) for arc in arcs)
    return [arc._replace(source=bit) for arc, bit in zip(arcs, sources, strict=True) if bit]


def _latest_first(gate: Gate) -> float:
    return -gate.arrival
