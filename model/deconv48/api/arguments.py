"""Turns what the public functions accept into the objects that the packages work on."""

import os
from pathlib import Path

from numpy.typing import ArrayLike

from deconv48.datapath.codes import as_samples
from deconv48.design import Design
from deconv48.recordings import Recording
from deconv48.recordings.opening import at_rate, recording_of
from deconv48.signals.recorded import Excerpt, excerpt
from deconv48.support.errors import InputError
from deconv48.support.outputs import StrPath, user_path

Records = Recording | ArrayLike


def as_recording(
    records: Records, sample_rate: str | None = None, channel: int | str | None = None
) -> Recording:
    if isinstance(records, str | os.PathLike):
        raise InputError(f"{records} is a file's name; give deconv48.read({str(records)!r})")
    recording = records if isinstance(records, Recording) else recording_of(as_samples(records))
    return at_rate(recording if channel is None else recording.select(channel), sample_rate)


def optional_excerpt(design: Design, records: Records | None) -> Excerpt | None:
    return None if records is None else excerpt(design, as_recording(records))


def input_files(design: Design, records: Records | None) -> tuple[Path, ...]:
    return design.files + (records.files if isinstance(records, Recording) else ())


def optional_path(path: StrPath | None) -> Path | None:
    return None if path is None else user_path(path)
