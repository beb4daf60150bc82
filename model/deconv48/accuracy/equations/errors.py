"""The error of typed equations on a signal, and its bound on any.

A design that states an amplifier and a shaper is held against their float trapezoid, in codes. Any
other is held against its own equations with nothing rounded, in the units of its output.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deconv48.accuracy.budget_signals import BudgetSignals
from deconv48.accuracy.equations.rounding import rounding_bounds
from deconv48.accuracy.linear_error import ideal_transfer
from deconv48.datapath import Datapath, bounds, quantise
from deconv48.datapath.codes import as_samples, for_kernel
from deconv48.datapath.floats import run_float
from deconv48.datapath.intervals import without_proven_ranges
from deconv48.datapath.linear import Transfer, gain, signal_transfer
from deconv48.datapath.stages import Unit
from deconv48.design import Design
from deconv48.filters.impulse import output_range
from deconv48.filters.long_response import long_response
from deconv48.filters.response import Floats
from deconv48.kernel import Result, simulate
from deconv48.signals import synthetic

_LONGEST_DELAY = 64  # of a node behind the float trapezoid
_TIME_CONSTANTS = 10  # for which a pulse is followed
_MOST_SAMPLES = 1 << 18  # of a record
_REPEATS = 4


@dataclass(frozen=True)
class TrapezoidFit:
    """``node`` is closest to ``scale`` times the float trapezoid, ``delay`` samples late."""

    node: str
    delay: int
    scale: float  # in units for each code


class EquationErrors:
    """The errors of one channel's design of equations."""

    def __init__(self, design: Design) -> None:
        self.design, self.datapath = design, quantise(design)

    @cached_property
    def pulses(self) -> BudgetSignals:
        """Single pulses of each height. Those of a stated amplifier last until it has settled."""
        design = self.design
        if design.states_its_filter and not design.tables.budget.horizon:
            length = max(_settling(design), synthetic.record_length(design))
            design = design.with_settings({"budget.horizon": length - synthetic.lead(design)})
        return BudgetSignals.pulses(design, repeats=_REPEATS)

    @cached_property
    def fit(self) -> TrapezoidFit | None:
        """An output of events is no trapezoid, so the line that is most like one stands in."""
        design, datapath = self.design, self.datapath
        if not design.states_its_filter:
            return None
        assert design.equations
        lines = [line.name for line in design.equations.lines]
        nodes = lines if datapath.when else [datapath.output]
        signals = BudgetSignals.pulses(design, repeats=1)
        traces = simulate(datapath, signals.codes, taps=nodes).traces
        fits = (
            _fitted(node, delay, traces[node], signals.ideal)
            for node in nodes
            for delay in range(_LONGEST_DELAY + 1)
        )
        return max(fits, key=lambda found: found[0])[1]

    @property
    def node(self) -> str:
        """The node whose error is judged."""
        return self.fit.node if self.fit else self.datapath.output

    def on(self, signals: BudgetSignals) -> tuple[Floats, Result]:
        """Return the error of each sample, and the run. Between events there is none."""
        datapath = self.datapath
        result = simulate(datapath, signals.codes, taps=[self.node, *datapath.results])
        words = result.traces[self.node]
        if self.fit:
            return words / self.fit.scale - _delayed(signals.ideal, self.fit.delay), result
        with np.errstate(all="ignore"):
            signal = signals.codes - result.baseline[:, None]
            errors = words - run_float(datapath, signal)[self.node]
        errors[np.isnan(errors)] = math.inf
        if datapath.when:
            errors[result.traces[datapath.when] == 0] = 0
        return errors, result

    def largest(self, codes: ArrayLike) -> float:
        """Return the largest error over all the codes."""
        rows = for_kernel(np.atleast_2d(as_samples(codes)), self.design.adc)
        errors, _ = self.on(BudgetSignals.of(self.design, rows.astype(np.int64)))
        return float(np.abs(errors).max(initial=0))

    @cached_property
    def rounding(self) -> dict[str, bounds.Interval]:
        return rounding_bounds(self.datapath)

    @cached_property
    def bound(self) -> float:
        """The most error on any input, as long as nothing overflows. Infinite if unproven."""
        rounding = self.rounding[self.node].reach
        if not self.fit:
            return rounding
        return _filter_bound(self.design, self.datapath, self.fit) + rounding / abs(self.fit.scale)


def _settling(design: Design) -> int:
    """Return the samples in which the amplifier's slowest decay dies away, as far as affordable."""
    decays = [-1 / math.log(abs(zero)) for zero in design.zeros if 0 < abs(zero) < 1]
    return min(math.ceil(_TIME_CONSTANTS * max(decays, default=0)), _MOST_SAMPLES)


def _delayed(signal: Floats, delay: int) -> Floats:
    return np.pad(signal, ((0, 0), (delay, 0)))[:, : signal.shape[1]]


def _fitted(
    node: str, delay: int, words: NDArray[np.integer], ideal: Floats
) -> tuple[float, TrapezoidFit]:
    """Return how alike the two are, from 0 to 1, and the fit.

    Each height gives a scale by least squares. Their median is not led astray by one that clips.
    """
    actual, ideal = words.astype(np.float64), _delayed(ideal, delay)
    common = (actual * ideal).sum(axis=1)
    own, wanted = (actual**2).sum(axis=1), (ideal**2).sum(axis=1)
    with np.errstate(all="ignore"):
        likeness = np.median(np.nan_to_num(common**2 / (own * wanted)))
        scale = np.median(np.nan_to_num(common / wanted))
    return float(likeness), TrapezoidFit(node, delay, float(scale) or 1.0)


def _filter_bound(design: Design, datapath: Datapath, fit: TrapezoidFit) -> float:
    """Bound what the equations differ by from the float trapezoid, with nothing rounded."""
    stages = datapath.upstream(fit.node)
    if any(isinstance(stage, Unit) or not stage.is_linear for stage in stages):
        return math.inf
    actual = signal_transfer(without_proven_ranges(datapath), fit.node) * gain(1 / fit.scale)
    ideal = ideal_transfer(design) * Transfer(taps=((fit.delay, Fraction(1)),))
    sums = long_response(actual.parts, ideal.parts).signed_sums()
    inputs = bounds.input_intervals(datapath).values()
    return max(bounds.Interval(*output_range(*sums, *given)).reach for given in inputs)
