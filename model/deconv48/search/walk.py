"""Walks the options downhill in delay, error and cost, and confirms the winner on new signals."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import product

from deconv48.datapath import quantise
from deconv48.datapath.structures import structure_of
from deconv48.design import Design
from deconv48.search.alternatives import all_alternatives, has_alternatives
from deconv48.search.candidates import Candidate, Evaluator, Options, Target
from deconv48.search.coefficients import Pattern
from deconv48.search.confirmation import Confirmation, Confirmer
from deconv48.search.goals import Goals
from deconv48.search.record_model import RecordModel
from deconv48.search.response_model import ResponseModel
from deconv48.support.results import Progress

_MARGINS = (0.9, 0.8, 0.7, 0.55)  # the shares of the tolerance that the search aims at, in turn
_WORTHWHILE = 0.97  # a step towards accuracy must cut the error to this share
_WIDER = ((1, 2), (2, 1), (2, 2), (3, 3))  # pieces of the two ports
_FRONT_STEP = 0.6
# The fastest form is walked first. If even that ends up so late, further walks only take time.
_HOPELESS_LATENESS = 0.5


@dataclass(frozen=True)
class Outcome:
    best: Candidate | None  # the winner or, if none is met, the closest
    confirmation: Confirmation
    front: list[Candidate]
    evaluated: int


def find_cheapest(goals: Goals, target: Target, progress: Progress) -> Outcome:
    """The design of ``goals`` is one channel. The same input gives the same outcome."""
    search = _Search(goals, Confirmer(goals, target), target, progress)
    return search.among_alternatives() if has_alternatives(goals.design) else search.for_cascade()


@dataclass(frozen=True)
class _Search:
    goals: Goals
    confirmer: Confirmer
    target: Target
    progress: Progress

    def among_alternatives(self) -> Outcome:
        structure_of(self.goals.design).check_amplifier(self.goals.design)
        self.progress("trying fraction bits", None)
        candidates = list(all_alternatives(self.goals, self.target))
        self.progress("confirming", None)
        hopeful = _passing(candidates, self.goals.weights.allowed)
        winner = next((c for c in hopeful if self.confirmer.check(c).passed), None)
        return self._outcome(winner, candidates, len(candidates))

    def for_cascade(self) -> Outcome:
        """Search by the start of each pulse, and by the whole response if that is not enough."""
        design, weights, recorded = self.goals.design, self.goals.weights, self.goals.recorded
        filling, evaluated = Options.filling(design), 0
        if not weights.bound and not recorded:
            short = RecordModel(design, weights.allowed)
            evaluator = Evaluator(short, short.measured_error, self.target)
            winner, tried = self._walks(evaluator, [filling], self.confirmer.fails_only_later)
            evaluated = len(evaluator.candidates)
            if winner:
                return self._outcome(winner, tried, evaluated)
        evaluator = Evaluator(
            ResponseModel(design, weights, recorded.codes if recorded else None),
            lambda datapath, _: self.goals.error(datapath, _MARGINS[0]),
            self.target,
        )
        # A slow root needs long coefficients more than it needs long samples.
        forms = list(dict.fromkeys([filling, filling.with_ports_swapped()]))
        winner, tried = self._walks(evaluator, forms, gives_up=lambda _: False)
        return self._outcome(winner, tried, evaluated + len(evaluator.candidates))

    def _walks(
        self, evaluator: Evaluator, forms: list[Options], gives_up: Callable[[Candidate], bool]
    ) -> tuple[Candidate | None, list[Candidate]]:
        """Return the first candidate that is confirmed, if any, and those to show beside it."""
        confirmer, allowed = self.confirmer, self.goals.weights.allowed
        # The stream's error is an estimate. Where that is wrong, a walk's candidates look cheap
        # and good, and would hide those of every later walk.
        doubted: set[Design] = set()
        self.progress("fitting coefficients", None)
        for pattern, options in self._starts(evaluator, forms):
            start, known = evaluator.evaluate(pattern, options), len(evaluator.candidates)
            failed = start and start.error <= allowed and not confirmer.follows_stream(start)
            walk = _Walk(evaluator, pattern, self.progress)
            # Rounding noise has a longer tail on more records, so a failed confirmation aims lower.
            for margin in () if failed else _MARGINS:
                if not walk.to_cheapest(options, margin * allowed):
                    break
                trusted = [c for c in evaluator.candidates if c.design not in doubted]
                for candidate in self._hopeful(trusted, margin):
                    if confirmer.follows_stream(candidate) and confirmer.check(candidate).passed:
                        return candidate, trusted
                    if gives_up(candidate):
                        return None, evaluator.candidates
                    failed = True
            if min((c.lateness for c in evaluator.candidates), default=0) > _HOPELESS_LATENESS:
                break
            if failed:
                doubted.update(own.design for own in (start, *evaluator.candidates[known:]) if own)
        return None, evaluator.candidates

    def _hopeful(self, candidates: list[Candidate], margin: float) -> Iterator[Candidate]:
        """Yield those that may pass, cheapest first, up to the first that is within the margin."""
        self.progress("confirming", None)
        allowed = self.goals.weights.allowed
        for candidate in _passing(candidates, _MARGINS[0] * allowed):
            yield candidate
            if candidate.error <= margin * allowed:
                return

    def _starts(self, evaluator: Evaluator, forms: list[Options]) -> list[tuple[Pattern, Options]]:
        """Return where the walks begin, the cheapest first."""
        design, allowed = self.goals.design, self.goals.weights.allowed
        patterns = list(evaluator.model.patterns())
        for pattern in reversed(patterns):
            evaluator.evaluate(pattern, forms[0])  # so that the front has every count of slices
        wider = [Options.filling(design, *cuts) for cuts in _WIDER]
        if self.target.clock is not None:
            forms = [*(form.on_slices_alone() for form in forms), *forms]
            # From a wide start that is too slow, the walk would only lead back to the narrow words.
            tried = (evaluator.evaluate(patterns[0], options) for options in wider)
            wider = [c.options for c in tried if c and c.options and not c.lateness]
        accurate = [pattern for pattern in reversed(patterns) if pattern.error <= allowed]
        return [*product(accurate, forms), *((patterns[0], options) for options in wider)]

    def _outcome(self, winner: Candidate | None, tried: list[Candidate], evaluated: int) -> Outcome:
        """Without a winner, the closest stands in. The front gets the errors of whole pulses."""
        best = winner or min(tried, key=lambda c: (c.lateness, c.error, c.cost), default=None)
        if best is None:
            return Outcome(None, Confirmation(False), [], evaluated)

        def remeasured(candidate: Candidate) -> Candidate:
            return candidate._replace(error=self.goals.error(quantise(candidate.design)))

        rivals = pareto((c for c in tried if c.lateness <= best.lateness), _FRONT_STEP)
        front = pareto((c for c in map(remeasured, rivals) if math.isfinite(c.error)), _FRONT_STEP)
        chosen = remeasured(best)
        unbeaten = [c for c in front if c.cost < chosen.cost or c.error < chosen.error]
        front = sorted([*unbeaten, chosen], key=lambda c: c.cost)
        return Outcome(chosen, self.confirmer.check(chosen), front, evaluated)


def _passing(candidates: list[Candidate], most_error: float) -> list[Candidate]:
    return pareto(c for c in candidates if c.error <= most_error and not c.lateness)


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
