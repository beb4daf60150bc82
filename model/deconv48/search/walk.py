"""Walks the options downhill in delay, error and cost, and confirms the winner on new signals."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from deconv48.accuracy.budget_signals import BudgetSignals
from deconv48.accuracy.verdict import Requirements
from deconv48.datapath import quantise
from deconv48.datapath.bounds import never_overflows
from deconv48.datapath.structures import structure_of
from deconv48.design import Design
from deconv48.search.alternatives import all_alternatives, has_alternatives
from deconv48.search.candidates import Candidate, Evaluator, Options, Target
from deconv48.search.coefficients import Pattern
from deconv48.search.record_model import RecordModel
from deconv48.signals import synthetic
from deconv48.support.results import Progress

_MARGINS = (0.9, 0.8, 0.7, 0.55)  # the shares of the tolerance that the search aims at, in turn
_WORTHWHILE = 0.97  # a step towards accuracy must cut the error to this share
_WIDER = ((1, 2), (2, 1), (2, 2), (3, 3))  # pieces of the two ports
_CONFIRMING_HEIGHTS = 9
_FRONT_STEP = 0.6
# The fastest form is walked first. If even that ends up so late, further walks only take time.
_HOPELESS_LATENESS = 0.5


@dataclass(frozen=True)
class Confirmation:
    """A candidate's errors on signals that the search did not see."""

    passed: bool
    error: float | None = None  # None if every datapath overflowed
    records: int = 0
    count_rate: float | None = None
    stream_error: float | None = None
    never_overflows: bool = False


@dataclass(frozen=True)
class Outcome:
    best: Candidate | None  # the winner or, if none is met, the closest
    confirmation: Confirmation
    front: list[Candidate]
    evaluated: int


def find_cheapest(design: Design, tolerance: float, target: Target, progress: Progress) -> Outcome:
    """``design`` is one channel, and states the signals in its ``[budget]``.

    The same input gives the same outcome.
    """
    confirmer = _Confirmer(design, tolerance, target)
    if has_alternatives(design):
        return _cheapest_alternative(design, tolerance, target, confirmer, progress)
    return _cheapest_cascade(design, tolerance, target, confirmer, progress)


def _starts(
    design: Design, tolerance: float, evaluator: Evaluator, model: RecordModel, clocked: bool
) -> list[tuple[Pattern, Options]]:
    """Return where the walks begin, the cheapest first."""
    patterns, filling = list(model.patterns()), Options.filling(design)
    for pattern in reversed(patterns):
        evaluator.evaluate(pattern, filling)  # so that the front has every count of slices
    forms, wider = [filling], [Options.filling(design, *cuts) for cuts in _WIDER]
    if clocked:
        forms.insert(0, filling.on_slices_alone())
        # From a wide start that is too slow, the walk would only lead back to the narrow words.
        tried = (evaluator.evaluate(patterns[0], options) for options in wider)
        wider = [c.options for c in tried if c and c.options and not c.lateness]
    accurate = [pattern for pattern in reversed(patterns) if pattern.error <= tolerance]
    return [*product(accurate, forms), *((patterns[0], options) for options in wider)]


def _cheapest_cascade(
    design: Design, tolerance: float, target: Target, confirmer: "_Confirmer", progress: Progress
) -> Outcome:
    model = RecordModel(design, tolerance)
    evaluator = Evaluator(design, model, target)
    progress("fitting coefficients", None)
    starts = _starts(design, tolerance, evaluator, model, clocked=target.clock is not None)
    # The stream's error is a linear estimate. Where that is wrong, a walk's candidates look cheap
    # and good, and would hide those of every later walk.
    doubted: set[Design] = set()

    def trusted() -> list[Candidate]:
        return [candidate for candidate in evaluator.candidates if candidate.design not in doubted]

    for pattern, options in starts:
        start, known = evaluator.evaluate(pattern, options), len(evaluator.candidates)
        failed = start and start.error <= tolerance and not confirmer.follows_stream(start)
        walk = _Walk(evaluator, pattern, progress)
        # Rounding noise has a longer tail on more records, so a failed confirmation aims lower.
        for margin in () if failed else _MARGINS:
            if not walk.to_cheapest(options, margin * tolerance):
                break
            progress("confirming", None)
            for candidate in _passing(trusted(), _MARGINS[0] * tolerance):
                if confirmer.follows_stream(candidate) and confirmer.check(candidate).passed:
                    outcome = _outcome(candidate, confirmer.check(candidate), trusted())
                    return replace(outcome, evaluated=len(evaluator.candidates))
                failed = True
                if candidate.error <= margin * tolerance:
                    break
        if min((c.lateness for c in evaluator.candidates), default=0) > _HOPELESS_LATENESS:
            break
        if failed:
            doubted.update(own.design for own in (start, *evaluator.candidates[known:]) if own)
    return _closest(evaluator.candidates, confirmer)


def _cheapest_alternative(
    design: Design, tolerance: float, target: Target, confirmer: "_Confirmer", progress: Progress
) -> Outcome:
    structure_of(design).check_amplifier(design)
    progress("trying fraction bits", None)
    candidates = list(all_alternatives(design, tolerance, target))
    progress("confirming", None)
    for candidate in _passing(candidates, tolerance):
        if (found := confirmer.check(candidate)).passed:
            return _outcome(candidate, found, candidates)
    return _closest(candidates, confirmer)


def _passing(candidates: list[Candidate], most_error: float) -> list[Candidate]:
    return pareto(c for c in candidates if c.error <= most_error and not c.lateness)


def _closest(candidates: list[Candidate], confirmer: "_Confirmer") -> Outcome:
    best = min(candidates, key=lambda c: (c.lateness, c.error, c.cost), default=None)
    return _outcome(best, confirmer.check(best) if best else Confirmation(False), candidates)


@dataclass(frozen=True)
class _Walk:
    evaluator: Evaluator
    pattern: Pattern
    progress: Progress

    def to_cheapest(self, start: Options, goal: float) -> bool:
        """Reach the clock, then the goal, then shed cost. Returns whether both were reached."""

        def more_accurate(other: Candidate, now: Candidate) -> bool:
            return other.dsp_slices <= now.dsp_slices and other.error < _WORTHWHILE * now.error

        def faster(other: Candidate, now: Candidate) -> bool:
            # Short words are fast, but the walk would not win back the accuracy that they lose.
            return other.lateness < now.lateness and other.error <= max(goal, now.error)

        here = self.evaluator.evaluate(self.pattern, start)
        while here and here.lateness:
            here = self._step(here, faster)
        while here and here.error > goal:
            here = self._step(here, more_accurate)
        met = here is not None
        while here:
            here = self._step(
                here, lambda other, now: other.error <= goal and other.cost < now.cost
            )
        return met

    def _step(
        self, now: Candidate, better: Callable[[Candidate, Candidate], bool]
    ) -> Candidate | None:
        self.progress(
            f"{now.dsp_slices} slices, {now.fabric_bits} fabric bits, {now.error:.3g} codes", None
        )
        neighbours = now.options.neighbours() if now.options else ()
        tried = (self.evaluator.evaluate(self.pattern, o) for o in neighbours)
        no_slower = (other for other in tried if other and other.lateness <= now.lateness)
        return next((other for other in no_slower if better(other, now)), None)


def pareto(candidates: Iterable[Candidate], step: float = 1.0) -> list[Candidate]:
    """Return, cheapest first, each that has less than ``step`` times the error of all cheaper."""
    front: list[Candidate] = []
    for candidate in sorted(candidates, key=lambda c: (c.cost, c.error)):
        if not front or candidate.error < step * front[-1].error:
            front.append(candidate)
    return front


def _outcome(best: Candidate | None, confirmation: Confirmation, tried: list[Candidate]) -> Outcome:
    front = pareto((c for c in tried if best and c.lateness <= best.lateness), _FRONT_STEP)
    if best:
        unbeaten = [c for c in front if c.cost < best.cost or c.error < best.error]
        front = sorted([*unbeaten, best], key=lambda c: c.cost)
    return Outcome(best, confirmation, front, len(tried))


class _Confirmer:
    """Other noise, more heights and another stream than the search saw, and the budget's own."""

    def __init__(self, design: Design, tolerance: float, target: Target) -> None:
        self._table, self._tolerance = design.tables.budget, tolerance
        self._requirements, self._target = Requirements(design), target
        self._checked: dict[Design, Confirmation] = {}
        stated = synthetic.heights(design)
        ladder = {*stated, *np.linspace(stated[0], stated[-1], _CONFIRMING_HEIGHTS).tolist()}
        self._pulses = BudgetSignals.pulses(design, sorted(ladder), repeats=100, seed=2)
        rate = self._table.count_rate
        self._stream = BudgetSignals.stream(design, rate, seed=2) if rate else None

    def follows_stream(self, candidate: Candidate) -> bool:
        """This part of the check is quick."""
        allowed = self._table.stream_tolerance or self._tolerance
        return not self._stream or self._stream.score(quantise(candidate.design)).error <= allowed

    def check(self, candidate: Candidate) -> Confirmation:
        if candidate.design not in self._checked:
            self._checked[candidate.design] = self._check(candidate)
        return self._checked[candidate.design]

    def _check(self, candidate: Candidate) -> Confirmation:
        built = self._target.implement(candidate.design)
        datapath = built.datapath
        verdict = self._requirements.verdict(datapath, built.circuit)
        proven = never_overflows(datapath)
        error = max(self._pulses.score(datapath).error, verdict.error)
        # Speed is judged against the target's clock, which a candidate's lateness has.
        has_faults = candidate.lateness > 0 or bool(set(verdict.failures) - {"clock"})
        passed, stream_error = not has_faults and proven and error <= self._tolerance, None
        if self._stream:
            stream_error = max(self._stream.score(datapath).error, verdict.stream_error or 0)
            passed &= stream_error <= (verdict.stream_tolerance or self._tolerance)
        records = len(self._pulses.codes)
        return Confirmation(passed, error, records, self._table.count_rate, stream_error, proven)
