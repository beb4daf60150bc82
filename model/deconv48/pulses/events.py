"""The event stage's own events, as a table of pulses, with its counters unwrapped."""

import math
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath.structures.event_stage import trigger_of
from deconv48.design import Design
from deconv48.kernel import Result
from deconv48.pulses.heights import HeightFinder, PulseTable, check_threshold
from deconv48.pulses.processing import Processor
from deconv48.recordings.recording import Block
from deconv48.support.errors import argument

_TRIGGERS_FOR_A_RATE = 100  # in a record, so that the one that began or ended it matters by 1%
_NEARLY_AS_COMMON = 0.9

_CURES = {
    "pile_up": "if the pulses stand alone, raise trigger.threshold above the noise, "
    "trigger.longest above their width or trigger.fall above their overshoot; otherwise shorten "
    "the shaper",
    "clipped": "check adc.rails, move the baseline off the rail, or lower the amplifier's gain",
    "overflow": "widen the node that overflowed",
    "in_baseline": "the restorer needs trigger.hold and then trigger.settling samples without a "
    "trigger; lower trigger.settling, shorten the shaper, or record more ahead of the pulses",
}


@dataclass(frozen=True)
class EventCounts:
    """One channel's counters at each record's last event, unwrapped and summed."""

    events: int
    triggers: int
    samples: int
    live_samples: int
    count_rate: float | None  # triggers over live time, in Hz; None for many short records


def with_threshold(design: Design, threshold: float | None) -> Design:
    """Return the design with this threshold in each ``[trigger]`` table that it has."""
    check_threshold(threshold)
    if threshold is None:
        return design
    channels = {
        name: own | {"trigger": own["trigger"] | {"threshold": threshold}}
        if "trigger" in own
        else own
        for name, own in design.tables.channels.items()
    }
    if channels != design.tables.channels:
        design = design.with_settings({"channels": channels})
    return design.with_settings({"trigger.threshold": threshold}) if design.trigger else design


def height_finder(processor: Processor, threshold: float | None) -> "HeightFinder | EventFinder":
    """Return the design's own trigger if it has one, and otherwise the offline one."""
    if processor.first_design.trigger:
        return EventFinder(processor)
    return HeightFinder(processor, threshold)


class EventFinder:
    """Has the methods of HeightFinder, but only reads what the event stage has found."""

    def __init__(self, processor: Processor) -> None:
        self._processor, channels = processor, processor.channels
        self._names = np.array([channel.name for channel in channels])
        self._pick_offs = np.array([trigger_of(channel.design).pick_off for channel in channels])
        self._kev = np.array([channel.design.scales.get("keV", math.nan) for channel in channels])
        self._counters = _Counters(processor)
        self._flagged = dict.fromkeys(_CURES, 0)
        self._unflagged = self.pulses = 0
        self.thresholds: dict[str, float] = {}
        self.resolving_samples: dict[str, int] = {}
        for name, _, design in channels:
            self.thresholds.setdefault(name, trigger_of(design).threshold)
            self.resolving_samples.setdefault(name, trigger_of(design).longest + 1)

    @property
    def piled_up(self) -> int:
        return self._flagged["pile_up"]

    @property
    def counts(self) -> Mapping[str, EventCounts]:
        return self._counters.by_channel()

    def find(self, block: Block, result: Result) -> PulseTable:
        """Blocks of whole records may come from several threads at once."""
        events = result.events
        record, words = block.record + events.channel, events.words
        channel = self._processor.channel_of_record[record]
        heights = words["height"] * result.datapath.lsb("height")
        self._counters.add(block, result)
        return PulseTable(
            record=record,
            channel=self._names[channel],
            start=events.sample - self._pick_offs[channel],
            sample=events.sample,
            height=heights,
            pile_up=words["pile_up"] != 0,
            clipped=words["clipped"] != 0,
            overflow=words["overflow"] != 0,
            in_baseline=words["unsettled"] != 0,
            energy_keV=None if np.isnan(self._kev).all() else heights * self._kev[channel],
        )

    def count(self, table: PulseTable) -> PulseTable:
        """Add a table to the totals, and hand it on."""
        self.pulses += len(table)
        self._unflagged += len(table) - int(np.count_nonzero(has_flag(table)))
        for flag in self._flagged:
            self._flagged[flag] += int(np.count_nonzero(table[flag]))
        return table

    def warnings(self) -> Iterator[str]:
        if not self.pulses:
            yield (
                "no event was found; check adc.polarity, and set trigger.threshold or "
                f"{argument('threshold')} between the noise and the pulses"
            )
        elif 2 * self._unflagged < self.pulses:
            flag = commonest_flag(self._flagged)
            assert flag
            yield (
                f"{self.pulses - self._unflagged} of {self.pulses} events are flagged, "
                f"{self._flagged[flag]} of them as {flag}; {_CURES[flag]}"
            )


class _Counters:
    """Unwraps the counters from one event of a record to the next."""

    def __init__(self, processor: Processor) -> None:
        self._processor, self._lock = processor, threading.Lock()
        self._totals = np.zeros((4, len(processor.channels)), np.int64)
        self._last = np.zeros((3, 1), np.int64)  # at the latest event of a record in pieces

    def add(self, block: Block, result: Result) -> None:
        events = result.events
        samples = events.sample + 1
        # Dead time grows slowly, so it can be unwrapped however far apart the events are.
        readings = np.array(
            [events.words["triggers"], samples, samples - events.words["live_time"]]
        )
        before = self._last if block.start else np.zeros((3, 1), np.int64)
        steps = np.diff(readings, prepend=before)
        begins_record = np.flatnonzero(np.diff(events.channel)) + 1
        steps[:, begins_record] = readings[:, begins_record]
        steps[0] %= result.datapath.stage("triggers").output.maximum + 1
        steps[2] %= result.datapath.stage("live_time").output.maximum + 1
        if not block.ends_record:
            self._last = readings[:, -1:] if len(samples) else before
        channel = self._processor.channel_of_record[block.record + events.channel]
        sums = [np.bincount(channel, step, self._totals.shape[1]) for step in (None, *steps)]
        with self._lock:
            self._totals += np.array(sums, np.int64)

    def by_channel(self) -> dict[str, EventCounts]:
        channels = self._processor.channels
        names = np.array([channel.name for channel in channels])
        records = np.bincount(self._processor.channel_of_record)
        counts = {}
        for name, _, design in channels:
            events, triggers, samples, dead = self._totals[:, names == name].sum(axis=1).tolist()
            record_count, live, rate = records[names == name].sum(), samples - dead, None
            if live and (record_count == 1 or triggers >= _TRIGGERS_FOR_A_RATE * record_count):
                rate = triggers / (live * design.sample_period)
            counts[name] = EventCounts(events, triggers, samples, live, rate)
        return counts


def commonest_flag(counts: Mapping[str, int]) -> str | None:
    """Clipping raises other flags too, so it is named wherever it comes close to them."""
    flag = max(counts, key=counts.__getitem__)
    if not counts[flag]:
        return None
    return "clipped" if counts["clipped"] >= _NEARLY_AS_COMMON * counts[flag] else flag


def has_flag(table: PulseTable) -> NDArray[np.bool_]:
    return table.pile_up | table.clipped | table.overflow | table.in_baseline
