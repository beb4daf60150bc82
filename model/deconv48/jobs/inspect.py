"""``inspect``: what a recording holds."""

from collections.abc import Callable
from typing import Any

import numpy as np

from deconv48.filters.survey import survey
from deconv48.recordings import Recording

_SURVEYED_SAMPLES = 1 << 20
_MOST_CHANNELS = 256


def inspect(
    recording: Recording, advance: Callable[[int], None] = lambda samples: None
) -> dict[str, Any]:
    """The range is that of the whole file; the other figures come from each channel's start."""
    lowest, highest, undefined = np.inf, -np.inf, 0
    for block in recording.blocks():
        values = block.samples
        if values.dtype.kind == "f":
            values = values[np.isfinite(values)]
            undefined += block.samples.size - values.size
        if values.size:
            lowest, highest = min(lowest, values.min().item()), max(highest, values.max().item())
        advance(block.samples.size)
    warnings = list(recording.warnings)
    if undefined:
        warnings.append(f"{recording.path} has {undefined} samples that are blank, NaN or infinite")
    names = list(recording.channels)
    channels = [
        {"name": name} | _figures(recording.select(name)) for name in names[:_MOST_CHANNELS]
    ]
    overall = channels[0] if len(names) == 1 else _figures(recording)
    return {
        "file": recording.path,
        "format": recording.format,
        "records": recording.records,
        "samples": recording.samples,
        "sample_period": recording.sample_period,
        "unit": recording.unit,
        "minimum": lowest,
        "maximum": highest,
        **{key: overall[key] for key in ("baseline", "polarity", "noise", "height")},
        "channels": channels,
        "warnings": warnings,
    }


def _figures(recording: Recording) -> dict[str, Any]:
    records = recording.read(
        max(1, _SURVEYED_SAMPLES // recording.samples), _SURVEYED_SAMPLES
    ).astype(float)
    finite = records[np.isfinite(records)]
    records[~np.isfinite(records)] = np.median(finite) if finite.size else 0
    with np.errstate(all="ignore"):
        seen = survey(np.clip(records, -1e100, 1e100))
    return {
        "records": recording.records,
        "baseline": seen.baseline,
        "polarity": {1: "positive", -1: "negative", None: None}[seen.polarity],
        "noise": seen.noise,
        "height": seen.height if seen.polarity else None,
    }
