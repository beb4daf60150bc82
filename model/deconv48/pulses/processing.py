"""Runs a recording of any size through the bit-true model, block by block."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath import quantise
from deconv48.datapath.checks import design_warnings
from deconv48.design import Design
from deconv48.kernel import NodeReport, Result, simulate
from deconv48.kernel.result import Position, overflow_warning
from deconv48.kernel.simulator import Completion, TwoStepStream
from deconv48.pulses.survey import Indices
from deconv48.recordings import Recording
from deconv48.recordings import recording as records
from deconv48.recordings.recording import Block
from deconv48.signals.recorded import checked, suited
from deconv48.support.errors import InputError, argument, spelling
from deconv48.support.results import Progress
from deconv48.support.threads import Outcome, map_in_threads, thread_count


@dataclass(frozen=True)
class NodeTally:
    """A node's range, in codes, and its overflows over all records."""

    minimum: float = np.inf
    maximum: float = -np.inf
    overflow_count: int = 0
    first_overflow: Position | None = None


class Channel(NamedTuple):
    name: str  # in the file
    key: str  # in the design
    design: Design


class _Tally(NamedTuple):
    baseline: NDArray[np.int64]
    nodes: Mapping[str, NodeReport]


class Processor:
    """Gives each record the design of its channel, and keeps the tally of all that has run."""

    def __init__(self, design: Design, recording: Recording) -> None:
        self.recording = suited(design, recording)
        self.nodes: dict[str, NodeTally] = {}
        self.baselines: list[NDArray[np.int64]] = []
        self._design = design
        self.channels, self.channel_of_record = _channels(design, self.recording)
        self.first_design = self.channels[self.channel_of_record[0]].design
        first = quantise(self.first_design)
        self._event_nodes = {stage.name for stage in first.event_stages}
        for channel in self.channels:
            own = quantise(channel.design)
            if own.has_trigger != first.has_trigger:
                raise design.error(
                    "trigger",
                    "is given for only some of the recording's channels; give the design a table "
                    f"of its own, or read one channel with {argument('channel')}",
                )
            if own.lsb(own.output) != first.lsb(first.output):
                shared = "datapath.guard_bits" if first.sections else "amplifier and K"
                if any(section.gain != 1 for section in own.sections + first.sections):
                    shared = 'datapath.gain_position = "last"'
                if own.average != first.average:
                    shared = "shaper.average"
                raise InputError(
                    f"channel {channel.key} has another trapezoid format than the first; set the "
                    f"same {shared} for all, or read it alone with {argument('channel')}"
                )

    def results(
        self,
        taps: Sequence[str],
        use: Callable[[Block, Result], Outcome],
        threads: int | None,
        progress: Progress,
    ) -> Iterator[Outcome]:
        """Yield what ``use`` makes of each block and its result, while they are in the cache.

        Whole records go to all threads at once. The pieces of a long one are used in order.
        """

        def finish(filtered: tuple[Block, Completion]) -> tuple[Block, _Tally | None, Outcome]:
            block, complete = filtered
            result = complete()
            tally = _Tally(result.baseline, result.nodes) if block.ends_record else None
            return block, tally, use(block, result)

        count, blocks = thread_count(threads), self.recording.blocks()
        if self.recording.samples <= records.BLOCK_SAMPLES:  # no record comes in pieces
            outcomes = map_in_threads(lambda block: finish(self._run(block, taps)), blocks, count)
        else:
            filtered = map_in_threads(partial(self._run, taps=taps), blocks, 1)
            outcomes = map_in_threads(finish, filtered, 1)
        for block, tally, outcome in outcomes:
            if tally:
                self._add(block.record, tally)
            yield outcome
            progress("running", self.recording.share_through(block))

    @property
    def overflow_count(self) -> int:
        return sum(node.overflow_count for node in self.nodes.values())

    def warnings(self) -> Iterator[str]:
        recording = self.recording
        yield from recording.warnings
        yield from dict.fromkeys(w for c in self.channels for w in design_warnings(c.design))
        if recording.samples < min(self._design.window, recording.record_count):
            yield (
                f"the {recording.record_count} records have only {recording.samples} samples, "
                "fewer than shaper.window; if they run down the columns, "
                + spelling(
                    "read them with --layout columns",
                    "transpose the array, or read the file with layout='columns'",
                )
            )
        for name in self._design.channels:
            is_row = not recording.channels and name.isdecimal() and int(name) in recording.rows
            if name not in recording.channel_names and not is_row:
                yield f"the design has a table for channel {name}, which {recording.path} lacks"
        for name, node in self.nodes.items():
            if node.first_overflow:
                yield overflow_warning(
                    quantise(self.first_design), name, node.overflow_count, node.first_overflow
                )

    def _run(self, block: Block, taps: Sequence[str]) -> tuple[Block, Completion]:
        designs: Design | list[Design] = self.first_design
        if self._design.channels:
            indices = self.channel_of_record[block.record : block.record + len(block.samples)]
            designs = [self.channels[index].design for index in indices]
        events_only = bool(self._event_nodes)
        try:
            if block.start == 0 and block.ends_record:
                whole = simulate(designs, block.samples, taps=taps, events_only=events_only)
                return block, lambda: whole
            if block.start == 0:
                self._stream = TwoStepStream(designs, taps=taps, events_only=events_only)
            # A block is longer than any baseline, so no sample is held back.
            return block, self._stream.filter(block.samples)
        except InputError:  # a wrong code is named by its place in the file
            checked(self.first_design, self.recording, block.samples, block.record, block.start)
            raise

    def _add(self, first_record: int, tally: _Tally) -> None:
        self.baselines.append(tally.baseline)
        for name, node in tally.nodes.items():
            if name in self._event_nodes and not node.overflow_count:
                continue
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


def _channels(design: Design, recording: Recording) -> tuple[list[Channel], Indices]:
    """Return the channels, and each record's index among them.

    Where the file names none, a row that has a table in the design is a channel of its own.
    """
    if recording.channel_of_row is not None:
        keys, labels = list(recording.channel_names), recording.channel_of_row[recording.rows]
    else:
        keys = ["", *(key for key in design.channels if key.isdecimal() and str(int(key)) == key)]
        labels = np.zeros(recording.record_count, np.intp)
        for index, key in enumerate(keys[1:], start=1):
            labels[recording.rows == int(key)] = index
    present, shared = np.bincount(labels) > 0, design.for_channel("")
    channels = [
        Channel(
            key if recording.channel_names else "",
            key,
            design.for_channel(key) if key in design.channels else shared,
        )
        for key in compress(keys, present)
    ]
    return channels, (np.cumsum(present) - 1)[labels]
