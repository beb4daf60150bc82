"""Searches for a stimulus that takes each selection both ways, and that makes events happen."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath import Datapath
from deconv48.datapath.stage import Coefficient
from deconv48.datapath.stages import Choice, Unit
from deconv48.design import Design
from deconv48.filters.response import Floats, amplify
from deconv48.kernel import simulate
from deconv48.signals import synthetic
from deconv48.signals.portable_random import PortableRandom
from deconv48.signals.synthetic import Codes
from deconv48.verification.node_names import in_the_users_words
from deconv48.verification.vectors.coverage import (
    NodeCoverage,
    Traces,
    branches,
    choice_operands,
    is_tie,
)

_CANDIDATES = 256
_FEWEST_PIECES = 2  # however long the delays are
_MOST_PIECES = 16
_MOST_WORST_INPUTS = 32
_FRUITLESS_ROUNDS = 4
_MOST_WORDS = 1 << 24  # of all nodes in one round
_EVENT_PIECES = 6  # so that events differ, and follow each other

Goal = tuple[str, str]  # a node, and what is to happen there


def has_selections(datapath: Datapath) -> bool:
    return bool(datapath.when) or any(isinstance(stage, Choice) for stage in datapath.stages)


def selection_stimulus(
    design: Design, datapath: Datapath, span: int, random: PortableRandom
) -> Codes:
    """Piece by piece, try many continuations, and keep the one that reaches most new goals."""
    rest, shapes = synthetic.resting_code(design), _shapes(design, span)
    codes = np.full(synthetic.lead(design), rest)
    worst = _worst_inputs(design, datapath, 2 * span)
    reached: dict[Goal, int] = {}
    kept = fruitless = 0
    while kept < _MOST_PIECES and fruitless < _FRUITLESS_ROUNDS:
        room = _MOST_WORDS // ((len(codes) + 2 * span) * len(datapath.stages))
        if room < 2 and kept >= _FEWEST_PIECES:
            break
        count = min(max(room // 2, 2), _CANDIDATES)
        worst = np.roll(worst, count, axis=0)  # each gets its turn where not all fit
        pieces = np.vstack([_pieces(design, shapes, count, random), worst[:count]])
        tries = np.hstack([np.tile(codes, (len(pieces), 1)), pieces])
        hits = {
            goal: np.asarray(samples[:, -2 * span :].any(axis=1))
            for goal, samples in _open_goals(datapath, tries, rest, reached)
        }
        scores = np.sum([np.zeros(len(tries), int), *hits.values()], axis=0)
        best = int(scores.argmax())
        if scores[best]:
            codes, kept = tries[best], kept + 1
            reached |= {goal: reached.get(goal, 0) + 1 for goal, hit in hits.items() if hit[best]}
        else:
            fruitless += 1
    return np.concatenate([codes, np.full(span, rest)])


def _open_goals(
    datapath: Datapath, tries: Codes, rest: int, reached: Mapping[Goal, int]
) -> Iterator[tuple[Goal, NDArray[np.bool_]]]:
    """Yield each goal that is still open, with the samples that reach it."""
    traces, when = simulate(datapath, tries, taps="all", baseline=rest).traces, datapath.when
    if when and reached.get((when, "event"), 0) < _EVENT_PIECES:
        yield (when, "event"), traces[when] != 0
    for choice in (stage for stage in datapath.stages if isinstance(stage, Choice)):
        for branch, samples in zip(("true", "false"), branches(choice, traces), strict=True):
            if (choice.name, branch) not in reached:
                yield (choice.name, branch), samples
        for name, samples, wrong in _near_misses(datapath, choice, traces):
            if (choice.name, name) not in reached and samples.any():
                # It counts only where a DUT with that mistake gives other results.
                other = simulate(
                    datapath.with_stages(wrong), tries, taps=datapath.results, baseline=rest
                )
                differs = _seen_outside(datapath, traces) != _seen_outside(datapath, other.traces)
                yield (choice.name, name), differs.any(axis=0)


def _near_misses(
    datapath: Datapath, choice: Choice, traces: Traces
) -> Iterator[tuple[str, NDArray[np.bool_], Choice]]:
    """Yield the samples on either side of a threshold, each with the mistake that shows there."""
    yield "tie", is_tie(choice, traces), other_way_on_a_tie(choice)
    left, right, *_ = choice_operands(choice, traces)
    for term, weight, step in zip(choice.terms, choice.weights, (1, -1), strict=False):
        if choice.relation == "less" and isinstance(datapath.stage(term.node.name), Unit):
            stricter = choice.with_coefficients({term.label: Coefficient(0, weight + step)})
            yield "just past", left + 1 == right, stricter


def other_way_on_a_tie(choice: Choice) -> Choice:
    """Return the choice with <= in place of <."""
    left, right, if_true, if_false = choice.addends
    return replace(choice, addends=(right, left, if_false, if_true))


def _seen_outside(datapath: Datapath, traces: Traces) -> NDArray[np.int64]:
    outputs = np.array([traces[node] for node in datapath.outputs], np.int64)
    if not datapath.when:
        return outputs
    # An event that only comes a sample later is the same event, so compare just a checksum.
    return np.asarray(((outputs + 1) * (traces[datapath.when] != 0)).sum(axis=-1, keepdims=True))


def _worst_inputs(design: Design, datapath: Datapath, length: int) -> Codes:
    """Return the rails that drive the two sides of each comparison furthest apart, either way."""
    adc, rest = design.adc, synthetic.resting_code(design)
    probes = np.full((2, length), rest)
    probes[1, 0] = adc.maximum if adc.maximum - rest > rest - adc.minimum else adc.minimum
    traces = simulate(datapath, probes, taps="all", baseline=rest).traces
    signs = [np.zeros(length, int)]
    for choice in (stage for stage in datapath.stages if isinstance(stage, Choice)):
        left, right, *_ = choice_operands(choice, traces)
        at_rest, after_impulse = left - right
        response = np.sign(after_impulse - at_rest)[::-1]
        signs += [response, -response]
    distinct = np.unique(signs, axis=0)[:_MOST_WORST_INPUTS]
    return np.select([distinct > 0, distinct < 0], [adc.maximum, adc.minimum], rest)


def _shapes(design: Design, span: int) -> Floats:
    """Return pulses of one code: the amplifier's with several rise times, boxes and triangles."""
    n, shapes = np.arange(2 * span), []
    for width in (1, 4, span // 8, span // 2):
        shapes.append(amplify(design.inverse, synthetic.charge(len(n), [(0, 1.0)], width)))
        shapes.append((n < width).astype(float))
        shapes.append(np.maximum(1 - np.abs(n / width - 1), 0))
    return np.array(shapes)


def _pieces(design: Design, shapes: Floats, count: int, random: PortableRandom) -> Codes:
    """Return pairs of pulses in noise. Small heights and noises are as likely as large ones."""
    length, bits = shapes.shape[1], design.adc.bits

    def sizes(most_bits: int) -> Codes:
        size_bits = random.integers(0, most_bits, count)
        return (random.integers(0, 1 << bits, count) >> bits - size_bits)[:, None]

    signal = sizes(bits // 2) * random.integers(-8, 8, count * length).reshape(count, -1) / 8
    for signs in (1, random.integers(-1, 1, count)[:, None]):
        ages = np.arange(length) - random.integers(0, length // 2, count)[:, None]
        chosen = random.integers(0, len(shapes) - 1, count)[:, None]
        signal += signs * sizes(bits) * np.where(ages >= 0, shapes[chosen, ages], 0)
    return synthetic.digitise(design, signal)


def selection_warnings(datapath: Datapath, covered: Mapping[str, NodeCoverage]) -> Iterator[str]:
    """``covered`` is what all cases of a set exercise together."""
    if datapath.when and not covered[datapath.when].rose:
        yield no_event_warning(datapath.when)
    for stage in datapath.stages:
        if isinstance(stage, Choice) and not all(covered[stage.name].branches):
            text = (
                f"no case takes the selection {stage.name} both ways; if an input can, "
                "add a recording that does"
            )
            yield in_the_users_words(text, datapath)


def no_event_warning(when: str) -> str:
    return (
        f"no event happened: {when} is zero in every sample that was played, so the outputs were "
        "never checked; check the constants, or add a recording that causes events"
    )
