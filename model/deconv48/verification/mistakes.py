"""The usual mistakes in an RTL of this filter, each as the trace that it would give."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath import Datapath
from deconv48.datapath.reference import StageModel
from deconv48.datapath.stages import Average, Coefficient, Difference, Input, Section, Stage
from deconv48.design import Adc
from deconv48.fixed import Format, Word
from deconv48.fixed.word import OVERFLOWS, ROUNDINGS
from deconv48.kernel import simulate

Trace = NDArray[np.signedinteger]
Changed = Iterator[tuple[str, str, Datapath]]  # the kind, the description, the wrong datapath

_MOST_SECTIONS_TO_PERMUTE = 4


class Mistake(NamedTuple):
    kind: str
    description: str
    predict: Callable[[], Trace]


def usual_mistakes(datapath: Datapath, codes: Trace, baseline: int, node: str) -> Iterator[Mistake]:
    """Yield every mistake, the quickest to simulate first."""
    place = datapath.index(node)

    def run(wrong: Datapath, level: int = baseline) -> Trace:
        name = wrong.nodes[place]
        return simulate(wrong, codes, taps=name, baseline=level).traces[name]

    for changes in (_rules, _coefficients, _bit_slices, _lengths, _orders, _error_feedback):
        for kind, description, wrong in changes(datapath):
            if wrong != datapath:
                yield Mistake(kind, description, partial(run, wrong))
    first = datapath.stages[0]
    if isinstance(first, Input):
        inverted = _with(datapath, replace(first, polarity=-1 if first.polarity > 0 else 1))
        yield Mistake("polarity", "the input has the opposite polarity", partial(run, inverted))
    if baseline:
        yield Mistake("baseline", "the baseline is not subtracted", partial(run, datapath, 0))
    yield from _sign_mistakes(datapath, codes, baseline, place)


def _with(datapath: Datapath, *changed: Stage) -> Datapath:
    by_name = {stage.name: stage for stage in changed}
    return replace(datapath, stages=tuple(by_name.get(s.name, s) for s in datapath.stages))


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
            yield "rounding", f"rounding mode: {text}", _with(datapath, *wrong)
        for overflow in OVERFLOWS:
            wrong = [replace(s, output=replace(s.output, overflow=overflow)) for s in stages]
            text = f"{who} {overflow}s, where it should {stages[-1].output.overflow}"
            yield "overflow", f"overflow rule: {text}", _with(datapath, *wrong)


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
                    yield "coefficient", text, _with(datapath, changed)


def _bit_slices(datapath: Datapath) -> Changed:
    for who, stages in _groups(datapath):
        for step, where in ((1, "high"), (-1, "low")):
            text = f"slice off by a bit: {who} takes its word from one bit too {where} in the sum"
            yield "slice", text, _with(datapath, *(_dropping_more(s, step) for s in stages))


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
    for stage in datapath.stages:
        for step in (1, -1):
            if isinstance(stage, Difference) and stage.window + step:
                text = f"M off by one: the window is {stage.window + step}, not {stage.window}"
                yield "window", text, _with(datapath, replace(stage, window=stage.window + step))
            if isinstance(stage, Average) and stage.length + step:
                wrong = replace(stage, length=stage.length + step)
                text = f"N off by one: the average sums {wrong.length} samples, not {stage.length}"
                yield (
                    "average",
                    text,
                    _with(datapath, _dropping_more(wrong, stage.drop - wrong.drop)),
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
        yield "order", text, _with(datapath, *wrong)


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
                _with(datapath, *wrong),
            )


class _ZeroExtending(StageModel):
    """A stage in which one delayed operand is taken as unsigned."""

    def __init__(self, stage: Stage, operand: str) -> None:
        super().__init__(stage)
        self._operand = operand

    def _sum(self, x: int) -> int:
        total, stage = super()._sum(x), self.stage
        if not isinstance(stage, Section):
            total -= (self.x[-1] < 0) << stage.source.bits
        elif self._operand == "delayed input":
            taps = list(zip(stage.feedforward_weights, self.x, strict=True))[1:]
            total += sum(b << stage.source.bits for b, past in taps if past < 0)
        else:
            taps = list(zip(stage.feedback_weights, self.y, strict=True))
            total += sum(a << stage.output.format.bits for a, past in taps if past < 0)
        return total


def _sign_mistakes(
    datapath: Datapath, codes: Trace, baseline: int, place: int
) -> Iterator[Mistake]:
    right = simulate(datapath, codes, taps="all", baseline=baseline).traces
    stages, bits = datapath.stages, datapath.adc.bits

    def onward(start: int, signal: Trace, width: int) -> Trace:
        """Run the stages from ``start`` on a signal that need not fit their source word."""
        if start > place:
            return signal
        source = Format(width + 2, stages[start].source.fraction_bits)
        chain = (replace(stages[start], source=source), *stages[start + 1 :])
        entry = (Input("entry", source, Word(source)),) * (start > 0)
        rest = Datapath(Adc(source.bits), datapath.device, (*entry, *chain))
        return simulate(rest, signal, taps=stages[place].name).traces[stages[place].name]

    def slowly(index: int, operand: str) -> Trace:
        model = _ZeroExtending(stages[index], operand)
        trace = np.array([model.advance(x) for x in right[stages[index - 1].name].tolist()])
        return onward(index + 1, trace, stages[index].output.format.bits)

    def mistake(text: str, predict: Callable[[], Trace]) -> Mistake:
        return Mistake("sign_extension", f"sign extension: {text}", predict)

    ports = np.append(codes, baseline).astype(np.int64)
    misread = (
        ports % 2**bits if datapath.adc.signed else Format(bits).minimum + (ports ^ 2 ** (bits - 1))
    )
    other = "unsigned" if datapath.adc.signed else "signed"
    yield mistake(
        f"the ADC's codes are taken as {other}",
        partial(onward, 0, misread[:-1] - misread[-1], bits),
    )
    if baseline:
        yield mistake(
            f"adc is taken as {other}", partial(onward, 0, misread[:-1] - baseline, bits + 1)
        )
    for index, stage in enumerate(stages[: place + 1]):
        width, trace = stage.output.format.bits, right[stage.name].astype(np.int64)
        if index < place:
            text = f"{stages[index + 1].name} takes {stage.name} as unsigned"
            yield mistake(text, partial(onward, index + 1, trace % 2**width, width))
        text = f"{stage.name} has a zero for its sign bit"
        yield mistake(text, partial(onward, index + 1, trace % 2 ** (width - 1), width))
    for index, stage in enumerate(stages[1 : place + 1], start=1):
        operands = ["delayed input"]
        if isinstance(stage, Section):
            operands = operands * (len(stage.feedforward) > 1) + ["feedback"] * bool(stage.feedback)
        for operand in operands:
            yield mistake(
                f"{stage.name} takes its {operand} as unsigned", partial(slowly, index, operand)
            )
