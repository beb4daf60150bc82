"""Counts what an array's cases or its soak have played."""

import numpy as np

from deconv48.datapath import Datapath
from deconv48.hardware.array.circuit import ArrayCircuit
from deconv48.hardware.port_engine import Signals
from deconv48.verification.covered import CoverageCounter
from deconv48.verification.vectors.array_predictor import (
    KernelFilter,
    Predictor,
    ResetSpan,
    result_clocks,
)


class ArrayCoverage:
    """Follows one run. Its predictor has to take ``start_filter`` as the model."""

    def __init__(self, circuit: ArrayCircuit, counter: CoverageCounter) -> None:
        self._circuit, self._counter = circuit, counter
        self._filters: list[KernelFilter] = []
        self._results = self._longest_pause = 0  # since the last reset
        self._idle = 0  # clocks since the last beat

    def start_filter(self, datapath: Datapath, baseline: int) -> KernelFilter:
        self._filters.append(KernelFilter(datapath, baseline))
        return self._filters[-1]

    def add(self, ports: Signals, spans: list[ResetSpan], predictor: Predictor) -> None:
        for span in spans:
            if span.follows_reset:
                self._end_stretch()
            self._results += len(result_clocks(self._circuit, ports, span))
            beats = span.taken
            if span.first_beat:
                beats = np.concatenate([[span.clocks.start - 1 - self._idle], beats])
            if len(beats):
                pause = int(np.diff(beats).max(initial=1)) - 1
                self._longest_pause = max(self._longest_pause, pause)
                self._idle = span.clocks.stop - 1 - int(beats[-1])
        running = set(predictor.filters)
        self._count_ranges([each for each in self._filters if each not in running])
        self._filters = [each for each in self._filters if each in running]

    def finish(self) -> None:
        self._end_stretch()
        self._count_ranges(self._filters)

    def _end_stretch(self) -> None:
        """Only a sample whose result came out was checked."""
        samples = self._results // self._circuit.spec.layout.interleave
        self._counter.add_run(samples, self._longest_pause)
        self._results = self._longest_pause = 0

    def _count_ranges(self, filters: list[KernelFilter]) -> None:
        for each in filters:
            self._counter.add_ranges(each.result, [each.result.datapath.output], None)
