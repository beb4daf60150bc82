"""Tells a file's format from its content, and names the formats that have no reader here."""

import re
from itertools import islice
from pathlib import Path

from deconv48.recordings.formats import compass, ila, wavedump, wavedump2
from deconv48.recordings.recording import NoWaveformsError, ReadOptions
from deconv48.support.errors import InputError
from deconv48.support.textfile import BinaryDataError, read_lines

_SIGNATURES = {
    rb"\x93NUMPY": "npy",
    rb"\x89HDF|MATLAB 7\.3": "hdf5",
    rb"MATLAB 5": "matlab",
    rb"root\0": "root",
    rb".{0,64}WAVEDESC": "lecroy",
    rb"..:?WFM#00": "tektronix",
    rb"[AR]G\d\d.{3}[\0-\x7f].{0,3}\0": "keysight",
}
_HEADINGS = {
    "wavedump-ascii": wavedump.starts_ascii_event,
    "compass-csv": compass.is_csv_header,
    "ila": ila.is_header,
}

_AS_CSV = "save the waveform as CSV on the oscilloscope"
_FOREIGN_BY_CONTENT = {
    rb"\x1f\x8b\x08|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!|.{257}ustar": (
        "a compressed file or an archive",
        "unpack it",
    ),
    rb"(:WFMP|:?BYT_N|:?NR_P).*?;": ("a Tektronix .isf file", f"{_AS_CSV}, or as .wfm"),
    rb"<\?xml.*<Database SaveItemType": ("a Rohde & Schwarz waveform", _AS_CSV),
    rb"TDSm": ("a LabVIEW TDMS file", "convert it to HDF5 with the package npTDMS"),
    rb"DRS\dTIME|TIMEB#|EHDR": ("a DRS4 evaluation board's file", "save its waveforms as .npy"),
    rb"PAR1": ("a Parquet file", "save its column of waveforms as .npy"),
    rb"RIFF....WAVE": ("a WAV file", "read it with scipy.io.wavfile, and save that as .npy"),
    rb".{8}<\?xml.*plist": ("an ORCA file", "convert it to LH5 with legend-daq2lh5"),
    rb"\s*\$(date|version|timescale)\b": ("a VCD", "export the ADC's samples as CSV"),
}
# Tried last: these have no signature, or share it with other formats.
_FOREIGN_BY_NAME = {
    r"\.wfm": ("a Rigol .wfm file", f"{_AS_CSV}, or convert it with the package RigolWFM"),
    r"\.wfm\.bin": ("a Rohde & Schwarz waveform", _AS_CSV),
    r"^sds\d+\.bin": ("a Siglent waveform", _AS_CSV),
    r"\.(wdf|wvf)": ("a Yokogawa waveform", _AS_CSV),
    r"\.psdata": ("a PicoScope file", "save it from PicoScope as CSV or MATLAB"),
    r"\.(xls[xmb]?|ods)": ("a spreadsheet", "save the sheet as CSV"),
    r"\.ila": ("a Vivado ILA archive", "export it with write_hw_ila_data -csv_file"),
    r"\.mid": ("a MIDAS file", "unpack its banks, and save the waveforms as ROOT or .npy"),
    r"\.(pkl|pickle)": ("a pickle", "save its array with numpy.save"),
    r"\.zip": ("an archive", "unpack it"),
}
_SPECTRUM_SUFFIXES = (".spe", ".chn", ".cnf", ".mca", ".n42", ".spc", ".txt3")


def detect(path: Path, options: ReadOptions) -> str:
    with path.open("rb") as file:
        start = file.read(512)
    for mark, name in _SIGNATURES.items():
        if re.match(mark, start, re.DOTALL):
            return name
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        if b".npy" not in start:
            _refuse_by_name(path)
        return "npz"
    if wavedump.has_binary_header(path):
        return "wavedump"
    if options.dtype:
        return "raw"
    for mark, foreign in _FOREIGN_BY_CONTENT.items():
        if re.match(mark, start, re.DOTALL):
            raise _not_read(path, *foreign)
    if path.suffix.lower() in _SPECTRUM_SUFFIXES:
        raise NoWaveformsError(path, "it is a spectrum; record the preamplifier's samples")
    if compass.has_binary_header(start):
        return "compass"
    if (lines := _first_lines(path)) is None:
        return _binary_format(path)
    found = [name for name, is_heading in _HEADINGS.items() if any(map(is_heading, lines))]
    # Some oscilloscopes state a record length too, but none numbers its events.
    if found == ["wavedump-ascii"] and not any("event number" in line.lower() for line in lines):
        return "table"
    if not found and any(map(compass.csv_event_fields, lines)):
        return "compass-csv"
    return found[0] if found else "table"


def _first_lines(path: Path) -> list[str] | None:
    try:
        lines = [line for _, line in islice(read_lines(path), 30)]
    except BinaryDataError:
        return None
    return None if re.search(r"[\0-\b\n\v\r-\x19\x1c-\x1f]", "".join(lines)[:4096]) else lines


def _binary_format(path: Path) -> str:
    if path.suffix.lower() == ".mat":  # version 4 has no signature
        return "matlab"
    if wavedump2.header_of(path):
        return "wavedump2"
    if compass.unheaded_layout(path):
        return "compass"
    _refuse_by_name(path)
    return "raw"


def _refuse_by_name(path: Path) -> None:
    for ending, foreign in _FOREIGN_BY_NAME.items():
        if re.search(f"{ending}$", path.name.lower()):
            raise _not_read(path, *foreign)


def _not_read(path: Path, kind: str, cure: str) -> InputError:
    return InputError(f"{path} looks like {kind}, which deconv48 does not read; {cure}")
