"""Restates a Datapath in the kernel's terms, and finds the cheapest arithmetic that is exact."""

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple, assert_never

from deconv48.datapath.stages import (
    Accumulator,
    Average,
    Datapath,
    Difference,
    Input,
    PoleZero,
    Section,
    Stage,
)
from deconv48.fixed import Rounding, signed_bits


class KernelStage(NamedTuple):
    """Mirrors ``stage_t`` in ext/chain/chain.h."""

    kind: str
    bits: int
    unlimited_bits: int
    drop: int
    rounding: Rounding
    saturate: bool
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


@dataclass(frozen=True)
class Program:
    """Channels whose ``stages`` are equal can share SIMD lanes, each with its ``coefficients``."""

    stages: tuple[KernelStage, ...]
    coefficients: tuple[int, ...]
    word_bits: int  # the narrowest of the kernel's words that is exact: 32, 64 or 128


@lru_cache(maxsize=256)
def lower(datapath: Datapath) -> Program:
    stages: list[KernelStage] = []
    coefficients: list[int] = []
    for stage in datapath.stages:
        lowered, own = _lower_stage(stage)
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
    source, word = stage.source, stage.output
    if isinstance(stage, Accumulator | PoleZero):
        return False
    if max(source.bits, word.format.bits) > 31 or abs(stage.drop) > 30:
        return False
    if isinstance(stage, Average):
        return stage.drop >= 0 and _fits_rounded(
            stage, stage.length * source.minimum, stage.length * source.maximum
        )
    if not isinstance(stage, Section):
        return max(stage.sum_bits, stage.unlimited_bits) <= 32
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
        up_for_dz = max(lead - stage.drop, 0) * leads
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


def _lower_stage(stage: Stage) -> tuple[KernelStage, list[int]]:
    word = stage.output
    saturate = word.overflow == "saturate"
    lowered = partial(
        KernelStage,
        stage.kind,
        word.format.bits,
        stage.unlimited_bits,
        stage.drop,
        word.rounding,
        saturate,
    )
    match stage:
        case Input():
            return lowered(polarity=stage.polarity), []
        case Difference():
            return lowered(length=stage.window), []
        case Average():
            return lowered(length=stage.length), []
        case Accumulator():
            return lowered(), []
        case PoleZero():
            weight, align = _factored((stage.source_weight,))
            bypass_weight, bypass_align = _factored((stage.bypass_weight,))
            return lowered(
                length=stage.source_age,
                forward_count=1,
                feedback_count=1,
                forward_align=align,
                feedback_align=bypass_align,
            ), weight + bypass_weight
        case Section():
            forward, forward_align = _factored(stage.feedforward_weights)
            feedback, feedback_align = _factored(stage.feedback_weights)
            operand_bits = max(stage.source.bits, word.format.bits if feedback else 0)
            long_sum, is_gain = stage.sum_bits > 63, len(forward) == 1 and not feedback
            return lowered(
                forward_count=len(forward),
                feedback_count=len(feedback),
                forward_align=forward_align,
                feedback_align=feedback_align,
                residue_delay=stage.residue_delay,
                narrow=not long_sum and max(operand_bits, signed_bits(*forward, *feedback)) <= 32,
                long_sum=long_sum,
                lead_shift=-1 if long_sum else _lead_shift(forward[0], is_gain),
            ), forward + feedback
        case _:
            assert_never(stage)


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
