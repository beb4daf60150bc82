"""Runs a recording of any size through the bit-true model, block by block."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath import quantise
from deconv48.datapath.checks import design_warnings
from deconv48.design import Design
from deconv48.errors import InputError, argument
from deconv48.kernel import Result, Stream, simulate
from deconv48.kernel.result import Position, overflow_warning
from deconv48.recordings import Recording
from deconv48.recordings.recording import Block
from deconv48.results import Progress
from deconv48.signals.recorded import checked, suited


@dataclass(frozen=True)
class NodeTally:
    """A node's range, in codes, and its overflows over all records."""

    minimum: float = np.inf
    maximum: float = -np.inf
    overflow_count: int = 0
    first_overflow: Position | None = None


class Processor:
    """Gives each record the design of its channel, and keeps the tally of all that has run."""

    def __init__(self, design: Design, recording: Recording) -> None:
        self.recording = suited(design, recording)
        self.nodes: dict[str, NodeTally] = {}
        self.baselines: list[NDArray[np.int64]] = []
        self._design = design
        self._by_channel: dict[str | None, Design] = {}
        self.first_design = self._design_of(0)

    def results(
        self, taps: Sequence[str], threads: int, progress: Progress
    ) -> Iterator[tuple[Block, Result]]:
        recording, first = self.recording, self.first_design
        for block in recording.blocks():
            codes = checked(first, recording, block.samples, block.record, block.start)
            designs = self.designs_of(block) if self._design.channels else first
            if block.start == 0 and block.ends_record:
                result = simulate(designs, codes, threads, taps=taps)
            else:
                if block.start == 0:
                    stream = Stream(designs, taps=taps)
                result = stream.feed(codes)  # a block is longer than any baseline, so none is held
            if block.ends_record:
                self._tally(block.record, result)
            yield block, result
            progress("running", recording.share_through(block))

    def designs_of(self, block: Block) -> list[Design]:
        return [self._design_of(block.record + row) for row in range(len(block.samples))]

    @property
    def overflow_count(self) -> int:
        return sum(node.overflow_count for node in self.nodes.values())

    def warnings(self) -> Iterator[str]:
        recording = self.recording
        yield from recording.warnings
        yield from dict.fromkeys(w for d in self._by_channel.values() for w in design_warnings(d))
        if recording.samples < min(self._design.window, recording.record_count):
            yield (
                f"the {recording.record_count} records have only {recording.samples} samples, "
                "fewer than shaper.window; if they run down the columns, read them with "
                + argument("layout", "columns")
            )
        for name in self._design.channels:
            is_row = not recording.channels and name.isdecimal() and int(name) in recording.rows
            if name not in recording.channels and not is_row:
                yield f"the design has a table for channel {name}, which {recording.path} lacks"
        for name, node in self.nodes.items():
            if node.first_overflow:
                yield overflow_warning(
                    quantise(self.first_design), name, node.overflow_count, node.first_overflow
                )

    def _design_of(self, record: int) -> Design:
        channel = self.recording.channel_of(record) or str(self.recording.rows[record])
        key = channel if channel in self._design.channels else None
        if key not in self._by_channel:
            found = self._by_channel[key] = self._design.for_channel(channel)
            first = next(iter(self._by_channel.values()))
            if quantise(found).lsb("trapezoid") != quantise(first).lsb("trapezoid"):
                shared = "amplifier and K" if quantise(first).pole_zero else "datapath.guard_bits"
                raise InputError(
                    f"channel {channel} has another trapezoid format than the first; set the same "
                    f"{shared} for all, or read it alone with {argument('channel')}"
                )
        return self._by_channel[key]

    def _tally(self, first_record: int, result: Result) -> None:
        self.baselines.append(result.baseline)
        for name, node in result.nodes.items():
            before = self.nodes.get(name, NodeTally())
            first = before.first_overflow
            if node.first_overflow and not first:
                first = Position(first_record + node.first_overflow[0], node.first_overflow[1])
            self.nodes[name] = NodeTally(
                min(before.minimum, node.minimum * node.lsb),
                max(before.maximum, node.maximum * node.lsb),
                before.overflow_count + node.overflow_count,
                first,
            )
