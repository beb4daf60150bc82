"""The case ``worst_error``: the input that comes nearest to ``error_bound``."""

import math

import numpy as np

from deconv48.accuracy.linear_error import WorstInput, error_bound, impulse_error, worst_input
from deconv48.datapath import Datapath
from deconv48.design import Design
from deconv48.kernel import simulate
from deconv48.kernel.float_chain import largest_errors
from deconv48.signals.synthetic import Codes
from deconv48.support.wording import figure
from deconv48.verification.vectors.stimuli import Stimulus

WORST_ERROR = "worst_error"

_USUAL_SAMPLES = 1 << 13  # which GHDL plays in some five seconds
_MOST_SAMPLES = 1 << 18
_SHARE = 0.92  # of the coefficients' part of the bound; the rest would take far longer
_NEGLIGIBLE = 1e-3  # the share of the error that all weights near zero may cause together
_FLOAT_NOISE = 1e-15  # in a weight, which is codes of error for each code of input
_LENGTH_BITS = 8


def worst_error_stimulus(design: Design, datapath: Datapath, full: bool) -> Stimulus | None:
    """Return None if the coefficients are exact, if the error has no bound, or on an overflow."""
    if design.equations:  # whose constants stand for nothing more exact
        return None
    longest = _MOST_SAMPLES if full else _USUAL_SAMPLES
    lead = datapath.adc.baseline_samples if datapath.adc.baseline is None else 1
    worst = worst_input(design, datapath, _SHARE, longest - lead) if longest > lead else None
    if worst is None or not worst.error or math.isinf(bound := error_bound(design, datapath)):
        return None
    codes = _without_float_noise(design, datapath, worst, lead)
    result = simulate(datapath, codes)
    if result.overflow_count:
        return None
    error = float(largest_errors(design, codes[None], result)[0])
    description = (
        f"Synthetic: the worst input of {len(codes)} samples for the rounded coefficients. It is "
        f"off by {figure(error)} codes, which is {error / bound:.0%} of error_bound."
    )
    if worst.share < _SHARE and not full:
        description += " The full worst error is longer, and comes nearer."
    return Stimulus(WORST_ERROR, description, codes, baseline=int(codes[0]))


def _without_float_noise(design: Design, datapath: Datapath, worst: WorstInput, lead: int) -> Codes:
    """Return the codes in a form that the last digits of a machine's floats do not decide.

    The length keeps only its leading bits. A sample whose weight is near zero, and so has no sure
    sign, stays on the baseline.
    """
    length = len(worst.codes) - lead
    spare_bits = max(length.bit_length() - _LENGTH_BITS, 0)
    length = length >> spare_bits << spare_bits
    weights = impulse_error(design, datapath).first(length)[::-1]
    least = _NEGLIGIBLE * abs(worst.error) / (length * 2**datapath.adc.bits)
    has_sign = np.abs(weights) > max(least, _FLOAT_NOISE)
    codes = np.where(has_sign, worst.codes[-length:], worst.codes[0])
    return np.concatenate([worst.codes[:lead], codes])
