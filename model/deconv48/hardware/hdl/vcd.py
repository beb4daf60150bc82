"""Writes clock-by-clock traces as a value change dump."""

from collections.abc import Mapping
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray
from vcd import VCDWriter

_SIGNATURE = "deconv48 cycle-true model"


class Wave(NamedTuple):
    bits: int
    words: NDArray[np.integer]  # one for each clock


def is_our_vcd(path: Path) -> bool:
    with path.open("rb") as file:
        return _SIGNATURE.encode() in file.read(500)


def write_vcd(
    file: IO[str],
    top: str,
    period: float,
    inputs: Mapping[str, Wave],
    outputs: Mapping[str, Wave],
) -> None:
    """Inputs change while the clock is low, and outputs at its rising edge."""
    half = max(1, round(period * 1e12 / 2))
    with VCDWriter(file, timescale="1 ps", date="", version=_SIGNATURE) as writer:
        clock = writer.register_var(top, "clk", "wire", 1)
        before, after = (
            [
                (writer.register_var(top, name, "wire", bits), trace.tolist())
                for name, (bits, trace) in signals.items()
            ]
            for signals in (inputs, outputs)
        )
        cycles = len(before[0][1])
        for cycle in range(cycles):
            for level, signals in enumerate((before, after)):
                time = (2 * cycle + level) * half
                writer.change(clock, time, level)
                for variable, values in signals:
                    writer.change(variable, time, values[cycle])
        writer.change(clock, 2 * cycles * half, 0)
