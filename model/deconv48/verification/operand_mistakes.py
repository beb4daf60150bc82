"""Mistakes in how a sum's operands are read: as unsigned, or under the wrong shift."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from deconv48.datapath import Datapath
from deconv48.datapath.reference import StageModel
from deconv48.datapath.stages import Average, Difference, Input, Section, Stage
from deconv48.design import Adc
from deconv48.fixed import Format, Word
from deconv48.kernel import simulate
from deconv48.verification.mistakes import Mistake, Trace

# Takes a term's name, its weight and its operand, and returns what enters the sum.
Term = Callable[[str, int, int], int]

_USUAL_PORTS = (18, 25, 32)


class Chain:
    """The right traces up to a node, and the means to run on from a wrong one."""

    def __init__(self, datapath: Datapath, codes: Trace, baseline: int, node: str) -> None:
        self.datapath = datapath
        self.stages = datapath.stages[: datapath.index(node) + 1]
        traces = simulate(datapath, codes, taps="all", baseline=baseline).traces
        self.inputs = [codes.astype(np.int64) - baseline]
        self.inputs += [traces[stage.name].astype(np.int64) for stage in self.stages]

    def onward(self, start: int, signal: Trace, width: int) -> Trace:
        """Run the stages from ``start`` on a signal that need not fit their source word."""
        if start == len(self.stages):
            return signal
        first, *others = self.datapath.stages[start:]
        source = Format(width + 2, first.source.fraction_bits)
        entry = (Input("entry", source, Word(source)),) * (start > 0)
        chain = (*entry, replace(first, source=source), *others)
        rest, name = Datapath(Adc(source.bits), self.datapath.device, chain), self.stages[-1].name
        return simulate(rest, signal, taps=name).traces[name]

    def through(self, start: int, models: Iterable[StageModel], count: int) -> Trace:
        """Run ``count`` samples, with these models in place of the stages from ``start``."""
        words = self.inputs[start][:count].tolist()
        for model in models:
            words, start = [model.advance(x) for x in words], start + 1
        return self.after(start - 1, words)

    def after(self, index: int, words: list[int]) -> Trace:
        """Run on from a stage's wrong output."""
        return self.onward(index + 1, np.array(words), self.stages[index].output.format.bits)


class _WrongTerms(StageModel):
    """A section whose products reach the sum changed."""

    def __init__(self, stage: Section, term: Term) -> None:
        super().__init__(stage)
        self._term = term
        self._taps = _weights(stage)

    def _sum(self, x: int) -> int:
        total = super()._sum(x)
        for (name, weight), operand in zip(self._taps.items(), (*self.x, *self.y), strict=True):
            total += self._term(name, weight, operand) - weight * operand
        return total


class _UnsignedDelay(StageModel):
    def _sum(self, x: int) -> int:
        return super()._sum(x) - ((self.x[-1] < 0) << self.stage.source.bits)


class _ShiftedIncrements(StageModel):
    """An average that shifts what it adds, and not the sum."""

    def __init__(self, stage: Stage, each: bool) -> None:
        super().__init__(stage)
        self._each = each

    def _sum(self, x: int) -> int:
        self.x.appendleft(x)
        drop, old = self.stage.drop, self.x[-1]
        step = (x >> drop) - (old >> drop) if self._each else (x - old) >> drop
        return self.total + (step << drop)


def operand_mistakes(
    datapath: Datapath, codes: Trace, baseline: int, node: str
) -> Iterator[Mistake]:
    chain = Chain(datapath, codes, baseline, node)
    yield from _unsigned_nodes(chain, codes, baseline)
    widest = max((tap.bits for tap in datapath.coefficients.values()), default=0)
    for kind, title, models in (
        ("sign_extension", "sign extension", _unsigned_operands),
        ("unsigned_coefficient", "unsigned coefficient", partial(_unsigned_coefficients, widest)),
        ("shift", "a shift binds to the wrong operand", _misplaced_shifts),
    ):
        for index, stage in enumerate(chain.stages):
            for text, make in models(stage):
                predict = partial(_with_model, chain, index, make)
                yield Mistake(kind, f"{title}: {text}", predict, slow=True)


def _with_model(chain: Chain, index: int, make: Callable[[], StageModel], count: int) -> Trace:
    return chain.through(index, [make()], count)


def _weights(section: Section) -> dict[str, int]:
    weights = (*section.feedforward_weights, *section.feedback_weights)
    return dict(zip(section.coefficients, weights, strict=True))


def _operand_bits(section: Section, name: str) -> int:
    return (section.source if name[0] == "B" else section.output.format).bits


def _unsigned_nodes(chain: Chain, codes: Trace, baseline: int) -> Iterator[Mistake]:
    def mistake(text: str, start: int, signal: Trace, width: int) -> Mistake:
        def predict(count: int) -> Trace:
            return chain.onward(start, signal[:count], width)

        return Mistake("sign_extension", f"sign extension: {text}", predict)

    adc, ports = chain.datapath.adc, np.append(codes, baseline).astype(np.int64)
    half = 2 ** (adc.bits - 1)
    misread = ports % (2 * half) if adc.signed else (ports ^ half) - half
    other = "unsigned" if adc.signed else "signed"
    yield mistake(f"the ADC's codes are taken as {other}", 0, misread[:-1] - misread[-1], adc.bits)
    if baseline:
        yield mistake(f"adc is taken as {other}", 0, misread[:-1] - baseline, adc.bits + 1)
    for after, stage in enumerate(chain.stages, start=1):
        width, trace = stage.output.format.bits, chain.inputs[after]
        if width > 60:  # as unsigned, it would not fit the kernel's input
            continue
        if after < len(chain.stages):
            text = f"{chain.stages[after].name} takes {stage.name} as unsigned"
            yield mistake(text, after, trace % 2**width, width)
        text = f"{stage.name} has a zero for its sign bit"
        yield mistake(text, after, trace % 2 ** (width - 1), width)


Models = Iterator[tuple[str, Callable[[], StageModel]]]


def _unsigned_operands(stage: Stage) -> Models:
    if isinstance(stage, Difference | Average):
        yield f"{stage.name} takes its delayed input as unsigned", partial(_UnsignedDelay, stage)
    if not isinstance(stage, Section):
        return

    def term(letter: str, name: str, weight: int, operand: int) -> int:
        wrong = name[0] == letter and name != "B0"
        return weight * (operand % 2 ** _operand_bits(stage, name) if wrong else operand)

    for letter, what, present in (
        ("B", "delayed input", stage.feedforward[1:]),
        ("A", "feedback", stage.feedback),
    ):
        if present:
            model = partial(_WrongTerms, stage, partial(term, letter))
            yield f"{stage.name} takes its {what} as unsigned", model


def _unsigned_coefficients(widest: int, stage: Stage) -> Models:
    if not isinstance(stage, Section):
        return
    taps = stage.coefficients

    def term(wrong: list[str], bits: int, both: bool, name: str, weight: int, x: int) -> int:
        if name not in wrong:
            return weight * x
        tap = taps[name]
        unit = replace(tap, whole=0, stored=1).scaled(
            stage.source_shift if name[0] == "B" else stage.drop
        )
        factor = x % 2 ** _operand_bits(stage, name) if both else x
        return weight * x + unit * (tap.stored % 2**bits * factor - tap.stored * x)

    negative = [name for name, tap in taps.items() if tap.stored < 0]
    for wrong in [[name] for name in negative] + [negative] * (len(negative) > 1):
        needed = max(taps[name].bits for name in wrong)
        for bits in sorted(width for width in {needed, widest, *_USUAL_PORTS} if width >= needed):
            text = f"{stage.name} reads {' and '.join(wrong)} as {bits} unsigned bits"
            # In Verilog, one unsigned factor makes the other one unsigned too.
            for both, also in ((False, ""), (True, ", and with that the sample")):
                yield text + also, partial(_WrongTerms, stage, partial(term, wrong, bits, both))


def _misplaced_shifts(stage: Stage) -> Models:
    drop = stage.drop
    if isinstance(stage, Average) and drop > 0:
        text = f"{stage.name} shifts what it adds to its sum, and not the sum"
        for each in (False, True):
            yield text, partial(_ShiftedIncrements, stage, each)
    if not isinstance(stage, Section) or drop <= 0 or len(taps := stage.coefficients) < 2:
        return

    def whole(name: str) -> int:
        return taps[name].whole << (stage.source_shift if name[0] == "B" else drop)

    def also_whole(names: list[str], name: str, weight: int, x: int) -> int:
        return weight * x + ((whole(name) * x >> drop) - whole(name) * x) * (name in names)

    def only(names: list[str], aligned: bool, name: str, weight: int, x: int) -> int:
        if name in names:
            return weight * x
        kept = whole(name) * aligned
        return kept * x + ((weight - kept) * x << drop)

    def each_alone(name: str, weight: int, x: int) -> int:
        return weight * x >> drop << drop

    wholes = [name for name, tap in taps.items() if tap.whole]
    for names in [[name] for name in wholes] + [wholes] * (len(wholes) > 1):
        text = f"{stage.name} also shifts the whole part of {' and '.join(names)}"
        model = partial(_WrongTerms, stage, partial(also_whole, names))
        yield f"{text}, as in (a + b) >>> n for a + (b >>> n)", model
    for name in taps:
        text = f"{stage.name} shifts only the product of {name}"
        for aligned in (False, True):
            model = partial(_WrongTerms, stage, partial(only, [name], aligned))
            yield f"{text}, as in a + (b >>> n) for (a + b) >>> n", model
    text = f"{stage.name} shifts each product, and not their sum"
    yield text, partial(_WrongTerms, stage, each_alone)
