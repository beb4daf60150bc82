"""The float64 chain with unquantised coefficients, run by the kernel with records in its lanes."""

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath.codes import Integers, baselines, for_kernel
from deconv48.design import Design
from deconv48.filters.response import Floats
from deconv48.kernel import _chain
from deconv48.kernel.result import Result, Trace
from deconv48.kernel.simulator import chosen_path


def ideal_trapezoid(design: Design, codes: NDArray[np.number]) -> Floats:
    """Return the float64 trapezoid of (records, samples), whatever the datapath's options."""
    rows, ideal = for_kernel(codes, design.adc), np.empty(codes.shape)
    _run(design, rows, baselines(rows, design.adc), ideal)
    return ideal


def largest_errors(design: Design, codes: NDArray[np.number], result: Result) -> Floats:
    """Return how far each record's bit-true trapezoid strays from the ideal one, in codes."""
    rows, trapezoid = for_kernel(codes, design.adc), np.atleast_2d(result.trapezoid)
    return _run(design, rows, result.baseline, trapezoid, result.trapezoid_lsb)


def error_moments(result: Result, ideal: Floats) -> Floats:
    """Return each record's largest error against a known ideal, its sum and its sum of squares."""
    moments = np.empty((len(ideal), 3))
    _chain.error_moments(result.trapezoid, result.trapezoid_lsb, ideal, moments)
    return moments.T


def _run(
    design: Design,
    rows: Integers,
    levels: NDArray[np.int64],
    trapezoid: Trace | NDArray[np.float64],
    lsb: float = 0,
) -> Floats:
    # With the differentiator first, no intermediate value grows and loses digits.
    sections = [
        {
            "order": max(len(factor.numerator), len(factor.denominator)) - 1,
            "b": (*factor.numerator, 0, 0)[1:3],
            "a": (*factor.denominator, 0, 0)[1:3],
        }
        for factor in design.inverse.sections
    ]
    chain = sections, design.gain * design.polarity, design.window, design.average
    errors = np.empty(len(rows))
    _chain.run_floats(chosen_path(), *chain, rows, levels, trapezoid, lsb, errors)
    return errors
