"""Finds pulses with a short trapezoid, and reads each one's height from the long one's flat top."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.design import Design
from deconv48.filters.response import Floats
from deconv48.pulses.survey import robust_sigma

Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]

_SIGMAS = 6
_LEAST_THRESHOLD = 2.0  # codes


class PulseList(NamedTuple):
    """``sample`` is the middle of the flat top, and may lie past the end of the record."""

    record: Indices
    start: Indices
    sample: Indices
    pile_up: Flags
    clipped: Flags


@dataclass(frozen=True)
class Trigger:
    design: Design  # the same filter with a short shaper, on a datapath that cannot overflow
    flat_top: int
    delay: int  # from a pulse's start to the middle of its flat top
    reach: int  # the distance within which another pulse spoils the height

    @classmethod
    def of(cls, design: Design) -> "Trigger":
        shorter, longer = sorted((design.window, design.average))
        smoothing = min(max(design.rise // 2, shorter // 8, 2), 4096)
        shaper = {
            "window": smoothing + min(max(smoothing, design.rise), 8192),
            "average": smoothing,
        }
        quick = design.with_settings({"shaper": shaper, "datapath": {}, "channels": None})
        delay = (shorter + longer) // 2 - 1
        return cls(quick, longer - shorter, delay, delay + design.rise + 1)

    @property
    def context(self) -> int:
        """The samples on each side of a pulse that decide its height and flags."""
        return 2 * self.reach + 4 * self.design.window

    def threshold_for(self, quick: Floats) -> float:
        """Noise is taken from below the median, where no pulse is."""
        level = float(np.median(quick))
        below = quick[quick <= level] - level
        return level + max(_SIGMAS * robust_sigma(np.append(below, -below)), _LEAST_THRESHOLD)

    def find(self, quick: Floats, at_rail: Flags, threshold: float) -> PulseList:
        """Both arrays are (records, samples): the short trapezoid, and where the ADC clips."""
        width = quick.shape[1]
        above = np.flatnonzero(quick > threshold)
        if not len(above):
            return PulseList(above, above, above, above > 0, above > 0)
        records, samples, values = above // width, above % width, quick.ravel()[above]
        # Noise can break a pulse up where it crosses the threshold, so short gaps are bridged.
        begins = (np.diff(records, prepend=-1) > 0) | (
            np.diff(samples, prepend=0) > self.design.average
        )
        firsts, pulse = np.flatnonzero(begins), np.cumsum(begins) - 1
        peaks = np.maximum.reduceat(values, firsts)

        def extent(level: Floats) -> tuple[Indices, Indices, Indices]:
            """Return where each pulse first reaches its level, its width there, and its dips."""
            high = values >= np.minimum(level, peaks)[pulse]
            first = np.minimum.reduceat(np.where(high, samples, width), firsts)
            span = np.maximum.reduceat(np.where(high, samples, -1), firsts) - first + 1
            return first, span, span - np.add.reduceat(high.astype(np.intp), firsts)

        rises, half_width, dips = extent(peaks / 2)
        _, foot_width, low_dips = extent(np.maximum(peaks / 10, 2 * threshold))
        record, start = records[firsts], np.maximum(rises - self.design.average // 2, 0)
        # Pulses too close to part make the short trapezoid wide, or give it two humps.
        allowed = self.design.window + max(self.flat_top // 2, self.design.rise)
        merged = (half_width > allowed) | (foot_width > allowed + self.design.window)
        merged |= (np.maximum(dips, low_dips) > self.design.average // 2) & (peaks > 4 * threshold)
        close = (np.diff(record) == 0) & (np.diff(start) <= self.reach)
        pile_up = merged | np.append(close, False) | np.insert(close, 0, False)
        rails = np.flatnonzero(at_rail)
        span = record * width + np.clip([start - self.reach, start + self.delay + 1], 0, width)
        clipped = np.diff(np.searchsorted(rails, span), axis=0)[0] > 0
        return PulseList(record, start, start + self.delay, pile_up, clipped)


def heights_at(pulses: PulseList, trapezoid: Floats) -> Floats:
    """Return each pulse's height, or NaN where the record ends ahead of its flat top."""
    last = trapezoid.shape[1] - 1
    heights = trapezoid[pulses.record, np.minimum(pulses.sample, last)]
    return np.where(pulses.sample <= last, heights, np.nan)
