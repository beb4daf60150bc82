"""Finds how a text table writes its cells and numbers, and which columns hold the data."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

from deconv48.recordings.recording import NoWaveformsError, ReadOptions
from deconv48.recordings.text.cells import WHITESPACE, likely_separator, split_cells
from deconv48.support.errors import InputError, argument

Line = tuple[int, str]

_SAMPLED_LINES = 200
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]?(nan|inf|infinity)", re.I | re.A)
_SPELLINGS = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{INFINITY}": "inf", "'": "", "\N{RIGHT SINGLE QUOTATION MARK}": ""}
)
_SPACED_GROUP = re.compile(r"(?<=\d)[ \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}](?=\d{3}(?!\d))")
_DIGIT = re.compile(r"\d")
_NUMERAL = re.compile(r"[+-]?[\d.,]*\d[\d.,]*([eE][+-]?\d+)?")


@dataclass(frozen=True)
class Dialect:
    separator: str
    decimal: str = "."
    grouped: bool = False  # the other of point and comma groups digits

    def number(self, cell: str) -> float | None:
        if self.decimal == "." and _NUMBER.fullmatch(cell):
            return float(cell)
        text = _SPACED_GROUP.sub("", unicodedata.normalize("NFKC", cell)).translate(_SPELLINGS)
        other = "," if self.decimal == "." else "."
        if other in text:
            if not (self.grouped and _has_groups(text, other)):
                return None
            text = text.replace(other, "")
        text = text.replace(self.decimal, ".")
        return float(text) if _NUMBER.fullmatch(text) else None

    def cells(self, line: str) -> list[str]:
        return [] if is_comment(line) else split_cells(line, self.separator)

    def numeric_columns(self, line: str) -> tuple[int, ...]:
        return tuple(k for k, cell in enumerate(self.cells(line)) if self.number(cell) is not None)


def is_comment(line: str) -> bool:
    return line.lstrip(' "').startswith(("#", "%", "//")) and not re.match(
        r'[ "]*#(N/A|[A-Z/0]+[!?])', line
    )


def _has_groups(text: str, mark: str) -> bool:
    return bool(re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+([^\d{mark}]\d*)?", text))


def detect_dialect(
    path: Path, head: Sequence[Line], options: ReadOptions
) -> tuple[Dialect, tuple[int, ...]]:
    """Return the dialect and the data's columns, from the last lines of ``head``."""
    numeric = (line for _, line in head[::-1] if _DIGIT.search(line) and not is_comment(line))
    sample = list(islice(numeric, _SAMPLED_LINES))[::-1]
    if len(sample) == _SAMPLED_LINES and "," not in "".join(sample):
        sample = sample[::-5][::-1]  # without a comma, little is in doubt
    separator = options.separator or _separator(path, head, sample, options)
    # A point alone is a decimal mark. Only a comma within a cell calls for more evidence.
    lines = [line for _, line in head[-10 * _SAMPLED_LINES :]]
    text = "".join(lines)
    if separator != ";" and not ("," in text and (separator != "," or '"' in text)):
        lines = sample[-_SAMPLED_LINES // 10 :]
    cells = [
        c for line in lines if not is_comment(line) for c in split_cells(line, separator)[:200]
    ]
    dialect = _with_decimal_mark(path, separator, cells, options.decimal)
    votes = Counter(columns for line in sample if (columns := dialect.numeric_columns(line)))
    if not votes:
        raise NoWaveformsError(
            path, f"no column of numbers was found; check {argument('separator')}"
        )
    return dialect, max(votes, key=lambda columns: (votes[columns], len(columns)))


def _separator(path: Path, head: Sequence[Line], sample: list[str], options: ReadOptions) -> str:
    if head and (stated := re.fullmatch(r'"?sep=(.)"?', head[0][1].strip(" "), re.IGNORECASE)):
        return stated[1]
    separator = likely_separator(sample)
    if separator == WHITESPACE and any(_SPACED_GROUP.search(line) for line in sample):
        widths = {len(line.split(" ")) for line in map(str.strip, sample)}
        if any(not line.isascii() for line in sample) and widths == {1}:
            return "\t"  # digit groups, by a space that does not break
    if separator != "," or options.decimal == ".":
        return separator
    data = [line.strip() for line in sample if not re.search(r"[^\d\s,.eE+-]", line)]
    words = [word for line in data for word in line.split()]
    if not data or not all(re.fullmatch(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?", word) for word in words):
        return ","
    if options.decimal == "," or len(words) > len(data):
        return WHITESPACE
    return _comma_or_one_column(path, head, words)


def _comma_or_one_column(path: Path, head: Sequence[Line], words: list[str]) -> str:
    """Return the separator of lines such as "1,5", whose comma may be a decimal mark."""
    titles = [line for _, line in head if re.search(r"[^\d\s,.eE+-]", line)]
    lefts = [int(float(word.split(",")[0])) for word in words if "," in word]
    steps = {after - before for before, after in pairwise(lefts)}
    counts_up = len(lefts) > 2 and len(steps) == 1 and min(steps) > 0
    if counts_up or (titles and len(split_cells(titles[-1], ",")) == 2):
        return ","
    if not all("," in word for word in words[:-1]):  # the last may be cut off
        return WHITESPACE
    if any(re.search(r",0\d", word) for word in words):  # no whole number starts with a zero
        return WHITESPACE
    raise InputError(
        f"{path}: {words[0]!r} may be two columns or one number; "
        f"pass {argument('separator', ',')} or {argument('decimal', ',')}"
    )


def _with_decimal_mark(path: Path, separator: str, cells: list[str], stated: str | None) -> Dialect:
    if stated:
        return Dialect(separator, stated, grouped=True)
    numerals = [
        text
        for cell in cells
        if _NUMERAL.fullmatch(text := _SPACED_GROUP.sub("", cell).translate(_SPELLINGS))
    ]
    sure = {
        mark: sum(text.count(mark) == 1 and not _has_groups(text, mark) for text in numerals)
        for mark in ".,"
    }
    for mark, other in (".,", ",."):
        sure[mark] += sum(text.count(other) > 1 and _has_groups(text, other) for text in numerals)
    if max(sure.values()):
        decimal = max(sure, key=lambda mark: sure[mark])
        other = "," if decimal == "." else "."
        both = any(
            other in text and (decimal in text or text.count(other) > 1) for text in numerals
        )
        return Dialect(separator, decimal, grouped=both)
    # Where semicolons separate, a point is as likely to group digits.
    marks = ",." if separator == ";" else ","
    if doubtful := next((text for text in numerals if set(text) & set(marks)), None):
        raise InputError(
            f"{path}: in {doubtful!r} the {'comma' if ',' in doubtful else 'point'} may mark "
            f"decimals or thousands; pass {argument('decimal', ',')} or {argument('decimal', '.')}"
        )
    return Dialect(separator)


def value_of(dialect: Dialect, cell: str) -> float | None:
    """Return a cell's number, NaN if it is blank, or None if it is something else."""
    return dialect.number(cell) if cell else math.nan
