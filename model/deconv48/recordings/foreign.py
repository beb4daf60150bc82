"""Names the formats that have no reader here, and says how to convert them."""

import re
from pathlib import Path

from deconv48.recordings.recording import NoWaveformsError
from deconv48.support.errors import InputError

_AS_CSV = "save the waveform as CSV on the oscilloscope"
_BY_CONTENT = {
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
_BY_NAME = {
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


def refuse_by_content(path: Path, start: bytes) -> None:
    for signature, foreign in _BY_CONTENT.items():
        if re.match(signature, start, re.DOTALL):
            raise _not_read(path, *foreign)
    if path.suffix.lower() in _SPECTRUM_SUFFIXES:
        raise NoWaveformsError(path, "it is a spectrum; record the preamplifier's samples")


def refuse_by_name(path: Path) -> None:
    for ending, foreign in _BY_NAME.items():
        if re.search(f"{ending}$", path.name.lower()):
            raise _not_read(path, *foreign)


def _not_read(path: Path, kind: str, cure: str) -> InputError:
    return InputError(f"{path} looks like {kind}, which deconv48 does not read; {cure}")
