"""``inspect``: what a recording holds."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from deconv48.api.arguments import Records, as_recording
from deconv48.pulses.survey import survey
from deconv48.recordings import Recording
from deconv48.signals.cropping import Crop, cropped, trimmed
from deconv48.support.results import JsonResult, Progress, no_progress

_SURVEYED_SAMPLES = 1 << 20
_MOST_CHANNELS = 256


@dataclass(frozen=True)
class ChannelFigures:
    """``polarity`` and ``height`` are None if no pulse stands out of the noise."""

    name: str
    records: int
    baseline: float
    polarity: str | None
    noise: float
    height: float | None


@dataclass(frozen=True)
class Inspection(JsonResult):
    """What a recording holds.

    Parameters
    ----------
    file, format
        Its path, and the name of its format.
    records, samples
        The number of records, and the length of each.
    sample_period
        In seconds, if it is known.
    unit
        "code", "V", "mV", or None if the file does not say.
    minimum, maximum
        The range of the whole recording.
    baseline, noise
        The level ahead of the pulses and its rms noise, from the start of the recording.
    polarity, height
        "positive" or "negative", and the median height; None if no pulse stands out.
    channels
        The same figures for each of the first 256 channels.
    warnings
        What the reader guessed or left out.
    """

    file: Path
    format: str
    records: int
    samples: int
    sample_period: float | None
    unit: str | None
    minimum: float
    maximum: float
    baseline: float
    polarity: str | None
    noise: float
    height: float | None
    channels: tuple[ChannelFigures, ...]
    warnings: tuple[str, ...]


def inspect(
    recording: Records, *, crop: Crop = None, progress: Progress = no_progress
) -> Inspection:
    """Return a recording's size, range, baseline, polarity and noise.

    Parameters
    ----------
    recording
        A path, a :class:`Recording`, or an array of samples.
    crop
        The slice of each record to use, such as "0:-2"; by default, all but padding.
    progress
        Called with the step's name and the share that is done.
    """
    recording = trimmed(cropped(as_recording(recording), crop))
    lowest, highest, undefined = np.inf, -np.inf, 0
    for block in recording.blocks():
        values = block.samples
        if values.dtype.kind == "f":
            values = values[np.isfinite(values)]
            undefined += block.samples.size - values.size
        if values.size:
            lowest, highest = min(lowest, values.min().item()), max(highest, values.max().item())
        progress("reading", recording.share_through(block))
    warnings = list(recording.warnings)
    if undefined:
        warnings.append(f"{recording.path} has {undefined} samples that are blank, NaN or infinite")
    names = list(recording.channels)
    channels = tuple(_figures(name, recording.select(name)) for name in names[:_MOST_CHANNELS])
    overall = channels[0] if len(names) == 1 else _figures("", recording)
    return Inspection(
        file=recording.path,
        format=recording.format,
        records=recording.record_count,
        samples=recording.samples,
        sample_period=recording.sample_period,
        unit=recording.unit,
        minimum=lowest,
        maximum=highest,
        baseline=overall.baseline,
        polarity=overall.polarity,
        noise=overall.noise,
        height=overall.height,
        channels=channels,
        warnings=tuple(warnings),
    )


def _figures(name: str, recording: Recording) -> ChannelFigures:
    count = max(1, _SURVEYED_SAMPLES // recording.samples)
    records = recording.read(count, _SURVEYED_SAMPLES).astype(float)
    finite = records[np.isfinite(records)]
    records[~np.isfinite(records)] = np.median(finite) if finite.size else 0
    with np.errstate(all="ignore"):
        seen = survey(np.clip(records, -1e100, 1e100))
    polarity = {1: "positive", -1: "negative", None: None}[seen.polarity]
    height = seen.height if seen.polarity else None
    return ChannelFigures(name, recording.record_count, seen.baseline, polarity, seen.noise, height)
