"""The flags that say how to read a recording, which several commands share."""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import deconv48
from deconv48.cli.printing import progress

Reading = dict[str, Any]

_FLAGS: dict[str, tuple[str, str]] = {
    "format": (
        "NAME",
        "npy, npz, hdf5, matlab, root, wavedump, wavedump-ascii, wavedump2, compass, compass-csv, "
        "lecroy, tektronix, keysight, ila, table or raw; by default, told from the content.",
    ),
    "dataset": ("NAME", "The array or branch to read, where a file holds several."),
    "sample_rate": ("RATE", "The recording's, such as '250 MHz'."),
    "volts_per_code": ("VOLTS", "Turns volts into codes, such as '0.14 mV'."),
    "dtype": ("TYPE", "Of raw samples, such as uint16 or '>int32'."),
    "signed_bits": ("N", "Read the low N bits of each word as two's complement."),
    "header_bytes": ("N", "Bytes to skip ahead of each raw record."),
    "record_length": ("N", "Samples in each record, where the file does not say."),
    "crop": ("START:END", "Python's slice of each record; by default, all but padding."),
    "layout": ("rows|columns", "What a record is in a table or matrix."),
    "separator": ("CHARACTER", "Between a table's cells; also tab or space."),
    "decimal": (".|,", "A table's decimal mark."),
    "radix": ("hex|decimal", "Of an ILA export's columns."),
    "valid": ("COLUMN", "Take an ILA export's rows where this is high."),
    "strobe": ("COLUMN", "Take an ILA export's rows where this rises."),
}
_LEAST = {"header_bytes": 0, "record_length": 1, "signed_bits": 2}


def reads_recordings(command: Callable[..., None]) -> Callable[..., None]:
    """Put the flags in place of the parameter ``reading``, which gets their values."""

    @wraps(command)
    def with_flags(**arguments: Any) -> None:
        command(reading={name: arguments.pop(name) for name in _FLAGS}, **arguments)

    own = inspect.signature(command).parameters.values()
    added = [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=_annotation(name)
        )
        for name in _FLAGS
    ]
    signature = inspect.Signature([*(p for p in own if p.name != "reading"), *added])
    with_flags.__signature__ = signature  # type: ignore[attr-defined]
    with_flags.__annotations__ = {p.name: p.annotation for p in signature.parameters.values()}
    return with_flags


def _annotation(name: str) -> Any:
    metavar, text = _FLAGS[name]
    flag = f"--{name.replace('_', '-')}"
    if name in _LEAST:
        return Annotated[
            int | None, Option(flag, metavar=metavar, help=text, min=_LEAST[name], max=2**40)
        ]
    return Annotated[str | None, Option(flag, metavar=metavar, help=text)]


def opened(
    path: Path, reading: Reading, channel: str | None, signed: bool = False
) -> "deconv48.Recording":
    with progress() as shown:
        return deconv48.read(path, channel=channel, signed=signed, progress=shown, **reading)


def opened_if_given(
    path: Path | None, reading: Reading, channel: str | None, signed: bool
) -> AbstractContextManager["deconv48.Recording | None"]:
    return nullcontext() if path is None else opened(path, reading, channel, signed)
