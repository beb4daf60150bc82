"""The error that rounded coefficients cause. It is linear, so it is computed and not simulated."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from deconv48.datapath import bounds
from deconv48.datapath.bounds import Interval
from deconv48.datapath.graph import Datapath
from deconv48.datapath.linear import INTEGRATOR, Transfer, gain, moving_mean, signal_transfer
from deconv48.design import Design
from deconv48.filters import Factor, InverseFilter
from deconv48.filters.impulse import comb, output_range
from deconv48.filters.long_response import LongResponse, long_response
from deconv48.signals.synthetic import Codes


def ideal_transfer(design: Design) -> Transfer:
    """Return the unquantised chain, from code - baseline to the trapezoid."""
    undone = Transfer(design.inverse.sections, comb(design.window))
    return undone * gain(design.gain * design.polarity) * moving_mean(design.average)


def pulse_transfer(design: Design, amplifier: InverseFilter | None = None) -> Transfer:
    """Return the filter whose impulse response is code - baseline for a pulse of one code.

    The pulse comes from the design's own amplifier, or from the one that ``amplifier`` undoes.
    """
    inverse = amplifier or design.inverse
    sections = (Factor(factor.denominator, factor.numerator) for factor in inverse.sections)
    charge = Transfer((INTEGRATOR,)) * moving_mean(design.rise)
    return charge * Transfer(tuple(sections)) * gain(design.polarity / inverse.gain)


@lru_cache(maxsize=8)
def pulse_error(design: Design, datapath: Datapath) -> LongResponse:
    """Return the coefficients' error on a pulse of one code, from the pulse's start."""
    pulse, actual = pulse_transfer(design), signal_transfer(datapath, datapath.output)
    return long_response((pulse * actual).parts, (pulse * ideal_transfer(design)).parts)


def impulse_error(design: Design, datapath: Datapath) -> LongResponse:
    """Return the coefficients' error on a single sample of one code."""
    actual = signal_transfer(datapath, datapath.output)
    return long_response(actual.parts, ideal_transfer(design).parts)


def coefficient_bound(design: Design, datapath: Datapath) -> Interval:
    """Bound the coefficients' error over all inputs of any length."""
    sums = impulse_error(design, datapath).signed_sums()
    ends = [output_range(*sums, *given) for given in bounds.input_intervals(datapath).values()]
    return Interval(min(low for low, _ in ends), max(high for _, high in ends))


@lru_cache(maxsize=8)
def error_bound(design: Design, datapath: Datapath) -> float:
    """Bound the trapezoid error, of coefficients and rounding together, while nothing overflows."""
    coefficients, rounding = coefficient_bound(design, datapath), bounds.rounding_bound(datapath)
    return Interval(coefficients.low + rounding.low, coefficients.high + rounding.high).reach


@dataclass(frozen=True, eq=False)
class WorstInput:
    """Codes from rail to rail. At their last sample the coefficients cause ``error``."""

    codes: Codes
    error: float
    share: float  # of the coefficients' bound


def worst_input(
    design: Design, datapath: Datapath, share: float, longest: int
) -> WorstInput | None:
    """Return the shortest input that reaches a share of the coefficients' bound, or the best one
    of ``longest`` samples. Returns None if they cause no error, or one without a bound.

    The input starts on its baseline, which for "auto" is the rail that does most harm.
    """
    bound, adc = coefficient_bound(design, datapath), datapath.adc
    if not _is_above_float_noise(bound.reach, adc.bits) or math.isinf(bound.reach):
        return None
    error = impulse_error(design, datapath)
    weights = error.first(min(longest, int(error.ages[-1]) + 1))
    tries = []
    for level, (low, high) in bounds.input_intervals(datapath).items():
        for sign in (1, -1):
            backwards = np.where(sign * weights > 0, high, low)
            reached = np.cumsum(sign * weights * backwards)
            count = min(int(np.searchsorted(reached, share * bound.reach)) + 1, len(reached))
            lead = np.zeros(adc.baseline_samples if adc.baseline is None else 1)
            codes = np.concatenate([lead, backwards[:count][::-1]]).astype(np.int64) + level
            last = float(reached[count - 1])
            tries.append(WorstInput(codes, sign * last, last / bound.reach))
    return max(tries, key=lambda found: (min(found.share, share), -len(found.codes)))


def _is_above_float_noise(codes: float, adc_bits: int) -> bool:
    return codes > 2.0**adc_bits * 1e-12
