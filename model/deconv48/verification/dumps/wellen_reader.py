"""Reads FST and GHW files with pywellen.

On a damaged file its Rust code can panic, abort or print, so it runs in a process of its own.
"""

from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from deconv48.support.errors import InputError
from deconv48.support.parallel import run_isolated
from deconv48.verification.dumps.vcd_reader import Changes, Variable

T = TypeVar("T")

_MOST_SECONDS = 120
# An FST file starts with its header block of 329 bytes, or with a block that wraps it in gzip.
_FST_HEADER, _FST_WRAPPER = bytes(7) + b"\x01\x49", b"\xfe\0\0\0"


def is_fst_or_ghw(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(9).startswith((b"GHDLwave", _FST_HEADER, _FST_WRAPPER))


class WellenFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.time_unit, self.variables = self._read(_variables)

    def changes(self, codes: Collection[str]) -> dict[str, Changes]:
        return self._read(partial(_changes, codes))

    def _read(self, reader: Callable[[Path], T]) -> T:
        try:
            return run_isolated(reader, self.path.resolve(), seconds=_MOST_SECONDS)
        except Exception:  # a crash, a timeout, or whichever error pywellen makes of the damage
            raise InputError(
                f"{self.path} is damaged or unfinished, and pywellen cannot read it; "
                "let the simulation close it, or dump a VCD"
            ) from None


def _open(path: Path) -> tuple[str, list[Any]]:
    """Return the unit of time and the variables that have bits. Their index is their code."""
    from pywellen import Waveform

    waveform = Waveform(str(path))
    return str(waveform.timescale), [found for found in waveform.all_vars() if found.bitwidth]


def _variables(path: Path) -> tuple[str, list[Variable]]:
    time_unit, vectors = _open(path)
    variables = []
    for index, vector in enumerate(vectors):
        *scopes, reference = vector.full_name.replace(".[", "[").split(".")
        variables.append(Variable((*scopes,), reference, vector.bitwidth, str(index)))
    return time_unit, variables


def _changes(codes: Collection[str], path: Path) -> dict[str, Changes]:
    _, vectors = _open(path)
    found = {}
    for code in codes:
        changes = list(vectors[int(code)].signal)
        values = [value if isinstance(value, str) else f"{value:b}" for _, value in changes]
        found[code] = Changes([time for time, _ in changes], values)
    return found
