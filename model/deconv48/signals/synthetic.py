"""Synthetic signals from a design's own amplifier."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from deconv48.design import Design
from deconv48.filters.response import Floats, amplify, average
from deconv48.signals.portable_random import PortableRandom

Codes = NDArray[np.int64]

LEAD = 64  # quiet samples ahead of the first pulse
PAPER_HEIGHTS = (392, 1781, 7000)  # 55 mV, 250 mV, and near the top of the paper's ADC
_PAPER_HEADROOM = 8191
_BATCH_SAMPLES = 1 << 15  # so that the temporaries stay in cache


def resting_code(design: Design) -> int:
    """Return the baseline, or for "auto" the stated one, or an eighth of the range off the rail."""
    adc = design.adc
    if adc.baseline is not None:
        return adc.baseline
    if (stated := design.tables.adc.resting_code) is not None:
        return stated
    margin = (1 << adc.bits) // 8
    return adc.minimum + margin if design.polarity > 0 else adc.maximum - margin


def headroom(design: Design) -> int:
    """Return the codes between the baseline and the rail that pulses move towards."""
    adc, rest = design.adc, resting_code(design)
    return max(1, adc.maximum - rest if design.polarity > 0 else rest - adc.minimum)


def typical_heights(design: Design) -> tuple[int, ...]:
    """Return a small, a middling and a large pulse: the paper's, scaled to this ADC."""
    return tuple(max(1, height * headroom(design) // _PAPER_HEADROOM) for height in PAPER_HEIGHTS)


def lead(design: Design) -> int:
    return max(LEAD, design.adc.baseline_samples) if design.adc.baseline is None else LEAD


def heights(design: Design) -> tuple[float, ...]:
    """Return the pulse heights that the design is judged on, rising."""
    return tuple(sorted(design.tables.budget.heights or typical_heights(design)))


def record_length(design: Design) -> int:
    """Return a length that shows one pulse and its tail: 1024 for the paper's shaper."""
    span = design.window + design.average + design.rise
    return lead(design) + max(design.tables.budget.horizon or max(960, 2 * span), span)


def flat_top(design: Design, start: int, rise: int = 1) -> slice:
    """Return the samples of a pulse's flat top, or the last of it if the rise leaves none."""
    shorter, longer = sorted((design.window, design.average))
    return slice(start + min(shorter + rise - 2, longer - 1), start + longer)


def unit_pulse(design: Design, rise: int | None = None) -> Floats:
    """Return the amplifier's answer to a charge of one code, after the quiet lead."""
    collected = charge(record_length(design), [(lead(design), 1.0)], rise or design.rise)
    return amplify(design.inverse, collected)


def pulse_records(
    design: Design, levels: Iterable[float], repeats: int, seed: int, length: int | None = None
) -> Codes:
    """Return ``repeats`` records of each height in turn, with the design's noise.

    ``length`` keeps only the start of each.
    """
    pulse, random = unit_pulse(design), PortableRandom(seed)
    each = np.repeat(list(levels), repeats)
    records = np.empty((len(each), len(pulse[:length])), np.int64)
    batch = max(1, _BATCH_SAMPLES // len(pulse))
    for start in range(0, len(each), batch):
        clean = np.outer(each[start : start + batch], pulse[:length])
        noise = random.normal(len(clean) * len(pulse)).reshape(len(clean), -1)[:, :length]
        records[start : start + batch] = digitise(
            design, clean + design.tables.budget.noise * noise
        )
    return records


def pulse_stream(design: Design, rate: float, height: float, length: int, seed: int) -> Codes:
    """Return a Poisson stream of ``rate`` pulses a second, with the design's noise."""
    random, current = PortableRandom(seed), np.zeros(length)
    arrivals = random.arrivals(min(rate * design.sample_period, 1), length - lead(design))
    current[lead(design) + arrivals] = height
    signal = amplify(design.inverse, average(np.cumsum(current), design.rise))
    return digitise(design, signal + design.tables.budget.noise * random.normal(length))


def charge(length: int, pulses: Iterable[tuple[int, float]], rise: int = 1) -> Floats:
    """Return the collected charge, in codes, of (start, height) pulses with a linear rise."""
    current = np.zeros(length)
    for start, height in pulses:
        current[start : start + rise] += height / rise
    return np.cumsum(current)


def digitise(design: Design, signal: Floats) -> Codes:
    """Return the ADC's codes for a signal above the baseline, clipped at the rails."""
    codes = np.fmin(signal, 2.0**40)
    codes *= design.polarity
    np.rint(codes, out=codes)
    codes += resting_code(design)
    return codes.clip(design.adc.minimum, design.adc.maximum, out=codes).astype(np.int64)


def record(
    design: Design, collected: Floats, noise: float = 0, random: PortableRandom | None = None
) -> Codes:
    """Return what the ADC records for a charge, with white noise of ``noise`` codes rms."""
    signal = amplify(design.inverse, collected)
    return digitise(design, signal + noise * random.normal(len(signal)) if random else signal)
