"""Finds the pulses of a run and their heights, block by block."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from deconv48.design import Design
from deconv48.errors import InputError, argument, suggest
from deconv48.filters.response import Floats
from deconv48.kernel import Result, Stream, simulate
from deconv48.pulses.trigger import Flags, Indices, Trigger, heights_at
from deconv48.recordings import Recording
from deconv48.recordings.recording import Block, Samples

_SAMPLES_FOR_THRESHOLD = 1 << 18


@dataclass(frozen=True, eq=False, repr=False)
class PulseTable:
    """A row for each pulse. A column is an attribute, and also ``table[name]``."""

    record: Indices
    channel: NDArray[np.str_]
    start: Indices
    sample: Indices
    height: Floats  # in codes; NaN where the record ends ahead of the flat top
    pile_up: Flags
    clipped: Flags
    overflow: Flags
    in_baseline: Flags
    energy_keV: Floats | None  # with adc.energy_per_code

    def keys(self) -> list[str]:
        """Return the names of the columns, so that ``dict(table)`` holds them all."""
        return [f.name for f in fields(PulseTable) if getattr(self, f.name) is not None]

    def __getitem__(self, column: str) -> NDArray[np.generic]:
        if column not in self.keys():
            raise InputError(f"no column is named {column!r}; {suggest(str(column), self.keys())}")
        return getattr(self, column)

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __len__(self) -> int:
        return len(self.height)


def joined(parts: Sequence[PulseTable]) -> PulseTable:
    """Return the rows of all parts, in the order of their records."""
    order = np.argsort(np.concatenate([part.record for part in parts]), kind="stable")
    columns = {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}
    return PulseTable(**{"energy_keV": None} | columns)  # type: ignore[arg-type]


class HeightFinder:
    """A channel's threshold comes from its first samples, unless one is given."""

    def __init__(self, design: Design, recording: Recording, threshold: float | None) -> None:
        if threshold is not None and not threshold > 0:
            raise InputError(f"{argument('threshold', threshold)}: give a height above zero")
        self._recording, self._given, self._kev = recording, threshold, design.scales.get("keV")
        self._triggers: dict[Design, Trigger] = {}
        self.thresholds: dict[str, float] = {}
        self.pulses = self.piled_up = self._in_baseline = 0

    def find(self, block: Block, designs: list[Design], result: Result) -> PulseTable:
        """``designs`` has one for each record of the block."""
        names = [
            self._recording.channel_of(block.record + row) or "" for row in range(len(designs))
        ]
        groups: dict[tuple[str, Design], list[int]] = {}
        for row, key in enumerate(zip(names, designs, strict=True)):
            groups.setdefault(key, []).append(row)
        overflowed = np.sum([node.channel_overflows for node in result.nodes.values()], axis=0) > 0
        parts = []
        for (name, design), rows in groups.items():
            trigger = self._triggers.get(design) or self._triggers.setdefault(
                design, Trigger.of(design)
            )
            codes = block.samples[rows]
            at_rail = (codes == design.adc.minimum) | (codes == design.adc.maximum)
            trapezoid: Floats = result.trapezoid[rows] * result.trapezoid_lsb
            offset, due = 0, (0, math.inf)
            if block.start == 0 and block.ends_record:
                quick: Floats = simulate(trigger.design, codes).codes()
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
            settled = (due[0] <= offset + pulses.start) & (offset + pulses.start < due[1])
            within, heights = pulses.record[settled], heights_at(pulses, trapezoid)[settled]
            parts.append(
                PulseTable(
                    record=block.record + np.array(rows)[within],
                    channel=np.full(len(within), name),
                    start=offset + pulses.start[settled],
                    sample=offset + pulses.sample[settled],
                    height=heights,
                    pile_up=pulses.pile_up[settled],
                    clipped=pulses.clipped[settled],
                    overflow=overflowed[rows][within],
                    in_baseline=self._spoilt[within],
                    energy_keV=heights * self._kev if self._kev else None,
                )
            )
        table = joined(parts)
        self.pulses += len(table)
        self.piled_up += int(table.pile_up.sum())
        self._in_baseline += int(table.in_baseline.sum())
        return table

    def warnings(self) -> Iterator[str]:
        if not self.pulses:
            yield f"no pulse was found; check adc.polarity, or pass {argument('threshold')}"
        if self._in_baseline:
            yield (
                f"{self._in_baseline} heights are off, since a pulse lies in their record's first "
                "adc.baseline_samples; lower that, or give adc.baseline as a code"
            )

    def _continued(
        self, block: Block, trigger: Trigger, trapezoid: Floats, at_rail: Flags
    ) -> tuple[int, tuple[int, float], tuple[Floats, Floats, Flags]]:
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
        return (
            offset,
            (first, math.inf if block.ends_record else self._settled),
            (traces[0], traces[1], traces[2]),
        )


def _pulse_in_baseline(design: Design, trigger: Trigger, codes: Samples, threshold: float) -> Flags:
    """Mark the records whose automatic baseline is taken across a rise as high as a pulse."""
    start = design.polarity * codes[:, : design.adc.baseline_samples].astype(float)
    if design.adc.baseline is not None or start.shape[1] < 2:
        return np.zeros(len(codes), bool)
    # The mean after each sample less the mean up to it, scaled to the noise of the trigger's.
    before = np.arange(1, start.shape[1])
    sums, after = np.cumsum(start, axis=1)[:, :-1], before[::-1]
    rises = (start.sum(axis=1, keepdims=True) - sums) / after - sums / before
    smoothing = trigger.design.average
    scale = np.minimum(1, np.sqrt(2 / smoothing / (1 / before + 1 / after)))
    return (rises * scale).max(axis=1) > threshold
