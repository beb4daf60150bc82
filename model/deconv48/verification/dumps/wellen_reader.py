"""Reads FST and GHW files with pywellen.

On a damaged file its Rust code can panic, abort or print, so it runs in a process of its own:
this file, as a script.
"""

import json
import subprocess
import sys
from collections.abc import Collection
from pathlib import Path

from deconv48.support.errors import InputError
from deconv48.verification.dumps.vcd_reader import Changes, Variable

_MOST_SECONDS = 120
# An FST file starts with its header block of 329 bytes, or with a block that wraps it in gzip.
_FST_HEADER, _FST_WRAPPER = bytes(7) + b"\x01\x49", b"\xfe\0\0\0"


def is_fst_or_ghw(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(9).startswith((b"GHDLwave", _FST_HEADER, _FST_WRAPPER))


class WellenFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        unit, variables = json.loads(self._ask())
        self.time_unit: str = unit
        self.variables = []
        for name, width, code in variables:
            *scopes, reference = name.replace(".[", "[").split(".")
            self.variables.append(Variable((*scopes,), reference, width, code))

    def changes(self, codes: Collection[str]) -> dict[str, Changes]:
        return {code: Changes(*pair) for code, pair in json.loads(self._ask(*codes)).items()}

    def _ask(self, *codes: str) -> bytes:
        command = [sys.executable, "-P", __file__, str(self.path.resolve()), *codes]
        try:
            done = subprocess.run(command, capture_output=True, timeout=_MOST_SECONDS, check=True)
        except subprocess.SubprocessError:
            raise InputError(
                f"{self.path} is damaged or unfinished, and pywellen cannot read it; "
                "let the simulation close it, or dump a VCD"
            ) from None
        return done.stdout.splitlines()[-1]


def _answer(path: str, *codes: str) -> object:
    """Return the unit of time and the variables or, given their codes, their changes."""
    from pywellen import Waveform

    waveform = Waveform(path)
    vectors = [variable for variable in waveform.all_vars() if variable.bitwidth]
    if not codes:
        return str(waveform.timescale), [
            (v.full_name, v.bitwidth, str(k)) for k, v in enumerate(vectors)
        ]
    found = {}
    for code in codes:
        changes = list(vectors[int(code)].signal)
        values = [value if isinstance(value, str) else f"{value:b}" for _, value in changes]
        found[code] = [time for time, _ in changes], values
    return found


if __name__ == "__main__":
    print(json.dumps(_answer(*sys.argv[1:])))
