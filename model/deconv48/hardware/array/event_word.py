"""The word in which an event leaves an array. It is the same for every design."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath import Datapath

EVENT_DATA, EVENT_VALID, EVENT_READY = (
    f"m_axis_event_t{end}" for end in ("data", "valid", "ready")
)
EVENTS_DROPPED = "events_dropped"  # a port, and a register
LANE_BITS = 32  # of the port, in the vector files and the cycle-true model


class WordField(NamedTuple):
    name: str
    bits: int
    signed: bool
    meaning: str


# From the lowest bit up. Each lies at a multiple of its size, so that C needs no padding.
WORD_FIELDS = (
    WordField("time", 64, False, "the channel's sample of the pick-off, from the reset"),
    WordField("height", 64, True, "above the baseline, in the trapezoid's units"),
    WordField("live_time", 32, False, "samples in which it could trigger, since its restart"),
    WordField("dropped", 32, False, "events that the whole array has dropped since the reset"),
    WordField("triggers", 16, False, "since the channel's restart"),
    WordField("channel", 16, False, "its number in the array"),
    WordField("flags", 32, False, "the bits below"),
)
FLAGS = {  # from bit 0 up
    "pile_up": "another pulse was too near",
    "clipped": "the ADC was at a rail",
    "overflow": "a node of the filter has overflowed since the restart",
    "unsettled": "the baseline has not settled",
    "restarted": "the channel's first event to leave since a reset or a commit",
    "after_drop": "the channel's event before this one was dropped",
}
WORD_BYTES = sum(field.bits for field in WORD_FIELDS) // 8
LANES = 8 * WORD_BYTES // LANE_BITS

_RECORD = np.dtype([(f.name, f"<{'i' if f.signed else 'u'}{f.bits // 8}") for f in WORD_FIELDS])


@dataclass(frozen=True, eq=False)
class ArrayEvents:
    """Events in the order in which they left an array. Each field has an entry for each event.

    Parameters
    ----------
    channel : array of int
        The channel's number in the array.
    time : array of int
        The channel's sample in which the height was taken, counted from the reset.
    height : array of int
        In the units of the channel's trapezoid.
    triggers, live_time : array of int
        The channel's counts since its restart. They wrap at 16 and at 32 bits.
    dropped : array of int
        The events that the whole array had dropped by then.
    pile_up, clipped, overflow, unsettled : array of bool
        The event stage's flags.
    restarted : array of bool
        Marks a channel's first event since a reset or a commit.
    after_drop : array of bool
        The channel's event before this one was dropped.
    """

    channel: NDArray[np.int64]
    time: NDArray[np.int64]
    height: NDArray[np.int64]
    triggers: NDArray[np.int64]
    live_time: NDArray[np.int64]
    dropped: NDArray[np.int64]
    pile_up: NDArray[np.bool_]
    clipped: NDArray[np.bool_]
    overflow: NDArray[np.bool_]
    unsettled: NDArray[np.bool_]
    restarted: NDArray[np.bool_]
    after_drop: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.channel)


def time_bits(datapath: Datapath) -> int:
    """Return the bits at which an event's time wraps."""
    return datapath.format("time").bits - 1


def as_bytes(lanes: NDArray[np.int64]) -> bytes:
    """Return words of the port, as (events, lanes), as a little-endian memory would hold them."""
    return lanes.astype("<u4").tobytes()


def decode(words: bytes) -> ArrayEvents:
    records = np.frombuffer(words, _RECORD)
    fields: dict[str, NDArray[Any]] = {
        field.name: records[field.name].astype(np.int64) for field in WORD_FIELDS
    }
    flags = fields.pop("flags")
    return ArrayEvents(**fields, **{name: flags >> k & 1 == 1 for k, name in enumerate(FLAGS)})
