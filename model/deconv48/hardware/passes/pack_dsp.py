"""The pass that puts each Multiply into a slice, with the adder and the registers around it."""

from dataclasses import replace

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
    """Map an arranged netlist. A net that is left keeps its name and its value on every clock."""
    return _Slicer(netlist, with_c_registers).run()


class _Slicer(Builder):
    def __init__(self, netlist: Netlist, with_c_registers: bool) -> None:
        super().__init__(netlist.device)
        self.old, self.with_c_registers = netlist, with_c_registers
        groups = [self.group(cell) for cell in netlist.cells if isinstance(cell, Multiply)]
        self.ending_in = {group[-1].name: group for group in groups}
        self.open_cascades: set[str] = set()  # PCOUT can feed one slice only

    def run(self) -> Netlist:
        old, ending_in = self.old, self.ending_in
        for cell in old.cells:
            self.stage = old.stage_of[cell.name]
            self.add(self.slice(ending_in[cell.name]) if cell.name in ending_in else cell)
        return self.finish(old.node_nets, old.outputs)

    def group(self, product: Multiply) -> list[Cell]:
        """Return the product, then its slice's M register, adder and P register if it has them."""
        cells: list[Cell] = [product]
        if (held := self.register_behind(product)) and (
            self.adder_behind(held) or self.register_behind(held)
        ):
            cells.append(held)
        for behind in (self.adder_behind, self.register_behind):
            cells += filter(None, [behind(cells[-1])])
        return cells

    def adder_behind(self, product: Cell) -> Cell | None:
        first = self.old.readers[product.name][0]
        return first if isinstance(first, PostAdd) and first.inputs[-1] == product.name else None

    def register_behind(self, cell: Cell) -> Cell | None:
        first, *others = self.old.readers[cell.name]
        is_wide = isinstance(first, Register) and first.bits == SLICE_SUM_BITS
        return first if is_wide and not others and self.is_plain_delay(first) else None

    def slice(self, group: list[Cell]) -> Slice:
        product, name = group[0], group[-1].name
        narrow, wide = product.inputs
        bits = {net: self.old.by_name[net].bits for net in product.inputs}
        if bits[narrow] > self.device.narrow_port_bits:
            narrow, wide = wide, narrow
        (a, a_register), (b, b_register) = self.operand(wide), self.operand(narrow)
        c = pcin = None
        z_input: ZInput = "zero"
        w_input: WInput = "zero"
        addends = [net for cell in group if isinstance(cell, PostAdd) for net in cell.inputs[:-1]]
        for net in addends:
            if net == name and "p" in self.device.w_opmodes:
                w_input = "p"
            elif cascade := not pcin and self.cascade(net):
                pcin, z_input = cascade
            else:
                c = net
        if c and pcin:
            w_input = "c"
        elif c:
            z_input = "c"
        self.open_cascades.add(name)
        c_register = None
        if c and self.with_c_registers and c not in self.ending_in:
            c, c_register = self.addend(c)
        return Slice(
            *(name, SLICE_SUM_BITS, a, b, c, pcin, z_input, w_input, product.name),
            a_register=a_register,
            b_register=b_register,
            c_register=c_register,
            m_register=len(group) > 2 and isinstance(group[1], Register),
            p_register=isinstance(group[-1], Register),
        )

    def operand(self, net: str) -> tuple[str, str | None]:
        """Return what drives a multiplier's pin, and the net that the pin's register holds."""
        cell = self.old.by_name[net]
        if isinstance(cell, Register) and self.is_plain_delay(cell):
            return cell.source, net
        whole = self.old.by_name[cell.source] if isinstance(cell, Field) else None
        if isinstance(cell, Field) and isinstance(whole, Register) and self.is_plain_delay(whole):
            early = f"{net}_early"
            if early not in self.cells:
                self.add(replace(cell, name=early, source=whole.source))
            return early, net
        return net, None

    def addend(self, net: str) -> tuple[str, str | None]:
        """The same for C. The flip-flops that end a carry chain are best left beside it."""
        cell = self.old.by_name[net]
        if not self.is_plain_delay(cell) or isinstance(self.old.by_name[cell.inputs[0]], Add):
            return net, None
        return cell.inputs[0], net

    def is_plain_delay(self, cell: Cell) -> bool:
        if not isinstance(cell, Register) or cell.initial or cell.enable:
            return False
        return self.old.by_name[cell.source].bits == cell.bits

    def cascade(self, net: str) -> tuple[str, ZInput] | None:
        """Take a net from a neighbour's PCOUT, if it is to be had there."""
        cell, shift = self.old.by_name[net], self.device.cascade_shift
        z_input: ZInput = "pcin"
        if (
            shift
            and isinstance(cell, Field)
            and cell == Field(net, SLICE_SUM_BITS, cell.source, shift)
        ):
            net, z_input = cell.source, "pcin_shifted"
        if net not in self.open_cascades:
            return None
        self.open_cascades.remove(net)
        return net, z_input
