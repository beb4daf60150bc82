"""What the RTL tells a reader about each stage: its comments and its named constants."""

from collections.abc import Collection
from typing import NamedTuple

from deconv48.datapath.array.shared import INVERT, coefficient_setting, length_setting
from deconv48.datapath.stage import Stage, Term
from deconv48.datapath.stages import Input
from deconv48.support.wording import counted


class Symbol(NamedTuple):
    """A signed word of ``bits`` bits, or else a plain integer."""

    name: str
    value: int
    bits: int | None = None


def coefficient_symbol(stage: Stage, label: str) -> str:
    return f"{stage.name.upper()}_{label}"


def length_symbol(stage: Stage, term: Term) -> str:
    """Return the name of the length of a term's delay line."""
    return (stage.role or f"{term.line}_length").upper()


def symbols(stage: Stage) -> list[Symbol]:
    """Return the constants that a build publishes for a stage."""
    name, form = stage.name.upper(), stage.output.format
    found = [Symbol(f"{name}_BITS", form.bits), Symbol(f"{name}_FRACTION_BITS", form.fraction_bits)]
    found += [Symbol(length_symbol(stage, term), term.age) for term in stage.terms if term.line]
    for label, tap in stage.coefficients.items():
        symbol = coefficient_symbol(stage, label)
        if tap.whole:
            found.append(Symbol(f"{symbol}_WHOLE", tap.whole))
        if tap.stored:
            found.append(Symbol(symbol, tap.stored, tap.bits))
            found.append(Symbol(f"{symbol}_SHIFT", tap.shift))
    return found


def comments(stage: Stage, settings: Collection[str] = ()) -> tuple[str, str]:
    """Return a stage's equation, with the ``settings`` by name, and its format and rules."""
    word = stage.output
    rules = f"{word.format}, {word.rounding}, {word.overflow}"
    if stage.residue_delay and stage.drop > 0:
        rules += f"; what rounding drops returns after {counted(stage.residue_delay, 'sample')}"
    return f"{stage.name}: {equation(stage, settings)}", rules


def equation(stage: Stage, settings: Collection[str] = ()) -> str:
    """Return a stage's sum in words or as a formula."""
    if isinstance(stage, Input) and INVERT in settings:
        return f"adc - baseline, or with {INVERT} baseline - adc"
    if isinstance(stage, Input):
        return "adc - baseline" if stage.polarity > 0 else "baseline - adc"
    if stage.keeps_sum:
        leaving = stage.terms[-1]
        return (
            f"the sum of the last {_age(stage, leaving, settings)} samples of {leaving.node.name}"
        )
    terms = " ".join(_signed_term(stage, term, settings) for term in stage.terms)
    return terms.removeprefix("+ ")


def _signed_term(stage: Stage, term: Term, settings: Collection[str]) -> str:
    tap, setting = term.coefficient, coefficient_setting(stage.name, term.label)
    sample = f"n-{_age(stage, term, settings)}" if term.age else "n"
    operand = f"{term.node.name}[{sample}]"
    if setting in settings:
        whole = f"{tap.whole} + " if tap.whole else ""
        return f"+ ({whole}{setting}/2^{tap.shift}) {operand}"
    sign, size = "-" if tap.value < 0 else "+", abs(float(tap))
    return f"{sign} {operand}" if size == 1 else f"{sign} {size:.12g} {operand}"


def _age(stage: Stage, term: Term, settings: Collection[str]) -> str:
    setting = length_setting(stage)
    return f"({setting} + 1)" if term.line and setting in settings else str(term.age)
