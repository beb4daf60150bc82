"""LeCroy's .trc, of the template LECROY_2_3 or 2_2."""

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
from deconv48.support.errors import InputError


def open_file(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    """Each segment of a sequence is a record."""
    file = files.enter_context(path.open("rb"))
    start = file.read(512).index(b"WAVEDESC")
    file.seek(start)
    described = file.read(346)
    order = "<" if described[34] else ">"

    def field(kind: str, offset: int) -> Any:
        return struct.unpack_from(order + kind, described, offset)

    if not (template := header_text(described[16:32])).startswith("LECROY_2"):
        raise InputError(f"{path} has the old template {template!r}; save it as CSV instead")
    # Single sweeps, interleaved sampling and sequences; the others are spectra and envelopes.
    if field("h", 316)[0] not in (0, 1, 7, 8) or header_text(described[244:292]).lower() not in (
        "s",
        "",
    ):
        raise NoWaveformsError(path, f"it is no trace over time; {NOT_SAMPLED}")
    dtype = np.dtype(order + ("i2" if field("h", 32)[0] else "i1"))
    (points,), (segments,), (gain, offset) = field("i", 116), field("i", 144), field("2f", 156)
    skipped, count, length = _valid_part(points, max(segments, 1), *field("2i", 124))
    first = start + sum(field("6i", 36)) + skipped * dtype.itemsize  # behind the other blocks
    recording = recording_of_frames(path, "lecroy", file, dtype, first, count, length, length)
    (source,) = field("h", 344)
    return replace(
        scaled(recording, gain, -offset, header_text(described[196:244])),
        channel_names=(f"C{source + 1}" if 0 <= source < 8 else "trace",),
        channel_of_row=np.zeros_like(recording.rows),
        sample_period=stated_period(np.float32(field("f", 176)[0])),
    )


def _valid_part(points: int, segments: int, first: int, last: int) -> tuple[int, int, int]:
    """Return the points to skip, the records and their length.

    Roll mode and an aborted sequence leave points that hold no samples.
    """
    if not 0 <= first < last < points:  # some writers leave both at zero
        first, last = 0, points - 1
    length = points // segments
    if segments == 1 or length < 1:
        return first, 1, min(length, last + 1 - first)
    skipped = -(-first // length)
    return skipped * length, max((last + 1) // length - skipped, 0), length
