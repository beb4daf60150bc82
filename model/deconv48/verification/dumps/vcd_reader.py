"""Reads the changes of some variables from a value change dump.

pyvcd's tokenizer refuses the nine-valued logic that VHDL simulators write. pywellen refuses the
file of a simulation that was stopped in mid-line, and skips a damaged time step.
"""

import codecs
from collections.abc import Collection, Iterator
from itertools import chain, takewhile
from pathlib import Path
from typing import NamedTuple

from deconv48.support.errors import InputError
from deconv48.support.textfile import encoding_of

_BLOCK = 1 << 18


class Variable(NamedTuple):
    scopes: tuple[str, ...]
    reference: str  # the name with any index and range, as in ch[0][25:0]
    width: int
    code: str  # variables that are one signal share it


class Changes(NamedTuple):
    times: list[int]
    values: list[str]  # the bits, of which leading ones may be left out


class VcdFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.variables: list[Variable] = []
        self.time_unit = "1 s"
        self._tokens = chain.from_iterable(_token_blocks(path))
        scopes: list[str] = []
        for keyword in self._tokens:
            body = _until_end(self._tokens)
            if keyword == "$scope":
                scopes.append(body[-1] if body else "")
            elif keyword == "$upscope" and scopes:
                scopes.pop()
            elif keyword == "$timescale":
                self.time_unit = " ".join(body)
            elif keyword == "$var" and len(body) >= 4 and body[1][:9].isdecimal():
                width = int(body[1][:9]) if body[1].isdecimal() else 0
                self.variables.append(Variable((*scopes,), "".join(body[3:]), width, body[2]))
            elif keyword == "$enddefinitions":
                return
        raise InputError(f"{path} ends before $enddefinitions; let the simulation finish its dump")

    def changes(self, codes: Collection[str]) -> dict[str, Changes]:
        """Read the rest of the file."""
        found, tokens, time = {code: Changes([], []) for code in codes}, self._tokens, 0
        for token in tokens:
            first = token[0]
            if first == "#":
                stamp = token[1:].partition(".")[0]
                if stamp.isdecimal() and len(stamp) < 19 and (now := int(stamp)) >= time:
                    time = now
                elif next(tokens, None):  # the last one may be cut off
                    raise InputError(
                        f"{self.path}: {token[:40]!r} is no time after {time}; dump it again"
                    )
            elif first in "bBrRsS":
                if changes := found.get(next(tokens, "")):
                    changes.times.append(time)
                    changes.values.append(token[1:] if first in "bB" else token)
            elif first != "$":
                if changes := found.get(token[1:]):
                    changes.times.append(time)
                    changes.values.append(first)
            elif token == "$comment":
                _until_end(tokens)
        return found


def _token_blocks(path: Path) -> Iterator[list[str]]:
    """Split the file in large blocks, since it has millions of lines."""
    with path.open("rb") as file:
        start = file.read(_BLOCK)
    decoder, rest = codecs.getincrementaldecoder(encoding_of(start))("replace"), ""
    for offset in range(0, path.stat().st_size, _BLOCK):
        with path.open("rb") as file:  # not held open, as a reader may stop early
            file.seek(offset)
            text = rest + decoder.decode(file.read(_BLOCK))
        tokens = text.split()
        rest = tokens.pop() if tokens and not text[-1].isspace() else ""
        if "\0" in text or len(rest) > _BLOCK:
            raise InputError(f"{path} holds data that is no part of a VCD; dump it again")
        yield tokens
    yield rest.split()


def _until_end(tokens: Iterator[str]) -> list[str]:
    return list(takewhile(lambda token: token != "$end", tokens))
