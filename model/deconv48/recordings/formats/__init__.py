"""A module for each file format, and the table that lists them.

To add a format, write its module here and add a line to ``FORMATS``. The module is named after the
format and has ``open_file(path, options, files) -> Recording``, where ``files`` is the ExitStack
that closes what it opens. ``lecroy.py`` is a short example. The help of ``--format``, in
``cli/recording_flags.py``, names the formats too, and a test holds it to this table.
"""

from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import Literal


@dataclass(frozen=True)
class FileFormat:
    """How a format is recognised: by its signature, or else by its module's ``matches``."""

    signature: bytes | None = None  # a regular expression for the file's first bytes
    # Whether ``matches`` is asked about the path of a binary file, or the first lines of a text.
    matches: Literal["binary", "text"] | None = None
    selects_channel: bool = False  # its reader returns only the channel that is asked for


# They are tried in this order.
FORMATS = {
    "npy": FileFormat(signature=rb"\x93NUMPY"),
    "npz": FileFormat(signature=rb"PK\x03\x04|PK\x05\x06"),
    "hdf5": FileFormat(signature=rb"\x89HDF|MATLAB 7\.3"),
    "matlab": FileFormat(signature=rb"MATLAB 5", matches="binary"),
    "root": FileFormat(signature=rb"root\0"),
    "lecroy": FileFormat(signature=rb".{0,64}WAVEDESC"),
    "tektronix": FileFormat(signature=rb"..:?WFM#00"),
    "keysight": FileFormat(signature=rb"[AR]G\d\d.{3}[\0-\x7f].{0,3}\0"),
    "wavedump2": FileFormat(matches="binary"),
    "wavedump": FileFormat(),  # detect() asks it ahead of the others
    "wavedump-ascii": FileFormat(matches="text"),
    "compass": FileFormat(matches="binary"),
    "ila": FileFormat(matches="text", selects_channel=True),
    "compass-csv": FileFormat(matches="text"),
    "table": FileFormat(),  # any other text
    "raw": FileFormat(),  # any other binary file
}


def module_of(format: str) -> ModuleType:
    """Import a format's module only on use, since some need heavy libraries."""
    return import_module(f"{__name__}.{format.replace('-', '_')}")
