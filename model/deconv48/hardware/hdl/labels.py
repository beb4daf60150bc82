"""What the RTL tells a reader about each stage: its comments and its named constants."""

from collections.abc import Collection
from typing import NamedTuple

from deconv48.datapath.array.shared import INVERT, coefficient_setting, length_setting
from deconv48.datapath.graph import Datapath
from deconv48.datapath.stage import Stage, Term
from deconv48.datapath.stages import Input, Unit
from deconv48.hardware.ports import data_ports, valid_port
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


def line_length(datapath: Datapath, stage: Stage, term: Term) -> int:
    """Return the length of a term's delay line. In a loop, the node's register is one delay."""
    in_loop = stage.feeds_back(term) or datapath.waits(stage)[term.node.name] < 0
    return term.age - 1 if in_loop else term.age


def symbols(datapath: Datapath, stage: Stage) -> list[Symbol]:
    """Return the constants that a build publishes for a stage."""
    name, form = stage.name.upper(), stage.output.format
    found = [Symbol(f"{name}_BITS", form.bits), Symbol(f"{name}_FRACTION_BITS", form.fraction_bits)]
    for term in stage.terms:
        if term.line:
            found.append(Symbol(length_symbol(stage, term), line_length(datapath, stage, term)))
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
    form = word.format if word.signed else f"u{word.format.bits - 1}"
    rules = f"{form}, {word.rounding}, {word.overflow}"
    if stage.text:  # tools read directives at a comment's start, so no user's name stands there
        return f"{'Part' if stage.part_of else 'Equation'}: {stage.text}", rules
    if stage.residue_delay and stage.drop > 0:
        rules += f"; what rounding drops returns after {counted(stage.residue_delay, 'sample')}"
    return f"{stage.name}: {equation(stage, settings)}", rules


def is_typed(datapath: Datapath) -> bool:
    """Whether the stages are a user's equations, whose words have no unit and no set purpose."""
    return any(stage.text for stage in datapath.without_trigger.stages)


def output_notes(datapath: Datapath) -> list[str]:
    """Return the lines that say what each output port carries."""
    notes = [f"Port {port} is the node {node}." for port, node in data_ports(datapath).items()]
    if datapath.when:
        notes.append(
            f"Port {valid_port(datapath)} is high while {datapath.when} is not zero. "
            "Like all outputs, it holds while ce is low."
        )
    return notes


def equation(stage: Stage, settings: Collection[str] = ()) -> str:
    """Return a stage's sum in words or as a formula."""
    if isinstance(stage, Input) and INVERT in settings:
        return f"adc - baseline, or with {INVERT} baseline - adc"
    if isinstance(stage, Input):
        return "adc - baseline" if stage.polarity > 0 else "baseline - adc"
    if isinstance(stage, Unit):
        return "1 from the first sample on, which switches the constants on"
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
