"""Runs chains of factors in float64."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deconv48.filters._recursion import run_in_place
from deconv48.filters.inverse import Factor, InverseFilter

Floats = NDArray[np.floating]


def run_factors(factors: Iterable[Factor], signal: ArrayLike) -> Floats:
    """Filter along the last axis, from zero state."""
    result = np.array(signal, dtype=np.float64, order="C")
    rows = result.reshape(-1, result.shape[-1] or 1)
    for factor in factors:
        sides = np.zeros((2, max(len(factor.numerator), len(factor.denominator), 2)))
        sides[0, : len(factor.numerator)] = factor.numerator
        sides[1, : len(factor.denominator)] = factor.denominator
        run_in_place(sides[0], sides[1], rows)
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
    amplifier = [Factor(f.denominator, f.numerator) for f in inverse.sections]
    return run_factors(amplifier, charge) / inverse.gain
