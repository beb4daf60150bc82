"""The pass that narrows products and slices' sums to the bits that are used, for the inferred RTL.

Synthesis finds a slice's M and P registers only if they are as wide as what they hold.
"""

from dataclasses import replace

from deconv48.hardware.netlist.cells import Add, Multiply, Netlist, PostAdd, Register


def trim(netlist: Netlist) -> Netlist:
    """Return the netlist with each Multiply, PostAdd and their registers at their least width."""
    widths: dict[str, int] = {}

    def narrow(net: str, bits: int) -> None:
        widths[net] = min(bits, netlist.by_name[net].bits)
        for reader in netlist.readers[net]:
            if isinstance(reader, Register):
                narrow(reader.name, bits)

    def bits_read(net: str) -> int:
        """An adder reads only as many bits as it has. All else may read the whole net."""
        whole = netlist.by_name[net].bits
        needed = [whole] if net in netlist.outputs.values() else []
        for reader in netlist.readers[net]:
            if isinstance(reader, Register):
                needed.append(bits_read(reader.name))
            else:
                needed.append(reader.bits if isinstance(reader, Add) else whole)
        return max(needed)

    for cell in netlist.cells:
        if isinstance(cell, Multiply):
            narrow(cell.name, sum(netlist.by_name[net].bits for net in cell.inputs))
    for cell in netlist.cells:
        if isinstance(cell, PostAdd):
            narrow(cell.name, max(bits_read(cell.name), widths[cell.product]))
    cells = (replace(cell, bits=widths.get(cell.name, cell.bits)) for cell in netlist.cells)
    return replace(netlist, cells=tuple(cells))
