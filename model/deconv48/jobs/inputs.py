"""Brings a recording and a design together."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48 import units
from deconv48.datapath.codes import check_codes
from deconv48.design import Design
from deconv48.errors import InputError
from deconv48.recordings import Recording
from deconv48.recordings.opening import same_period
from deconv48.recordings.recording import Rows, Samples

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
            f"{design._file.adc.sample_rate}; use --set 'adc.sample_rate={rate}'"
        )


def checked(
    design: Design, recording: Recording, samples: Samples, record: int = 0, start: int = 0
) -> Samples:
    """Return samples that are all codes of the design's ADC, or name the first that is not."""
    check_codes(samples, design.adc, lambda row, n: recording.place(record + row, start + n))
    return samples


def in_codes(recording: Recording, designed_scale: str | None) -> Recording:
    """Turn volts into codes by the scale that was stated for the recording, or else the design."""
    stated = recording.volts_per_code or designed_scale
    if recording.volts_per_code and recording.unit == "code":
        raise InputError(f"{recording.path} holds codes already; drop --volts-per-code")
    if recording.unit == "V" and not stated:
        raise InputError(
            f"{recording.path} holds volts, and the model takes ADC codes; "
            "pass --volts-per-code or set adc.volts_per_code, such as '0.14 mV'"
        )
    if not stated or recording.unit == "code":
        return recording
    if recording.unit is None and not recording.volts_per_code:
        start = recording.read(1, 1 << 16)
        if np.array_equal(start, np.rint(start)):
            return recording  # whole numbers without a unit are codes
    try:
        scale = float(units.quantity(str(stated), units.VOLTAGE))
    except InputError as error:
        raise InputError(f"--volts-per-code: {error}") from None

    def read(rows: Rows, start: int, stop: int) -> Samples:
        with np.errstate(over="ignore"):
            return np.rint(recording.read_rows(rows, start, stop).astype(float) / scale)

    return replace(recording, read_rows=read, unit="code", volts_per_code=stated)


def suited(design: Design, recording: Recording) -> Recording:
    """Return the recording in codes, having checked that it has the design's sample rate."""
    converted = in_codes(recording, design._file.adc.volts_per_code)
    check_sample_rate(design, recording)
    return converted


def excerpt(design: Design, recording: Recording) -> Excerpt:
    recording = suited(design, recording)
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
