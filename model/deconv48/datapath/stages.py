"""The Datapath: the one description of the arithmetic, which every back end reads.

Each stage forms one exact integer sum, rounds ``drop`` bits off it, and wraps or saturates the
result into its output word. That word is the node that bears the stage's name.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from math import prod
from typing import Literal

from deconv48.design import Adc
from deconv48.design.devices import DeviceName
from deconv48.filters import Factor
from deconv48.fixed import Format, Word, round_off, signed_bits
from deconv48.support.errors import InputError, suggest


@dataclass(frozen=True)
class Coefficient:
    """whole + stored / 2**shift. Only ``stored`` needs a multiplier; the whole part is wiring."""

    whole: int = 0
    stored: int = 0
    shift: int = 0

    @property
    def value(self) -> Fraction:
        return self.whole + Fraction(self.stored, 1 << self.shift)

    def __float__(self) -> float:
        return self.scaled(self.shift) / (1 << self.shift)

    @property
    def bits(self) -> int:
        """The narrowest signed register that holds ``stored``."""
        return signed_bits(self.stored)

    def scaled(self, fraction_bits: int) -> int:
        """Return the value as an integer with at least its own number of fraction bits."""
        return (self.whole << fraction_bits) + (self.stored << fraction_bits >> self.shift)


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

    @cached_property
    def drop(self) -> int:
        """The bits rounded off the sum. If negative, zeros are appended."""
        return self.sum_fraction_bits - self.output.format.fraction_bits

    @property
    def source_shift(self) -> int:
        """The left shift that aligns the source with the sum."""
        return self.sum_fraction_bits - self.source.fraction_bits

    @cached_property
    def sum_bits(self) -> int:
        """A width that holds the sum exactly, also while it is being rounded."""
        return signed_bits(self.largest_sum + (1 << max(self.drop, 0)))

    @cached_property
    def unlimited_bits(self) -> int:
        """A width that holds the rounded sum before it wraps or saturates."""
        return signed_bits(round_off(self.largest_sum, self.drop, "floor") + 1)

    @property
    def latency(self) -> int:
        """Clock cycles through the stage's registers."""
        return 1

    @property
    def scale(self) -> float:
        """A factor that the hardware leaves out. It goes into the worth of units from here on."""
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

    @cached_property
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

    @cached_property
    def factor(self) -> Factor:
        """The quantised transfer function."""
        return Factor(
            tuple(map(float, self.feedforward)),
            (1.0, *(-float(a) for a in self.feedback)),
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

    @property
    def scale(self) -> float:
        return (1 << self.shift) / self.length


@dataclass(frozen=True)
class Accumulator(_Stage):
    """y[n] = y[n-1] + x[n], where y[n-1] is the word as it wrapped or saturated.

    Bits that rounding drops stay in the register, so the word is the top of a wider accumulator.
    """

    divisor: int = 1  # N, where the sum stands for a mean
    kind: Literal["accumulator"] = "accumulator"

    @property
    def largest_sum(self) -> int:
        return (1 - self.output.format.minimum << max(self.drop, 0)) - self.source.minimum

    @property
    def scale(self) -> float:
        return 1 / self.divisor


@dataclass(frozen=True)
class PoleZero(_Stage):
    """Undoes one decay, from an accumulator's output x and its input, the ``bypass`` w.

    Jordanov's form is y[n] = x[n] + K w[n], and Stein's y[n] = K x[n-1] + w[n].
    """

    bypass: Format
    form: Literal["jordanov", "stein"]
    multiplier: Coefficient
    gain: float  # that would bring y to codes
    kind: Literal["pole_zero"] = "pole_zero"

    @property
    def source_age(self) -> int:
        return int(self.form == "stein")

    @property
    def source_tap(self) -> Coefficient:
        return self.multiplier if self.form == "stein" else Coefficient(1)

    @property
    def bypass_tap(self) -> Coefficient:
        return Coefficient(1) if self.form == "stein" else self.multiplier

    @property
    def sum_fraction_bits(self) -> int:
        return max(
            self.source.fraction_bits + self.source_tap.shift,
            self.bypass.fraction_bits + self.bypass_tap.shift,
        )

    @property
    def bypass_shift(self) -> int:
        """The left shift that aligns the bypass with the sum."""
        return self.sum_fraction_bits - self.bypass.fraction_bits

    @cached_property
    def source_weight(self) -> int:
        """The integer that multiplies x in the sum."""
        return self.source_tap.scaled(self.source_shift)

    @cached_property
    def bypass_weight(self) -> int:
        """The integer that multiplies w in the sum."""
        return self.bypass_tap.scaled(self.bypass_shift)

    @property
    def largest_sum(self) -> int:
        return (
            abs(self.source_weight) * -self.source.minimum
            + abs(self.bypass_weight) * -self.bypass.minimum
        )

    @property
    def scale(self) -> float:
        return self.gain

    @property
    def coefficients(self) -> dict[str, Coefficient]:
        return {"K": self.multiplier}

    @property
    def unscaled_factor(self) -> Factor:
        """The transfer function from w, through the accumulator and this stage. It is exact."""
        k = float(self.multiplier.value)
        numerator = (1.0, k - 1) if self.form == "stein" else (k + 1, -k)
        return Factor(numerator, (1.0, -1.0))

    @property
    def factor(self) -> Factor:
        """The same in codes, which compares with the amplifier's inverse."""
        unscaled = self.unscaled_factor
        return Factor(tuple(self.gain * b for b in unscaled.numerator), unscaled.denominator)


Stage = Input | Section | Difference | Average | Accumulator | PoleZero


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
    def output(self) -> str:
        """The node whose words are the results."""
        return self.nodes[-1]

    @property
    def latency_cycles(self) -> int:
        return sum(stage.latency for stage in self.stages)

    @property
    def sections(self) -> tuple[Section, ...]:
        return tuple(stage for stage in self.stages if isinstance(stage, Section))

    @property
    def pole_zero(self) -> PoleZero | None:
        """The stage with the multiplier of a Jordanov or Stein structure."""
        return next((stage for stage in self.stages if isinstance(stage, PoleZero)), None)

    @property
    def deconvolution(self) -> tuple[Section | PoleZero, ...]:
        """The stages with coefficients. The product of their factors undoes the amplifier."""
        return tuple(stage for stage in self.stages if isinstance(stage, Section | PoleZero))

    @property
    def coefficients(self) -> dict[str, Coefficient]:
        """Every coefficient, by a name such as "section1.A1". All terms of a sum are added."""
        return {
            f"{stage.name}.{name}": coefficient
            for stage in self.deconvolution
            for name, coefficient in stage.coefficients.items()
        }

    @property
    def multiplier(self) -> int | None:
        """K's stored integer in a Jordanov or Stein structure, and None in any other."""
        return self.pole_zero.multiplier.stored if self.pole_zero else None

    @property
    def window(self) -> int:
        """M, the differentiator's delay in samples."""
        return next(stage.window for stage in self.stages if isinstance(stage, Difference))

    @property
    def average(self) -> int:
        """N, the moving average's length in samples. Jordanov's is his second difference."""
        if isinstance(last := self.stages[-1], Average):
            return last.length
        return [stage.window for stage in self.stages if isinstance(stage, Difference)][-1]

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

    def with_stages(self, *changed: Stage) -> "Datapath":
        """Return a copy with each of these in place of the stage of its name."""
        by_name = {stage.name: stage for stage in changed}
        return replace(self, stages=tuple(by_name.get(s.name, s) for s in self.stages))

    def stage(self, node: str) -> Stage:
        return self.stages[self.index(node)]

    def format(self, node: str) -> Format:
        return self.stage(node).output.format

    def lsb(self, node: str) -> float:
        """Return the ADC codes that one unit of the node is worth."""
        so_far = self.stages[: self.index(node) + 1]
        return so_far[-1].output.format.lsb * prod(stage.scale for stage in so_far)


def _finest(coefficients: tuple[Coefficient, ...]) -> int:
    return max((c.shift for c in coefficients if c.stored), default=0)
