"""The files that a DUT is made of."""

import codecs
import glob
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from deconv48.support.errors import InputError
from deconv48.support.textfile import file_size
from deconv48.verification.dut import vhdl
from deconv48.verification.dut.ports import ParameterValue, Top

_IS_VHDL = {".v": False, ".sv": False, ".vhd": True, ".vhdl": True}
_HEADERS = (".vh", ".svh")
_MOST_FILES = 4096


def matching_files(patterns: Iterable[str], folder: Path) -> list[Path]:
    """Return each pattern's files, in the order given. A file's own name needs no escaping."""
    found: dict[Path, None] = {}
    for pattern in patterns:
        names = [pattern]
        if "\0" not in pattern and not (folder / pattern).exists():
            names = sorted(glob.glob(pattern, root_dir=folder, recursive=True))  # noqa: PTH207
        files = [folder / name for name in names if "\0" not in name and (folder / name).is_file()]
        if not files and "\0" not in pattern and (folder / pattern).is_dir():
            raise InputError(f"{pattern!r} is a folder; name its files, as in '{pattern}/*.v'")
        if not files:
            raise InputError(f"no file matches {pattern!r} in {folder.resolve()}; check the path")
        found |= dict.fromkeys(path.absolute() for path in files)
    if len(found) > _MOST_FILES:
        raise InputError(f"{len(found)} files match, and the limit is {_MOST_FILES}")
    return list(found)


def hdl_sources(files: Sequence[Path]) -> list[Path]:
    """Return the files to compile. SystemVerilog's packages must come ahead of their users."""
    sources = [path for path in files if path.suffix.lower() not in _HEADERS]
    for path in sources:
        file_size(path)
        with path.open("rb") as file:
            if file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
                raise InputError(
                    f"{path} is UTF-16, which simulators cannot read; save it as UTF-8"
                )
        if path.suffix.lower() not in _IS_VHDL:
            raise InputError(f"{path} is not HDL; give files that end in {', '.join(_IS_VHDL)}")
    if len({_IS_VHDL[path.suffix.lower()] for path in sources}) != 1:
        raise InputError("give either VHDL or Verilog; no open simulator runs both together")
    package = re.compile(rb"^\s*package\s+\w+\s*;", re.MULTILINE)
    return sorted(sources, key=lambda path: not package.search(path.read_bytes()))


def is_vhdl(sources: Sequence[Path]) -> bool:
    return _IS_VHDL[sources[0].suffix.lower()]


def read_top(
    sources: Sequence[Path],
    name: str | None,
    parameters: Mapping[str, ParameterValue],
    includes: Sequence[Path],
    defines: Mapping[str, int],
    libraries: Sequence[Path],
) -> Top:
    if is_vhdl(sources):
        return vhdl.read_top(sources, name, libraries)
    from deconv48.verification.dut import verilog

    return verilog.read_top(sources, name, parameters, includes, defines)
