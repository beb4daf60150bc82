"""A design that has been run on its recording, and what other filters give for the same pulses."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from deconv48.design import Design
from deconv48.filters.response import Floats
from deconv48.fitting.aligned_pulses import Pulses
from deconv48.fitting.exponentials import FittedModels, Shape
from deconv48.fitting.shaping import Shaper, Shaping, choose_shaping, longest_average, shaping_of
from deconv48.fitting.spectrum import Peak, find_peaks
from deconv48.pulses.events import has_flag, height_finder
from deconv48.pulses.heights import PulseTable, joined
from deconv48.pulses.processing import Processor
from deconv48.pulses.survey import Flags, Indices
from deconv48.recordings import Recording
from deconv48.support.results import no_progress

_GOLDEN_RATIO = (1 + 5**0.5) / 2
_FEWEST_HIGHEST = 8  # pulses, so that no single one decides
_PITCH = 1 << 40  # from one record to the next, on a common axis of time
_MOST_SAMPLES = 1 << 22  # that are filtered in floats


class Source(NamedTuple):
    """The part of a recording that is fitted."""

    recording: Recording
    records: Floats
    rails: tuple[int, int]


class Estimate(NamedTuple):
    """All that a design is made from."""

    pulses: Pulses
    found: FittedModels
    shaping: Shaping


class Fixed(NamedTuple):
    """What a correction must leave as it is."""

    order: bool
    shaper: bool  # its average and flat top, but not the baseline


class LonePulses(NamedTuple):
    """The pulses without a flag, and their bit-true heights."""

    record: Indices
    start: Indices
    height: Floats
    room: Indices  # the samples on each side that no other pulse disturbs

    def where(self, chosen: Flags | Indices) -> "LonePulses":
        return LonePulses._make(column[chosen] for column in self)


def run_design(design: Design, recording: Recording) -> tuple[PulseTable, int]:
    """Return a design's pulses without a flag, and the trigger's longest resolving time."""
    # Choosing an array's integers would take longer than the fit.
    processor = Processor(design.without_layout(), recording)
    finder = height_finder(processor, None)
    table = joined(list(processor.results((), finder.find, None, no_progress)))
    lone = ~has_flag(table) & np.isfinite(table.height)
    columns = {name: table[name][lone] for name in table}
    return replace(table, **columns), max(finder.resolving_samples.values())  # type: ignore[arg-type]


class FloatFilter:
    """The records with one shape undone, from which any window is read without a further pass."""

    def __init__(self, signals: Floats, shape: Shape) -> None:
        self._signals = signals
        self._sums = np.pad(np.cumsum(shape.deconvolve(signals), axis=1), ((0, 0), (1, 0)))
        self._unit_sums = np.append(0, np.cumsum(shape.deconvolve(np.ones(signals.shape[1]))))
        self._baselines: dict[int | None, Floats] = {None: np.zeros(len(signals))}

    def heights(self, pulses: LonePulses, shapers: Sequence[Shaper]) -> Floats:
        """Return a row for each shaper, with NaN where it has no room in the record."""
        average = np.array([[shaper.average] for shaper in shapers])
        flat_top = np.array([[shaper.flat_top] for shaper in shapers])
        baselines = np.array([self._baseline(pulses, each.baseline_samples) for each in shapers])
        late = pulses.start + flat_top // 2
        early = late - flat_top - average
        top, foot = (self._sum(pulses, at, at + average, baselines) for at in (late, early))
        has_room = average + flat_top // 2 <= pulses.room
        has_room &= late + average <= self._signals.shape[1]
        return np.where(has_room, (top - foot) / average, np.nan)

    def level(self, pulses: LonePulses, offset: int, count: int, baseline: int | None) -> Floats:
        """Return the mean of what the record has of a window, or NaN if it has none."""
        first, end = (
            np.clip(pulses.start + at, 0, self._signals.shape[1]) for at in (offset, offset + count)
        )
        sums = self._sum(pulses, first, end, self._baseline(pulses, baseline))
        return np.where(end > first, sums / np.maximum(end - first, 1), np.nan)

    def _sum(self, pulses: LonePulses, first: Indices, end: Indices, baselines: Floats) -> Floats:
        ends = np.clip([first, end], 0, self._signals.shape[1])
        sums = self._sums[pulses.record, ends] - baselines * self._unit_sums[ends]
        return np.asarray(sums[1] - sums[0])

    def _baseline(self, pulses: LonePulses, samples: int | None) -> Floats:
        if samples not in self._baselines:
            # The hardware rounds it to a code. The offsets keep that from being exact by luck.
            offsets = np.arange(len(self._signals)) * _GOLDEN_RATIO % 1
            means = self._signals[:, :samples].mean(axis=1)
            self._baselines[samples] = np.rint(means + offsets) - offsets
        return self._baselines[samples][pulses.record]


class Trial:
    """The design of one channel, run on the records that it was made from."""

    def __init__(self, source: Source, estimate: Estimate, design: Design, fixed: Fixed) -> None:
        self.records, self.estimate = source.records, estimate
        self.design, self.fixed = design, fixed
        table, self.resolving_samples = run_design(design, source.recording)
        self.heights = table.height  # those without a flag
        self._times = table.record * _PITCH + table.start
        baseline = design.adc.baseline_samples if design.adc.baseline is None else None
        self.shaper = Shaper(design.average, design.window - design.average, baseline)

        # Other filters are tried on the first part only.
        part = self.records[: max(1, _MOST_SAMPLES // self.records.shape[1]), :_MOST_SAMPLES]
        resting = design.adc.baseline if baseline is None else round(estimate.pulses.baseline)
        self._signals = design.polarity * (part - (resting or 0))
        lone = LonePulses(table.record, table.start, table.height, self._room())
        self.lone = lone.where((lone.record < part.shape[0]) & (lone.start < part.shape[1]))

    @property
    def noise(self) -> float:
        """Of a height, in codes rms. The design may have another average than was chosen."""
        return float(np.interp(self.shaper.average, *self.estimate.shaping.curve.T))

    @property
    def least_height(self) -> float:
        """Lower heights may be mostly triggers on noise or afterpulses, and test nothing."""
        return min(self.estimate.pulses.survey.height, float(self.lone.height.max(initial=0))) / 4

    @cached_property
    def peaks(self) -> tuple[Peak, ...]:
        return find_peaks(self.heights, self.estimate.shaping.noise)

    @cached_property
    def chosen_filter(self) -> FloatFilter:
        return FloatFilter(self._signals, self.estimate.found.chosen.shape)

    @cached_property
    def first_order_filter(self) -> FloatFilter:
        found = self.estimate.found
        if found.chosen.order == 1:
            return self.chosen_filter
        return FloatFilter(self._signals, found.models[0].shape)

    def higher_pulses(self, room: int) -> LonePulses:
        """Return the higher half of the lone pulses that have this much room."""
        alone = self.lone.where((self.lone.room >= room) & (self.lone.height > self.least_height))
        return alone.where(np.argsort(alone.height)[len(alone.height) // 2 :])

    def within_limits(self, shaper: Shaper) -> Shaper:
        """Shorten the average to what the recording allows."""
        average, flat_top, baseline = shaper
        pulses, samples = self.estimate.pulses, self.records.shape[1]
        longest, _ = longest_average(pulses, samples, flat_top, baseline)
        return shaper._replace(average=min(average, longest))

    def with_shaper(self, shaper: Shaper) -> Estimate:
        pulses, found, _ = self.estimate
        return Estimate(pulses, found, shaping_of(self.records, pulses, found.chosen.shape, shaper))

    def with_model(self, pulses: Pulses, found: FittedModels, rise: int = 0) -> Estimate:
        shaping = choose_shaping(self.records, pulses, found.chosen.shape, rise)
        return Estimate(pulses, found, shaping)

    def highest_have_height(self) -> Flags:
        """For the highest quarter of the pulses that were found, whether each is without a flag.

        Those that are clipped or piled up do not count, unless all are.
        """
        stretches, reach = self.estimate.pulses.stretches, self.resolving_samples
        is_pulse, edges = ~stretches.is_first, self._edges[1:-1]
        gaps = np.minimum(edges - self._edges[:-2], self._edges[2:] - edges)
        needed = self.shaper.average + self.shaper.flat_top // 2 + self.estimate.shaping.rise
        counts = (gaps > needed + reach) & (stretches.length[is_pulse] > 0)
        chosen = np.flatnonzero(counts) if counts.any() else np.arange(len(edges))
        by_height = chosen[np.argsort(stretches.height[is_pulse][chosen])]
        highest = edges[by_height[-max(len(chosen) // 4, _FEWEST_HIGHEST) :]]
        first, end = np.searchsorted(np.sort(self._times), [highest - reach, highest + reach])
        return np.asarray(end > first)

    @cached_property
    def _edges(self) -> Indices:
        """The times of the pulses that the fit found, between two that lie far outside."""
        stretches = self.estimate.pulses.stretches
        edges = (stretches.row * _PITCH + stretches.edge)[~stretches.is_first]
        return np.pad(edges, 1, constant_values=(-_PITCH, _PITCH * len(stretches.row)))

    def _room(self) -> Indices:
        """Return the distance from each lone pulse to the rise of the nearest other pulse."""
        times, edges = self._times, self._edges
        # An edge within the resolving time is the pulse's own.
        earlier = edges[np.searchsorted(edges, times - self.resolving_samples) - 1]
        later = edges[np.searchsorted(edges, times + self.resolving_samples)]
        return np.asarray(np.minimum(times - earlier, later - times) - self.estimate.shaping.rise)
