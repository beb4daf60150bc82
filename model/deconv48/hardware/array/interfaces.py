"""The ports for samples and results: plain, or AXI4-Stream. Each group has one lane of them."""

from deconv48.design import Adc
from deconv48.design.layout import Layout
from deconv48.fixed import bits_for
from deconv48.hardware.array.shell import Group, Shell
from deconv48.hardware.netlist.cells import (
    Add,
    Compare,
    Field,
    Memory,
    Register,
    Term,
    WritePort,
)
from deconv48.hardware.ports import OUTPUT_PORT

_FIFO_ADDRESS_BITS = 3


def clocks_behind_ports(layout: Layout) -> int:
    """Return how much later than the ports the groups take a sample."""
    return 0 if layout.interface == "plain" else 1


def _sample_ports(layout: Layout) -> tuple[str, ...]:
    """Return the group's ports that come with each sample. A loadable baseline is a setting."""
    return ("adc",) if layout.loadable else ("adc", "baseline")


def _padded_to_bytes(bits: int) -> int:
    return -(-bits // 8) * 8


def plain_input(shell: Shell, group: Group, layout: Layout, adc: Adc) -> None:
    """``ce`` itself enables all groups, since a register on it would add a clock of latency."""
    group.shared(shell.add(Field("advance", 1, shell.input("ce"))))
    for name in _sample_ports(layout):
        group.lane(name, adc.bits, adc.signed)


def plain_output(shell: Shell, group: Group, layout: Layout) -> None:
    if layout.interleave > 1:
        shell.output("adc_channel", "turn")
    words = group.output(OUTPUT_PORT, group.results[OUTPUT_PORT])
    shell.output(OUTPUT_PORT, words, "trapezoid_valid", signed=True)
    shell.output("trapezoid_valid", "result_valid")
    if layout.interleave > 1:
        shell.output("trapezoid_channel", "result_turn", "trapezoid_valid")
    if layout.loadable:
        marks = group.output("restarted", group.results["restarted"])
        shell.output("restarted", marks, "trapezoid_valid")


def stream_input(shell: Shell, group: Group, layout: Layout, adc: Adc) -> None:
    """An AXI4-Stream slave. It is registered, and each group has its own copy of ``advance``."""
    for name, port in zip(_sample_ports(layout), ("s_axis_tdata", "s_axis_tuser"), strict=False):
        lane = group.lane(port, _padded_to_bytes(adc.bits), adc.signed)
        group.pipeline_register(name, adc.bits, lane)
    time_slot = shell.input("s_axis_tid", bits_for(layout.interleave))
    valid = shell.input("s_axis_tvalid")
    shell.output("s_axis_tready", shell.register("ready", 1, "has_room"))
    due = shell.counter("turn_due", layout.interleave, "taken")
    is_due = shell.add(Compare("in_turn", 1, time_slot, due))
    taken = shell.all_of("taken", valid, "ready", is_due)
    shell.register("advance", 1, taken)
    always = group.constant(1, 1)
    group.add(Register("advance", 1, group.shared(taken), enable=always, is_copy=True))

    # A beat that is dropped in the clock of the clearing still counts.
    dropped = shell.all_of("dropped", valid, "ready", f"~{is_due}")
    shell.output("out_of_turn", shell.register("has_dropped", 1, "is_out_of_turn"))
    kept = "has_dropped"
    if layout.loadable:
        kept = shell.all_of("stays_out_of_turn", kept, "~clears_out_of_turn")
    shell.any_of("is_out_of_turn", dropped, kept)


def stream_output(shell: Shell, group: Group, layout: Layout) -> None:
    """An AXI4-Stream master. A FIFO takes the results in flight when the receiver stalls.

    The shell has the FIFO's pointers, and each group the memory for its lane.
    """
    push = shell.all_of("push", shell.register("advanced", 1, "advance"), "result_valid")
    pointer_values = 2 << _FIFO_ADDRESS_BITS  # an extra bit tells a full FIFO from an empty one
    tail = shell.counter("tail", pointer_values, push)
    head = shell.counter("head", pointer_values, "pop")
    for net in (push, tail, head):
        group.shared(net)

    def queued(owner: Shell | Group, name: str, net: str) -> str:
        bits, write = owner.cells[net].bits, WritePort(tail, net, push)
        return owner.add(Memory(f"queued_{name}", bits, head, _FIFO_ADDRESS_BITS, write=write))

    word = queued(group, OUTPUT_PORT, group.results[OUTPUT_PORT])
    padded = group.add(Field("padded_result", _padded_to_bytes(group.cells[word].bits), word))
    shell.output("m_axis_tdata", group.output(OUTPUT_PORT, padded), "m_axis_tvalid", signed=True)
    if layout.loadable:
        mark = queued(group, "restart", group.results["restarted"])
        shell.output("m_axis_tuser", group.output("restarted", mark), "m_axis_tvalid")
    shell.output("m_axis_tid", queued(shell, "turn", "result_turn"), "m_axis_tvalid")
    is_empty = shell.add(Compare("is_empty", 1, head, tail))
    valid = shell.all_of("has_results", f"~{is_empty}")
    shell.output("m_axis_tvalid", valid)
    shell.all_of("pop", valid, shell.input("m_axis_tready"))
    # Up to four more results can arrive once this is seen, so the FIFO must be under half full.
    level = shell.add(Add("level", _FIFO_ADDRESS_BITS + 1, (Term(tail), Term(head, 0, -1))))
    shell.equals("has_room", shell.add(Field("halves", 2, level, _FIFO_ADDRESS_BITS - 1)), 0)
