"""The search for the lag: how many of a DUT's words come ahead of its first result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Generic, TypeVar

import numpy as np

from deconv48.filters.response import Floats
from deconv48.verification.scoreboard.scoreboard import Expected, Scoreboard
from deconv48.verification.scoreboard.tolerance import fit_scale
from deconv48.verification.scoreboard.words import OutputWords

_MOST_SIEVED_LAGS = 64
_SIEVING_WORDS = 8
_LAGS_PER_MEASURE = 8
_USUAL_LAGS = 48
_FEWEST_EQUAL_WORDS = 12

WordsT = TypeVar("WordsT", bound=OutputWords, covariant=True)


@dataclass(frozen=True)
class Reading(Generic[WordsT]):
    """One way to read a DUT's output as a word for each sample, and the lags that it may have."""

    words: WordsT
    lags: range = range(1)


@dataclass(frozen=True)
class Alignment:
    reading: int  # its index among those that were searched
    lag: int
    scale: float | None  # what a unit is worth; None if the words do not follow the expected ones
    misfit: float  # only for ranking
    is_mostly_equal: bool = False  # bit for bit, which says more than any fit

    @property
    def rank(self) -> tuple[bool, float]:
        return not self.is_mostly_equal, self.misfit


def align(
    scoreboard: Scoreboard, readings: Sequence[Reading[OutputWords]], expected: Expected
) -> list[Alignment]:
    """Return each reading at its best lag, the nearest to the expected words first.

    If some readings hold every result bit for bit, return only those.
    """
    if scoreboard.is_exact:
        lags = [agreeing_lag(scoreboard, reading, expected, len(expected)) for reading in readings]
        right = [Alignment(k, lag, 1.0, 0.0, True) for k, lag in enumerate(lags) if lag is not None]
        if right:
            return right
    nearest = []
    for index, reading in enumerate(readings):
        lags_to_try = sorted(_shortlist(scoreboard, reading, expected))
        tries = (_measure(scoreboard, reading.words, expected, index, lag) for lag in lags_to_try)
        nearest.append(min(tries, key=attrgetter("rank")))
    return sorted(nearest, key=attrgetter("rank"))


def agreeing_lag(
    scoreboard: Scoreboard, reading: Reading[OutputWords], expected: Expected, fewest: int
) -> int | None:
    """Return the lag nearest zero at which at least ``fewest`` words are there, and all are right.

    At a negative lag, the words lack so many of the first results.
    """
    first = max(reading.lags.start, fewest - len(expected))
    end = min(reading.lags.stop, len(reading.words) - fewest + 1)
    for lag in _sieve(scoreboard, reading.words, expected, range(first, end)):
        right = scoreboard.agrees(reading.words[max(lag, 0) :], expected[max(-lag, 0) :])
        if len(right) >= fewest and right.all():
            return lag
    return None


def likely_lags(reading: Reading[OutputWords], expected: Expected) -> list[int]:
    """Return the lags at which the words have most of the expected shape, the likeliest first."""
    words, wanted = reading.words.values.astype(float), expected.astype(float)
    first, end = reading.lags.start, min(reading.lags.stop, len(words))
    if end - first < 2 or not words.any() or not wanted.any():
        return [first]
    ranked = []
    for order in (2, 1):  # corners are sharper than slopes, but drown sooner in rounding
        got, pattern = _without_jumps(_steps(words, order)), _without_jumps(_steps(wanted, order))
        alike = correlation(got, pattern)[first:end] ** 2
        # Weighed by the words' own energy, a small pulse is found beside a large one.
        energy = correlation(got**2, np.ones(len(pattern)))
        for score in (alike / (energy[first:end] + 1e-9 * energy.max()), alike):
            ranked.append(first + np.argsort(-score)[:_LAGS_PER_MEASURE])
    onset = int(np.flatnonzero(words)[0] - np.flatnonzero(wanted)[0])
    lags = [onset, *np.column_stack(ranked).ravel().tolist(), *reading.lags[:_USUAL_LAGS]]
    return [lag for lag in dict.fromkeys(lags) if first <= lag < end]


def correlation(signal: Floats, pattern: Floats) -> Floats:
    """Return the sum of signal[n + lag] pattern[n] for each lag from 0."""
    size = 1 << (len(signal) + len(pattern)).bit_length()
    spectrum = np.fft.rfft(signal, size) * np.fft.rfft(pattern, size).conj()
    return np.fft.irfft(spectrum, size)[: len(signal)]


def _shortlist(
    scoreboard: Scoreboard, reading: Reading[OutputWords], expected: Expected
) -> set[int]:
    """Return the lags that are worth measuring in full."""
    lags = set(likely_lags(reading, expected))
    possible = range(reading.lags.start, min(reading.lags.stop, len(reading.words)))
    if len(possible) > 1 and (scoreboard.is_exact or scoreboard.scale):
        lags.update(_sieve(scoreboard, reading.words, expected, possible))
        words = reading.words.values * scoreboard.unit
        squares = correlation(words**2, np.ones(len(expected)))
        distance = squares - 2 * correlation(words, expected.astype(float))
        closest = np.argsort(distance[possible.start : possible.stop])[:_LAGS_PER_MEASURE]
        lags.update(possible[k] for k in closest)
    return lags


def _sieve(
    scoreboard: Scoreboard, words: OutputWords, expected: Expected, lags: range
) -> list[int]:
    """Thin out the lags by a few results: the first that are not zero, then the steepest."""
    if len(lags) < 2 or not len(words) or not len(expected):
        return list(lags[:_MOST_SIEVED_LAGS])
    left = np.arange(lags.start, lags.stop)
    onset, steepest = np.argmax(expected != 0), np.abs(_steps(expected, 1)).argmax()
    results = np.add.outer([onset, steepest], np.arange(_SIEVING_WORDS)).ravel()
    for n in results[results < len(expected)]:
        places = (left + n).clip(0, len(words) - 1)
        is_right = scoreboard.agrees(words[places], np.full(len(left), expected[n]))
        left = left[is_right | (places != left + n)]  # a word that is not there rules nothing out
        if len(left) <= _MOST_SIEVED_LAGS:
            break
    return left[np.argsort(np.abs(left), kind="stable")[:_MOST_SIEVED_LAGS]].tolist()


def _measure(
    scoreboard: Scoreboard, words: OutputWords, expected: Expected, reading: int, lag: int
) -> Alignment:
    results = words[lag : lag + len(expected)]
    misfit = partial(_misfit, scoreboard, results, expected)
    if not scoreboard.is_exact:
        scale = scoreboard.scale or fit_scale(results.values, expected)
        return Alignment(reading, lag, scale, misfit(scale) if scale else math.inf)
    equal = scoreboard.agrees(results, expected)[expected[: len(results)] != 0]
    if equal.sum() >= _FEWEST_EQUAL_WORDS and equal.mean() > 0.5:
        return Alignment(reading, lag, 1.0, misfit(1.0), is_mostly_equal=True)
    scale = fit_scale(results.values, expected)
    return Alignment(reading, lag, scale, min(misfit(1.0), misfit(scale or 1.0)))


def _misfit(scoreboard: Scoreboard, words: OutputWords, expected: Expected, scale: float) -> float:
    """Errors count by their logarithm, or an overflowed stretch would outweigh the rest."""
    got = np.pad(words.values * scale, (0, len(expected) - len(words)))
    wanted = expected.astype(float)
    if not scoreboard.is_exact:
        return float(np.log1p(1e3 * np.abs(got - wanted) / (np.abs(wanted).max() or 1)).sum())
    # A wrong state leaves an offset or a ramp behind, which moves no corner.
    corners = _wrong_digits(_steps(got, 2), _steps(wanted, 2))
    absent = len(expected) - int(words.defined.sum())
    return _wrong_digits(got, wanted) + corners + absent


def _wrong_digits(got: Floats, wanted: Floats) -> float:
    """A wild word counts no more than a missing one, or the words' very end would fit best."""
    return float(np.log1p(np.minimum(np.abs(got - wanted), np.abs(wanted))).sum())


def _steps(values: Expected, order: int) -> Floats:
    """Return the slopes or, for ``order`` 2, the corners."""
    return np.diff(values.astype(float), order, prepend=[0] * order)


def _without_jumps(steps: Floats) -> Floats:
    """Clip the few largest steps, since those of a wrap would decide a correlation alone."""
    limit = np.quantile(np.abs(steps[steps != 0]), 0.98)
    return np.clip(steps, -limit, limit)
