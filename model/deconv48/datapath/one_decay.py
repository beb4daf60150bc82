"""The Jordanov and Stein structures, which undo one decay with one multiplier.

Each word is by default the narrowest that no codes on no baseline can overflow.
"""

import math
from dataclasses import replace
from fractions import Fraction

from deconv48.datapath import coefficients
from deconv48.datapath.bounds import bits_needed
from deconv48.datapath.stages import (
    Accumulator,
    Average,
    Coefficient,
    Datapath,
    Difference,
    Input,
    PoleZero,
    Stage,
)
from deconv48.design import Design
from deconv48.design.schema import MAX_NODE_BITS, MAX_WORD_BITS, NodeTable
from deconv48.fixed import Format, Word

POLE_ZERO_NODES = {"jordanov": "r", "stein": "mwd"}
_EXPONENTIAL_METHODS = (None, "matched_z", "matched_z_gain", "stein_exact")
_UNSIZED = Word(Format(MAX_NODE_BITS))


def has_one_decay(design: Design) -> bool:
    """Whether the amplifier's pulses are one falling exponential."""
    zeros = design.zeros
    return design.poles == (1,) and len(zeros) == 1 and 0 < zeros[0].real < 1 and design.gain > 0


def ideal_multiplier(design: Design) -> float:
    """Return Jordanov's K = 1 / (exp(T / tau) - 1), or Stein's K = 1 - exp(-T / tau)."""
    loss = 1 - design.zeros[0].real
    if design.amplifier and design.tables.amplifier.method in _EXPONENTIAL_METHODS:
        # A decay of whole samples puts Jordanov's K just above a tie, so every digit counts.
        loss = -math.expm1(max(pole.real for pole in design.amplifier.poles) * design.sample_period)
    return loss if design.tables.datapath.structure == "stein" else (1 - loss) / loss


def check_amplifier(design: Design) -> None:
    structure = design.tables.datapath.structure
    if design.gain < 0:
        raise design.error(
            "datapath.structure",
            f'"{structure}" needs an amplifier of positive gain; '
            "change its sign, and adc.polarity with it",
        )
    if not has_one_decay(design):
        raise design.error(
            "datapath.structure",
            f'"{structure}" undoes one decay to the baseline and nothing else, and this amplifier '
            'is more than that; give amplifier.decay a single time, or use "cascade"',
        )


def one_decay_datapath(design: Design) -> Datapath:
    check_amplifier(design)
    options, chain = design.tables.datapath, _Chain(design)
    chain.add(Input("input", Format(design.adc.bits + 1), _UNSIZED, design.polarity))
    chain.add(Difference("difference", chain.source, _UNSIZED, design.window))
    (_add_stein if options.structure == "stein" else _add_jordanov)(chain, design)
    return Datapath(design.adc, options.device, chain.stages)


class _Chain:
    def __init__(self, design: Design) -> None:
        self.design = design
        self.stages: tuple[Stage, ...] = ()

    @property
    def source(self) -> Format:
        return self.stages[-1].output.format

    def add(self, stage: Stage, fraction_bits: int | None = None) -> None:
        """Give a stage its word: the design's, or else with these fraction bits or with all."""
        options, key = self.design.tables.datapath, f"datapath.nodes.{stage.name}"
        node = options.nodes.get(stage.name, NodeTable())
        choices = (node.fraction_bits, fraction_bits, stage.sum_fraction_bits)
        fraction = next(choice for choice in choices if choice is not None)
        if isinstance(stage, Accumulator) and fraction > stage.sum_fraction_bits:
            raise self.design.error(
                f"{key}.fraction_bits",
                f"exceeds those of the input; give {stage.sum_fraction_bits} or less",
            )
        rules = node.rounding or options.rounding, node.overflow or options.overflow
        stage = replace(stage, output=Word(Format(MAX_NODE_BITS, fraction), *rules))
        bits = node.bits or self.bits_needed(stage)
        if bits > MAX_NODE_BITS:
            raise self.design.error(
                key,
                f"needs {bits} bits never to overflow, and the limit is {MAX_NODE_BITS}; "
                "set its bits, or use fewer fraction bits",
            )
        self.stages += (replace(stage, output=Word(Format(bits, fraction), *rules)),)

    def bits_needed(self, stage: Stage) -> int:
        device = self.design.tables.datapath.device
        return bits_needed(Datapath(self.design.adc, device, (*self.stages, stage)), stage.name)


def _add_jordanov(chain: _Chain, design: Design) -> None:
    multiplier = _multiplier(design)
    chain.add(Difference("d", chain.source, _UNSIZED, design.average))
    bypass = chain.source
    chain.add(Accumulator("p", bypass, _UNSIZED))
    scale = design.gain / float(multiplier.value + 1)
    chain.add(PoleZero("r", chain.source, _UNSIZED, bypass, "jordanov", multiplier, scale))
    chain.add(Accumulator("trapezoid", chain.source, _UNSIZED, design.average))


def _add_stein(chain: _Chain, design: Design) -> None:
    """The product keeps the fraction bits that fit sample_bits. Nothing else is rounded."""
    options, bypass = design.tables.datapath, chain.source
    chain.add(Accumulator("moving_sum", bypass, _UNSIZED))
    mwd = PoleZero("mwd", chain.source, _UNSIZED, bypass, "stein", _multiplier(design), design.gain)
    room = max((options.sample_bits or 0) - chain.bits_needed(mwd), 0)
    chain.add(mwd, min(room, mwd.sum_fraction_bits))
    chain.add(Average("trapezoid", chain.source, _UNSIZED, design.average))


def _multiplier(design: Design) -> Coefficient:
    options, ideal = design.tables.datapath, ideal_multiplier(design)
    shift = options.multiplier_fraction_bits
    if shift is None and options.structure == "stein":
        if options.multiplier is not None:
            raise design.error(
                "datapath.multiplier", "needs its binary point; add multiplier_fraction_bits"
            )
        shift = coefficients.finest_shift(ideal, options.coefficient_bits or 0)
    stored = options.multiplier
    if stored is None:
        stored = round(Fraction(ideal) * 2 ** (shift or 0))
    multiplier = Coefficient(0, stored, shift or 0)
    if multiplier.bits > MAX_WORD_BITS:
        raise design.error(
            "datapath.multiplier_fraction_bits",
            f"makes K {multiplier.bits} bits wide, and the limit is {MAX_WORD_BITS}; lower it",
        )
    return multiplier
