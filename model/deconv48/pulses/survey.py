"""A first look at records: polarity, baseline, noise, and how fast the pulses rise.

A pulse falls much more slowly than it rises. Ringing, spikes and pickup fall as steeply as they
rise, and no figure is taken from them.
"""

import statistics
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.filters.response import Floats

Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]

SIGMAS_OF_A_PULSE = 7
SIGMA_PER_MEDIAN_DEVIATION = 1.4826  # of a Gaussian

_MOST_RECORDS = 200
_MOST_SAMPLES = 1 << 21
_FEWEST_SAMPLES = 16
_CROWDED_SAMPLES = 1 << 16
_FEWEST_IN_A_CROWD = 16
_LONGEST_BASELINE = 4096
_PICKUP_SPAN = 1024  # samples, in each of which steady pickup shows
_STEEP_FALL = 0.5  # of the rise, beyond the fall that the highest pulses have themselves
_SHORTEST_REACH = 32  # samples from an edge, within which its fall is looked for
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
    steepest_fall: float = np.inf  # as a share of its rise, for an edge to be a pulse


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
    """Return the sigma that the median deviation implies. scipy.stats is slow to import."""
    return float(SIGMA_PER_MEDIAN_DEVIATION * np.median(np.abs(values - np.median(values))))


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


def pickup_level(steps: Floats | NDArray[np.signedinteger]) -> float:
    """Return a threshold that clears steady pickup, or 0 if that would not let the pulses pass.

    Pickup swings both ways and pulses only upwards, so it is measured by the usual deepest fall.
    """
    level = 1.5 * _usual_depth(steps)
    return level if 4 * level < steps.max() else 0.0


def _usual_depth(steps: Floats | NDArray[np.signedinteger]) -> float:
    length = min(steps.shape[1], _PICKUP_SPAN)
    pieces = steps[:64, : min(steps.shape[1] // length, 64) * length].reshape(-1, length)
    return float(np.median(np.median(pieces, axis=1) - pieces.min(axis=1)))


def peaks_above(steps: Floats, least: Floats | float, gap: int) -> tuple[Indices, Indices]:
    """Return the row and sample of the top of each run above ``least``, bridging short gaps."""
    rows, samples = np.nonzero(steps > least)
    begins = (np.diff(rows, prepend=-1) > 0) | (np.diff(samples, prepend=0) > gap)
    run, values = np.cumsum(begins) - 1, steps[rows, samples]
    tops = np.flatnonzero(values == np.maximum.reduceat(values, np.flatnonzero(begins))[run])
    tops = tops[np.diff(run[tops], prepend=-1) > 0]
    return rows[tops], samples[tops]


def _near(extreme: np.ufunc, values: Floats, rows: Indices, samples: Indices, reach: int) -> Floats:
    """Return the extreme of a row's values within ``reach`` of each of these samples."""
    length = values.shape[1]
    spans = np.clip(np.column_stack([samples - reach, samples + reach + 1]), 0, length - 1)
    bounds = (rows[:, None] * length + spans).ravel()
    return np.asarray(extreme.reduceat(values.ravel(), bounds)[::2])


def fall_over_rise(steps: Floats, rows: Indices, samples: Indices, width: int) -> Floats:
    """Return the steepest fall near each edge of a step response, as a share of the edge's rise."""
    rise = _near(np.maximum, steps, rows, samples, width)
    fall = -_near(np.minimum, steps, rows, samples, max(3 * width, _SHORTEST_REACH))
    return np.asarray(np.maximum(fall, 0) / np.maximum(rise, 1e-9))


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
    seen &= np.maximum(up, down) > 0.1 * np.percentile(np.maximum(up, down)[seen], 90)
    # The leading edge is the steeper one or, if they are alike, the earlier.
    alike = np.maximum(up, down) < 1.5 * np.minimum(up, down)
    first_up = np.argmax(steps >= 0.7 * up[:, None], axis=1)
    first_down = np.argmax(steps <= -0.7 * down[:, None], axis=1)
    votes = np.where(alike, first_up < first_down, up > down)[seen]
    polarity = 1 if 2 * votes.sum() >= len(votes) else -1
    return -polarity if _rises_are_resets(polarity * steps, least, width) else polarity


def _rises_are_resets(steps: Floats, least: float, width: int) -> bool:
    """A reset is steeper than a pulse. It is rare, and takes back what many steps have added."""
    pickup = 3 * min(_usual_depth(steps), _usual_depth(-steps))  # which swings both ways
    least = max(least, pickup, float(np.abs(steps).max()) / 200)
    rises, falls = (side[peaks_above(side, least, width)] for side in (steps, -steps))
    if not (len(falls) >= 3 * len(rises) > 0 and np.median(rises) > 2.5 * np.median(falls)):
        return False
    # The falls must be steps too, and not the slope of a decay.
    rows, at = peaks_above(-steps, float(np.median(falls)) / 2, width)
    earlier = -steps[rows, np.maximum(at - 2 * width, 0)]
    later = -steps[rows, np.minimum(at + 2 * width, steps.shape[1] - 1)]
    return bool(np.median(np.maximum(earlier, later)) < 0.1 * np.median(falls))


class _PulseShape:
    """Tells pulses from other edges. Its example is what a wide window sees as highest."""

    def __init__(self, signals: Floats, steps: Floats, least: float, width: int) -> None:
        tops = steps.max(axis=1)
        rows = np.flatnonzero(tops > max(least, 0.5 * np.percentile(tops[tops > least], 90)))[:15]
        edges = _measure_edges(signals, rows, steps[rows].argmax(axis=1), max(width, 4))
        self._signals, rise = signals, np.median([edge.rise for edge in edges])
        self._width = int(np.clip(rise, 2, signals.shape[1] // 4))
        self._steps = step_response(signals, self._width)
        self.steepest_fall = _STEEP_FALL + float(np.median(self._falls(rows, edges)))

    def is_pulse(self, rows: Indices, samples: Indices) -> Flags:
        return fall_over_rise(self._steps, rows, samples, self._width) < self.steepest_fall

    def pulses_near(self, rows: Indices, samples: Indices, reach: int) -> list[Edge]:
        """Measure the edges within ``reach`` of these places, and return those of pulses."""
        edges = _measure_edges(self._signals, rows, samples, reach)
        return list(compress(edges, self._falls(rows, edges) < self.steepest_fall))

    def _falls(self, rows: Indices, edges: list[Edge]) -> Floats:
        middles = np.array([edge.middle for edge in edges], np.intp)
        return fall_over_rise(self._steps, rows[: len(edges)], middles, self._width)


def _with_pulses(rows: Floats, polarity: int, steps: Floats, least: float, width: int) -> Survey:
    signals, tops = polarity * rows, steps.max(axis=1, keepdims=True)
    shape = _PulseShape(signals, steps, least, width)
    crowded = _crowded_edges(signals, shape, width)
    edges = crowded or _sparse_edges(signals, shape, steps, least, width)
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
    quiet = ahead
    if crowded:  # only short pieces are free of pulses
        quiet = list(rows[0, : min(rows.shape[1] // 32, 128) * 32].reshape(-1, 32))
    return Survey(
        polarity,
        float(np.median([part.mean() for part in ahead])),
        float(np.median([_baseline_noise(part) for part in quiet])),
        height,
        float(rise),
        float(slowest),
        shape.steepest_fall,
    )


def _sparse_edges(
    signals: Floats, shape: _PulseShape, steps: Floats, least: float, width: int
) -> list[Edge]:
    """Measure each record's highest edge, and in a few long records also the lesser ones."""
    is_stream = 4 * len(signals) <= _MOST_RECORDS and signals.shape[1] >= 256 * width
    edges: list[Edge] = []
    while True:
        tops = steps.max(axis=1, keepdims=True)
        found = peaks_above(steps, np.maximum((0.2 if is_stream else 0.999) * tops, least), width)
        reach = max(width, 4)
        edges = shape.pulses_near(*found, reach) or edges or _measure_edges(signals, *found, reach)
        if np.median([e.rise for e in edges[:15]]) <= 1.5 * width or 32 * width > signals.shape[1]:
            return edges
        width *= 4
        steps = step_response(signals, width)


def _crowded_edges(signals: Floats, shape: _PulseShape, widest: int) -> list[Edge]:
    """Where the widest window would often hold two pulses, use the narrowest that holds one."""
    signals = signals[: max(1, _CROWDED_SAMPLES // signals.shape[1]), :_CROWDED_SAMPLES]
    for width in (2, 4, 8, 16, 32)[: (widest - 1).bit_length() - 1]:
        steps, least = step_response(signals, width), SIGMAS_OF_A_PULSE * step_noise(signals, width)
        rows, samples = peaks_above(steps, least, width)
        is_pulse = shape.is_pulse(rows, samples)
        rows, samples = rows[is_pulse], samples[is_pulse]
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
