"""Turns a fit into the tables of a complete design."""

from dataclasses import dataclass

import numpy as np

from deconv48.design import Adc, Design
from deconv48.design.tables import Tables
from deconv48.filters.response import Floats, average, difference
from deconv48.fitting.aligned_pulses import Pulses
from deconv48.fitting.exponentials import NO_DECAY, Shape
from deconv48.fitting.shaping import Shaping
from deconv48.support.errors import InputError

_USUAL_BITS = (14, 16, 18, 20, 24, 32)  # narrower ADCs fit the first, at no cost in slices


def likely_adc(lowest: float, highest: float) -> Adc:
    """Return the narrowest usual ADC that has these codes, signed only if it must be."""
    signed = lowest < 0
    for bits in _USUAL_BITS:
        adc = Adc(bits, signed)
        if adc.minimum <= lowest and highest <= adc.maximum:
            return adc
    raise InputError(
        f"the samples reach {max(-lowest, highest):g}, beyond 32 bits; scale them down"
    )


def amplifier_table(shape: Shape, period: float | None) -> Tables:
    if shape.decays[0] == NO_DECAY:
        return {"decay": f"{NO_DECAY:.0f} samples"}
    decays = [f"{d * period * 1e6:.9g} us" if period else f"{d:.9g} samples" for d in shape.decays]
    if len(decays) == 1:
        return {"decay": decays[0]}
    continuous = shape.for_matched_z()
    table = {"decay": decays, "weights": [float(f"{weight:.9g}") for weight in continuous.weights]}
    return table | ({"plateau": float(f"{continuous.plateau:.9g}")} if shape.plateau else {})


def seen_rails(records: Floats, adc: Adc) -> tuple[int, int]:
    """Return the codes at which the signal clips, or else the ADC's limits."""
    high, low = _clips_at(records), _clips_at(-records)
    return adc.minimum if low is None else -low, adc.maximum if high is None else high


def _clips_at(signals: Floats) -> int | None:
    """Noise thins out towards the highest code. A rail gathers samples, one after another."""
    top = signals.max()
    at_top = signals == top
    row = signals[at_top.sum(axis=1).argmax()]
    moves = np.diff(row[row < top])
    if np.count_nonzero(moves[1:] * moves[:-1] < 0) <= 0.05 * len(moves):
        return None  # without noise, a level top proves nothing
    counts = np.unique(signals[signals > top - 1024], return_counts=True)[1]
    is_last_code = top >= 255 and (int(top) + 1).bit_count() == 1  # of a narrower ADC
    in_a_row = np.any(at_top[:, 2:] & at_top[:, 1:-1] & at_top[:, :-2])
    gathers = counts[-1] > 2 * counts[-3:-1].sum() + (0 if is_last_code else 4)
    return int(top) if gathers and in_a_row else None


def design_tables(
    pulses: Pulses, shape: Shape, shaping: Shaping, adc: Adc, period: float | None
) -> Tables:
    baseline = _polarity_and_baseline(pulses, shaping, adc)
    heights = np.percentile(pulses.tails[:, : pulses.settled + 4].max(axis=1), [0, 50, 100])
    return {
        "adc": {"bits": adc.bits, "signed": adc.signed} | baseline,
        "amplifier": amplifier_table(shape, period),
        "shaper": {"window": shaping.window, "average": shaping.average},
        "budget": {
            "heights": sorted({max(1, round(height)) for height in heights}),
            "noise": float(f"{pulses.survey.noise:.3g}"),
            "rise": shaping.rise,
        },
    }


def channel_table(
    shared: Design,
    pulses: Pulses,
    shape: Shape,
    shaping: Shaping,
    rails: tuple[int, int],
    period: float | None,
) -> Tables:
    adc = _polarity_and_baseline(pulses, shaping, shared.adc)
    if shaping.baseline_samples:
        adc["resting_code"] = round(pulses.baseline)
    if shared.adc.baseline is None and shaping.baseline_samples == shared.adc.baseline_samples:
        del adc["baseline_samples"]
    if rails != shared.rails:
        adc["rails"] = list(rails)
    one_term = {"weights": [1.0], "plateau": 0.0}  # or the shared amplifier's would stay
    return {"amplifier": one_term | amplifier_table(shape, period), "adc": adc}


def _polarity_and_baseline(pulses: Pulses, shaping: Shaping, adc: Adc) -> Tables:
    table: Tables = {"polarity": "positive" if pulses.survey.polarity == 1 else "negative"}
    if shaping.baseline_samples:
        return table | {"baseline": "auto", "baseline_samples": shaping.baseline_samples}
    return table | {"baseline": int(np.clip(round(pulses.baseline), adc.minimum, adc.maximum))}


@dataclass(frozen=True)
class Mismatch:
    """What a shared filter leaves of one channel's pulse, as shares of its height."""

    height_error: float
    tail: float


def mismatch(design: Design, own: Shape, shared: Shape) -> Mismatch:
    span = design.window + design.average
    step = shared.deconvolve(own.samples(3 * span))
    trapezoid: Floats = average(difference(step, design.window), design.average)
    tail = trapezoid[span:]
    return Mismatch(float(trapezoid[span // 2 - 1] - 1), float(tail[np.abs(tail).argmax()]))
