"""A Builder with the parts of control logic: gates, counters, multiplexers and ROMs."""

from collections.abc import Callable, Sequence
from typing import Literal

from deconv48.fixed import bits_for
from deconv48.hardware.netlist.builder import Builder
from deconv48.hardware.netlist.cells import (
    MAX_INPUTS,
    Add,
    Cell,
    Compare,
    Field,
    Join,
    Logic,
    Memory,
    Mux,
    Number,
    Register,
    Term,
)


class Control(Builder):
    """Each method returns the net that it drives. In logic, "~net" is the inverse of a net."""

    def constant(self, value: int, bits: int) -> str:
        sign = "MINUS_" if value < 0 else ""
        name = f"{sign}VALUE_{abs(value)}_IN_{bits}"
        return name if name in self.cells else self.add(Number(name, bits, value))

    def all_of(self, name: str, *nets: str) -> str:
        return self._logic(name, "and", nets)

    def any_of(self, name: str, *nets: str) -> str:
        return self._logic(name, "or", nets)

    def join(self, name: str, *nets: str) -> str:
        """Concatenate nets, the first at the top."""

        def cell(name: str, parts: Sequence[str]) -> Cell:
            return Join(name, sum(self.cells[net].bits for net in parts), tuple(parts))

        return self._tree(name, nets, cell)

    def unsigned(self, name: str, net: str, bits: int | None = None) -> str:
        """Zero-extend a net by one bit, or else resize it to ``bits``."""
        own = self.cells[net].bits + 1
        if bits is None or bits == own:
            return self.add(Field(name, own, net, unsigned=True))
        if bits < own:
            return self.add(Field(name, bits, net))
        return self.join(name, self.constant(0, bits - own + 1), net)

    def equals(self, name: str, net: str, value: int) -> str:
        return self.add(Compare(name, 1, net, self.constant(value, self.cells[net].bits)))

    def register(
        self, name: str, bits: int, net: str, when: str | None = None, initial: int = 0
    ) -> str:
        """Add a register that ignores the clock enable. It loads on every clock, or ``when``."""
        return self.add(Register(name, bits, net, initial, when or self.constant(1, 1)))

    def pipeline_register(self, name: str, bits: int, net: str) -> str:
        """Add a register that loads on every clock, and has no reset."""
        return self.add(Register(name, bits, net, enable=self.constant(1, 1), resets=False))

    def counter(self, name: str, count: int, when: str, initial: int = 0) -> str:
        """Count from 0 to ``count`` - 1, and start again. NAME_ends is high at the last."""
        bits = bits_for(count)
        self.register(name, bits, f"{name}_next", when, initial)
        ends, one = self.equals(f"{name}_ends", name, count - 1), self.constant(1, 2)
        if count == 1 << bits:
            self.add(Add(f"{name}_next", bits, (Term(name), Term(one))))
        else:
            higher = self.add(Add(f"{name}_plus_1", bits, (Term(name), Term(one))))
            self.add(Mux(f"{name}_next", bits, ends, self.constant(0, bits), higher))
        return name

    def rom(self, name: str, address: str, words: Sequence[int], count: int = 2) -> str:
        """Add a ROM whose entries lie in range(count). Beyond ``words`` they are zero."""
        address_bits = self.cells[address].bits
        return self.add(Memory(name, bits_for(count), address, address_bits, tuple(words)))

    def mux(self, name: str, index: str, nets: Sequence[str]) -> str:
        """Select ``nets[index]``. An index beyond the last selects one of the others."""
        bits = max(self.cells[net].bits for net in nets)
        if len(nets) == 1:
            return self.add(Field(name, bits, nets[0]))
        top_bit = bits_for(len(nets)) - 1
        halves = nets[: 1 << top_bit], nets[1 << top_bit :]
        low, high = (
            half[0] if len(half) == 1 else self.mux(f"{name}_{side}", index, half)
            for side, half in enumerate(halves)
        )
        select = f"{index}_bit{top_bit}"
        if select not in self.cells:
            self.add(Field(select, 1, index, top_bit))
        return self.add(Mux(name, bits, select, high, low))

    def _logic(self, name: str, operation: Literal["and", "or"], nets: Sequence[str]) -> str:
        def cell(name: str, parts: Sequence[str]) -> Cell:
            terms = (Term(net.lstrip("~"), 0, -1 if net[0] == "~" else 1) for net in parts)
            return Logic(name, 1, operation, tuple(terms))

        return self._tree(name, nets, cell)

    def _tree(
        self, name: str, nets: Sequence[str], cell: Callable[[str, Sequence[str]], Cell]
    ) -> str:
        """Add one ``cell`` of all the nets, or a tree of them if the nets are too many for one."""
        while len(nets) > MAX_INPUTS:
            nets = [
                self.add(cell(self.unused(f"{name}_part"), nets[first : first + MAX_INPUTS]))
                for first in range(0, len(nets), MAX_INPUTS)
            ]
        return self.add(cell(name, nets))
