"""Reads records that lie at known offsets. Unlike a memory map, this keeps memory bounded."""

import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import IO

import numpy as np
from numpy.typing import NDArray

from deconv48.recordings.recording import BLOCK_SAMPLES, Read, Rows, Samples
from deconv48.support.errors import InputError

_LEAST_SKIPPED = 256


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
        # Passing over the other records pays only where they are many.
        first, end = int(rows[0]), int(rows[-1]) + 1
        if records - (end - first) < _LEAST_SKIPPED:
            first, end = 0, records
        step = max(1, BLOCK_SAMPLES // (end - first))
        pieces = [
            read_stored(np.arange(at, min(at + step, stop)), first, end)[:, rows - first]
            for at in range(start, stop, step)
        ]
        return np.concatenate(pieces).T

    return read


def spool(files: ExitStack) -> IO[bytes]:
    """Return a temporary file, to hold parsed text that may not fit in memory."""
    file = tempfile.TemporaryFile()  # noqa: SIM115

    @files.callback
    def close() -> None:
        with suppress(OSError):  # on a full disk, closing tries the failed write again
            file.close()

    return file
