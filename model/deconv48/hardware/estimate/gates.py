"""Breaks a mapped netlist into LUTs, carry chains and flip-flops, roughly as synthesis would.

The gates have no functions, only inputs and delays. Timing and resources are read off them.
Delays are in ns. They are the 7-series figures of Yosys's cell library, and leave out routing.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, assert_never

from deconv48.hardware.netlist.cells import (
    Add,
    Cell,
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
    Term,
)

_LUT_PINS = (0.127, 0.238, 0.407, 0.472, 0.631, 0.642)  # the latest input gets the fastest pin
_FLIP_FLOP = 0.303
# A line's clock to output, and the setup time of its input.
_LINES = {"shift_register": (1.472, 0.173), "lut_ram": (0.303, 0.453), "block_ram": (2.454, 0.737)}

_CARRY_BLOCK_BITS = 4
_INTO_CARRY, _ALONG_CARRY, _OUT_OF_CARRY = 0.52, 0.114, 0.32
_TO_OWN_SUM, _TO_HIGHER_SUM = 0.223, 0.56

_TO_P = {"A": 2.823, "B": 2.690, "C": 1.325, "PCIN": 1.107 + 0.147}  # PCOUT lags P by 0.147
_P_REGISTER, _P_SETUP = 0.329, -0.083  # the register sits ahead of P's output driver
_INPUT_REGISTER, _INPUT_SETUP = 0.129, 0.254
_TO_M, _M_REGISTER = {"A": 1.416, "B": 1.285}, 1.671 - _TO_P["C"]
_ENABLE_SETUP, _LUT_RAM_READ, _LUT_RAM_WRITE = 0.109, 0.642, 1.153


class Arc(NamedTuple):
    source: "Gate"
    delay: float
    label: str  # what the delay is spent in


class Gate:
    """Drives one bit. ``arcs`` lead to it within a clock, and ``captures`` end at its register."""

    __slots__ = ("arcs", "arrival", "captures", "cell", "kind")

    def __init__(self, cell: str, kind: str, arcs: Sequence[Arc] = ()) -> None:
        self.cell, self.kind, self.arcs = cell, kind, arcs
        self.arrival: float = max([a.source.arrival + a.delay for a in arcs], default=0.0)
        self.captures: list[Arc] = []


Bit = Gate | None  # None is a constant


class Gates(NamedTuple):
    """``live`` has the gates that the outputs depend on, and a gate for each output port."""

    live: tuple[Gate, ...]
    line_bits: dict[str, int]  # the bits of each delay line's word that are not constant


def gates_of(netlist: Netlist) -> Gates:
    return _Synthesis(netlist).run()


class _Synthesis:
    def __init__(self, netlist: Netlist) -> None:
        self.netlist, self.cell = netlist, ""
        self.clock = Gate("clk", "clock")
        self.nets: dict[str, list[Bit]] = {}
        self.luts: dict[tuple[str, frozenset[Gate]], Gate] = {}
        self.registers: dict[str, list[Bit]] = {}  # the gates that capture each cell's inputs

    def run(self) -> Gates:
        for cell in self.netlist.in_logic_order:
            self.cell = cell.name
            self.nets[cell.name] = self.drive(cell)
        for name, gates in self.registers.items():
            self.capture(self.netlist.by_name[name], gates)
        pending = []
        for port, net in self.netlist.outputs.items():
            pending.append(Gate(port, "port"))
            pending[-1].captures = _arcs(self.nets[net], 0, "output port")
        live = dict.fromkeys(pending)
        while pending:
            gate = pending.pop()
            for source, _, _ in (*gate.arcs, *gate.captures):
                if source not in live:
                    live[source] = None
                    pending.append(source)
        lines = (cell for cell in self.netlist.cells if isinstance(cell, Delay))
        return Gates(tuple(live), {c.name: sum(map(bool, self.nets[c.name])) for c in lines})

    def bits(self, net: str, count: int, low: int = 0) -> list[Bit]:
        """Return bits from ``low`` up, which repeat the sign above the net's top."""
        whole = self.nets[net]
        return (whole[low:] + whole[-1:] * count)[:count]

    def drive(self, cell: Cell) -> list[Bit]:
        count = cell.bits
        match cell:
            case Port():
                return [self.launched("port", 0, "input port") for _ in range(count)]
            case Constant():
                return [None] * count
            case Field():
                kept = self.bits(cell.source, count - cell.unsigned, cell.low)
                return kept + [None] * cell.unsigned
            case Add():
                return self.add(cell)
            case Round():
                return self.round(cell)
            case Compare():
                width = max(len(self.nets[net]) for net in cell.inputs)
                pairs = zip(self.bits(cell.a, width), self.bits(cell.b, width), strict=True)
                return [self.tree("equal", [bit for p in pairs if p[0] is not p[1] for bit in p])]
            case Mux():
                rows = zip(*(self.bits(net, count) for net in cell.inputs), strict=True)
                return [self.lut("mux", row) for row in rows]
            case Logic():
                return [self.tree(cell.name, [self.nets[net][0] for net in cell.inputs])]
            case Join():
                return [bit for net in reversed(cell.parts) for bit in self.nets[net]]
            case Memory():
                return self.memory(cell)
            case Register():
                self.registers[cell.name] = self.stored(cell, "flip_flop", _FLIP_FLOP, "flip-flop")
                return self.registers[cell.name]
            case Delay():
                label = cell.storage.replace("_", " ").replace("ram", "RAM").replace("lut", "LUT")
                words = self.stored(cell, "line", _LINES[cell.storage][0], label)
                self.registers[cell.name] = words
                valid = self.launched("line", _FLIP_FLOP, "flip-flop")
                return [word and self.lut("mask", [word, valid]) for word in words]
            case Slice():
                return self.slice(cell)
            case Multiply():
                raise ValueError(f"{cell.name} is not mapped to a slice")
            case _:
                assert_never(cell)

    def memory(self, cell: Memory) -> list[Bit]:
        if cell.registered:
            label = "block RAM" if cell.storage == "block_ram" else "LUT RAM"
            words: list[Bit] = [
                self.launched("line", _LINES[cell.storage][0], label) for _ in range(cell.bits)
            ]
        elif cell.write:
            arcs = _arcs(self.nets[cell.address], _LUT_RAM_READ, "LUT RAM")
            arcs.append(Arc(self.clock, _LUT_RAM_WRITE, "LUT RAM"))
            words = [Gate(cell.name, "line", arcs) for _ in range(cell.bits)]
        else:
            columns = (tuple(word >> k & 1 for word in cell.words) for k in range(cell.bits))
            address = self.nets[cell.address]
            return [self.tree(str(c), address) if len(set(c)) > 1 else None for c in columns]
        self.registers[cell.name] = words
        return words

    def launched(self, kind: str, delay: float, label: str) -> Gate:
        return Gate(self.cell, kind, [Arc(self.clock, delay, label)])

    def stored(self, cell: Register | Delay, kind: str, delay: float, label: str) -> list[Bit]:
        zeros = self.netlist.low_zeros(cell.name if isinstance(cell, Register) else cell.source)
        return [None if k < zeros else self.launched(kind, delay, label) for k in range(cell.bits)]

    def capture(self, cell: Cell, gates: list[Bit]) -> None:
        if isinstance(cell, Slice):
            assert gates[0]
            self.cell = cell.name
            if cell.p_register:
                gates[0].captures += self.slice_arcs(cell, _P_SETUP, "the P register")
            for port, net in (("A", cell.a), ("B", cell.b), ("C", cell.c)):
                if net and port in cell.registers:
                    gates[0].captures += _arcs(self.nets[net], _INPUT_SETUP, f"{port} register")
                if net and cell.m_register and port in _TO_M:
                    label = f"{port} through the multiplier to the M register"
                    gates[0].captures += _arcs(self.pin(cell, port, net), _TO_M[port], label)
        elif isinstance(cell, Memory):
            pins = [bit for net in cell.inputs[not cell.registered :] for bit in self.nets[net]]
            for word in filter(None, gates):
                word.captures = _arcs(pins, _LINES[cell.storage][1], "setup")
        elif isinstance(cell, Register | Delay):
            setup = _LINES[cell.storage][1] if isinstance(cell, Delay) else 0
            for gate, bit in zip(gates, self.bits(cell.source, cell.bits), strict=True):
                if gate:
                    gate.captures = _arcs([bit], setup, "setup")
                    for enable in cell.inputs[1:]:
                        gate.captures += _arcs(self.nets[enable], _ENABLE_SETUP, "clock enable")

    def slice(self, cell: Slice) -> list[Bit]:
        if cell.p_register:
            core = self.launched("slice", _P_REGISTER, "P register")
        else:
            core = Gate(cell.name, "slice", self.slice_arcs(cell, 0, "P"))
        self.registers[cell.name] = [core]
        to_pin = [Arc(core, 0, "")]
        return [Gate(cell.name, "wire", to_pin) for _ in range(cell.bits)]

    def slice_arcs(self, cell: Slice, extra: float, end: str) -> list[Arc]:
        arcs = []
        for port, net in zip(_TO_P, (cell.a, cell.b, cell.c, cell.pcin), strict=True):
            if net and not (cell.m_register and port in _TO_M):
                label = f"{port} through the {'multiplier' if port in _TO_M else 'adder'} to {end}"
                arcs += _arcs(self.pin(cell, port, net), _TO_P[port] + extra, label)
        if cell.m_register:
            product = self.launched("wire", _M_REGISTER, "M register")
            arcs += _arcs([product], _TO_P["C"] + extra, f"M through the adder to {end}")
        return arcs

    def pin(self, cell: Slice, port: str, net: str) -> list[Bit]:
        """Return what a slice's multiplier or adder sees of a pin."""
        if port in set(cell.registers):
            delay = _M_REGISTER if port == "C" else _INPUT_REGISTER
            return [self.launched("wire", delay, f"{port} register")]
        return self.nets[net]

    def lut(self, function: str, bits: Iterable[Bit]) -> Bit:
        """Return a function of up to six bits. It takes in the LUTs that feed it, if they fit."""
        inputs = dict.fromkeys(bit for bit in bits if bit)
        if len(inputs) < 2:
            return next(iter(inputs), None)
        key = function, frozenset(inputs)
        if key not in self.luts:
            for gate in sorted(inputs, key=_lateness):
                if gate.kind == "lut":
                    merged = inputs | {arc.source: None for arc in gate.arcs}
                    del merged[gate]
                    inputs = merged if len(merged) <= len(_LUT_PINS) else inputs
            pins = zip(sorted(inputs, key=_lateness), _LUT_PINS, strict=False)
            self.luts[key] = Gate(self.cell, "lut", [Arc(*pin, "LUT") for pin in pins])
        return self.luts[key]

    def tree(self, function: str, bits: Iterable[Bit]) -> Bit:
        """Return a function of any number of bits, with the latest nearest the root."""
        level, size = list(dict.fromkeys(filter(None, bits))), len(_LUT_PINS)
        while len(level) > size:
            level.sort(key=_lateness)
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
        if cell.disjoint or (len(terms) == 1 and terms[0].sign > 0):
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
        return sorted(terms, key=lambda term: -term.sign)

    def carry_chain(self, a: list[Bit], b: list[Bit], subtracts: bool = False) -> list[Bit]:
        sums: list[Bit] = []
        for x, y in zip(a, b, strict=True):  # below the first carry, one operand passes through
            if y and (x or subtracts):
                break
            sums.append(x or y)
        carry: Bit = None
        for low in range(len(sums), len(a), _CARRY_BLOCK_BITS):
            block, lower = slice(low, low + _CARRY_BLOCK_BITS), list[Bit]()
            for x, y in zip(a[block], b[block], strict=True):
                differs = self.lut("sum", [x, y])
                if subtracts and y and not x:
                    differs = Gate(self.cell, "lut", _arcs([y], _LUT_PINS[0], "LUT"))
                arcs = _arcs([carry], _OUT_OF_CARRY) + _arcs([differs], _TO_OWN_SUM)
                sums.append(Gate(self.cell, "carry", arcs + _arcs(lower, _TO_HIGHER_SUM)))
                lower += [differs, x if y else None]
            carry = Gate(
                self.cell, "carry", _arcs([carry], _ALONG_CARRY) + _arcs(lower, _INTO_CARRY)
            )
        return sums


def _arcs(bits: Iterable[Bit], delay: float, label: str = "carry chain") -> list[Arc]:
    return [Arc(bit, delay, label) for bit in bits if bit]


def _lateness(gate: Gate) -> float:
    return -gate.arrival
