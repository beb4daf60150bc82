"""The pass that puts each Multiply into a slice, with the adder and the registers around it."""

from dataclasses import replace
from typing import NamedTuple

from deconv48.design.devices import SLICE_SUM_BITS, WInput, ZInput
from deconv48.hardware.netlist.builder import Builder
from deconv48.hardware.netlist.cells import (
    Add,
    Cell,
    Field,
    Multiply,
    Netlist,
    PostAdd,
    Register,
    Slice,
)


def map_slices(netlist: Netlist, with_c_registers: bool = False) -> Netlist:
    """Pack an arranged netlist. A net that is left keeps its name and its value on every clock."""
    return _Packer(netlist, with_c_registers).run()


class _Packed(NamedTuple):
    """The cells that one slice replaces, in the order of the signal's path."""

    product: Multiply
    m_register: Register | None
    adder: PostAdd | None
    p_register: Register | None

    @property
    def output(self) -> str:
        return (self.p_register or self.adder or self.product).name


class _Packer(Builder):
    def __init__(self, netlist: Netlist, with_c_registers: bool) -> None:
        super().__init__(netlist.device)
        self.old = netlist
        self.with_c_registers = with_c_registers
        slices = [self.pack(cell) for cell in netlist.cells if isinstance(cell, Multiply)]
        self.by_output = {packed.output: packed for packed in slices}
        # A slice has one reset for all its registers. Only an array's pipeline does without.
        on_ce = [cell for cell in netlist.cells if isinstance(cell, Register) and not cell.enable]
        self.resets = not on_ce or any(register.resets for register in on_ce)
        self.free_pcouts: set[str] = set()  # each can feed one slice only

    def run(self) -> Netlist:
        for cell in self.old.cells:
            self.stage = self.old.stage_of[cell.name]
            packed = self.by_output.get(cell.name)
            self.add(self.slice(packed) if packed else cell)
        return self.finish(self.old.node_nets, self.old.outputs, self.old.enable)

    def pack(self, product: Multiply) -> _Packed:
        m_register = self.register_after(product)
        if m_register and not (self.adder_after(m_register) or self.register_after(m_register)):
            m_register = None  # a lone register is P
        adder = self.adder_after(m_register or product)
        p_register = self.register_after(adder or m_register or product)
        return _Packed(product, m_register, adder, p_register)

    def adder_after(self, product: Cell) -> PostAdd | None:
        """Return the PostAdd that has this net as its product."""
        reader = self.old.readers[product.name][0]
        return reader if isinstance(reader, PostAdd) and reader.product == product.name else None

    def register_after(self, cell: Cell) -> Register | None:
        """Return the cell's only reader, if that can be a slice's M or P register."""
        readers = self.old.readers[cell.name]
        if len(readers) == 1 and readers[0].bits == SLICE_SUM_BITS:
            return self.plain_register(readers[0].name)
        return None

    def plain_register(self, net: str) -> Register | None:
        """Return the net's Register, if it only delays its source, as a slice's registers do."""
        cell = self.old.by_name[net]
        if not isinstance(cell, Register) or cell.initial or cell.enable:
            return None
        return cell if self.old.by_name[cell.source].bits == cell.bits else None

    def slice(self, packed: _Packed) -> Slice:
        narrow, wide = packed.product.inputs
        if self.old.by_name[narrow].bits > self.device.narrow_port_bits:
            narrow, wide = wide, narrow
        a, a_register = self.multiplier_pin(wide)
        b, b_register = self.multiplier_pin(narrow)
        c, pcin, z_input, w_input = self.route_addends(packed)
        c_register = None
        if c and self.with_c_registers and c not in self.by_output:
            c, c_register = self.c_pin(c)
        self.free_pcouts.add(packed.output)
        return Slice(
            name=packed.output,
            bits=SLICE_SUM_BITS,
            a=a,
            b=b,
            c=c,
            pcin=pcin,
            z_input=z_input,
            w_input=w_input,
            product=packed.product.name,
            a_register=a_register,
            b_register=b_register,
            c_register=c_register,
            m_register=packed.m_register is not None,
            p_register=packed.p_register is not None,
            resets=self.resets,
        )

    def route_addends(self, packed: _Packed) -> tuple[str | None, str | None, ZInput, WInput]:
        """Return the nets on C and PCIN, and what the Z and W multiplexers select."""
        c = pcin = None
        z_input: ZInput = "zero"
        w_input: WInput = "zero"
        for net in packed.adder.addends if packed.adder else ():
            if net == packed.output and "p" in self.device.w_opmodes:
                w_input = "p"
            elif pcin is None and (cascade := self.take_pcout(net)):
                pcin, z_input = cascade
            else:
                c = net
        if c and pcin:
            w_input = "c"
        elif c:
            z_input = "c"
        return c, pcin, z_input, w_input

    def multiplier_pin(self, net: str) -> tuple[str, str | None]:
        """Return the net on A or B, and the net that the pin's register replaces, if any."""
        if register := self.plain_register(net):
            return register.source, net
        cell = self.old.by_name[net]
        if isinstance(cell, Field) and (register := self.plain_register(cell.source)):
            early = f"{net}_early"  # the same bits, taken ahead of the register
            if early not in self.cells:
                self.add(replace(cell, name=early, source=register.source))
            return early, net
        return net, None

    def c_pin(self, net: str) -> tuple[str, str | None]:
        """The same for C. The flip-flops that end a carry chain are best left beside it."""
        register = self.plain_register(net)
        if register and not isinstance(self.old.by_name[register.source], Add):
            return register.source, net
        return net, None

    def take_pcout(self, net: str) -> tuple[str, ZInput] | None:
        """Return the slice whose PCOUT can supply a net, and Z's input for it. None if none can."""
        cell = self.old.by_name[net]
        shift = self.device.cascade_shift
        z_input: ZInput = "pcin"
        if (
            shift
            and isinstance(cell, Field)
            and cell == Field(net, SLICE_SUM_BITS, cell.source, shift)
        ):
            net, z_input = cell.source, "pcin_shifted"
        if net not in self.free_pcouts:
            return None
        self.free_pcouts.remove(net)
        return net, z_input
