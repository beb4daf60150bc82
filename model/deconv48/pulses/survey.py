"""A first look at records: polarity, baseline, noise, and how fast the pulses rise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deconv48.filters.response import Floats

SIGMAS_OF_A_PULSE = 7
_MOST_RECORDS = 200
_FEWEST_SAMPLES = 16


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
    rise: float
    height: float


def robust_sigma(values: Floats) -> float:
    return float(1.4826 * np.median(np.abs(values - np.median(values))))


def step_response(signal: Floats, width: int) -> Floats:
    """Return the mean of the next ``width`` samples less that of the last, zero at the ends."""
    sums = np.concatenate([[0], np.cumsum(signal - signal[0])])
    steps = np.zeros(len(signal) + 1)
    steps[width:-width] = (sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width]) / width
    return steps[:-1]


def step_noise(steps: Floats, width: int, smallest_step: float) -> float:
    """Return the noise of a step response; a quiet ADC still flickers by its smallest step."""
    return max(robust_sigma(steps[width:-width]), smallest_step / np.sqrt(6 * width))


def resolution(records: Floats) -> float:
    levels = np.unique(records[:4, :65536])
    return min(float(np.diff(levels).min(initial=np.inf)), 1.0)


def measure_edge(signal: Floats, near: int, reach: int) -> Edge:
    """Measure a rising edge that lies within ``reach`` samples of ``near``."""
    first = max(0, near - 2 * reach)
    local = signal[first : near + 2 * reach]
    lowest = int(np.argmin(local[: near - first + 1]))  # the edge may be at the record's start
    foot = np.median(local[: max(1, min((near - first) // 2, 2 * lowest + 1))])
    peak = near - first + int(np.argmax(local[near - first :]))
    shares = (local[: peak + 1] - foot) / max(local[peak] - foot, 1e-300)
    middle = int(np.flatnonzero(shares[:-1] < 0.5).max(initial=-1)) + 1
    low = int(np.flatnonzero(shares[:middle] < 0.1).max(initial=0))
    high = middle + int(np.argmax(shares[middle:] >= 0.9))
    return Edge(first + middle, float(max(high - low - 1, 0)), float(local[peak] - foot))


def survey(records: Floats) -> Survey:
    """``records`` has the shape (records, samples)."""
    rows, length = records[:_MOST_RECORDS], records.shape[1]
    quiet = Survey(None, float(np.median(rows)), float(np.median(rows.std(axis=1))))
    if length < _FEWEST_SAMPLES:
        return quiet
    width, smallest = int(np.clip(length // 64, 2, 64)), resolution(rows)
    found, votes = [], []
    for row in rows:
        steps, fine = step_response(row, width), step_response(row, 2)
        up, down = steps.max(), -steps.min()
        # A pulse that fills the record hides the noise of wide steps, but not of narrow ones.
        noise = min(step_noise(steps, width, smallest), step_noise(fine, 2, smallest))
        if max(up, down) > SIGMAS_OF_A_PULSE * noise:
            # The leading edge is the steeper one or, if they are alike, the earlier.
            alike = max(up, down) < 1.5 * min(up, down)
            votes.append(steps.argmax() < steps.argmin() if alike else up > down)
            found.append((row, steps))
    if not found:
        return quiet
    polarity = 1 if 2 * sum(votes) >= len(votes) else -1
    edges = [
        measure_edge(polarity * row, int((polarity * s).argmax()), max(width, 4))
        for row, s in found
    ]
    strong = [edge for edge in edges if edge.height >= np.median([e.height for e in edges])]
    rise, slowest = np.percentile([edge.rise for edge in strong], [50, 90])
    ahead = [
        row[: max(2, int(_first_edge(polarity * steps) - width - slowest))] for row, steps in found
    ]
    return Survey(
        polarity,
        float(np.median([part.mean() for part in ahead])),
        float(np.median([part.std() for part in ahead])),
        float(np.median([edge.height for edge in edges])),
        float(rise),
        float(slowest),
    )


def _first_edge(steps: Floats) -> int:
    return int(np.argmax(steps >= 0.3 * steps.max()))
