"""The transfer function from one node to another, summed over all paths between them.

Paths are followed on the words as their binary points have them, and scaled to codes at the end.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, reduce

from deconv48.datapath.graph import ADC, Datapath
from deconv48.datapath.loops import (
    UnsolvedError,
    collected,
    convolved,
    exact,
    inverse,
    negated,
)
from deconv48.datapath.stage import Stage
from deconv48.datapath.stages import AnyTerms
from deconv48.filters import Factor
from deconv48.filters.impulse import UNIT_TAPS, Response, Taps, comb, response
from deconv48.filters.response import HIGHEST_ORDER
from deconv48.support.graphs import in_loop_order, reachable

INTEGRATOR = Factor((1.0,), (1.0, -1.0))


@dataclass(frozen=True)
class Transfer:
    """The product of short recursive ``factors`` and of exact ``taps``, which may lie far apart."""

    factors: tuple[Factor, ...] = ()
    taps: Taps = UNIT_TAPS

    @property
    def parts(self) -> tuple[tuple[Factor, ...], Taps]:
        return self.factors, self.taps

    def __mul__(self, other: "Transfer") -> "Transfer":
        return Transfer(self.factors + other.factors, convolved(self.taps, other.taps))

    def __add__(self, other: "Transfer") -> "Transfer":
        """Keep the factors that both have, and bring the rest over one denominator."""
        mine, theirs = Counter(self.factors), Counter(other.factors)
        common = mine & theirs
        rests = [list((own - common).elements()) for own in (mine, theirs)]
        poles = [Counter(factor.denominator for factor in rest) for rest in rests]
        all_poles = poles[0] | poles[1]
        numerators: list[tuple[int, Fraction]] = []
        for taps, rest, own_poles in zip((self.taps, other.taps), rests, poles, strict=True):
            polynomials = [factor.numerator for factor in rest]
            polynomials += (all_poles - own_poles).elements()
            numerators += reduce(convolved, map(exact, polynomials), taps)
        recursions = (Factor((1.0,), denominator) for denominator in all_poles.elements())
        return Transfer((*common.elements(), *recursions), collected(numerators))


# It is unstable, and so has no bound. It must not enter a sum, where two of them would cancel.
_UNKNOWN = Transfer((Factor((1.0,), (1.0, -2.0)),))


def signal_transfer(datapath: Datapath, node: str, source: str = ADC) -> Transfer:
    """Return the transfer function to a node, in codes, from code - baseline or another source."""
    return _transfer(datapath, source, Transfer(), node, enters_its_sum=False)


def error_transfer(datapath: Datapath, source: str, node: str) -> Transfer:
    """Return that from the rounding error of the same node or an earlier one."""
    stage = datapath.stage(source)
    # Error feedback takes back each error a little later.
    taps = comb(stage.residue_delay) if stage.residue_delay else UNIT_TAPS
    start = Transfer((_recursion(stage),), taps) if stage.is_short_filter else Transfer()
    return _transfer(datapath, stage.name, start, node, enters_its_sum=True)


def signal_response(datapath: Datapath, node: str) -> Response:
    return response(*signal_transfer(datapath, node).parts)


def error_response(datapath: Datapath, source: str, node: str) -> Response:
    return response(*error_transfer(datapath, source, node).parts)


def linear_upstream(datapath: Datapath, node: str) -> tuple[Stage, ...]:
    """Return the stages whose sums reach a node with no choice and no wrap on the way.

    The node's own counts even if it may wrap, unless it is a choice or a flag.
    """
    node, stages = datapath.stage(node).name, datapath.upstream(node)
    linear = {
        stage.name: [source.name for source in stage.inputs]
        for stage in stages
        if stage.is_linear and (stage.name == node or not stage.proven_range)
    }
    needed = reachable(linear, [node]) & linear.keys()
    return tuple(stage for stage in stages if stage.name in needed)


def _transfer(
    datapath: Datapath, source: str, start: Transfer, node: str, enters_its_sum: bool
) -> Transfer:
    """``start`` is the source's word or, where it ``enters_its_sum``, is added to that."""
    node, stages = datapath.stage(node).name, linear_upstream(datapath, node)
    if enters_its_sum and datapath.stage(source) not in stages:
        return Transfer(taps=())
    reached, added = ({}, {source: start}) if enters_its_sum else ({source: start}, {})
    try:
        for group in _groups(datapath, stages):
            entering = _entering(group, reached, added)
            if entering and any(isinstance(stage, AnyTerms) for stage in group):
                entering = _around_loop(group, entering)
            reached |= entering
    except UnsolvedError:
        return _UNKNOWN
    if node not in reached:
        return Transfer(taps=())
    return reached[node] * gain(datapath.scales[node] / datapath.scales[source])


def _groups(datapath: Datapath, stages: Sequence[Stage]) -> list[list[Stage]]:
    """Return the stages with each loop together. A choice may have cut one of the datapath's."""
    if len(datapath.groups) == len(datapath.stages):
        return [[stage] for stage in stages]
    graph = {stage.name: [source.name for source in stage.inputs] for stage in stages}
    return [list(map(datapath.stage, group)) for group in in_loop_order(graph)]


def _entering(
    group: Sequence[Stage], reached: Mapping[str, Transfer], added: Mapping[str, Transfer]
) -> dict[str, Transfer]:
    """Return what enters each stage of a group from outside."""
    entering = {}
    for stage in group:
        sources = [source.name for source in stage.inputs if source.name in reached]
        paths = [reached[source] * _through(stage, source) for source in sources]
        if stage.name in added:
            paths.append(added[stage.name])
        if paths:
            entering[stage.name] = reduce(Transfer.__add__, paths)
    return entering


def _around_loop(loop: Sequence[Stage], entering: Mapping[str, Transfer]) -> dict[str, Transfer]:
    """Return each node of a loop, given what enters its sums."""
    if len(loop) == 1 and not loop[0].is_recursive:
        return dict(entering)
    if len(loop) > HIGHEST_ORDER:
        raise UnsolvedError
    matrix = tuple(
        tuple(
            collected((UNIT_TAPS if stage is other else ()) + negated(_taps(stage, other.name)))
            for other in loop
        )
        for stage in loop
    )
    if not (solution := inverse(matrix)):
        raise UnsolvedError
    numerators, denominator = solution
    recursion, nodes = _reciprocal(denominator), {}
    for stage, row in zip(loop, numerators, strict=True):
        paths = [
            entering[other.name] * Transfer(taps=taps)
            for other, taps in zip(loop, row, strict=True)
            if other.name in entering
        ]
        nodes[stage.name] = reduce(Transfer.__add__, paths) * recursion
    return nodes


def _reciprocal(denominator: Taps) -> Transfer:
    """The bounds take a recursion in floats, so those must hold it exactly."""
    order = denominator[-1][0]
    if order > HIGHEST_ORDER or any(abs(a) > 1 << 30 or float(a) != a for _, a in denominator):
        raise UnsolvedError
    by_age = dict(denominator)
    return Transfer((Factor((1.0,), tuple(float(by_age.get(age, 0)) for age in range(order + 1))),))


def gain(factor: float) -> Transfer:
    return Transfer((Factor((factor,)),))


def moving_mean(length: int) -> Transfer:
    return Transfer((INTEGRATOR,), comb(length)) * gain(1 / length)


@lru_cache(maxsize=512)
def _through(stage: Stage, source: str) -> Transfer:
    """Return a stage's transfer function from an input. That of AnyTerms lacks their loop."""
    if stage.is_short_filter:
        return Transfer((stage.factor,))
    return Transfer((INTEGRATOR,) if stage.keeps_sum else (), _taps(stage, source))


def _taps(stage: Stage, source: str) -> Taps:
    return collected((term.age, term.coefficient.value) for term in stage.terms_of(source))


def _recursion(stage: Stage) -> Factor:
    return Factor((1.0,), stage.denominator)
