"""Finds the pulses in records, aligns them, and leaves out those that would mislead a fit."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.errors import InputError, argument
from deconv48.filters.response import Floats
from deconv48.pulses.survey import (
    SIGMAS_OF_A_PULSE,
    Survey,
    measure_edge,
    resolution,
    robust_sigma,
    step_noise,
    step_response,
    survey,
)

REASONS = ("no_pulse", "piled_up", "clipped", "no_baseline", "cut_off", "misshapen")

_SMALLEST_COMPANION = 0.1  # of a record's largest edge; smaller ones show up as misshapen
_EDGES_OF_A_STREAM = 4
_FEWEST_BASELINE_SAMPLES = 4
_FEWEST_TAIL_SAMPLES = 12
_LONGEST_TAIL = 1 << 17
_HARMLESS = 0.005  # of the height, by which an earlier tail may move the pulse


@dataclass(frozen=True)
class Pulses:
    """Positive pulses above their baselines, each from the middle of its edge."""

    tails: Floats
    settled: int  # the first sample that charge collection no longer shapes
    survey: Survey
    quiet_start: int  # samples ahead of the pulse in nearly all records; 0 for a stream
    baseline: float
    left_out: Counter[str]


class _Found(NamedTuple):
    ahead: Floats
    tail: Floats
    height: float
    alone: bool


def find_pulses(records: Floats, rails: tuple[float, float] | None = None) -> Pulses:
    seen = survey(records)
    if seen.polarity is None:
        raise InputError(
            f"no pulse stands out of the noise of {seen.noise:.3g} codes rms; "
            f"check {argument('channel')}"
        )
    signals, width = seen.polarity * records, max(2, math.ceil(seen.rise))
    smallest = resolution(records)
    middles = [_edges(signal, width, smallest) for signal in signals]
    is_stream = np.median([len(found) for found in middles]) >= _EDGES_OF_A_STREAM
    margin = math.ceil(1.2 * seen.slowest_rise) + 1
    found = [
        pulse
        for signal, edges in zip(signals, middles, strict=True)
        for pulse in (_of_stream if is_stream else _of_record)(signal, edges, margin, width)
    ]
    left_out = Counter({"no_pulse": sum(not edges for edges in middles)})

    def keep(reason: str, good: NDArray[np.bool_] | list[bool]) -> None:
        left_out[reason] += len(found) - int(np.sum(good))
        found[:] = [pulse for pulse, kept in zip(found, good, strict=True) if kept]
        if not found:
            raise InputError(f"no pulse is fit to use: {describe_left_out(left_out)}")

    keep("piled_up", [pulse.alone for pulse in found])
    top = None if rails is None else max(seen.polarity * rail for rail in rails)
    keep("clipped", [not _is_clipped(p.tail, float(signals.max()), top, seen.noise) for p in found])
    keep("no_baseline", [len(pulse.ahead) >= _FEWEST_BASELINE_SAMPLES for pulse in found])
    settled = math.ceil(2 * seen.slowest_rise)
    lengths = np.array([len(pulse.tail) for pulse in found])
    length = min(np.median(lengths) * (1 if is_stream else 0.8), _LONGEST_TAIL)
    keep(
        "piled_up" if is_stream else "cut_off",
        lengths >= max(length, settled + _FEWEST_TAIL_SAMPLES),
    )
    length = min(_LONGEST_TAIL, *(len(pulse.tail) for pulse in found))
    keep("no_baseline", _on_level_ground(found, length, bool(is_stream)))
    levels = np.array([pulse.ahead.mean() for pulse in found])
    tails = np.array([pulse.tail[:length] for pulse in found]) - levels[:, None]
    # A pulse that decays about as fast as it rises would be gone by then.
    mean = tails.mean(axis=0)
    peak = int(mean[: settled + 1].argmax())
    fallen = peak + int(np.argmax(np.append(mean[peak:], -np.inf) < 0.7 * mean[peak]))
    settled = min(settled, fallen)
    keep("misshapen", alike := _alike(tails[:, settled:]))
    quiet = 0 if is_stream else min(len(pulse.ahead) for pulse in found)
    return Pulses(
        tails[alike], settled, seen, quiet, seen.polarity * float(np.median(levels)), left_out
    )


def describe_left_out(left_out: Counter[str]) -> str:
    counts = [f"{left_out[r]} {r.replace('_', ' ')}" for r in REASONS if left_out[r]]
    return ", ".join(counts) or "none"


def _edges(signal: Floats, width: int, smallest_step: float) -> list[int]:
    from scipy.signal import find_peaks

    steps = step_response(signal, width)
    noise = min(
        step_noise(steps, width, smallest_step),
        step_noise(step_response(signal, 2), 2, smallest_step),
    )

    def peaks_beside(typical: float) -> NDArray[np.intp]:
        least = max(SIGMAS_OF_A_PULSE * noise, _SMALLEST_COMPANION * typical)
        return find_peaks(steps, least, prominence=least, distance=width + 1, wlen=16 * width + 1)[
            0
        ]

    peaks = peaks_beside(steps.max())
    if len(peaks) >= _EDGES_OF_A_STREAM:
        peaks = peaks_beside(float(np.median(steps[peaks])))
    return [int(peak) for peak in peaks]


def _of_record(signal: Floats, edges: list[int], margin: int, width: int) -> list[_Found]:
    if not edges:
        return []
    edge = measure_edge(signal, edges[0], max(width, 4))
    return [
        _Found(
            signal[: max(edge.middle - margin, 0)],
            signal[edge.middle :],
            edge.height,
            len(edges) == 1,
        )
    ]


def _of_stream(signal: Floats, edges: list[int], margin: int, width: int) -> list[_Found]:
    """Take as a pulse's baseline the last quarter of the gap ahead of it."""
    pulses = []
    for before, here, after in zip(
        [0, *edges], edges, [*edges[1:], len(signal) + margin], strict=False
    ):
        edge = measure_edge(signal, here, max(width, 4))
        ahead = signal[here - (here - before) // 4 : max(edge.middle - margin, 0)]
        pulses.append(_Found(ahead, signal[edge.middle : after - margin], edge.height, True))
    return pulses


def _is_clipped(tail: Floats, highest: float, rail: float | None, noise: float) -> bool:
    """At the ADC's rail, or level at the file's highest code for longer than noise allows."""
    at_top = tail >= highest
    flat = noise >= 0.5 and bool(np.any(at_top[2:] & at_top[1:-1] & at_top[:-2]))
    return flat or (rail is not None and bool(np.any(tail >= rail)))


def _on_level_ground(found: list[_Found], length: int, is_stream: bool) -> NDArray[np.bool_]:
    """Mark the pulses that do not ride on the tail of an earlier one."""
    heights = np.array([pulse.height for pulse in found])
    counts = np.array([len(pulse.ahead) for pulse in found])
    noise = float(np.median([np.diff(pulse.ahead).std() for pulse in found])) / math.sqrt(2)
    slopes = np.array([np.polyfit(np.arange(len(p.ahead)), p.ahead, 1)[0] for p in found])
    scatter = np.maximum(
        noise * np.sqrt(12 / counts**3.0), 0 if is_stream else robust_sigma(slopes)
    )
    level: NDArray[np.bool_] = (np.abs(slopes) < 4 * scatter) | (
        np.abs(slopes) * length < _HARMLESS * heights
    )
    if is_stream:
        means = np.array([pulse.ahead.mean() for pulse in found])
        raised = means - np.percentile(means, 5)
        level &= raised < np.maximum(5 * noise / np.sqrt(counts), _HARMLESS * heights / 5)
    return level


def _alike(tails: Floats) -> NDArray[np.bool_]:
    """Mark the pulses whose shape is that of the others, as far as noise lets one tell."""
    if len(tails) < 5:
        return np.ones(len(tails), bool)
    starts = np.linspace(0, tails.shape[1], min(64, tails.shape[1]), endpoint=False).astype(int)
    coarse = np.add.reduceat(tails, starts, axis=1) / np.diff(starts, append=tails.shape[1])
    sizes = np.linalg.norm(coarse, axis=1) + 1e-300
    shape = np.median(coarse / sizes[:, None], axis=0)
    misses = np.linalg.norm(
        coarse - np.outer(coarse @ shape, shape) / (shape @ shape + 1e-300), axis=1
    )
    return np.asarray(
        misses <= 4 * np.maximum(np.median(misses), np.median(misses / sizes) * sizes)
    )
