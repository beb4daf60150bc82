"""``run``: streams a recording through the bit-true model into an .npz."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from deconv48.datapath import Result, Stream, quantise, simulate
from deconv48.datapath.checks import design_warnings
from deconv48.design import Design
from deconv48.errors import InputError
from deconv48.jobs.energies import EnergyWriter, is_earlier_list
from deconv48.jobs.inputs import checked, suited
from deconv48.jobs.npz import NpzWriter, is_untouched_npz
from deconv48.outputs import atomic_file, check_replaceable
from deconv48.recordings import Recording
from deconv48.recordings.recording import Block


def run(
    design: Design,
    recording: Recording,
    output: Path,
    *,
    taps: Sequence[str] = (),
    energies: Path | None = None,
    threshold: float | None = None,
    threads: int = 1,
    force: bool = False,
    advance: Callable[[int], None] = lambda samples: None,
) -> dict[str, Any]:
    recording = suited(design, recording)
    check_replaceable(output, is_untouched_npz, force, [recording.path])
    if energies:
        check_replaceable(energies, is_earlier_list, force, [recording.path])
        if energies.resolve() == output.resolve():
            raise InputError(f"{output} is named for both outputs; give --energies another name")
    designs = _DesignsOfRecords(design, recording)
    datapath = quantise(designs.first)
    names = list(dict.fromkeys(["trapezoid", *datapath.tapped(taps)]))
    scales = {f"{name}_lsb": datapath.lsb(name) for name in names}
    tally = _Tally()
    with ExitStack() as files:
        npz = files.enter_context(
            NpzWriter(files.enter_context(atomic_file(output)), recording.shape)
        )
        heights = None
        if energies:
            csv = files.enter_context(
                files.enter_context(atomic_file(energies)).open("w", encoding="utf-8", newline="")
            )
            heights = EnergyWriter(csv, design, recording, threshold)
        for block, result in _results(designs, recording, names, threads):
            for name in names:
                npz.append(name, result.traces[name])
            if heights:
                heights.add(block, designs.each(block), result)
            if block.ends_record:
                tally.add(block.record, result)
            advance(block.samples.size)
        overflow_count = sum(node["overflow_count"] for node in tally.nodes.values())
        baselines = np.concatenate(tally.baselines)
        npz.finish(scales | {"baseline": baselines, "overflow_count": overflow_count})
    return {
        "output": output,
        "records": recording.records,
        "samples": recording.samples,
        "trapezoid_lsb": scales["trapezoid_lsb"],
        "overflow_count": overflow_count,
        "nodes": tally.nodes,
        "energies": heights
        and {
            "output": energies,
            "pulses": heights.pulses,
            "piled_up": heights.piled_up,
            "thresholds": heights.thresholds,
        },
        "warnings": [
            *recording.warnings,
            *designs.warnings,
            *_doubts(design, recording),
            *tally.warnings(),
            *(heights.warnings() if heights else ()),
        ],
    }


class _DesignsOfRecords:
    """Gives each record the design of its channel."""

    def __init__(self, design: Design, recording: Recording) -> None:
        self._design, self._recording = design, recording
        self._seen: dict[Design, None] = {}
        self._by_channel: dict[str | None, Design] = {}
        self.first = self._of(0)

    def of(self, block: Block) -> Design | list[Design]:
        return self.each(block) if self._design.channels else self.first

    def each(self, block: Block) -> list[Design]:
        return [self._of(block.record + row) for row in range(len(block.samples))]

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(line for d in self._seen for line in design_warnings(d)))

    def _of(self, record: int) -> Design:
        channel = self._recording.channel_of(record) or str(self._recording.rows[record])
        key = channel if channel in self._design.channels else None
        if key not in self._by_channel:
            found = self._by_channel[key] = self._design.for_channel(channel)
            self._seen[found] = None
            first = next(iter(self._seen))
            if quantise(found).lsb("trapezoid") != quantise(first).lsb("trapezoid"):
                raise InputError(
                    f"channel {channel} has another trapezoid format than the first; "
                    "set the same datapath.guard_bits for all, or run it alone with --channel"
                )
        return self._by_channel[key]


def _results(
    designs: _DesignsOfRecords, recording: Recording, taps: list[str], threads: int
) -> Iterator[tuple[Block, Result]]:
    for block in recording.blocks():
        codes = checked(designs.first, recording, block.samples, block.record, block.start)
        if block.start == 0 and block.ends_record:
            yield block, simulate(designs.of(block), codes, threads, taps=taps)
            continue
        if block.start == 0:
            stream = Stream(designs.of(block), taps=taps)
        yield block, stream.feed(codes)  # a block is longer than any baseline, so none is held


class _Tally:
    """Each node's range, in codes, and its overflows over all records."""

    def __init__(self) -> None:
        self.nodes: dict[str, dict[str, Any]] = {}
        self.baselines: list[np.ndarray] = []

    def add(self, first_record: int, result: Result) -> None:
        self.baselines.append(result.baseline)
        for name, node in result.nodes.items():
            empty = {"minimum": np.inf, "maximum": -np.inf, "overflow_count": 0}
            entry = self.nodes.setdefault(name, empty | {"first_overflow": None})
            entry["minimum"] = min(entry["minimum"], node.minimum * node.lsb)
            entry["maximum"] = max(entry["maximum"], node.maximum * node.lsb)
            entry["overflow_count"] += node.overflow_count
            if node.first_overflow and not entry["first_overflow"]:
                row, sample = node.first_overflow
                entry["first_overflow"] = {"record": first_record + row, "sample": sample}

    def warnings(self) -> list[str]:
        return [overflow_warning(name, n) for name, n in self.nodes.items() if n["overflow_count"]]


def overflow_warning(name: str, node: dict[str, Any]) -> str:
    first = node["first_overflow"]
    return (
        f"{name} overflowed {node['overflow_count']} times, first in record {first['record']} at "
        f"sample {first['sample']}; raise datapath.guard_bits or check adc.baseline"
    )


def _doubts(design: Design, recording: Recording) -> Iterator[str]:
    if recording.samples < design.window and recording.records > recording.samples:
        yield (
            f"the {recording.records} records have only {recording.samples} samples, fewer than "
            "shaper.window; if they run down the columns, pass --layout columns"
        )
    for name in design.channels:
        is_row = not recording.channels and name.isdecimal() and int(name) in recording.rows
        if name not in recording.channels and not is_row:
            yield f"the design has a table for channel {name}, which {recording.path} lacks"
