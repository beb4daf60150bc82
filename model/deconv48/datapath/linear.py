"""The transfer function from one node to another, summed over all paths between them.

Paths are followed on the words as their binary points have them, and scaled to codes at the end.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, reduce

from deconv48.datapath.graph import ADC, Datapath
from deconv48.datapath.stage import Stage
from deconv48.filters import Factor
from deconv48.filters.impulse import UNIT_TAPS, Response, Taps, comb, response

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
        return Transfer(self.factors + other.factors, _convolved(self.taps, other.taps))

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
            numerators += reduce(_convolved, map(_exact, polynomials), taps)
        recursions = (Factor((1.0,), denominator) for denominator in all_poles.elements())
        return Transfer((*common.elements(), *recursions), _collected(numerators))


def signal_transfer(datapath: Datapath, node: str) -> Transfer:
    """Return the transfer function from code - baseline to a node, in codes."""
    return _transfer(datapath, ADC, Transfer(), node)


def error_transfer(datapath: Datapath, source: str, node: str) -> Transfer:
    """Return that from the rounding error of the same node or an earlier one."""
    stage = datapath.stage(source)
    # Error feedback takes back each error a little later.
    taps = comb(stage.residue_delay) if stage.residue_delay else UNIT_TAPS
    return _transfer(datapath, stage.name, Transfer((_recursion(stage),), taps), node)


def signal_response(datapath: Datapath, node: str) -> Response:
    return response(*signal_transfer(datapath, node).parts)


def error_response(datapath: Datapath, source: str, node: str) -> Response:
    return response(*error_transfer(datapath, source, node).parts)


def _transfer(datapath: Datapath, source: str, start: Transfer, node: str) -> Transfer:
    stages, reached = datapath.upstream(node), {source: start}
    for stage in stages:
        paths = [
            reached[read.name] * _through(stage, read.name)
            for read in stage.inputs
            if read.name in reached
        ]
        if paths:
            reached[stage.name] = reduce(Transfer.__add__, paths)
    node = stages[-1].name
    if node not in reached:
        return Transfer(taps=())
    return reached[node] * gain(datapath.scales[node] / datapath.scales[source])


def gain(factor: float) -> Transfer:
    return Transfer((Factor((factor,)),))


def moving_mean(length: int) -> Transfer:
    return Transfer((INTEGRATOR,), comb(length)) * gain(1 / length)


@lru_cache(maxsize=512)
def _through(stage: Stage, source: str) -> Transfer:
    """Return a stage's transfer function from one of its inputs."""
    if stage.is_short_filter:
        return Transfer((stage.factor,))
    taps = _collected((term.age, term.coefficient.value) for term in stage.terms_of(source))
    if stage.keeps_sum:
        return Transfer((INTEGRATOR,), taps)
    return Transfer((_recursion(stage),) if stage.is_recursive else (), taps)


def _recursion(stage: Stage) -> Factor:
    return Factor((1.0,), stage.denominator)


def _exact(polynomial: Sequence[float]) -> Taps:
    return _collected(enumerate(map(Fraction, polynomial)))


def _convolved(first: Taps, second: Taps) -> Taps:
    if second is UNIT_TAPS:
        return first
    return _collected((age + later, a * b) for age, a in first for later, b in second)


def _collected(taps: Iterable[tuple[int, Fraction]]) -> Taps:
    """Add up the weights of each age, and drop the zeros."""
    by_age: dict[int, Fraction] = defaultdict(Fraction)
    for age, weight in taps:
        by_age[age] += weight
    return tuple((age, weight) for age, weight in sorted(by_age.items()) if weight)
