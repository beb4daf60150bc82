"""The ports for samples and results: plain, or AXI4-Stream. Each group has one lane of them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from deconv48.design import Adc
from deconv48.design.layout import Layout
from deconv48.fixed import bits_for
from deconv48.hardware.array.shell import Shell
from deconv48.hardware.netlist.cells import Add, Compare, Field, Memory, Term, WritePort

Lanes = Mapping[str, Sequence[str]]  # for a port of the group, its net in each group

_QUEUE_ADDRESS_BITS = 3


class Feed(NamedTuple):
    """The groups take ``lanes`` in a clock in which the net ``advance`` is high."""

    lanes: Lanes
    clocks_behind_ports: int


def _names(layout: Layout) -> tuple[str, ...]:
    return ("adc",) if layout.loadable else ("adc", "baseline")


def _in_bytes(bits: int) -> int:
    return -(-bits // 8) * 8


def plain_input(shell: Shell, layout: Layout, adc: Adc) -> Feed:
    shell.add(Field("advance", 1, shell.input("ce")))
    lanes = {
        name: shell.inputs(name, adc.bits, layout.groups, adc.signed) for name in _names(layout)
    }
    return Feed(lanes, 0)


def plain_output(shell: Shell, layout: Layout, results: Lanes) -> None:
    if layout.interleave > 1:
        shell.output("adc_channel", "turn")
    shell.output("trapezoid", results["trapezoid"], "trapezoid_valid", signed=True)
    shell.output("trapezoid_valid", "result_valid")
    if layout.interleave > 1:
        shell.output("trapezoid_channel", "result_turn", "trapezoid_valid")
    if layout.loadable:
        shell.output("restarted", results["restarted"], "trapezoid_valid")


def stream_input(shell: Shell, layout: Layout, adc: Adc) -> Feed:
    """Everything is registered, so that no path leads from a port to the groups' clock enable."""
    lanes = {}
    for name, port in zip(_names(layout), ("s_axis_tdata", "s_axis_tuser"), strict=False):
        nets = shell.inputs(port, _in_bytes(adc.bits), layout.groups, adc.signed)
        lanes[name] = [shell.register(f"{name}{k}", adc.bits, net) for k, net in enumerate(nets)]
    channel, valid = (
        shell.input("s_axis_tid", bits_for(layout.interleave)),
        shell.input("s_axis_tvalid"),
    )
    shell.output("s_axis_tready", shell.register("ready", 1, "has_room"))
    due = shell.counter("turn_due", layout.interleave, "taken")
    in_turn = shell.add(Compare("in_turn", 1, channel, due))
    shell.register("advance", 1, shell.all_of("taken", valid, "ready", in_turn))
    dropped = shell.all_of("dropped", valid, "ready", f"~{in_turn}")
    shell.output("out_of_turn", shell.register("has_dropped", 1, shell.constant(1, 1), dropped))
    return Feed(lanes, 1)


def stream_output(shell: Shell, layout: Layout, results: Lanes) -> None:
    """A queue takes the results that are under way when the receiver stops."""
    push = shell.all_of("push", shell.register("advanced", 1, "advance"), "result_valid")
    places = 2 << _QUEUE_ADDRESS_BITS  # twice round tells a full queue from an empty one
    tail, head = shell.counter("tail", places, push), shell.counter("head", places, "pop")

    def queued(name: str, net: str) -> str:
        bits, port = shell.cells[net].bits, WritePort(tail, net, push)
        return shell.add(Memory(f"queued_{name}", bits, head, _QUEUE_ADDRESS_BITS, (), port))

    words = [queued(f"trapezoid{k}", net) for k, net in enumerate(results["trapezoid"])]
    bits = _in_bytes(shell.cells[words[0]].bits)
    lanes = [shell.add(Field(f"lane{k}", bits, net)) for k, net in enumerate(words)]
    shell.output("m_axis_tdata", lanes, "m_axis_tvalid", signed=True)
    if layout.loadable:
        marks = [queued(f"restart{k}", net) for k, net in enumerate(results["restarted"])]
        shell.output("m_axis_tuser", marks, "m_axis_tvalid")
    shell.output("m_axis_tid", queued("turn", "result_turn"), "m_axis_tvalid")
    valid = shell.all_of("has_results", f"~{shell.add(Compare('is_empty', 1, head, tail))}")
    shell.output("m_axis_tvalid", valid)
    shell.all_of("pop", valid, shell.input("m_axis_tready"))
    # Up to four more results can arrive once this is seen, so the queue must be under half full.
    level = shell.add(Add("level", _QUEUE_ADDRESS_BITS + 1, (Term(tail), Term(head, 0, -1))))
    shell.equals("has_room", shell.add(Field("halves", 2, level, _QUEUE_ADDRESS_BITS - 1)), 0)
