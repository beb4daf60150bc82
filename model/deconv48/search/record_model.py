"""Fits coefficients to one record of the highest pulse, and to one simulated stream.

It is blind to what comes behind the record. Its integers are the first choice all the same, so
that a design keeps the bits that it has always had for as long as they meet its limits.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from deconv48.accuracy.budget_signals import BudgetSignals
from deconv48.datapath import Datapath
from deconv48.datapath.stage import Coefficient
from deconv48.design import Design
from deconv48.filters.response import Floats, average, difference, run_factors
from deconv48.search.coefficients import CoefficientModel, values_of
from deconv48.search.goals import SEARCH_SAMPLES
from deconv48.signals import synthetic

_STREAM_ROWS = 1024
_LONG_RECORD = 1 << 14


class RecordModel(CoefficientModel):
    finalists = 6

    def __init__(self, design: Design, tolerance: float) -> None:
        super().__init__(design, tolerance)
        self._pulse = difference(self.height * synthetic.unit_pulse(design), design.window)
        self._target = self._shape(self.ideal, self._pulse)
        self._stream = self._stream_slopes(tolerance)
        if len(self._pulse) >= _LONG_RECORD:
            self.patterns_kept = 1

    def rows(self, values: Floats) -> Floats:
        on_the_pulse = self._shape(values, self._pulse) - self._target
        return np.concatenate([on_the_pulse, self._stream @ (values - self.ideal)])

    def row_slopes(self, values: Floats) -> Floats:
        return np.vstack([self._derivatives(values, self._pulse), self._stream])

    def largest_error(self, values: Floats) -> float:
        return float(np.abs(self.rows(values)).max())

    def measured_error(self, datapath: Datapath, words: Sequence[Coefficient]) -> float:
        """Simulate the start of each pulse, and estimate the coefficients' error on the stream."""
        score = self._records.score(datapath)
        if score.overflow_count:
            return math.inf
        on_the_stream = np.abs(self._stream @ (values_of(words) - self.ideal)).max(initial=0)
        return max(score.error, float(on_the_stream))

    @cached_property
    def _records(self) -> BudgetSignals:
        return BudgetSignals.pulses(self.design, seed=1, most_samples=SEARCH_SAMPLES)

    def _derivatives(self, values: Floats, signal: Floats, every: int = 1) -> Floats:
        here, steps = self._shape(values, signal)[::every], 1e-5 * self.distances
        moved = (self._shape(values + step, signal)[::every] for step in np.diag(steps))
        return np.column_stack([there - here for there in moved]) / steps

    def _stream_slopes(self, tolerance: float) -> Floats:
        design, table = self.design, self.design.tables.budget
        if not table.count_rate:
            return np.zeros((0, len(self.ideal)))
        codes = BudgetSignals.stream(design, table.count_rate, seed=1).codes[0]
        signal = difference(
            (codes - float(synthetic.resting_code(design))) * design.polarity, design.window
        )
        slopes = self._derivatives(self.ideal, signal, len(signal) // _STREAM_ROWS)
        return slopes * tolerance / (table.stream_tolerance or tolerance)

    def _shape(self, values: Floats, differenced: Floats) -> Floats:
        return average(run_factors(self.factors(values), differenced), self.design.average)
