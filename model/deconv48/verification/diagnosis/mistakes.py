"""The usual mistakes in an RTL of this filter, each as the trace that it would give."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath import Datapath
from deconv48.datapath.stages import (
    Accumulator,
    Average,
    Coefficient,
    Difference,
    Input,
    Section,
    Stage,
)
from deconv48.fixed import Format
from deconv48.fixed.word import OVERFLOWS, ROUNDINGS
from deconv48.kernel import simulate

Trace = NDArray[np.signedinteger]
Changed = Iterator[tuple[str, str, Datapath]]  # the kind, the description, the wrong datapath

_MOST_SECTIONS_TO_PERMUTE = 4


class Mistake(NamedTuple):
    kind: str
    description: str
    predict: Callable[[int], Trace]  # takes the number of samples
    slow: bool = False  # it runs in Python, and not in the kernel


def usual_mistakes(datapath: Datapath, codes: Trace, baseline: int, node: str) -> Iterator[Mistake]:
    """Yield the mistakes that make another datapath, which the kernel can run."""
    place = datapath.index(node)

    def run(wrong: Datapath, count: int, level: int = baseline) -> Trace:
        name = wrong.nodes[place]
        return simulate(wrong, codes[:count], taps=name, baseline=level).traces[name]

    for changes in (
        _rules,
        _coefficients,
        _multipliers,
        _bit_slices,
        _widths,
        _lengths,
        _orders,
        _error_feedback,
    ):
        for kind, description, wrong in changes(datapath):
            if wrong != datapath:
                yield Mistake(kind, description, partial(run, wrong))
    first = datapath.stages[0]
    if isinstance(first, Input):
        inverted = datapath.with_stages(replace(first, polarity=-1 if first.polarity > 0 else 1))
        yield Mistake("polarity", "the input has the opposite polarity", partial(run, inverted))
    if baseline:
        yield Mistake("baseline", "the baseline is not subtracted", partial(run, datapath, level=0))


def _groups(datapath: Datapath) -> Iterator[tuple[str, Sequence[Stage]]]:
    """Yield each stage alone, then the sets of stages that RTL tends to share code between."""
    for stage in datapath.stages:
        yield stage.name, [stage]
    recursive = [section for section in datapath.sections if section.feedback]
    if len(recursive) > 1:
        yield "every section", recursive
    if len(datapath.sections) > len(recursive):
        yield "every section and the gain", datapath.sections
    yield "every stage", datapath.stages


def _rules(datapath: Datapath) -> Changed:
    for who, stages in _groups(datapath):
        for rounding in ROUNDINGS:
            wrong = [replace(s, output=replace(s.output, rounding=rounding)) for s in stages]
            text = f"{who} rounds by {rounding} instead of {stages[-1].output.rounding}"
            yield "rounding", f"rounding mode: {text}", datapath.with_stages(*wrong)
        for overflow in OVERFLOWS:
            wrong = [replace(s, output=replace(s.output, overflow=overflow)) for s in stages]
            text = f"{who} {overflow}s, where it should {stages[-1].output.overflow}"
            yield "overflow", f"overflow rule: {text}", datapath.with_stages(*wrong)


def _coefficients(datapath: Datapath) -> Changed:
    for section in datapath.sections:
        for side, letter, first in (("feedforward", "B", 0), ("feedback", "A", 1)):
            taps: tuple[Coefficient, ...] = getattr(section, side)
            for index, tap in enumerate(taps):
                for step in (1, -1) if tap.stored else ():
                    wrong = (
                        *taps[:index],
                        replace(tap, stored=tap.stored + step),
                        *taps[index + 1 :],
                    )
                    text = (
                        f"coefficient off by one: {section.name}'s {letter}{index + first} "
                        f"is {tap.stored + step} instead of {tap.stored}"
                    )
                    changed = replace(section, **{side: wrong})  # type: ignore[arg-type]
                    yield "coefficient", text, datapath.with_stages(changed)


def _multipliers(datapath: Datapath) -> Changed:
    if not (stage := datapath.pole_zero):
        return
    right = stage.multiplier.stored

    def with_k(stored: int) -> Datapath:
        return datapath.with_stages(
            replace(stage, multiplier=replace(stage.multiplier, stored=stored))
        )

    for wrong in (right + 1, right - 1):
        text = f"K off by one: it is {wrong} instead of {right}"
        if wrong < right and stage.form == "jordanov" and not stage.multiplier.shift:
            text += f", or {stage.name} adds the accumulator's value of one sample ago"
        yield "coefficient", text, with_k(wrong)
    text = f"K is read as {right.bit_length()} signed bits, which makes it negative"
    yield "signed_coefficient", text, with_k(right - (1 << right.bit_length()))


def _bit_slices(datapath: Datapath) -> Changed:
    for who, stages in _groups(datapath):
        for step, where in ((1, "high"), (-1, "low")):
            if any(isinstance(s, Accumulator) and s.drop + step < 0 for s in stages):
                continue  # it has no lower bit
            text = f"slice off by a bit: {who} takes its word from one bit too {where} in the sum"
            yield "slice", text, datapath.with_stages(*(_dropping_more(s, step) for s in stages))


def _widths(datapath: Datapath) -> Changed:
    for stage, lacking in product(datapath.stages, (1, 2)):
        word = stage.output.format
        if word.bits - lacking >= 2:
            short = replace(stage.output, format=Format(word.bits - lacking, word.fraction_bits))
            text = f"word too narrow: {stage.name} has {short.format.bits} bits, not {word.bits}"
            yield "width", text, datapath.with_stages(replace(stage, output=short))


def _dropping_more(stage: Stage, extra: int) -> Stage:
    if not isinstance(stage, Section):
        word = stage.output.format
        moved = Format(word.bits, word.fraction_bits - extra)
        return replace(stage, output=replace(stage.output, format=moved))
    # The same integers in the sum, read with another binary point.
    forward, back = (
        tuple(Coefficient(0, weight << max(-shift, 0), max(shift, 0)) for weight in weights)
        for weights, shift in (
            (
                stage.feedforward_weights,
                stage.source_shift + extra,
            ),
            (stage.feedback_weights, stage.drop + extra),
        )
    )
    return replace(stage, feedforward=forward, feedback=back)


def _lengths(datapath: Datapath) -> Changed:
    first = next(stage for stage in datapath.stages if isinstance(stage, Difference))
    for stage in datapath.stages:
        for step in (1, -1):
            if isinstance(stage, Difference) and stage.window + step:
                # Jordanov's second difference stands for the average.
                kind, letter = ("window", "M") if stage is first else ("average", "N")
                text = (
                    f"{letter} off by one: the {kind} is {stage.window + step}, not {stage.window}"
                )
                yield kind, text, datapath.with_stages(replace(stage, window=stage.window + step))
            if isinstance(stage, Average) and stage.length + step:
                wrong = replace(stage, length=stage.length + step)
                text = f"N off by one: the average sums {wrong.length} samples, not {stage.length}"
                yield (
                    "average",
                    text,
                    datapath.with_stages(_dropping_more(wrong, stage.drop - wrong.drop)),
                )


def _orders(datapath: Datapath) -> Changed:
    sections = datapath.sections
    count = len(sections)
    orders = [[*range(k), k + 1, k, *range(k + 2, count)] for k in range(count - 1)]
    if count <= _MOST_SECTIONS_TO_PERMUTE:
        orders = [list(order) for order in permutations(range(count))]
    for order in orders:
        wrong = [
            replace(sections[other], name=here.name, source=here.source, output=here.output)
            for here, other in zip(sections, order, strict=True)
        ]
        text = "section order: they run as " + ", ".join(sections[other].name for other in order)
        yield "order", text, datapath.with_stages(*wrong)


def _error_feedback(datapath: Datapath) -> Changed:
    for who, stages in _groups(datapath):
        feeding = [s for s in stages if isinstance(s, Section) and s.residue_delay]
        for delay, text in (
            (0, "does not return"),
            (1, "is 1 sample late"),
            (2, "is 2 samples late"),
        ):
            wrong = [replace(s, residue_delay=delay) for s in feeding]  # type: ignore[arg-type]
            yield (
                "error_feedback",
                f"error feedback: the residue of {who} {text}",
                datapath.with_stages(*wrong),
            )
