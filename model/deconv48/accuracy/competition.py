"""What the arithmetic competes with in a peak: the noise, the ADC's step, and a mismatch."""

import math
from dataclasses import dataclass

from deconv48.accuracy.count_rate import FWHM_PER_SIGMA, RateModel
from deconv48.accuracy.mismatch import PeakChange, mismatch_error
from deconv48.accuracy.sources import NoiseBudget
from deconv48.design import Design

EXAMPLE_MISMATCH = 0.01
_DECADES = 3


@dataclass(frozen=True)
class AtCountRate:
    count_rate: float  # zero for single pulses
    arithmetic: PeakChange | None  # None if a node overflows
    mismatch: PeakChange


@dataclass(frozen=True)
class Competition:
    """In codes, for pulses of one ``height``. Widths are FWHM, and white noise shifts no peak."""

    height: float
    noise_width: float
    adc_step_width: float
    mismatch: float
    mismatch_is_stated: bool  # or else it is an example
    by_count_rate: tuple[AtCountRate, ...]


def competition(
    design: Design, rates: RateModel, noise: NoiseBudget, pulses_overflow: bool
) -> Competition:
    stated = design.tables.budget.mismatch
    share = EXAMPLE_MISMATCH if stated is None else stated
    overflow_rate = rates.overflow_rate

    def at(count_rate: float) -> AtCountRate:
        arithmetic = None
        if not pulses_overflow and count_rate <= overflow_rate:
            point = rates.at(count_rate)
            arithmetic = PeakChange(point.peak_shift, point.added_width)
        return AtCountRate(count_rate, arithmetic, mismatch_error(design, share, count_rate))

    return Competition(
        height=rates.height,
        noise_width=FWHM_PER_SIGMA * noise.input_noise.trapezoid,
        adc_step_width=FWHM_PER_SIGMA * noise.adc_quantisation.trapezoid,
        mismatch=share,
        mismatch_is_stated=stated is not None,
        by_count_rate=tuple(map(at, _count_rates(design))),
    )


def _count_rates(design: Design) -> list[float]:
    """Return zero, the decades below the rate at which trapezoids merge, and the stated rate."""
    merging = 1 / ((design.window + design.average) * design.sample_period)
    highest = math.floor(math.log10(merging))
    rates = {0.0, *(10.0 ** (highest - decade) for decade in range(_DECADES))}
    return sorted({*rates, design.tables.budget.count_rate or 0.0})
