"""The specification: the Datapath's equations on symbolic words, with one clock for each stage.

It reads nothing from hardware/. A test holds it equal to the Reference.
"""

from collections.abc import Mapping
from typing import NamedTuple, assert_never

from deconv48.datapath.stages import (
    Accumulator,
    Average,
    Datapath,
    Difference,
    Input,
    PoleZero,
    Section,
    Stage,
)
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
    """A stage's delay line, and the node that feeds it."""

    stage: str
    source: str
    length: int


class Equations:
    """The registers are STAGE_sum, the earlier samples STAGE_x1, STAGE_y2 and so on, and
    STAGE_forward where a section takes two clocks. The caller keeps the ``lines``."""

    def __init__(self, logic: Logic, datapath: Datapath) -> None:
        self.logic, self.datapath = logic, datapath
        self.lines = [
            Line(
                stage.name, source, stage.window if isinstance(stage, Difference) else stage.length
            )
            for source, stage in zip(datapath.nodes, datapath.stages[1:], strict=False)
            if isinstance(stage, Difference | Average)
        ]
        self.after_reset = {
            f"{stage.name}_{name}": word
            for stage in datapath.stages
            for name, word in _after_reset(stage).items()
        }

    def nodes(self, registers: Registers) -> dict[str, Word]:
        return {s.name: self._node(s, registers[f"{s.name}_sum"]) for s in self.datapath.stages}

    def step(self, old: Registers, adc: Word, baseline: Word, delayed: Registers) -> Registers:
        """Return the registers after an enabled clock. ``delayed`` has each line's output."""
        nodes, new = self.nodes(old), {}
        x, side = (adc, baseline) if self.datapath.adc.signed else map(unsigned, (adc, baseline))
        for stage in self.datapath.stages:
            own = {name: old[f"{stage.name}_{name}"] for name in _after_reset(stage)}
            y = nodes[stage.name]
            for name, terms in self._stage(stage, own, delayed.get(stage.name, side), x, y).items():
                wired = terms[0][1] if len(terms) == 1 and terms[0][0] == 1 else None
                word = wired or self.logic.sum(*terms)
                new[f"{stage.name}_{name}"] = resized(word, len(own[name]))
            side, x = x, y
        return new

    def _stage(
        self, stage: Stage, own: Registers, side: Word, x: Word, y: Word
    ) -> dict[str, _Terms]:
        """``side`` is the baseline, the delay line's output, or the input of the stage before."""
        match stage:
            case Input():
                return {"sum": [(stage.polarity, x), (-stage.polarity, side)]}
            case Difference():
                return {"sum": [(1, x), (-1, side)]}
            case Average():
                return {"sum": [(1, own["sum"]), (1, x), (-1, side)]}
            case Accumulator():
                return {"sum": [(1 << stage.drop, y), *self._residue(stage, own["sum"]), (1, x)]}
            case PoleZero():
                terms = [(stage.source_weight, own.get("x1", x)), (stage.bypass_weight, own["w1"])]
                return {"sum": terms, "w1": [(1, side)]} | ({"x1": [(1, x)]} if "x1" in own else {})
            case Section():
                return self._section(stage, own, x, y)
            case _:
                assert_never(stage)

    def _section(self, stage: Section, own: Registers, x: Word, y: Word) -> dict[str, _Terms]:
        xs = [x, *(own[f"x{age}"] for age in range(1, len(stage.feedforward)))]
        ys = [y, *(own[f"y{age}"] for age in range(2, len(stage.feedback) + 1))]
        new = {f"x{age}": [(1, word)] for age, word in enumerate(xs[:-1], start=1)}
        new |= {f"y{age}": [(1, word)] for age, word in enumerate(ys[:-1], start=2)}
        forward = list(zip(stage.feedforward_weights, xs, strict=True))
        back = list(zip(stage.feedback_weights, ys, strict=False))
        if stage.residue_delay > stage.latency:
            raise NotImplementedError("a residue waits two samples only in the stage register")
        if stage.residue_delay:
            (forward if stage.residue_delay == 2 else back).extend(self._residue(stage, own["sum"]))
        if stage.stage_register:
            return new | {"forward": forward, "sum": [(1, own["forward"]), *back]}
        return new | {"sum": forward + back}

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


def _after_reset(stage: Stage) -> dict[str, Word]:
    """A first residue is a sum that rounds to zero."""
    first = stage.first_residue if isinstance(stage, Section) else 0
    words, x = {"sum": constant(first, stage.sum_bits)}, constant(0, stage.source.bits)
    if isinstance(stage, PoleZero):
        words |= {"w1": constant(0, stage.bypass.bits)} | ({"x1": x} if stage.source_age else {})
    if isinstance(stage, Section):
        y = constant(0, stage.output.format.bits)
        words |= {f"x{age}": x for age in range(1, len(stage.feedforward))}
        words |= {f"y{age}": y for age in range(2, len(stage.feedback) + 1)}
        if stage.stage_register:
            words["forward"] = constant(first * (stage.residue_delay == 2), stage.sum_bits)
    return words


class Specification:
    """The equations with their delay lines, from a reset on."""

    def __init__(self, equations: Equations) -> None:
        self._equations, self._registers = equations, equations.after_reset
        self._lines: dict[Line, list[Word]] = {line: [] for line in equations.lines}

    @property
    def trapezoid(self) -> Word:
        return self._equations.nodes(self._registers)["trapezoid"]

    def clock(self, rst: Bit, ce: Bit, adc: Word, baseline: Word) -> None:
        equations, old, zero = self._equations, self._registers, constant(0)

        def clocked(cleared: Word, enabled: Word, held: Word) -> Word:
            return equations.logic.mux(rst, cleared, equations.logic.mux(ce, enabled, held))

        nodes, delayed = equations.nodes(old), {}
        for line, words in self._lines.items():  # newest first, without the zeros at the far end
            delayed[line.stage] = words[-1] if len(words) == line.length else zero
            pairs = zip([nodes[line.source], *words], [*words, zero], strict=True)
            words[:] = [clocked(zero, *pair) for pair in pairs][: line.length]
        new = equations.step(old, adc, baseline, delayed)
        self._registers = {n: clocked(equations.after_reset[n], new[n], old[n]) for n in old}
