"""Error and cost over sample and coefficient word lengths, Direct Form against Cascade."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal

from deconv48.accuracy.yardstick import Yardstick
from deconv48.datapath import Datapath, quantise
from deconv48.datapath.checks import is_usable
from deconv48.design import Design
from deconv48.design.devices import DEVICES
from deconv48.design.schema import MAX_WORD_BITS
from deconv48.errors import InputError
from deconv48.hardware.mapping import slices_by_device

STRUCTURES = ("cascade", "direct")
_SAMPLE_GRID = (16, 18, 20, 22, 25, 28, 32, 35, 40, 48)
_COEFFICIENT_GRID = (12, 15, 18, 21, 25, 28, 32, 35, 40, 48)
_SCANNED = tuple(range(8, MAX_WORD_BITS + 1))
_MOST_SAMPLES = 1 << 16


State = Literal["passes", "misses", "overflows", "unstable", "impossible"]


@dataclass(frozen=True)
class Thresholds:
    first_passing: int | None
    all_pass_from: int | None


@dataclass(frozen=True)
class WordLengthPoint:
    sample_bits: int
    coefficient_bits: int
    error: float
    state: State
    dsp_slices: Mapping[str, int | None]  # on each device


@dataclass(frozen=True)
class Scan:
    structure: str
    varied: str  # "sample_bits" or "coefficient_bits"
    other_bits: int
    first_passing: int | None
    all_pass_from: int | None
    bits: tuple[int, ...]
    errors: tuple[float, ...]


@dataclass(frozen=True)
class WordLengths:
    """``neighbours`` has a bit less and more of samples, then of coefficients, then the design."""

    tolerance: float
    grid: Mapping[str, tuple[WordLengthPoint, ...]]
    scans: tuple[Scan, ...]
    neighbours: tuple[WordLengthPoint, ...]


def thresholds(widths: Sequence[int], passes: Sequence[bool]) -> Thresholds:
    """Error does not fall steadily with width, so the first pass and the last failure both count.

    >>> thresholds([30, 31, 32, 33], [False, True, False, True])
    Thresholds(first_passing=31, all_pass_from=33)
    """
    passing = [width for width, passed in zip(widths, passes, strict=True) if passed]
    last_failure = max(set(widths) - set(passing), default=0)
    lasting = [width for width in passing if width > last_failure]
    return Thresholds(min(passing, default=None), min(lasting, default=None))


def unpinned(design: Design, **options: object) -> Design:
    """Return the design with other datapath options, and without what was set node by node."""
    settings = {f"datapath.{key}": value for key, value in options.items()}
    pins = ("datapath.nodes", "datapath.multiplier", "datapath.multiplier_fraction_bits")
    return design.with_settings(dict.fromkeys([*pins, "channels"]) | settings)


def word_length_budget(design: Design, tolerance: float) -> WordLengths:
    yardstick, own = Yardstick.pulses(design, most_samples=_MOST_SAMPLES), design.tables.datapath

    @cache
    def datapath_of(structure: str, sample_bits: int, coefficient_bits: int) -> Datapath | None:
        options = {"sample_bits": sample_bits, "coefficient_bits": coefficient_bits}
        try:
            return quantise(unpinned(design, structure=structure, **options))
        except InputError:  # such as modular arithmetic in too short a word
            return None

    @cache
    def outcome(datapath: Datapath | None) -> tuple[float, State]:
        if datapath is None:
            return math.inf, "impossible"
        if not all(map(is_usable, datapath.sections)):
            return math.inf, "unstable"
        score = yardstick.score(datapath)
        if score.overflow_count:
            return score.error, "overflows"
        return score.error, "passes" if score.error <= tolerance else "misses"

    def point(structure: str, sample_bits: int, coefficient_bits: int) -> WordLengthPoint:
        datapath = datapath_of(structure, sample_bits, coefficient_bits)
        slices = slices_by_device(datapath) if datapath else dict.fromkeys(map(str, DEVICES))
        return WordLengthPoint(sample_bits, coefficient_bits, *outcome(datapath), slices)

    def scans(structure: str, sample_bits: int, coefficient_bits: int) -> Iterator[Scan]:
        for varied, held, words in (
            ("sample_bits", coefficient_bits, [(bits, coefficient_bits) for bits in _SCANNED]),
            ("coefficient_bits", sample_bits, [(sample_bits, bits) for bits in _SCANNED]),
        ):
            line = [outcome(datapath_of(structure, *pair)) for pair in words]
            found = thresholds(_SCANNED, [state == "passes" for _, state in line])
            errors = tuple(error for error, _ in line)
            yield Scan(
                structure, varied, held, found.first_passing, found.all_pass_from, _SCANNED, errors
            )

    # Neither word length enters Jordanov's structure, so the Cascade is scanned in its place.
    scanned = "cascade" if own.structure == "jordanov" else own.structure
    here = (scanned, own.sample_bits or 0, own.coefficient_bits or 0)
    steps = [(-1, 0), (1, 0), (0, -1), (0, 1), (0, 0)]
    return WordLengths(
        tolerance,
        grid={
            structure: tuple(
                point(structure, s, c) for s in _SAMPLE_GRID for c in _COEFFICIENT_GRID
            )
            for structure in STRUCTURES
        },
        scans=(
            *scans(*here),
            *(scan for s in STRUCTURES for scan in scans(s, MAX_WORD_BITS, MAX_WORD_BITS)),
        ),
        neighbours=tuple(point(here[0], here[1] + s, here[2] + c) for s, c in steps),
    )
