"""Each node's range in its own units, also where selections and wraps make it not linear.

Behind such a node the bounds start afresh, from its ``proven_range``. This finds those ranges.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import count, islice

from deconv48.datapath import bounds
from deconv48.datapath.bounds import Interval
from deconv48.datapath.graph import Datapath
from deconv48.datapath.stage import Stage, Term
from deconv48.datapath.stages import Choice, Code, Overflowed

_SINGLE_ATTEMPTS = 4  # after these, all unproven nodes of a loop are taken to wrap at once
_EXACT_ROUNDS = 3  # after these, a range that still grows is widened ahead of its growth
_WIDENING = 4
_MOST_NARROWING_ROUNDS = 200
_TOO_WIDE = 2.0**70

NodeRange = Callable[[str], Interval]


def with_proven_ranges(datapath: Datapath, typed: Sequence[str]) -> Datapath:
    """Give a ``proven_range`` to each choice, and to each of the ``typed`` nodes that may wrap."""
    for group in datapath.groups:
        names = [stage.name for stage in group]
        for attempt in count():
            datapath = _with_choices(datapath, names, typed)
            unproven = (name for name in names if name in typed and _may_wrap(datapath, name))
            # The wrap of one node may bound the rest of its loop, but each attempt takes time.
            wrapping = list(islice(unproven, 1 if attempt < _SINGLE_ATTEMPTS else None))
            if not wrapping:
                break
            stages = map(datapath.stage, wrapping)
            datapath = datapath.with_stages(*(replace(s, proven_range=_word(s)) for s in stages))
    return datapath


def without_proven_ranges(datapath: Datapath) -> Datapath:
    """Return a datapath whose bounds take no node to wrap. The code and flags keep their ranges."""
    stages = (stage for stage in datapath.stages if not isinstance(stage, Code | Overflowed))
    return datapath.with_stages(*(replace(stage, proven_range=None) for stage in stages))


def unlimited_range(datapath: Datapath, node: str) -> Interval:
    """Bound a node's word before it wraps, in whole units. The ends may be infinite."""
    return _Ranges(datapath).unlimited(node)


def _may_wrap(datapath: Datapath, node: str) -> bool:
    stage = datapath.stage(node)
    return not stage.proven_range and not fits(unlimited_range(datapath, node), stage)


def _word(stage: Stage) -> tuple[int, int]:
    return stage.output.minimum, stage.output.maximum


def fits(reach: Interval, stage: Stage) -> bool:
    return stage.output.minimum <= reach.low and reach.high <= stage.output.maximum


def _with_choices(datapath: Datapath, group: Sequence[str], typed: Sequence[str]) -> Datapath:
    """Grow the ranges of a group's choices from zero until they hold, then shrink them to fit."""
    choices = [stage for stage in map(datapath.stage, group) if isinstance(stage, Choice)]
    if not choices:
        return datapath
    ranges = _Ranges(datapath)
    ranges.held |= {choice.name: Interval(0, 0) for choice in choices}

    def needed(choice: Choice) -> Interval:
        reach = ranges.unlimited(choice.name)
        if choice.name in typed and not fits(reach, choice):
            return Interval(*_word(choice))
        return Interval(min(reach.low, 0), max(reach.high, 0))

    rounds, is_growing = 0, True
    while is_growing:
        rounds, is_growing = rounds + 1, False
        for choice in choices:
            old = ranges.held[choice.name]
            new = _grown(old, needed(choice), 1 if rounds <= _EXACT_ROUNDS else _WIDENING)
            ranges.held[choice.name], is_growing = new, is_growing or new != old
    for _ in range(_MOST_NARROWING_ROUNDS):
        before = dict(ranges.held)
        for choice in choices:
            ranges.held[choice.name] = needed(choice)
        if ranges.held == before:
            break
    return datapath.with_stages(
        *(replace(choice, proven_range=ranges.held[choice.name]) for choice in choices)
    )


def _grown(old: Interval, needed: Interval, widening: int) -> Interval:
    low = old.low if needed.low >= old.low else needed.low * widening
    high = old.high if needed.high <= old.high else needed.high * widening
    return Interval(low if low > -_TOO_WIDE else -math.inf, high if high < _TOO_WIDE else math.inf)


class _Ranges:
    """``held`` has the range of each node from which the bounds start afresh."""

    def __init__(self, datapath: Datapath) -> None:
        self._datapath = datapath
        self.held = bounds.proven_ranges(datapath)
        self._sources = cache(lambda node: bounds.RangeSources.of(datapath, node))
        self._rounding = cache(lambda node: bounds.rounding_bound(datapath, node))

    def unlimited(self, node: str) -> Interval:
        stage = self._datapath.stage(node)
        if isinstance(stage, Choice):
            return choice_range(stage, self._stored)
        if isinstance(stage, Overflowed):
            return Interval(0, 1)
        if isinstance(stage, Code):
            return Interval(*stage.sum_range)
        linear, error = self._sources(node).reach(self.held), self._rounding(node)
        lsb = self._datapath.lsb(node)
        low, high = (linear.low + error.low) / lsb, (linear.high + error.high) / lsb
        return Interval(
            math.ceil(low) if math.isfinite(low) else -math.inf,
            math.floor(high) if math.isfinite(high) else math.inf,
        )

    def _stored(self, node: str) -> Interval:
        return self.held.get(node) or self.unlimited(node)


def choice_range(choice: Choice, stored: NodeRange) -> Interval:
    """Bound a choice. In each branch, the test also limits the operands that it compared."""
    left, right, if_true, if_false = choice.terms
    a, b, *results = (
        _term_range(term, weight, stored(term.node.name))
        for term, weight in zip(choice.terms, choice.weights, strict=True)
    )
    if choice.relation == "less":
        where_true = (
            Interval(a.low, min(a.high, b.high - 1)),
            Interval(max(b.low, a.low + 1), b.high),
        )
        where_false = Interval(max(a.low, b.low), a.high), Interval(b.low, min(b.high, a.high))
    else:
        common = Interval(max(a.low, b.low), min(a.high, b.high))
        where_true, where_false = (common, common), (a, b)
    # A choice that holds its own word brings no new value, apart from the zero that it starts at.
    results = [
        Interval(0, 0) if choice.feeds_back(term) and term.coefficient.value == 1 else result
        for term, result in zip((if_true, if_false), results, strict=True)
    ]
    branches = [
        _within(term, result, dict(zip((left, right), sides, strict=True)))
        for term, result, sides in zip(
            (if_true, if_false), results, (where_true, where_false), strict=True
        )
        if all(side.low <= side.high for side in sides)
    ]
    return Interval(min(low for low, _ in branches), max(high for _, high in branches))


def _term_range(term: Term, weight: int, node: Interval) -> Interval:
    ends = [weight * end if weight else 0 for end in node]
    if term.age:  # before n = 0
        ends.append(0)
    return Interval(min(ends), max(ends))


def _within(term: Term, reach: Interval, compared: Mapping[Term, Interval]) -> Interval:
    """Narrow a result by what the test says of it, if it is one of the compared operands."""
    for other, (low, high) in compared.items():
        is_same = (other.node, other.age) == (term.node, term.age) and reach != (0, 0)
        if is_same and other.coefficient.value == term.coefficient.value:
            return Interval(low, high)
        if is_same and other.coefficient.value == -term.coefficient.value:
            return Interval(-high, -low)
    return reach
