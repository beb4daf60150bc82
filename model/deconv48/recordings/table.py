"""One tolerant reader for the text tables of oscilloscopes, spreadsheets and scripts."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from deconv48.errors import InputError, argument
from deconv48.recordings.binary import reader_at, spool
from deconv48.recordings.cells import WHITESPACE
from deconv48.recordings.dialect import Dialect, Line, detect, value_of
from deconv48.recordings.headings import SECONDS, VOLTS, Column, Headings, read_headings
from deconv48.recordings.recording import Read, ReadOptions, Recording, Rows, Samples, all_rows
from deconv48.recordings.time_axis import TimeAxis
from deconv48.textfile import read_lines

Floats = NDArray[np.float64]

_HEAD_LINES, _HEAD_CHARACTERS = 3000, 1 << 20
_CHUNK_CELLS = 1 << 18
_METADATA_LINES = 40
_MOST_CHANNEL_COLUMNS = 64


def open_table(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    lines = read_lines(path)
    head = _head(lines)
    dialect, columns = detect(path, head, options)
    start = _first_data_line(dialect, head, columns)
    above = [line for _, line in head[:start] if line.strip()]
    beside = [line for _, line in head[start : start + _METADATA_LINES]]
    headings = read_headings(dialect, above, beside, columns)

    # Each row of the spool is the line's number, then its values, with any time column first.
    timed = _axis_column(headings.columns)
    order = sorted(range(len(columns)), key=lambda k: k != timed)
    headings = replace(headings, columns=[headings.columns[k] for k in order])
    stored, width, count = spool(files), len(columns) + 1, 0
    parser, axis = _Parser(path, dialect, columns, above), TimeAxis()
    for parsed in parser.chunks(chain(head[start:], lines)):
        chunk = parsed[:, [0, *(k + 1 for k in order)]]
        stored.write(chunk.tobytes())
        axis.extend(chunk[:, 1], chunk[:, 0])
        count += len(chunk)
    all_rows(path, count, len(columns))
    read_stored = reader_at(stored, np.dtype(float), lambda rows: rows * 8 * width, str(path))

    def line_of_row(row: int) -> int:
        return int(read_stored(np.array([row]), 0, 1)[0, 0])

    named = any(column.name for column in headings.columns)
    if (options.layout or _layout(path, count, len(columns), named, axis)) == "rows":
        return Recording(
            path,
            "table",
            all_rows(path, count, len(columns)),
            len(columns),
            lambda rows, first, stop: read_stored(rows, first + 1, stop + 1),
            flat=count == 1,
            line_of=lambda row, _: line_of_row(row),
            warnings=tuple(parser.warnings),
        )

    first = headings.columns[0]
    has_axis = len(columns) > 1 and (
        first.is_time or (axis.is_even() and (first.is_index or not first.name))
    )
    length, notes = count, list(parser.warnings)
    period = headings.period
    if has_axis:
        length = axis.segment_length(path, notes)
        if not options.sample_rate:
            axis.check_even(path)
        period = _period(axis, first, headings) or period
    if headings.record_length and headings.record_length > length:
        notes.append(
            f"{path} states {headings.record_length} samples but holds {length}; it may be cut off"
        )
    channels, segments = headings.columns[has_axis:], count // length
    scales = [column.volts or VOLTS.get(headings.value_unit or "") for column in channels]
    return Recording(
        path,
        "table",
        all_rows(path, len(channels) * segments, length),
        length,
        _column_reader(
            read_stored, width, 1 + has_axis, [scale or 1 for scale in scales], segments, length
        ),
        _channel_names(channels),
        np.repeat(np.arange(len(channels)), segments),
        period,
        "V" if any(scales) else None,
        flat=len(channels) * segments == 1,
        flat_channels=True,
        line_of=lambda row, sample: line_of_row(row % segments * length + sample),
        warnings=tuple(notes),
    )


def _axis_column(columns: Sequence[Column]) -> int:
    timed = (k for k, column in enumerate(columns) if column.is_time or column.unit == "sequence")
    return next(timed, 0)


def _head(lines: Iterator[Line]) -> list[Line]:
    head, characters = [], 0
    for number, line in lines:
        head.append((number, line))
        characters += len(line)
        if len(head) == _HEAD_LINES or (characters > _HEAD_CHARACTERS and len(head) > 3):
            break
    return head


def _first_data_line(dialect: Dialect, head: Sequence[Line], columns: tuple[int, ...]) -> int:
    for index, (_, line) in enumerate(head):
        if set(columns) <= set(dialect.numeric_columns(line)):
            # pandas numbers the columns that have no name.
            numbered = len(columns) > 2 and dialect.cells(line) == [
                str(k) for k in range(len(columns))
            ]
            if not numbered or index + 1 == len(head):
                return index
    return len(head)


def _layout(path: Path, rows: int, columns: int, named: bool, axis: TimeAxis) -> str:
    """Tell whether records run down the columns or along the rows."""
    if columns > 1 and rows == 1 and not named:
        return "rows"
    if (
        columns == 1
        or (axis.is_even() and rows > 2)
        or (rows > columns and (named or columns <= _MOST_CHANNEL_COLUMNS))
    ):
        return "columns"
    if columns > max(rows, _MOST_CHANNEL_COLUMNS):
        return "rows"
    if named:
        return "columns"
    raise InputError(
        f"{path}: records may be its {rows} rows or its {columns} "
        f"columns; pass {argument('layout', 'rows')} or {argument('layout', 'columns')}"
    )


def _period(axis: TimeAxis, column: Column, headings: Headings) -> float | None:
    if not axis.step or column.unit == "sequence":
        return None
    if column.seconds:
        return float(f"{axis.step * column.seconds:.10g}")
    if axis.counts_samples:
        return None
    # Without a unit, only a step far below one is surely in seconds.
    plausible = 1.0 if (column.is_time and axis.step < 1e-3) or axis.step < 1e-6 else None
    seconds = SECONDS.get(headings.time_unit or "", plausible)
    step = axis.step * seconds if seconds else None
    # A stated period has more digits than the time column, if the two agree.
    stated = headings.period
    return (
        stated
        if stated and step and abs(stated / step - 1) < 1e-3
        else step and float(f"{step:.10g}")
    )


def _channel_names(channels: Sequence[Column]) -> tuple[str, ...]:
    names = tuple(column.name or str(index) for index, column in enumerate(channels))
    return names if len(set(names)) == len(names) else tuple(map(str, range(len(names))))


def _column_reader(
    read_stored: Read, width: int, first: int, scales: list[float], segments: int, length: int
) -> Read:
    def read_one(row: int, start: int, stop: int) -> Samples:
        channel, segment = divmod(row, segments)
        step, top = max(1, _CHUNK_CELLS // width), segment * length
        pieces = [
            read_stored(np.arange(at, min(at + step, top + stop)), 0, width)[
                :, first + channel
            ].copy()
            for at in range(top + start, top + stop, step)
        ]
        return np.concatenate(pieces) * scales[channel]

    def read(rows: Rows, start: int, stop: int) -> Samples:
        return np.array([read_one(row, start, stop) for row in rows.tolist()])

    return read


class _Parser:
    """Turns data lines into numbers. Once the data have begun, a stray line is an error."""

    def __init__(
        self, path: Path, dialect: Dialect, columns: tuple[int, ...], above: Sequence[str]
    ) -> None:
        self._path, self._dialect, self._columns = path, dialect, columns
        self._repeats = {cells[0] for line in above if (cells := dialect.cells(line))}
        self._repeats = {cell for cell in self._repeats if cell and dialect.number(cell) is None}
        self._broken_off: list[int] = []
        self.warnings: list[str] = []

    def chunks(self, lines: Iterator[Line]) -> Iterator[Floats]:
        size = max(1, _CHUNK_CELLS // (len(self._columns) + 3))
        while chunk := list(islice(lines, size)):
            quick = None if self._broken_off else self._quickly(chunk)
            rows = self._carefully(chunk) if quick is None else quick
            if len(rows):
                yield rows
        if self._broken_off:
            self.warnings.append(
                f"{self._path}: from line {self._broken_off[0]} the rows are cut off, and left out"
            )

    def _quickly(self, chunk: list[Line]) -> Floats | None:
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

    def _carefully(self, chunk: list[Line]) -> Floats:
        rows, dialect = [], self._dialect
        for number, line in chunk:
            cells = dialect.cells(line)
            if not cells or (cells[0] in self._repeats and self._columns[0] == 0):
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
                raise InputError(
                    f"{self._path}, line {number}: {cell[:40]!r} "
                    f"{problem}; mend or remove the line, "
                    f"or check {argument('separator')} and {argument('decimal')}"
                )
            if len(cells) <= self._columns[-1]:
                self._broken_off.append(number)
            elif self._broken_off:
                raise InputError(
                    f"{self._path}, line {self._broken_off[0]}: a value is missing; mend the line"
                )
            else:
                rows.append([number, *values])
        return np.array(rows, float)
