"""Fits pulses that sit on earlier tails, with the baseline as an unknown.

Between two pulses the signal is the baseline plus one exponential for each term. The slowest has
a free amplitude in each stretch, which takes up all that came before, seen or not. The amplitudes
of the others follow from the heights of the pulses.
"""

import math
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from deconv48.filters.response import Floats
from deconv48.pulses.survey import Flags, Indices

FEWEST_SAMPLES = 12

_BIN_EDGES = np.expm1(np.linspace(0, 4, 17)) / math.expm1(4)  # as shares of a stretch
_LONGEST_DECAY = 1e5  # times the typical stretch
_LEAST_RATIO = 2  # of one decay to the next
_MOST_TERMS = 3
_PARTS = 6  # that are left out in turn, for the uncertainty


class Stretches(NamedTuple):
    """What lies between the pulses, in order. Each record's first has no pulse, and height 0."""

    row: Indices
    edge: Indices  # the middle of its pulse's rise
    begin: Indices
    end: Indices
    height: Floats

    @property
    def length(self) -> Indices:
        return np.maximum(self.end - self.begin, 0)

    @property
    def is_first(self) -> Flags:
        return np.diff(self.row, prepend=-1) > 0

    @property
    def is_first_pulse(self) -> Flags:
        return np.roll(self.is_first, 1) & ~self.is_first

    def settled_from(self, settled: int) -> "Stretches":
        """Let no stretch begin sooner than that after its pulse's edge."""
        return self._replace(begin=np.maximum(self.begin, self.edge + settled * ~self.is_first))

    def without(self, spoilt: Flags) -> "Stretches":
        """Give these stretches no length, so that nothing is measured on them."""
        return self._replace(end=np.where(spoilt, self.edge, self.end))


@dataclass(frozen=True)
class Tails:
    stretches: Stretches
    decays: Floats  # slowest first; infinite for a plateau
    amplitudes: Floats  # (stretches, terms), at each stretch's edge
    baselines: Floats  # of each stretch
    shares_baseline: bool  # all records have the same
    fits: Flags  # for each stretch, whether the model describes it
    rate_error: float  # one standard deviation of 1 / decays[0]

    def background(self, chosen: Indices, length: int) -> Floats:
        """Return what the signal would have been without these stretches' own pulses."""
        gaps = self.stretches.edge[chosen] - self.stretches.edge[chosen - 1]
        left = self.amplitudes[chosen - 1] * np.exp(-gaps[:, None] / self.decays)
        left *= self.fits[chosen - 1, None]  # an unknown tail counts as part of the pulse
        terms = np.exp(-np.arange(length) / self.decays[:, None])
        return np.asarray(self.baselines[chosen, None] + left @ terms)


class _Solution(NamedTuple):
    residuals: Floats
    amplitudes: Floats
    baselines: Floats

    @property
    def losses(self) -> Floats:
        return np.asarray(np.sum(self.residuals**2, axis=1))


class _Problem:
    """The stretches, each summed in bins that widen with time."""

    def __init__(self, signals: Floats, stretches: Stretches, usable: Flags) -> None:
        self.stretches, self.usable = stretches, usable & (stretches.length >= FEWEST_SAMPLES)
        spans = np.rint((stretches.length * self.usable)[:, None] * _BIN_EDGES).astype(int)
        edges = np.minimum(stretches.begin[:, None] + spans, signals.shape[1])
        sums = np.pad(np.cumsum(signals[: stretches.row[-1] + 1], axis=1), ((0, 0), (1, 0)))
        self.widths = np.diff(edges)
        self.starts = np.maximum(edges[:, :-1] - stretches.edge[:, None], 0)
        self.roots = np.sqrt(np.maximum(self.widths, 1))
        self.values = np.diff(sums[stretches.row[:, None], edges]) / self.roots
        self.weights: Floats = 1.0 * self.usable
        self.baseline_of = np.zeros(len(usable), np.intp)  # stretches that share one have one index
        typical = float(np.median(stretches.length[self.usable]))
        shortest = max(float(np.max(stretches.begin - stretches.edge)) / 2, 1)
        self.limits = math.log(shortest), math.log(_LONGEST_DECAY * typical)

    def term(self, decay: float) -> Floats:
        if math.isinf(decay):
            return np.asarray(self.widths / self.roots)
        sums = (
            np.exp(-self.starts / decay) * np.expm1(-self.widths / decay) / math.expm1(-1 / decay)
        )
        return np.asarray(sums / self.roots)

    def accumulated(self, decay: float) -> Floats:
        """Return each pulse's height plus what a term of this decay has left of the earlier."""
        gaps = np.maximum(np.diff(self.stretches.edge, prepend=0), 0)
        left = np.exp(-gaps / decay) * ~self.stretches.is_first
        pairs = zip(left.tolist(), self.stretches.height.tolist(), strict=True)
        return np.array([*accumulate(pairs, lambda total, p: total * p[0] + p[1], initial=0.0)][1:])

    def solve(self, decays: Floats) -> _Solution:
        """For given decays all else is a linear fit. Each kind of unknown is projected out."""
        slow, piled = self.term(decays[0]), [self.accumulated(decay) for decay in decays[1:]]
        fast = [self.term(d) * p[:, None] for d, p in zip(decays[1:], piled, strict=True)]
        columns = np.array([self.term(math.inf), self.values, *fast])
        along = np.einsum("csb,sb->cs", columns, slow) / (np.sum(slow**2, axis=1) + 1e-300)
        columns -= along[:, :, None] * slow
        level, rest, weights = columns[0], columns[1:], self.weights**2
        products = np.einsum("csb,sb->cs", columns, level) * weights
        own, *shared = (np.bincount(self.baseline_of, row)[self.baseline_of] for row in products)
        offsets = np.array(shared) / (own + 1e-300)
        rest -= offsets[:, :, None] * level
        flat = (rest * self.weights[:, None]).reshape(len(rest), -1)
        normal = flat @ flat.T
        mix = np.append(1, -np.linalg.lstsq(normal[1:, 1:], normal[1:, 0])[0] if fast else [])
        baselines = mix @ offsets
        amplitudes = [mix @ along[1:] - baselines * along[0]]
        amplitudes += [-share * heights for share, heights in zip(mix[1:], piled, strict=True)]
        return _Solution(np.tensordot(mix, rest, 1), np.transpose(amplitudes), baselines)

    def search(self, starts: list[Floats]) -> tuple[Floats, float]:
        """Return the decays from the best start, and the standard error of the first's log."""
        count = int(np.isfinite(starts[0]).sum())

        def misfit(logs: Floats) -> Floats:
            decays = np.append(np.exp(logs), starts[0][count:])
            return (self.solve(decays).residuals * self.weights[:, None]).ravel()

        low, high = self.limits
        tries = [np.clip(np.log(start[:count]), low + 1e-6, high - 1e-6) for start in starts]
        best = min(tries, key=lambda logs: float(np.sum(misfit(logs) ** 2)))
        step = np.full(count, 1e-6)
        found = least_squares(
            misfit, best, bounds=self.limits, diff_step=step, ftol=1e-6, gtol=None, max_nfev=12
        )
        freedom = max(int(np.count_nonzero(found.fun)) - len(self.weights), 1)
        slopes = np.asarray(found.jac)
        error = math.sqrt(abs(2 * found.cost / freedom * np.linalg.pinv(slopes.T @ slopes)[0, 0]))
        return np.append(np.exp(found.x), starts[0][count:]), error

    def downweight_outliers(self, decays: Floats) -> None:
        """A stretch with a pulse that was missed, a reset or a glitch must not pull the fit."""
        losses = self.solve(decays).losses
        floor = 1 / 12 * len(_BIN_EDGES)  # the ADC's own rounding
        usual = 4 * max(float(np.median(losses[self.usable])), floor)
        self.weights = self.usable * usual / np.maximum(losses, usual)

    def is_improved(self, decays: Floats, rival: Floats) -> bool:
        """Whether the rival does better by three standard errors, and by 2% of the loss."""
        old, new = (self.solve(d).losses * self.weights**2 for d in (decays, rival))
        gains = (old - new)[self.usable]
        apart = np.all(rival[:-1] > _LEAST_RATIO * rival[1:]) or np.isinf(rival[-1])
        least = max(3 * math.sqrt(len(gains)) * float(gains.std()), 0.02 * float(old.sum()))
        return bool(apart and gains.sum() > least)


def fit_tails(
    signals: Floats, stretches: Stretches, usable: Flags, terms: int = _MOST_TERMS
) -> Tails:
    """``usable`` must mark at least one stretch of FEWEST_SAMPLES."""
    problem = _Problem(signals, stretches, usable)
    ladder = [np.array([decay]) for decay in np.exp(np.linspace(*problem.limits, 16))]
    for _ in range(3):
        decays, error = problem.search(ladder)
        problem.downweight_outliers(decays)
    if stretches.row[-1] > stretches.row[0]:
        shared = problem.solve(decays).losses @ problem.weights**2
        problem.baseline_of = stretches.row
        own, own_error = problem.search(ladder)
        if 2 * problem.solve(own).losses @ problem.weights**2 < shared:
            decays, error = own, own_error
            problem.downweight_outliers(decays)
        else:
            problem.baseline_of = np.zeros_like(stretches.row)
    while len(decays) < terms:
        extra = np.geomspace(2 * math.exp(problem.limits[0]), decays[0] / _LEAST_RATIO, 6)
        rival, rival_error = problem.search([np.sort(np.append(decays, d))[::-1] for d in extra])
        if not problem.is_improved(decays, rival):
            break
        decays, error = rival, rival_error
        problem.downweight_outliers(decays)
    if len(decays) > 1:
        rival, rival_error = problem.search([np.append(decays, math.inf)])
        if problem.is_improved(decays, rival):
            decays, error = rival, rival_error
    solution, fits = problem.solve(decays), problem.weights > 0.25
    rate_error = max(error / decays[0], _jackknife(problem, decays) if terms > 1 else 0)
    shares = not problem.baseline_of.any()
    return Tails(stretches, decays, *solution[1:], shares, fits, rate_error)


def _jackknife(problem: _Problem, decays: Floats) -> float:
    """Return the error of the slowest rate, which slow noise makes larger than a fit's own."""
    weights, parts = problem.weights, np.cumsum(problem.usable) % _PARTS
    if problem.usable.sum() < _PARTS:
        return 0.0
    rates = []
    for part in range(_PARTS):
        problem.weights = weights * (parts != part)
        rates.append(1 / problem.search([decays])[0][0])
    return float(np.std(rates) * math.sqrt(_PARTS - 1))
