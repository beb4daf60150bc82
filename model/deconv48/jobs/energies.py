"""Writes the height of every pulse of a run as CSV, block by block."""

import csv
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from deconv48.analysis.budget import scales
from deconv48.analysis.energies import Flags, Trigger, heights_at
from deconv48.analysis.signals import polarity
from deconv48.datapath import Result, Stream, simulate
from deconv48.design import Design
from deconv48.filters.response import Floats
from deconv48.outputs import csv_text
from deconv48.recordings import Recording
from deconv48.recordings.recording import Block, Samples

_HEADER = [
    "record",
    "channel",
    "start",
    "sample",
    "height",
    "pile_up",
    "clipped",
    "overflow",
    "in_baseline",
]
_SAMPLES_FOR_THRESHOLD = 1 << 18


def is_earlier_list(path: Path) -> bool:
    """Whether the file has just our columns, and only numbers where we write numbers."""
    header = ",".join(_HEADER).encode()
    with path.open("rb") as file:
        first = file.readline(200)
        row = re.compile(
            rb"\d+,.*,\d+,\d+,[\d.e+-]*(,[01]){4}" + rb",[\d.e+-]*" * (b"keV" in first) + b"\n"
        )
        return first in (header + b"\n", header + b",energy_keV\n") and all(
            map(row.fullmatch, file)
        )


class EnergyWriter:
    """A channel's threshold comes from its first samples, unless one is given."""

    def __init__(
        self, file: IO[str], design: Design, recording: Recording, threshold: float | None
    ) -> None:
        self._recording, self._given = recording, threshold
        self._kev = scales(design).get("keV")
        self._writer = csv.writer(file, lineterminator="\n")
        self._writer.writerow(_HEADER + ["energy_keV"] * bool(self._kev))
        self._triggers: dict[Design, Trigger] = {}
        self.thresholds: dict[str, float] = {}
        self.pulses = self.piled_up = self._in_baseline = 0

    def add(self, block: Block, designs: list[Design], result: Result) -> None:
        """``designs`` has one for each record of the block."""
        names = [
            self._recording.channel_of(block.record + row) or "" for row in range(len(designs))
        ]
        groups: dict[tuple[str, Design], list[int]] = {}
        for row, key in enumerate(zip(names, designs, strict=True)):
            groups.setdefault(key, []).append(row)
        overflowed = np.sum([node.channel_overflows for node in result.nodes.values()], axis=0) > 0
        lines = []
        for (name, design), rows in groups.items():
            trigger = self._triggers.get(design) or self._triggers.setdefault(
                design, Trigger.of(design)
            )
            codes = block.samples[rows]
            at_rail = (codes == design.adc.minimum) | (codes == design.adc.maximum)
            trapezoid = result.trapezoid[rows] * result.trapezoid_lsb
            offset, due = 0, (0, math.inf)
            if block.start == 0 and block.ends_record:
                quick = simulate(trigger.design, codes).codes()
            else:
                offset, due, (quick, trapezoid, at_rail) = self._continued(
                    block, trigger, trapezoid, at_rail
                )
            if name not in self.thresholds:
                start = quick.ravel()[:_SAMPLES_FOR_THRESHOLD]
                self.thresholds[name] = self._given or trigger.threshold_for(start)
            if block.start == 0:
                self._spoilt = _pulse_in_baseline(design, trigger, codes, self.thresholds[name])
            pulses = trigger.find(quick, at_rail, self.thresholds[name])
            columns = (
                *(column.tolist() for column in pulses),
                heights_at(pulses, trapezoid).tolist(),
            )
            for row, start, sample, pile_up, clipped, height in zip(*columns, strict=True):
                if due[0] <= offset + start < due[1]:
                    place = [
                        block.record + rows[row],
                        csv_text(name),
                        offset + start,
                        offset + sample,
                    ]
                    flags = [
                        int(pile_up),
                        int(clipped),
                        int(overflowed[rows[row]]),
                        int(self._spoilt[row]),
                    ]
                    energy = [_number(height * self._kev)] if self._kev else []
                    lines.append([*place, _number(height), *flags, *energy])
                    self.piled_up += pile_up
                    self._in_baseline += flags[-1]
        self._writer.writerows(sorted(lines, key=lambda line: line[0]))
        self.pulses += len(lines)

    def warnings(self) -> Iterator[str]:
        if not self.pulses:
            yield "no pulse was found; check adc.polarity, or pass --threshold"
        if self._in_baseline:
            yield (
                f"{self._in_baseline} heights are off, since a pulse lies in their record's first "
                "adc.baseline_samples; lower that, or give adc.baseline as a code"
            )

    def _continued(
        self, block: Block, trigger: Trigger, trapezoid: Floats, at_rail: Flags
    ) -> tuple[int, tuple[int, float], list[np.ndarray]]:
        """Join a piece of a long record to the end of the last, so that no pulse is cut in two.

        Returns the first sample's index, the range of starts that are now settled, and the traces.
        """
        if block.start == 0:
            self._stream, self._settled = Stream(trigger.design), 0
            self._kept = [np.zeros((1, 0), kind) for kind in (float, float, bool)]
        new = (self._stream.feed(block.samples).codes(), trapezoid, at_rail)
        offset = block.start - self._kept[0].shape[1]
        traces = [np.hstack(pair) for pair in zip(self._kept, new, strict=True)]
        self._kept = [trace[:, -2 * trigger.context :].copy() for trace in traces]
        first, self._settled = self._settled, max(offset + traces[0].shape[1] - trigger.context, 0)
        return offset, (first, math.inf if block.ends_record else self._settled), traces


def _pulse_in_baseline(design: Design, trigger: Trigger, codes: Samples, threshold: float) -> Flags:
    """Mark the records whose automatic baseline is taken across a rise as high as a pulse."""
    start = polarity(design) * codes[:, : design.adc.baseline_samples].astype(float)
    if design.adc.baseline is not None or start.shape[1] < 2:
        return np.zeros(len(codes), bool)
    # The mean after each sample less the mean up to it, scaled to the noise of the trigger's.
    before = np.arange(1, start.shape[1])
    sums, after = np.cumsum(start, axis=1)[:, :-1], before[::-1]
    rises = (start.sum(axis=1, keepdims=True) - sums) / after - sums / before
    smoothing = trigger.design.average
    scale = np.minimum(1, np.sqrt(2 / smoothing / (1 / before + 1 / after)))
    return (rises * scale).max(axis=1) > threshold


def _number(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.10g}"
