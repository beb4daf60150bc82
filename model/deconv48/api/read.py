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
    signed_bits: int | None = None,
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

    Most parameters say what a file cannot say about itself, as the flags of the same names do.

    Parameters
    ----------
    path
        A file, or a folder or a pattern such as ``run/*.trc``, whose files are one recording.
    channel
        The one channel to read, by name or number.
    sample_rate
        Such as "250 MHz". It overrides the file's.
    format
        The format's name, such as "wavedump", where the content does not show it.
    dataset
        The array or branch to read, where a file holds several.
    volts_per_code
        Turns volts into codes, such as "0.14 mV".
    dtype
        The type of raw samples, such as "uint16" or ">int32".
    signed_bits
        Read so many low bits of each word as two's complement, where a file stores no sign.
    header_bytes
        The bytes to skip ahead of each raw record.
    record_length
        The samples in each record, where the file does not say.
    layout
        "rows" or "columns": what a record is in a table or matrix.
    separator
        The character between a table's cells, or "tab" or "space".
    decimal
        A table's decimal mark, "." or ",".
    radix
        That of an ILA export's columns, such as "hex" or "decimal".
    valid
        Take an ILA export's rows where this column is high.
    strobe
        Take an ILA export's rows where this column rises.
    signed
        Take the bit patterns of an ILA export as two's complement.
    crop
        The slice of each record to keep, such as "0:-2".
    progress
        Called with the step's name and the share that is done.
    """
    options = ReadOptions(
        channel=None if channel is None else str(channel),
        dataset=dataset,
        format=format,
        sample_rate=sample_rate,
        dtype=dtype if dtype is None or isinstance(dtype, str) else np.dtype(dtype).str,
        signed_bits=signed_bits,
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
