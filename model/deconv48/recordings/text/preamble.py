"""Reads a table's first lines: how it is written, its headings, and where its data begin."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile
from pathlib import Path

import numpy as np

from deconv48.recordings.recording import ReadOptions
from deconv48.recordings.text.dialect import Dialect, Line, detect_dialect
from deconv48.recordings.text.headings import Headings, read_headings
from deconv48.recordings.text.layout import MOST_CHANNEL_COLUMNS, no_samples
from deconv48.recordings.text.names import is_event_list
from deconv48.recordings.text.strays import JUDGED_SAMPLES, MOST_LEADING, leading_strays
from deconv48.recordings.text.time_axis import TimeAxis

_HEAD_LINES, _HEAD_CHARACTERS = 3000, 1 << 20
_METADATA_LINES = 40
_ODD_NUMBER = re.compile(r"[^\w\s]{0,2}\d[\d.,]*(e[+-]?\d+)?[^\w\s]{0,2}", re.IGNORECASE)
_LIKE_DATA = re.compile(r"\W*\d(?!.*[^\W\d]{4})")  # a number comes first, and no word follows
_LEAST_ODD_LINES = 8
_BAD_VALUE = re.compile(r"|n/?a|null|none|#.*|(.*\W)?\d.*|\W+", re.IGNORECASE)


@dataclass(frozen=True)
class Preamble:
    dialect: Dialect
    columns: tuple[int, ...]  # the cells of a line that hold numbers
    headings: Headings
    above: list[str]  # the lines over the data
    first_lines: list[Line]  # those of the data that have been read already
    warnings: list[str]


def read_preamble(path: Path, lines: Iterator[Line], options: ReadOptions) -> Preamble:
    head = _head(lines)
    dialect, columns = detect_dialect(path, head, options)
    start, broken = _first_data_line(dialect, head, columns)
    top, data = head[:start], head[start:]
    above = [line for _, line in top if line.strip()]
    beside = [line for _, line in data[:_METADATA_LINES]]
    headings = read_headings(dialect, above, beside, columns)
    names = [column.name for column in headings.columns if column.name]
    if not options.layout and is_event_list(names):
        raise no_samples(path, f"its columns are {', '.join(map(repr, names[:6]))}")

    left_out = [] if names else [line for line in top if _all_numbers(dialect, line[1])]
    skip = 1 if broken == 1 else 0  # one may be a title; several are data, and the parser objects
    if not options.layout:
        skip += _stray_lines(dialect, data[skip:], columns)
    warnings = [
        f"{path}, line {number}: {line.strip()[:40]!r} is no sample, and is left out"
        for number, line in (left_out + data[:skip])[:MOST_LEADING]
    ]
    if len(data) > skip:
        warnings += _odd_columns(path, dialect, data[skip], columns)
    return Preamble(dialect, columns, headings, above, data[skip:], warnings)


def _head(lines: Iterator[Line]) -> list[Line]:
    head = list(islice(lines, 4))
    longest = max((len(line) for _, line in head), default=0)
    while len(head) < _HEAD_LINES and longest * len(head) < _HEAD_CHARACTERS:
        if not (more := list(islice(lines, min(len(head), _HEAD_LINES - len(head))))):
            break
        head, longest = head + more, max(longest, len(more[-1][1]))
    return head


def _first_data_line(
    dialect: Dialect, head: Sequence[Line], columns: tuple[int, ...]
) -> tuple[int, int]:
    """Return where the data start, and how many of their first lines have a bad cell."""
    start = _first_good_line(dialect, head, columns)
    above = [line for _, line in head[:start][::-1]]
    broken = len(list(takewhile(lambda line: _is_broken(dialect, line, columns), above)))
    odd = len(list(takewhile(lambda line: _holds_odd_numbers(dialect, line), above)))
    if odd >= _LEAST_ODD_LINES:  # too many for headings, as when only negative numbers are odd
        broken = max(broken, odd)
    return start - broken, broken


def _first_good_line(dialect: Dialect, head: Sequence[Line], columns: tuple[int, ...]) -> int:
    numbers = [str(k) for k in range(len(columns))]  # pandas's heading for nameless columns
    for index, (_, line) in enumerate(head):
        if set(columns) <= set(dialect.numeric_columns(line)):
            is_numbered = len(columns) > 2 and dialect.cells(line) == numbers
            if not is_numbered or index + 1 == len(head):
                return index
    return len(head)


def _all_numbers(dialect: Dialect, line: str) -> bool:
    cells = dialect.cells(line)
    return bool(cells) and all(dialect.number(cell) is not None for cell in cells)


def _holds_odd_numbers(dialect: Dialect, line: str) -> bool:
    return bool(_LIKE_DATA.match(line) and dialect.cells(line)) and not _all_numbers(dialect, line)


def _odd_columns(path: Path, dialect: Dialect, line: Line, columns: tuple[int, ...]) -> list[str]:
    """Warn of cells beside the data that would be numbers but for a bracket or a like mark."""
    odd = [
        cell
        for k, cell in enumerate(dialect.cells(line[1]))
        if k not in columns and _ODD_NUMBER.fullmatch(cell) and cell.strip("+-.,0123456789")
    ]
    return [
        f"{path}, line {line[0]}: {cell[:40]!r} is no plain number, so its column is left out"
        for cell in odd[:MOST_LEADING]
        if dialect.number(cell) is None
    ]


def _is_broken(dialect: Dialect, line: str, columns: tuple[int, ...]) -> bool:
    """Whether a line above the data is less like a heading than like data with a bad cell."""
    cells = dialect.cells(line)
    if len(cells) != columns[-1] + 1:
        return False
    own = [cells[k] for k in columns]
    if all(map(_ODD_NUMBER.fullmatch, own)) and any(cell[0] not in "+-.0123456789" for cell in own):
        return True
    is_number = [dialect.number(cell) is not None for cell in own]
    # pandas numbers the columns that have no name, behind an empty cell over its index.
    is_numbered = len(own) > 1 and own[1:] == [str(k) for k in range(len(own) - 1)]
    if is_numbered or all(is_number):
        return False
    return is_number[0] or (all(is_number[1:]) and bool(_BAD_VALUE.fullmatch(own[0])))


def _stray_lines(dialect: Dialect, lines: Sequence[Line], columns: tuple[int, ...]) -> int:
    """Return how many of the first lines have the data's form, but are no samples."""
    if len(columns) > MOST_CHANNEL_COLUMNS:
        return 0
    numbered = (
        (index, [dialect.number(cells[k]) for k in columns])
        for index, (_, line) in enumerate(lines)
        if len(cells := dialect.cells(line)) > columns[-1]
    )
    rows = list(islice(numbered, MOST_LEADING + JUDGED_SAMPLES))
    series = np.array([values for _, values in rows], float, ndmin=2).T
    if len(series) > 1:  # a row that has its place in time is a sample, however odd
        (axis := TimeAxis()).extend(series[0], np.arange(1.0, 1 + len(rows)))
        if axis.is_even() and axis.is_unbroken:
            return 0
    strays = leading_strays(series)
    return rows[strays - 1][0] + 1 if strays else 0
