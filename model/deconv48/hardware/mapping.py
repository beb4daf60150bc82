"""Maps each stage of a Datapath to slices and fabric."""

from collections.abc import Sequence
from functools import lru_cache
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
from deconv48.fixed import Format
from deconv48.hardware.builder import Builder, Product, split_product
from deconv48.hardware.netlist import (
    Add,
    Constant,
    Delay,
    Field,
    Netlist,
    Port,
    Register,
    Round,
    Saturate,
    Term,
)

_SLICES_AT_FULL_SPEED = 2


@lru_cache(maxsize=256)
def map_datapath(datapath: Datapath) -> Netlist:
    builder = Builder(datapath.device)
    code_bits = datapath.adc.bits + (not datapath.adc.signed)
    net = builder.add(Port("adc", code_bits))
    builder.add(Port("baseline", code_bits))
    node_nets, bypass = {}, net
    for stage in datapath.stages:
        bypass, net = net, _map_stage(builder, stage, net, bypass)
        node_nets[stage.name] = net
    return builder.finish(node_nets)


def count_slices(datapath: Datapath) -> int:
    """Return the netlist's slice count without building it, for searches."""
    count = 0
    for stage in datapath.deconvolution:
        bits = _needed_bits(stage)
        for word, taps, shift in _operands(stage):
            for tap in (tap for tap in taps if tap.stored.bit_count() > 1):
                cuts, pieces, _ = split_product(datapath.device, word.bits, tap.stored)
                room = bits - (shift - tap.shift)
                count += sum(cut.low + piece.low < room for cut in cuts for piece, _ in pieces)
    return count


def _operands(stage: Section | PoleZero) -> list[tuple[Format, Sequence[Coefficient], int]]:
    """Return each operand's word, its coefficients by age in clocks, and its shift in the sum."""
    if isinstance(stage, Section):
        return [
            (stage.source, stage.feedforward, stage.source_shift),
            (stage.output.format, stage.feedback, stage.drop),
        ]
    # The bypass waits a clock for the accumulator.
    return [
        (stage.source, [*[Coefficient()] * stage.source_age, stage.source_tap], stage.source_shift),
        (stage.bypass, [Coefficient(), stage.bypass_tap], stage.bypass_shift),
    ]


def mapping_warnings(datapath: Datapath) -> list[str]:
    """Say where the netlist, though right, does not suit the device."""
    netlist, device = map_datapath(datapath), DEVICES[datapath.device]
    cure = (
        f"words of {device.wide_port_bits} and {device.narrow_port_bits} bits "
        f"take one {device.slice_name} for each product"
    )
    warnings = []
    if netlist.dsp_slices > device.part_slices:
        warnings.append(
            f"one channel needs {netlist.dsp_slices} slices and does not fit the {device.part}, "
            f"which has {device.part_slices}; {cure}"
        )
    if netlist.slices_in_one_clock > _SLICES_AT_FULL_SPEED:
        warnings.append(
            f"a signal crosses {netlist.slices_in_one_clock} slices in one clock, which lowers "
            f"the clock rate; {cure}, and a cascade with stage_register has the shortest paths"
        )
    return warnings


def _map_stage(builder: Builder, stage: Stage, x: str, bypass: str) -> str:
    """``bypass`` is the input of the stage before."""
    name, bits = stage.name, _needed_bits(stage)
    total = f"{name}_sum"
    match stage:
        case Input():
            terms = [Term(x, 0, stage.polarity), Term("baseline", 0, -stage.polarity)]
        case Difference():
            oldest = builder.add(Delay(f"{name}_delayed", stage.source.bits, x, stage.window))
            terms = [Term(x), Term(oldest, 0, -1)]
        case Average():
            oldest = builder.add(Delay(f"{name}_delayed", stage.source.bits, x, stage.length))
            terms = [Term(x), Term(oldest, 0, -1), Term(total)]
        case Accumulator() if stage.output.overflow == "wrap" and bits < stage.sum_bits:
            terms = [Term(x), Term(total)]  # the word with its residue below it is the last sum
        case Accumulator():
            terms = [Term(x), Term(f"{name}_out", stage.drop)]
            terms += [_residue(builder, stage, bits)] if stage.drop else []
        case PoleZero():
            builder.add(Add(total, bits, (_map_pole_zero(builder, stage, x, bypass, bits),)))
            return _map_output(builder, stage, total, bits)
        case Section():
            builder.add(Add(total, bits, (_map_section(builder, stage, x, bits),)))
            return _map_output(builder, stage, total, bits)
        case _:
            assert_never(stage)
    builder.add(Register(total, bits, builder.sum(f"{name}_add", bits, terms)))
    return _map_output(builder, stage, total, bits)


def _needed_bits(stage: Stage) -> int:
    """A word that wraps needs only the sum's low bits, unless its rounding looks at the sign."""
    word = stage.output
    signless = stage.drop <= 0 or word.rounding not in ("toward_zero", "half_away")
    if word.overflow == "wrap" and signless:
        return max(1, min(stage.sum_bits, stage.drop + word.format.bits))
    return stage.sum_bits


def _map_output(builder: Builder, stage: Stage, total: str, sum_bits: int) -> str:
    """Round and limit the registered sum. For floor and wrap that is mere wiring."""
    name, word = stage.name, stage.output
    saturates = word.overflow == "saturate" and stage.unlimited_bits > word.format.bits
    bits = max(sum_bits - stage.drop, 1) + 1 if saturates else word.format.bits
    rounded = f"{name}_rounded" if saturates else f"{name}_out"
    if stage.drop < 0:
        builder.add(Add(rounded, bits, (Term(total, -stage.drop),)))
    elif stage.drop == 0 or word.rounding == "floor":
        builder.add(Field(rounded, bits, total, stage.drop))
    else:
        builder.add(Round(rounded, bits, total, stage.drop, word.rounding))
    if saturates:
        builder.add(Saturate(f"{name}_out", word.format.bits, rounded))
    return f"{name}_out"


def _map_section(builder: Builder, section: Section, x: str, bits: int) -> Term:
    """The feedforward half, the optional register, then the feedback half and the sum's."""
    name, y = section.name, f"{section.name}_out"
    forward, forward_addends = _taps(
        builder, f"{name}_x", x, section.source.bits, section.feedforward, section.source_shift
    )
    back, back_addends = _taps(
        builder, f"{name}_y", y, section.output.format.bits, section.feedback, section.drop
    )
    if section.residue_delay and section.drop > 0:
        whole_y = Term(y, section.drop)
        wraps_with_y = bits == section.drop + section.output.format.bits
        accumulates = whole_y in back_addends and section.residue_delay == 1
        if accumulates and wraps_with_y and section.output.overflow == "wrap":
            # y with its residue below it is the last sum itself.
            back_addends.remove(whole_y)
            back_addends.append(Term(_started(builder, section, f"{name}_sum", bits)))
        else:
            early = section.residue_delay == section.latency
            (forward_addends if early else back_addends).append(_residue(builder, section, bits))
    if not section.feedback:
        return builder.multiply_add(name, bits, forward, forward_addends, registered=True)
    half = builder.multiply_add(
        f"{name}_forward", bits, forward, forward_addends, section.stage_register
    )
    return builder.multiply_add(f"{name}_back", bits, back, [half, *back_addends], registered=True)


def _map_pole_zero(builder: Builder, stage: PoleZero, x: str, bypass: str, bits: int) -> Term:
    products, addends = [], []
    for letter, net, (word, taps, shift) in zip("xw", (x, bypass), _operands(stage), strict=True):
        own, terms = _taps(builder, f"{stage.name}_{letter}", net, word.bits, taps, shift)
        products += own
        addends += terms
    return builder.multiply_add(stage.name, bits, products, addends, registered=True)


def _taps(
    builder: Builder, name: str, net: str, bits: int, taps: Sequence[Coefficient], shift: int
) -> tuple[list[Product], list[Term]]:
    """Sort a net's weighted history into products and terms that need no multiplier."""
    products, terms = [], []
    earlier = net
    for age, coefficient in enumerate(taps):
        if age:
            earlier, net = net, builder.add(Register(f"{name}{age}", bits, net))
        for value, at in (
            (coefficient.whole, shift),
            (coefficient.stored, shift - coefficient.shift),
        ):
            if value.bit_count() == 1:
                terms.append(Term(net, at + value.bit_length() - 1, 1 if value > 0 else -1))
            elif value:
                # The last delay is the slice's own input register.
                products.append(Product(earlier, bits, value, at, delayed=age > 0))
    return products, terms


def _residue(builder: Builder, section: Section | Accumulator, bits: int) -> Term:
    """Return what rounding took from the registered sum."""
    name, drop, total = section.name, section.drop, f"{section.name}_sum"
    if section.output.rounding == "floor":
        started = _started(builder, section, total, bits)
        return Term(builder.add(Field(f"{name}_residue", drop + 1, started, 0, unsigned=True)))
    # The residue lies within one step of zero, so one bit of the rounded value settles it.
    parity = builder.add(Round(f"{name}_parity", 1, total, drop, section.output.rounding))
    return Term(
        builder.add(Add(f"{name}_residue", drop + 1, (Term(total), Term(parity, drop, -1))))
    )


def _started(builder: Builder, section: Section | Accumulator, total: str, bits: int) -> str:
    """Set the first residue in the sum, which a slice can only reset to zero."""
    if isinstance(section, Accumulator) or not section.first_residue:
        return total
    fresh = builder.add(Constant(f"{section.name}_stale", 2, 0))
    for _ in range(section.residue_delay):
        fresh = builder.add(Register(f"{section.name}_fresh", 2, fresh, initial=1))
    terms = (Term(total), Term(fresh, section.drop - 1))
    return builder.add(Add(f"{section.name}_started", bits, terms, disjoint=True))
