"""Turns a fit into the tables of a complete design."""

import math
from dataclasses import dataclass

import numpy as np

from deconv48.design import Adc, Design
from deconv48.design.tables import Tables
from deconv48.errors import InputError
from deconv48.filters.response import Floats, average, difference
from deconv48.pulses.finding import Pulses
from deconv48.pulses.fitting import Shape

_USUAL_BITS = (14, 16, 18, 20, 24, 32)  # narrower ADCs fit the first, at no cost in slices
_MOST_BASELINE_SAMPLES = 4096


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
    decays = [f"{d * period * 1e6:.9g} us" if period else f"{d:.9g} samples" for d in shape.decays]
    if len(decays) == 1:
        return {"decay": decays[0]}
    continuous = shape.for_matched_z()
    table = {"decay": decays, "weights": [float(f"{weight:.9g}") for weight in continuous.weights]}
    return table | ({"plateau": float(f"{continuous.plateau:.9g}")} if shape.plateau else {})


def design_tables(pulses: Pulses, shape: Shape, adc: Adc, period: float | None) -> Tables:
    seen, room = pulses.survey, pulses.tails.shape[1]
    baseline: Tables = {"baseline": round(pulses.baseline)}
    if pulses.quiet_start:
        quiet = max(2, min(int(0.8 * pulses.quiet_start), _MOST_BASELINE_SAMPLES))
        baseline = {"baseline": "auto", "baseline_samples": quiet}
    # The flat top outlasts the slowest collection, and the trapezoid fits the record.
    rise = math.ceil(1.25 * seen.slowest_rise) + 1
    flat = max(4 * math.ceil(rise / 2), 8)
    wanted = min(max(2 * flat, shape.decays[0] / 16, 8), 256)
    length = 2 ** int(math.log2(max(min(wanted, (room - flat) / 2), 2)))
    heights = np.percentile(pulses.tails[:, : pulses.settled + 4].max(axis=1), [0, 50, 100])
    return {
        "adc": {"bits": adc.bits, "signed": adc.signed}
        | {"polarity": "positive" if seen.polarity == 1 else "negative"}
        | baseline,
        "amplifier": amplifier_table(shape, period),
        "shaper": {"window": length + flat, "average": length},
        "budget": {
            "heights": sorted({max(1, round(height)) for height in heights}),
            "noise": float(f"{seen.noise:.3g}"),
            "rise": rise,
        },
    }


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
