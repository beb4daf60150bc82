"""Finds a signal in a simulator's waveform, and samples it at each rising clock edge."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.support.errors import InputError, argument
from deconv48.verification.dumps.vcd_reader import Changes, Variable, VcdFile
from deconv48.verification.dumps.wellen_reader import WellenFile

WIDEST_WORD = 128
_WIDEST_BUS = 1 << 14
_CLOCK_NAMES = ("clk", "clock", "clk_i", "i_clk", "aclk")
_WEAK_LEVELS = str.maketrans("hHlL", "1100")
_RANGE = re.compile(r"(.+)\[(-?\d{1,9}):(-?\d{1,9})\]")
_INDEX = re.compile(r"(.+)\[(-?\d{1,9})\]")


class Sampled(NamedTuple):
    """A word for each rising edge, as it was after that edge."""

    words: list[str]  # bits, of which leading zeros may be left out
    width: int
    times: NDArray[np.int64]
    time_unit: str
    valid: NDArray[np.bool_] | None  # ahead of each edge, and once more after the last


@dataclass(frozen=True)
class _Signal:
    scopes: tuple[str, ...]
    name: str
    parts: tuple[tuple[str, int], ...]  # each variable's code and width, the high bits first
    indices: range  # the declared index of each bit, from the left
    selected: range | None = None  # places from the left

    @property
    def full_name(self) -> str:
        return ".".join([*self.scopes, self.name]).replace("\\", "")

    @property
    def width(self) -> int:
        return len(self.selected or self.indices)


def sample_waveform(
    file: VcdFile | WellenFile, names: Sequence[str], clock: str | None, valid: str | None
) -> Sampled:
    path, signals = file.path, _signals(file.variables)
    data = _find(path, signals, names, "signal")
    edge = _find(path, signals, [clock] if clock else _CLOCK_NAMES, "clock")
    gate = _find(path, signals, [valid], "valid") if valid else None
    changes = file.changes({code for s in (data, edge, gate) if s for code, _ in s.parts})
    moments = np.unique(np.concatenate([changes[code].times for code, _ in edge.parts]))
    high = _is_high(_before(edge, changes, moments + 1))
    times = moments[high & ~np.append(False, high[:-1])].astype(np.int64)
    # A register's value is read just ahead of the next edge, however late it settled.
    instants = np.append(times, np.iinfo(np.int64).max)
    gates = _is_high(_before(gate, changes, instants)) if gate else None
    return Sampled(_before(data, changes, instants[1:]), data.width, times, file.time_unit, gates)


def _is_high(levels: list[str]) -> NDArray[np.bool_]:
    return np.array([level in ("1", "h", "H") for level in levels], bool)


def _before(signal: _Signal, changes: dict[str, Changes], instants: NDArray[np.int64]) -> list[str]:
    """Return the signal's bits just ahead of each instant."""
    columns = []
    for code, width in signal.parts:
        times, values = changes[code].times, ["x", *changes[code].values]
        column = [values[k] or "x" for k in np.searchsorted(times, instants).tolist()]
        if signal.selected or len(signal.parts) > 1:
            column = [bits.rjust(width, "0" if bits[0] in "01" else "x") for bits in column]
        columns.append(column)
    words = columns[0] if len(columns) == 1 else list(map("".join, zip(*columns, strict=True)))
    if places := signal.selected:
        words = [word[places.start : places.stop] for word in words]
    return " ".join(words).translate(_WEAK_LEVELS).split()


def _from_to(left: int, right: int) -> range:
    return range(left, right + 1) if left < right else range(left, right - 1, -1)


def _signals(variables: Sequence[Variable]) -> list[_Signal]:
    """Return each variable, and each vector that was dumped as one variable for each bit."""
    signals = []
    vectors: dict[tuple[tuple[str, ...], str], dict[int, str]] = {}
    for scopes, name, width, code in variables:
        indices = _from_to(width - 1, 0)
        if not 0 < width <= _WIDEST_BUS:
            continue
        if match := _RANGE.fullmatch(name):
            name, declared = match[1], _from_to(int(match[2]), int(match[3]))
            indices = declared if len(declared) == width else indices
        elif width == 1 and (match := _INDEX.fullmatch(name)):
            vectors.setdefault((scopes, match[1]), {})[int(match[2])] = code
        signals.append(_Signal(scopes, name, ((code, width),), indices))
    whole = {(signal.scopes, signal.name) for signal in signals}
    for place, bits in vectors.items():
        indices = _from_to(max(bits), min(bits))
        if len(indices) == len(bits) and place not in whole:
            signals.append(_Signal(*place, tuple((bits[k], 1) for k in indices), indices))
    return signals


def _find(path: Path, signals: list[_Signal], names: Sequence[str], role: str) -> _Signal:
    flag = argument(role)
    found = next(filter(None, (_named(path, signals, name, flag) for name in names)), None)
    if found is None:
        words = [signal for signal in signals if (signal.width > 1) == (role == "signal")]
        known = ", ".join(list(dict.fromkeys(signal.name for signal in words))[:40]) or "(none)"
        raise InputError(f"{path} has no variable {names[0]!r}; pass {flag} with one of: {known}")
    if role != "signal" and found.width > 1:
        cure = f"pass {flag} with one bit, such as '{found.name}[{found.indices[-1]}]'"
    elif role == "signal" and not 1 < found.width <= WIDEST_WORD:
        cure = f"pass {flag} with a vector of 2 to {WIDEST_WORD} bits, or a range of one"
    else:
        return found
    raise InputError(f"{path}: the width of {found.full_name} is {found.width}; {cure}")


def _named(path: Path, signals: list[_Signal], wanted: str, flag: str) -> _Signal | None:
    """Of the signals that end in this name, take the one nearest the top, or some bits of it."""
    wanted = re.sub(r"[\\\s]", "", wanted)
    for spelling in (str, str.casefold):
        ending = "." + spelling(wanted).replace("/", ".").strip(".")
        matches = [
            signal
            for signal in signals
            if spelling(f".{signal.full_name}").replace("/", ".").endswith(ending)
        ]
        top = min((len(signal.scopes) for signal in matches), default=0)
        nearest = [signal for signal in matches if len(signal.scopes) == top]
        if len({signal.parts for signal in nearest}) == 1:
            return nearest[0]
        if nearest:
            choices = ", ".join(signal.full_name for signal in nearest[:20])
            raise InputError(f"{path}: pass {flag} with one of {choices}")
    match = _RANGE.fullmatch(wanted) or _INDEX.fullmatch(wanted)
    if not match or wanted.count("[") > 8 or not (bus := _named(path, signals, match[1], flag)):
        return None
    left, right = int(match[2]), int(match.groups()[-1])
    if bus.selected or left not in bus.indices or right not in bus.indices:
        raise InputError(
            f"{path}: {bus.full_name} has the bits [{bus.indices[0]}:{bus.indices[-1]}]; "
            f"pass {flag} with a range of those"
        )
    first, last = sorted((bus.indices.index(left), bus.indices.index(right)))
    return replace(bus, selected=range(first, last + 1))
