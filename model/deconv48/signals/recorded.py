"""Brings a recording and a design together."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath.codes import check_codes
from deconv48.design import Design
from deconv48.recordings import Recording
from deconv48.recordings.recording import Samples, same_period
from deconv48.signals.cropping import trimmed
from deconv48.support.errors import InputError, argument, setting

_MOST_EXCERPT_SAMPLES = 1 << 21


class Excerpt(NamedTuple):
    """As much of a recording as is analysed in memory."""

    codes: NDArray[np.int64]
    label: str
    warnings: list[str]


def check_sample_rate(design: Design, recording: Recording) -> None:
    period = recording.sample_period
    if period and not same_period(period, design.sample_period):
        rate = f"{1e-6 / period:.9g} MHz"
        raise InputError(
            f"{recording.path} is sampled at {rate}, but the design at "
            f"{design.tables.adc.sample_rate}; use {setting('adc.sample_rate', rate)}"
        )


def checked(
    design: Design, recording: Recording, samples: Samples, record: int = 0, start: int = 0
) -> Samples:
    """Return samples that are all codes of the design's ADC, or name the first that is not."""
    check_codes(samples, design.adc, lambda row, n: recording.place(record + row, start + n))
    return samples


def suited(design: Design, recording: Recording) -> Recording:
    """Return the recording in codes and without padding, if it has the design's sample rate."""
    converted = trimmed(recording).in_codes(design.tables.adc.volts_per_code)
    check_sample_rate(design, recording)
    return converted


def excerpt(design: Design, recording: Recording) -> Excerpt:
    recording = suited(design, recording)
    records = max(1, _MOST_EXCERPT_SAMPLES // recording.samples)
    codes = checked(design, recording, recording.read(records, _MOST_EXCERPT_SAMPLES))
    warnings, channels = list(recording.warnings), list(recording.channels)
    if codes.size < recording.record_count * recording.samples:
        warnings.append(
            f"{recording.path.name} is large, so only its first {len(codes)} records of "
            f"{codes.shape[1]} samples are analysed; run takes all of it"
        )
    if len(channels) > 1:
        warnings.append(
            f"{recording.path.name} holds {len(channels)} channels, which all go through this "
            f"one design; pass {argument('channel')} to pick one"
        )
    return Excerpt(codes.astype(np.int64), recording.label, warnings)
