"""Measures a datapath's error on a signal, against the same chain in float64."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deconv48.datapath import Result, quantise, simulate
from deconv48.datapath.ideal import ideal_factors, run_float
from deconv48.design import Design
from deconv48.filters.response import Floats


@dataclass(frozen=True)
class Measurement:
    """One signal, as (records, samples), through three chains. Nodes are in codes."""

    result: Result
    ideal: dict[str, Floats]  # unquantised coefficients, ideal arithmetic
    quantised: dict[str, Floats]  # the datapath's coefficients, ideal arithmetic

    def coefficient_error(self, node: str) -> Floats:
        with np.errstate(all="ignore"):
            return self.quantised[node] - self.ideal[node]

    def rounding_error(self, node: str) -> Floats:
        return self.result.codes(node) - self.quantised[node]

    def total_error(self, node: str) -> Floats:
        return self.result.codes(node) - self.ideal[node]

    def by_node(self) -> list[dict[str, Any]]:
        """Return each node's range, overflows and errors, which include those of earlier nodes."""
        return [
            {
                "node": name,
                "minimum": node.minimum * node.lsb,
                "maximum": node.maximum * node.lsb,
                "overflow_count": node.overflow_count,
                "first_overflow": node.first_overflow
                and dict(zip(("record", "sample"), node.first_overflow, strict=True)),
                "coefficient_error": summarise(self.coefficient_error(name)),
                "rounding_error": summarise(self.rounding_error(name)),
                "total_error": summarise(self.total_error(name)),
            }
            for name, node in self.result.nodes.items()
        ]


def measure(design: Design, codes: ArrayLike) -> Measurement:
    rows = np.atleast_2d(codes)
    result = simulate(design, rows, taps="all")
    signal = rows - result.baseline[:, None]
    with np.errstate(all="ignore"):  # an unstable filter runs to infinity
        ideal = run_float(result.datapath, signal, ideal_factors(design))
        return Measurement(result, ideal, run_float(result.datapath, signal))


def trapezoid_error(design: Design, codes: ArrayLike) -> float:
    """Return the largest difference, in codes, between the bit-true and the ideal trapezoid."""
    rows = np.atleast_2d(codes)
    result = simulate(design, rows)
    ideal = run_float(quantise(design), rows - result.baseline[:, None], ideal_factors(design))
    return float(np.abs(result.codes() - ideal["trapezoid"]).max(initial=0))


def summarise(error: Floats) -> dict[str, float]:
    with np.errstate(all="ignore"):
        return {
            "max": float(np.abs(error).max()),
            "mean": float(error.mean()),
            "rms": float(np.sqrt(np.mean(error**2))),
        }
