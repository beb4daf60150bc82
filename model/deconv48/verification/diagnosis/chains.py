"""Runs a datapath with some of its nodes or stages replaced by wrong ones."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import groupby

import numpy as np

from deconv48.datapath.graph import ADC, Datapath
from deconv48.datapath.reference import StageModel
from deconv48.datapath.stage import Node, Stage
from deconv48.datapath.stages import RAW_CODE, Input, overflow_bit, watched_nodes
from deconv48.design import Adc
from deconv48.fixed import Format, Word
from deconv48.kernel import simulate
from deconv48.kernel.lowering import has_own_loop
from deconv48.verification.diagnosis.mistakes import Trace


class Chain:
    """The right traces up to a node, and the means to run on from a wrong one."""

    def __init__(self, datapath: Datapath, codes: Trace, baseline: int, node: str) -> None:
        self.datapath, self.stages = datapath, datapath.upstream(node)
        self.node = datapath.stage(node).name
        right = simulate(datapath, codes, taps="all", baseline=baseline)
        self.traces = {name: trace.astype(np.int64) for name, trace in right.traces.items()}
        for name in watched_nodes(self.stages):  # a flag needs only the first overflow
            _, first = right.nodes[name].first_overflow or (0, -1)
            self.traces[overflow_bit(name)] = (np.arange(len(codes)) == first).astype(np.int64)
        self.traces[RAW_CODE] = codes.astype(np.int64)
        self.traces[ADC] = self.traces[RAW_CODE] - baseline
        # The kernel can start in the middle of a straight chain, but not of a branch.
        self.in_kernel = datapath.is_straight and all(map(has_own_loop, self.stages))

    def is_in_loop(self, stage: Stage) -> bool:
        """Whether the stage feeds back through others, so that it cannot be run on its own."""
        return len(self._group(stage)) > 1

    def onward(self, source: str, signal: Trace, width: int) -> Trace:
        """Run on from a wrong node, whose words of ``width`` bits need not fit its format."""
        if source == self.node:
            return signal
        start = 0 if source == ADC else self.stages.index(self.datapath.stage(source)) + 1
        first, *others = self.stages[start:]
        if not self.in_kernel:
            models = map(StageModel, self.stages[start:])
            return np.array(self._run(models, len(signal), {source: signal.tolist()})[self.node])
        word = Format(width + 2, first.inputs[0].fraction_bits)
        wider = Node(word.bits, word.fraction_bits, name=source)
        stages = [replace(first, source=wider), *others]  # type: ignore[call-arg]
        if source != ADC:
            stages.insert(0, Input(source, Word(word), replace(wider, name=ADC)))
        rest = Datapath(Adc(word.bits), self.datapath.device, tuple(stages))
        return simulate(rest, signal).trapezoid

    def through(self, wrong: Iterable[StageModel], count: int) -> Trace:
        """Run ``count`` samples, with these models in place of their stages'."""
        given = {model.stage: model for model in wrong}
        places = [self.stages.index(stage) for stage in given]
        end = max(places) + 1 if self.in_kernel else len(self.stages)
        start = self.stages.index(self._group(self.stages[min(places)])[0])
        stages = self.stages[start:end]
        words = self._run((given.get(stage) or StageModel(stage) for stage in stages), count, {})
        if not self.in_kernel:
            return np.array(words[self.node])
        return self.after(stages[-1].name, words[stages[-1].name])

    def after(self, node: str, words: list[int]) -> Trace:
        """Run on from a stage's wrong output."""
        return self.onward(node, np.array(words), self.datapath.format(node).bits)

    def inputs(
        self, model: StageModel, count: int, wrong: Mapping[str, list[int]] | None = None
    ) -> list[dict[str, int]]:
        """Return what a stage reads in each of the first samples."""
        names, wrong = list(model.past), wrong or {}
        columns = (wrong.get(name) or self.traces[name][:count].tolist() for name in names)
        if not names:
            return [{}] * count
        return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]

    def _group(self, stage: Stage) -> tuple[Stage, ...]:
        return next(group for group in self.datapath.groups if stage in group)

    def _run(
        self, models: Iterable[StageModel], count: int, wrong: dict[str, list[int]]
    ) -> dict[str, list[int]]:
        for _, group in groupby(models, lambda model: self._group(model.stage)):
            first, *others = group
            if others:
                wrong |= self._run_loop([first, *others], count, wrong)
            else:
                wrong[first.stage.name] = list(map(first.advance, self.inputs(first, count, wrong)))
        return wrong

    def _run_loop(
        self, loop: list[StageModel], count: int, wrong: Mapping[str, list[int]]
    ) -> dict[str, list[int]]:
        own: dict[str, list[int]] = {model.stage.name: [] for model in loop}
        outside = {name for model in loop for name in model.past} - own.keys()
        columns = {name: wrong.get(name) or self.traces[name][:count].tolist() for name in outside}
        for n in range(count):
            words = {name: column[n] for name, column in columns.items()}
            for model in loop:
                words[model.stage.name] = model.advance(words)
                own[model.stage.name].append(words[model.stage.name])
            for model in loop:
                model.close_loop(words)
        return own
