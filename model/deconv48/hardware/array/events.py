"""The way of all channels' events to one AXI4-Stream.

Each group puts its events into a queue of its own, or drops them if that is full. The shell polls
one group in each clock, and moves one event from there into the queue behind the port.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from deconv48.datapath import Datapath
from deconv48.datapath.structures.event_stage import FLAGS as STAGE_FLAGS
from deconv48.design.layout import Layout
from deconv48.fixed import bits_for
from deconv48.hardware.array.control import Control
from deconv48.hardware.array.event_word import (
    EVENT_DATA,
    EVENT_READY,
    EVENT_VALID,
    EVENTS_DROPPED,
    FLAGS,
    LANE_BITS,
    WORD_FIELDS,
    WordField,
    time_bits,
)
from deconv48.hardware.array.shell import Group, Shell
from deconv48.hardware.netlist.cells import Add, Compare, Field, Memory, Mux, Term, WritePort
from deconv48.hardware.ports import EVENT_PORT

QUEUE_DEPTH = 32  # the most that a LUT holds of two bits; no group has more channels

_ADDRESS_BITS = bits_for(QUEUE_DEPTH)
_SELECT_BITS = 2  # of a multiplexer between two registers, since one LUT chooses among four
_DROP_COUNT_BITS = 32
_MOST_CLOCKS_IN_REGISTERS = 12  # on the way of an event, or of a drop to its count

Nets = Mapping[str, str]  # by the names of an event's fields


class _Queue(NamedTuple):
    oldest: Nets
    head: str
    tail: str
    is_empty: str


def clocks_to_leave(layout: Layout) -> int:
    """Return the most clocks from an event's leaving the pipeline to an idle stream's offer."""
    return layout.groups + _MOST_CLOCKS_IN_REGISTERS


def add_events(shell: Shell, group: Group, layout: Layout, datapath: Datapath) -> None:
    """Add the queues, the stream of events and the count of those that are dropped."""
    _add_time(shell, layout, time_bits(datapath))
    has_room = shell.register("has_event_room", 1, "is_under_half")
    polled = shell.counter("polled", layout.groups, has_room)
    offered, drops = _add_group_queue(group, layout, datapath)
    _count_drops(shell, drops)
    _add_stream(shell, layout, *_collect(shell, polled, offered))


def _add_time(shell: Shell, layout: Layout, bits: int) -> None:
    """``has_result`` is high for one clock behind each advance, even if no other follows."""
    has_result = shell.all_of("has_result", shell.register("moved", 1, "advance"), "result_valid")
    is_last = shell.equals("is_last_result", "result_turn", layout.interleave - 1)
    shell.register(
        "event_time", bits, "event_time_next", shell.all_of("ticks", has_result, is_last)
    )
    shell.add(Add("event_time_next", bits, (Term("event_time"), Term(shell.constant(1, 2)))))


def _add_group_queue(
    group: Group, layout: Layout, datapath: Datapath
) -> tuple[dict[str, Sequence[str]], Sequence[str]]:
    """Return the shell's nets for each group's oldest event, and for the flags of their drops."""

    def field(node: str) -> str:
        net, word = group.results[f"{node}_output"], datapath.stage(node).output
        bits = word.format.bits if word.signed else word.format.bits - 1
        return group.add(Field(f"new_event_{node}", 1 if node in STAGE_FLAGS else bits, net))

    is_due = _is_event_due(group, layout)
    flags = {name: field(name) for name in STAGE_FLAGS} | _add_channel_flags(group, layout, is_due)
    event = {name: field(name) for name in ("height", "triggers", "live_time")}
    event["time"] = group.shared("event_time")
    # The turn shares a memory with the flags, which would leave some of its LUTs half empty.
    turn = group.shared("result_turn")
    event["tag"] = group.join("new_event_tag", turn, *(flags[name] for name in reversed(FLAGS)))
    queue = _add_queue(group, "group_queue", event, "keeps_event", "gives_event")

    rows = [group.add(Field(f"{net}_row", _ADDRESS_BITS, net)) for net in (queue.head, queue.tail)]
    same_row = group.add(Compare("group_queue_same_row", 1, *rows))
    is_full = group.all_of("group_queue_is_full", same_row, f"~{queue.is_empty}")
    group.all_of("keeps_event", is_due, f"~{is_full}")
    dropped = group.register("dropped_event", 1, group.all_of("drops_event", is_due, is_full))

    is_next = group.add(Compare("is_polled_next", 1, group.shared("polled"), group.number()))
    polls = group.all_of("is_being_polled", is_next, group.shared("has_event_room"))
    gives = group.all_of("gives_event", group.register("is_polled", 1, polls), f"~{queue.is_empty}")
    offered = {**queue.oldest, "found": gives}
    pins = {name: group.output(f"oldest_{name}", net) for name, net in offered.items()}
    return pins, group.output("drop", dropped)


def _is_event_due(group: Group, layout: Layout) -> str:
    """A place in the last group that has no channel gives no events."""
    conditions = [group.shared("has_result"), group.results[EVENT_PORT]]
    if used := layout.channels % layout.interleave:
        is_spare = [int(turn >= used) for turn in range(layout.interleave)]
        is_spare_turn = group.rom("is_spare_turn", group.shared("result_turn"), is_spare)
        is_last = group.equals("is_last_group", group.number(), layout.groups - 1)
        conditions.append("~" + group.all_of("has_no_channel", is_spare_turn, is_last))
    return group.all_of("is_event_due", *conditions)


def _add_channel_flags(group: Group, layout: Layout, is_due: str) -> dict[str, str]:
    """Return the flags that tell what a channel's reader has missed since its last event."""

    def for_each_channel(name: str, initial: int) -> str:
        """Return NAME_next as it was for the same channel's result before."""
        net = f"{name}_next"
        for turn in range(layout.interleave):
            net = group.register(f"{name}{turn}", 1, net, "has_result", initial)
        return net

    after_drop = for_each_channel("after_drop", initial=0)
    group.add(Mux("after_drop_next", 1, is_due, "drops_event", after_drop))
    restarted = for_each_channel("untold_restart", initial=1)
    if layout.loadable:
        restarted = group.any_of("has_restarted", restarted, group.results["restarted"])
    group.all_of("untold_restart_next", restarted, "~keeps_event")
    return {"restarted": restarted, "after_drop": after_drop}


def _add_queue(owner: Control, name: str, event: Nets, push: str, pop: str) -> _Queue:
    """An extra bit in the pointers tells a full queue from an empty one."""
    tail = owner.counter(f"{name}_tail", 2 * QUEUE_DEPTH, push)
    head = owner.counter(f"{name}_head", 2 * QUEUE_DEPTH, pop)
    oldest = {}
    for field, net in event.items():
        bits, write = owner.cells[net].bits, WritePort(tail, net, push)
        oldest[field] = owner.add(Memory(f"{name}_{field}", bits, head, _ADDRESS_BITS, write=write))
    return _Queue(oldest, head, tail, owner.add(Compare(f"{name}_is_empty", 1, head, tail)))


def _count_drops(shell: Shell, drops: Sequence[str]) -> None:
    """Any number of groups can drop an event in one clock, so a tree of adders counts them."""
    counts = [shell.unsigned(f"drops0_{k}", net) for k, net in enumerate(drops)]
    for level in range(1, (len(drops) - 1).bit_length() + 1):
        pairs = [counts[first : first + 2] for first in range(0, len(counts), 2)]
        counts = []
        for k, pair in enumerate(pairs):
            total = shell.add(Add(f"drops{level}_{k}_next", level + 2, tuple(map(Term, pair))))
            counts.append(shell.register(f"drops{level}_{k}", level + 2, total))
    shell.output(EVENTS_DROPPED, shell.register("drop_count", _DROP_COUNT_BITS, "drop_count_next"))
    shell.add(Add("drop_count_next", _DROP_COUNT_BITS, (Term("drop_count"), Term(counts[0]))))


def _collect(shell: Shell, polled: str, offered: Mapping[str, Sequence[str]]) -> tuple[Nets, str]:
    """Return the polled group's event and its number, behind a tree of multiplexers."""
    bits = shell.cells[polled].bits
    number = shell.pipeline_register("polled0", bits, polled)
    for level, low in enumerate(range(0, bits, _SELECT_BITS), start=1):
        select = shell.add(Field(f"select{level}", min(bits - low, _SELECT_BITS), number, low))
        offered = {
            field: _one_of_each_four(
                shell, f"polled_{field}{level}", select, nets, field == "found"
            )
            for field, nets in offered.items()
        }
        number = shell.pipeline_register(f"polled{level}", bits, number)
    return {field: net for field, (net,) in offered.items()}, number


def _one_of_each_four(
    shell: Shell, name: str, select: str, nets: Sequence[str], resets: bool
) -> list[str]:
    register, ways = shell.register if resets else shell.pipeline_register, 1 << _SELECT_BITS
    chosen = []
    for k, first in enumerate(range(0, len(nets), ways)):
        net = shell.mux(f"{name}_{k}_next", select, nets[first : first + ways])
        chosen.append(register(f"{name}_{k}", shell.cells[net].bits, net))
    return chosen


def _add_stream(shell: Shell, layout: Layout, found: Nets, group_number: str) -> None:
    event = dict(found)
    arrives, tag = event.pop("found"), event.pop("tag")
    turn_bits = bits_for(layout.interleave)
    turn = shell.add(Field("event_turn", turn_bits, tag, len(FLAGS)))
    channels = [
        min(number * layout.interleave + turn, layout.channels - 1)
        for number in range(layout.groups)
        for turn in range(1 << turn_bits)
    ]
    place = shell.join("event_place", group_number, turn)
    event["channel"] = shell.rom("event_channel", place, channels, layout.channels)
    event["flags"] = shell.add(Field("event_flags", len(FLAGS), tag))
    event["dropped"] = "drop_count"
    queue = _add_queue(shell, "event_queue", event, arrives, "event_leaves")

    shell.output(EVENT_DATA, _lanes(shell, queue.oldest), EVENT_VALID)
    valid = shell.all_of("has_events", f"~{queue.is_empty}")
    shell.output(EVENT_VALID, valid)
    shell.all_of("event_leaves", valid, shell.input(EVENT_READY))
    # The events in the tree still arrive once the polling stops, so it stops at half the queue.
    difference = Term(queue.tail), Term(queue.head, sign=-1)
    level = shell.add(Add("event_level", _ADDRESS_BITS + 1, difference))
    halves = shell.add(Field("event_halves", 2, level, _ADDRESS_BITS - 1))
    shell.equals("is_under_half", halves, 0)


def _lanes(shell: Shell, event: Nets) -> list[str]:
    """Return the word's lanes, from the lowest up."""
    lanes: list[str] = []
    parts: list[str] = []
    for field in WORD_FIELDS:
        for low in range(0, field.bits, LANE_BITS):
            parts.insert(0, _part(shell, field, event[field.name], low))
            if sum(shell.cells[net].bits for net in parts) == LANE_BITS:
                lanes.append(shell.join(f"event_lane{len(lanes)}", *parts))
                parts = []
    return lanes


def _part(shell: Shell, field: WordField, net: str, low: int) -> str:
    """Return as much of a field as fits a lane, from bit ``low`` up. The net may be narrower."""
    name, bits = f"word_{field.name}_from{low}", min(field.bits, LANE_BITS)
    own = shell.cells[net].bits
    if field.signed:
        return shell.add(Field(name, bits, net, min(low, own - 1)))
    if low >= own:
        return shell.constant(0, bits)
    return shell.unsigned(name, shell.add(Field(f"{name}_up", own - low, net, low)), bits)
