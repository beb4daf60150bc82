"""The pass that feeds a group's ``slot`` and ``fresh``, and makes its settings loadable.

A loadable channel has several banks of settings. Bank 0 has the built-in ones, and is never
written. A load writes a whole set, in one clock, into the bank that follows the active one. The
channel's next sample makes that bank active, and carries its number down the pipeline. There are
so many banks that none is written again while a sample that reads it is under way.
"""

from dataclasses import replace

from deconv48.datapath.array.shared import SharedDatapath
from deconv48.design.layout import Layout
from deconv48.fixed import bits_for
from deconv48.hardware.array.control import Control
from deconv48.hardware.array.sharing import turn_bits
from deconv48.hardware.netlist.cells import Field, Memory, Mux, Netlist, Port, WritePort


def slot_bits(layout: Layout, last_look_up: int) -> int:
    """``last_look_up`` is the clock in which a sample reads the last of its settings."""
    if not layout.loadable:
        return bits_for(layout.interleave)
    under_way = -(-last_look_up // layout.interleave)
    return bits_for(under_way + 2) + turn_bits(layout)


def with_settings(netlist: Netlist, shared: SharedDatapath, layout: Layout) -> Netlist:
    builder, turns = Control(netlist.device), bits_for(layout.interleave)
    builder.stage = "turns"
    builder.add(Port("turn", turns))
    builder.add(Port("first_round", 1))
    if layout.loadable:
        _add_banks(builder, layout, netlist.by_name["slot"].bits - turn_bits(layout))
    else:
        builder.add(Field("slot", turns, "turn"))
        builder.add(Field("fresh", 1, "first_round"))
    for cell in netlist.cells:
        builder.stage = netlist.stage_of[cell.name]
        if isinstance(cell, Memory) and cell.name in shared.names and layout.loadable:
            data = builder.add(Port(f"new_{cell.name}", cell.bits))
            builder.add(replace(cell, write=WritePort("load_slot", data, "load")))
        elif cell.name not in builder.cells:  # as slot, fresh and some constants are
            builder.add(cell)
    return builder.finish({}, netlist.outputs)


def _add_banks(builder: Control, layout: Layout, bits: int) -> None:
    for port in ("advance", "load"):
        builder.add(Port(port, 1))
    builder.add(Port("load_turn", builder.cells["turn"].bits))
    banks, waiting = [], []
    for turn in range(layout.interleave):
        is_due = builder.equals(f"turn_is_{turn}", "turn", turn)
        taken = builder.all_of(f"take{turn}", "advance", is_due)
        is_named = builder.equals(f"load_turn_is_{turn}", "load_turn", turn)
        loaded = builder.all_of(f"load{turn}", "load", is_named)
        held = builder.register(f"waiting{turn}", 1, f"still_waiting{turn}")
        waiting.append(builder.any_of(f"new_set{turn}", held, loaded))
        builder.all_of(f"still_waiting{turn}", waiting[-1], f"~{taken}")
        banks.append(builder.register(f"bank{turn}", bits, "bank", taken))
    following = (*range(1, 1 << bits), 1)
    for index, name in (("turn", "next_bank"), ("load_turn", "load_bank")):
        active = builder.choose(f"bank_of_{index}", index, banks)
        builder.add(Memory(name, bits, active, bits, following))
    new_set = builder.choose("new_set", "turn", waiting)
    builder.add(Mux("bank", bits, new_set, "next_bank", "bank_of_turn"))
    builder.any_of("fresh", new_set, "first_round")
    shares = layout.interleave > 1
    builder.join("slot", "bank", *["turn"] * shares)
    builder.join("load_slot", "load_bank", *["load_turn"] * shares)
