"""What Jordanov's and Stein's structures share. Both undo one decay with one multiplier, K.

Each word is by default the narrowest that no codes on no baseline can overflow.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import ClassVar, Literal, Self

from deconv48.datapath.bounds import bits_needed, error_of
from deconv48.datapath.faults import moved_roots
from deconv48.datapath.graph import Datapath, adc_node
from deconv48.datapath.stage import Coefficient, Node, Stage, Term
from deconv48.datapath.stages import Accumulator, Difference, Input
from deconv48.datapath.structures.limits import check_words
from deconv48.datapath.structures.structure import Structure
from deconv48.design import Design
from deconv48.design.schema import MAX_NODE_BITS, MAX_WORD_BITS, NodeTable
from deconv48.design.tables import Tables
from deconv48.filters import Factor
from deconv48.fixed import Format, Word
from deconv48.support.errors import setting

UNSIZED = Word(Format(MAX_NODE_BITS))
SECTION_KEYS = (
    *("guard_bits", "output_bits", "stage_register", "error_feedback", "roots"),
    *("differentiator", "gain_position", "section_order", "zero_order"),
)
_EXPONENTIAL_METHODS = (None, "matched_z", "matched_z_gain", "stein_exact")


@dataclass(frozen=True)
class PoleZero(Stage):
    """Undoes one decay, from an accumulator's output x and its input, the ``bypass`` w.

    Jordanov's form is y[n] = x[n] + K w[n], and Stein's y[n] = K x[n-1] + w[n].
    """

    source: Node
    bypass: Node
    form: Literal["jordanov", "stein"]
    multiplier: Coefficient
    gain: float  # that would bring y to codes
    kind: Literal["pole_zero"] = "pole_zero"

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        if self.form == "stein":
            return Term(self.source, self.multiplier, 1, "K"), Term(self.bypass, Coefficient(1))
        return Term(self.source, Coefficient(1)), Term(self.bypass, self.multiplier, 0, "K")

    @cached_property
    def sum_fraction_bits(self) -> int:
        """K keeps its fraction bits even if it is zero, as a register may hold another."""
        return max(term.node.fraction_bits + term.coefficient.shift for term in self.terms)

    @property
    def scale(self) -> float:
        return self.gain

    def with_coefficients(self, changed: Mapping[str, Coefficient]) -> Self:
        return replace(self, multiplier=changed.get("K", self.multiplier))

    @property
    def pins(self) -> Tables:
        return {
            "datapath.multiplier": self.multiplier.stored,
            "datapath.multiplier_fraction_bits": self.multiplier.shift,
        }

    @cached_property
    def factor(self) -> Factor:
        """The transfer function in codes from w, through the accumulator and this stage."""
        k = float(self.multiplier)
        numerator = (1.0, k - 1) if self.form == "stein" else (k + 1, -k)
        return Factor(tuple(self.gain * b for b in numerator), (1.0, -1.0))


class SizedChain:
    """Collects stages, and gives each the word that its bounds need."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.stages: tuple[Stage, ...] = ()

    @property
    def last(self) -> Node:
        return self.stages[-1].node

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


class OneDecay(Structure):
    most_decays = 1
    sizes_words_by_bounds = True
    node: ClassVar[str]  # that K is in

    @abstractmethod
    def ideal_multiplier(self, design: Design) -> float: ...

    @abstractmethod
    def default_shift(self, design: Design) -> int:
        """Return the fraction bits of K where the design states none."""

    @abstractmethod
    def add_stages(self, chain: SizedChain, design: Design) -> None:
        """Add the stages behind the first difference."""

    def suits(self, design: Design) -> bool:
        zeros = design.zeros
        falls = design.poles == (1,) and len(zeros) == 1 and 0 < zeros[0].real < 1
        return falls and design.gain > 0

    def check_amplifier(self, design: Design) -> None:
        if design.gain < 0:
            raise design.error(
                "datapath.structure",
                f'"{self.name}" needs an amplifier of positive gain; '
                "change its sign, and adc.polarity with it",
            )
        if not self.suits(design):
            raise design.error(
                "datapath.structure",
                f'"{self.name}" undoes one decay to the baseline and nothing else, and this '
                'amplifier is more than that; give amplifier.decay a single time, or use "cascade"',
            )

    def build(self, design: Design) -> Datapath:
        self.check_amplifier(design)
        chain = SizedChain(design)
        chain.add(Input("input", UNSIZED, adc_node(design.adc), design.polarity))
        chain.add(Difference("difference", UNSIZED, chain.last, design.window, role="window"))
        self.add_stages(chain, design)
        datapath = Datapath(design.adc, design.tables.datapath.device, chain.stages)
        check_words(design, datapath)
        return datapath

    def multiplier(self, design: Design) -> Coefficient:
        options = design.tables.datapath
        shift, stored = options.multiplier_fraction_bits, options.multiplier
        if shift is None:
            shift = self.default_shift(design)
        if stored is None:
            stored = round(Fraction(self.ideal_multiplier(design)) * 2**shift)
        multiplier = Coefficient(0, stored, shift)
        if multiplier.bits > MAX_WORD_BITS:
            raise design.error(
                "datapath.multiplier_fraction_bits",
                f"makes K {multiplier.bits} bits wide, and the limit is {MAX_WORD_BITS}; lower it",
            )
        return multiplier

    def ideal_factors(self, design: Design) -> dict[str, Factor]:
        return {self.node: design.inverse.direct}

    def ideal_coefficients(self, design: Design) -> dict[str, dict[str, float]]:
        return {self.node: {"K": self.ideal_multiplier(design)}}

    def warnings(self, design: Design, datapath: Datapath) -> Iterator[str]:
        cure = "raise datapath.multiplier_fraction_bits"
        if design.tables.datapath.multiplier is not None:
            release = setting("datapath.multiplier")
            cure = f"correct datapath.multiplier, or remove it with {release}"
        for fault in moved_roots(datapath.stage(self.node).factor, design.inverse.direct):
            yield f"{self.node}: {fault}; {cure}"
        for node in datapath.nodes:
            if math.isinf(error_of(datapath, node, datapath.output).reach):
                yield (
                    f"an accumulator sums the rounding error of {node} without end, so the "
                    f"trapezoid drifts; remove datapath.nodes.{node}.fraction_bits, and round the "
                    "trapezoid"
                )


def loss_per_sample(design: Design) -> float:
    """Return 1 - exp(-T / tau)."""
    if design.amplifier and design.tables.amplifier.method in _EXPONENTIAL_METHODS:
        # A decay of whole samples puts Jordanov's K just above a tie, so every digit counts.
        return -math.expm1(max(pole.real for pole in design.amplifier.poles) * design.sample_period)
    return 1 - design.zeros[0].real
