"""Instruments write 9.9e37 for a sample beyond their range, and 9.91e37 for none at all."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from deconv48.recordings.recording import Read, Rows, Samples
from deconv48.recordings.text.lines import Floats
from deconv48.support.wording import counted

_LEAST_MARK, _NO_SAMPLE, _MOST_MARK = 9.8e37, 9.905e37, 1e38


def _is_mark(values: Samples) -> NDArray[np.bool_]:
    return np.asarray((np.abs(values) > _LEAST_MARK) & (np.abs(values) < _MOST_MARK))


class OverRangeMarks:
    """Each mark becomes the furthest value that its column has in that direction."""

    def __init__(self, columns: int) -> None:
        self._count = 0
        self._lowest, self._highest = np.full((2, columns), np.nan)

    def note(self, rows: Floats) -> None:
        is_mark = _is_mark(rows)
        if is_mark.any():
            self._count += int(is_mark.sum())
            rows = np.where(is_mark, np.nan, rows)
        self._lowest = np.fmin(self._lowest, np.fmin.reduce(rows))
        self._highest = np.fmax(self._highest, np.fmax.reduce(rows))

    def as_clipping(self, read: Read) -> Read:
        def read_clipped(rows: Rows, start: int, stop: int) -> Samples:
            values = read(rows, start, stop)
            clipped = np.where(values > 0, self._highest[start:stop], self._lowest[start:stop])
            clipped[values > _NO_SAMPLE] = np.nan
            return np.where(_is_mark(values), clipped, values)

        return read_clipped if self._count else read

    def warnings(self, path: Path) -> list[str]:
        if not self._count:
            return []
        return [
            f"{path} has {counted(self._count, 'over-range mark')} of 9.9e37, taken as clipping "
            "at the furthest value of their column"
        ]
