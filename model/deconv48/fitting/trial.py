"""A design that has been run on its recording, and what other filters give for the same pulses."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from deconv48.design import Design
from deconv48.filters.response import Floats
from deconv48.fitting.aligned_pulses import Pulses
from deconv48.fitting.exponentials import FittedModels, Shape
from deconv48.fitting.shaping import Shaping
from deconv48.fitting.spectrum import Peak, find_peaks
from deconv48.pulses.events import has_flag, height_finder
from deconv48.pulses.heights import joined
from deconv48.pulses.processing import Processor
from deconv48.pulses.survey import Flags, Indices
from deconv48.recordings import Recording
from deconv48.signals.cropping import cropped
from deconv48.support.results import no_progress

_GOLDEN_RATIO = (1 + 5**0.5) / 2
_MOST_SAMPLES = 1 << 22  # that are filtered in floats


class Estimate(NamedTuple):
    """All that a design is made from."""

    records: Floats
    pulses: Pulses
    found: FittedModels
    shaping: Shaping


class Shaper(NamedTuple):
    average: int
    flat_top: int
    baseline_samples: int | None  # None for a fixed baseline


class LonePulses(NamedTuple):
    """The pulses without a flag, and their bit-true heights."""

    record: Indices
    start: Indices
    height: Floats

    def where(self, chosen: Flags | Indices) -> "LonePulses":
        return LonePulses._make(column[chosen] for column in self)


def lone_pulses(design: Design, recording: Recording) -> tuple[LonePulses, int]:
    """Run a design. Return its pulses without a flag, and the trigger's longest resolving time."""
    processor = Processor(design, recording)
    finder = height_finder(processor, None)
    table = joined(list(processor.results((), finder.find, None, no_progress)))
    lone = ~has_flag(table) & np.isfinite(table.height)
    pulses = LonePulses(table.record, table.start, table.height).where(lone)
    return pulses, max(finder.resolving_samples.values())


class FloatFilter:
    """The records with one shape undone, from which any window is read without a further pass."""

    def __init__(self, signals: Floats, shape: Shape) -> None:
        self._signals = signals
        self._sums = np.pad(np.cumsum(shape.deconvolve(signals), axis=1), ((0, 0), (1, 0)))
        self._unit_sums = np.append(0, np.cumsum(shape.deconvolve(np.ones(signals.shape[1]))))
        self._levels: dict[int | None, Floats] = {None: np.zeros(len(signals))}

    def heights(self, pulses: LonePulses, shaper: Shaper) -> Floats:
        """Return the middle of each flat top, or NaN where the record ends ahead of it."""
        average, flat_top, baseline = shaper
        late = pulses.start + flat_top // 2
        early = late - flat_top - average
        sums = [self._sum(pulses, first, average, baseline) for first in (late, early)]
        is_whole = late + average <= self._signals.shape[1]
        return np.where(is_whole, (sums[0] - sums[1]) / average, np.nan)

    def level(self, pulses: LonePulses, offset: int, count: int, baseline: int | None) -> Floats:
        """Return the mean of what the record has of a window, or NaN if it has none."""
        first = pulses.start + offset
        inside = np.diff(np.clip([first, first + count], 0, self._signals.shape[1]), axis=0)[0]
        sums = self._sum(pulses, first, count, baseline)
        return np.where(inside > 0, sums / np.maximum(inside, 1), np.nan)

    def _sum(self, pulses: LonePulses, first: Indices, count: int, baseline: int | None) -> Floats:
        if baseline not in self._levels:
            # The hardware rounds it to a code. The offsets keep that from being exact by luck.
            offsets = np.arange(len(self._signals)) * _GOLDEN_RATIO % 1
            means = self._signals[:, :baseline].mean(axis=1)
            self._levels[baseline] = np.rint(means + offsets) - offsets
        ends = np.clip([first, first + count], 0, self._signals.shape[1])
        levels = self._levels[baseline][pulses.record]
        sums = self._sums[pulses.record, ends] - levels * self._unit_sums[ends]
        return np.asarray(sums[1] - sums[0])


class Trial:
    """The design of one channel, run on the records that it was made from."""

    def __init__(
        self, estimate: Estimate, design: Design, recording: Recording, order_is_given: bool
    ) -> None:
        self.estimate, self.design, self.order_is_given = estimate, design, order_is_given
        count, length = estimate.records.shape
        fitted = cropped(replace(recording, rows=recording.rows[:count]), slice(length))
        # Choosing an array's integers would take longer than the fit.
        self.all_lone, self.resolving_samples = lone_pulses(design.without_layout(), fitted)
        baseline = design.adc.baseline_samples if design.adc.baseline is None else None
        self.shaper = Shaper(design.average, design.window - design.average, baseline)
        resting = design.adc.baseline if baseline is None else round(estimate.pulses.baseline)
        part = estimate.records[: max(1, _MOST_SAMPLES // length), :_MOST_SAMPLES]
        self._signals = design.polarity * (part - (resting or 0))
        record, start, _ = self.all_lone
        self.lone = self.all_lone.where((record < part.shape[0]) & (start < part.shape[1]))

    @property
    def least_height(self) -> float:
        """Lower heights may be mostly triggers on noise or afterpulses, and test nothing."""
        return min(self.estimate.pulses.survey.height, float(self.lone.height.max(initial=0))) / 4

    @cached_property
    def peaks(self) -> tuple[Peak, ...]:
        return find_peaks(self.all_lone.height, self.estimate.shaping.noise)

    @cached_property
    def chosen_filter(self) -> FloatFilter:
        return FloatFilter(self._signals, self.estimate.found.chosen.shape)

    @cached_property
    def first_order_filter(self) -> FloatFilter:
        found = self.estimate.found
        if found.chosen.order == 1:
            return self.chosen_filter
        return FloatFilter(self._signals, found.models[0].shape)

    def higher_pulses(self, reach: int) -> LonePulses:
        """Return the higher half of the lone pulses that have no other within ``reach``."""
        pulses, pitch = self.estimate.pulses, self.estimate.records.shape[1] + 2 * reach
        edges = (pulses.stretches.row * pitch + pulses.stretches.edge)[~pulses.stretches.is_first]
        times = self.lone.record * pitch + self.lone.start
        near = np.searchsorted(edges, times + reach) - np.searchsorted(edges, times - reach)
        alone = self.lone.where((near <= 1) & (self.lone.height > self.least_height))
        return alone.where(np.argsort(alone.height)[len(alone.height) // 2 :])
