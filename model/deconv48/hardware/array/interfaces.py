"""The ports for samples and results: plain, or AXI4-Stream. Each group has one lane of them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from deconv48.design import Adc
from deconv48.design.layout import Layout
from deconv48.fixed import bits_for
from deconv48.hardware.array.shell import Shell
from deconv48.hardware.netlist.cells import (
    Add,
    Compare,
    Field,
    Memory,
    Term,
    WritePort,
)
from deconv48.hardware.ports import OUTPUT_PORT

Lanes = Mapping[str, Sequence[str]]  # for a port of the group, its net in each group

_FIFO_ADDRESS_BITS = 3


class Feed(NamedTuple):
    """The groups take ``lanes`` in a clock in which the net ``advance`` is high."""

    lanes: Lanes
    clocks_behind_ports: int


def _sample_ports(layout: Layout) -> tuple[str, ...]:
    """Return the group's ports that come with each sample. A loadable baseline is a setting."""
    return ("adc",) if layout.loadable else ("adc", "baseline")


def _padded_to_bytes(bits: int) -> int:
    return -(-bits // 8) * 8


def plain_input(shell: Shell, layout: Layout, adc: Adc) -> Feed:
    shell.add(Field("advance", 1, shell.input("ce")))
    lanes = {
        name: shell.inputs(name, adc.bits, layout.groups, adc.signed)
        for name in _sample_ports(layout)
    }
    return Feed(lanes, 0)


def plain_output(shell: Shell, layout: Layout, results: Lanes) -> None:
    if layout.interleave > 1:
        shell.output("adc_channel", "turn")
    shell.output(OUTPUT_PORT, results[OUTPUT_PORT], "trapezoid_valid", signed=True)
    shell.output("trapezoid_valid", "result_valid")
    if layout.interleave > 1:
        shell.output("trapezoid_channel", "result_turn", "trapezoid_valid")
    if layout.loadable:
        shell.output("restarted", results["restarted"], "trapezoid_valid")


def stream_input(shell: Shell, layout: Layout, adc: Adc) -> Feed:
    """An AXI4-Stream slave. It is registered, so that no port reaches the groups' clock enable."""
    lanes = {}
    for name, port in zip(_sample_ports(layout), ("s_axis_tdata", "s_axis_tuser"), strict=False):
        nets = shell.inputs(port, _padded_to_bytes(adc.bits), layout.groups, adc.signed)
        lanes[name] = [shell.register(f"{name}{k}", adc.bits, net) for k, net in enumerate(nets)]
    time_slot = shell.input("s_axis_tid", bits_for(layout.interleave))
    valid = shell.input("s_axis_tvalid")
    shell.output("s_axis_tready", shell.register("ready", 1, "has_room"))
    due = shell.counter("turn_due", layout.interleave, "taken")
    is_due = shell.add(Compare("in_turn", 1, time_slot, due))
    shell.register("advance", 1, shell.all_of("taken", valid, "ready", is_due))
    dropped = shell.all_of("dropped", valid, "ready", f"~{is_due}")
    shell.output("out_of_turn", shell.register("has_dropped", 1, shell.constant(1, 1), dropped))
    return Feed(lanes, 1)


def stream_output(shell: Shell, layout: Layout, results: Lanes) -> None:
    """An AXI4-Stream master. A FIFO takes the results in flight when the receiver stalls."""
    push = shell.all_of("push", shell.register("advanced", 1, "advance"), "result_valid")
    pointer_values = 2 << _FIFO_ADDRESS_BITS  # an extra bit tells a full FIFO from an empty one
    tail = shell.counter("tail", pointer_values, push)
    head = shell.counter("head", pointer_values, "pop")

    def queued(name: str, net: str) -> str:
        bits, write = shell.cells[net].bits, WritePort(tail, net, push)
        return shell.add(Memory(f"queued_{name}", bits, head, _FIFO_ADDRESS_BITS, write=write))

    words = [queued(f"{OUTPUT_PORT}{k}", net) for k, net in enumerate(results[OUTPUT_PORT])]
    bits = _padded_to_bytes(shell.cells[words[0]].bits)
    lanes = [shell.add(Field(f"lane{k}", bits, net)) for k, net in enumerate(words)]
    shell.output("m_axis_tdata", lanes, "m_axis_tvalid", signed=True)
    if layout.loadable:
        marks = [queued(f"restart{k}", net) for k, net in enumerate(results["restarted"])]
        shell.output("m_axis_tuser", marks, "m_axis_tvalid")
    shell.output("m_axis_tid", queued("turn", "result_turn"), "m_axis_tvalid")
    is_empty = shell.add(Compare("is_empty", 1, head, tail))
    valid = shell.all_of("has_results", f"~{is_empty}")
    shell.output("m_axis_tvalid", valid)
    shell.all_of("pop", valid, shell.input("m_axis_tready"))
    # Up to four more results can arrive once this is seen, so the FIFO must be under half full.
    level = shell.add(Add("level", _FIFO_ADDRESS_BITS + 1, (Term(tail), Term(head, 0, -1))))
    shell.equals("has_room", shell.add(Field("halves", 2, level, _FIFO_ADDRESS_BITS - 1)), 0)
