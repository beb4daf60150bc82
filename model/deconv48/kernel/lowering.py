"""Restates a Datapath in the kernel's terms, and finds the cheapest arithmetic that is exact."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

from deconv48.datapath.graph import Datapath
from deconv48.datapath.stage import Stage, Term
from deconv48.datapath.stages import (
    Accumulator,
    Average,
    Choice,
    Code,
    Difference,
    Input,
    Overflowed,
    Section,
    Unit,
)
from deconv48.fixed import Rounding, signed_bits
from deconv48.kernel.shapes import with_known_shapes

Form = Literal["product", "narrow_product", "added", "subtracted", "constant", "watched"]


class KernelTerm(NamedTuple):
    """Mirrors ``term_t`` in ext/chain/chain.h."""

    form: Form
    node: int
    age: int
    align: int


class KernelStage(NamedTuple):
    """Mirrors ``stage_t`` in ext/chain/chain.h."""

    kind: str
    bits: int
    unlimited_bits: int
    drop: int
    rounding: Rounding
    saturate: bool
    is_unsigned: bool
    source: int
    joined: bool
    taped: bool
    history: int
    loop_stages: int = 0
    polarity: int = 1
    length: int = 0
    forward_count: int = 0
    feedback_count: int = 0
    forward_align: int = 0
    feedback_align: int = 0
    residue_delay: int = 0
    narrow: bool = False
    long_sum: bool = False
    lead_shift: int = -1
    terms: tuple[KernelTerm, ...] = ()


@dataclass(frozen=True)
class Program:
    """Channels whose ``stages`` are equal can share SIMD lanes, each with its ``coefficients``."""

    stages: tuple[KernelStage, ...]
    coefficients: tuple[int, ...]
    word_bits: int  # the narrowest of the kernel's words that is exact: 32, 64 or 128


def has_own_loop(stage: Stage) -> bool:
    """Any other stage runs from its terms."""
    return isinstance(stage, Input | Section | Difference | Average | Accumulator)


@lru_cache(maxsize=256)
def lower(datapath: Datapath) -> Program:
    datapath = with_known_shapes(datapath)
    stages: list[KernelStage] = []
    coefficients: list[int] = []
    history = _tape_history(datapath)
    loops = {group[0].name: len(group) for group in datapath.groups if len(group) > 1}
    for stage in datapath.stages:
        wired = _wired(datapath, stage, history)._replace(loop_stages=loops.get(stage.name, 0))
        lowered, own = _lower_stage(datapath, stage, wired)
        stages.append(lowered)
        coefficients += own
    word_bits = 64
    if not all(map(_fits_64_bits, datapath.stages, stages)):
        word_bits = 128
    elif all(
        _fits_32_bits(stage, lowered, leads=not before.feedback_count)
        for stage, lowered, before in zip(
            datapath.stages, stages, [stages[0], *stages], strict=False
        )
    ):
        word_bits = 32
    return Program(tuple(stages), tuple(coefficients), word_bits)


def _fits_64_bits(stage: Stage, lowered: KernelStage) -> bool:
    if not lowered.long_sum:
        return max(stage.sum_bits, stage.unlimited_bits) <= 63
    # The remainder of ext/chain/long_sums.h holds the guess's error, under 2^61, and 3 x 2^drop.
    aligns = lowered.forward_align, lowered.feedback_align
    return stage.sum_bits <= 110 and stage.drop <= 60 and max(stage.unlimited_bits, *aligns) <= 63


def _fits_32_bits(stage: Stage, lowered: KernelStage, leads: bool) -> bool:
    """Whether every value of the stage provably fits the 32-bit words of ext/chain/sections_32.h.

    A stage ``leads`` if no recursion comes just before it, so that it is always first in its loop.
    """
    if isinstance(stage, Accumulator) or stage.output.format.bits > 32 or abs(stage.drop) > 30:
        return False
    if isinstance(stage, Overflowed | Code):
        return True
    if lowered.terms:
        return stage.drop >= 0 and _fits_rounded(stage, *_range_of_terms(stage))
    if stage.inputs[0].bits > 31:
        return False
    if isinstance(stage, Average):
        return stage.drop >= 0 and _fits_rounded(stage, *stage.sum_range)
    if isinstance(stage, Section):
        return _section_fits_32_bits(stage, lowered, leads)
    return stage.output.format.bits < 32 and max(stage.sum_bits, stage.unlimited_bits) <= 32


def _range_of_terms(stage: Stage) -> tuple[int, int]:
    """Return bounds on the sum of any of a stage's terms."""
    ends = [
        (weight * term.node.minimum, weight * term.node.maximum)
        for weight, term in zip(stage.weights, stage.terms, strict=True)
    ]
    return sum(map(min, ends)), sum(map(max, ends))


def _section_fits_32_bits(stage: Section, lowered: KernelStage, leads: bool) -> bool:
    source, word = stage.source, stage.output
    shape = len(stage.feedforward), len(stage.feedback)
    if (
        shape not in ((2, 1), (1, 0))
        or not lowered.narrow
        or lowered.feedback_align
        or stage.drop < 1
    ):
        return False
    lead = lowered.lead_shift + lowered.forward_align
    down = max(stage.drop - lead, 0)
    scale = 32 + down - stage.drop
    rounds_simply = word.rounding in ("floor", "half_up")
    if shape == (1, 0):
        distances = [(stage.feedforward_weights[0] - (1 << max(lead, 0))) << scale]
        rounds_simply &= not stage.residue_delay
    else:
        up_for_dz = max(lead - stage.drop, 0) if leads else 0
        distances = [
            sum(stage.feedforward_weights) << scale >> up_for_dz,
            (stage.feedback_weights[0] - (1 << stage.drop)) << scale,
        ]
        rounds_simply &= stage.residue_delay == 1 or (
            not stage.residue_delay and word.rounding == "floor" and not down
        )
    return (
        rounds_simply
        and 0 <= lowered.lead_shift <= 30
        and scale + lowered.forward_align < 32
        and signed_bits(*distances) <= 32
        and max(stage.unlimited_bits, word.format.bits, source.bits + lead - stage.drop) + down
        <= 30
    )


def _fits_rounded(stage: Stage, lowest: int, highest: int) -> bool:
    """Whether a sum stays within 32 bits when rounding adds to it, which a floor does not."""
    nudge = 0 if stage.output.rounding == "floor" else (1 << stage.drop) - 1
    return signed_bits(lowest, highest + nudge) <= 32


def _tape_history(datapath: Datapath) -> dict[str, int]:
    """Return the nodes that a tape must keep for later stages, with the greatest age read."""
    history: dict[str, int] = {}
    for before, stage in zip(datapath.nodes, datapath.stages[1:], strict=False):
        if isinstance(stage, Overflowed):
            history[stage.name] = max(history.get(stage.name, 0), 1)
        elif not has_own_loop(stage):
            history.setdefault(stage.name, 0)
            for term in stage.terms:
                if not _is_constant(datapath, term):
                    history[term.node.name] = max(history.get(term.node.name, 0), term.age)
        elif stage.inputs[0].name != before:
            history.setdefault(stage.inputs[0].name, 0)
    return history


def _is_constant(datapath: Datapath, term: Term) -> bool:
    return term.age == 0 and isinstance(datapath.stage(term.node.name), Unit)


def _kind(stage: Stage) -> str:
    if isinstance(stage, Choice):
        return f"if_{stage.relation}"
    return stage.kind if has_own_loop(stage) or isinstance(stage, Overflowed | Code) else "sum"


def _wired(datapath: Datapath, stage: Stage, history: dict[str, int]) -> KernelStage:
    """Return a stage's word and its place in the graph."""
    place = datapath.index(stage.name)
    source = datapath.index(stage.inputs[0].name) if place and has_own_loop(stage) else place - 1
    return KernelStage(
        kind=_kind(stage),
        bits=stage.output.format.bits,
        unlimited_bits=stage.unlimited_bits,
        drop=stage.drop,
        rounding=stage.output.rounding,
        saturate=stage.output.overflow == "saturate",
        is_unsigned=not stage.output.signed,
        source=source,
        joined=place > 0 and datapath.nodes[source] not in history,
        taped=stage.name in history,
        history=history.get(stage.name, 0),
    )


def _lower_stage(
    datapath: Datapath, stage: Stage, wired: KernelStage
) -> tuple[KernelStage, list[int]]:
    """Return the stage with what its loop needs, and the coefficients of that."""
    match stage:
        case Input():
            return wired._replace(polarity=stage.polarity), []
        case Difference() | Average():
            return wired._replace(length=stage.samples), []
        case Accumulator():
            return wired, []
        case Unit() | Code():
            one = KernelTerm("constant", node=0, age=0, align=0)
            return wired._replace(terms=(one,)), [1]
        case Overflowed():
            places = map(datapath.index, stage.watched)
            terms = tuple(KernelTerm("watched", node, age=0, align=0) for node in places)
            return wired._replace(terms=terms), [0] * len(terms)
        case Section():
            return _lower_section(stage, wired)
        case _:
            return _lower_terms(datapath, stage, wired)


def _lower_section(section: Section, wired: KernelStage) -> tuple[KernelStage, list[int]]:
    forward, forward_align = _factored(section.feedforward_weights)
    feedback, feedback_align = _factored(section.feedback_weights)
    operand_bits = max(term.node.bits for term in section.terms)
    long_sum = section.sum_bits > 63
    lowered = wired._replace(
        forward_count=len(forward),
        feedback_count=len(feedback),
        forward_align=forward_align,
        feedback_align=feedback_align,
        residue_delay=section.residue_delay,
        narrow=not long_sum and max(operand_bits, signed_bits(*forward, *feedback)) <= 32,
        long_sum=long_sum,
        lead_shift=-1 if long_sum else _lead_shift(forward[0], section.is_gain),
    )
    return lowered, forward + feedback


def _lower_terms(
    datapath: Datapath, stage: Stage, wired: KernelStage
) -> tuple[KernelStage, list[int]]:
    if stage.keeps_sum or stage.residue_delay:
        raise NotImplementedError(
            f"{stage.name} adds more than its terms, so it needs its own loop"
        )
    terms, coefficients = [], []
    for term, weight in zip(stage.terms, stage.weights, strict=True):
        form, factor, align = _cheapest_form(term, weight, _is_constant(datapath, term))
        terms.append(KernelTerm(form, datapath.index(term.node.name), term.age, align))
        coefficients.append(factor)
    return wired._replace(terms=tuple(terms)), coefficients


def _cheapest_form(term: Term, weight: int, is_constant: bool) -> tuple[Form, int, int]:
    """Return a term's form, and its weight as a factor and a left shift."""
    (factor,), align = _factored((weight,))
    if is_constant:
        return "constant", factor, align
    if weight.bit_count() == 1:
        return "added" if weight > 0 else "subtracted", 1, weight.bit_length() - 1
    if max(term.node.bits, signed_bits(factor)) <= 32:
        return "narrow_product", factor, align
    return "product", factor, align


def _lead_shift(lead: int, is_gain: bool) -> int:
    if lead > 0 and (is_gain or lead.bit_count() == 1):
        return (lead + lead // 2).bit_length() - 1
    return -1


def _factored(weights: tuple[int, ...]) -> tuple[list[int], int]:
    """Take a common power of two out of weights, as far as that brings them into 32 bits."""
    excess = signed_bits(0, *weights) - 32
    if excess <= 0:
        return list(weights), 0
    common = min(((w & -w).bit_length() - 1 for w in weights if w), default=0)
    align = min(excess, common)
    return [weight >> align for weight in weights], align
