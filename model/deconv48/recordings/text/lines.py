"""Turns a table's lines into rows of numbers."""

import re
import warnings
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from deconv48.recordings.text.cells import WHITESPACE
from deconv48.recordings.text.dialect import Dialect, Line, value_of
from deconv48.support.errors import InputError, argument

Floats = NDArray[np.float64]

_CHUNK_CELLS = 1 << 18
_BRACKETED = re.compile(r"\([\d.,]+([eE][+-]?\d+)?\)")  # as in accounts


def _without_numbers(heading: str) -> str:
    """Each segment's heading may have its own number and time."""
    return re.sub(r"\d+", "0", heading)


class Parser:
    """Turns data lines into numbers. Once the data have begun, a stray line is an error."""

    def __init__(
        self, path: Path, dialect: Dialect, columns: tuple[int, ...], above: Sequence[str]
    ) -> None:
        self._path, self._dialect, self._columns = path, dialect, columns
        firsts = (cells[0] for line in above if (cells := dialect.cells(line)))
        self._headings = {
            _without_numbers(cell) for cell in firsts if cell and dialect.number(cell) is None
        }
        self._short_lines: list[int] = []
        self.warnings: list[str] = []

    def chunks(self, lines: Iterator[Line]) -> Iterator[Floats]:
        size = max(1, _CHUNK_CELLS // (len(self._columns) + 3))
        while chunk := list(islice(lines, size)):
            quick = None if self._short_lines else self._parse_with_numpy(chunk)
            rows = self._parse_by_cell(chunk) if quick is None else quick
            if len(rows):
                yield rows
        if self._short_lines:
            self.warnings.append(
                f"{self._path}: from line {self._short_lines[0]} the rows are cut off, and left out"
            )

    def _is_heading(self, cell: str) -> bool:
        is_text = self._columns[0] == 0 and self._dialect.number(cell) is None
        return is_text and _without_numbers(cell) in self._headings

    def _parse_with_numpy(self, chunk: list[Line]) -> Floats | None:
        """Let NumPy parse lines that hold nothing but plain numbers."""
        dialect = self._dialect
        if dialect.decimal != "." or self._columns != tuple(range(len(self._columns))):
            return None
        separator = None if dialect.separator == WHITESPACE else dialect.separator
        try:
            with warnings.catch_warnings(action="ignore"):
                texts = [line.rstrip(separator) for _, line in chunk]
                values = np.loadtxt(texts, delimiter=separator, comments=None, ndmin=2)
        except ValueError:
            return None
        if values.shape != (len(chunk), len(self._columns)):
            return None
        return np.column_stack([[number for number, _ in chunk], values])

    def _parse_by_cell(self, chunk: list[Line]) -> Floats:
        rows, dialect = [], self._dialect
        for number, line in chunk:
            cells = dialect.cells(line)
            if not cells or self._is_heading(cells[0]):
                continue  # blank, or a heading again between segments
            values = [
                value_of(dialect, cells[k]) if k < len(cells) else np.nan for k in self._columns
            ]
            beyond = [
                cell for cell in cells[self._columns[-1] + 1 :] if dialect.number(cell) is not None
            ]
            if None in values or beyond:
                cell = beyond[0] if beyond else cells[self._columns[values.index(None)]]
                problem = "is one column too many" if beyond else "is not a number"
                if _BRACKETED.fullmatch(cell):
                    raise InputError(
                        f"{self._path}, line {number}: {cell[:40]!r} is a number in brackets; "
                        "export negative numbers with a minus sign"
                    )
                raise InputError(
                    f"{self._path}, line {number}: {cell[:40]!r} "
                    f"{problem}; mend or remove the line, "
                    f"or check {argument('separator')} and {argument('decimal')}"
                )
            if len(cells) <= self._columns[-1]:
                self._short_lines.append(number)
            elif self._short_lines:
                raise InputError(
                    f"{self._path}, line {self._short_lines[0]}: a value is missing; mend the line"
                )
            else:
                rows.append([number, *values])
        return np.array(rows, float)
