"""A first look at records: polarity, baseline, noise, and how fast the pulses rise."""

import statistics
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.filters.response import Floats

Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]

SIGMAS_OF_A_PULSE = 7
_MOST_RECORDS = 200
_MOST_SAMPLES = 1 << 21
_FEWEST_SAMPLES = 16
_CROWDED_SAMPLES = 1 << 16
_FEWEST_IN_A_CROWD = 16
_LONGEST_BASELINE = 4096
_SHARES = np.linspace(0.05, 0.95, 19)  # of an edge's height


@dataclass(frozen=True)
class Survey:
    """``polarity`` is None if there are no pulses. Rises are from 10% to 90%, in samples."""

    polarity: int | None
    baseline: float
    noise: float
    height: float = 0.0
    rise: float = 0.0
    slowest_rise: float = 0.0


class Edge(NamedTuple):
    middle: int  # the first sample past half the height
    height: float
    before: Floats  # the samples ahead of the middle, as shares of the height
    after: Floats  # those from there to the peak

    @property
    def rise(self) -> int:
        low = int(np.flatnonzero(self.before < 0.1).max(initial=0))
        rise = max(len(self.before) + int(np.argmax(self.after >= 0.9)) - low - 1, 0)
        # An edge that stands still for half its time is two pulses.
        start = int(np.flatnonzero(self.before < _SHARES[0]).max(initial=0))
        climb = np.maximum.accumulate(np.append(self.before[start:], self.after))
        times = np.searchsorted(climb, _SHARES).tolist()
        pause, at = max((times[k + 2] - times[k], k) for k in range(len(times) - 2))
        if 0 < at < len(times) - 3 and pause > max(0.45 * rise, 2):
            return min(rise, max(times[at] - times[0], times[-1] - times[at + 2]))
        return rise


def robust_sigma(values: Floats) -> float:
    return float(1.4826 * np.median(np.abs(values - np.median(values))))


def step_response(signals: Floats, width: int) -> Floats:
    """Return the mean of the next ``width`` samples less that of the last, zero at the ends."""
    sums = np.zeros((len(signals), signals.shape[1] + 1))
    np.cumsum(signals - signals[:, :1], axis=1, out=sums[:, 1:])
    steps = np.zeros(sums.shape)
    steps[:, width:-width] = (
        sums[:, 2 * width :] - 2 * sums[:, width:-width] + sums[:, : -2 * width]
    )
    return np.asarray(steps[:, :-1] / width)


def step_noise(signals: Floats, width: int) -> float:
    """Return the noise of a step response; a quiet ADC still flickers by its smallest step.

    Pulses that fill the records hide the noise of wide steps, but not that of narrow ones.
    """
    some = signals[: max(1, (1 << 16) // signals.shape[1]), : 1 << 16]
    stride = 1 + some.size // (1 << 14)
    smallest = min(float(np.diff(np.unique(some[:4])).min(initial=np.inf)), 1.0)
    return min(
        max(robust_sigma(step_response(some, w)[:, w:-w:stride]), smallest / float(np.sqrt(6 * w)))
        for w in (width, 2)
    )


def peaks_above(steps: Floats, least: Floats | float, gap: int) -> tuple[Indices, Indices]:
    """Return the row and sample of the top of each run above ``least``, bridging short gaps."""
    rows, samples = np.nonzero(steps > least)
    begins = (np.diff(rows, prepend=-1) > 0) | (np.diff(samples, prepend=0) > gap)
    run, values = np.cumsum(begins) - 1, steps[rows, samples]
    tops = np.flatnonzero(values == np.maximum.reduceat(values, np.flatnonzero(begins))[run])
    tops = tops[np.diff(run[tops], prepend=-1) > 0]
    return rows[tops], samples[tops]


def measure_edge(signal: Floats, near: int, reach: int) -> Edge:
    """Measure a rising edge that lies within ``reach`` samples of ``near``."""
    first = max(0, near - 2 * reach)
    local = signal[first : near + 2 * reach]
    lowest = int(local[: near - first + 1].argmin())  # the edge may be at the record's start
    foot = statistics.median(local[: max(1, min((near - first) // 2, 2 * lowest + 1))].tolist())
    peak = near - first + int(local[near - first :].argmax())
    height = float(local[peak] - foot)
    shares = (local[: peak + 1] - foot) / max(height, 1e-300)
    below = (shares[:-1] < 0.5).nonzero()[0]
    middle = int(below[-1]) + 1 if len(below) else 0
    return Edge(first + middle, height, shares[:middle], shares[middle:])


def survey(records: Floats, polarity: int | None = None) -> Survey:
    """``records`` has the shape (records, samples). The polarity is found unless it is given."""
    length = min(records.shape[1], _MOST_SAMPLES)
    rows = records[: min(_MOST_RECORDS, _MOST_SAMPLES // length), :length]
    width = int(np.clip(length // 64, 2, 64))
    if length >= _FEWEST_SAMPLES:
        steps, least = step_response(rows, width), SIGMAS_OF_A_PULSE * step_noise(rows, width)
        polarity = polarity or _polarity(steps, least, width)
        if polarity and (polarity * steps).max() > least:
            return _with_pulses(rows, polarity, polarity * steps, least, width)
    return Survey(None, float(np.median(rows)), float(np.median(rows.std(axis=1))))


def _polarity(steps: Floats, least: float, width: int) -> int | None:
    up, down = steps.max(axis=1), -steps.min(axis=1)
    seen = np.maximum(up, down) > least
    if not seen.any():
        return None
    # The leading edge is the steeper one or, if they are alike, the earlier.
    alike = np.maximum(up, down) < 1.5 * np.minimum(up, down)
    votes = np.where(alike, steps.argmax(axis=1) < steps.argmin(axis=1), up > down)[seen]
    polarity = 1 if 2 * votes.sum() >= len(votes) else -1
    return -polarity if _rises_are_resets(polarity * steps, least, width) else polarity


def _rises_are_resets(steps: Floats, least: float, width: int) -> bool:
    """A reset is steeper than a pulse. It is rare, and takes back what many steps have added."""
    least = max(least, float(np.abs(steps).max()) / 200)
    rises, falls = (side[peaks_above(side, least, width)] for side in (steps, -steps))
    if not (len(falls) >= 3 * len(rises) > 0 and np.median(rises) > 2.5 * np.median(falls)):
        return False
    # The falls must be steps too, and not the slope of a decay.
    rows, at = peaks_above(-steps, float(np.median(falls)) / 2, width)
    earlier = -steps[rows, np.maximum(at - 2 * width, 0)]
    later = -steps[rows, np.minimum(at + 2 * width, steps.shape[1] - 1)]
    return bool(np.median(np.maximum(earlier, later)) < 0.1 * np.median(falls))


def _with_pulses(rows: Floats, polarity: int, steps: Floats, least: float, width: int) -> Survey:
    signals, tops = polarity * rows, steps.max(axis=1, keepdims=True)
    crowded = _crowded_edges(signals, width)
    edges = crowded or _sparse_edges(signals, steps, least, width)
    height = float(np.median([edge.height for edge in edges]))
    rises = [edge.rise for edge in edges if crowded or edge.height >= height]
    quickest, rise, slowest = np.percentile(rises, [16, 50, 90])
    if crowded:  # the slowest are pairs
        slowest = min(slowest, rise + 2.5 * (rise - quickest) + 1)
    ends = np.argmax(steps >= 0.3 * tops, axis=1) - width - slowest
    ahead = [
        row[: int(np.clip(end, 2, _LONGEST_BASELINE))]
        for row, end, top in zip(rows, ends, tops[:, 0], strict=True)
        if top > least
    ]
    return Survey(
        polarity,
        float(np.median([part.mean() for part in ahead])),
        float(np.median([_baseline_noise(part) for part in ahead])),
        height,
        float(rise),
        float(slowest),
    )


def _sparse_edges(signals: Floats, steps: Floats, least: float, width: int) -> list[Edge]:
    """Measure each record's highest edge, and in a few long records also the lesser ones."""
    is_stream = 4 * len(signals) <= _MOST_RECORDS and signals.shape[1] >= 256 * width
    edges: list[Edge] = []
    while True:
        tops = steps.max(axis=1, keepdims=True)
        found = peaks_above(steps, np.maximum((0.2 if is_stream else 0.999) * tops, least), width)
        edges = _measure_edges(signals, *found, max(width, 4)) or edges
        if np.median([e.rise for e in edges[:15]]) <= 1.5 * width or 32 * width > signals.shape[1]:
            return edges
        width *= 4
        steps = step_response(signals, width)


def _crowded_edges(signals: Floats, widest: int) -> list[Edge]:
    """Where the widest window would often hold two pulses, use the narrowest that holds one."""
    signals = signals[: max(1, _CROWDED_SAMPLES // signals.shape[1]), :_CROWDED_SAMPLES]
    for width in (2, 4, 8, 16, 32)[: (widest - 1).bit_length() - 1]:
        steps, least = step_response(signals, width), SIGMAS_OF_A_PULSE * step_noise(signals, width)
        rows, samples = peaks_above(steps, least, width)
        if len(rows) >= _FEWEST_IN_A_CROWD:
            sizes = steps[rows, samples]
            strong = sizes > 0.4 * np.percentile(sizes, 90)
            if strong.sum() >= max(1.5 * len(signals), 0.02 * signals.size / widest):
                edges = _measure_edges(signals, rows[strong], samples[strong], width)
                if np.median([edge.rise for edge in edges[:31]]) <= width:
                    return edges
    return []


def _measure_edges(signals: Floats, rows: Indices, samples: Indices, reach: int) -> list[Edge]:
    places = zip(rows[:_MOST_RECORDS].tolist(), samples.tolist(), strict=False)
    return [measure_edge(signals[row], sample, reach) for row, sample in places]


def slope_of(values: Floats) -> float:
    times = np.arange(len(values)) - (len(values) - 1) / 2
    return float(times @ values / (times @ times))


def _baseline_noise(baseline: Floats) -> float:
    """Return the rms about the mean or, on the tail of an earlier pulse, about that tail."""
    plain = float(baseline.std())
    if len(baseline) < 32:
        return plain
    start = baseline[:512]
    level = (start - slope_of(start) * np.arange(len(start))).std()
    return plain if plain < 1.5 * level else float(level)
