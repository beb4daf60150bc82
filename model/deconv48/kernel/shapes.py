"""Finds the sums that one of the kernel's fast loops knows, and restates them as its stage.

A restated stage has the same words and overflows. It is in whole numbers, and so of use to the
kernel alone. An accumulator or one pole stays a sum, since ext/chain/loops.h has its loop.
"""

from dataclasses import replace

from deconv48.datapath.graph import Datapath
from deconv48.datapath.stage import Coefficient, Node, Stage
from deconv48.datapath.stages import Addend, Average, Difference, Section, WeightedSum
from deconv48.design.schema import MAX_WORD_BITS
from deconv48.filters.inverse import MAX_ORDER
from deconv48.fixed import Format, signed_bits

WeightsByAge = dict[int, int]


def with_known_shapes(datapath: Datapath) -> Datapath:
    in_loops = {stage.name for group in datapath.groups if len(group) > 1 for stage in group}
    stages: list[Stage] = []
    for stage in datapath.stages:
        if isinstance(stage, WeightedSum):
            stage = _with_like_terms_merged(stage)
            if stage.name not in in_loops:
                stage = _known_shape(stage, before=stages[-1]) or stage
        stages.append(stage)
    return replace(datapath, stages=tuple(stages))


def _with_like_terms_merged(stage: WeightedSum) -> WeightedSum:
    weights: dict[tuple[Node, int], int] = {}
    for term, weight in zip(stage.terms, stage.weights, strict=True):
        key = _in_whole_numbers(term.node), term.age
        weights[key] = weights.get(key, 0) + weight
    if signed_bits(*weights.values()) > 64:  # as a coefficient of the kernel must be
        return stage
    addends = tuple(
        Addend(node, Coefficient(0, weight, stage.drop), age)
        for (node, age), weight in weights.items()
    )
    word = replace(stage.output, format=Format(stage.output.format.bits))
    return WeightedSum(stage.name, word, addends)


def _in_whole_numbers(node: Node) -> Node:
    return Node(node.bits, name=node.name)


def _known_shape(stage: WeightedSum, before: Stage) -> Stage | None:
    if len(stage.inputs) != 1 or not stage.output.signed or stage.sum_bits > 63:
        return None
    (source,) = stage.inputs
    forward, feedback = _weights_by_age(stage, source.name), _weights_by_age(stage, stage.name)
    oldest = max(forward, default=0)
    is_comb = stage.drop == 0 and oldest > 0 and forward == {0: 1, oldest: -1}
    if is_comb and not feedback:
        return Difference(stage.name, stage.output, source, oldest)
    if is_comb and feedback == {1: 1}:
        return _boxcar(stage, source, oldest)
    # A gain is worth a loop of its own only behind a section, which takes it along.
    follows_section = isinstance(before, Section) and before.name == source.name
    is_gain = follows_section and forward.keys() == {0} and not feedback
    if is_gain or (forward and feedback and len(forward) + len(feedback) > 2):
        return _section(stage, source, forward, feedback)
    return None


def _weights_by_age(stage: Stage, node: str) -> WeightsByAge:
    terms = zip(stage.terms, stage.weights, strict=True)
    return {term.age: weight for term, weight in terms if term.node.name == node and weight}


def _boxcar(stage: WeightedSum, source: Node, length: int) -> Average | None:
    """Only where the word cannot wrap: a recursion counts one overflow for an Average's many."""
    bits = stage.output.format.bits
    average = Average(stage.name, stage.output, source, length)
    if signed_bits(*average.sum_range) > bits:
        return None
    return replace(average, output=replace(stage.output, format=Format(bits, average.shift)))


def _section(
    stage: WeightedSum, source: Node, forward: WeightsByAge, feedback: WeightsByAge
) -> Section | None:
    widest = max(source.bits, stage.output.format.bits)
    if stage.drop == 0 or max([*forward, *feedback]) > MAX_ORDER or widest > MAX_WORD_BITS:
        return None

    def taps(weights: WeightsByAge, first_age: int) -> tuple[Coefficient, ...]:
        ages = range(first_age, max(weights, default=0) + 1)
        return tuple(Coefficient(0, weights.get(age, 0), stage.drop) for age in ages)

    return Section(stage.name, stage.output, source, taps(forward, 0), taps(feedback, 1))
