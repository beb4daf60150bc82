"""Writes clock-by-clock traces as a value change dump."""

from collections.abc import Mapping
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray
from vcd import VCDWriter

Signals = Mapping[str, tuple[int, NDArray[np.integer]]]  # bits, and a value for each clock

_SIGNATURE = "deconv48 cycle-true model"


def is_our_vcd(path: Path) -> bool:
    with path.open("rb") as file:
        return _SIGNATURE.encode() in file.read(500)


def write_vcd(
    file: IO[str],
    top: str,
    period: float,
    inputs: Signals,
    outputs: Signals,
) -> None:
    """Inputs change while the clock is low."""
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
