"""The Datapath: the one description of the arithmetic, which every back end reads.

Each stage forms one exact integer sum, rounds ``drop`` bits off it, and wraps or saturates the
result into its output word. That word is the node that bears the stage's name.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Literal

from deconv48.design import Adc
from deconv48.design.devices import DeviceName
from deconv48.errors import InputError, suggest
from deconv48.filters import Factor
from deconv48.fixed import Format, Word, round_off, signed_bits


@dataclass(frozen=True)
class Coefficient:
    """whole + stored / 2**shift. Only ``stored`` needs a multiplier; the whole part is wiring."""

    whole: int = 0
    stored: int = 0
    shift: int = 0

    @property
    def value(self) -> Fraction:
        return self.whole + Fraction(self.stored, 1 << self.shift)

    @property
    def bits(self) -> int:
        """The narrowest signed register that holds ``stored``."""
        return signed_bits(self.stored)

    def scaled(self, fraction_bits: int) -> int:
        """Return the value as an integer with at least its own number of fraction bits."""
        return int(self.value * 2**fraction_bits)


@dataclass(frozen=True)
class _Stage:
    name: str
    source: Format
    output: Word

    @property
    def sum_fraction_bits(self) -> int:
        return self.source.fraction_bits

    @property
    def largest_sum(self) -> int:
        """A bound on the magnitude of the sum, whatever the words that feed it."""
        raise NotImplementedError

    @property
    def drop(self) -> int:
        """The bits rounded off the sum. If negative, zeros are appended."""
        return self.sum_fraction_bits - self.output.format.fraction_bits

    @property
    def source_shift(self) -> int:
        """The left shift that aligns the source with the sum."""
        return self.sum_fraction_bits - self.source.fraction_bits

    @property
    def sum_bits(self) -> int:
        """A width that holds the sum exactly, also while it is being rounded."""
        return signed_bits(self.largest_sum + (1 << max(self.drop, 0)))

    @property
    def unlimited_bits(self) -> int:
        """A width that holds the rounded sum before it wraps or saturates."""
        return signed_bits(round_off(self.largest_sum, self.drop, "floor") + 1)

    @property
    def latency(self) -> int:
        """Clock cycles through the stage's registers."""
        return 1


@dataclass(frozen=True)
class Input(_Stage):
    """x[n] = polarity (code[n] - baseline)"""

    polarity: Literal[1, -1] = 1
    kind: Literal["input"] = "input"

    @property
    def largest_sum(self) -> int:
        return self.source.maximum


@dataclass(frozen=True)
class Section(_Stage):
    """y[n] = sum of feedforward[k] x[n-k] + sum of feedback[k] y[n-1-k], in Direct Form I.

    A gain is a section with one coefficient. With a ``residue_delay``, what rounding took from
    the sum returns to the sum that many samples later (error feedback).
    """

    feedforward: tuple[Coefficient, ...]
    feedback: tuple[Coefficient, ...] = ()
    residue_delay: Literal[0, 1, 2] = 0
    stage_register: bool = False
    kind: Literal["section"] = "section"

    @cached_property
    def sum_fraction_bits(self) -> int:
        fraction_in, fraction_out = self.source.fraction_bits, self.output.format.fraction_bits
        return max(
            fraction_out,
            fraction_in + _finest(self.feedforward),
            fraction_out + _finest(self.feedback),
        )

    @cached_property
    def feedforward_weights(self) -> tuple[int, ...]:
        """The integers that multiply x[n], x[n-1]... in the sum."""
        shift = self.source_shift
        return tuple(coefficient.scaled(shift) for coefficient in self.feedforward)

    @cached_property
    def feedback_weights(self) -> tuple[int, ...]:
        """The integers that multiply y[n-1], y[n-2]... in the sum."""
        return tuple(coefficient.scaled(self.drop) for coefficient in self.feedback)

    @property
    def first_residue(self) -> int:
        """Starting a floor at one half centres its error on zero."""
        centred = self.residue_delay and self.output.rounding == "floor"
        return (1 << self.drop) // 2 if centred else 0

    @property
    def largest_sum(self) -> int:
        return (
            sum(map(abs, self.feedforward_weights)) * -self.source.minimum
            + sum(map(abs, self.feedback_weights)) * -self.output.format.minimum
            + (1 << self.drop if self.residue_delay else 0)
        )

    @property
    def latency(self) -> int:
        return 1 + self.stage_register

    @property
    def coefficients(self) -> dict[str, Coefficient]:
        """B0, B1... multiply x[n], x[n-1]..., and A1, A2... multiply y[n-1], y[n-2]..."""
        named = {f"B{age}": b for age, b in enumerate(self.feedforward)}
        return named | {f"A{age}": a for age, a in enumerate(self.feedback, start=1)}

    @property
    def factor(self) -> Factor:
        """The quantised transfer function."""
        return Factor(
            tuple(float(b.value) for b in self.feedforward),
            (1.0, *(-float(a.value) for a in self.feedback)),
        )


@dataclass(frozen=True)
class Difference(_Stage):
    """d[n] = x[n] - x[n - window]"""

    window: int
    kind: Literal["difference"] = "difference"

    @property
    def largest_sum(self) -> int:
        return self.source.maximum - self.source.minimum


@dataclass(frozen=True)
class Average(_Stage):
    """t[n] = (d[n] + ... + d[n - length + 1]) / 2**shift, with 2**shift >= length.

    A shift needs no multiplier. What it differs from a division by ``length`` goes into the worth
    of the output's unit, so any length is exact.
    """

    length: int
    kind: Literal["average"] = "average"

    @property
    def shift(self) -> int:
        return (self.length - 1).bit_length()

    @property
    def sum_fraction_bits(self) -> int:
        return self.source.fraction_bits + self.shift

    @property
    def largest_sum(self) -> int:
        return self.length * -self.source.minimum


Stage = Input | Section | Difference | Average


@dataclass(frozen=True)
class Datapath:
    """An immutable chain of stages from the ADC's codes to the trapezoid."""

    adc: Adc
    device: DeviceName
    stages: tuple[Stage, ...]
    # An exact integrator that may wrap, because the difference after it wraps back.
    modular_integrator: str | None = None

    @cached_property
    def nodes(self) -> tuple[str, ...]:
        """The names of the stages' outputs, in order."""
        return tuple(stage.name for stage in self.stages)

    @property
    def latency_cycles(self) -> int:
        return sum(stage.latency for stage in self.stages)

    @property
    def sections(self) -> tuple[Section, ...]:
        return tuple(stage for stage in self.stages if isinstance(stage, Section))

    @property
    def coefficients(self) -> dict[str, Coefficient]:
        """Every coefficient, by a name such as "section1.A1". All terms of a sum are added."""
        return {
            f"{section.name}.{name}": coefficient
            for section in self.sections
            for name, coefficient in section.coefficients.items()
        }

    @property
    def modular_nodes(self) -> tuple[str, ...]:
        """The nodes whose wrapping is by design, and harmless."""
        return (self.modular_integrator, "difference") if self.modular_integrator else ()

    @property
    def differentiates_first(self) -> bool:
        return isinstance(self.stages[1], Difference)

    def index(self, node: str) -> int:
        """Return a node's place in the chain. "step" is the node ahead of a late differentiator."""
        if node == "step" and not self.differentiates_first:
            return len(self.stages) - 3
        if node not in self.nodes:
            reason = "; the differentiator comes first, so no node holds it" * (node == "step")
            raise InputError(f"no node is named {node!r}{reason}; {suggest(node, self.nodes)}")
        return self.nodes.index(node)

    def tapped(self, taps: Iterable[str] | str) -> list[str]:
        """Return the nodes that a ``taps`` argument names: one, several, or "all"."""
        names = [taps] if isinstance(taps, str) else list(taps)
        return [node for name in names for node in (self.nodes if name == "all" else [name])]

    def stage(self, node: str) -> Stage:
        return self.stages[self.index(node)]

    def format(self, node: str) -> Format:
        return self.stage(node).output.format

    def lsb(self, node: str) -> float:
        """Return the ADC codes that one unit of the node is worth."""
        stage = self.stage(node)
        scale = (1 << stage.shift) / stage.length if isinstance(stage, Average) else 1
        return stage.output.format.lsb * scale


def _finest(coefficients: tuple[Coefficient, ...]) -> int:
    return max((c.shift for c in coefficients if c.stored), default=0)
