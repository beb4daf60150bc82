"""What the cells that Yosys has read compute in one clock, as symbolic bits.

An X or an undriven net is a new free bit each time it is read. Initial values are ignored.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import combinations
from typing import NamedTuple

from deconv48.verification.formal.logic import (
    ONE,
    ZERO,
    Bit,
    Logic,
    Memory,
    Word,
    constant,
    resized,
    unsigned,
    value_of,
)
from deconv48.verification.formal.reading import Cell, Module, UnprovenError, Wire, Wires


class Inputs(NamedTuple):
    """The top's ports other than the clock."""

    rst: Word
    ce: Word
    adc: Word
    baseline: Word

    @staticmethod
    def free(logic: Logic, adc_bits: int) -> "Inputs":
        return Inputs(*map(logic.free, (1, 1, adc_bits, adc_bits)))


@dataclass(frozen=True)
class State:
    flip_flops: Mapping[Wire, Bit]
    memories: Mapping[str, Memory]

    @staticmethod
    def free(logic: Logic, module: Module) -> "State":
        wires = [wire for cell in module.flip_flops for wire in cell.output]
        memories = {
            cell.name: logic.free_memory(cell.numbers["ABITS"], cell.numbers["WIDTH"])
            for cell in module.memories
        }
        return State(dict(zip(wires, logic.free(len(wires)), strict=True)), memories)


class Frame:
    """The nets of the circuit between two clock edges."""

    def __init__(self, logic: Logic, module: Module, state: State, inputs: Inputs) -> None:
        self.logic, self.module, self._state = logic, module, state
        self._bits: dict[Wire, Bit] = {"0": ZERO, "1": ONE, **state.flip_flops}
        for port, word in inputs._asdict().items():
            if len(module.inputs.get(port, ())) != len(word):
                raise UnprovenError(f"the top has no input {port} of {len(word)} bits")
            self._bits.update(zip(module.inputs[port], word, strict=True))

    def output(self, port: str, bits: int) -> Word:
        if len(self.module.outputs.get(port, ())) != bits:
            raise UnprovenError(f"the top has no output {port} of {bits} bits")
        return self._word(self.module.outputs[port])

    def net(self, name: str) -> Word:
        if name not in self.module.nets:
            raise UnprovenError(f"the proof needs the net {name}, as today's build writes it")
        return self._word(self.module.nets[name])

    def read(self, memory: Cell, address: Word) -> Word:
        """``address`` is unsigned. Beyond the memory's ends the word is X."""
        logic = self.logic
        first, size, bits = (memory.numbers[key] for key in ("OFFSET", "SIZE", "WIDTH"))
        address = resized(unsigned(address), memory.numbers["ABITS"])
        below, inside = (logic.less(unsigned(address), constant(n)) for n in (first, first + size))
        stored = logic.read(self._state.memories[memory.name], address, bits)
        return logic.mux(logic.both(logic.invert(below), inside), stored, logic.free(bits))

    def next_state(self) -> State:
        flip_flops: dict[Wire, Bit] = {}
        for cell in self.module.flip_flops:
            flip_flops.update(zip(cell.output, self._word(cell.inputs["D"]), strict=True))
        memories = {c.name: self._written(c) for c in self.module.memories}
        return State(flip_flops, memories)

    def _written(self, cell: Cell) -> Memory:
        logic, memory = self.logic, self._state.memories[cell.name]
        address, data, enables = (
            self._word(cell.inputs[f"WR_{p}"]) for p in ("ADDR", "DATA", "EN")
        )
        choices = zip(enables, data, logic.read(memory, address, len(data)), strict=True)
        word = tuple(logic.mux(enable, (new,), (old,))[0] for enable, new, old in choices)
        return logic.write(memory, address, word)

    def _word(self, wires: Wires) -> Word:
        """Evaluate what the wires depend on. A chain of slices is too deep for recursion."""
        waiting: list[Cell] = []
        while True:
            if cell := self._unevaluated(self._needs(waiting[-1]) if waiting else wires):
                if any(cell is other for other in waiting):
                    raise UnprovenError(f"{cell.place}: the logic has a loop")
                waiting.append(cell)
            elif waiting:
                cell = waiting.pop()
                word = resized(self._evaluate(cell), len(cell.output))
                self._bits.update(zip(cell.output, word, strict=True))
            else:
                return self._known(wires)

    def _unevaluated(self, wires: Iterable[Wire]) -> Cell | None:
        drivers = self.module.drivers
        return next((drivers[w] for w in wires if w not in self._bits and w in drivers), None)

    def _needs(self, cell: Cell) -> Iterator[Wire]:
        """A choice that is never taken is left out: in a slice's model it closes a loop."""
        if cell.kind in ("mux", "pmux"):
            yield from cell.inputs["S"]
            selects, bits = self._known(cell.inputs["S"]), len(cell.output)
            yield from () if ONE in selects else cell.inputs["A"]
            yield from (w for n, w in enumerate(cell.inputs["B"]) if selects[n // bits] != ZERO)
        else:
            yield from (w for pin, ws in cell.inputs.items() if "WR_" not in pin for w in ws)

    def _known(self, wires: Wires) -> Word:
        return tuple(self._bits[w] if w in self._bits else self.logic.free(1)[0] for w in wires)

    def _evaluate(self, cell: Cell) -> Word:
        """Return a word that gives the cell's output when it is wrapped or its sign repeated."""
        logic, bits = self.logic, len(cell.output)
        if cell.kind == "mem_v2":
            addresses = _pieces(self._known(cell.inputs["RD_ADDR"]), cell.numbers["ABITS"])
            return tuple(bit for address in addresses for bit in self.read(cell, address))
        a, b, selects = (self._known(cell.inputs.get(pin, ())) for pin in "ABS")
        if cell.kind in ("mux", "pmux"):
            for select, choice in zip(selects, _pieces(b, bits), strict=True):
                a = logic.mux(select, choice, a)
            clash = logic.any(logic.both(*pair) for pair in combinations(selects, 2))
            return logic.mux(clash, logic.free(bits), a) if clash else a
        if (bit := self._condition(cell.kind, a, b)) is not None:
            return (bit, ZERO)
        if cell.kind in ("shl", "sshl", "shr", "sshr"):
            return _shifted(cell, a, b)
        signed = all(cell.numbers.get(f"{pin}_SIGNED") for pin in cell.inputs)
        if not signed:
            a, b = unsigned(a), unsigned(b)
        return self._arithmetic(cell, a, b)

    def _arithmetic(self, cell: Cell, a: Word, b: Word) -> Word:
        logic, bits = self.logic, len(cell.output)
        gates = {"and": logic.both, "or": logic.either, "xor": logic.differ, "xnor": logic.differ}
        match cell.kind:
            case "pos":
                return a
            case "not":
                return tuple(map(logic.invert, a))
            case "and" | "or" | "xor" | "xnor":
                word = tuple(map(gates[cell.kind], resized(a, bits), resized(b, bits)))
                return tuple(map(logic.invert, word)) if cell.kind == "xnor" else word
            case "neg":
                return logic.sum((-1, a))
            case "add" | "sub":
                return logic.sum((1, a), (1 if cell.kind == "add" else -1, b))
            case "mul" if (weight := value_of(a)) is not None:
                return logic.sum((weight, b))
            case "mul" if (weight := value_of(b)) is not None:
                return logic.sum((weight, a))
        if (bit := self._comparison(cell.kind, a, b)) is not None:
            return (bit, ZERO)
        what = "a product of two signals" if cell.kind == "mul" else f"a cell of kind {cell.kind}"
        raise UnprovenError(f"{cell.place}: the proof cannot follow {what}")

    def _comparison(self, kind: str, a: Word, b: Word) -> Bit | None:
        logic = self.logic
        match kind:
            case "eq" | "eqx":
                return logic.equal(a, b)
            case "ne" | "nex":
                return logic.invert(logic.equal(a, b))
            case "lt":
                return logic.less(a, b)
            case "gt":
                return logic.less(b, a)
            case "ge":
                return logic.invert(logic.less(a, b))
            case "le":
                return logic.invert(logic.less(b, a))
        return None

    def _condition(self, kind: str, a: Word, b: Word) -> Bit | None:
        """Evaluate the cells that reduce whole words to one bit."""
        logic = self.logic
        match kind:
            case "reduce_and":
                return logic.all(a)
            case "reduce_or" | "reduce_bool":
                return logic.any(a)
            case "reduce_xor" | "reduce_xnor":
                return reduce(logic.differ, a, ZERO if kind == "reduce_xor" else ONE)
            case "logic_not":
                return logic.invert(logic.any(a))
            case "logic_and":
                return logic.both(logic.any(a), logic.any(b))
            case "logic_or":
                return logic.either(logic.any(a), logic.any(b))
        return None


def _shifted(cell: Cell, a: Word, by: Word) -> Word:
    if (places := value_of(unsigned(by))) is None:
        raise UnprovenError(f"{cell.place}: the proof cannot follow a shift by a signal")
    signed, bits = cell.numbers["A_SIGNED"], max(len(a), len(cell.output))
    a, places = resized(a if signed else unsigned(a), bits), min(places, bits)
    if cell.kind.endswith("shl"):
        return (ZERO,) * places + a
    return (*a[places:], a[-1] if signed and cell.kind == "sshr" else ZERO)


def _pieces(word: Word, bits: int) -> list[Word]:
    return [word[low : low + bits] for low in range(0, len(word), bits)]
