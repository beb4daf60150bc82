"""What every reader returns: records of equal length, read in pieces on demand."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.recordings.text.cells import bare_name
from deconv48.support import units
from deconv48.support.errors import InputError, argument

Samples = NDArray[np.number]
Rows = NDArray[np.intp]
Read = Callable[[Rows, int, int], Samples]  # (rows in rising order, first sample, end)
Rails = tuple[float, float]  # the lowest and highest value, each infinite if it is not known

BLOCK_SAMPLES = 1 << 21
LONGEST_TRIGGERED_RECORD = 1 << 21
MAX_RECORDS = 50_000_000
MAX_EVENT_SAMPLES = 1 << 27  # in a length field
_RATE_TOLERANCE = 1e-3  # time columns are printed with few digits
_VOLTS = {"V": 1.0, "mV": 1e-3}


@dataclass(frozen=True)
class ReadOptions:
    """What a file cannot say about itself."""

    channel: str | None = None
    dataset: str | None = None
    format: str | None = None
    sample_rate: str | None = None
    dtype: str | None = None
    header_bytes: int | None = None
    record_length: int | None = None
    layout: str | None = None  # "rows" or "columns": what a record is, in a table or matrix
    separator: str | None = None
    decimal: str | None = None
    radix: str | None = None
    valid: str | None = None
    strobe: str | None = None
    volts_per_code: str | None = None
    signed_bits: int | None = None  # of two's complement, in words that are stored as unsigned
    signed: bool = False  # how to read bit patterns


class NoWaveformsError(InputError):
    """A file is sound, but has no samples. Among others it is left out."""

    def __init__(self, path: Path | str, reason: str | None = None) -> None:
        super().__init__(f"{path} holds no waveforms: {reason}" if reason else path)


class Block(NamedTuple):
    """Whole records, or a piece of one long record."""

    record: int
    start: int
    samples: Samples
    ends_record: bool


def _close_nothing() -> None:
    """Close the recording's files. One that is in memory has none."""


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """Records of equal length, read on demand. :func:`read` makes one; ``with`` closes it.

    Parameters
    ----------
    path, format
        The file or folder, and the name of its format.
    rows
        Which of the file's records these are.
    samples
        The length of each record.
    read_rows
        Takes rows of the file in rising order, a first sample and an end. Returns their samples.
    channel_names, channel_of_row
        The file's channels, and for each of the file's rows an index among them.
    sample_period
        In seconds, if it is known.
    unit
        "code", "V", "mV", or None if the file does not say.
    flat
        There is one record, and results have no axis of records.
    flat_channels
        The same holds for a channel of one record, once it is selected.
    line_of
        In a text file, takes a row and a sample and returns their line.
    volts_per_code
        As the user stated it.
    warnings
        What the reader guessed or left out.
    cropped_from
        The file's sample that is first here, once a crop is settled.
    close
        Closes the files. That also happens when the recording is no longer in use.
    files
        All files that it is read from.
    file_of
        In a set of files, takes a row and returns its file and its row there.
    board
        The digitizer's number, if the channels' names leave it out.
    rails
        Where the file marks samples as beyond its range: the values that stand for those, by the
        channel's name, or under "" if it names none.
    """

    path: Path
    format: str
    rows: Rows
    samples: int
    read_rows: Read
    channel_names: tuple[str, ...] = ()
    channel_of_row: Rows | None = None
    sample_period: float | None = None
    unit: str | None = None
    flat: bool = False
    flat_channels: bool = False
    line_of: Callable[[int, int], int] | None = None
    volts_per_code: str | None = None
    warnings: tuple[str, ...] = ()
    cropped_from: int | None = None
    close: Callable[[], object] = _close_nothing
    files: tuple[Path, ...] = ()
    file_of: Callable[[int], tuple[Path, int]] | None = None
    board: int | None = None
    rails: Mapping[str, Rails] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Recording {self.path.name}: {self.record_count} x {self.samples} samples>"

    def __enter__(self) -> "Recording":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def record_count(self) -> int:
        return len(self.rows)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.samples,) if self.flat else (self.record_count, self.samples)

    @property
    def channels(self) -> dict[str, int]:
        """The number of records of each channel."""
        if self.channel_of_row is None:
            return {}
        counts = np.bincount(self.channel_of_row[self.rows], minlength=len(self.channel_names))
        return {name: int(n) for name, n in zip(self.channel_names, counts, strict=True) if n}

    def channel_of(self, record: int) -> str | None:
        """Return the name of a record's channel, or None if the file names none.

        Parameters
        ----------
        record
            Its number, from 0.
        """
        if self.channel_of_row is None:
            return None
        return self.channel_names[int(self.channel_of_row[self.rows[record]])]

    @property
    def label(self) -> str:
        """The file's name, and the channel if there is just one."""
        channels = list(self.channels)
        text = self.path.name + (f", channel {channels[0]}" if len(channels) == 1 else "")
        return "".join(filter(str.isprintable, text))

    def records(self, channel: int | str | None = None) -> Samples:
        """Return all samples, or one channel's, as (records, samples).

        Whole numbers come as integers. Volts become codes if ``volts_per_code`` was stated.

        Parameters
        ----------
        channel
            A channel's name or number; by default, all channels.
        """
        chosen = self if channel is None else self.select(channel)
        samples = (chosen.in_codes() if chosen.volts_per_code else chosen).read()
        if samples.dtype.kind == "f" and (chosen.unit not in _VOLTS or chosen.volts_per_code):
            whole = np.abs(samples).max() < 2**53 and np.array_equal(samples, np.rint(samples))
            return samples.astype(np.int64) if whole else samples
        return samples

    def in_codes(self, designed_scale: str | None = None) -> "Recording":
        """Return the recording with volts turned into codes.

        Parameters
        ----------
        designed_scale
            The volts of one code, such as "0.14 mV", if the recording has no ``volts_per_code``.
        """
        stated, scale_name = self.volts_per_code or designed_scale, argument("volts_per_code")
        if self.volts_per_code and self.unit == "code":
            raise InputError(f"{self.path} holds codes already; drop {scale_name}")
        if self.unit in _VOLTS and not stated:
            raise InputError(
                f"{self.path} holds volts, and the model takes ADC codes; "
                f"pass {scale_name} or set adc.volts_per_code, such as {self._likely_scale()}"
            )
        if not stated or self.unit == "code":
            return self
        if self.unit is None and not self.volts_per_code and self.starts_with_whole_numbers():
            return self  # whole numbers without a unit are codes
        try:
            scale = float(units.quantity(str(stated), units.VOLTAGE)) / self._volts
        except InputError as error:
            raise InputError(f"{scale_name}: {error}") from None

        def read(rows: Rows, start: int, stop: int) -> Samples:
            with np.errstate(over="ignore"):
                return np.rint(self.read_rows(rows, start, stop).astype(float) / scale)

        rails = {
            name: (np.rint(low / scale), np.rint(high / scale))
            for name, (low, high) in self.rails.items()
        }
        return replace(self, read_rows=read, unit="code", volts_per_code=stated, rails=rails)

    def starts_with_whole_numbers(self) -> bool:
        """Whether the first 65,536 samples are whole numbers."""
        start = self.read(max(1, (1 << 16) // self.samples), 1 << 16)
        return np.array_equal(start, np.rint(start))

    @property
    def _volts(self) -> float:
        return _VOLTS.get(self.unit or "V", 1.0)

    def _likely_scale(self) -> str:
        levels = np.unique(self.read(1, 1 << 16)).astype(float)
        steps = np.diff(levels[np.isfinite(levels)])
        if len(steps) < 8 or np.median(steps) > 1.5 * steps.min():
            return "'0.14 mV'"
        return f"'{1e3 * self._volts * np.median(steps):.4g} mV', the step between its values"

    def select(self, channel: int | str) -> "Recording":
        """Return the recording of one channel.

        Parameters
        ----------
        channel
            Its name or number. Where the file names no channels, the number of a record.
        """
        channel = str(channel)
        if self.channel_of_row is None:
            if not (channel.isdecimal() and int(channel) < self.record_count):
                raise InputError(
                    f"{self.path} names no channels, so {argument('channel')} picks a row: "
                    f"give 0 to {self.record_count - 1}, not {channel!r}"
                )
            return replace(self, rows=self.rows[[int(channel)]], flat=True)
        name = find_channel(self.path, list(self.channels), channel)
        rows = self.rows[self.channel_of_row[self.rows] == self.channel_names.index(name)]
        return replace(self, rows=rows, flat=self.flat or (self.flat_channels and len(rows) == 1))

    def read(self, records: int | None = None, samples: int | None = None) -> Samples:
        """Return samples as the file has them, as (records, samples).

        Parameters
        ----------
        records, samples
            How many to read from the start; by default, all.
        """
        return self.read_rows(self.rows[:records], 0, min(samples or self.samples, self.samples))

    @property
    def is_continuous(self) -> bool:
        """Whether its records are longer than any that a trigger cuts out. Those share no block."""
        return self.samples > LONGEST_TRIGGERED_RECORD

    def blocks(self) -> Iterator[Block]:
        """Yield everything in the order of storage, a bounded amount at a time."""
        batch = 1 if self.is_continuous else max(1, BLOCK_SAMPLES // self.samples)
        for record in range(0, self.record_count, batch):
            for start in range(0, self.samples, BLOCK_SAMPLES):
                stop = min(start + BLOCK_SAMPLES, self.samples)
                piece = self.read_rows(self.rows[record : record + batch], start, stop)
                yield Block(record, start, piece, stop == self.samples)

    def share_through(self, block: Block) -> float:
        """Return the share of the recording that lies up to the end of a block.

        Parameters
        ----------
        block
            One of :meth:`blocks`.
        """
        done = block.record * self.samples + block.start + block.samples.size
        return done / (self.record_count * self.samples)

    def place(self, record: int, sample: int) -> str:
        """Name a sample so that a user can find it in the file.

        Parameters
        ----------
        record, sample
            Their numbers in this recording, from 0.
        """
        row = int(self.rows[record])
        path, own_row = self.file_of(row) if self.file_of else (self.path, row)
        if self.line_of:
            return f"{path}, line {self.line_of(row, sample)}"
        one = self.flat and row == 0
        sample += self.cropped_from or 0
        return f"{path}, {'' if one else f'record {own_row}, '}sample {sample}"


def same_period(one: float, other: float) -> bool:
    return abs(one / other - 1) <= _RATE_TOLERANCE


def find_channel(path: Path, names: list[str], wanted: str) -> str:
    for same in (str, str.casefold, _channel_number, bare_name):
        matches = [name for name in names if same(name) == same(wanted)]
        if len(matches) == 1:
            return matches[0]
    listed = ", ".join(names if len(names) <= 40 else [*names[:40], "..."])
    raise InputError(f"{path} has no channel {wanted!r}; choose from {listed}")


def _channel_number(name: str) -> str:
    """Let "1" stand for "CH1" and "ch001"."""
    digits = (
        name.casefold().removeprefix("channel").removeprefix("ch").removeprefix("c").strip(" _")
    )
    return str(int(digits)) if digits.isdecimal() and len(digits) < 20 else name


def all_rows(path: Path, records: int, samples: int) -> Rows:
    if records == 0 or samples == 0:
        raise NoWaveformsError(path, "it has no samples; give a file with some")
    if records > MAX_RECORDS:
        raise InputError(f"{path} has {records} records; the limit is {MAX_RECORDS}, so split it")
    return np.arange(records)


def cut_off(path: Path, kept: int) -> tuple[str, ...]:
    """Return the warning for a file that ends within a record."""
    return (f"{path}: the last event is cut off, and left out; {kept} whole ones are kept",)
