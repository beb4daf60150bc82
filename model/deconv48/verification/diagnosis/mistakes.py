"""The usual mistakes in an RTL of this filter, each as the trace that it would give.

To name another, write a function that yields the wrong datapaths, and list it in ``_CHANGES``.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath import Datapath, quantise
from deconv48.datapath.stage import Coefficient, Stage, Term
from deconv48.datapath.stages import (
    Addend,
    Choice,
    Input,
    Overflowed,
    Section,
    Unit,
    WeightedSum,
    WithAddends,
)
from deconv48.design import Design
from deconv48.fixed import Format
from deconv48.fixed.word import OVERFLOWS, ROUNDINGS
from deconv48.kernel import simulate
from deconv48.verification.vectors.selections import other_way_on_a_tie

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
    name = datapath.stage(node).name

    def run(wrong: Datapath, count: int, level: int = baseline) -> Trace:
        return simulate(wrong, codes[:count], taps=name, baseline=level).traces[name]

    for changes in _CHANGES:
        for kind, description, wrong in changes(datapath):
            if wrong != datapath:
                yield Mistake(kind, description, partial(run, wrong))
    if baseline:
        yield Mistake("baseline", "the baseline is not subtracted", partial(run, datapath, level=0))


def constant_mistakes(design: Design, codes: Trace, baseline: int, node: str) -> Iterator[Mistake]:
    """Yield each constant of a design's equations as off by one, and as read with a sign."""

    def run(name: str, value: int, count: int) -> Trace:
        wrong = quantise(design.with_settings({f"datapath.constants.{name}": value}))
        return simulate(wrong, codes[:count], taps=node, baseline=baseline).traces[node]

    for name, right in (design.tables.datapath.constants or {}).items():
        for wrong in (right + 1, right - 1):
            text = f"{name} off by one: it is {wrong} instead of {right}"
            yield Mistake("constant", text, partial(run, name, wrong))
        if right > 1:
            text, negative = _read_as_signed(name, right)
            yield Mistake("signed_coefficient", text, partial(run, name, negative))


def _read_as_signed(name: str, value: int) -> tuple[str, int]:
    """Return the description and the value, if a positive number's top bit is taken as a sign."""
    bits = value.bit_length()
    return f"{name} is read as {bits} signed bits, which makes it negative", value - (1 << bits)


def is_chosen(stage: Stage, term: Term) -> bool:
    """Whether a term has a coefficient to get wrong. In equations, a mere sign is none."""
    return abs(term.coefficient.stored) > 1 if stage.text else bool(term.label)


def coefficient_name(stage: Stage, term: Term) -> str:
    if not stage.text:
        return term.label
    return f"factor of {term.node.name}[{_sample(term.age).replace(' ', '')}]"


def _sample(age: int) -> str:
    return f"n - {age}" if age else "n"


def _groups(datapath: Datapath) -> Iterator[tuple[str, Sequence[Stage]]]:
    """Yield each stage alone, then the sets of stages that RTL tends to share code between."""
    stages = [stage for stage in datapath.stages if stage.terms]
    for stage in stages:
        yield stage.name, [stage]
    recursive = [section for section in datapath.sections if section.feedback]
    if len(recursive) > 1:
        yield "every section", recursive
    if len(datapath.sections) > len(recursive):
        yield "every section and the gain", datapath.sections
    yield "every stage", stages


def _rules(datapath: Datapath) -> Changed:
    for who, stages in _groups(datapath):
        for rounding in ROUNDINGS if any(stage.drop > 0 for stage in stages) else ():
            wrong = [replace(s, output=replace(s.output, rounding=rounding)) for s in stages]
            right = [stage.output.rounding for stage in stages if stage.drop > 0][-1]
            text = f"{who} rounds by {rounding} instead of {right}"
            yield "rounding", f"rounding mode: {text}", datapath.with_stages(*wrong)
        for overflow in OVERFLOWS:
            wrong = [replace(s, output=replace(s.output, overflow=overflow)) for s in stages]
            text = f"{who} {overflow}s, where it should {stages[-1].output.overflow}"
            yield "overflow", f"overflow rule: {text}", datapath.with_stages(*wrong)


def _with_stored(datapath: Datapath, stage: Stage, label: str, stored: int) -> Datapath:
    wrong = replace(stage.coefficients[label], stored=stored)
    return datapath.with_stages(stage.with_coefficients({label: wrong}))


def _coefficients(datapath: Datapath) -> Changed:
    is_lone = len(datapath.coefficients) == 1 and not datapath.deconvolution[0].text
    for stage in datapath.deconvolution:
        for term in (term for term in stage.terms if is_chosen(stage, term)):
            label, tap = term.label, term.coefficient
            is_constant = isinstance(datapath.stage(term.node.name), Unit)
            name = "constant" if is_constant else coefficient_name(stage, term)
            subject = f"coefficient off by one: {stage.name}'s {name}"
            if stage.text:  # its name may become a whole expression
                subject = f"coefficient off by one: the {name} in {stage.name}"
            elif is_lone:
                subject = f"{label} off by one: it"
            for wrong in (tap.stored + 1, tap.stored - 1) if tap.stored or is_lone else ():
                text = f"{subject} is {wrong} instead of {tap.stored}"
                yield "coefficient", text, _with_stored(datapath, stage, label, wrong)
            if is_lone and tap.stored > 0:
                text, negative = _read_as_signed(label, tap.stored)
                yield "signed_coefficient", text, _with_stored(datapath, stage, label, negative)


def _ages(datapath: Datapath) -> Changed:
    """Where branches join, a pipeline easily takes one of them a sample early or late."""
    for stage in (stage for stage in datapath.stages if len(stage.inputs) > 1 or stage.text):
        if isinstance(stage, Overflowed):
            continue
        addends = [Addend(term.node, term.coefficient, term.age) for term in stage.terms]
        for (place, right), step in product(enumerate(addends), (-1, 1)):
            age, source = right.age + step, datapath.stage(right.node.name)
            is_later = datapath.index(source.name) >= datapath.index(stage.name)
            if source is stage or isinstance(source, Unit) or age < (1 if is_later else 0):
                continue
            wrong = (*addends[:place], replace(right, age=age), *addends[place + 1 :])
            changed: Stage = WeightedSum(stage.name, stage.output, wrong)
            if isinstance(stage, WithAddends):
                changed = replace(stage, addends=wrong)
            taken = f"{source.name} at {_sample(age)}, not at {_sample(right.age)}"
            text = f"a term of the wrong sample: {stage.name} takes {taken}"
            yield "age", text, datapath.with_stages(changed)


def _comparisons(datapath: Datapath) -> Changed:
    for stage in datapath.stages:
        if isinstance(stage, Choice) and stage.relation == "less":
            wrong = other_way_on_a_tie(stage)
            text = f"{stage.name} goes the other way when both sides are equal, as with >= for >"
            yield "comparison", f"comparison: {text}", datapath.with_stages(wrong)


def _bit_slices(datapath: Datapath) -> Changed:
    for who, stages in _groups(datapath):
        for step, where in ((1, "high"), (-1, "low")):
            if any(s.is_recursive and not s.coefficients and s.drop + step < 0 for s in stages):
                continue  # an accumulator has no lower bit
            if any(stage.text and stage.drop <= 0 for stage in stages):
                continue  # an equation that drops no bits has no slice
            text = f"slice off by a bit: {who} takes its word from one bit too {where} in the sum"
            yield "slice", text, datapath.with_stages(*(_dropping_more(s, step) for s in stages))


def _widths(datapath: Datapath) -> Changed:
    for stage, lacking in product(datapath.stages, (1, 2)):
        word, sign = stage.output.format, 0 if stage.output.signed else 1  # which is not stored
        if word.bits - lacking >= 2 and not stage.part_of:
            short = replace(stage.output, format=Format(word.bits - lacking, word.fraction_bits))
            bits = word.bits - sign
            text = f"word too narrow: {stage.name} has {bits - lacking} bits, not {bits}"
            yield "width", text, datapath.with_stages(replace(stage, output=short))


def _dropping_more(stage: Stage, extra: int) -> Stage:
    if not isinstance(stage, Section) and not stage.text:
        word = stage.output.format
        moved = Format(word.bits, word.fraction_bits - extra)
        return replace(stage, output=replace(stage.output, format=moved))
    # The same integers in the sum, read with another binary point.
    changed = {}
    for term, weight in zip(stage.terms, stage.weights, strict=True):
        shift = stage.alignment(term) + extra
        changed[term.label] = Coefficient(0, weight << max(-shift, 0), max(shift, 0))
    return stage.with_coefficients(changed)


def _lengths(datapath: Datapath) -> Changed:
    for stage, step in product(datapath.stages, (1, -1)):
        right, wrong = stage.samples, stage.samples + step
        if stage.role and any(term.line for term in stage.terms) and wrong:
            letter = "M" if stage.role == "window" else "N"
            text = f"{letter} off by one: the {stage.role} is {wrong}, not {right}"
            yield stage.role, text, datapath.with_stages(stage.with_samples(wrong))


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


def _polarity(datapath: Datapath) -> Changed:
    for stage in datapath.stages:
        if isinstance(stage, Input):
            wrong = replace(stage, polarity=-1 if stage.polarity > 0 else 1)
            yield "polarity", "the input has the opposite polarity", datapath.with_stages(wrong)


_CHANGES = (
    _rules,
    _comparisons,
    _coefficients,
    _ages,
    _bit_slices,
    _widths,
    _lengths,
    _orders,
    _error_feedback,
    _polarity,
)
