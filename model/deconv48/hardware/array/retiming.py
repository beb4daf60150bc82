"""The pass that puts the registers of a schedule into a shared netlist."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import assert_never

from deconv48.hardware.array.scheduling import OUTPUT, origin
from deconv48.hardware.netlist.builder import Builder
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
    WritePort,
)


def retime(netlist: Netlist, times: Mapping[str, int], interleave: int) -> Netlist:
    """NET_d3 is NET, three clocks later. All readers of a net share its registers."""
    longest = dict.fromkeys(times, 0)

    def own_clocks(net: str) -> int:
        cell = netlist.by_name[net]
        return isinstance(cell, Memory) and cell.registered

    def delayed(net: str, clocks: int) -> str:
        return f"{net}_d{clocks}" if clocks > own_clocks(net) else net

    def as_read_by(reader: str) -> Callable[[str], str]:
        def read(net: str) -> str:
            source, samples = origin(netlist, net)
            if source not in times or reader not in times:
                return source
            clocks = samples * interleave + times[reader] - times[source]
            longest[source] = max(longest[source], clocks)
            return delayed(source, clocks)

        return read

    cells = [rewired(c, as_read_by(c.name)) for c in netlist.cells if not isinstance(c, Register)]
    outputs = {port: as_read_by(OUTPUT)(net) for port, net in netlist.outputs.items()}
    builder = Builder(netlist.device)
    for cell in cells:
        builder.stage, net = netlist.stage_of[cell.name], cell.name
        builder.add(cell)
        for clocks in range(own_clocks(net) + 1, longest.get(net, 0) + 1):
            builder.add(Register(delayed(net, clocks), cell.bits, delayed(net, clocks - 1)))
    return builder.finish({}, outputs)


def rewired(cell: Cell, new: Callable[[str], str]) -> Cell:
    """Return the cell with the ``new`` name of each net that it reads."""

    def optional(net: str | None) -> str | None:
        return net and new(net)

    match cell:
        case Port() | Constant():
            return cell
        case Register():
            return replace(cell, source=new(cell.source), enable=optional(cell.enable))
        case Field() | Round() | Delay():
            return replace(cell, source=new(cell.source))
        case Add() | Logic():
            return replace(cell, terms=tuple(t._replace(net=new(t.net)) for t in cell.terms))
        case Multiply() | Compare():
            return replace(cell, a=new(cell.a), b=new(cell.b))
        case Mux():
            return Mux(cell.name, cell.bits, *map(new, cell.inputs))
        case Join():
            return replace(cell, parts=tuple(map(new, cell.parts)))
        case Memory():
            old = cell.write
            write = old and WritePort(new(old.address), new(old.data), optional(old.enable))
            return replace(cell, address=new(cell.address), write=write)
        case Slice():
            c, pcin = optional(cell.c), optional(cell.pcin)
            return replace(cell, a=new(cell.a), b=new(cell.b), c=c, pcin=pcin)
        case _:
            assert_never(cell)
