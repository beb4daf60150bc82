"""What the RTL tells a reader about each stage: its comments and its named constants."""

from collections.abc import Collection
from typing import NamedTuple, assert_never

from deconv48.datapath.array.shared import INVERT, coefficient_setting, length_setting
from deconv48.datapath.stages import (
    Accumulator,
    Average,
    Coefficient,
    Difference,
    Input,
    PoleZero,
    Section,
    Stage,
)
from deconv48.support.wording import counted


class Symbol(NamedTuple):
    """A signed word of ``bits`` bits, or else a plain integer."""

    name: str
    value: int
    bits: int | None = None


def coefficient_symbol(stage: Section | PoleZero, label: str) -> str:
    return f"{stage.name.upper()}_{label}"


def length_symbol(stage: Difference | Average) -> str:
    return "WINDOW" if stage.name == "difference" else "AVERAGE"


def symbols(stage: Stage) -> list[Symbol]:
    """Return the constants that a build publishes for a stage."""
    name, form = stage.name.upper(), stage.output.format
    found = [Symbol(f"{name}_BITS", form.bits), Symbol(f"{name}_FRACTION_BITS", form.fraction_bits)]
    match stage:
        case Difference():
            found.append(Symbol(length_symbol(stage), stage.window))
        case Average():
            found.append(Symbol(length_symbol(stage), stage.length))
        case Section() | PoleZero():
            for label, tap in stage.coefficients.items():
                symbol = coefficient_symbol(stage, label)
                if tap.whole:
                    found.append(Symbol(f"{symbol}_WHOLE", tap.whole))
                if tap.stored:
                    found.append(Symbol(symbol, tap.stored, tap.bits))
                    found.append(Symbol(f"{symbol}_SHIFT", tap.shift))
        case Input() | Accumulator():
            pass
        case _:
            assert_never(stage)
    return found


def comments(stage: Stage, settings: Collection[str] = ()) -> tuple[str, str]:
    """Return a stage's equation, with the ``settings`` by name, and its format and rules."""
    word = stage.output
    rules = f"{word.format}, {word.rounding}, {word.overflow}"
    if isinstance(stage, Section) and (delay := stage.residue_delay):
        rules += f"; what rounding drops returns after {counted(delay, 'sample')}"
    return f"{stage.name}: {_equation(stage, settings)}", rules


def _equation(stage: Stage, settings: Collection[str]) -> str:
    def length(stage: Difference | Average, samples: int) -> str:
        name = length_setting(stage)
        return f"({name} + 1)" if name in settings else str(samples)

    def weight(stage: Section | PoleZero, label: str, tap: Coefficient, style: str) -> str:
        if (name := coefficient_setting(stage, label)) not in settings:
            return format(float(tap.value), style)
        return f"{'+' * ('+' in style)}({f'{tap.whole} + ' * bool(tap.whole)}{name}/2^{tap.shift})"

    match stage:
        case Input() if INVERT in settings:
            return f"adc - baseline, or with {INVERT} baseline - adc"
        case Input():
            return "adc - baseline" if stage.polarity > 0 else "baseline - adc"
        case Difference():
            return f"x[n] - x[n-{length(stage, stage.window)}]"
        case Average():
            return f"the sum of the last {length(stage, stage.length)} samples"
        case Accumulator():
            return "y[n] = y[n-1] + x[n]"
        case PoleZero():
            form = "K x[n-1] + w[n]" if stage.form == "stein" else "x[n] + K w[n]"
            k = weight(stage, "K", stage.multiplier, ".12g")
            return f"{form}, where w is the accumulator's input and K = {k}"
        case Section():
            nets = [f"x[n{-age or ''}]" for age in range(len(stage.feedforward))]
            nets += [f"y[n-{age + 1}]" for age in range(len(stage.feedback))]
            taps = zip(stage.coefficients.items(), nets, strict=True)
            return "y[n] = " + " ".join(f"{weight(stage, *tap, '+.9g')} {net}" for tap, net in taps)
        case _:
            assert_never(stage)
