"""Tells a file's format from its content, and opens it with that format's reader."""

import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import import_module
from itertools import islice
from pathlib import Path

import numpy as np

from deconv48.errors import InputError, argument, suggest
from deconv48.outputs import StrPath
from deconv48.recordings import compass, ila, wavedump
from deconv48.recordings.events import cut_off
from deconv48.recordings.recording import ReadOptions, Recording, Rows, Samples, all_rows
from deconv48.textfile import BinaryDataError, file_size, read_lines
from deconv48.units import RATE, quantity

# Imported on use, since some need heavy libraries.
_READERS = {
    "npy": ("numpy_files", "open_npy"),
    "npz": ("numpy_files", "open_npz"),
    "hdf5": ("hdf5", "open_hdf5"),
    "matlab": ("matlab", "open_matlab"),
    "wavedump": ("wavedump", "open_wavedump"),
    "wavedump-ascii": ("wavedump", "open_wavedump_ascii"),
    "compass": ("compass", "open_compass"),
    "compass-csv": ("compass", "open_compass_csv"),
    "ila": ("ila", "open_ila"),
    "table": ("table", "open_table"),
    "raw": ("raw", "open_raw"),
}
_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
    b"PK\x05\x06": "npz",
    b"\x89HDF": "hdf5",
    b"MATLAB 7.3": "hdf5",
    b"MATLAB 5": "matlab",
}
_HEADINGS = {
    "wavedump-ascii": wavedump.starts_ascii_event,
    "compass-csv": compass.is_csv_header,
    "ila": ila.is_header,
}
_CHOICES = {"format": tuple(_READERS), "layout": ("rows", "columns"), "decimal": (".", ",")}
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_RATE_TOLERANCE = 1e-3  # time columns are printed with few digits


def open_recording(source: StrPath, options: ReadOptions | None = None) -> Recording:
    """Return the recording in a file, or the part of it that ``options`` picks."""
    path, options = Path(source), _checked(options or ReadOptions())
    file_size(path)
    format = options.format or _detect(path, options)
    if (options.valid or options.strobe) and format != "ila":
        raise InputError(
            f"{argument('valid')} and {argument('strobe')} suit ILA exports, "
            f"and {path} is read as {format}"
        )
    module, function = _READERS[format]
    reader = getattr(import_module(f"deconv48.recordings.{module}"), function)
    with ExitStack() as files:
        with _damage_reported(path, format):
            whole: Recording = reader(path, options, files)

        def read_rows(rows: Rows, start: int, stop: int) -> Samples:
            if not close.alive:
                raise InputError(f"{path} has been closed; read it again")
            with _damage_reported(path, format):
                return whole.read_rows(rows, start, stop)

        recording = replace(whole, read_rows=read_rows, volts_per_code=options.volts_per_code)
        if options.channel is not None and format != "ila":  # whose reader has picked the column
            recording = recording.select(options.channel)
        recording = _in_records(at_rate(recording, options.sample_rate), options.record_length)
        close = weakref.finalize(read_rows, files.pop_all().close)
    return replace(recording, close=close)


def recording_of(samples: Samples) -> Recording:
    """Return an array of shape (samples,) or (records, samples) as a recording."""
    path, rows = Path("the array"), np.atleast_2d(samples)
    return Recording(
        path,
        "array",
        all_rows(path, *rows.shape),
        rows.shape[1],
        lambda wanted, start, stop: rows[wanted, start:stop],
        flat=samples.ndim == 1,
    )


def same_period(one: float, other: float) -> bool:
    return abs(one / other - 1) <= _RATE_TOLERANCE


def _checked(options: ReadOptions) -> ReadOptions:
    for name, choices in _CHOICES.items():
        if (value := getattr(options, name)) not in (None, *choices):
            raise InputError(f"{argument(name, value)} is not known; {suggest(value, choices)}")
    for name, least in (("header_bytes", 0), ("record_length", 1)):
        value = getattr(options, name)
        if value is not None and not (isinstance(value, int | np.integer) and value >= least):
            raise InputError(f"{argument(name, value)}: give a whole number from {least}")
    separator = _SEPARATORS.get(options.separator or "", options.separator)
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise InputError(f"{argument('separator', separator)}: give one character, or tab or space")
    return replace(options, separator=separator)


def _detect(path: Path, options: ReadOptions) -> str:
    with path.open("rb") as file:
        start = file.read(512)
    for mark, name in _SIGNATURES.items():
        if start.startswith(mark):
            return name
    if wavedump.has_binary_header(path):
        return "wavedump"
    if options.dtype:
        return "raw"
    if compass.has_binary_header(start):
        return "compass"
    try:
        lines = [line for _, line in islice(read_lines(path), 30)]
    except BinaryDataError:
        lines = None
    if lines is None or any(
        char < " " and char not in "\t\f\x1a\x1b" for char in "".join(lines)[:4096]
    ):
        return "matlab" if path.suffix.lower() == ".mat" else "raw"  # version 4 has no signature
    found = [name for name, is_heading in _HEADINGS.items() if any(map(is_heading, lines))]
    # Some oscilloscopes state a record length too, but none numbers its events.
    if found == ["wavedump-ascii"] and not any("event number" in line.lower() for line in lines):
        return "table"
    return found[0] if found else "table"


def at_rate(recording: Recording, rate: str | None) -> Recording:
    if rate is None:
        return recording
    try:
        period = float(1 / quantity(str(rate), RATE))
    except InputError as error:
        raise InputError(f"{argument('sample_rate')}: {error}") from None
    stated = recording.sample_period
    notes = recording.warnings
    if stated and not same_period(stated, period):
        notes += (
            f"{recording.path} states {1e-6 / stated:.9g} MHz, "
            f"which {argument('sample_rate')} overrides",
        )
    return replace(recording, sample_period=period, warnings=notes)


def _in_records(recording: Recording, length: int | None) -> Recording:
    """Cut one long record into records of a stated length."""
    if length is None or (length == recording.samples and not recording.flat):
        return recording
    if recording.record_count > 1:
        raise InputError(
            f"{recording.path} has records of {recording.samples} "
            f"samples already; drop {argument('record_length')}"
        )
    count, rest = divmod(recording.samples, length)

    def read(rows: Rows, start: int, stop: int) -> Samples:
        firsts = (rows * length).tolist()
        return np.vstack(
            [recording.read_rows(recording.rows, at + start, at + stop) for at in firsts]
        )

    line_of, row = recording.line_of, int(recording.rows[0])
    return replace(
        recording,
        rows=all_rows(recording.path, count, length),
        samples=length,
        read_rows=read,
        channel_of_row=None,
        flat=False,
        line_of=line_of and (lambda record, sample: line_of(row, record * length + sample)),
        warnings=recording.warnings + (cut_off(recording.path, count) if rest else ()),
    )


@contextmanager
def _damage_reported(path: Path, format: str) -> Iterator[None]:
    """The libraries behind the readers raise almost anything on a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = str(error)[:200] or type(error).__name__
        raise InputError(
            f"{path} cannot be read as {format}: {reason}; if it is damaged, copy it again"
        ) from error
