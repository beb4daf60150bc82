"""Reads records that lie at known offsets. Unlike a memory map, this keeps memory bounded."""

import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from typing import IO

import numpy as np
from numpy.typing import NDArray

from deconv48.errors import InputError
from deconv48.recordings.recording import BLOCK_SAMPLES, Read, Rows, Samples


def reader_at(
    file: IO[bytes], dtype: np.dtype, offsets_of: Callable[[Rows], NDArray[np.integer]], label: str
) -> Read:
    def read(rows: Rows, start: int, stop: int) -> Samples:
        size = (stop - start) * dtype.itemsize
        offsets = offsets_of(rows) + start * dtype.itemsize
        breaks = np.flatnonzero(np.diff(offsets, prepend=-size - 1) != size)
        pieces = []
        for first, count in zip(
            breaks.tolist(), np.diff(breaks, append=len(rows)).tolist(), strict=True
        ):
            file.seek(int(offsets[first]))
            pieces.append(file.read(size * count))
            if len(pieces[-1]) != size * count:
                raise InputError(f"{label} ends before its last sample; copy or record it again")
        return np.frombuffer(b"".join(pieces), dtype).reshape(len(rows), stop - start)

    return read


def transposing(read_stored: Read, records: int) -> Read:
    """Read records from storage in which each row holds one sample of every record."""

    def read(rows: Rows, start: int, stop: int) -> Samples:
        step = max(1, BLOCK_SAMPLES // records)
        pieces = [
            read_stored(np.arange(at, min(at + step, stop)), 0, records)[:, rows]
            for at in range(start, stop, step)
        ]
        return np.concatenate(pieces).T

    return read


def spool(files: ExitStack) -> IO[bytes]:
    """Return a temporary file, to hold parsed text that may not fit in memory."""
    return files.enter_context(tempfile.TemporaryFile())
