"""Runs a datapath with some of its stages replaced by wrong ones."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from deconv48.datapath import Datapath
from deconv48.datapath.reference import StageModel
from deconv48.datapath.stages import Input
from deconv48.design import Adc
from deconv48.fixed import Format, Word
from deconv48.kernel import simulate
from deconv48.verification.diagnosis.mistakes import Trace


class Chain:
    """The right traces up to a node, and the means to run on from a wrong one."""

    def __init__(self, datapath: Datapath, codes: Trace, baseline: int, node: str) -> None:
        self.datapath = datapath
        self.stages = datapath.stages[: datapath.index(node) + 1]
        traces = simulate(datapath, codes, taps="all", baseline=baseline).traces
        self.inputs = [codes.astype(np.int64) - baseline]
        self.inputs += [traces[stage.name].astype(np.int64) for stage in self.stages]

    def onward(self, start: int, signal: Trace, width: int) -> Trace:
        """Run the stages from ``start`` on a signal that need not fit their source word."""
        if start == len(self.stages):
            return signal
        if self.datapath.pole_zero:  # the kernel takes these structures only whole
            bypass = self.inputs[max(start - 1, 0)].tolist()
            return np.array(run(map(StageModel, self.stages[start:]), signal.tolist(), bypass))
        first, *others = self.datapath.stages[start:]
        source = Format(width + 2, first.source.fraction_bits)
        entry = (Input("entry", source, Word(source)),) * (start > 0)
        chain = (*entry, replace(first, source=source), *others)
        rest, name = Datapath(Adc(source.bits), self.datapath.device, chain), self.stages[-1].name
        return simulate(rest, signal, taps=name).traces[name]

    def through(self, start: int, models: list[StageModel], count: int) -> Trace:
        """Run ``count`` samples, with these models in place of the stages from ``start``."""
        if self.datapath.pole_zero:
            models = [*models, *map(StageModel, self.stages[start + len(models) :])]
        words, bypass = (self.inputs[k][:count].tolist() for k in (start, max(start - 1, 0)))
        return self.after(start + len(models) - 1, run(models, words, bypass))

    def after(self, index: int, words: list[int]) -> Trace:
        """Run on from a stage's wrong output."""
        return self.onward(index + 1, np.array(words), self.stages[index].output.format.bits)


def run(models: Iterable[StageModel], words: list[int], bypass: Sequence[int]) -> list[int]:
    """Pass words through models. ``bypass`` is the input of the stage ahead of the first."""
    for model in models:
        words, bypass = list(map(model.advance, words, bypass)), words
    return words
