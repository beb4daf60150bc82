"""Mistakes in how a sum's operands are read: as unsigned, or under the wrong shift."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from deconv48.datapath import Datapath
from deconv48.datapath.reference import StageModel
from deconv48.datapath.stages import Average, Coefficient, Difference, PoleZero, Section, Stage
from deconv48.verification.diagnosis.chains import Chain
from deconv48.verification.diagnosis.mistakes import Mistake, Trace

# Takes a term's name, its weight and its operand, and returns what enters the sum.
Term = Callable[[str, int, int], int]

_DIRECT = "the term without K"
_USUAL_PORTS = (18, 25, 32)

MakeModel = Callable[[], StageModel]
Models = Iterator[tuple[str, MakeModel]]


class _Tap(NamedTuple):
    coefficient: Coefficient
    shift: int  # aligns the operand with the sum
    operand_bits: int


def _taps(stage: Stage) -> dict[str, _Tap]:
    """Return the terms of a stage that multiplies, in the order of their operands."""
    if isinstance(stage, PoleZero):
        names = ("K", _DIRECT) if stage.form == "stein" else (_DIRECT, "K")
        source = _Tap(stage.source_tap, stage.source_shift, stage.source.bits)
        bypass = _Tap(stage.bypass_tap, stage.bypass_shift, stage.bypass.bits)
        return dict(zip(names, (source, bypass), strict=True))
    if not isinstance(stage, Section):
        return {}
    forward, back = (stage.source_shift, stage.source.bits), (stage.drop, stage.output.format.bits)
    return {
        name: _Tap(tap, *(forward if name[0] == "B" else back))
        for name, tap in stage.coefficients.items()
    }


class _WrongTerms(StageModel):
    """A stage whose products reach the sum changed."""

    def __init__(self, stage: Stage, term: Term) -> None:
        super().__init__(stage)
        self._term = term
        self._weights = {name: tap.scaled(shift) for name, (tap, shift, _) in _taps(stage).items()}

    def _sum(self, x: int) -> int:
        total = super()._sum(x)
        is_section = isinstance(self.stage, Section)
        operands = (*self.x, *self.y) if is_section else (self.x[-1], self.bypass)
        for (name, weight), operand in zip(self._weights.items(), operands, strict=True):
            total += self._term(name, weight, operand) - weight * operand
        return total


class _UnsignedDelay(StageModel):
    def _sum(self, x: int) -> int:
        return super()._sum(x) - ((self.x[-1] < 0) << self.stage.source.bits)


class _NewestSum(StageModel):
    """Stein's stage, taking the moving sum that already holds this sample."""

    def _sum(self, x: int) -> int:
        assert isinstance(self.stage, PoleZero)
        return super()._sum(x) + self.stage.source_weight * (x - self.x[-1])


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
        ("age", "a term of the wrong sample", _wrong_ages),
    ):
        for text, start, makes in _placements(chain.stages, models):
            predict = partial(_with_models, chain, start, makes)
            yield Mistake(kind, f"{title}: {text}", predict, slow=True)


def _placements(
    stages: Sequence[Stage], models: Callable[[Stage], Models]
) -> Iterator[tuple[str, int, list[MakeModel]]]:
    """Put each mistake into one stage, and into all sections, since they often share a module."""
    for index, stage in enumerate(stages):
        for text, make in models(stage):
            yield text, index, [make]
    sections = [stage for stage in stages if stage.name.startswith("section")]
    alike = [
        {text.replace(stage.name, "every section"): make for text, make in models(stage)}
        for stage in sections
    ]
    for text in alike[0] if len(alike) > 1 else ():
        if all(text in own for own in alike):
            yield text, stages.index(sections[0]), [own[text] for own in alike]


def _with_models(chain: Chain, start: int, makes: list[MakeModel], count: int) -> Trace:
    return chain.through(start, [make() for make in makes], count)


def _unsigned_nodes(chain: Chain, codes: Trace, baseline: int) -> Iterator[Mistake]:
    slow = chain.datapath.pole_zero is not None

    def mistake(text: str, start: int, signal: Trace, width: int) -> Mistake:
        def predict(count: int) -> Trace:
            return chain.onward(start, signal[:count], width)

        return Mistake("sign_extension", f"sign extension: {text}", predict, slow)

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
        else:
            text = f"{stage.name} is extended with zeros, and not with its sign"
        yield mistake(text, after, trace % 2**width, width)
        text = f"{stage.name} has a zero for its sign bit"
        yield mistake(text, after, trace % 2 ** (width - 1), width)


def _unsigned_operands(stage: Stage) -> Models:
    if isinstance(stage, Difference | Average):
        yield f"{stage.name} takes its delayed input as unsigned", partial(_UnsignedDelay, stage)
    if not isinstance(stage, Section):
        return

    taps = _taps(stage)

    def term(letter: str, name: str, weight: int, operand: int) -> int:
        wrong = name[0] == letter and name != "B0"
        return weight * (operand % 2 ** taps[name].operand_bits if wrong else operand)

    for letter, what, present in (
        ("B", "delayed input", stage.feedforward[1:]),
        ("A", "feedback", stage.feedback),
    ):
        if present:
            model = partial(_WrongTerms, stage, partial(term, letter))
            yield f"{stage.name} takes its {what} as unsigned", model


def _unsigned_coefficients(widest: int, stage: Stage) -> Models:
    taps = _taps(stage)

    def term(wrong: list[str], bits: int, both: bool, name: str, weight: int, x: int) -> int:
        if name not in wrong:
            return weight * x
        tap = taps[name].coefficient
        unit = replace(tap, whole=0, stored=1).scaled(taps[name].shift)
        factor = x % 2 ** taps[name].operand_bits if both else x
        return weight * x + unit * (tap.stored % 2**bits * factor - tap.stored * x)

    negative = [name for name, tap in taps.items() if tap.coefficient.stored < 0]
    if "K" in taps:
        text = f"{stage.name} reads K as unsigned, and with that the word that it multiplies"
        yield text, partial(_WrongTerms, stage, partial(term, ["K"], widest, True))
    for wrong in [[name] for name in negative] + [negative] * (len(negative) > 1):
        needed = max(taps[name].coefficient.bits for name in wrong)
        for bits in sorted(width for width in {needed, widest, *_USUAL_PORTS} if width >= needed):
            text = f"{stage.name} reads {' and '.join(wrong)} as {bits} unsigned bits"
            # In Verilog, one unsigned factor makes the other one unsigned too.
            for both, also in ((False, ""), (True, ", and with that the sample")):
                yield text + also, partial(_WrongTerms, stage, partial(term, wrong, bits, both))


def _wrong_ages(stage: Stage) -> Models:
    if isinstance(stage, PoleZero) and stage.source_age:
        yield f"{stage.name} multiplies the sum at n, not at n - 1", partial(_NewestSum, stage)


def _misplaced_shifts(stage: Stage) -> Models:
    drop = stage.drop
    if isinstance(stage, Average) and drop > 0:
        text = f"{stage.name} shifts what it adds to its sum, and not the sum"
        for each in (False, True):
            yield text, partial(_ShiftedIncrements, stage, each)
    if drop <= 0 or len(taps := _taps(stage)) < 2:
        return

    def whole(name: str) -> int:
        return taps[name].coefficient.whole << taps[name].shift

    def also_whole(names: list[str], name: str, weight: int, x: int) -> int:
        return weight * x + ((whole(name) * x >> drop) - whole(name) * x) * (name in names)

    def only(names: list[str], aligned: bool, name: str, weight: int, x: int) -> int:
        if name in names:
            return weight * x
        kept = whole(name) * aligned
        return kept * x + ((weight - kept) * x << drop)

    def each_alone(name: str, weight: int, x: int) -> int:
        return weight * x >> drop << drop

    wholes = [name for name, tap in taps.items() if tap.coefficient.whole]
    for names in [[name] for name in wholes] + [wholes] * (len(wholes) > 1):
        part = "" if _DIRECT in names else "the whole part of "
        text = f"{stage.name} also shifts {part}{' and '.join(names)}"
        model = partial(_WrongTerms, stage, partial(also_whole, names))
        yield f"{text}, as in (a + b) >>> n for a + (b >>> n)", model
    for name in taps:
        text = f"{stage.name} shifts only {'the product of ' * (name != _DIRECT)}{name}"
        for aligned in (False, True):
            model = partial(_WrongTerms, stage, partial(only, [name], aligned))
            yield f"{text}, as in a + (b >>> n) for (a + b) >>> n", model
    text = f"{stage.name} shifts each product, and not their sum"
    yield text, partial(_WrongTerms, stage, each_alone)
