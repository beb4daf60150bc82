"""Instruments mark a sample beyond their range by an infinity or a huge number, such as 9.9e37."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from deconv48.recordings.recording import Rails, Read, Rows, Samples
from deconv48.recordings.text.lines import Floats
from deconv48.support.wording import counted

_LEAST_MARK = 1e30
_NO_SAMPLE = (9.91e37, 99.999e36)  # in SCPI, and in Keysight's Infiniium
_BELOW_RANGE = 99.999e30  # in the Infiniium


def are_marks(values: Floats) -> NDArray[np.bool_]:
    return np.abs(values) >= _LEAST_MARK


def _as_infinities(values: Samples) -> Floats:
    """Turn each mark into the infinity of its side, or into NaN if it stands for no sample."""
    plain = values.astype(float)
    is_mark = are_marks(plain)
    marks = plain[is_mark]
    sides = np.where((marks < 0) | np.isclose(marks, _BELOW_RANGE), -np.inf, np.inf)
    sides[np.isclose(marks[:, None], _NO_SAMPLE).any(axis=1)] = np.nan
    plain[is_mark] = sides
    return plain


class OverRangeMarks:
    """Each mark becomes the furthest value that its column has in that direction."""

    def __init__(self, columns: int) -> None:
        self._has_marks = False
        self._lowest, self._highest = np.full((2, columns), np.nan)
        self._below, self._above = np.zeros((2, columns), int)

    def note(self, rows: Floats) -> None:
        if are_marks(rows).any():
            self._has_marks, rows = True, _as_infinities(rows)
            self._below += np.isneginf(rows).sum(axis=0)
            self._above += np.isposinf(rows).sum(axis=0)
            rows[np.isinf(rows)] = np.nan
        self._lowest = np.fmin(self._lowest, np.fmin.reduce(rows))
        self._highest = np.fmax(self._highest, np.fmax.reduce(rows))

    def join_columns(self, first: int) -> None:
        """Take the columns from ``first`` on as one, since they hold one channel."""
        self._lowest[first:] = np.fmin.reduce(self._lowest[first:])
        self._highest[first:] = np.fmax.reduce(self._highest[first:])
        self._below[first:] = self._below[first:].sum()
        self._above[first:] = self._above[first:].sum()

    def rails(self, column: int, scale: float = 1) -> Rails:
        """Return the values that stand for a column's marks, times ``scale``."""
        low = self._lowest[column] if self._below[column] else -np.inf
        high = self._highest[column] if self._above[column] else np.inf
        return float(low * scale), float(high * scale)

    def as_clipping(self, read: Read) -> Read:
        def read_clipped(rows: Rows, start: int, stop: int) -> Samples:
            values = _as_infinities(read(rows, start, stop))
            return np.clip(values, self._lowest[start:stop], self._highest[start:stop])

        return read_clipped if self._has_marks else read

    def warnings(self, path: Path) -> list[str]:
        if not (count := int(self._below.sum() + self._above.sum())):
            return []
        return [
            f"{path} has {counted(count, 'over-range mark')}, taken as clipping at the furthest "
            "value of their channel"
        ]
