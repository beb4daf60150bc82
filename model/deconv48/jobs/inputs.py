"""Brings a recording and a design together."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath.codes import check_codes
from deconv48.design import Design
from deconv48.errors import InputError
from deconv48.recordings import Recording
from deconv48.recordings.recording import Samples

_RATE_TOLERANCE = 1e-3  # time columns are printed with few digits
_MOST_EXCERPT_SAMPLES = 1 << 21


class Excerpt(NamedTuple):
    """As much of a recording as is analysed in memory."""

    codes: NDArray[np.int64]
    label: str
    warnings: list[str]


def check_sample_rate(design: Design, recording: Recording) -> None:
    period = recording.sample_period
    if period and not math.isclose(period, design.sample_period, rel_tol=_RATE_TOLERANCE):
        rate = f"{1e-6 / period:.9g} MHz"
        raise InputError(
            f"{recording.path} is sampled at {rate}, but the design at "
            f"{design._file.adc.sample_rate}; use --set 'adc.sample_rate={rate}'"
        )


def checked(
    design: Design, recording: Recording, samples: Samples, record: int = 0, start: int = 0
) -> Samples:
    """Return samples that are all codes of the design's ADC, or name the first that is not."""
    check_codes(samples, design.adc, lambda row, n: recording.place(record + row, start + n))
    return samples


def channel_design(design: Design, recording: Recording, record: int) -> Design:
    """Return the design for a record: its channel's, or its row's where the file names none."""
    return design.for_channel(recording.channel_of(record) or int(recording.rows[record]))


def excerpt(design: Design, recording: Recording) -> Excerpt:
    check_sample_rate(design, recording)
    records = max(1, _MOST_EXCERPT_SAMPLES // recording.samples)
    codes = checked(design, recording, recording.read(records, _MOST_EXCERPT_SAMPLES))
    warnings, channels = list(recording.warnings), list(recording.channels)
    if codes.size < recording.records * recording.samples:
        warnings.append(
            f"{recording.path.name} is large, so only its first {len(codes)} records of "
            f"{codes.shape[1]} samples are analysed; run takes all of it"
        )
    if len(channels) > 1:
        warnings.append(
            f"{recording.path.name} holds {len(channels)} channels, which all go through this "
            "one design; pass --channel to pick one"
        )
    label = recording.path.name + (f", channel {channels[0]}" if len(channels) == 1 else "")
    return Excerpt(codes.astype(np.int64), "".join(filter(str.isprintable, label)), warnings)
