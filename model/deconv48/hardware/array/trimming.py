"""The pass that cuts products and the slices' sums to the bits that count, for the inferred RTL.

Synthesis finds a slice's M and P registers only if they are as wide as what they hold.
"""

from dataclasses import replace

from deconv48.hardware.netlist.cells import Add, Multiply, Netlist, PostAdd, Register


def trim(netlist: Netlist) -> Netlist:
    widths: dict[str, int] = {}

    def cut(net: str, bits: int) -> None:
        widths[net] = min(bits, netlist.by_name[net].bits)
        for reader in netlist.readers[net]:
            if isinstance(reader, Register):
                cut(reader.name, bits)

    def bits_read(net: str) -> int:
        own = netlist.by_name[net].bits
        return max(
            bits_read(r.name) if isinstance(r, Register) else r.bits if isinstance(r, Add) else own
            for r in netlist.readers[net]
        )

    for cell in netlist.cells:
        if isinstance(cell, Multiply):
            cut(cell.name, sum(netlist.by_name[net].bits for net in cell.inputs))
    for cell in netlist.cells:
        if isinstance(cell, PostAdd):
            cut(cell.name, max(bits_read(cell.name), widths[cell.inputs[-1]]))
    cells = (replace(cell, bits=widths.get(cell.name, cell.bits)) for cell in netlist.cells)
    return replace(netlist, cells=tuple(cells))
