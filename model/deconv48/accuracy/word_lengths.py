"""Scans of ``sample_bits`` and ``coefficient_bits``, each point judged as the verdict is.

A point has all its sections of one width, and each coefficient rounded on its own.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from deconv48.accuracy.limits import ErrorLimits
from deconv48.datapath import Datapath, quantise
from deconv48.design import Design
from deconv48.design.devices import DEVICES
from deconv48.design.schema import MAX_WORD_BITS
from deconv48.hardware.passes.mapping import slices_by_device
from deconv48.support.errors import InputError
from deconv48.support.parallel import Report

Lengths = tuple[str, int, int]  # the values of _KEYS
State = Literal["passes", "misses", "overflows", "unstable", "impossible"]

STRUCTURES = ("cascade", "direct")
_SAMPLE_GRID = (16, 18, 20, 22, 25, 28, 32, 35, 40, 48)
_COEFFICIENT_GRID = (12, 15, 18, 21, 25, 28, 32, 35, 40, 48)
_SCANNED = range(8, MAX_WORD_BITS + 1)
_SETTLED = 6  # so many passes in a row, or overflows, end a scan beyond the design's own width
_KEYS = ("datapath.structure", "datapath.sample_bits", "datapath.coefficient_bits")
_STATES: dict[str | None, State] = {None: "passes", "overflow": "overflows", "unstable": "unstable"}


@dataclass(frozen=True)
class Thresholds:
    first_passing: int | None
    all_pass_from: int | None


@dataclass(frozen=True)
class WordLengthPoint:
    """``error`` is on single pulses, which are followed only as far as ``state`` needs."""

    sample_bits: int
    coefficient_bits: int
    error: float
    state: State
    datapath: Datapath | None = field(repr=False)

    @cached_property
    def dsp_slices(self) -> Mapping[str, int | None]:
        """On each device."""
        if self.datapath is None:
            return dict.fromkeys(map(str, DEVICES))
        return slices_by_device(self.datapath)

    def to_dict(self) -> dict[str, object]:
        keys = ("sample_bits", "coefficient_bits", "error", "state", "dsp_slices")
        return {key: getattr(self, key) for key in keys}


@dataclass(frozen=True)
class Scan:
    """The thresholds speak of the ``bits`` that were tried."""

    structure: str
    varied: str  # "sample_bits" or "coefficient_bits"
    other_bits: int
    first_passing: int | None
    all_pass_from: int | None
    bits: tuple[int, ...]
    errors: tuple[float, ...]
    states: tuple[State, ...]


@dataclass(frozen=True)
class WordLengths:
    """``own_scans`` pass through the design itself, so one with pinned words has none.

    The report and the JSON have only those. The rest takes seconds, and is judged on first use.
    """

    tolerance: float
    own_scans: tuple[Scan, ...]
    own_points: Mapping[Lengths, WordLengthPoint] = field(repr=False)
    design: Design = field(repr=False)

    @cached_property
    def scans(self) -> tuple[Scan, ...]:
        """Both word lengths from the design's own, then from the widest of each structure."""
        widest = ((name, MAX_WORD_BITS, MAX_WORD_BITS) for name in STRUCTURES)
        starts = (self._scanner.here, *widest)
        return tuple(scan for at in starts for scan in self._scanner.scans(at, lambda _: None))

    @cached_property
    def grid(self) -> Mapping[str, tuple[WordLengthPoint, ...]]:
        """Ten sample widths by ten coefficient widths, for each structure."""
        widths = [(samples, bits) for samples in _SAMPLE_GRID for bits in _COEFFICIENT_GRID]
        return {
            name: tuple(self._scanner.point((name, *each)) for each in widths)
            for name in STRUCTURES
        }

    @cached_property
    def neighbours(self) -> tuple[WordLengthPoint, ...]:
        """A bit less and more of samples, then of coefficients, then the design."""
        return tuple(map(self._scanner.point, _around(self._scanner.here)))

    def to_dict(self) -> dict[str, object]:
        """Return what the JSON has: the own scans, and the neighbours and the grid on them."""
        near: list[WordLengthPoint] = []
        grid: dict[str, list[WordLengthPoint]] = {}
        if self.own_scans:
            samples, coefficients = self.own_scans
            here = samples.structure, coefficients.other_bits, samples.other_bits
            near = [self.own_points[each] for each in _around(here) if each in self.own_points]
            grid[samples.structure] = [
                point
                for (_, *widths), point in self.own_points.items()
                if widths[0] in _SAMPLE_GRID and widths[1] in _COEFFICIENT_GRID
            ]
        return {
            "tolerance": self.tolerance,
            "grid": grid,
            "scans": self.own_scans,
            "neighbours": near,
        }

    @cached_property
    def _scanner(self) -> "_Scanner":
        scanner = _Scanner(ErrorLimits(self.design, self.tolerance))
        scanner.points |= self.own_points
        return scanner


def _around(lengths: Lengths) -> list[Lengths]:
    structure, samples, coefficients = lengths
    steps = ((-1, 0), (1, 0), (0, -1), (0, 1), (0, 0))
    return [(structure, samples + more, coefficients + finer) for more, finer in steps]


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


def word_lengths(limits: ErrorLimits, scan: bool, report: Report) -> WordLengths:
    """``limits`` have a tolerance. ``scan`` is False if the words are more than one channel's."""
    assert limits.tolerance
    scanner = _Scanner(limits)
    scans = tuple(scanner.scans(scanner.here, report)) if scan and scanner.has_own_point() else ()
    return WordLengths(limits.tolerance, scans, dict(scanner.points), limits.design)


class _Scanner:
    """Judges each point once."""

    def __init__(self, limits: ErrorLimits) -> None:
        design = limits.design
        self._limits, self._design, self._released = limits, design, unpinned(design)
        own = design.tables.datapath
        # Neither word length enters Jordanov's structure, so the Cascade is scanned in its place.
        structure = "cascade" if own.structure == "jordanov" else own.structure
        self.here: Lengths = (structure, own.sample_bits or 0, own.coefficient_bits or 0)
        self.points: dict[Lengths, WordLengthPoint] = {}
        self._outcomes: dict[Datapath, tuple[str | None, float]] = {}

    def has_own_point(self) -> bool:
        """Whether the two word lengths alone give the design's datapath."""
        return self._datapath(self.here) == quantise(self._design)

    def scans(self, through: Lengths, report: Report) -> Iterator[Scan]:
        structure, samples, coefficients = through
        by_samples = {bits: (structure, bits, coefficients) for bits in _SCANNED}
        yield self._scan(structure, "sample_bits", samples, coefficients, by_samples)
        report(0.5)
        by_coefficients = {bits: (structure, samples, bits) for bits in _SCANNED}
        yield self._scan(structure, "coefficient_bits", coefficients, samples, by_coefficients)

    def _scan(
        self, structure: str, varied: str, own: int, held: int, line: Mapping[int, Lengths]
    ) -> Scan:
        points: dict[int, WordLengthPoint] = {}
        states: list[State] = []
        for bits, lengths in line.items():
            points[bits] = self.point(lengths)
            states.append(points[bits].state)
            if bits > own and states[-_SETTLED:] == ["passes"] * _SETTLED:
                break
            if bits >= own + _SETTLED and states[-_SETTLED:] == ["overflows"] * _SETTLED:
                break  # it lacks integer bits, and a scan adds only fraction bits
        found = thresholds(list(points), [state == "passes" for state in states])
        return Scan(
            structure,
            varied,
            held,
            found.first_passing,
            found.all_pass_from,
            bits=tuple(points),
            errors=tuple(point.error for point in points.values()),
            states=tuple(states),
        )

    def point(self, lengths: Lengths) -> WordLengthPoint:
        if lengths not in self.points:
            self.points[lengths] = self._judged(lengths)
        return self.points[lengths]

    def _judged(self, lengths: Lengths) -> WordLengthPoint:
        is_own = lengths == self.here and lengths[0] == self._design.tables.datapath.structure
        datapath = quantise(self._design) if is_own else self._datapath(lengths)
        if datapath is None:
            return WordLengthPoint(*lengths[1:], math.inf, "impossible", None)
        if datapath not in self._outcomes:
            self._outcomes[datapath] = self._limits.first_failure(datapath)
        failure, error = self._outcomes[datapath]
        if is_own and failure != "unstable":
            error = self._limits.pulses.errors(datapath).error
        return WordLengthPoint(*lengths[1:], error, _STATES.get(failure, "misses"), datapath)

    def _datapath(self, lengths: Lengths) -> Datapath | None:
        try:
            return quantise(self._released.with_settings(dict(zip(_KEYS, lengths, strict=True))))
        except InputError:  # such as modular arithmetic in too short a word
            return None
