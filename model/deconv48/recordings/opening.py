"""Tells a file's format from its content, and opens it with that format's reader."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from deconv48.errors import InputError
from deconv48.recordings.recording import ReadOptions, Recording, Rows, Samples
from deconv48.textfile import file_size

# Imported on use, since some need heavy libraries.
_READERS = {
    "npy": ("numpy_files", "open_npy"),
    "npz": ("numpy_files", "open_npz"),
    "hdf5": ("hdf5", "open_hdf5"),
    "text": ("column", "open_column"),
}
_SIGNATURES = {b"\x93NUMPY": "npy", b"PK\x03\x04": "npz", b"PK\x05\x06": "npz", b"\x89HDF": "hdf5"}


@contextmanager
def open_recording(
    source: str | os.PathLike[str], options: ReadOptions | None = None
) -> Iterator[Recording]:
    """Yield the recording in a file, or the part of it that ``options`` picks."""
    path, options = Path(source), options or ReadOptions()
    file_size(path)
    format = _detect(path)
    module, function = _READERS[format]
    reader = getattr(import_module(f"deconv48.recordings.{module}"), function)
    with ExitStack() as files:
        with _damage_reported(path, format):
            whole: Recording = reader(path, options, files)

        def read_rows(rows: Rows, start: int, stop: int) -> Samples:
            with _damage_reported(path, format):
                return whole.read_rows(rows, start, stop)

        recording = replace(whole, read_rows=read_rows)
        yield recording if options.channel is None else recording.select(options.channel)


def _detect(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(8)
    return next((name for mark, name in _SIGNATURES.items() if start.startswith(mark)), "text")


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
