"""Reads a team's own output: a list of words, a table, a Vivado ILA export, or a VCD."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from deconv48.errors import InputError, argument, suggest
from deconv48.recordings.cells import bare_name, find_column, likely_separator, split_cells
from deconv48.recordings.ila import BASES, radixes_in
from deconv48.textfile import file_size, read_lines
from deconv48.verification.vcd_reader import sample_vcd
from deconv48.verification.word_files import LARGEST_FILE

RADIXES = {"hex": 16, "decimal": 10, "binary": 2}
_PREFIX = re.compile(r"(0x|\d*'s?h)|(\d*'s?b)|(\d*'s?d)", re.IGNORECASE)
_WORD = re.compile(r"[+-]?(0x|\d*'s?[hbd])?[0-9a-fxzuw_-]+(\.0*)?", re.IGNORECASE)
_UNDEFINED = re.compile(r"[xzuw]|.-|^-$", re.IGNORECASE)
_COMMENT = re.compile(r"(//|#|^\s*--\s).*")


@dataclass(frozen=True)
class DumpOptions:
    signal: str | None = None  # the column or VCD variable
    valid: str | None = None  # only rows or clocks where this one is high count
    clock: str | None = None
    radix: str | None = None


@dataclass(frozen=True)
class Dump:
    values: NDArray[np.int64]
    defined: NDArray[np.bool_]  # false for X, U and Z
    places: Sequence[str]
    signal: str | None = None  # the column that was read, where there was a choice


def read_dump(path: Path, node: str, bits: int, options: DumpOptions) -> list[Dump]:
    """Return each reading that the file allows: digits alone may be hex or decimal."""
    if path.is_file() and path.stat().st_size == 0:
        return [_parse(path, [], [], 10, bits)]
    if (size := file_size(path)) > LARGEST_FILE:
        raise InputError(f"{path} has {size} bytes and the limit is {LARGEST_FILE}; dump less")
    if options.radix not in (None, *RADIXES):
        raise InputError(
            f"{argument('radix', options.radix)} is not known; "
            f"{suggest(options.radix or '', RADIXES)}"
        )
    first = next((line for _, line in islice(read_lines(path), 100) if line.strip()), "")
    if first.lstrip().startswith("$"):
        names = [options.signal] if options.signal else _usual_names(node)
        words, places = sample_vcd(path, names, options.clock, options.valid)
        return [_parse(path, words, places, 2, bits)]
    words, places, stated, signal = _table_column(path, node, options)
    radix = RADIXES[options.radix] if options.radix else stated
    readings, refusals = [], []
    for candidate in [radix] if radix else _possible_radixes(words, bits):
        try:
            readings.append(replace(_parse(path, words, places, candidate, bits), signal=signal))
        except InputError as error:
            refusals.append(error)
    if not readings:
        raise refusals[0]
    return readings


def _table_column(
    path: Path, node: str, options: DumpOptions
) -> tuple[list[str], list[str], int | None, str | None]:
    lines = [(n, text) for n, line in read_lines(path) if (text := _COMMENT.sub("", line)).strip()]
    separator = likely_separator([line for _, line in lines[-50:]])
    rows = [(number, cells) for number, line in lines if (cells := split_cells(line, separator))]
    start = _first_data_row([cells for _, cells in rows], node, options.signal)
    if start == len(rows):
        if len(text_lines := [n for n, line in islice(read_lines(path), 100) if line.strip()]) > 5:
            raise InputError(
                f"{path}, line {text_lines[-1]}: no column of words was found; write one word a "
                "line, or a table, with no labels or leading #"
            )
        return [], [], 10, None
    width = len(rows[start][1])
    header = [cells for _, cells in rows[:start] if len(cells) == width]
    if radixes := radixes_in(header[-1] if header else []):
        header.pop()
    names = header[-1] if header else [str(column) for column in range(width)]
    column = _choose_column(path, names, node, options.signal)
    valid = (
        find_column(names, options.valid, str(path), argument("valid")) if options.valid else None
    )
    words, places = [], []
    for number, cells in rows[start:]:
        if len(cells) != width:
            raise InputError(
                f"{path}, line {number}: {len(cells)} columns where line {rows[start][0]} has "
                f"{width}; remove what is not data"
            )
        if valid is None or cells[valid].lstrip("0") == "1":
            words.append(cells[column])
            places.append(f"line {number}")
    radix = BASES.get(radixes[column]) if radixes else None
    return words, places, radix, names[column] if width > 1 else None


def _first_data_row(rows: list[list[str]], node: str, signal: str | None) -> int:
    """Below a header that names the column, the other columns may hold any text."""
    wanted = [bare_name(signal)] if signal and not signal.isdigit() else _usual_names(node)
    width = None
    for index, cells in enumerate(rows):
        if _is_data(cells):
            return index
        if len(cells) > 1 and any(bare_name(cell) in wanted for cell in cells):
            width = len(cells)
        elif len(cells) == width and not radixes_in(cells):
            return index
    return len(rows)


def _is_data(cells: list[str]) -> bool:
    """Tell words from a header, which may spell itself in hex digits, as "adc" does."""

    def looks_like_word(cell: str) -> bool:
        return bool(re.search(r"\d", cell) or len(set(cell.lower())) == 1 or cell.isupper())

    numbers = [cell for cell in cells if _WORD.fullmatch(cell) and looks_like_word(cell)]
    times = [cell for cell in cells if re.fullmatch(r"[\d.eE+-]+\s*[fpnum]?s?|[fpnum]s", cell)]
    return bool(numbers) and len({*numbers, *times}) == len(set(cells))


def _choose_column(path: Path, names: list[str], node: str, signal: str | None) -> int:
    if signal is not None:
        return find_column(names, signal, str(path), argument("signal"))
    likely = [k for k, name in enumerate(names) if bare_name(name) in _usual_names(node)]
    if len(names) == 1 or len(likely) == 1:
        return likely[0] if likely else 0
    return find_column(names, node, str(path), argument("signal"))


def _usual_names(node: str) -> list[str]:
    return [node, f"{node}_out", f"{node}_o"]


def _possible_radixes(words: list[str], bits: int) -> list[int]:
    known = [word for word in words if not _UNDEFINED.search(_PREFIX.sub("", word))]
    if all(len(word) >= bits and not word.strip("01") for word in known):
        return [2]
    if any(re.search(r"[a-fA-F]", word) for word in known):
        return [16]
    return [10] if any(re.search(r"[-+.]", word) for word in known) else [10, 16]


def _parse(path: Path, words: list[str], places: list[str], radix: int, bits: int) -> Dump:
    values, defined = np.zeros(len(words), np.int64), np.ones(len(words), bool)
    # Where some words have a minus, a large one is no bit pattern but a lost sign.
    signed = any(re.match(r"-\d", word) for word in words)
    for index, word in enumerate(words):
        base, digits = radix, word.replace("_", "")
        if prefix := _PREFIX.match(digits):
            base, digits = (16, 2, 10)[(prefix.lastindex or 1) - 1], digits[prefix.end() :]
        if _WORD.fullmatch(word) and _UNDEFINED.search(digits):
            defined[index] = False
            continue
        try:
            values[index] = _word(re.sub(r"\.0*$", "", digits), base, bits, signed)
        except ValueError:
            raise InputError(
                f"{path}, {places[index]}: {word[:70]!r} is not a {bits}-bit word in base {base}; "
                f"check {argument('radix')}, {argument('signal')} and {argument('node')}"
            ) from None
    return Dump(values, defined, places)


def _word(digits: str, base: int, bits: int, signed: bool) -> int:
    """Accept a signed value, its bit pattern, or that pattern sign-extended to all its digits."""
    value = int(digits, base)
    written_bits = len(digits) * (base.bit_length() - 1)
    if base != 10 and written_bits > bits and value >> written_bits - 1 == 1:
        value -= 1 << written_bits
    elif value >> bits - 1 == 1 and not signed:
        value -= 1 << bits
    if value >> bits - 1 not in (0, -1):
        raise ValueError
    return value
