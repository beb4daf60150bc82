"""Impulse responses that are followed until they have died away, however slow they are.

Each filter is a chain of first-order sections in state space. Powers of its matrix leap over the
samples in which the response is smooth, so a decay of 10^6 samples takes no longer than one of 100.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from deconv48.filters.impulse import Taps, without_integrators
from deconv48.filters.inverse import Factor
from deconv48.filters.response import Floats
from deconv48.filters.roots import mp, roots_of

Complexes = NDArray[np.complex128]
Filter = tuple[tuple[Factor, ...], Taps]

_RUN = 0.05  # the most that any mode may turn or decay within one run, in radians or nepers
_LIFE = 22  # time constants after which a mode counts as gone, and two more for each section
_MOST_RUNS = 1 << 18
_MARGIN = 1.001  # for the curvature within a run, which is below _RUN**2 / 8
_SETTLED = 1e-13  # of the largest part; what is left below that is rounding of floats


@dataclass(frozen=True, eq=False)
class LongResponse:
    """The response in runs of samples, which are single at first and grow as it becomes smooth.

    Behind the last run it stays at ``final``. That is infinite if it grows without end, or rings
    for too long to be followed.
    """

    ages: NDArray[np.int64]  # at which each run starts
    lengths: NDArray[np.int64]
    values: Floats  # of each run's first sample
    sums: Floats  # over each run
    final: float = 0

    @property
    def dies_away(self) -> bool:
        return self.final == 0

    def first(self, count: int) -> Floats:
        """Return each of the first samples. Those within a long run are interpolated."""
        return np.interp(np.arange(count), self.ages, self.values)

    def extremes(self, start: int = 0) -> tuple[float, float]:
        """Return the lowest and the highest value from an age on."""
        if math.isinf(self.final):
            return -math.inf, math.inf
        values = self.values[self.ages + self.lengths > start]
        return float(values.min(initial=self.final)), float(values.max(initial=self.final))

    def signed_sums(self, start: int = 0) -> tuple[float, float]:
        """Bound the sum of the positive samples from an age on, and that of the negative ones."""
        if not self.dies_away:
            unknown = math.isinf(self.final)
            return (
                math.inf if unknown or self.final > 0 else self._signed_sums(start)[0],
                math.inf if unknown or self.final < 0 else self._signed_sums(start)[1],
            )
        return self._signed_sums(start)

    def _signed_sums(self, start: int) -> tuple[float, float]:
        later = self.ages + self.lengths > start
        sums = self.sums[later]
        # Where the sign changes within a run, its sum hides the smaller of its two parts.
        following = np.append(self.values[1:], self.final)
        smaller = np.minimum(np.abs(self.values), np.abs(following))
        hidden = float(((self.values * following < 0) * (self.lengths - 1) * smaller)[later].sum())
        positive, negative = float(sums[sums > 0].sum()), float(-sums[sums < 0].sum())
        return (positive + hidden) * _MARGIN, (negative + hidden) * _MARGIN

    @cached_property
    def total(self) -> float:
        return float(self.sums.sum()) if self.dies_away else math.copysign(math.inf, self.final)

    @cached_property
    def sum_of_squares(self) -> float:
        return float((self.sums**2 / self.lengths).sum()) if self.dies_away else math.inf


_UNBOUNDED = LongResponse(
    np.zeros(1, np.int64), np.ones(1, np.int64), np.zeros(1), np.zeros(1), math.inf
)


@lru_cache(maxsize=1024)
def long_response(added: Filter, subtracted: Filter | None = None) -> LongResponse:
    """Return the response of one filter, less that of another."""
    chains = [_Chain.of(added, 1), *([_Chain.of(subtracted, -1)] if subtracted else [])]
    poles = [pole for chain in chains for pole in chain.poles]
    if not all(chain.is_bounded for chain in chains):
        return _UNBOUNDED
    head = max(len(chain.start) + len(chain.poles) for chain in chains)
    runs = [(1, head), *_runs(poles, head)]
    if sum(count for _, count in runs[1:]) > _MOST_RUNS:
        return _UNBOUNDED
    lengths = np.concatenate([np.full(count, length, np.int64) for length, count in runs])
    parts = np.array([chain.follow(runs) for chain in chains])
    values, sums = parts.sum(axis=0)
    final = float(values[-1]) if 0 in poles else 0.0
    if abs(final) <= _SETTLED * np.abs(parts[:, 0]).max():
        final = 0.0
    return LongResponse(np.cumsum(lengths) - lengths, lengths, values, sums, final)


def _runs(poles: Sequence[complex], age: int) -> Iterator[tuple[int, int]]:
    """Yield (length, count) of runs, each as long as the modes that are still alive allow."""
    rates = [cmath.log(1 + pole) for pole in poles if pole not in (0, -1)]
    lives = [(age + (_LIFE + 2 * len(poles)) / -rate.real, abs(rate)) for rate in rates]
    while alive := [(end, speed) for end, speed in lives if end > age]:
        end, speed = max(alive, key=lambda mode: mode[1])
        length = 1 << max(0, math.floor(math.log2(_RUN / speed)))
        count = math.ceil((end - age) / length)
        yield length, count
        age += length * count


@dataclass(frozen=True, eq=False)
class _Chain:
    """``start`` through sections (1 - zero/z) / (1 - pole/z). Each root is held less one.

    With s for the sections' states and u for the input, a sample adds ``change`` s + ``gaps`` u to
    the states, and the output is u + sum(s). The matrix is held less the identity as well, or its
    powers would lose the digits that tell the roots from one.
    """

    start: Floats
    zeros: tuple[complex, ...]
    poles: tuple[complex, ...]

    @staticmethod
    def of(given: Filter, sign: int) -> "_Chain":
        factors, start, integrators = without_integrators(*given)
        zeros: list[complex] = []
        poles: list[complex] = [0j] * integrators
        for factor in factors:
            delay = next((age for age, b in enumerate(factor.numerator) if b), 0)
            start = np.concatenate([np.zeros(delay), start * factor.numerator[delay]])
            zeros += _roots_less_one(factor.numerator[delay:])
            poles += _roots_less_one(factor.denominator)
        return _Chain(sign * start, *_paired(zeros, poles))

    @property
    def is_bounded(self) -> bool:
        others = [pole for pole in self.poles if pole != 0]
        # |1 + pole| < 1, without the sum that would round a slow pole to one
        is_stable = all(2 * pole.real + abs(pole) ** 2 < 0 for pole in others)
        return is_stable and len(self.poles) - len(others) <= 1

    def follow(self, runs: Sequence[tuple[int, int]]) -> tuple[Floats, Floats]:
        """Return the first value and the sum of each run. The first runs hold all of the input."""
        gaps = np.subtract(self.poles, self.zeros).astype(complex)
        change = np.tril(np.outer(gaps, np.ones(len(gaps))), -1) + np.diag(self.poles)
        (_, head), *later = runs
        signal = np.pad(self.start, (0, head - len(self.start)))
        after_impulse = _states(change, gaps, head)
        values: list[Floats] = [
            signal + _convolved(signal, np.append(0, after_impulse.sum(axis=0).real))
        ]
        sums, state = list(values), _product(after_impulse, signal[::-1])

        step, summing = 1, np.ones(len(gaps), complex)  # sums the outputs over a run
        for length, count in later:
            while step < length:
                summing = 2 * summing + _product(change.T, summing)
                change, step = 2 * change + _product(change, change), 2 * step
            states = _states(change, state, count + 1)
            values.append(states[:, :-1].sum(axis=0).real)
            sums.append(_product(states[:, :-1].T, summing).real)
            state = states[:, -1]
        return np.concatenate(values), np.concatenate(sums)


def _states(change: Complexes, first: Complexes, count: int) -> Complexes:
    """Return a state and those that follow it, side by side, by doubling their number."""
    states = np.empty((len(first), count), complex)
    states[:, 0], known = first, 1
    while known < count:
        earlier = states[:, : min(known, count - known)]
        states[:, known : 2 * known] = earlier + _product(change, earlier)
        change, known = 2 * change + _product(change, change), 2 * known
    return states


def _product(matrix: Complexes, other: Complexes | Floats) -> Complexes:
    """Not BLAS, whose threads take ten times as long for matrices this small."""
    return np.einsum("ij,j...->i...", matrix, other)


def _convolved(signal: Floats, response: Floats) -> Floats:
    """Return as many samples as the signal has."""
    size = 1 << (2 * len(signal)).bit_length()
    spectrum = np.fft.rfft(signal, size) * np.fft.rfft(response, size)
    return np.fft.irfft(spectrum, size)[: len(signal)]


@lru_cache(maxsize=1024)
def _roots_less_one(polynomial: tuple[float, ...]) -> tuple[complex, ...]:
    if len(polynomial) < 2 or not polynomial[0]:
        return ()
    if len(polynomial) == 2:
        return (complex(-math.fsum(polynomial) / polynomial[0]),)
    return tuple(complex(root - 1) for root in roots_of([mp.mpf(c) for c in polynomial]))


def _paired(
    zeros: list[complex], poles: list[complex]
) -> tuple[tuple[complex, ...], tuple[complex, ...]]:
    """Give each pole its nearest zero, so that no section has a large gain. Equal ones cancel."""
    count = max(len(zeros), len(poles))
    zeros, poles = ([*side, *[-1 + 0j] * (count - len(side))] for side in (zeros, poles))
    pairs = []
    while poles:
        candidates = ((zero, pole) for zero in zeros for pole in poles)
        zero, pole = min(candidates, key=lambda pair: abs(pair[0] - pair[1]))
        zeros.remove(zero)
        poles.remove(pole)
        if zero != pole:
            pairs.append((zero, pole))
    return tuple(zero for zero, _ in pairs), tuple(pole for _, pole in pairs)
