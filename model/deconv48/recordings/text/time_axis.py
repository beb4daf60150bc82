"""Follows a table's first column: whether it is time, its step, and where it starts anew."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from deconv48.recordings.recording import cut_off
from deconv48.recordings.text.over_range import are_marks
from deconv48.support.errors import InputError, argument

_MOST_SEGMENTS = 1 << 20
_FEWEST_FALLING = 16  # rows; fewer may be a pulse's tail
_UNEVENNESS = 0.45  # of a step; times are printed with few digits, but a lost row doubles a step


class TimeAxis:
    def __init__(self) -> None:
        self._count, self._last = 0, np.nan
        self._restarts: list[int] = []
        self._span, self._steps = 0.0, 0
        self._shortest, self._longest = (np.inf, 0), (-np.inf, 0)  # each with its line
        self._line_without_time: int | None = None
        self.counts_samples = True

    def extend(self, values: NDArray[np.float64], lines: NDArray[np.float64]) -> None:
        is_missing = are_marks(values) | np.isnan(values)
        if is_missing.any():  # the next time would otherwise seem to start anew
            self._line_without_time = self._line_without_time or int(lines[is_missing.argmax()])
            values = np.where(is_missing, np.nan, values)
        with np.errstate(all="ignore"):
            steps = np.diff(values, prepend=self._last)
            if len(self._restarts) < _MOST_SEGMENTS:
                self._restarts += (self._count + np.flatnonzero(steps < 0)).tolist()
            onward = ~(steps < 0) & (np.arange(len(steps)) + self._count > 0)
            steps, lines = np.nan_to_num(steps[onward], nan=0), lines[onward]
            self._span += float(steps.sum())
        if len(steps):
            self._shortest = min(self._shortest, (steps.min(), int(lines[steps.argmin()])))
            self._longest = max(self._longest, (steps.max(), int(lines[steps.argmax()])))
        self.counts_samples &= bool(np.all(steps == 1))
        self._steps += len(steps)
        self._count, self._last = self._count + len(values), values[-1]

    @property
    def step(self) -> float | None:
        return self._span / self._steps if self._steps and 0 < self._span < np.inf else None

    @property
    def has_one_step(self) -> bool:
        return self._uneven_line() is None

    @property
    def is_unbroken(self) -> bool:
        return not self._restarts

    @property
    def always_falls(self) -> bool:
        return not self._steps and self._count > _FEWEST_FALLING

    def is_even(self) -> bool:
        return self.has_one_step and bool(self.step) and 2 * len(self._restarts) < self._steps

    def check_forwards(self, path: Path) -> None:
        if self._count > 2 and len(self._restarts) > self._steps:
            raise InputError(f"{path}: the time runs backwards; sort the rows by rising time")

    def check_even(self, path: Path) -> None:
        cure = f"mend it, or pass {argument('sample_rate')} to take the rows as they are"
        if line := self._line_without_time:
            raise InputError(f"{path}, line {line}: the time is missing or out of range; {cure}")
        if line := self._uneven_line():
            raise InputError(
                f"{path}, line {line}: the time does not advance evenly, so rows are missing or "
                f"it has too few digits; {cure}"
            )

    def segment_length(self, path: Path, warnings: list[str]) -> int:
        *lengths, last = np.diff([0, *self._restarts, self._count]).tolist()
        if not lengths:
            return self._count
        are_equal = len(set(lengths)) == 1 and last <= lengths[0]
        repeats = are_equal and (len(lengths) > 1 or last == lengths[0])
        if not self.has_one_step and not repeats:  # as when its unit changes on the way
            warnings.append(f"{path}: its time is uneven and falls back; all rows are one record")
            return self._count
        if not are_equal:
            raise InputError(
                f"{path}: the time starts anew after uneven numbers of rows; split the file"
            )
        if last < lengths[0]:
            warnings += cut_off(path, len(lengths))
        return int(lengths[0])

    def _uneven_line(self) -> int | None:
        step = self.step or 0
        if self._longest[0] > (1 + _UNEVENNESS) * step:
            return self._longest[1]
        return self._shortest[1] if self._shortest[0] <= (1 - _UNEVENNESS) * step else None
