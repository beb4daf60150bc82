"""Reads what stands above and beside a table's numbers: names, units and the sample period."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

from deconv48.recordings.text.cells import WHITESPACE
from deconv48.recordings.text.dialect import Dialect

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
SECONDS |= dict.fromkeys(["second", "seconds", "sec"], 1.0)
VOLTS = {"v": 1.0, "volt": 1.0, "volts": 1.0, "mv": 1e-3, "uv": 1e-6}
_OTHER_UNITS = ("sequence", "a", "ma", "ampere", "code", "codes", "counts", "lsb", "adc")
_UNIT_IN_NAME = re.compile(r"(.*?)\s*(?:[(\[]\s*(\w+)\s*[)\]]|[_/ ]\s*(?:in )?(\w+))")
# Also as UTF-8, Chinese, Japanese and Korean text has it, when read in a Western code page.
_MICRO = re.compile("\xc2?\xb5|\u03bc|\u039c|\xce\xbc|\xa6\xcc|\u0192\xca|\xa5\xec")
_TIME_NAME = re.compile(r"t|time.*|.*[ _]time|zeit|temps|tiempo|tempo")
_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_INDEX_NAME = re.compile(
    r"x|x-axis|n|i|index|idx|no\.?|#|sample|sample[ _](index|number|no\.?)|sequence|clock|tick"
)
_VOLTAGE_NAME = re.compile(r"ampl|volt.*|spannung")
_PERIOD_KEYS = (
    "sample interval",
    "sampling period",
    "sample period",
    "xinc",
    "x increment",
    "tinc",
    "dt",
)
_RATE_KEYS = ("sample rate", "sampling rate", "samplerate")


@dataclass(frozen=True)
class Column:
    name: str | None = None
    unit: str | None = None

    @property
    def seconds(self) -> float | None:
        return SECONDS.get(self.unit or "")

    @property
    def is_time(self) -> bool:
        return bool(self.seconds or _TIME_NAME.fullmatch((self.name or "").lower()))

    @property
    def is_index(self) -> bool:
        return self.unit == "sequence" or bool(_INDEX_NAME.fullmatch((self.name or "").lower()))

    @property
    def volts(self) -> float | None:
        named = self.unit is None and _VOLTAGE_NAME.fullmatch((self.name or "").lower())
        return 1.0 if named else VOLTS.get(self.unit or "")


@dataclass(frozen=True)
class Headings:
    columns: list[Column]
    period: float | None
    time_unit: str | None
    value_unit: str | None
    record_length: int | None


def _unit(text: str) -> str | None:
    plain = _MICRO.sub("u", text.strip("()[] ")).lower()
    return plain if plain in (*SECONDS, *VOLTS, *_OTHER_UNITS) else None


def _joined_units(line: str) -> str:
    """Keep "Time (s)" one cell where spaces separate the cells."""
    return re.sub(r"(?<=\w) (?=[(\[]\w+[)\]])", "", line)


def read_headings(
    dialect: Dialect, above: Sequence[str], beside: Sequence[str], columns: Sequence[int]
) -> Headings:
    """``above`` are the lines over the data, and ``beside`` its first lines."""
    rows = [cells for line in above if (cells := dialect.cells(_joined_units(line.lstrip("#%/ "))))]
    # Some instruments begin with rows that have a time but no values yet.
    rows = [cells for cells in rows if dialect.number(cells[0]) is None]
    names, units = _names_and_units(dialect, rows, columns)
    found = _metadata(dialect, rows, [dialect.cells(line)[: columns[0]] for line in beside])
    numbers = {key: number for key, text in found.items() if (number := _quantity(dialect, text))}
    periods = [numbers[key] for key in ("increment", *_PERIOD_KEYS) if key in numbers]
    periods += [1 / numbers[key] for key in _RATE_KEYS if key in numbers]
    length = numbers.get("segmentsize") or numbers.get("record length")
    return Headings(
        [_column(name, unit) for name, unit in zip(names, units, strict=True)],
        periods[0] if periods else None,
        _unit(found.get("horizontal units", "")),
        _unit(found.get("vertical units", "")),
        int(length) if length else None,
    )


def _names_and_units(
    dialect: Dialect, rows: list[list[str]], columns: Sequence[int]
) -> tuple[Sequence[str | None], Sequence[str | None]]:
    """Take them from the last rows above the data, if those reach over all its columns."""
    nothing = [None] * len(columns)
    covering = list(takewhile(lambda cells: len(cells) > columns[-1], rows[:-3:-1]))
    last, *earlier = [[cells[k] for k in columns] for cells in covering] or [[]]
    if (
        earlier
        and _unit(last[-1])
        and 2 * sum(bool(_unit(cell)) for cell in last) >= sum(map(bool, last))
    ):
        return [cell or None for cell in earlier[0]], [_unit(cell) for cell in last]
    is_heading = earlier and Column(earlier[0][0]).is_time and not Column(last[0]).is_time
    if is_heading and not any(map(dialect.number, earlier[0])):  # over remarks, or unknown units
        return [cell or None for cell in earlier[0]], [_unit(cell) for cell in last]
    is_key_and_value = (
        len(last) == 2
        and dialect.number(last[1]) is not None
        and not (Column(last[0]).is_time or Column(last[0]).is_index)
    )
    is_prose = dialect.separator == WHITESPACE and covering and len(covering[0]) > columns[-1] + 1
    if not last or is_key_and_value or is_prose:
        return nothing, nothing
    return [cell or None for cell in last], nothing


def _column(name: str | None, unit: str | None) -> Column:
    if name and not unit:
        spelt = _MICRO.sub("u", name).translate(_BRACKETS)
        if (parts := _UNIT_IN_NAME.fullmatch(spelt)) and (stated := _unit(parts[2] or parts[3])):
            bracketed = parts[2] is not None
            if bracketed or stated in SECONDS or stated in VOLTS:
                return Column(parts[1] or None, stated)
        if _unit(name) in (*SECONDS, *VOLTS):
            return Column(name, _unit(name))
    return Column(name, unit)


def _metadata(dialect: Dialect, above: list[list[str]], beside: list[list[str]]) -> dict[str, str]:
    """Collect "key, value" and "key: value", and Rigol's value under the word Increment."""
    found = {}
    for cells, below in zip(above + beside, [*above[1:], [], *beside], strict=False):
        for k, cell in enumerate(cells):
            key, *value = re.split(r"\s*[:=]\s*", cell.lower(), maxsplit=1)
            if (
                key == "increment"
                and k < len(below)
                and not re.match(r"[\d.]", "".join(cells[k + 1 : k + 2]))
            ):
                found[key] = below[k]
            elif text := "".join(value) or "".join(cells[k + 1 : k + 2]):
                found.setdefault(key, text)
    return found


def _quantity(dialect: Dialect, text: str) -> float | None:
    """Return a positive number in its base unit, or None if its unit is not understood."""
    match = re.fullmatch(r"(.*?[\d.])\s*([a-z/\N{MICRO SIGN}]*)", text.lower())
    if not match:
        return None
    rates = {
        f"{p}{u}": 10.0**e
        for p, e in (("", 0), ("k", 3), ("m", 6), ("g", 9))
        for u in ("hz", "s/s", "sa/s")
    }
    scale = ({"": 1.0} | SECONDS | rates).get(_unit(match[2]) or match[2])
    number = dialect.number(match[1]) or Dialect(dialect.separator).number(match[1])
    return number * scale if number and scale and 0 < number < 1e15 else None
