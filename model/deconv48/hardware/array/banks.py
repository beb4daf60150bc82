"""The pass that drives a group's ``slot`` and ``fresh``, and makes its settings loadable.

A loadable channel has several banks of settings. Bank 0 has the built-in ones, and is never
written. A load writes a whole set, in one clock, into the bank that follows the active one. The
channel's next sample makes that bank active, and carries its number down the pipeline. There are
so many banks that none is written again while a sample that reads it is in the pipeline.
"""

from dataclasses import replace
from math import ceil

from deconv48.datapath.array.shared import SharedDatapath
from deconv48.design.layout import Layout
from deconv48.fixed import bits_for
from deconv48.hardware.array.control import Control
from deconv48.hardware.netlist.cells import Field, Memory, Mux, Netlist, Port, WritePort


def count_banks(layout: Layout, last_look_up: int) -> int:
    """``last_look_up`` is the clock in which a sample reads the last of its settings."""
    if not layout.loadable:
        return 1
    samples_in_flight = ceil(last_look_up / layout.interleave)  # of one channel
    return samples_in_flight + 2  # with bank 0, and the one being written


def slot_bits(layout: Layout, banks: int) -> int:
    """Return the width of ``slot``, which tells apart all banks of all of a group's channels."""
    return bits_for(banks * layout.interleave)


def with_settings(netlist: Netlist, shared: SharedDatapath, layout: Layout, banks: int) -> Netlist:
    """Replace the ports ``slot`` and ``fresh`` by logic, and give loadable settings write ports."""
    builder = Control(netlist.device)
    builder.stage = "turns"
    builder.add(Port("turn", bits_for(layout.interleave)))
    builder.add(Port("first_round", 1))
    if layout.loadable:
        _add_banks(builder, layout, banks)
    else:
        builder.add(Field("slot", bits_for(layout.interleave), "turn"))
        builder.add(Field("fresh", 1, "first_round"))
    for cell in netlist.cells:
        builder.stage = netlist.stage_of[cell.name]
        if isinstance(cell, Memory) and cell.name in shared.names and layout.loadable:
            data = builder.add(Port(f"new_{cell.name}", cell.bits))
            builder.add(replace(cell, write=WritePort("load_slot", data, "load")))
        elif cell.name not in builder.cells:  # the ports and some constants are there already
            builder.add(cell)
    return builder.finish({}, netlist.outputs)


def _add_banks(builder: Control, layout: Layout, banks: int) -> None:
    """Drive ``slot`` and ``fresh`` for the current sample, and ``load_slot`` for a load."""
    bank_bits = bits_for(banks)
    builder.add(Port("advance", 1))
    builder.add(Port("load", 1))
    builder.add(Port("load_turn", builder.cells["turn"].bits))
    channels = [_add_channel(builder, k, bank_bits) for k in range(layout.interleave)]
    active_banks, has_new_set = zip(*channels, strict=True)

    following_bank = (*range(1, banks), 1)  # counts round, but skips bank 0
    for time_slot, name in (("turn", "next_bank"), ("load_turn", "load_bank")):
        active = builder.mux(f"bank_of_{time_slot}", time_slot, active_banks)
        builder.rom(name, active, following_bank, banks)
    new_set = builder.mux("new_set", "turn", has_new_set)
    builder.add(Mux("bank", bank_bits, new_set, "next_bank", "bank_of_turn"))
    builder.any_of("fresh", new_set, "first_round")
    _add_slot(builder, "slot", "bank", "turn", layout, banks)
    _add_slot(builder, "load_slot", "load_bank", "load_turn", layout, banks)


def _add_slot(
    builder: Control, name: str, bank: str, time_slot: str, layout: Layout, banks: int
) -> None:
    """Drive ``name`` with the address of a channel's bank.

    That is the two numbers side by side, unless leaving no gaps makes the address shorter.
    """
    parts = (bank, time_slot) if layout.interleave > 1 else (bank,)
    if sum(builder.cells[net].bits for net in parts) == slot_bits(layout, banks):
        builder.join(name, *parts)
        return
    turns, places = layout.interleave, range(1 << builder.cells[time_slot].bits)
    slots = [k * turns + place % turns for k in range(banks) for place in places]
    builder.rom(name, builder.join(f"{name}_with_gaps", *parts), slots, banks * turns)


def _add_channel(builder: Control, time_slot: int, bank_bits: int) -> tuple[str, str]:
    """Return a channel's active bank, and a flag for a set that no sample has taken yet."""
    is_due = builder.equals(f"turn_is_{time_slot}", "turn", time_slot)
    takes_sample = builder.all_of(f"take{time_slot}", "advance", is_due)
    is_addressed = builder.equals(f"load_turn_is_{time_slot}", "load_turn", time_slot)
    is_loaded = builder.all_of(f"load{time_slot}", "load", is_addressed)
    waiting = builder.register(f"waiting{time_slot}", 1, f"still_waiting{time_slot}")
    has_new_set = builder.any_of(f"new_set{time_slot}", waiting, is_loaded)
    builder.all_of(f"still_waiting{time_slot}", has_new_set, f"~{takes_sample}")
    return builder.register(f"bank{time_slot}", bank_bits, "bank", takes_sample), has_new_set
