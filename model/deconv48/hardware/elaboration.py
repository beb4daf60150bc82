"""Turns each stage of a Datapath into cells. Only here does hardware/ state any arithmetic.

A stage registers its sum, and rounds behind that register, so that a slice can hold the sum.
"""

from collections.abc import Sequence
from typing import assert_never

from deconv48.datapath.stages import (
    Accumulator,
    Average,
    Coefficient,
    Datapath,
    Difference,
    Input,
    PoleZero,
    Section,
    Stage,
)
from deconv48.design.devices import DEVICES
from deconv48.hardware.builder import Builder
from deconv48.hardware.labels import coefficient_symbol, length_symbol
from deconv48.hardware.netlist import (
    Add,
    Compare,
    Constant,
    Delay,
    Field,
    Multiply,
    Mux,
    Netlist,
    Port,
    Register,
    Round,
    Sum,
    Term,
)


def elaborate(datapath: Datapath) -> Netlist:
    """Return the circuit with whole products and sums, which are the same on every device."""
    builder, adc = Builder(DEVICES[datapath.device]), datapath.adc
    builder.stage = datapath.stages[0].name
    codes = [builder.add(Port(name, adc.bits, adc.signed)) for name in ("adc", "baseline")]
    if not adc.signed:
        codes = [builder.add(Field(f"{c}_code", adc.bits + 1, c, unsigned=True)) for c in codes]
    node_nets, (net, side) = {}, codes
    for stage in datapath.stages:
        builder.stage, bits = stage.name, _needed_bits(stage)
        terms = _terms(builder, stage, net, side, bits)
        total = builder.add(Sum(f"{stage.name}_next", bits, tuple(terms)))
        total = builder.add(Register(f"{stage.name}_sum", bits, total))
        side, net = net, _output(builder, stage, total, bits)
        node_nets[stage.name] = net
    return builder.finish(node_nets, {"trapezoid": net})


def _terms(builder: Builder, stage: Stage, x: str, side: str, bits: int) -> list[Term]:
    """``side`` is the baseline for the first stage, and later the input of the stage before."""
    name, total = stage.name, f"{stage.name}_sum"
    match stage:
        case Input():
            return [Term(x, 0, stage.polarity), Term(side, 0, -stage.polarity)]
        case Difference():
            return [Term(x), Term(_delayed(builder, stage, x, stage.window), 0, -1)]
        case Average():
            return [Term(x), Term(_delayed(builder, stage, x, stage.length), 0, -1), Term(total)]
        case Accumulator() if stage.output.overflow == "wrap" and bits < stage.sum_bits:
            return [Term(x), Term(total)]  # the word with its residue below it is the last sum
        case Accumulator():
            terms = [Term(x), Term(f"{name}_out", stage.drop)]
            return [*terms, _residue(builder, stage, bits)] if stage.drop else terms
        case PoleZero():
            xs = _history(builder, f"{name}_x", x, stage.source.bits, 0, 1 + stage.source_age)
            # The bypass waits a clock for the accumulator.
            ws = _history(builder, f"{name}_w", side, stage.bypass.bits, 0, 2)
            return [
                *_weighted(builder, stage, "K", stage.source_tap, xs[-1], stage.source_shift),
                *_weighted(builder, stage, "K", stage.bypass_tap, ws[-1], stage.bypass_shift),
            ]
        case Section():
            return _section_terms(builder, stage, x, bits)
        case _:
            assert_never(stage)


def _needed_bits(stage: Stage) -> int:
    """A word that wraps needs only the sum's low bits, unless its rounding looks at the sign."""
    word = stage.output
    signless = stage.drop <= 0 or word.rounding not in ("toward_zero", "half_away")
    if word.overflow == "wrap" and signless:
        return max(1, min(stage.sum_bits, stage.drop + word.format.bits))
    return stage.sum_bits


def _output(builder: Builder, stage: Stage, total: str, sum_bits: int) -> str:
    """Round and limit the registered sum. For floor and wrap that is mere wiring."""
    name, word, form = stage.name, stage.output, stage.output.format
    saturates = word.overflow == "saturate" and stage.unlimited_bits > form.bits
    bits = max(sum_bits - stage.drop, 1) + 1 if saturates else form.bits
    rounded = f"{name}_rounded" if saturates else f"{name}_out"
    if stage.drop < 0:
        builder.add(Add(rounded, bits, (Term(total, -stage.drop),)))
    elif stage.drop == 0 or word.rounding == "floor":
        builder.add(Field(rounded, bits, total, stage.drop))
    else:
        builder.add(Round(rounded, bits, total, stage.drop, word.rounding))
    if not saturates:
        return rounded
    lowest = builder.add(Constant(f"{name.upper()}_MIN", form.bits, form.minimum))
    highest = builder.add(Constant(f"{name.upper()}_MAX", form.bits, form.maximum))
    wrapped = builder.add(Field(f"{name}_wrapped", form.bits, rounded))
    fits = builder.add(Compare(f"{name}_fits", 1, rounded, wrapped))
    negative = builder.add(Field(f"{name}_negative", 1, rounded, bits - 1))
    rail = builder.add(Mux(f"{name}_rail", form.bits, negative, lowest, highest))
    return builder.add(Mux(f"{name}_out", form.bits, fits, wrapped, rail))


def _delayed(builder: Builder, stage: Difference | Average, x: str, length: int) -> str:
    name = f"{stage.name}_delayed"
    return builder.add(Delay(name, stage.source.bits, x, length, length_symbol(stage)))


def _section_terms(builder: Builder, section: Section, x: str, bits: int) -> list[Term]:
    """The feedforward half, the optional register behind it, then the feedback half."""
    name, word = section.name, section.output
    xs = _history(builder, f"{name}_x", x, section.source.bits, 0, len(section.feedforward))
    ys = _history(builder, f"{name}_y", f"{name}_out", word.format.bits, 1, len(section.feedback))
    forward: list[Term] = []
    back: list[Term] = []
    for age, (tap, net) in enumerate(zip(section.feedforward, xs, strict=True)):
        forward += _weighted(builder, section, f"B{age}", tap, net, section.source_shift)
    for age, (tap, net) in enumerate(zip(section.feedback, ys, strict=False), start=1):
        back += _weighted(builder, section, f"A{age}", tap, net, section.drop)
    if section.residue_delay and section.drop > 0:
        whole_y = Term(ys[0], section.drop)
        wraps_with_y = word.overflow == "wrap" and bits == section.drop + word.format.bits
        if whole_y in back and section.residue_delay == 1 and wraps_with_y:
            # y with its residue below it is the last sum itself.
            back.remove(whole_y)
            back.append(Term(_started(builder, section, f"{name}_sum", bits)))
        else:
            early = section.residue_delay == section.latency
            (forward if early else back).append(_residue(builder, section, bits))
    if not section.feedback:
        return forward
    half = builder.add(Sum(f"{name}_forward{'_next' * section.stage_register}", bits, (*forward,)))
    if section.stage_register:
        half = builder.add(Register(f"{name}_forward", bits, half))
    return [Term(half), *back]


def _history(
    builder: Builder, name: str, net: str, bits: int, first_age: int, count: int
) -> list[str]:
    """Return a net and its earlier values, each named after its age."""
    nets = [builder.add(Field(f"{name}{first_age}", bits, net))]
    for age in range(first_age + 1, first_age + count):
        nets.append(builder.add(Register(f"{name}{age}", bits, nets[-1])))
    return nets


def _weighted(
    builder: Builder, stage: Section | PoleZero, label: str, tap: Coefficient, net: str, shift: int
) -> Sequence[Term]:
    """Return the terms of a coefficient times a net. A power of two needs no multiplier."""
    terms = []
    for value, at in ((tap.whole, shift), (tap.stored, shift - tap.shift)):
        if value.bit_count() == 1:
            terms.append(Term(net, at + value.bit_length() - 1, 1 if value > 0 else -1))
        elif value:
            factor = builder.add(Constant(coefficient_symbol(stage, label), tap.bits, value))
            bits = tap.bits + builder.cells[net].bits
            product = builder.add(Multiply(f"{factor.lower()}_product", bits, factor, net))
            terms.append(Term(product, at))
    return terms


def _residue(builder: Builder, stage: Section | Accumulator, bits: int) -> Term:
    """Return what rounding took from the registered sum."""
    name, drop, total = stage.name, stage.drop, f"{stage.name}_sum"
    if stage.output.rounding == "floor":
        started = _started(builder, stage, total, bits)
        return Term(builder.add(Field(f"{name}_residue", drop + 1, started, 0, unsigned=True)))
    # The residue lies within one step of zero, so one bit of the rounded value settles it.
    parity = builder.add(Round(f"{name}_parity", 1, total, drop, stage.output.rounding))
    return Term(
        builder.add(Add(f"{name}_residue", drop + 1, (Term(total), Term(parity, drop, -1))))
    )


def _started(builder: Builder, stage: Section | Accumulator, total: str, bits: int) -> str:
    """Set the first residue in the sum, which a slice can only reset to zero."""
    if isinstance(stage, Accumulator) or not stage.first_residue:
        return total
    fresh = builder.add(Constant(f"{stage.name.upper()}_STALE", 2, 0))
    for _ in range(stage.residue_delay):
        fresh = builder.add(Register(builder.unused(f"{stage.name}_fresh"), 2, fresh, initial=1))
    terms = (Term(total), Term(fresh, stage.drop - 1))
    return builder.add(Add(f"{stage.name}_started", bits, terms, disjoint=True))
