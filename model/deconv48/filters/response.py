"""Runs chains of factors in float64."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deconv48.filters.inverse import Factor, InverseFilter

Floats = NDArray[np.float64]

_LONGEST_RESPONSE = 1 << 22


def run_factors(factors: Iterable[Factor], signal: ArrayLike) -> Floats:
    """Filter along the last axis, from zero state."""
    from scipy.signal import lfilter

    result = np.asarray(signal, dtype=np.float64)
    for factor in factors:
        # Without a second denominator term SciPy convolves row by row, far slower.
        result = lfilter(factor.numerator, (*factor.denominator, 0.0), result, axis=-1)
    return result


def difference(signal: Floats, window: int) -> Floats:
    """Return x[n] - x[n - window]."""
    result = signal.copy()
    result[..., window:] -= signal[..., :-window]
    return result


def average(signal: Floats, length: int) -> Floats:
    """Return the mean of the last ``length`` samples."""
    return np.cumsum(difference(signal, length), axis=-1) / length


def amplify(inverse: InverseFilter, charge: ArrayLike) -> Floats:
    """Return what the amplifier that ``inverse`` undoes makes of the collected charge."""
    amplifier = [Factor(f.denominator, f.numerator) for f in inverse.sections()]
    return run_factors(amplifier, charge) / inverse.gain


def peak_gain(factors: Sequence[Factor], window: int | None) -> float:
    """Estimate the largest output for inputs that stay in a unit interval around zero.

    ``window`` puts a differentiator in the chain. The result is infinite if nothing bounds it.
    """
    poles = [pole for factor in factors for pole in np.roots(factor.denominator)]
    # A multiple root comes out of np.roots split by a root of epsilon, hence the exact test.
    integrators = sum(_roots_at_one(factor.denominator) for factor in factors)
    if integrators > (window is not None):
        return np.inf
    decaying = sorted(poles, key=lambda pole: abs(pole - 1))[integrators:]
    slowest = max((abs(pole) for pole in decaying), default=0.0)
    if slowest >= 1:
        return np.inf
    length = (window or 0) + 64 + min(int(8 / (1 - slowest)), _LONGEST_RESPONSE)
    impulse = np.zeros(length)
    impulse[0] = 1
    response = run_factors(factors, difference(impulse, window) if window else impulse)
    tail = abs(response[-1]) / (1 - slowest)
    return float(max(response[response > 0].sum(), -response[response < 0].sum()) + tail)


def _roots_at_one(coefficients: Sequence[float]) -> int:
    rest = np.asarray(coefficients)
    count = 0
    while len(rest) > 1 and abs(rest.sum()) <= np.finfo(float).eps * np.abs(rest).sum():
        rest = np.cumsum(rest[:-1])
        count += 1
    return count
