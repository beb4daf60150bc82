"""Reads records that lie at known offsets. Unlike a memory map, this keeps memory bounded."""

from collections.abc import Callable
from typing import IO

import numpy as np
from numpy.typing import NDArray

from deconv48.errors import InputError
from deconv48.recordings.recording import Read, Rows, Samples


def reader_at(
    file: IO[bytes], dtype: np.dtype, offsets_of: Callable[[Rows], NDArray[np.integer]], label: str
) -> Read:
    def read(rows: Rows, start: int, stop: int) -> Samples:
        size = (stop - start) * dtype.itemsize
        offsets = offsets_of(rows) + start * dtype.itemsize
        if len(rows) and np.all(np.diff(offsets) == size):
            offsets, size = offsets[:1], size * len(rows)
        pieces = []
        for offset in offsets.tolist():
            file.seek(offset)
            pieces.append(file.read(size))
            if len(pieces[-1]) != size:
                raise InputError(f"{label} ends before its last sample; copy or record it again")
        return np.frombuffer(b"".join(pieces), dtype).reshape(len(rows), stop - start)

    return read


def reader_of(array: Samples) -> Read:
    return lambda rows, start, stop: array[rows, start:stop]
