"""Runs chains of factors in float64."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deconv48.filters._recursion import run_rows
from deconv48.filters.inverse import Factor, InverseFilter

Floats = NDArray[np.floating]

HIGHEST_ORDER = 15  # of a factor that can be run


def run_factors(factors: Iterable[Factor], signal: ArrayLike) -> Floats:
    """Filter along the last axis, from zero state."""
    source = np.require(signal, np.float64, ["C", "A"])
    result, length = np.empty(source.shape), source.shape[-1] or 1
    for factor in factors:
        sides = np.zeros((2, max(len(factor.numerator), len(factor.denominator), 2)))
        sides[0, : len(factor.numerator)] = factor.numerator
        sides[1, : len(factor.denominator)] = factor.denominator
        run_rows(sides[0], sides[1], source.reshape(-1, length), result.reshape(-1, length))
        source = result
    return result if source is result else source.copy()


def difference(signal: Floats, window: int) -> Floats:
    """Return x[n] - x[n - window]."""
    result = np.empty_like(signal)
    result[..., :window] = signal[..., :window]
    np.subtract(signal[..., window:], signal[..., :-window], out=result[..., window:])
    return result


def average(signal: Floats, length: int) -> Floats:
    """Return the mean of the last ``length`` samples."""
    sums = difference(np.asarray(signal, np.float64), length)
    np.cumsum(sums, axis=-1, out=sums)
    sums /= length
    return sums


def amplify(inverse: InverseFilter, charge: ArrayLike) -> Floats:
    """Return what the amplifier that ``inverse`` undoes makes of the collected charge."""
    amplifier = [Factor(f.denominator, f.numerator) for f in inverse.sections]
    return run_factors(amplifier, charge) / inverse.gain
