"""Tektronix's .wfm, of version 1 to 3."""

import struct
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from deconv48.recordings.frames import (
    NOT_SAMPLED,
    header_text,
    recording_of_frames,
    scaled,
    stated_period,
)
from deconv48.recordings.recording import NoWaveformsError, ReadOptions, Recording

_SAMPLE_TYPES = {0: "i2", 1: "i4", 2: "u4", 3: "u8", 4: "f4", 5: "f8", 6: "u1", 7: "i1"}


def open_file(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    """Each frame of a FastFrame set is a record."""
    file = files.enter_context(path.open("rb"))
    header = file.read(838)
    order, version = "<" if header[0] == 0x0F else ">", int(header[2:10].strip(b":\0")[4:])

    def field(kind: str, offset: int) -> Any:
        return struct.unpack_from(order + kind, header, offset)

    # Where the vertical axis, the time axis and the curve's offsets are described.
    vertical, time, curve = {1: (166, 478, 804), 2: (168, 480, 806), 3: (168, 488, 822)}[version]
    sample_type, storage = field("2i", vertical + 72)
    file.seek(max(0, path.stat().st_size - 4096))
    is_iq = b"IQ_" in file.read().partition(b"tekmeta!")[2]
    is_sampled = field("i", 122)[0] == 2 and (storage == 0 or is_iq)
    if not is_sampled or header_text(header[time + 20 : time + 40]).lower() not in ("s", ""):
        raise NoWaveformsError(path, f"it is no analogue trace over time; {NOT_SAMPLED}")
    dtype = np.dtype(order + _SAMPLE_TYPES[sample_type])
    # Each frame has extra points at both ends, which only serve the screen's interpolation.
    start, stop, stride = (offset // dtype.itemsize for offset in field("3I", curve))
    frames = field("I", 72)[0] + 1
    if version > 1 and frames > 1 and field("H", 154)[0] != 0:
        frames -= 1  # the last is their summary
    first = field("i", 16)[0] + start * dtype.itemsize
    recording = recording_of_frames(
        path, "tektronix", file, dtype, first, frames, stop - start, stride
    )
    gain, offset = field("2d", vertical)
    recording = scaled(recording, gain, offset, header_text(header[vertical + 20 : vertical + 40]))
    if is_iq:  # which the oscilloscope's own CSV holds as one trace too
        note = f"{path} is a spectrum view's trace, whose samples are I and Q by turns"
        recording = replace(recording, warnings=(*recording.warnings, note))
    return replace(recording, sample_period=stated_period(field("d", time)[0]))
