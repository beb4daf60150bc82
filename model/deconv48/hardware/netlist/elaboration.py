"""Turns each stage of a Datapath into cells. Only here does hardware/ state any arithmetic.

A stage registers its sum, and rounds behind that register, so that a slice can hold the sum.
The stages of a loop share one clock, so each also rounds ahead of its register, for the others.
"""

from collections.abc import Collection, Sequence

from deconv48.datapath.array.shared import INVERT, SharedDatapath, coefficient_setting
from deconv48.datapath.graph import Datapath
from deconv48.datapath.stage import Node, Stage
from deconv48.datapath.stage import Term as StageTerm
from deconv48.datapath.stages import (
    Accumulator,
    Choice,
    Code,
    Input,
    Overflowed,
    Unit,
    watched_nodes,
)
from deconv48.design.devices import DEVICES
from deconv48.hardware.hdl.labels import coefficient_symbol, length_symbol, line_length
from deconv48.hardware.netlist.builder import Builder
from deconv48.hardware.netlist.cells import (
    MAX_INPUTS,
    Add,
    Compare,
    Constant,
    Delay,
    Field,
    Logic,
    Multiply,
    Mux,
    Netlist,
    Number,
    Port,
    Register,
    Round,
    Sum,
    Term,
)
from deconv48.hardware.ports import data_ports, valid_port


def elaborate(datapath: Datapath) -> Netlist:
    """Return the circuit with whole products and sums, which are the same on every device."""
    return _Elaborator(datapath, pipelined=True).run()


def elaborate_unpipelined(shared: SharedDatapath, watched: Collection[str]) -> Netlist:
    """Return the circuit whose only registers are the equations' delays of one sample.

    The polarity, the coefficients and the trigger's lines that are settings become ports. Each
    ``watched`` node has an output NODE_fits, which is low for a sample that overflows it.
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
        self.compared = {*watched, *watched_nodes(datapath.stages)}  # with their words' limits
        self.node_nets: dict[str, str] = {}

    def run(self) -> Netlist:
        in_loops = {stage.name for group in self.datapath.groups if group[1:] for stage in group}
        for stage in self.datapath.stages:
            self.stage, bits = stage.name, self.needed_bits(stage)
            total = self.next_sum(stage, bits)
            if self.pipelined and stage.name in in_loops:
                self.output(stage, f"{stage.name}_now", total, bits)
            holder = Register if self.pipelined else Field
            total = self.add(holder(f"{stage.name}_sum", bits, total))
            self.node_nets[stage.name] = self.output(stage, stage.name, total, bits)
        fits = {f"{node}_fits": f"{node}_fits" for node in self.watched}
        return self.finish(self.node_nets, self.output_ports() | fits)

    def output_ports(self) -> dict[str, str]:
        """Return each output port's net. An unsigned word leaves the pipeline without a sign."""
        results = {node: self.in_last_clock(node) for node in self.datapath.results}
        nets = {}
        for port, node in data_ports(self.datapath).items():
            self.stage, word = node, self.datapath.stage(node).output
            nets[port] = results[node]
            if self.pipelined and not word.signed:
                nets[port] = self.add(Field(f"{node}_magnitude", word.format.bits - 1, nets[port]))
        if (when := self.datapath.when) and (valid := valid_port(self.datapath)):
            self.stage = when
            is_zero = self.add(Compare(f"{when}_idle", 1, results[when], self.zero()))
            nets[valid] = self.add(Logic(f"{when}_event", 1, "and", (Term(is_zero, 0, -1),)))
        return nets

    def in_last_clock(self, node: str) -> str:
        """Return a result once it has waited for the latest of the results."""
        self.stage, net = node, self.node_nets[node]
        wait = self.datapath.latency_cycles - self.datapath.arrivals[node] if self.pipelined else 0
        for clocks in range(1, wait + 1):
            net = self.add(Register(f"{node}_late{clocks}", self.cells[net].bits, net))
        return net

    def zero(self) -> str:
        return "zero" if "zero" in self.cells else self.add(Number("zero", 1, 0))

    def next_sum(self, stage: Stage, bits: int) -> str:
        """Return what the stage's register takes."""
        name = f"{stage.name}_next"
        if isinstance(stage, Unit):
            return self.add(Constant(name, bits, 1))
        if isinstance(stage, Code):
            return self.add(Field(name, bits, "adc" if self.datapath.adc.signed else "adc_code"))
        if self.datapath.has_trigger and stage.name in self.settings:
            setting = self.add(Port(stage.name, stage.output.format.bits - 1))
            return self.add(Field(name, stage.output.format.bits, setting, unsigned=True))
        if isinstance(stage, Choice):
            return self.choice(stage, name, bits)
        if isinstance(stage, Overflowed):
            return self.flag(stage, name, bits)
        return self.add(Sum(name, bits, tuple(self.addends(stage, bits))))

    def flag(self, stage: Overflowed, name: str, bits: int) -> str:
        """Return the OR of the overflow bits and of the flag's last word."""
        last = self.last(f"{stage.name}_out", stage.node.bits)
        raised = self.add(Field(f"{stage.name}_y1", 1, last))
        overflows = [self.overflow_bit(stage, node) for node in stage.watched]
        for number, start in enumerate(range(0, len(overflows), MAX_INPUTS - 1), start=1):
            nets = raised, *overflows[start : start + MAX_INPUTS - 1]
            raised = self.add(Logic(f"{stage.name}_any{number}", 1, "or", tuple(map(Term, nets))))
        return self.add(Field(name, bits, raised, unsigned=True))

    def overflow_bit(self, stage: Overflowed, node: str) -> str:
        """Return a net that is high for a sample that overflows a node, in step with the stage."""
        wait = self.datapath.waits(stage)[node] if self.pipelined else 0
        fits = f"{node}_now_fits" if wait < 0 else f"{node}_fits"
        name = f"{stage.name}_{stage.letters[node]}"
        net = self.add(Logic(f"{name}0", 1, "and", (Term(fits, 0, -1),)))
        for clocks in range(1, wait + 1):
            net = self.add(Register(f"{name}{clocks}", 1, net))
        return net

    def choice(self, stage: Choice, name: str, bits: int) -> str:
        pairs = zip(stage.terms, self.operands(stage), strict=True)
        left, right, if_true, if_false = (self.weighted(stage, term, net) for term, net in pairs)
        holds = f"{stage.name}_holds"
        if stage.relation == "equal":
            sides = self.net_of(f"{holds}_lhs", left), self.net_of(f"{holds}_rhs", right)
            self.add(Compare(holds, 1, *sides))
        else:
            negated = [term._replace(sign=-term.sign) for term in right]
            gap = self.net_of(f"{stage.name}_gap", [*left, *negated])
            self.add(Field(holds, 1, gap, self.cells[gap].bits - 1))
        chosen = self.net_of(f"{name}_then", if_true), self.net_of(f"{name}_else", if_false)
        return self.add(Mux(name, bits, holds, *chosen))

    def net_of(self, name: str, addends: Sequence[Term]) -> str:
        """Return a net that holds the exact sum of one or two addends, or of none."""
        if not addends:
            return self.zero()
        if len(addends) == 1 and addends[0].is_plain:
            return addends[0].net
        bits = 1 + max(self.cells[term.net].bits + term.shift for term in addends)
        if len(addends) > 1 and all(term.sign < 0 for term in addends):
            bits += 1
        return self.add(Sum(name, bits, tuple(addends)))

    def last(self, net: str, bits: int, initial: int = 0) -> str:
        """Return what a net behind the stage's own sum was for the sample before."""
        if self.pipelined:
            return net
        return self.add(Register(self.unused(f"{net}_last"), bits, net, initial))

    def addends(self, stage: Stage, bits: int) -> list[Term]:
        """Return what the stage's sum of so many bits adds up."""
        if isinstance(stage, Input):
            return self.input_addends(stage)
        if isinstance(stage, Accumulator):
            return self.accumulator_addends(stage, bits)
        forward: list[Term] = []
        back: list[Term] = []
        for term, net in zip(stage.terms, self.operands(stage), strict=True):
            (back if stage.feeds_back(term) else forward).extend(self.weighted(stage, term, net))
        if stage.keeps_sum:
            forward.append(Term(self.last(f"{stage.name}_sum", bits)))
        if stage.residue_delay and stage.drop > 0:
            self.return_residue(stage, bits, forward, back)
        if not stage.is_recursive:
            return forward
        return [Term(self.forward_half(stage, bits, forward)), *back]

    def input_addends(self, stage: Input) -> list[Term]:
        adc = self.datapath.adc
        ports = [self.add(Port(name, adc.bits, adc.signed)) for name in ("adc", "baseline")]
        if not adc.signed:
            ports = [self.add(Field(f"{p}_code", adc.bits + 1, p, unsigned=True)) for p in ports]
        code, baseline = ports
        if INVERT not in self.settings:
            return [Term(code, 0, stage.polarity), Term(baseline, 0, -stage.polarity)]
        invert, bits = self.add(Port(INVERT, 1)), self.cells[code].bits
        return [
            Term(self.add(Mux("minuend", bits, invert, baseline, code))),
            Term(self.add(Mux("subtrahend", bits, invert, code, baseline)), 0, -1),
        ]

    def accumulator_addends(self, stage: Accumulator, bits: int) -> list[Term]:
        """Its feedback has no product, so one adder takes all."""
        x = Term(self.node_nets[stage.source.name])
        if stage.output.overflow == "wrap" and bits < stage.sum_bits:
            # The word with its residue below it is the last sum.
            return [x, Term(self.last(f"{stage.name}_sum", bits))]
        word = Term(self.last(f"{stage.name}_out", stage.output.format.bits), stage.drop)
        return [x, word, self.residue(stage, bits)] if stage.drop else [x, word]

    def operands(self, stage: Stage) -> list[str]:
        """Return the net of each term: its node, as many samples ago as its age."""
        by_age = {node.name: self.input_history(stage, node) for node in stage.inputs}
        if stage.is_recursive:
            bits, oldest = stage.output.format.bits, stage.registers(stage.name)
            y = self.last(f"{stage.name}_out", bits)
            by_age[stage.name] = self.history(f"{stage.name}_y", y, bits, 1, oldest)
        nets = []
        for term in stage.terms:
            past = by_age[term.node.name]
            if term.line:
                name, symbol = f"{term.line}_delayed", length_symbol(stage, term)
                length = line_length(self.datapath, stage, term)
                source = past[term.age - length]
                nets.append(self.add(Delay(name, term.node.bits, source, length, symbol)))
            else:
                nets.append(past[term.age])
        return nets

    def input_history(self, stage: Stage, node: Node) -> dict[int, str]:
        """In the pipeline, an input that comes by a shorter path first waits for the others."""
        wait = self.datapath.waits(stage)[node.name]
        if wait < 0:
            return self.loop_history(stage, node)
        if not self.pipelined:
            wait = 0
        net, oldest = self.node_nets[node.name], wait + stage.registers(node.name)
        if not oldest and not stage.coefficients:  # then a name for the operand would not help
            return {0: net}
        name = f"{stage.name}_{stage.letters[node.name]}"
        held = self.history(name, net, node.bits, 0, oldest)
        return {age - wait: net for age, net in held.items()}

    def loop_history(self, stage: Stage, node: Node) -> dict[int, str]:
        """Another node of the stage's loop is a sample old behind its register."""
        name, word = f"{stage.name}_{stage.letters[node.name]}", f"{node.name}_out"
        nets = self.history(
            name, self.last(word, node.bits), node.bits, 1, stage.registers(node.name)
        )
        return nets | {0: f"{node.name}_now_out" if self.pipelined else word}

    def history(self, name: str, net: str, bits: int, age: int, oldest: int) -> dict[int, str]:
        """Return a net of this age and its earlier values, each named after its own age."""
        nets = {age: self.add(Field(f"{name}{age}", bits, net))}
        for older in range(age + 1, oldest + 1):
            nets[older] = self.add(Register(f"{name}{older}", bits, nets[older - 1]))
        return nets

    def weighted(self, stage: Stage, term: StageTerm, net: str) -> Sequence[Term]:
        """Return the addends of a coefficient times a net.

        A power of two needs no multiplier, and nor does a multiple of the Unit.
        """
        tap, shift = term.coefficient, stage.alignment(term)
        setting = coefficient_setting(stage.name, term.label)
        parts = (tap.whole, shift, False), (tap.stored, shift - tap.shift, setting in self.settings)
        addends = []
        for value, at, is_setting in parts:
            if value.bit_count() == 1 and not is_setting:
                addends.append(Term(net, at + value.bit_length() - 1, 1 if value > 0 else -1))
            elif value:
                constant = Constant(coefficient_symbol(stage, term.label), tap.bits, value)
                factor = self.add(Port(setting, tap.bits) if is_setting else constant)
                addends.append(Term(self.product(factor, term.node, net), at))
        return addends

    def product(self, factor: str, node: Node, net: str) -> str:
        """Return a factor times a net, which holds some sample of the node."""
        name, bits = factor.lower(), self.cells[factor].bits
        if not isinstance(self.datapath.stage(node.name), Unit):
            return self.add(Multiply(f"{name}_product", bits + node.bits, factor, net))
        if isinstance(self.cells[net], Field) and not self.pipelined:
            return factor  # only a pipeline has clocks ahead of the first sample
        started = self.add(Field(f"{name}_started", 1, net))
        return self.add(Mux(f"{name}_gated", bits, started, factor, self.zero()))

    def forward_half(self, stage: Stage, bits: int, addends: list[Term]) -> str:
        """Return the sum of what is outside the feedback loop."""
        name = f"{stage.name}_forward"
        if not (stage.stage_register and self.pipelined):
            return self.add(Sum(name, bits, tuple(addends)))
        return self.add(Register(name, bits, self.add(Sum(f"{name}_next", bits, tuple(addends)))))

    def return_residue(
        self, stage: Stage, bits: int, forward: list[Term], back: list[Term]
    ) -> None:
        """Add the error feedback to the half of the sum that gives it the right delay."""
        word = stage.output
        whole_y, kept = Term(f"{stage.name}_y1", stage.drop), stage.drop + word.format.bits
        # Only the register of a pipeline keeps the bits that the word wraps away.
        fits = bits == kept or (bits > kept and word.rounding == "floor" and not self.pipelined)
        if whole_y in back and stage.residue_delay == 1 and word.overflow == "wrap" and fits:
            # y with its residue below it is the last sum itself.
            back.remove(whole_y)
            back.append(Term(self.last_sum(stage, bits, kept)))
        elif stage.residue_delay == stage.latency:
            forward.append(self.residue(stage, bits))
        else:
            back.append(self.residue(stage, bits))

    def needed_bits(self, stage: Stage) -> int:
        """A word that wraps unseen needs only the sum's low bits, and the sign to round by."""
        word = stage.output
        signless = stage.drop <= 0 or word.rounding not in ("toward_zero", "half_away")
        if word.overflow == "wrap" and signless and stage.name not in self.compared:
            return max(1, min(stage.sum_bits, stage.drop + word.format.bits))
        return stage.sum_bits

    def output(self, stage: Stage, name: str, total: str, sum_bits: int) -> str:
        """Round and limit the sum into NAME_out. For floor and wrap that is mere wiring."""
        word, form = stage.output, stage.output.format
        can_overflow = stage.unlimited_bits > form.bits or not word.signed
        saturates = word.overflow == "saturate" and can_overflow
        is_compared = saturates or stage.name in self.compared
        bits = max(sum_bits - stage.drop, 1) + 1 if is_compared else form.bits
        rounded = f"{name}_rounded" if is_compared or not word.signed else f"{name}_out"
        if stage.drop < 0:
            self.add(Add(rounded, bits, (Term(total, -stage.drop),)))
        elif stage.drop == 0 or word.rounding == "floor":
            self.add(Field(rounded, bits, total, stage.drop))
        else:
            self.add(Round(rounded, bits, total, stage.drop, word.rounding))
        if not is_compared and word.signed:
            return rounded
        lowest = self.add(Constant(f"{name.upper()}_MIN", form.bits, word.minimum))
        highest = self.add(Constant(f"{name.upper()}_MAX", form.bits, form.maximum))
        wrapped = f"{name}_wrapped" if saturates else f"{name}_out"
        self.add(Field(wrapped, form.bits, rounded, unsigned=not word.signed))
        fits = self.add(Compare(f"{name}_fits", 1, rounded, wrapped))
        if not saturates:
            return wrapped
        negative = self.add(Field(f"{name}_negative", 1, rounded, bits - 1))
        rail = self.add(Mux(f"{name}_rail", form.bits, negative, lowest, highest))
        return self.add(Mux(f"{name}_out", form.bits, fits, wrapped, rail))

    def residue(self, stage: Stage, bits: int) -> Term:
        """Return what rounding took from an earlier sum."""
        name, drop, total = stage.name, stage.drop, f"{stage.name}_sum"
        more_delay = 0 if self.pipelined else stage.residue_delay - 1
        if stage.output.rounding == "floor":
            earlier = self.last_sum(stage, bits, drop + 1)
            if more_delay:
                earlier = self.last(earlier, drop + 1, stage.first_residue)
            return Term(self.add(Field(f"{name}_residue", drop + 1, earlier, 0, unsigned=True)))
        # The residue lies within one step of zero, so one bit of the rounded value settles it.
        parity = self.add(Round(f"{name}_parity", 1, total, drop, stage.output.rounding))
        net = self.add(Add(f"{name}_residue", drop + 1, (Term(total), Term(parity, drop, -1))))
        for _ in range(1 + more_delay):
            net = self.last(net, drop + 1)
        return Term(net)

    def last_sum(self, stage: Stage, bits: int, kept: int) -> str:
        """Return at least ``kept`` bits of the last sum, which starts as the first residue."""
        total, first = f"{stage.name}_sum", stage.first_residue
        if not self.pipelined:
            return self.last(self.add(Field(f"{total}_kept", kept, total)), kept, first)
        if not first:
            return total
        # A slice can only reset its sum to zero.
        fresh = self.add(Constant(f"{stage.name.upper()}_STALE", 2, 0))
        for _ in range(stage.residue_delay):
            fresh = self.add(Register(self.unused(f"{stage.name}_fresh"), 2, fresh, initial=1))
        terms = (Term(total), Term(fresh, stage.drop - 1))
        return self.add(Add(f"{stage.name}_started", bits, terms, disjoint=True))
