"""The pass that lets several channels use one circuit.

It takes the unpipelined netlist, in which a Register holds a net's value for the sample before.
In the result, that is the same channel's sample before. Each sample comes with three more ports:
``slot`` is the address of its channel's settings, ``fresh`` marks a channel's first sample, and
``turn`` is its channel's time slot.

The RTL calls a channel's time slot within its group a "turn".
"""

from dataclasses import replace

from deconv48.datapath.array.shared import SharedDatapath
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


def share(netlist: Netlist, shared: SharedDatapath, layout: Layout, slot_bits: int) -> Netlist:
    """Look settings up by channel, restart each state, and put delay lines into shared RAMs."""
    return _Sharer(netlist, shared, layout, slot_bits).run()


class _Sharer(Control):
    def __init__(
        self, netlist: Netlist, shared: SharedDatapath, layout: Layout, slot_bits: int
    ) -> None:
        super().__init__(netlist.device)
        self.old = netlist
        self.settings = shared.names
        self.layout = layout
        self.slot_bits = slot_bits
        # Only these get the cheaper registers, which could change the latency of other arrays.
        self.event_stages = {stage.name for stage in shared.widest.event_stages}

    def run(self) -> Netlist:
        self.stage = "turns"
        self.add(Port("slot", self.slot_bits))
        self.add(Port("fresh", 1))
        if self.layout.interleave > 1:
            self.add(Port("turn", bits_for(self.layout.interleave)))
        for cell in self.old.cells:
            self.stage = self.old.stage_of[cell.name]
            if cell.name in self.settings:
                self.look_up(cell.name, cell.bits)
            elif isinstance(cell, Delay):
                self.delay_line(cell)
            elif isinstance(cell, Register) and self.stage in self.event_stages:
                self.add(Field(cell.name, cell.bits, self.past(*self.origin(cell.name))))
            elif isinstance(cell, Register):
                self.restarting(cell)
            else:
                self.add(cell)
        # The shell has one counter for the time of all channels' events.
        outputs = {
            port: net
            for port, net in self.old.outputs.items()
            if not port.endswith("_fits") and port != "time_output"
        }
        if self.layout.loadable:
            outputs["restarted"] = "fresh"
        self.stage = "overflow"
        overflows = [f"~{net}" for port, net in self.old.outputs.items() if port.endswith("_fits")]
        if overflows:
            before = self.restarting(Register("overflowed_before", 1, "any_overflow"))
            outputs["overflowed"] = self.any_of("any_overflow", *overflows, before)
        return self.finish({}, outputs)

    def look_up(self, setting: str, bits: int) -> str:
        """Return the current channel's value of a setting. Several stages may read one."""
        if setting not in self.cells:
            self.add(Memory(setting, bits, "slot", self.slot_bits))
        return setting

    def restarting(self, register: Register) -> str:
        """Add a register that reads as its initial value during a channel's first sample."""
        name, bits = register.name, register.bits
        held = self.add(replace(register, name=f"{name}_held", initial=0))
        return self.add(Mux(name, bits, "fresh", self.constant(register.initial, bits), held))

    def origin(self, net: str) -> tuple[str, int]:
        """Follow a net back through registers and renamings. Returns their source and its age."""
        cell = self.old.by_name[net]
        if isinstance(cell, Register):
            source, age = self.origin(cell.source)
            return source, age + 1
        if isinstance(cell, Field) and self.old.only_renames(cell):
            return self.origin(cell.source)
        return net, 0

    def past(self, net: str, age: int) -> str:
        """Return a net of so many samples ago, or zero if that was before the channel's first.

        All readers share one multiplexer, and the registers ahead of it need none.
        """
        bits, name = self.old.by_name[net].bits, f"{net}_ago{age}"
        if name not in self.cells:
            restarts = [self.held("fresh", k) for k in range(age)]
            too_early = self.any_of(f"{name}_too_early", *restarts) if age > 1 else "fresh"
            self.add(Mux(name, bits, too_early, self.constant(0, bits), self.held(net, age)))
        return name

    def held(self, net: str, age: int) -> str:
        """Return a net of so many samples ago, even from before the channel's first."""
        if not age:
            return net
        name, bits = f"{net}_held{age}", (self.cells.get(net) or self.old.by_name[net]).bits
        if name not in self.cells:
            self.add(Register(name, bits, self.held(net, age - 1)))
        return name

    def delay_line(self, delay: Delay) -> None:
        """Each channel has its own rows in one RAM, and counts its samples to address them."""
        name, bits = delay.stem, bits_for(delay.length)
        if delay.setting in self.settings:
            length_minus_1 = self.unsigned(f"{name}_length", self.look_up(delay.setting, bits))
        else:
            length_minus_1 = self.constant(delay.length - 1, bits + 1)

        last_row = self.restarting(Register(f"{name}_last_row", bits, f"{name}_row"))
        row = self.add(Add(f"{name}_row", bits, (Term(last_row), Term(self.constant(1, 2)))))
        count = self.unsigned(f"{name}_count", last_row)
        old_row = self.add(
            Add(f"{name}_old_row", bits + 1, (Term(count), Term(length_minus_1, sign=-1)))
        )

        # Rows from before the channel's first sample count as zero.
        too_early = self.add(Field(f"{name}_too_early", 1, old_row, bits))
        filled = self.restarting(Register(f"{name}_filled", 1, f"{name}_fills"))
        self.any_of(f"{name}_fills", filled, f"~{too_early}")

        read_address = self.add(Field(f"{name}_read_row", bits, old_row))
        write_address = row
        if self.layout.interleave > 1:
            read_address = self.join(f"{name}_read_address", read_address, "turn")
            write_address = self.join(f"{name}_write_address", write_address, "turn")
        ram = Memory(
            f"{name}_line",
            delay.bits,
            read_address,
            self.cells[write_address].bits,
            write=WritePort(write_address, delay.source),
            registered=True,
        )
        self.add(ram)
        self.add(Mux(delay.name, delay.bits, filled, ram.name, self.constant(0, delay.bits)))
