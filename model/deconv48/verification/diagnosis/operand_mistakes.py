"""Mistakes in how a sum's operands are read: as unsigned, or under the wrong shift."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from deconv48.datapath.graph import ADC, Datapath
from deconv48.datapath.reference import StageModel
from deconv48.datapath.stage import Stage, Term
from deconv48.datapath.stages import Choice, Unit
from deconv48.verification.diagnosis.chains import Chain
from deconv48.verification.diagnosis.mistakes import Mistake, Trace, coefficient_name, is_chosen

_USUAL_PORTS = (18, 25, 32)
_WIDEST_UNSIGNED = 60  # a wider word would not fit the kernel's input

# Takes a term, its weight and its operand, and returns what enters the sum.
Product = Callable[[Term, int, int], int]
MakeModel = Callable[[], StageModel]
Models = Iterator[tuple[str, MakeModel]]


class _WrongProducts(StageModel):
    def __init__(self, stage: Stage, product: Product) -> None:
        super().__init__(stage)
        self._product = product

    def sum_of_terms(self) -> int:
        weighted = zip(self.stage.terms, self.stage.weights, strict=True)
        products = [self._product(term, weight, self.operand(term)) for term, weight in weighted]
        return self.stage.total(products)


class _ShiftedIncrement(StageModel):
    """A running sum that shifts what it adds, and not the sum."""

    def sum_of_terms(self) -> int:
        return super().sum_of_terms() >> self.stage.drop << self.stage.drop


def operand_mistakes(
    datapath: Datapath, codes: Trace, baseline: int, node: str
) -> Iterator[Mistake]:
    chain = Chain(datapath, codes, baseline, node)
    # An unsigned reading also slips past a lower limit, so the plainer mistake comes first.
    yield from _missing_limits(chain)
    yield from _unsigned_nodes(chain, codes, baseline)
    widest = max((tap.bits for tap in datapath.coefficients.values()), default=0)
    for kind, title, models in (
        ("sign_extension", "sign extension", _unsigned_operands),
        ("unsigned_coefficient", "unsigned coefficient", partial(_unsigned_coefficients, widest)),
        ("shift", "a shift binds to the wrong operand", _shifted_increments),
        ("shift", "a shift binds to the wrong operand", _misplaced_shifts),
    ):
        for text, makes in _placements(chain, models):
            yield Mistake(kind, f"{title}: {text}", partial(_with_models, chain, makes), slow=True)


def _placements(
    chain: Chain, models: Callable[[Stage], Models]
) -> Iterator[tuple[str, list[MakeModel]]]:
    """Put each mistake into one stage, and into all sections, since they often share a module."""
    for stage in chain.stages:
        for text, make in models(stage):
            yield text, [make]
    sections = [s for s in chain.datapath.sections if s in chain.stages and not s.is_gain]
    if len(sections) < 2:
        return
    alike = [
        {text.replace(stage.name, "every section"): make for text, make in models(stage)}
        for stage in sections
    ]
    for text in alike[0]:
        if all(text in own for own in alike):
            yield text, [own[text] for own in alike]


def _with_models(chain: Chain, makes: list[MakeModel], count: int) -> Trace:
    return chain.through([make() for make in makes], count)


def _wrong(stage: Stage, product: Product) -> MakeModel:
    return partial(_WrongProducts, stage, product)


def _unsigned_nodes(chain: Chain, codes: Trace, baseline: int) -> Iterator[Mistake]:
    def mistake(text: str, source: str, signal: Trace, width: int) -> Mistake:
        def predict(count: int) -> Trace:
            return chain.onward(source, signal[:count], width)

        return Mistake("sign_extension", f"sign extension: {text}", predict, not chain.in_kernel)

    adc, ports = chain.datapath.adc, np.append(codes, baseline).astype(np.int64)
    half = 2 ** (adc.bits - 1)
    misread = ports % (2 * half) if adc.signed else (ports ^ half) - half
    other = "unsigned" if adc.signed else "signed"
    text = f"the ADC's codes are taken as {other}"
    yield mistake(text, ADC, misread[:-1] - misread[-1], adc.bits)
    if baseline:
        yield mistake(f"adc is taken as {other}", ADC, misread[:-1] - baseline, adc.bits + 1)
    for stage in chain.stages:
        name, width = stage.name, stage.output.format.bits
        if width > _WIDEST_UNSIGNED or chain.is_in_loop(stage) or chain.traces[name].min() >= 0:
            continue
        if name == chain.node:
            text = f"{name} is extended with zeros, and not with its sign"
        else:
            text = f"{chain.datapath.readers(name)[0].name} takes {name} as unsigned"
        yield mistake(text, name, chain.traces[name] % 2**width, width)
        text = f"{name} has a zero for its sign bit"
        yield mistake(text, name, chain.traces[name] % 2 ** (width - 1), width)


def _missing_limits(chain: Chain) -> Iterator[Mistake]:
    """A line that clamps one signal may lack a limit or both, and pass on a slice of its bits."""

    def predict(line: Stage, words: Trace, count: int) -> Trace:
        return chain.onward(line.name, words[:count], line.output.format.bits)

    lines = (s for s in chain.stages if isinstance(s, Choice) and not s.part_of)
    for line in (line for line in lines if not chain.is_in_loop(line) and not line.is_recursive):
        signals, bits = _selected(chain.datapath, line), line.output.format.bits
        if len(signals) != 1 or (term := signals[0]).age or term.coefficient.value != 1:
            continue
        trace, half = chain.traces[term.node.name], 1 << bits - 1
        name, right = line.name, chain.traces[line.name]
        passed_on = {
            f"no limit: {name} takes {term.node.name} as it is, and does not clamp it": trace
        }
        if (trace < right).any() and (trace > right).any():
            passed_on |= {
                f"no lower limit: {name} is clamped only at the top": np.minimum(trace, right),
                f"no upper limit: {name} is clamped only at the bottom": np.maximum(trace, right),
            }
        for text, whole in passed_on.items():
            for words in (whole, whole % half, (whole + half) % (2 * half) - half):
                yield Mistake(
                    "overflow", text, partial(predict, line, words), slow=name != chain.node
                )


def _selected(datapath: Datapath, choice: Stage) -> list[Term]:
    """Return the signals that a choice can pass on, also through other choices of its line."""
    found = []
    for term in choice.terms[2:]:
        source = datapath.stage(term.node.name)
        if isinstance(source, Choice) and source.part_of and not term.age:
            found += _selected(datapath, source)
        elif not isinstance(source, Unit):
            found.append(term)
    return found


def _unsigned(term: Term, operand: int) -> int:
    return operand % 2**term.node.bits


def _unsigned_operands(stage: Stage) -> Models:
    def product(wrong: Collection[Term], term: Term, weight: int, operand: int) -> int:
        return weight * (_unsigned(term, operand) if term in wrong else operand)

    delayed = [term for term in stage.terms if term.age and not stage.feeds_back(term)]
    feedback = [term for term in stage.terms_of(stage.name) if term.label]
    for what, terms in (("delayed input", delayed), ("feedback", feedback)):
        if terms:
            text = f"{stage.name} takes its {what} as unsigned"
            yield text, _wrong(stage, partial(product, terms))


def _alone_and_together(terms: Sequence[Term]) -> list[Sequence[Term]]:
    alone: list[Sequence[Term]] = [[term] for term in terms]
    return [*alone, terms] if len(terms) > 1 else alone


def _unsigned_coefficients(widest: int, stage: Stage) -> Models:
    def product(
        wrong: Collection[Term], bits: int, both: bool, term: Term, weight: int, operand: int
    ) -> int:
        if term not in wrong:
            return weight * operand
        tap = term.coefficient
        unit = replace(tap, whole=0, stored=1).scaled(stage.alignment(term))
        factor = _unsigned(term, operand) if both else operand
        return weight * operand + unit * (tap.stored % 2**bits * factor - tap.stored * operand)

    # In Verilog, one unsigned factor makes the other one unsigned too.
    chosen = [term for term in stage.terms if is_chosen(stage, term)]
    if len(chosen) == 1 and len(stage.terms) > 1:
        text = f"{stage.name} reads {coefficient_name(stage, chosen[0])} as unsigned"
        model = _wrong(stage, partial(product, chosen, widest, True))
        yield f"{text}, and with that the word that it multiplies", model
    for wrong in _alone_and_together([term for term in chosen if term.coefficient.stored < 0]):
        needed = max(term.coefficient.bits for term in wrong)
        labels = " and ".join(coefficient_name(stage, term) for term in wrong)
        for bits in sorted(width for width in {needed, widest, *_USUAL_PORTS} if width >= needed):
            text = f"{stage.name} reads {labels} as {bits} unsigned bits"
            for both, also in ((False, ""), (True, ", and with that the sample")):
                yield text + also, _wrong(stage, partial(product, wrong, bits, both))


def _shifted_increments(stage: Stage) -> Models:
    def each_operand(term: Term, weight: int, operand: int) -> int:
        return weight * (operand >> stage.drop << stage.drop)

    if stage.keeps_sum and stage.drop > 0:
        text = f"{stage.name} shifts what it adds to its sum, and not the sum"
        yield text, partial(_ShiftedIncrement, stage)
        yield text, _wrong(stage, each_operand)


def _misplaced_shifts(stage: Stage) -> Models:
    drop = stage.drop
    if drop <= 0 or len(stage.terms) < 2 or not stage.coefficients:
        return
    unlabelled = f"the term without {' or '.join(stage.coefficients)}"

    def whole(term: Term) -> int:
        return term.coefficient.whole << stage.alignment(term)

    def also_whole(wrong: Collection[Term], term: Term, weight: int, operand: int) -> int:
        if term not in wrong:
            return weight * operand
        return (weight - whole(term)) * operand + (whole(term) * operand >> drop)

    def only(shifted: Term, aligned: bool, term: Term, weight: int, operand: int) -> int:
        if term == shifted:
            return weight * operand
        kept = whole(term) if aligned else 0
        return kept * operand + ((weight - kept) * operand << drop)

    def each_alone(term: Term, weight: int, operand: int) -> int:
        return weight * operand >> drop << drop

    for wrong in _alone_and_together([term for term in stage.terms if term.coefficient.whole]):
        labels = " and ".join(term.label for term in wrong)
        what = f"the whole part of {labels}" if all(t.label for t in wrong) else unlabelled
        text = f"{stage.name} also shifts {what}, as in (a + b) >>> n for a + (b >>> n)"
        yield text, _wrong(stage, partial(also_whole, wrong))
    for term in stage.terms:
        what = f"the product of {coefficient_name(stage, term)}" if term.label else unlabelled
        text = f"{stage.name} shifts only {what}, as in a + (b >>> n) for (a + b) >>> n"
        for aligned in (False, True):
            yield text, _wrong(stage, partial(only, term, aligned))
    yield f"{stage.name} shifts each product, and not their sum", _wrong(stage, each_alone)
