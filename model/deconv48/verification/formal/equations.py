"""The specification: the Datapath's equations on symbolic words, with one clock for each stage.

From hardware/ it takes only the names of the ports. A test holds it equal to the Reference.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple, assert_never

from deconv48.datapath.graph import Datapath
from deconv48.datapath.stage import Stage, Term
from deconv48.datapath.stages import Choice, Code, Input, Overflowed, Unit, watched_nodes
from deconv48.hardware.ports import OUTPUT_PORT, data_ports, valid_port
from deconv48.verification.formal.logic import (
    ONE,
    ZERO,
    Bit,
    Logic,
    Word,
    constant,
    resized,
    unsigned,
)

Registers = Mapping[str, Word]
_Terms = list[tuple[int, Word]]


class Line(NamedTuple):
    """A delay line, and the node or register that feeds it."""

    name: str
    source: str
    length: int
    bits: int


def _what_it_reads(stage: Stage, node: str) -> str:
    return "overflows" if isinstance(stage, Overflowed) and node != stage.name else "out"


def _wrapped(stage: Stage, value: Word) -> Word:
    bits = stage.node.bits
    return resized(value, bits) if stage.output.signed else unsigned(resized(value, bits - 1))


class Equations:
    """The registers are STAGE_sum, the earlier samples STAGE_x1, STAGE_y2 and so on,
    STAGE_forward where a stage takes two clocks, and STAGE_late1 and so on where a result waits
    for the others. The caller keeps the ``lines``."""

    def __init__(self, logic: Logic, datapath: Datapath) -> None:
        self.logic, self.datapath = logic, datapath
        self._in_loops = {stage.name for group in datapath.groups if group[1:] for stage in group}
        self._watched = watched_nodes(datapath.stages)
        self.lines = [
            self._line(stage, term)
            for stage in datapath.stages
            for term in stage.terms
            if term.line
        ]
        self.after_reset = {
            name: word for stage in datapath.stages for name, word in self._cleared(stage).items()
        }

    def any_state(self) -> Registers:
        """Return free registers. Those of a Unit are 0 or 1, as they only ever copy these."""
        units = {f"{s.name}_out" for s in self.datapath.stages if isinstance(s, Unit)}
        chains = (chain for stage in self.datapath.stages for chain in self._chains(stage))
        flags = {register for source, *row in chains if source in units for register in row}
        flags |= {f"{unit.removesuffix('_out')}_sum" for unit in units}
        state = {name: self.logic.free(len(word)) for name, word in self.after_reset.items()}
        return state | {
            name: resized(unsigned(state[name][:1]), len(state[name])) for name in flags
        }

    def nodes(self, registers: Registers) -> dict[str, Word]:
        return {s.name: self.node(s, registers[f"{s.name}_sum"]) for s in self.datapath.stages}

    def words(self, registers: Registers) -> dict[str, Word]:
        """Return the registers, and each node as NODE_out, with NODE_overflows if it is watched."""
        words = dict(registers)
        for stage in self.datapath.stages:
            words |= self._results(stage, stage.name, registers[f"{stage.name}_sum"])
        return words

    def _results(self, stage: Stage, name: str, total: Word) -> dict[str, Word]:
        results = {f"{name}_out": self.node(stage, total)}
        if stage.name in self._watched:
            rounded = self._rounded(stage, total)
            fits = self.logic.equal(_wrapped(stage, rounded), rounded)
            results[f"{name}_overflows"] = (self.logic.invert(fits),)
        return results

    def outputs(self, registers: Registers) -> dict[str, Word]:
        """Return the bits on each output port."""
        datapath, words, ports = self.datapath, self.words(registers), {}
        for port, node in data_ports(datapath).items():
            word = words[self._waiting(node)[-1]]
            ports[port] = word if datapath.stage(node).output.signed else word[:-1]
        if datapath.when and (valid := valid_port(datapath)):
            ports[valid] = (self.logic.any(words[self._waiting(datapath.when)[-1]]),)
        return ports

    def step(self, old: Registers, adc: Word, baseline: Word, delayed: Registers) -> Registers:
        """Return the registers after an enabled clock. ``delayed`` has each line's output."""
        if not self.datapath.adc.signed:
            adc, baseline = unsigned(adc), unsigned(baseline)
        words, new = self.words(old), dict[str, Word]()
        sums: dict[str, _Terms]
        for stage in self.datapath.stages:
            if isinstance(stage, Input):
                sums = {"sum": [(stage.polarity, adc), (-stage.polarity, baseline)]}
            elif isinstance(stage, Code):
                sums = {"sum": [(1, adc)]}
            else:
                sums = self._sums(stage, words, delayed)
            for chain in self._chains(stage):
                new |= {older: words[newer] for newer, older in pairwise(chain)}
            for name, terms in sums.items():
                is_wire = len(terms) == 1 and terms[0][0] == 1
                new[f"{stage.name}_{name}"] = terms[0][1] if is_wire else self.logic.sum(*terms)
            if stage.name in self._in_loops:
                total = resized(new[f"{stage.name}_sum"], stage.sum_bits)
                words |= self._results(stage, f"{stage.name}_now", total)
        return {name: resized(word, len(old[name])) for name, word in new.items()}

    def _chains(self, stage: Stage) -> list[list[str]]:
        """Return each of a stage's rows of registers, after the word that feeds it."""
        read = [] if isinstance(stage, Input) else stage.letters
        return [*(self._shift_register(stage, node) for node in read), self._waiting(stage.name)]

    def _waiting(self, node: str) -> list[str]:
        """Return a node, and the registers in which it waits for the latest result."""
        datapath = self.datapath
        wait = datapath.latency_cycles - datapath.arrivals[node] if node in datapath.results else 0
        return [f"{node}_out", *(f"{node}_late{clocks}" for clocks in range(1, wait + 1))]

    def _line(self, stage: Stage, term: Term) -> Line:
        """In a loop, a line starts behind its node's register, and so is one shorter."""
        node = term.node.name
        first_age = max(self._first_age(stage, node), 0)
        source = self._past(stage, node)[first_age]
        return Line(term.line, source, term.age - first_age, term.node.bits)

    def _first_age(self, stage: Stage, node: str) -> int:
        """Return the age that a node's own word has for a stage."""
        return 1 if node == stage.name else -self.datapath.waits(stage)[node]

    def _shift_register(self, stage: Stage, node: str) -> list[str]:
        """Return a node, and the registers through which a stage delays it."""
        letter = stage.letters[node]
        if self._first_age(stage, node) == 1:  # in a loop, the word is already one sample old
            ages = range(2, stage.registers(node) + 1)
        else:
            ages = range(1, self.datapath.waits(stage)[node] + stage.registers(node) + 1)
        return [
            f"{node}_{_what_it_reads(stage, node)}",
            *(f"{stage.name}_{letter}{age}" for age in ages),
        ]

    def _past(self, stage: Stage, node: str) -> dict[int, str]:
        """Return the word that holds a node at each age, in step with the stage's other inputs."""
        past = enumerate(self._shift_register(stage, node), start=self._first_age(stage, node))
        return {0: f"{node}_now_{_what_it_reads(stage, node)}"} | dict(past)

    def _sums(self, stage: Stage, words: Registers, delayed: Registers) -> dict[str, _Terms]:
        if isinstance(stage, Unit):
            return {"sum": [(1, constant(1))]}
        products: _Terms = []
        for term, weight in zip(stage.terms, stage.weights, strict=True):
            if term.line:
                operand = delayed[term.line]
            else:
                operand = words[self._past(stage, term.node.name)[term.age]]
            products.append((weight, operand))
        if isinstance(stage, Choice):
            return {"sum": [(1, self._chosen(stage, products))]}
        if isinstance(stage, Overflowed):
            raised = self.logic.any(word[0] for _, word in products)
            return {"sum": [(1, unsigned((raised,)))]}

        total = words[f"{stage.name}_sum"]
        forward: _Terms = [(1, total)] if stage.keeps_sum else []
        back: _Terms = []
        for term, product in zip(stage.terms, products, strict=True):
            (back if stage.feeds_back(term) else forward).append(product)
        if stage.residue_delay > stage.latency:
            raise NotImplementedError("a residue waits two samples only in the stage register")
        if stage.residue_delay:
            (forward if stage.residue_delay == 2 else back).extend(self._residue(stage, total))
        if stage.stage_register:
            return {"forward": forward, "sum": [(1, words[f"{stage.name}_forward"]), *back]}
        return {"sum": forward + back}

    def _chosen(self, stage: Choice, products: _Terms) -> Word:
        logic = self.logic
        left, right, if_true, if_false = (logic.sum(product) for product in products)
        holds = logic.less(left, right) if stage.relation == "less" else logic.equal(left, right)
        return logic.mux(holds, if_true, if_false)

    def _cleared(self, stage: Stage) -> dict[str, Word]:
        """Return the registers after a reset. A first residue is a sum that rounds to zero."""
        words = {f"{stage.name}_sum": constant(stage.first_residue, stage.sum_bits)}
        for node in (*stage.inputs, stage.node):
            for register in self._shift_register(stage, node.name)[1:]:
                words[register] = constant(0, node.bits)
        for register in self._waiting(stage.name)[1:]:
            words[register] = constant(0, stage.node.bits)
        if stage.stage_register:
            first = stage.first_residue if stage.residue_delay == 2 else 0
            words[f"{stage.name}_forward"] = constant(first, stage.sum_bits)
        return words

    def node(self, stage: Stage, total: Word) -> Word:
        """Return a stage's sum, rounded and limited."""
        logic, word, bits = self.logic, stage.output, stage.node.bits
        rounded = self._rounded(stage, total)
        if word.overflow == "saturate" and (stage.unlimited_bits > bits or not word.signed):
            lowest, highest = constant(word.minimum), constant(word.maximum)
            rounded = logic.mux(logic.less(rounded, lowest), lowest, rounded)
            rounded = logic.mux(logic.less(highest, rounded), highest, rounded)
        return _wrapped(stage, rounded)

    def _rounded(self, stage: Stage, total: Word) -> Word:
        rounded = (ZERO,) * -stage.drop + total[max(stage.drop, 0) :]
        if (up := self._rounds_up(stage, total)) != ZERO:
            rounded = self.logic.sum((1, rounded), (1, (up, ZERO)))
        return rounded

    def _residue(self, stage: Stage, total: Word) -> _Terms:
        """Return what rounding takes from a sum."""
        if stage.drop <= 0:
            return []
        up = self._rounds_up(stage, total)
        return [(1, unsigned(total[: stage.drop])), (-1 << stage.drop, (up, ZERO))]

    def _rounds_up(self, stage: Stage, total: Word) -> Bit:
        if stage.drop <= 0:
            return ZERO
        logic, rest, negative = self.logic, unsigned(total[: stage.drop]), total[-1]
        half = constant(1 << stage.drop - 1)
        match stage.output.rounding:
            case "floor":
                return ZERO
            case "toward_zero":
                return logic.both(negative, logic.any(rest))
            case "half_up":
                tie = ONE
            case "half_away":
                tie = logic.invert(negative)
            case "half_even":
                tie = total[stage.drop]
            case _:
                assert_never(stage.output.rounding)
        return logic.either(logic.less(half, rest), logic.both(logic.equal(rest, half), tie))


class Specification:
    """The equations with their delay lines, from a reset on."""

    def __init__(self, equations: Equations) -> None:
        self._equations, self._registers = equations, equations.after_reset
        self._lines: dict[Line, list[Word]] = {line: [] for line in equations.lines}

    @property
    def outputs(self) -> dict[str, Word]:
        return self._equations.outputs(self._registers)

    @property
    def output(self) -> Word:
        return self.outputs[OUTPUT_PORT]

    def clock(self, rst: Bit, ce: Bit, adc: Word, baseline: Word) -> None:
        equations, old, zero = self._equations, self._registers, constant(0)

        def clocked(cleared: Word, enabled: Word, held: Word) -> Word:
            return equations.logic.mux(rst, cleared, equations.logic.mux(ce, enabled, held))

        sources, delayed = equations.words(old), {}
        for line, words in self._lines.items():  # newest first, without the zeros at the far end
            delayed[line.name] = words[-1] if len(words) == line.length else zero
            pairs = zip([sources[line.source], *words], [*words, zero], strict=True)
            words[:] = [clocked(zero, *pair) for pair in pairs][: line.length]
        new = equations.step(old, adc, baseline, delayed)
        self._registers = {n: clocked(equations.after_reset[n], new[n], old[n]) for n in old}
