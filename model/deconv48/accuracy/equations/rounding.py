"""Bounds each node against the same equations with nothing rounded, while no node overflows."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping

from deconv48.datapath import Datapath, bounds
from deconv48.datapath.bounds import Interval
from deconv48.datapath.intervals import without_proven_ranges
from deconv48.datapath.stage import Term
from deconv48.datapath.stages import Choice, Overflowed

_EXACT, _UNPROVEN = Interval(0, 0), Interval(-math.inf, math.inf)

Errors = Mapping[str, Interval]


def rounding_bounds(datapath: Datapath) -> dict[str, Interval]:
    """Return how far each node can lie from its unrounded value, in its own units."""
    datapath = without_proven_ranges(datapath)  # so only a choice ends a linear part
    sums = {
        stage.name: (
            bounds.rounding_bound(datapath, stage.name),
            bounds.RangeSources.of(datapath, stage.name),
        )
        for stage in datapath.stages
        if stage.is_linear
    }
    errors = dict.fromkeys(datapath.nodes, _EXACT)
    # Errors go round each loop until they stand still. One that goes on growing has no bound.
    rounds, is_growing = 0, True
    while is_growing:
        rounds, is_growing = rounds + 1, False
        for stage in datapath.stages:
            if isinstance(stage, Choice):
                found = _of_choice(stage, errors)
            elif isinstance(stage, Overflowed):
                found = Interval(0, 1)  # in floats it stays at zero, even for a counter
            else:
                found = _of_sum(*sums[stage.name], errors) if stage.is_linear else _EXACT
            if (found := _hull([found, errors[stage.name]])) != errors[stage.name]:
                errors[stage.name] = found if rounds <= len(datapath.stages) else _UNPROVEN
                is_growing = True
    return errors


def _of_sum(own: Interval, sources: bounds.RangeSources, errors: Errors) -> Interval:
    parts = [(own.low, own.high)]
    for choice, gain in sources.from_proven.items():
        if math.isinf(errors[choice].reach):
            return _UNPROVEN
        if errors[choice] != _EXACT:
            parts.append(gain.extremes(*errors[choice]))
    return Interval(sum(low for low, _ in parts), sum(high for _, high in parts))


def _of_choice(choice: Choice, errors: Errors) -> Interval:
    """Rounding may tip the test. That is harmless only where both branches meet."""
    left, right, if_true, if_false = (_of_term(term, errors) for term in choice.terms)
    if left == right == _EXACT or _is_continuous(choice):
        return _hull([if_true, if_false])
    return _UNPROVEN


def _is_continuous(choice: Choice) -> bool:
    """Whether the branches are equal where the test turns, as those of min, max and abs are."""
    left, right, if_true, if_false = choice.terms
    test, step = _difference(left, right), _difference(if_true, if_false)
    if choice.relation != "less" or test.keys() != step.keys():
        return False
    return len({step[key] / test[key] for key in test}) <= 1


def _difference(first: Term, second: Term) -> dict[tuple[str, int], int]:
    weights = Counter({(first.node.name, first.age): int(first.coefficient.value)})
    weights[second.node.name, second.age] -= int(second.coefficient.value)
    return {key: weight for key, weight in weights.items() if weight}


def _of_term(term: Term, errors: Errors) -> Interval:
    weight = int(term.coefficient.value)
    ends = [weight * end if weight else 0 for end in errors[term.node.name]]
    return Interval(min(ends), max(ends))


def _hull(intervals: Iterable[Interval]) -> Interval:
    lows, highs = zip(*intervals, strict=True)
    return Interval(min(lows), max(highs))
