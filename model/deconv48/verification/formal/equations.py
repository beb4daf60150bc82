"""The specification: the Datapath's equations on symbolic words, with one clock for each stage.

It reads nothing from hardware/. A test holds it equal to the Reference.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple, assert_never

from deconv48.datapath.graph import Datapath
from deconv48.datapath.stage import Stage
from deconv48.datapath.stages import Input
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


class Equations:
    """The registers are STAGE_sum, the earlier samples STAGE_x1, STAGE_y2 and so on, and
    STAGE_forward where a stage takes two clocks. The caller keeps the ``lines``."""

    def __init__(self, logic: Logic, datapath: Datapath) -> None:
        self.logic, self.datapath = logic, datapath
        self.lines = [
            Line(term.line, self._past(stage, term.node.name)[0], term.age)
            for stage in datapath.stages
            for term in stage.terms
            if term.line
        ]
        self.after_reset = {
            name: word for stage in datapath.stages for name, word in self._cleared(stage).items()
        }

    def nodes(self, registers: Registers) -> dict[str, Word]:
        return {s.name: self._node(s, registers[f"{s.name}_sum"]) for s in self.datapath.stages}

    def words(self, registers: Registers) -> dict[str, Word]:
        """Return the nodes and the registers."""
        return {**self.nodes(registers), **registers}

    def step(self, old: Registers, adc: Word, baseline: Word, delayed: Registers) -> Registers:
        """Return the registers after an enabled clock. ``delayed`` has each line's output."""
        if not self.datapath.adc.signed:
            adc, baseline = unsigned(adc), unsigned(baseline)
        words, new = self.words(old), dict[str, Word]()
        sums: dict[str, _Terms]
        for stage in self.datapath.stages:
            if isinstance(stage, Input):
                sums = {"sum": [(stage.polarity, adc), (-stage.polarity, baseline)]}
            else:
                sums = self._sums(stage, words, delayed)
                for node in stage.letters:
                    chain = self._shift_register(stage, node)
                    new |= {older: words[newer] for newer, older in pairwise(chain)}
            for name, terms in sums.items():
                is_wire = len(terms) == 1 and terms[0][0] == 1
                new[f"{stage.name}_{name}"] = terms[0][1] if is_wire else self.logic.sum(*terms)
        return {name: resized(word, len(old[name])) for name, word in new.items()}

    def _shift_register(self, stage: Stage, node: str) -> list[str]:
        """Return a node, and the registers through which a stage delays it."""
        letter = stage.letters[node]
        if node == stage.name:  # the word that the stage shows is already one sample old
            ages = range(2, stage.registers(node) + 1)
        else:
            ages = range(1, self.datapath.waits(stage)[node] + stage.registers(node) + 1)
        return [node, *(f"{stage.name}_{letter}{age}" for age in ages)]

    def _past(self, stage: Stage, node: str) -> dict[int, str]:
        """Return the word that holds a node at each age, in step with the stage's other inputs."""
        first_age = 1 if node == stage.name else -self.datapath.waits(stage)[node]
        return dict(enumerate(self._shift_register(stage, node), start=first_age))

    def _sums(self, stage: Stage, words: Registers, delayed: Registers) -> dict[str, _Terms]:
        total = words[f"{stage.name}_sum"]
        forward: _Terms = [(1, total)] if stage.keeps_sum else []
        back: _Terms = []
        for term, weight in zip(stage.terms, stage.weights, strict=True):
            if term.line:
                operand = delayed[term.line]
            else:
                operand = words[self._past(stage, term.node.name)[term.age]]
            (back if stage.feeds_back(term) else forward).append((weight, operand))
        if stage.residue_delay > stage.latency:
            raise NotImplementedError("a residue waits two samples only in the stage register")
        if stage.residue_delay:
            (forward if stage.residue_delay == 2 else back).extend(self._residue(stage, total))
        if stage.stage_register:
            return {"forward": forward, "sum": [(1, words[f"{stage.name}_forward"]), *back]}
        return {"sum": forward + back}

    def _cleared(self, stage: Stage) -> dict[str, Word]:
        """Return the registers after a reset. A first residue is a sum that rounds to zero."""
        words = {f"{stage.name}_sum": constant(stage.first_residue, stage.sum_bits)}
        for node in (*stage.inputs, stage.node):
            for register in self._shift_register(stage, node.name)[1:]:
                words[register] = constant(0, node.bits)
        if stage.stage_register:
            first = stage.first_residue if stage.residue_delay == 2 else 0
            words[f"{stage.name}_forward"] = constant(first, stage.sum_bits)
        return words

    def _node(self, stage: Stage, total: Word) -> Word:
        logic, form = self.logic, stage.output.format
        rounded = (ZERO,) * -stage.drop + total[max(stage.drop, 0) :]
        if (up := self._rounds_up(stage, total)) != ZERO:
            rounded = logic.sum((1, rounded), (1, (up, ZERO)))
        if stage.output.overflow == "saturate" and stage.unlimited_bits > form.bits:
            lowest, highest = constant(form.minimum), constant(form.maximum)
            rounded = logic.mux(logic.less(rounded, lowest), lowest, rounded)
            rounded = logic.mux(logic.less(highest, rounded), highest, rounded)
        return resized(rounded, form.bits)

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
    def output(self) -> Word:
        return self._equations.nodes(self._registers)[self._equations.datapath.output]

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
