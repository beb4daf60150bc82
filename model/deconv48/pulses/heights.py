"""Finds the pulses of a run and their heights, block by block."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deconv48.design import Design
from deconv48.filters.response import Floats
from deconv48.kernel import Result, Stream
from deconv48.pulses._trigger import STRIDE
from deconv48.pulses.processing import Processor
from deconv48.pulses.survey import Flags, Indices
from deconv48.pulses.trigger import SAMPLES_TO_MEASURE, PulseList, Trigger, heights_at
from deconv48.recordings.recording import Block, Rails
from deconv48.signals.recorded import checked
from deconv48.support.errors import InputError, argument, spelling, suggest


@dataclass(frozen=True, eq=False, repr=False)
class PulseTable:
    """A row for each pulse. A column is an attribute, and also ``table[name]``."""

    record: Indices
    channel: NDArray[np.str_]
    start: Indices
    sample: Indices
    height: Floats  # in codes; NaN where the record ends ahead of the flat top
    pile_up: Flags
    clipped: Flags
    overflow: Flags
    in_baseline: Flags
    energy_keV: Floats | None  # with adc.energy_per_code

    def keys(self) -> list[str]:
        """Return the names of the columns, so that ``dict(table)`` holds them all."""
        return [name for name in COLUMNS if getattr(self, name) is not None]

    def __getitem__(self, column: str) -> NDArray[np.generic]:
        if column not in self.keys():
            raise InputError(f"no column is named {column!r}; {suggest(str(column), self.keys())}")
        return getattr(self, column)

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __len__(self) -> int:
        return len(self.height)


COLUMNS = tuple(column.name for column in fields(PulseTable))


def joined(parts: Sequence[PulseTable]) -> PulseTable:
    """Return the rows of all parts, in the order of their records."""
    if len(parts) == 1:
        return parts[0]
    order = np.argsort(np.concatenate([part.record for part in parts]), kind="stable")
    columns = {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}
    return PulseTable(**{"energy_keV": None} | columns)  # type: ignore[arg-type]


def check_threshold(threshold: float | None) -> None:
    if threshold is not None and not threshold > 0:
        raise InputError(f"{argument('threshold', threshold)}: give a height above zero")


def _may_clip(design: Design, result: Result) -> bool:
    """Whether a code may be at a rail. The input node's range spares a pass over the codes."""
    node, (low, high) = result.nodes[result.datapath.nodes[0]], design.rails
    ends = [design.polarity * end * node.lsb for end in (node.minimum - 1, node.maximum + 1)]
    lowest, highest = result.baseline.min() + min(ends), result.baseline.max() + max(ends)
    return bool(node.overflow_count or lowest <= low or highest >= high)


def _with_rails(design: Design, marked: Rails | None) -> Design:
    """Count as clipped what the file marks as beyond its instrument's range."""
    if not marked:
        return design
    low, high = max(design.rails[0], marked[0]), min(design.rails[1], marked[1])
    if (low, high) == design.rails or low >= high:
        return design
    return design.with_settings({"adc.rails": [math.ceil(low), math.floor(high)]})


def _overflowed_rows(result: Result) -> Flags:
    overflowed = np.zeros(len(result.baseline), bool)
    for node in result.nodes.values():
        if node.overflow_count:
            overflowed |= np.array(node.channel_overflows) > 0
    return overflowed


def _first_overflow(result: Result) -> float:
    """Return the sample of a single record's first overflow so far, or infinity."""
    firsts = (node.first_overflow for node in result.nodes.values())
    return min((first[1] for first in firsts if first), default=math.inf)


def _in_records(
    block: Block, rows: Indices | slice, trigger: Trigger, result: Result, has_overflowed: bool
) -> tuple[PulseList, Floats]:
    """Return the pulses in these whole records, and their heights in words."""
    codes, trapezoid = block.samples[rows], result.trapezoid[rows]
    may_clip = _may_clip(trigger.shaped, result)
    if trigger.shortcut and trapezoid.dtype == np.int32 and not has_overflowed:
        pulses = trigger.shortcut.find(codes, trapezoid, may_clip)
    else:
        pulses = trigger.find(codes, may_clip=may_clip)
    return pulses, heights_at(pulses, trapezoid)


class HeightFinder:
    """The offline trigger. Each channel's is fitted to that channel's first samples."""

    counts = None  # only the event stage counts triggers and live time

    def __init__(self, processor: Processor, threshold: float | None) -> None:
        check_threshold(threshold)
        if processor.first_design.equations:  # whose output need be no trapezoid in codes
            traces = spelling("-o FILE", "simulate() or run(output=...)")
            raise processor.first_design.error(
                "datapath.structure",
                f"pulse heights do not apply to equations; take their outputs from {traces}, and "
                "make them events with datapath.when",
            )
        self._processor, recording = processor, processor.recording
        self._triggers: list[Trigger] = []
        self._kept: list[NDArray[Any]] = []  # the end of the last piece of a long record
        self._held: list[PulseTable] = []
        self._in_kev = any("keV" in channel.design.scales for channel in processor.channels)
        self.thresholds: dict[str, float] = {}
        self.resolving_samples: dict[str, int] = {}
        self.pulses = self.piled_up = self._in_baseline = 0
        for index, (name, _, design) in enumerate(processor.channels):
            own = replace(recording, rows=recording.rows[processor.channel_of_record == index])
            codes = own.read(max(1, SAMPLES_TO_MEASURE // own.samples), SAMPLES_TO_MEASURE)
            design = _with_rails(design, recording.rails.get(name))
            trigger = Trigger.measure(design, checked(design, own, codes), threshold)
            self._triggers.append(trigger)
            self.thresholds.setdefault(name, float(threshold or trigger.threshold))
            self.resolving_samples.setdefault(name, trigger.resolving_time)

    def find(self, block: Block, result: Result) -> PulseTable:
        """Blocks of whole records may come from several threads at once."""
        count, overflowed = len(block.samples), _overflowed_rows(result)
        channels = self._processor.channel_of_record[block.record : block.record + count]
        is_whole = block.start == 0 and block.ends_record
        parts = []
        # Records that overflowed take another trigger, which must not touch their neighbours.
        groups = 2 * channels + overflowed
        for group in np.flatnonzero(np.bincount(groups)):
            index, has_overflowed = divmod(int(group), 2)
            trigger, rows = self._triggers[index], np.flatnonzero(groups == group)
            if is_whole:
                own = slice(None) if len(rows) == count else rows
                pulses, words = _in_records(block, own, trigger, result, bool(has_overflowed))
            else:
                pulses, words = self._in_piece(block, trigger, result)
            heights, kev = words * result.trapezoid_lsb, trigger.shaped.scales.get("keV")
            parts.append(
                PulseTable(
                    record=block.record + rows[pulses.record],
                    channel=np.full(len(heights), self._processor.channels[index].name),
                    start=pulses.start,
                    sample=pulses.sample,
                    height=heights,
                    pile_up=pulses.pile_up,
                    clipped=pulses.clipped,
                    overflow=overflowed[rows[pulses.record]],
                    in_baseline=pulses.uneven_baseline[pulses.record],
                    energy_keV=heights * (kev or math.nan) if self._in_kev else None,
                )
            )
        table = joined(parts)
        if self._processor.recording.is_continuous:
            return replace(table, overflow=table.sample >= _first_overflow(result))
        return table if is_whole else self._at_record_end(table, block, overflowed[0])

    def count(self, table: PulseTable) -> PulseTable:
        """Add a table to the totals, and hand it on."""
        self.pulses += len(table)
        self.piled_up += int(table.pile_up.sum())
        self._in_baseline += int(table.in_baseline.sum())
        return table

    def warnings(self) -> Iterator[str]:
        if not self.pulses:
            yield f"no pulse was found; check adc.polarity, or pass {argument('threshold')}"
        if self._in_baseline:
            yield (
                f"{self._in_baseline} heights are off and flagged in_baseline, since a pulse or "
                "its tail lies in their record's first adc.baseline_samples; if that is many, "
                "lower that key or give adc.baseline as a code"
            )

    def _in_piece(self, block: Block, trigger: Trigger, result: Result) -> tuple[PulseList, Floats]:
        """Join a piece of a long record to the end of the last, so that no pulse is cut in two.

        Returns the pulses that no later sample can change, and their heights in words.
        """
        if block.start == 0:
            self._stream, self._settled = Stream(trigger.fast_design), 0
        fast = self._stream.feed(block.samples).trapezoid
        traces: list[NDArray[Any]] = [block.samples, fast, result.trapezoid]
        if block.start > 0:
            traces = [np.hstack(pair) for pair in zip(self._kept, traces, strict=True)]
        codes, fast, trapezoid = traces
        end = block.start + block.samples.shape[1]
        offset, pulses = end - codes.shape[1], trigger.find(codes, fast)
        if offset == 0:
            self._uneven = pulses.uneven_baseline
        keep_from = max(end - 2 * trigger.context, 0) // STRIDE * STRIDE
        self._kept = [trace[:, keep_from - offset :].copy() for trace in traces]
        first, self._settled = self._settled, end if block.ends_record else end - trigger.context
        due = (first <= offset + pulses.start) & (offset + pulses.start < self._settled)
        record, start, sample, pile_up, clipped = (column[due] for column in pulses[:5])
        settled = PulseList(record, offset + start, offset + sample, pile_up, clipped, self._uneven)
        return settled, heights_at(pulses, trapezoid)[due]

    def _at_record_end(self, table: PulseTable, block: Block, has_overflowed: bool) -> PulseTable:
        """Hold a record's pulses back until it is known whether it overflows."""
        self._held.append(table)
        if not block.ends_record:
            return replace(table, **{name: table[name][:0] for name in table})  # type: ignore[arg-type]
        whole, self._held = joined(self._held), []
        return replace(whole, overflow=np.full(len(whole), has_overflowed))
