"""``read``: opens a recording."""

import numpy as np
from numpy.typing import DTypeLike

from deconv48.recordings import ReadOptions, Recording, open_recording
from deconv48.signals.cropping import Crop, cropped
from deconv48.support.outputs import StrPath
from deconv48.support.results import Progress, no_progress


def read(
    path: StrPath,
    *,
    channel: int | str | None = None,
    sample_rate: str | None = None,
    format: str | None = None,
    dataset: str | None = None,
    volts_per_code: str | None = None,
    dtype: DTypeLike | None = None,
    header_bytes: int | None = None,
    record_length: int | None = None,
    layout: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    radix: str | None = None,
    valid: str | None = None,
    strobe: str | None = None,
    signed: bool = False,
    crop: Crop = None,
    progress: Progress = no_progress,
) -> Recording:
    """Open a recording, whose format is told from its content. Samples are read on demand.

    A folder, or a pattern such as ``run/*.trc``, is one recording of its files in natural order.
    The arguments say what a file cannot say about itself, as the flags of the same names do.
    ``signed`` takes the bit patterns of an ILA export as two's complement. ``crop`` keeps a
    slice of each record, such as "0:-2".
    """
    options = ReadOptions(
        channel=None if channel is None else str(channel),
        dataset=dataset,
        format=format,
        sample_rate=sample_rate,
        dtype=dtype if dtype is None or isinstance(dtype, str) else np.dtype(dtype).str,
        header_bytes=header_bytes,
        record_length=record_length,
        layout=layout,
        separator=separator,
        decimal=decimal,
        radix=radix,
        valid=valid,
        strobe=strobe,
        volts_per_code=volts_per_code,
        signed=signed,
    )
    return cropped(open_recording(path, options, progress), crop)
