"""Restates a Datapath in the kernel's terms, and finds the cheapest arithmetic that is exact."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from deconv48.datapath.stages import Average, Datapath, Difference, Input, Section, Stage
from deconv48.fixed import Rounding, signed_bits


class KernelStage(NamedTuple):
    """Mirrors ``stage_t`` in ext/chain/chain.h."""

    kind: str
    bits: int
    unlimited_bits: int
    drop: int
    rounding: Rounding
    saturate: bool
    length: int = 0
    forward_count: int = 0
    feedback_count: int = 0
    forward_align: int = 0
    feedback_align: int = 0
    residue_delay: int = 0
    narrow: bool = False
    lead_shift: int = -1


@dataclass(frozen=True)
class Program:
    """Channels whose ``stages`` are equal can share SIMD lanes, each with its ``coefficients``."""

    stages: tuple[KernelStage, ...]
    coefficients: tuple[int, ...]
    wide: bool


@lru_cache(maxsize=256)
def lower(datapath: Datapath) -> Program:
    stages: list[KernelStage] = []
    coefficients: list[int] = []
    wide = False
    for stage in datapath.stages:
        lowered, own = _lower_stage(stage)
        stages.append(lowered)
        coefficients += own
        wide |= max(stage.sum_bits, stage.unlimited_bits) > 63
    return Program(tuple(stages), tuple(coefficients), wide)


def _lower_stage(stage: Stage) -> tuple[KernelStage, list[int]]:
    word = stage.output
    saturate = word.overflow == "saturate"
    base = KernelStage(
        stage.kind, word.format.bits, stage.unlimited_bits, stage.drop, word.rounding, saturate
    )
    match stage:
        case Input():
            return base._replace(length=stage.polarity), []
        case Difference():
            return base._replace(length=stage.window), []
        case Average():
            return base._replace(length=stage.length), []
        case Section():
            forward, forward_align = _factored(stage.feedforward_weights)
            feedback, feedback_align = _factored(stage.feedback_weights)
            operand_bits = max(stage.source.bits, word.format.bits if feedback else 0)
            lead = forward[0]
            lowered = base._replace(
                forward_count=len(forward),
                feedback_count=len(feedback),
                forward_align=forward_align,
                feedback_align=feedback_align,
                residue_delay=stage.residue_delay,
                narrow=max(operand_bits, signed_bits(*forward, *feedback)) <= 32,
                lead_shift=lead.bit_length() - 1 if lead > 0 and lead.bit_count() == 1 else -1,
            )
            return lowered, forward + feedback


def _factored(weights: tuple[int, ...]) -> tuple[list[int], int]:
    """Take a common power of two out of weights, as far as that brings them into 32 bits."""
    excess = signed_bits(0, *weights) - 32
    common = min(((w & -w).bit_length() - 1 for w in weights if w), default=0)
    align = max(0, min(excess, common))
    return [weight >> align for weight in weights], align
