"""Turns each stage of a Datapath into cells. Only here does hardware/ state any arithmetic.

A stage registers its sum, and rounds behind that register, so that a slice can hold the sum.
"""

from collections.abc import Collection, Sequence
from typing import assert_never

from deconv48.datapath.array.shared import INVERT, SharedDatapath, coefficient_setting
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
from deconv48.hardware.hdl.labels import coefficient_symbol, length_symbol
from deconv48.hardware.netlist.builder import Builder
from deconv48.hardware.netlist.cells import (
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
    return _Elaborator(datapath, pipelined=True).run()


def elaborate_unpipelined(shared: SharedDatapath, watched: Collection[str]) -> Netlist:
    """Return the circuit whose only registers are the equations' delays of one sample.

    The polarity and the coefficients that are settings become ports. Each ``watched`` node has
    an output NODE_fits, which is low for a sample that overflows it.
    """
    return _Elaborator(shared.widest, False, shared.names, watched).run()


class _Elaborator(Builder):
    def __init__(
        self,
        datapath: Datapath,
        pipelined: bool,
        settings: Collection[str] = (),
        watched: Collection[str] = (),
    ) -> None:
        super().__init__(DEVICES[datapath.device])
        self.datapath, self.pipelined = datapath, pipelined
        self.settings, self.watched = settings, watched

    def run(self) -> Netlist:
        datapath, adc = self.datapath, self.datapath.adc
        self.stage = datapath.stages[0].name
        codes = [self.add(Port(name, adc.bits, adc.signed)) for name in ("adc", "baseline")]
        if not adc.signed:
            codes = [self.add(Field(f"{c}_code", adc.bits + 1, c, unsigned=True)) for c in codes]
        node_nets, (net, side) = {}, codes
        for stage in datapath.stages:
            self.stage, bits = stage.name, self.needed_bits(stage)
            terms = self.terms(stage, net, side, bits)
            total = self.add(Sum(f"{stage.name}_next", bits, tuple(terms)))
            total = self.add(
                (Register if self.pipelined else Field)(f"{stage.name}_sum", bits, total)
            )
            side, net = net, self.output(stage, total, bits)
            node_nets[stage.name] = net
        fits = {f"{node}_fits": f"{node}_fits" for node in self.watched}
        return self.finish(node_nets, {"trapezoid": net} | fits)

    def last(self, net: str, bits: int, initial: int = 0) -> str:
        """Return what a net behind the stage's own sum was for the sample before."""
        if self.pipelined:
            return net
        return self.add(Register(self.unused(f"{net}_last"), bits, net, initial))

    def terms(self, stage: Stage, x: str, side: str, bits: int) -> list[Term]:
        """``side`` is the baseline for the first stage, and later the input of the stage before."""
        name, total = stage.name, f"{stage.name}_sum"
        match stage:
            case Input() if INVERT in self.settings:
                invert, width = self.add(Port(INVERT, 1)), self.cells[x].bits
                return [
                    Term(self.add(Mux("minuend", width, invert, side, x))),
                    Term(self.add(Mux("subtrahend", width, invert, x, side)), 0, -1),
                ]
            case Input():
                return [Term(x, 0, stage.polarity), Term(side, 0, -stage.polarity)]
            case Difference():
                return [Term(x), Term(self.delayed(stage, x, stage.window), 0, -1)]
            case Average():
                leaving = Term(self.delayed(stage, x, stage.length), 0, -1)
                return [Term(x), leaving, Term(self.last(total, bits))]
            case Accumulator() if stage.output.overflow == "wrap" and bits < stage.sum_bits:
                # The word with its residue below it is the last sum.
                return [Term(x), Term(self.last(total, bits))]
            case Accumulator():
                word = self.last(f"{name}_out", stage.output.format.bits)
                terms = [Term(x), Term(word, stage.drop)]
                return [*terms, self.residue(stage, bits)] if stage.drop else terms
            case PoleZero():
                xs = self.history(f"{name}_x", x, stage.source.bits, 0, 1 + stage.source_age)
                # In the pipeline, the bypass waits a clock for the accumulator.
                ws = self.history(f"{name}_w", side, stage.bypass.bits, 0, 1 + self.pipelined)
                source, bypass = (xs[-1], stage.source_shift), (ws[-1], stage.bypass_shift)
                if stage.form == "stein":
                    return [*self.weighted(stage, "K", stage.multiplier, *source), Term(*bypass)]
                return [Term(*source), *self.weighted(stage, "K", stage.multiplier, *bypass)]
            case Section():
                return self.section_terms(stage, x, bits)
            case _:
                assert_never(stage)

    def needed_bits(self, stage: Stage) -> int:
        """A word that wraps unseen needs only the sum's low bits, and the sign to round by."""
        word = stage.output
        signless = stage.drop <= 0 or word.rounding not in ("toward_zero", "half_away")
        if word.overflow == "wrap" and signless and stage.name not in self.watched:
            return max(1, min(stage.sum_bits, stage.drop + word.format.bits))
        return stage.sum_bits

    def output(self, stage: Stage, total: str, sum_bits: int) -> str:
        """Round and limit the sum. For floor and wrap that is mere wiring."""
        name, word, form = stage.name, stage.output, stage.output.format
        saturates = word.overflow == "saturate" and stage.unlimited_bits > form.bits
        is_compared = saturates or name in self.watched
        bits = max(sum_bits - stage.drop, 1) + 1 if is_compared else form.bits
        rounded = f"{name}_rounded" if is_compared else f"{name}_out"
        if stage.drop < 0:
            self.add(Add(rounded, bits, (Term(total, -stage.drop),)))
        elif stage.drop == 0 or word.rounding == "floor":
            self.add(Field(rounded, bits, total, stage.drop))
        else:
            self.add(Round(rounded, bits, total, stage.drop, word.rounding))
        if not is_compared:
            return rounded
        lowest = self.add(Constant(f"{name.upper()}_MIN", form.bits, form.minimum))
        highest = self.add(Constant(f"{name.upper()}_MAX", form.bits, form.maximum))
        wrapped = self.add(Field(f"{name}_{'wrapped' if saturates else 'out'}", form.bits, rounded))
        fits = self.add(Compare(f"{name}_fits", 1, rounded, wrapped))
        if not saturates:
            return wrapped
        negative = self.add(Field(f"{name}_negative", 1, rounded, bits - 1))
        rail = self.add(Mux(f"{name}_rail", form.bits, negative, lowest, highest))
        return self.add(Mux(f"{name}_out", form.bits, fits, wrapped, rail))

    def delayed(self, stage: Difference | Average, x: str, length: int) -> str:
        name = f"{stage.name}_delayed"
        return self.add(Delay(name, stage.source.bits, x, length, length_symbol(stage)))

    def section_terms(self, section: Section, x: str, bits: int) -> list[Term]:
        """The feedforward half, the optional register behind it, then the feedback half."""
        name, word = section.name, section.output
        xs = self.history(f"{name}_x", x, section.source.bits, 0, len(section.feedforward))
        y = self.last(f"{name}_out", word.format.bits)
        ys = self.history(f"{name}_y", y, word.format.bits, 1, len(section.feedback))
        is_registered = section.stage_register and self.pipelined
        forward: list[Term] = []
        back: list[Term] = []
        for age, (tap, net) in enumerate(zip(section.feedforward, xs, strict=True)):
            forward += self.weighted(section, f"B{age}", tap, net, section.source_shift)
        for age, (tap, net) in enumerate(zip(section.feedback, ys, strict=False), start=1):
            back += self.weighted(section, f"A{age}", tap, net, section.drop)
        if section.residue_delay and section.drop > 0:
            whole_y, kept = Term(ys[0], section.drop), section.drop + word.format.bits
            fits = bits == kept or (bits > kept and word.rounding == "floor")
            if whole_y in back and section.residue_delay == 1 and word.overflow == "wrap" and fits:
                # y with its residue below it is the last sum itself.
                back.remove(whole_y)
                back.append(Term(self.last_sum(section, bits, kept)))
            else:
                early = section.residue_delay == section.latency
                (forward if early else back).append(self.residue(section, bits))
        if not section.feedback:
            return forward
        half = self.add(Sum(f"{name}_forward{'_next' * is_registered}", bits, (*forward,)))
        if is_registered:
            half = self.add(Register(f"{name}_forward", bits, half))
        return [Term(half), *back]

    def history(self, name: str, net: str, bits: int, first_age: int, count: int) -> list[str]:
        """Return a net and its earlier values, each named after its age."""
        nets = [self.add(Field(f"{name}{first_age}", bits, net))]
        for age in range(first_age + 1, first_age + count):
            nets.append(self.add(Register(f"{name}{age}", bits, nets[-1])))
        return nets

    def weighted(
        self, stage: Section | PoleZero, label: str, tap: Coefficient, net: str, shift: int
    ) -> Sequence[Term]:
        """Return the terms of a coefficient times a net. A power of two needs no multiplier."""
        terms, setting = [], coefficient_setting(stage, label)
        parts = (tap.whole, shift, False), (tap.stored, shift - tap.shift, setting in self.settings)
        for value, at, is_setting in parts:
            if value.bit_count() == 1 and not is_setting:
                terms.append(Term(net, at + value.bit_length() - 1, 1 if value > 0 else -1))
            elif value:
                constant = Constant(coefficient_symbol(stage, label), tap.bits, value)
                factor = self.add(Port(setting, tap.bits) if is_setting else constant)
                bits = tap.bits + self.cells[net].bits
                product = self.add(Multiply(f"{factor.lower()}_product", bits, factor, net))
                terms.append(Term(product, at))
        return terms

    def residue(self, stage: Section | Accumulator, bits: int) -> Term:
        """Return what rounding took from an earlier sum."""
        name, drop, total = stage.name, stage.drop, f"{stage.name}_sum"
        more_delay = (
            0 if self.pipelined or isinstance(stage, Accumulator) else stage.residue_delay - 1
        )
        if stage.output.rounding == "floor":
            earlier = self.last_sum(stage, bits, drop + 1)
            if more_delay:
                earlier = self.last(earlier, drop + 1, _first_residue(stage))
            return Term(self.add(Field(f"{name}_residue", drop + 1, earlier, 0, unsigned=True)))
        # The residue lies within one step of zero, so one bit of the rounded value settles it.
        parity = self.add(Round(f"{name}_parity", 1, total, drop, stage.output.rounding))
        net = self.add(Add(f"{name}_residue", drop + 1, (Term(total), Term(parity, drop, -1))))
        for _ in range(1 + more_delay):
            net = self.last(net, drop + 1)
        return Term(net)

    def last_sum(self, stage: Section | Accumulator, bits: int, kept: int) -> str:
        """Return at least ``kept`` bits of the last sum, which starts as the first residue."""
        total, first = f"{stage.name}_sum", _first_residue(stage)
        if not self.pipelined:
            return self.last(self.add(Field(f"{total}_kept", kept, total)), kept, first)
        if not first or isinstance(stage, Accumulator):
            return total
        # A slice can only reset its sum to zero.
        fresh = self.add(Constant(f"{stage.name.upper()}_STALE", 2, 0))
        for _ in range(stage.residue_delay):
            fresh = self.add(Register(self.unused(f"{stage.name}_fresh"), 2, fresh, initial=1))
        terms = (Term(total), Term(fresh, stage.drop - 1))
        return self.add(Add(f"{stage.name}_started", bits, terms, disjoint=True))


def _first_residue(stage: Section | Accumulator) -> int:
    return stage.first_residue if isinstance(stage, Section) else 0
