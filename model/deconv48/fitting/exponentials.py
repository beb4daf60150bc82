"""Fits sums of exponentials to aligned pulses, and chooses the order on held-out pulses."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from deconv48.filters.inverse import Factor
from deconv48.filters.response import Floats, run_factors
from deconv48.fitting.aligned_pulses import Pulses
from deconv48.support.errors import InputError, argument

MOST_TERMS = 4
FEWEST_TO_CHOOSE = 4

NO_DECAY = 1e9  # samples, the longest decay that a design can have

_FEWEST_TO_THIN = 8
_BINS = 240
_FOLDS = 4
_RESAMPLINGS = 24
_SIGMAS_OF_A_GAIN = 3
_SMALLEST_GAIN = 1e-4  # of the height, by which a higher order must change the model
_LARGEST_WEIGHT = 3  # beyond it terms merely cancel each other
_LEAST_DECAY = 0.01  # of the height, over the record


class Shape(NamedTuple):
    """s[n] = plateau + sum of weights exp(-n / decays), with s[0] = 1 and decays in samples."""

    decays: Floats
    weights: Floats
    plateau: float

    def samples(self, count: int) -> Floats:
        return np.asarray(
            self.plateau + np.exp(-np.arange(count)[:, None] / self.decays) @ self.weights
        )

    def inverse_poles(self) -> Floats:
        """Return the zeros of (1 - 1/z) S(z), found as distances from one to keep their digits."""
        gaps = np.expm1(-1 / self.decays)
        total = self.plateau * np.poly(gaps)
        for k, weight in enumerate(self.weights):
            total = total + weight * np.poly([0, *np.delete(gaps, k)])
        return np.asarray(1 + np.roots(total))

    def is_usable(self) -> bool:
        """Whether the inverse is stable or an exact integrator, with poles that H(s) can have."""
        if not np.all(np.abs([*self.weights, self.plateau]) < _LARGEST_WEIGHT):
            return False
        poles = self.inverse_poles()
        return bool(np.all((np.abs(poles) < 1 - 1e-9) | (poles == 1)) and np.all(poles.real > 0))

    def deconvolve(self, pulse: Floats) -> Floats:
        zeros = [Factor((1.0, -math.exp(-1 / decay))) for decay in self.decays]
        poles = [pole for pole in self.inverse_poles().astype(complex) if pole.imag >= 0]
        loops = [np.poly([p, p.conjugate()] if p.imag else [p]).real for p in poles]
        return run_factors([*zeros, *(Factor((1.0,), tuple(loop)) for loop in loops)], pulse)

    def for_matched_z(self) -> "Shape":
        """Return the continuous-time weights from which matched-z gives back exactly this shape."""
        rates, zeros = -1 / self.decays, np.log(self.inverse_poles().astype(complex))
        residues = [
            np.prod(rate - zeros) / (rate * np.prod(rate - np.delete(rates, k)))
            for k, rate in enumerate(rates)
        ]
        return Shape(self.decays, np.real(residues), float(np.real(np.prod(zeros / rates))))


@dataclass(frozen=True)
class Model:
    shape: Shape
    has_plateau: bool
    usable: bool
    fit_percent: float  # 100 (1 - |y - model| / |y - mean y|), on the held-out pulses
    flatness: float  # the deconvolved mean pulse's largest departure from its level
    losses: Floats  # of each pulse while it was held out

    @property
    def order(self) -> int:
        return len(self.shape.decays)


@dataclass(frozen=True)
class FittedModels:
    models: list[Model]
    chosen: Model
    uncertainty: Shape  # one standard deviation of each figure of the chosen shape
    mean_pulse: Floats
    held_out: bool
    of_most_alike: Shape | None = None  # the chosen model, fitted to Pulses.most_alike alone

    @property
    def resets(self) -> bool:
        """Whether the steps do not decay, as a reset preamplifier's."""
        return bool(self.chosen.shape.decays[0] == NO_DECAY)


class _Problem:
    """Pulses averaged in bins that widen with time, which keeps early detail at little cost."""

    def __init__(self, pulses: Pulses) -> None:
        self.tails, self.settled = pulses.tails, pulses.settled
        length = self.tails.shape[1]
        edges = np.geomspace(20, 20 + length - self.settled, _BINS + 1) - 20 + self.settled
        *starts, _ = np.unique(np.rint(edges).astype(int))
        self.starts, self.widths = np.array(starts), np.diff(starts, append=length)
        self.weighted = np.add.reduceat(self.tails, self.starts, axis=1) / np.sqrt(self.widths)
        fitted = self.tails[:, self.settled :]
        self.squares = np.einsum("ij,ij->i", fitted, fitted)
        self.spread = float(np.sum(fitted.var(axis=1))) * fitted.shape[1]
        self.limits = math.log(max(1.0, self.settled / 2)), math.log(1000 * length)

    @cached_property
    def heights(self) -> Floats:
        return np.asarray(self.weighted @ self.weighted.sum(axis=0))

    def mean(self, rows: Floats, counts: Floats) -> Floats:
        """Return the mean of rows, each ``counts`` times, with high pulses weighing most."""
        return np.asarray((counts * self.heights) @ rows / (counts @ self.heights))

    def basis(self, decays: Floats, has_plateau: bool) -> Floats:
        starts, widths = self.starts[:, None], self.widths[:, None]
        sums = np.exp(-starts / decays) * np.expm1(-widths / decays) / np.expm1(-1 / decays)
        return np.hstack([sums, widths] if has_plateau else [sums]) / np.sqrt(widths)

    def solve(self, target: Floats, start: Floats, has_plateau: bool) -> tuple[Shape, float]:
        """Search the decays only; for given decays the weights are a linear fit."""
        target = target / np.linalg.norm(target)

        def misfit(logs: Floats) -> Floats:
            basis = self.basis(np.exp(logs), has_plateau)
            return np.asarray(basis @ np.linalg.lstsq(basis, target)[0] - target)

        logs = np.clip(np.log(start), self.limits[0] + 1e-6, self.limits[1] - 1e-6)
        found = least_squares(misfit, logs, bounds=self.limits, ftol=1e-6, gtol=None, max_nfev=40)
        decays = np.sort(np.exp(found.x))[::-1]
        terms = np.linalg.lstsq(self.basis(decays, has_plateau), target)[0]
        terms /= terms.sum() or 1
        plateau = float(terms[-1]) if has_plateau else 0.0
        return Shape(decays, terms[: len(decays)], plateau), float(found.cost)

    def search(self, lower: Floats, has_plateau: bool) -> Shape:
        """Add one decay to those of the order below, starting it at several places."""
        target = self.mean(self.weighted, np.ones(len(self.tails)))
        extra = np.geomspace(math.exp(self.limits[0]) * 2, 8 * self.tails.shape[1], 5)
        tries = [self.solve(target, np.append(lower, decay), has_plateau) for decay in extra]
        return min(tries, key=lambda tried: (not tried[0].is_usable(), tried[1]))[0]

    def cross_validate(self, shape: Shape, has_plateau: bool, mean_pulse: Floats) -> Model:
        """Refit the shape without each quarter of the pulses, and score it on that quarter."""
        count, length = self.tails.shape
        folds = np.arange(count) % _FOLDS
        losses = np.zeros(count)
        for fold in np.unique(folds):
            fitted = shape
            if count >= FEWEST_TO_CHOOSE and shape.decays[0] != NO_DECAY:
                target = self.mean(self.weighted, 1.0 * (folds != fold))
                fitted = self.solve(target, shape.decays, has_plateau)[0]
            model, held = fitted.samples(length)[self.settled :], folds == fold
            explained = (self.tails[held, self.settled :] @ model) ** 2 / (model @ model)
            losses[held] = np.maximum(self.squares[held] - explained, 0)
        usable = shape.is_usable()
        flatness = _flatness(shape.deconvolve(mean_pulse)[self.settled :]) if usable else math.inf
        return Model(
            shape,
            has_plateau,
            usable,
            100 * (1 - math.sqrt(losses.sum() / (self.spread or 1))),
            flatness,
            losses,
        )

    def uncertainty(self, model: Model) -> Shape:
        """Refit resampled pulses or, if there are few, the model with resampled residuals."""
        random, count, shape = np.random.default_rng(0), len(self.tails), model.shape
        target = self.mean(self.weighted, np.ones(count))
        basis = self.basis(shape.decays, model.has_plateau)
        smooth = basis @ np.linalg.lstsq(basis, target)[0]
        targets = [
            self.mean(self.weighted, 1.0 * random.multinomial(count, np.ones(count) / count))
            if count >= FEWEST_TO_CHOOSE
            else smooth + random.choice(target - smooth, len(target))
            for _ in range(_RESAMPLINGS)
        ]
        refits = [self.solve(t, shape.decays, model.has_plateau)[0] for t in targets]
        decays, weights, plateau = (
            np.std(part, axis=0, ddof=1) for part in zip(*refits, strict=True)
        )
        return Shape(decays, weights, float(plateau))


def fit_pulses(
    pulses: Pulses, order: int | None, progress: Callable[[float], object] = lambda _: None
) -> FittedModels:
    problem = _Problem(pulses)
    mean_pulse = problem.mean(pulses.tails, np.ones(len(pulses.tails)))
    if _is_reset_preamplifier(pulses, mean_pulse):
        model = problem.cross_validate(
            Shape(np.array([NO_DECAY]), np.ones(1), 0.0), False, mean_pulse
        )
        return FittedModels([model], model, Shape(np.zeros(1), np.zeros(1), 0.0), mean_pulse, False)
    _check_decays(pulses, mean_pulse)
    held_out = len(pulses.tails) >= FEWEST_TO_CHOOSE
    models = _fit_orders(problem, order or (MOST_TERMS if held_out else 1), mean_pulse, progress)
    if models[0].shape.decays[0] < 1.01 * math.exp(problem.limits[0]):
        raise InputError("the pulses decay as fast as they rise, so there is no decay to undo")
    usable = [m for m in models if m.usable and order in (None, m.order)]
    if not usable:
        raise InputError(
            f"no model of order {order} has a stable inverse; choose another {argument('order')}"
        )
    chosen = usable[0]
    for rival in usable[1:]:
        if held_out and _is_better(rival, chosen, problem, pulses):
            chosen = rival
    uncertainty = problem.uncertainty(chosen)
    slowest = chosen.shape.decays[0]
    uncertainty.decays[0] = max(uncertainty.decays[0], pulses.rate_error * slowest**2)
    of_most_alike = None
    if len(pulses.tails) >= _FEWEST_TO_THIN:
        target = problem.mean(problem.weighted, 1.0 * pulses.most_alike())
        of_most_alike = problem.solve(target, chosen.shape.decays, chosen.has_plateau)[0]
    return FittedModels(models, chosen, uncertainty, mean_pulse, held_out, of_most_alike)


def shape_change(one: Shape, other: Shape, pulses: Pulses, first: int = 0) -> float:
    """Return the largest difference of two models of these pulses, as a share of their height."""
    a, b = (shape.samples(pulses.tails.shape[1]) for shape in (one, other))
    fitted = slice(pulses.settled, None)
    scale = (a[fitted] @ b[fitted]) / (b[fitted] @ b[fitted])
    return float(np.abs(a - scale * b)[first:].max())


def _is_reset_preamplifier(pulses: Pulses, mean_pulse: Floats) -> bool:
    if not pulses.levels_stack:
        return False
    return not (_falls(pulses, mean_pulse) if pulses.decays is None else pulses.decays)


def _fit_orders(
    problem: _Problem, highest: int, mean_pulse: Floats, progress: Callable[[float], object]
) -> list[Model]:
    """Return a model of each order, without a plateau and then with one."""
    models = []
    lower: Floats = np.zeros(0)
    for order in range(1, highest + 1):
        progress((order - 1) / MOST_TERMS)
        shape = problem.search(lower, False)
        models.append(problem.cross_validate(shape, False, mean_pulse))
        if order > 1:  # with one term, a plateau cannot be told from an error of the baseline
            models.append(problem.cross_validate(problem.search(lower, True), True, mean_pulse))
        lower = shape.decays
    return models


def _is_better(rival: Model, chosen: Model, problem: _Problem, pulses: Pulses) -> bool:
    """A truly better shape gains on each held-out pulse in proportion to its height squared."""
    change = shape_change(rival.shape, chosen.shape, pulses, pulses.settled)
    gains, shares = chosen.losses - rival.losses, problem.heights**2 / np.sum(problem.heights**2)
    scatter = np.sum((gains - shares * gains.sum()) ** 2) / (1 - shares @ shares + 1e-12)
    return bool(gains.sum() > _SIGMAS_OF_A_GAIN * math.sqrt(scatter) and change > _SMALLEST_GAIN)


def _flatness(step: Floats) -> float:
    levels = np.array([part.mean() for part in np.array_split(step, min(32, len(step)))])
    return float(np.abs(levels / levels.mean() - 1).max())


def _falls(pulses: Pulses, mean_pulse: Floats) -> bool:
    tail = mean_pulse[pulses.settled :]
    quarter = max(len(tail) // 4, 1)
    early, late = tail[:quarter].mean(), tail[-quarter:].mean()
    noise = 5 * pulses.survey.noise * math.sqrt(2 / quarter / len(pulses.tails))
    return bool(early - late >= max(_LEAST_DECAY * early, noise))


def _check_decays(pulses: Pulses, mean_pulse: Floats) -> None:
    # On tails that stack, the fall of their sum shows the decay where one pulse's would not.
    if mean_pulse.max() <= 0 or not (_falls(pulses, mean_pulse) or pulses.levels_stack):
        raise InputError(
            "the pulses do not decay: they fall by under 1%, or within the noise, in "
            f"{len(mean_pulse) - pulses.settled} samples; "
            "record longer pulses from the amplifier, or write its decay into a design"
        )
    # An exponential takes 15 times as long to fall to 20% as to 90%.
    high = int(np.flatnonzero(mean_pulse >= 0.9 * mean_pulse.max()).max())
    low = high + int(np.argmax(np.append(mean_pulse[high:], -np.inf) < 0.2 * mean_pulse.max()))
    if 4 * (pulses.settled + 2) < high and low < min(1.5 * high, len(mean_pulse)):
        raise InputError(
            f"the pulses do not decay: they are square, {high} samples wide; "
            "record the amplifier's output, not the pulser's"
        )
