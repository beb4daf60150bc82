"""What oscilloscopes' binary files share: frames of equal length, scaled to volts.

Each format has a library, but those read a whole file at once, and bring in Qt, Numba or a
network stack.
"""

from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from deconv48.recordings.recording import Recording, Rows, Samples, all_rows, cut_off
from deconv48.recordings.storage import reader_at
from deconv48.support.errors import InputError

NOT_SAMPLED = "save a channel's own trace, acquired in normal or sample mode"


def header_text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode("latin-1").strip()


def stated_period(stored: float | np.float32) -> float | None:
    """A float32 of 1e-9 means 1e-9, which its shortest digits give back."""
    return float(str(stored)) if 0 < stored < np.inf else None


def recording_of_frames(
    path: Path,
    format: str,
    file: IO[bytes],
    dtype: np.dtype,
    first: int,
    count: int,
    length: int,
    stride: int,
) -> Recording:
    """Return ``count`` records that start ``stride`` samples apart, from the byte ``first``."""
    if first < 0 or not 0 < length <= stride:
        raise InputError(f"{path} describes no samples; if it is damaged, copy it again")
    stored = (path.stat().st_size - first) // dtype.itemsize
    if stored < length:
        raise InputError(f"{path} ends before its last sample; copy or save it again")
    whole = min(count, (stored - length) // stride + 1)
    read = reader_at(file, dtype, lambda rows: first + rows * stride * dtype.itemsize, str(path))
    warnings = cut_off(path, whole) if whole < count else ()
    rows = all_rows(path, whole, length)
    return Recording(path, format, rows, length, read, flat=count == 1, warnings=warnings)


def scaled(recording: Recording, gain: float, offset: float, unit: str) -> Recording:
    def read(rows: Rows, start: int, stop: int) -> Samples:
        with np.errstate(all="ignore"):
            return recording.read_rows(rows, start, stop).astype(float) * gain + offset

    return replace(recording, read_rows=read, unit="V" if unit.upper() == "V" else None)
