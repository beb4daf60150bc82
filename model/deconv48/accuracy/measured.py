"""Measures a datapath's error on a signal, against the same chain in float64."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from deconv48.datapath import Datapath
from deconv48.datapath.floats import run_float
from deconv48.datapath.quantisation import ideal_factors
from deconv48.design import Design
from deconv48.filters.response import Floats
from deconv48.kernel import Result, simulate
from deconv48.kernel.result import Position
from deconv48.signals import synthetic
from deconv48.signals.recorded import Excerpt

SYNTHETIC_PULSES = "synthetic pulses"  # the label of the signal, unless that is a recording
_MOST_SAMPLES_OF_ALL_HEIGHTS = 1 << 22


@dataclass(frozen=True)
class ErrorSummary:
    max: float  # of the magnitude
    mean: float
    rms: float


@dataclass(frozen=True)
class MeasuredNode:
    """A node's range, overflows and errors, which include those of earlier nodes."""

    node: str
    minimum: float
    maximum: float
    overflow_count: int
    harmless_wraps: int
    first_overflow: Position | None
    coefficient_error: ErrorSummary
    rounding_error: ErrorSummary
    total_error: ErrorSummary
    bits_in_use: tuple[int, ...]  # how many samples need 1, 2, ... bits, the sign included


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
        return self._against(self.quantised, node)

    def total_error(self, node: str) -> Floats:
        return self._against(self.ideal, node)

    def _against(self, chain: dict[str, Floats], node: str) -> Floats:
        error = self.result.codes(node) - chain[node]
        modular = node == self.result.datapath.modular_integrator
        return without_wraps(self.result.datapath, node, error) if modular else error

    def by_node(self) -> tuple[MeasuredNode, ...]:
        return tuple(
            MeasuredNode(
                node=name,
                minimum=node.minimum * node.lsb,
                maximum=node.maximum * node.lsb,
                overflow_count=node.overflow_count,
                harmless_wraps=node.harmless_wraps,
                first_overflow=Position(*node.first_overflow) if node.first_overflow else None,
                coefficient_error=summarise(self.coefficient_error(name)),
                rounding_error=summarise(self.rounding_error(name)),
                total_error=summarise(self.total_error(name)),
                bits_in_use=self._bits_in_use(name),
            )
            for name, node in self.result.nodes.items()
        )

    def _bits_in_use(self, node: str) -> tuple[int, ...]:
        words, bits = self.result.traces[node].ravel(), self.result.datapath.format(node).bits
        magnitudes = np.maximum(words, ~words)
        lengths = np.searchsorted(1 << np.arange(bits - 1), magnitudes, side="right")
        return tuple(np.bincount(lengths, minlength=bits).tolist())


def measured_heights(design: Design) -> tuple[float, ...]:
    """Return the heights, or only the highest if records of them all would be too long."""
    heights = synthetic.heights(design)
    too_long = len(heights) * synthetic.record_length(design) > _MOST_SAMPLES_OF_ALL_HEIGHTS
    return heights[-1:] if too_long else heights


def measured_pulses(design: Design) -> Excerpt:
    """Return the signal to measure on where there is no recording."""
    codes = synthetic.pulse_records(design, measured_heights(design), 1, seed=0)
    return Excerpt(codes, SYNTHETIC_PULSES, [])


def measure(design: Design, codes: ArrayLike) -> Measurement:
    rows = np.atleast_2d(codes)
    result = simulate(design, rows, taps="all")
    signal = rows - result.baseline[:, None]
    with np.errstate(all="ignore"):  # an unstable filter runs to infinity
        quantised, factors = run_float(result.datapath, signal), ideal_factors(design)
        ideal = run_float(result.datapath, signal, factors) if factors else quantised
    return Measurement(result, ideal, quantised)


def without_wraps(datapath: Datapath, node: str, error: Floats) -> Floats:
    """Take whole turns of a modular word out of its error."""
    turn = 2.0 ** datapath.format(node).bits * datapath.lsb(node)
    return error - turn * np.rint(error / turn)


def summarise(error: Floats) -> ErrorSummary:
    with np.errstate(all="ignore"):
        rms = float(np.sqrt(np.mean(error**2)))
        return ErrorSummary(
            float(np.maximum(error.max(), -error.min())) + 0, float(error.mean()), rms
        )
