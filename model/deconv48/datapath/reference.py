"""The plain model in Python integers. Every other implementation is held equal to it."""

from collections import deque
from collections.abc import Iterable
from operator import index
from typing import assert_never

from deconv48.datapath.quantisation import quantise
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
from deconv48.design import Design
from deconv48.fixed import round_off
from deconv48.support.errors import InputError
from deconv48.support.outputs import StrPath


def _zeros(length: int, value: int = 0) -> deque[int]:
    """Return a delay line: ``appendleft`` shifts it, and item k is k samples old."""
    return deque([value] * length, maxlen=length)


class StageModel:
    """One stage's state. ``total`` and ``overflowed`` describe the latest sample."""

    def __init__(self, stage: Stage) -> None:
        self.stage = stage
        self.total = self.bypass = 0
        self.overflowed = False
        match stage:
            case Section():
                self.x = _zeros(len(stage.feedforward))
                self.y = _zeros(len(stage.feedback))
                self.residues = _zeros(stage.residue_delay, stage.first_residue)
            case Difference():
                self.x = _zeros(stage.window + 1)
            case Average():
                self.x = _zeros(stage.length + 1)
            case Accumulator():
                self.register = 0
            case PoleZero():
                self.x = _zeros(stage.source_age + 1)
            case Input():
                pass
            case _:
                assert_never(stage)

    def advance(self, x: int, bypass: int = 0) -> int:
        """``bypass`` is the input of the stage before, which only a pole-zero stage reads."""
        stage, self.bypass = self.stage, bypass
        self.total = self._sum(x)
        rounded = round_off(self.total, stage.drop, stage.output.rounding)
        y = stage.output.limit(rounded)
        self.overflowed = y != rounded
        if isinstance(stage, Section):
            self.y.appendleft(y)
            self.residues.appendleft(self.total - (rounded << stage.drop))
        if isinstance(stage, Accumulator):
            self.register = self.total + (y - rounded << stage.drop)
        return y

    def _sum(self, x: int) -> int:
        match stage := self.stage:
            case Input():
                return stage.polarity * x
            case Section():
                self.x.appendleft(x)
                return (
                    sum(b * x for b, x in zip(stage.feedforward_weights, self.x, strict=True))
                    + sum(a * y for a, y in zip(stage.feedback_weights, self.y, strict=True))
                    + (self.residues[-1] if self.residues else 0)
                )
            case Difference():
                self.x.appendleft(x)
                return x - self.x[-1]
            case Average():
                self.x.appendleft(x)
                return self.total + x - self.x[-1]
            case Accumulator():
                return self.register + x
            case PoleZero():
                self.x.appendleft(x)
                return stage.source_weight * self.x[-1] + stage.bypass_weight * self.bypass
            case _:
                assert_never(stage)


class Reference:
    """The bit-true model one sample at a time: slow, plain, and handy as a scoreboard.

    >>> import deconv48
    >>> model = Reference(deconv48.load("paper-kintex7"))
    >>> model.step(100), model.nodes["section1"]
    (1603, 102400)
    """

    def __init__(self, design: Design | Datapath | StrPath, baseline: int | None = None) -> None:
        self.datapath = quantise(design)
        chosen = self.datapath.adc.baseline if baseline is None else baseline
        if chosen is None:
            raise InputError('the design has baseline = "auto"; pass the baseline as a code')
        self.baseline = self._code(chosen)
        self.reset()

    def reset(self) -> None:
        """Clear all state, as the hardware's reset does."""
        self._models = [StageModel(stage) for stage in self.datapath.stages]
        self.nodes = dict.fromkeys(self.datapath.nodes, 0)
        self.overflow_counts = dict.fromkeys(self.datapath.nodes, 0)

    def step(self, code: int) -> int:
        """Take one ADC code and return the trapezoid; ``nodes`` then holds every node."""
        bypass, value = 0, self._code(code) - self.baseline
        for model in self._models:
            bypass, value = value, model.advance(value, bypass)
            self.nodes[model.stage.name] = value
            if model.overflowed and model.stage.name not in self.datapath.modular_nodes:
                self.overflow_counts[model.stage.name] += 1
        return value

    def run(self, codes: Iterable[int]) -> list[int]:
        """Step through the codes, and return the trapezoid for each."""
        return [self.step(code) for code in codes]

    def _code(self, value: int) -> int:
        adc = self.datapath.adc
        if getattr(value, "ndim", 0):
            raise InputError("the Reference takes one channel; give it one row of the codes")
        if not hasattr(value, "__index__") or not adc.minimum <= value <= adc.maximum:
            raise InputError(
                f"{value!r} is no code of this {adc} ADC; "
                f"give an integer from {adc.minimum} to {adc.maximum}"
            )
        return index(value)
