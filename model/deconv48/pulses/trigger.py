"""Finds pulses with a short trapezoid, and reads each one's height from the long one's flat top.

The fast trapezoid is as short as the pulses' rise allows, which parts close pulses. A slow one,
summed from it, adds the pulses that are too small to stand out of the fast one's noise.

The fast trapezoid takes a second run of the kernel. In short records it is worked back from the
long one instead, as long as that has not overflowed and its rounding errors stay in the noise.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from deconv48.design import Design
from deconv48.design.tables import Tables
from deconv48.filters.response import Floats
from deconv48.kernel import simulate
from deconv48.kernel.result import Trace
from deconv48.pulses._trigger import SPAN, STRIDE, Scanner
from deconv48.pulses.survey import Flags, Indices, pickup_level, robust_sigma, survey
from deconv48.recordings.recording import Samples

SAMPLES_TO_MEASURE = 1 << 20

_SIGMAS = 6
_LEAST_THRESHOLD = 2.0  # codes
_SAMPLES_FOR_NOISE = 1 << 16
_RECORDS_FOR_RISE = 64
_LONGEST_RISE = 8192
_LONGEST_SHORTENED = 1 << 16
_FEWEST_FOR_WIDTHS = 16
_THRESHOLDS_FOR_WIDTHS = (4, 8)  # the peaks from which the two widths are more than noise


class PulseList(NamedTuple):
    """``sample`` is the middle of the flat top, and may lie past the end of the record."""

    record: Indices
    start: Indices
    sample: Indices
    pile_up: Flags
    clipped: Flags
    uneven_baseline: Flags  # for each record: the samples of its automatic baseline are not level


class Discriminator(NamedTuple):
    """In the units of the fast trapezoid's words."""

    level: int
    threshold: int

    @classmethod
    def for_noise(cls, trace: Trace, lsb: float) -> "Discriminator":
        """Noise is taken from below the median, where no pulse is."""
        values = trace.ravel()[:: trace.size // _SAMPLES_FOR_NOISE | 1].astype(float)
        level = float(np.median(values))
        below = values[values <= level] - level
        noise = robust_sigma(np.append(below, -below))
        return cls(round(level), math.ceil(max(_SIGMAS * noise, _LEAST_THRESHOLD / lsb)))


class _Steps(NamedTuple):
    """The steps that the trigger sees, in order. Records lie far apart on one axis of time."""

    time: Indices
    peak: Indices  # negative for a fall
    wide: Flags  # wider than one pulse can be
    is_pulse: Flags


@dataclass(frozen=True)
class Trigger:
    shaped: Design  # the design whose heights are read
    fast_design: Design  # the same filter with the fast shaper, on a datapath that cannot overflow
    shortens: bool  # it takes the trapezoid of ``shaped``, and not that of ``fast_design``
    lsb: float
    rise: int
    fast: Discriminator
    slow: Discriminator | None  # None if it would be no more sensitive
    widths: tuple[float, float]  # the most that one pulse has, at a half and a tenth of its peak
    shortcut: "Trigger | None" = None  # the same trigger, but one that shortens

    @classmethod
    def measure(cls, design: Design, codes: Samples, threshold: float | None = None) -> "Trigger":
        """Fit the trigger to the noise, rise and widths that (records, samples) show."""
        codes = codes[: max(1, SAMPLES_TO_MEASURE // codes.shape[1]), :SAMPLES_TO_MEASURE]
        rise = _rise(design, codes)
        fast_design = _with_fast_shaper(design, rise)
        window, average, spread = fast_design.window, fast_design.average, max(rise / 2, 1)
        result = simulate(fast_design, codes)
        unmeasured = cls(
            shaped=design,
            fast_design=fast_design,
            shortens=False,
            lsb=result.trapezoid_lsb,
            rise=rise,
            fast=Discriminator(0, 0),
            slow=None,
            widths=(window + spread + 1, window + average + 2 * spread + 1),
        )
        trigger, fast_trace = unmeasured._measured_on(result.trapezoid, threshold)

        long_enough = design.window >= design.average >= max(SPAN, average)
        if not long_enough or codes.shape[1] > _LONGEST_SHORTENED:
            return trigger
        result = simulate(design, codes)
        if result.trapezoid.dtype != np.int32 or result.overflow_count:
            return trigger
        lsb = result.trapezoid_lsb * design.average / average
        shortening = replace(unmeasured, shortens=True, lsb=lsb)
        shortcut, short_trace = shortening._measured_on(result.trapezoid, threshold)
        error = np.abs(short_trace * (lsb / trigger.lsb) - fast_trace).max()
        if 2 * _SIGMAS * error < trigger.fast.threshold:
            return replace(trigger, shortcut=shortcut)
        return trigger

    def _measured_on(self, trace: Trace, threshold: float | None) -> tuple["Trigger", Trace]:
        """Return the trigger with the thresholds and widths of a trace, and its fast trapezoid."""
        (fast_trace, slow_trace), lsb = self._scanner(trace).both_traces(), self.lsb
        fast = Discriminator.for_noise(fast_trace, lsb)
        past_start = fast_trace[:, min(self.resolving_time, fast_trace.shape[1] - 1) :]
        fast = fast._replace(threshold=max(fast.threshold, math.ceil(pickup_level(past_start))))
        slow = Discriminator.for_noise(slow_trace, lsb) if slow_trace.size else None
        if threshold is not None:
            given = Discriminator(0, int(min(threshold / lsb, 2**33)))
            if slow and given.threshold < fast.threshold:
                slow = given
            else:
                fast, slow = given, None
        elif slow and slow.threshold > 0.8 * fast.threshold:
            slow = None
        trigger = replace(self, fast=fast, slow=slow)
        return replace(trigger, widths=trigger._usual_widths(trace)), fast_trace

    @property
    def threshold(self) -> float:
        """The smallest pulse that is found, in codes."""
        return float(f"{sum(self.slow or self.fast) * self.lsb:.4g}")

    @property
    def resolving_time(self) -> int:
        """The samples from which on two pulses are found as two, or flagged."""
        return self.fast_design.window + 2 * self.fast_design.average - 2

    @property
    def delay(self) -> int:
        """From a pulse's start to the middle of its flat top."""
        return (self.shaped.window + self.shaped.average) // 2 - 1

    @property
    def reach(self) -> int:
        """The distance within which another pulse spoils the height."""
        return self.delay + max(self.shaped.rise, self.rise) + 1

    @property
    def context(self) -> int:
        """The samples on each side of a pulse that decide its height and flags."""
        return 2 * self.reach + 8 * self.fast_design.window + 4 * STRIDE * sum(self._slow_shaper)

    def find(self, codes: Samples, trace: Trace | None = None, may_clip: bool = True) -> PulseList:
        """``codes`` is (records, samples). ``trace`` is the trapezoid that it takes, if known."""
        if trace is None:
            trace = simulate(self.shaped if self.shortens else self.fast_design, codes).trapezoid
        pitch = trace.shape[1] + 2 * self.context  # from one record to the next, in time
        steps = self._steps(trace, pitch)
        row, start = np.divmod(steps.time, pitch)
        # A spike or ringing goes back at once, so it leaves no step under anything else.
        past_start = np.where(start >= self.fast_design.average, steps.peak, 0)
        lasts = ~_goes_back(steps.time, past_start, min(2 * self.resolving_time, self.reach))
        uneven = np.zeros(len(trace), bool)
        if self.shaped.adc.baseline is None:
            uneven[row[lasts & self._moves_baseline(start, steps.peak)]] = True
        pile_up = (steps.wide | self._piled_up(steps.time, steps.peak, lasts))[steps.is_pulse]
        row, start = row[steps.is_pulse], start[steps.is_pulse]
        clipped = self._clipped(codes, row, start) if may_clip else np.zeros(len(row), bool)
        return PulseList(row, start, start + self.delay, pile_up, clipped, uneven)

    def _steps(self, trace: Trace, pitch: int) -> _Steps:
        fast_by = (*self.fast, 4 * self.fast_design.window)
        slow_by = self.slow and (*self.slow, 2 * self._slow_shaper[1])
        crossings, slow_crossings = self._scanner(trace).threshold_crossings(fast_by, slow_by)
        row, half_way, peak, half, foot = crossings.T
        start = np.maximum(half_way - self.fast_design.average // 2, 0)
        # Pulses too close to part make the fast trapezoid wide.
        size = peak / max(self.fast.threshold, 1)
        wide = half > self.widths[0] * np.where(size > _THRESHOLDS_FOR_WIDTHS[0], 1, 1.5)
        wide = (wide & (size > 2)) | ((foot > self.widths[1]) & (size > _THRESHOLDS_FOR_WIDTHS[1]))
        # The filter starts from rest, so a record that starts off its baseline begins with a step.
        is_pulse = (peak > 0) & (start >= self.fast_design.average)
        steps = _Steps(row * pitch + start, peak, wide, is_pulse)
        if not self.slow or not len(times := self._small_pulses(slow_crossings, steps.time, pitch)):
            return steps
        small = _Steps(
            time=times,
            peak=np.full(len(times), self.slow.threshold),
            wide=np.zeros(len(times), bool),
            is_pulse=times % pitch > self._slow_shaper[0] * STRIDE // 2,
        )
        order = np.argsort(np.append(steps.time, times), kind="stable")
        return _Steps._make(np.append(*pair)[order] for pair in zip(steps, small, strict=True))

    def _moves_baseline(self, start: Indices, peak: Indices) -> Flags:
        """Mark the steps that shift their record's automatic baseline by half a threshold."""
        count = self.shaped.adc.baseline_samples
        # A pulse that soon decays moves the mean of a long baseline by little.
        slowest = abs(max(self.shaped.zeros, key=abs, default=0))
        share = 1 / max(count * (1 - slowest), 1)
        return (start < count) & (2 * share * np.abs(peak) >= (self.slow or self.fast).threshold)

    def _scanner(self, trace: Trace) -> Scanner:
        fast, (average, window) = self.fast_design, self._slow_shaper
        shapers = (self.shaped.window, self.shaped.average, fast.window, fast.average)
        slow = None
        if average * STRIDE > 2 * fast.average:
            # Either way, a pulse comes out as high as in the fast trapezoid.
            summed = STRIDE / fast.average if self.shortens else STRIDE * fast.window
            slow = (window, average, 1 / (summed * average))
        return Scanner(trace, shapers if self.shortens else None, slow)

    def _usual_widths(self, trace: Trace) -> tuple[float, float]:
        """Return the widths that a single pulse can have, measured if there are enough pulses."""
        fast_by = (*self.fast, 4 * self.fast_design.window)
        _, half_way, peak, *widths = self._scanner(trace).threshold_crossings(fast_by)[0].T
        limits = list(self.widths)
        for k, thresholds in enumerate(_THRESHOLDS_FOR_WIDTHS):
            strong = (peak > thresholds * self.fast.threshold) & (
                half_way > self.fast_design.window
            )
            if strong.sum() >= _FEWEST_FOR_WIDTHS:
                usual, high = np.percentile(widths[k][strong], [50, 90])
                limits[k] = float(max(1.1 * usual, high + 2 * (high - usual)) + 1)
        return limits[0], limits[1]

    @property
    def _slow_shaper(self) -> tuple[int, int]:
        """Its average and window, in strides."""
        average = min(self.shaped.window, self.shaped.average, 4096) // (4 * STRIDE)
        flat_top = self.fast_design.window + self.fast_design.average + self.rise
        return average, average + flat_top // STRIDE + 2

    def _small_pulses(self, crossings: Indices, known: Indices, pitch: int) -> Indices:
        """Return the times of the pulses that only the slow trapezoid's crossings show."""
        (average, window), (row, half_way, peak, half, _) = self._slow_shaper, crossings.T
        summed = 0 if self.shortens else self.fast_design.window + self.fast_design.average
        lag = (STRIDE * (average - 1) + summed) // 2
        time = row * pitch + np.maximum(STRIDE * half_way - lag, 0)
        span = STRIDE * (average + window)
        alone = np.searchsorted(known, time - span) == np.searchsorted(known, time + span)
        # A wider or higher crossing without a fast one is a drift, such as a wrong decay leaves.
        return time[alone & (peak > 0) & (peak < 2 * self.fast.threshold) & (half < 1.5 * window)]

    def _piled_up(self, time: Indices, peak: Indices, lasts: Flags) -> Flags:
        """Mark what has a pulse within reach, or a fall of half its height, such as a reset."""
        piled_up, rises = np.zeros(len(time), bool), np.flatnonzero((peak > 0) & lasts)
        close = np.diff(time[rises]) <= self.reach
        piled_up[rises[:-1][close]] = piled_up[rises[1:][close]] = True
        if len(falls := np.flatnonzero(peak < 0)):
            first, end = np.searchsorted(time[falls], [time - self.reach, time + self.reach + 1])
            depths = np.append(-peak[falls], 0)
            deepest = np.maximum.reduceat(depths, np.column_stack([first, end]).ravel())[::2]
            piled_up |= (first < end) & (2 * deepest > peak)
        return piled_up

    def _clipped(self, codes: Samples, row: Indices, start: Indices) -> Flags:
        low, high = self.shaped.rails
        if low < codes.min().item() and codes.max().item() < high:
            return np.zeros(len(row), bool)
        at_rail, width = np.flatnonzero((codes <= low) | (codes >= high)), codes.shape[1]
        span = row * width + np.clip([start - self.reach, start + self.delay + 1], 0, width)
        return np.asarray(np.diff(np.searchsorted(at_rail, span), axis=0)[0] > 0)


def _goes_back(time: Indices, peak: Indices, reach: int) -> Flags:
    """Mark the steps that are next to an opposite one of a like size. A reset is far larger."""
    sizes, marks = np.abs(peak), np.zeros(len(peak), bool)
    opposed = (np.diff(time) <= reach) & (np.sign(peak[:-1]) * np.sign(peak[1:]) < 0)
    earlier, later = slice(None, -1), slice(1, None)
    for own, other in ((earlier, later), (later, earlier)):
        marks[own] |= opposed & (2 * sizes[other] > sizes[own]) & (sizes[other] < 6 * sizes[own])
    return marks


def _rise(design: Design, codes: Samples) -> int:
    """Return the samples that the pulses take to rise."""
    seen = survey(codes[:_RECORDS_FOR_RISE].astype(float), design.polarity)
    if not seen.polarity and len(codes) > _RECORDS_FOR_RISE:
        highest = np.argsort(np.ptp(codes.astype(float), axis=1))[-_RECORDS_FOR_RISE:]
        seen = survey(codes[highest].astype(float), design.polarity)
    flat_top = abs(design.window - design.average)
    usual = (seen.rise + seen.slowest_rise) / 2 if seen.polarity else flat_top / 4
    return min(round(max(usual, 0.8 * (design.rise - 1))), _LONGEST_RISE)


def _with_fast_shaper(design: Design, rise: int) -> Design:
    average = max(2, (rise + 1) // 2)
    words: Tables = {}
    if design.adc.bits > 20:  # the scanner takes words of 32 bits, however wide the ADC is
        words = {"sample_bits": design.adc.bits + 9, "nodes": {"trapezoid": {"bits": 31}}}
    shaper = {"window": average + rise, "average": average}
    return design.with_settings(
        {"shaper": shaper, "datapath": words, "channels": None, "hardware": None}
    )


def heights_at(pulses: PulseList, trapezoid: Floats | Trace) -> Floats:
    """Return each pulse's height, or NaN where the record ends ahead of its flat top."""
    last = trapezoid.shape[1] - 1
    heights = trapezoid[pulses.record, np.minimum(pulses.sample, last)]
    return np.where(pulses.sample <= last, heights, np.nan)
