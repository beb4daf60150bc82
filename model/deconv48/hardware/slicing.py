"""The pass that puts each Multiply into a slice, with the adder and the registers around it."""

from dataclasses import replace

from deconv48.design.devices import SLICE_SUM_BITS, WInput, ZInput
from deconv48.hardware.builder import Builder
from deconv48.hardware.netlist import Cell, Field, Multiply, Netlist, PostAdd, Register, Slice


def map_slices(netlist: Netlist) -> Netlist:
    """Map an arranged netlist. A net that is left keeps its name and its value on every clock."""
    return _Slicer(netlist).run()


class _Slicer(Builder):
    def __init__(self, netlist: Netlist) -> None:
        super().__init__(netlist.device)
        self.old = netlist
        self.open_cascades: set[str] = set()  # PCOUT can feed one slice only

    def run(self) -> Netlist:
        old = self.old
        groups = [self.group(cell) for cell in old.cells if isinstance(cell, Multiply)]
        ending_in = {group[-1].name: group for group in groups}
        for cell in old.cells:
            self.stage = old.stage_of[cell.name]
            self.add(self.slice(ending_in[cell.name]) if cell.name in ending_in else cell)
        return self.finish(old.node_nets, old.outputs)

    def group(self, product: Multiply) -> list[Cell]:
        """Return the product, then its slice's adder and P register where it has them."""
        cells: list[Cell] = [product]
        first, *others = self.old.readers[product.name]
        if isinstance(first, PostAdd) and first.inputs[-1] == product.name:
            cells.append(first)
            first, *others = self.old.readers[first.name]
        if isinstance(first, Register) and first.bits == SLICE_SUM_BITS and not others:
            cells += [first] * (not first.initial)
        return cells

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
        registers = a_register, b_register, isinstance(group[-1], Register)
        return Slice(
            name, SLICE_SUM_BITS, a, b, c, pcin, z_input, w_input, product.name, *registers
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

    def is_plain_delay(self, register: Register) -> bool:
        return not register.initial and self.old.by_name[register.source].bits == register.bits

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
