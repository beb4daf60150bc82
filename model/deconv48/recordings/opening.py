"""Opens a file, or a set of files, with the reader for its format."""

import errno
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from deconv48.recordings.detection import detect
from deconv48.recordings.formats import FORMATS, module_of
from deconv48.recordings.recording import (
    NoWaveformsError,
    ReadOptions,
    Recording,
    Rows,
    Samples,
    all_rows,
    cut_off,
    same_period,
)
from deconv48.recordings.sets import is_set, open_set
from deconv48.support.errors import InputError, argument, suggest
from deconv48.support.outputs import NO_ROOM, StrPath, no_temporary_room, user_path
from deconv48.support.results import Progress, no_progress
from deconv48.support.textfile import file_size
from deconv48.support.units import RATE, quantity

_CHOICES = {"format": tuple(FORMATS), "layout": ("rows", "columns"), "decimal": (".", ",")}
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def open_recording(
    source: StrPath, options: ReadOptions | None = None, progress: Progress = no_progress
) -> Recording:
    """Return the recording in a file, a folder or a pattern, or the part that ``options`` picks."""
    path, options = user_path(source), _checked(options or ReadOptions())
    if not is_set(path):
        recording = at_rate(_open_one(path, options), options.sample_rate)
        return replace(recording, warnings=recording.warnings + _later_files(recording))
    with _damage_reported(path, "a set of files"), ExitStack() as files:
        open_part = partial(_open_part, options=options)
        whole = open_set(path, open_part, options.channel, files, progress)
        if options.channel is not None and not whole.channel_names:
            whole = whole.select(options.channel)
        return _with_open_files(at_rate(whole, options.sample_rate), files)


def _later_files(recording: Recording) -> tuple[str, ...]:
    """Warn if a run of CoMPASS goes on in other files."""
    path = recording.path
    if not (recording.format.startswith("compass") and path.with_stem(f"{path.stem}_1").exists()):
        return ()
    pattern = path.with_stem(f"{path.stem}*")
    return (f"the run of {path} goes on in other files; to read them too, give '{pattern}'",)


def _open_part(path: Path, options: ReadOptions) -> Recording:
    """Open a set's file with all its channels, unless it can only be read by channel."""
    if options.channel is not None and FORMATS[detect(path, options)].selects_channel:
        return _open_one(path, options)
    try:
        return _open_one(path, replace(options, channel=None))
    except InputError as error:
        if options.channel is None or isinstance(error, NoWaveformsError):
            raise
    return _open_one(path, options)


def _open_one(path: Path, options: ReadOptions) -> Recording:
    file_size(path)
    format = detect(path, options)
    if (options.valid or options.strobe) and format != "ila":
        raise InputError(
            f"{argument('valid')} and {argument('strobe')} suit ILA exports, "
            f"and {path} is read as {format}"
        )
    open_file = module_of(format).open_file
    with _damage_reported(path, format), ExitStack() as files:
        recording: Recording = open_file(path, options, files)
        recording = replace(recording, volts_per_code=options.volts_per_code, files=(path,))
        if options.channel is not None and not FORMATS[format].selects_channel:
            recording = recording.select(options.channel)
        recording = _with_signs(recording, options.signed_bits)
        return _with_open_files(_in_records(recording, options.record_length), files)


def as_signed(words: Samples, bits: int) -> NDArray[np.int64]:
    """Read the low bits of whole numbers as two's complement.

    >>> as_signed(np.array([3, 16383, 65535]), 14).tolist()
    [3, -1, -1]
    """
    spare = 64 - bits
    return words.astype(np.int64) << spare >> spare


def _with_signs(recording: Recording, bits: int | None) -> Recording:
    if bits is None:
        return recording

    def read(rows: Rows, start: int, stop: int) -> Samples:
        words = recording.read_rows(rows, start, stop)
        if words.dtype.kind == "f" and not np.array_equal(words, np.rint(words).clip(0, 2**32)):
            raise InputError(f"{recording.path} holds no words; drop {argument('signed_bits')}")
        return as_signed(words, bits)

    return replace(recording, read_rows=read)


def _with_open_files(recording: Recording, files: ExitStack) -> Recording:
    """Hand the open files to the recording, which closes them at the latest when it is unused."""

    def read_rows(rows: Rows, start: int, stop: int) -> Samples:
        if not close.alive:
            raise InputError(f"{recording.path} has been closed; read it again")
        with _damage_reported(recording.path, recording.format):
            return recording.read_rows(rows, start, stop)

    close = weakref.finalize(read_rows, files.pop_all().close)
    return replace(recording, read_rows=read_rows, close=close)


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


def _checked(options: ReadOptions) -> ReadOptions:
    for name, choices in _CHOICES.items():
        if (value := getattr(options, name)) not in (None, *choices):
            raise InputError(f"{argument(name, value)} is not known; {suggest(value, choices)}")
    for name, least in (("header_bytes", 0), ("record_length", 1)):
        value = getattr(options, name)
        if value is not None and not (isinstance(value, int | np.integer) and value >= least):
            raise InputError(f"{argument(name, value)}: give a whole number from {least}")
    if options.signed_bits not in (None, *range(2, 33)):
        raise InputError(f"{argument('signed_bits', options.signed_bits)}: give 2 to 32")
    separator = _SEPARATORS.get(options.separator or "", options.separator)
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise InputError(f"{argument('separator', separator)}: give one character, or tab or space")
    return replace(options, separator=separator)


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
    rails = recording.rails.get(recording.channel_of(0) or "")
    return replace(
        recording,
        rows=all_rows(recording.path, count, length),
        samples=length,
        read_rows=read,
        channel_of_row=None,
        rails={"": rails} if rails else {},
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
        number = getattr(error, "errno", None)
        if number in NO_ROOM:  # a reader writes nowhere else
            raise no_temporary_room() from error
        if isinstance(error, MemoryError) or number in (errno.EACCES, errno.EMFILE):
            raise
        reason = str(error)[:200] or type(error).__name__
        raise InputError(
            f"{path} cannot be read as {format}: {reason}; if it is damaged, copy it again"
        ) from error
