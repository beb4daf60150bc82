"""The pass that lets several channels use one circuit.

It takes the unpipelined netlist, in which a Register holds a net's value for the sample before.
From here on that means the same channel's sample before. What differs between channels is looked
up at the port ``slot``, and the port ``fresh`` marks a channel's first sample.
"""

from dataclasses import replace

from deconv48.datapath.array.shared import AVERAGE, WINDOW, SharedDatapath
from deconv48.design.layout import Layout
from deconv48.fixed import bits_for
from deconv48.hardware.array.control import Control
from deconv48.hardware.netlist.cells import (
    Add,
    Delay,
    Field,
    Memory,
    Mux,
    Netlist,
    Port,
    Register,
    Term,
    WritePort,
)


def turn_bits(layout: Layout) -> int:
    """The low bits of ``slot``, which tell a group's channels apart."""
    return (layout.interleave - 1).bit_length()


def share(netlist: Netlist, shared: SharedDatapath, layout: Layout, slot_bits: int) -> Netlist:
    return _Sharer(netlist, shared, layout, slot_bits).run()


class _Sharer(Control):
    def __init__(
        self, netlist: Netlist, shared: SharedDatapath, layout: Layout, slot_bits: int
    ) -> None:
        super().__init__(netlist.device)
        self.old, self.shared, self.layout, self.slot_bits = netlist, shared, layout, slot_bits

    def run(self) -> Netlist:
        old = self.old
        self.stage = "turns"
        self.add(Port("slot", self.slot_bits))
        self.add(Port("fresh", 1))
        if bits := turn_bits(self.layout):
            self.add(Field("slot_turn", bits, "slot"))
        for cell in old.cells:
            self.stage = old.stage_of[cell.name]
            if cell.name in self.shared.names:
                self.add(Memory(cell.name, cell.bits, "slot", self.slot_bits))
            elif isinstance(cell, Delay):
                self.line(cell)
            elif isinstance(cell, Register):
                self.state(cell)
            else:
                self.add(cell)
        outputs = {"trapezoid": old.outputs["trapezoid"]}
        if self.layout.loadable:
            outputs["restarted"] = "fresh"
        self.stage = "overflow"
        if fits := [f"~{net}" for port, net in old.outputs.items() if port.endswith("_fits")]:
            before = self.state(Register("overflowed_before", 1, "any_overflow"))
            outputs["overflowed"] = self.any_of("any_overflow", *fits, before)
        return self.finish({}, outputs)

    def state(self, register: Register) -> str:
        """Give a register its initial value for a channel's first sample."""
        name, bits = register.name, register.bits
        held = self.add(replace(register, name=f"{name}_held", initial=0))
        return self.add(Mux(name, bits, "fresh", self.constant(register.initial, bits), held))

    def line(self, delay: Delay) -> None:
        """Each channel has its own rows in one memory, and counts its samples to find them."""
        name, bits = delay.name.removesuffix("_delayed"), bits_for(delay.length)
        setting = WINDOW if delay.symbol == "WINDOW" else AVERAGE
        if setting in self.shared.names:
            length = self.add(Memory(setting, bits, "slot", self.slot_bits))
            length = self.unsigned(f"{name}_length", length)
        else:
            length = self.constant(delay.length - 1, bits + 1)
        last_row = self.state(Register(f"{name}_last_row", bits, f"{name}_row"))
        row = self.add(Add(f"{name}_row", bits, (Term(last_row), Term(self.constant(1, 2)))))
        count = self.unsigned(f"{name}_count", last_row)
        old_row = self.add(Add(f"{name}_old_row", bits + 1, (Term(count), Term(length, 0, -1))))
        # Rows from before the channel's first sample count as zero.
        too_early = self.add(Field(f"{name}_too_early", 1, old_row, bits))
        filled = self.state(Register(f"{name}_filled", 1, f"{name}_fills"))
        self.any_of(f"{name}_fills", filled, f"~{too_early}")
        read, write = self.add(Field(f"{name}_read_row", bits, old_row)), row
        if turn_bits(self.layout):
            read = self.join(f"{name}_read_address", read, "slot_turn")
            write = self.join(f"{name}_write_address", write, "slot_turn")
        port, address_bits = WritePort(write, delay.source), self.cells[write].bits
        word = self.add(Memory(f"{name}_line", delay.bits, read, address_bits, (), port, True))
        self.add(Mux(delay.name, delay.bits, filled, word, self.constant(0, delay.bits)))
