"""What it does to a peak if the real amplifier's time constants differ from the design's.

No word length can mend this error, and it is often far larger than the arithmetic's.
"""

import math
from dataclasses import dataclass

from deconv48.accuracy.count_rate import FWHM_PER_SIGMA, peak_moments
from deconv48.accuracy.linear_error import ideal_transfer, pulse_transfer
from deconv48.design import Design
from deconv48.design.detuning import decay_count, detuned_inverse
from deconv48.filters.long_response import LongResponse, long_response
from deconv48.signals import synthetic
from deconv48.support.errors import InputError


@dataclass(frozen=True)
class PeakChange:
    """In codes. ``added_width`` is a FWHM, and adds to a peak's other widths in squares."""

    peak_shift: float
    added_width: float


def mismatch_error(design: Design, share: float, count_rate: float = 0) -> PeakChange:
    """Return the change to the peak of the smallest pulse of ``[budget]``, in ideal arithmetic.

    All decays are too long by the share, or all too short. Each figure is the worse of the two.
    A count rate of zero stands for single pulses.
    """
    height = synthetic.heights(design)[0]
    try:
        errors = [_pulse_error(design, factor) for factor in (1 - share, 1 + share)]
    except InputError:  # no stable filter undoes that amplifier
        return PeakChange(math.nan, math.nan)
    shifts, variances = zip(
        *(peak_moments(design, error, height, count_rate) for error in errors), strict=True
    )
    return PeakChange(max(shifts, key=abs), FWHM_PER_SIGMA * math.sqrt(max(variances)))


def _pulse_error(design: Design, factor: float) -> LongResponse:
    amplifier = detuned_inverse(design, (factor,) * decay_count(design))
    real, assumed = pulse_transfer(design, amplifier), pulse_transfer(design)
    chain = ideal_transfer(design)
    return long_response((real * chain).parts, (assumed * chain).parts)
