"""Fits coefficients to their whole error response, however slowly that dies away.

The fit is in frequency, on a logarithmic grid. There an error is the filter's relative error times
the signal's spectrum behind the shaper, in closed form, and each time scale counts alike. What the
fit finds is ranked in time, by the figures of the verdict.
"""

import math

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from deconv48.accuracy.count_rate import peak_moments
from deconv48.accuracy.linear_error import ideal_transfer, pulse_transfer
from deconv48.datapath.codes import baselines
from deconv48.datapath.linear import Transfer, gain, moving_mean
from deconv48.design import Design
from deconv48.filters.impulse import comb
from deconv48.filters.long_response import Complexes, long_response
from deconv48.filters.response import Floats, average, difference, run_factors
from deconv48.search.coefficients import CoefficientModel
from deconv48.search.goals import SEARCH_SAMPLES, Weights
from deconv48.signals import synthetic

_POINTS_PER_DECADE = 8
_LOWEST = 0.02  # of the slowest root's corner frequency
_SIGMAS = 3  # that one sample in a thousand passes, roughly


class ResponseModel(CoefficientModel):
    """``records`` are the user's codes, on which the tolerance is to hold too."""

    def __init__(
        self, design: Design, weights: Weights, records: NDArray[np.integer] | None = None
    ) -> None:
        super().__init__(design, weights.allowed)
        self._weights = weights
        self.finalists = 32 if weights.bound else 12  # a sum of squares says less of an l1 norm
        self._pulse, self._ideal = pulse_transfer(design), ideal_transfer(design)
        ends = (design.adc.minimum, design.adc.maximum)
        level = design.adc.baseline
        self._reach = ends[1] - ends[0] if level is None else max(abs(end - level) for end in ends)
        self._records, tallest = None, self.height
        if records is not None and weights.pulses:
            signal = _largest_records(design, records)
            tallest = max(tallest, float(np.abs(signal).max()))
            self._records = average(difference(signal, design.window), design.average)
            self._on_records = run_factors(self.factors(self.ideal), self._records)

        frequencies = _frequencies(design)
        delay = np.exp(-1j * frequencies)
        responses = np.array([polyval(delay, polynomial) for polynomial in self.polynomials])
        self._powers = np.resize([1, -1], len(responses))[:, None]  # numerator or denominator
        # What one unit of each coefficient adds to its polynomial, as a share of that.
        self._shares = np.zeros((*responses.shape, len(self.slots)), complex)
        for k, slot in enumerate(self.slots):
            term = slot.sign * delay**slot.power
            self._shares[slot.polynomial, :, k] = term / responses[slot.polynomial]
        inverse = np.abs(responses**self._powers).prod(axis=0)
        self._spectrum = self._signal_spectrum(frequencies, inverse, tallest)

    def rows(self, values: Floats) -> Floats:
        ratio = (self._ratios(values) ** self._powers).prod(axis=0)
        return _real_rows(self._spectrum * (ratio - 1))

    def row_slopes(self, values: Floats) -> Floats:
        ratios = self._ratios(values)
        relative = (self._shares * (self._powers / ratios)[:, :, None]).sum(axis=0)
        return _real_rows(
            (self._spectrum * (ratios**self._powers).prod(axis=0))[:, None] * relative
        )

    def largest_error(self, values: Floats) -> float:
        design, weights, factors = self.design, self._weights, self.factors(values)
        shaper = gain(design.polarity) * moving_mean(design.average)
        actual = Transfer(tuple(factors), comb(design.window)) * shaper
        errors = []
        if weights.bound:
            sums = long_response(actual.parts, self._ideal.parts).signed_sums()
            # Around a baseline in the middle, the worst input makes use of both signs.
            span = 1 << design.adc.bits
            worst = self._reach * max(sums) + max(span - self._reach, 0) * min(sums)
            errors.append(weights.bound * worst if math.isfinite(max(sums)) else math.inf)
        if weights.pulses or weights.stream:
            errors += self._on_pulses(actual)
        if self._records is not None:
            errors.append(
                float(np.abs(run_factors(factors, self._records) - self._on_records).max())
            )
        return max(errors)

    def _on_pulses(self, actual: Transfer) -> list[float]:
        """Return the weighted errors on the highest pulse and on the stream."""
        table, weights, errors = self.design.tables.budget, self._weights, []
        error = long_response((self._pulse * actual).parts, (self._pulse * self._ideal).parts)
        if weights.pulses:
            followed = (
                error.values[error.ages < table.horizon] if table.horizon else error.extremes()
            )
            errors.append(self.height * float(np.abs(followed).max()))
        if table.count_rate and weights.stream:
            smallest = synthetic.heights(self.design)[0]
            shift, variance = peak_moments(self.design, error, smallest, table.count_rate)
            errors.append(weights.stream * (abs(shift) + _SIGMAS * math.sqrt(variance)))
        return errors

    def _ratios(self, values: Floats) -> Complexes:
        """Return each polynomial's response over the ideal one's."""
        return 1 + self._shares @ (values - self.ideal)

    def _signal_spectrum(self, frequencies: Floats, inverse: Floats, tallest: float) -> Floats:
        """Return the weighted codes that a relative error of one causes, at each frequency."""
        design, weights, table = self.design, self._weights, self.design.tables.budget
        # The shaper's envelope, since the grid is too coarse for its zeros.
        shaper = np.minimum(frequencies * design.window, 2)
        shaper *= np.minimum(2 / (frequencies * design.average), 1)
        pulses = weights.pulses * tallest * np.ones(len(frequencies))
        if table.horizon and self._records is None:
            pulses *= np.minimum(frequencies * table.horizon, 1)
        rate = (table.count_rate or 0) * design.sample_period
        stream = weights.stream * synthetic.heights(design)[0]
        power = pulses**2 + (weights.bound * self._reach * inverse) ** 2
        power += (_SIGMAS * stream) ** 2 * rate / frequencies
        power *= np.gradient(np.log(frequencies)) / math.pi
        power[0] += (stream * rate / frequencies[0]) ** 2  # the stream's mean
        return np.asarray(shaper * np.sqrt(power))


def _frequencies(design: Design) -> Floats:
    """Return a grid in radians a sample, with further points around each resonance."""
    roots = [root for root in (*design.zeros, *design.poles) if 0 < abs(root) < 1]
    lowest = _LOWEST * min([1 / design.window, *(1 - abs(root) for root in roots)])
    count = math.ceil(_POINTS_PER_DECADE * math.log10(math.pi / lowest))
    grid = np.geomspace(lowest, math.pi, count).tolist()
    for root in roots:
        if root.imag > 0:
            grid += (np.angle(root) + (1 - abs(root)) * np.array([-3, -1, 0, 1, 3])).tolist()
    return np.unique(np.clip(grid, lowest, math.pi))


def _largest_records(design: Design, records: NDArray[np.integer]) -> Floats:
    """Return code - baseline for those records that stray furthest, as many as a fit affords."""
    signal = records - baselines(records, design.adc)[:, None]
    count = max(1, SEARCH_SAMPLES // signal.shape[1])
    largest = np.argsort(-np.abs(signal).max(axis=1), kind="stable")[:count]
    return signal[largest, :SEARCH_SAMPLES].astype(float)


def _real_rows(rows: Complexes) -> Floats:
    return np.concatenate([rows.real, rows.imag])
