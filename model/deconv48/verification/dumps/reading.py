"""Reads a team's own output, from a text file or a waveform, in each way that the file allows."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from deconv48.support.errors import InputError, argument, suggest
from deconv48.support.textfile import file_size, read_lines
from deconv48.verification.dumps.tables import WORD, read_column
from deconv48.verification.dumps.vcd_reader import VcdFile
from deconv48.verification.dumps.waveforms import WIDEST_WORD, sample_waveform
from deconv48.verification.dumps.wellen_reader import WellenFile, is_fst_or_ghw
from deconv48.verification.scoreboard.words import OutputWords, Selection
from deconv48.verification.vectors.word_files import LARGEST_FILE

Unit = Literal["sample", "clock"]

RADIXES = {"hex": 16, "decimal": 10, "dec": 10, "binary": 2, "bin": 2}
VALID_KINDS = ("enable", "strobe")
_PREFIX = re.compile(r"(0x|\d*'s?h)|(\d*'s?b)|(\d*'s?d)", re.IGNORECASE)
_UNDEFINED = re.compile(r"[xzuw]|.-|^-$", re.IGNORECASE)
_OUTPUT_STROBE = re.compile(r"(?=.*(valid|vld|strobe|stb))(.*out|[om]\d*_|.*_o$)", re.IGNORECASE)


@dataclass(frozen=True)
class DumpOptions:
    signal: str | None = None  # the column or the waveform's variable
    valid: str | None = None  # only rows or clocks where this one is high count
    clock: str | None = None
    radix: str | None = None
    bits: int | None = None  # the words are two's complement of this width
    valid_is: str | None = None  # one of VALID_KINDS


@dataclass(frozen=True)
class Dump(OutputWords):
    """One reading of a file."""

    places: NDArray[np.int64]  # each word's line or time
    time_unit: str | None = None
    signal: str | None = None  # the column that was read, where there was a choice
    valid_is: str | None = None
    bits: int | None = None  # the width that gave the words their sign, if one did
    unit: Unit = "sample"

    def place(self, index: int) -> str:
        number = self.places[index]
        return f"time {number} x {self.time_unit}" if self.time_unit else f"line {number}"

    def __getitem__(self, selection: Selection) -> Self:
        return replace(super().__getitem__(selection), places=self.places[selection])


class _Numbers(NamedTuple):
    """The words as they are written, with no sign but a minus."""

    values: NDArray[np.object_]
    defined: NDArray[np.bool_]
    written_bits: NDArray[np.object_]  # that a hex or binary word's digits hold


class DumpFile:
    """``names`` are those of the signal to read, unless the options name one."""

    def __init__(self, path: Path, names: Sequence[str], options: DumpOptions) -> None:
        self.path, self.options = path, options
        self._radix = RADIXES[options.radix] if options.radix else None
        self._width: int | None = None
        self._words: list[str] = []
        self._parsed: dict[int, _Numbers] = {}
        self._gates: dict[str | None, NDArray[np.bool_] | slice] = {None: slice(None)}
        self.has_named_signal = True  # and not just one column, which any name would find
        nothing = np.zeros(0, np.int64)
        self._blank = Dump(nothing, nothing.astype(bool), nothing)
        if path.is_file() and path.stat().st_size == 0:
            return
        if (size := file_size(path)) > LARGEST_FILE:
            raise InputError(f"{path} has {size} bytes and the limit is {LARGEST_FILE}; dump less")
        if is_fst_or_ghw(path):
            self._sample(WellenFile(path), names)
        elif _is_vcd(path):
            self._sample(VcdFile(path), names)
        else:
            column = read_column(path, names, options.signal, options.valid, self._radix)
            self._words, self._radix = column.words, self._radix or column.radix
            lines, kind = np.array(column.lines, np.int64), options.valid_is
            self._blank = replace(self._blank, places=lines, signal=column.name)
            self._gates = {kind: slice(None)}
            self.has_named_signal = column.name in names

    def _sample(self, file: VcdFile | WellenFile, names: Sequence[str]) -> None:
        options = self.options
        names = [options.signal] if options.signal else names
        found = sample_waveform(file, names, options.clock, options.valid)
        self._words, self._radix, self._width = found.words, 2, found.width
        self._blank = replace(self._blank, places=found.times, time_unit=found.time_unit)
        if found.valid is not None:
            # A strobe that comes a clock early looks like an enable, and must not pass for one.
            is_output = _OUTPUT_STROBE.match(re.split("[./]", options.valid or "")[-1])
            kind = options.valid_is or ("strobe" if is_output else None)
            gates = {"enable": found.valid[:-1], "strobe": found.valid[1:]}
            self._gates = {name: gate for name, gate in gates.items() if kind in (None, name)}
            counted = np.logical_or.reduce([gates[name] for name in self._gates if name])
            pairs = zip(found.words, counted.tolist(), strict=True)
            self._words = [word if counts else "x" for word, counts in pairs]

    def words_of(self, bits: int, is_unsigned: bool = False) -> list[Dump]:
        """Read words of a node that has ``bits`` bits. Digits alone may be hex or decimal."""
        own = bits if is_unsigned else self.options.bits or min(self._width or bits, bits)

        def read(radix: int) -> Iterator[Dump]:
            numbers = self._numbers(radix)
            values = self._signed(numbers, own, radix)
            self._refuse(values >> bits - 1, bits, radix)
            yield from self._gated(values.astype(np.int64), numbers.defined, own)

        return self._in_each_radix(read, own)

    def words_of_any_width(self) -> list[Dump]:
        """Without a stated width or a minus, the highest bit that is ever set may be the sign."""
        stated = self.options.bits or self._width

        def read(radix: int) -> Iterator[Dump]:
            numbers = self._numbers(radix)
            highest = max(int(np.abs(numbers.values).max(initial=0)).bit_length(), 1)
            guessed = [None] if (numbers.values < 0).any() else [highest, None]
            for bits in [stated] if stated else guessed:
                values = self._signed(numbers, bits or WIDEST_WORD + 1, radix)
                yield from self._gated(values.astype(np.float64), numbers.defined, bits)

        return self._in_each_radix(read, 8)

    def _in_each_radix(self, read: Callable[[int], Iterator[Dump]], bits: int) -> list[Dump]:
        """Ones and zeros count as binary if each word has at least ``bits`` of them."""
        readings, refusals = list[Dump](), []
        for radix in [self._radix] if self._radix else _possible_radixes(self._words, bits):
            try:
                readings.extend(read(radix))
            except InputError as error:
                refusals.append(error)
        if not readings:
            raise refusals[0]
        return readings

    def _gated(
        self,
        values: NDArray[np.int64] | NDArray[np.float64],
        defined: NDArray[np.bool_],
        bits: int | None,
    ) -> Iterator[Dump]:
        whole = replace(self._blank, values=values, defined=defined, bits=bits)
        return (replace(whole[gate], valid_is=kind) for kind, gate in self._gates.items())

    def _numbers(self, radix: int) -> _Numbers:
        if radix not in self._parsed:
            values: list[int | None] = []
            widths, digit_bits = [], 0 if radix == 10 else radix.bit_length() - 1
            digits = "0123456789abcdefABCDEF"[: radix if radix < 16 else None]
            try:
                for word in self._words:
                    if word.strip(digits) or len(word) > 2 * WIDEST_WORD:
                        value, width = _unusual_word(word, radix)
                    else:
                        value, width = int(word, radix), len(word) * digit_bits
                    values.append(value)
                    widths.append(self._width or width)
            except ValueError:
                raise self._refusal(len(values), f"a word in base {radix}") from None
            defined = np.array([value is not None for value in values], bool)
            known = np.array([value or 0 for value in values], object)
            self._parsed[radix] = _Numbers(known, defined, np.array(widths, object))
        return self._parsed[radix]

    def _signed(self, numbers: _Numbers, bits: int, radix: int) -> NDArray[np.object_]:
        """Accept a signed value, its bit pattern, or that pattern sign-extended to its digits."""
        values, written = numbers.values.copy(), numbers.written_bits
        large = np.flatnonzero(values >= 1 << bits - 1)
        tops = np.maximum(written[large], bits)
        # Where some words have a minus, a large one is no bit pattern but a lost sign.
        if not (values < 0).any():
            tops[values[large] >> bits == 0] = bits
            values[large] -= (values[large] >> tops - 1 == 1).astype(object) << tops
        self._refuse(values >> bits - 1, bits, radix)
        return values

    def _refuse(self, signs: NDArray[np.object_], bits: int, radix: int) -> None:
        if len(wrong := np.flatnonzero((signs != 0) & (signs != -1))):
            raise self._refusal(int(wrong[0]), f"a {bits}-bit word in base {radix}")

    def _refusal(self, index: int, wanted: str) -> InputError:
        place = self._blank.place(index)
        return InputError(
            f"{self.path}, {place}: {self._words[index][:70]!r} is not {wanted}; "
            f"check {argument('radix')}, {argument('signal')} and {argument('node')}"
        )


def check_options(options: DumpOptions) -> None:
    for name in ("signal", "valid", "clock", "radix", "valid_is"):
        if not isinstance(value := getattr(options, name), str | None):
            raise InputError(f"{argument(name, value)} is no name; give it as text")
    for name, known in (("radix", tuple(RADIXES)), ("valid_is", VALID_KINDS)):
        if (value := getattr(options, name)) not in (None, *known):
            raise InputError(f"{argument(name, value)} is not known; {suggest(value, known)}")
    if options.valid_is and not options.valid:
        raise InputError(f"{argument('valid_is')} needs a signal; name it with {argument('valid')}")


def _is_vcd(path: Path) -> bool:
    first = next((line for _, line in islice(read_lines(path), 100) if line.strip()), "")
    return first.lstrip().startswith("$")


def _possible_radixes(words: list[str], bits: int) -> list[int]:
    known = [word for word in set(words) if not _UNDEFINED.search(_PREFIX.sub("", word))]
    text = "".join(known)
    if not text.strip("01") and all(len(word) >= bits for word in known):
        return [2]
    if re.search(r"[a-fA-F]", text):
        return [16]
    return [10] if re.search(r"[-+.]", text) else [10, 16]


def _unusual_word(word: str, radix: int) -> tuple[int | None, int]:
    """Return the value, None if it is undefined, and the bits that its digits hold."""
    digits = word.replace("_", "")
    if prefix := _PREFIX.match(digits):
        radix, digits = (16, 2, 10)[(prefix.lastindex or 1) - 1], digits[prefix.end() :]
    if len(digits) > 2 * WIDEST_WORD:
        raise ValueError
    if WORD.fullmatch(word) and _UNDEFINED.search(digits):
        return None, 0
    digits = re.sub(r"\.0*$", "", digits)
    return int(digits, radix), 0 if radix == 10 else len(digits) * (radix.bit_length() - 1)
