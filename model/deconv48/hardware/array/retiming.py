"""The pass that puts the registers of a schedule into a shared netlist."""

from collections.abc import Mapping
from functools import partial

from deconv48.hardware.array.scheduling import OUTPUT, source_of
from deconv48.hardware.netlist.builder import Builder
from deconv48.hardware.netlist.cells import Netlist, Register


def retime(netlist: Netlist, times: Mapping[str, int], interleave: int) -> Netlist:
    """Replace the registers of one sample by those of one clock, as many as ``times`` asks for.

    NET_d3 is NET, three clocks later. All readers of a net tap one row of registers. None of them
    needs a reset: a channel's first sample reads nothing of the samples before it.
    """
    longest_delay = dict.fromkeys(times, 0)

    def built_in_delay(net: str) -> int:
        """A registered memory is the first register of its own row."""
        return 1 if netlist.by_name[net].holds_state else 0

    def delayed(net: str, clocks: int) -> str:
        return f"{net}_d{clocks}" if clocks > built_in_delay(net) else net

    def tap(reader: str, net: str) -> str:
        source, samples = source_of(netlist, net)
        if source not in times or reader not in times:  # a constant
            return source
        clocks = samples * interleave + times[reader] - times[source]
        longest_delay[source] = max(longest_delay[source], clocks)
        return delayed(source, clocks)

    logic = (cell for cell in netlist.cells if not isinstance(cell, Register))
    cells = [cell.rewired(partial(tap, cell.name)) for cell in logic]
    outputs = {port: tap(OUTPUT, net) for port, net in netlist.outputs.items()}
    builder = Builder(netlist.device)
    for cell in cells:
        builder.stage = netlist.stage_of[cell.name]
        net = builder.add(cell)
        for clocks in range(built_in_delay(net) + 1, longest_delay.get(net, 0) + 1):
            earlier = delayed(net, clocks - 1)
            builder.add(Register(delayed(net, clocks), cell.bits, earlier, resets=False))
    return builder.finish({}, outputs)
