"""Error and cost over sample and coefficient word lengths, Direct Form against Cascade."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain
from typing import Literal

from deconv48.accuracy.budget_signals import BudgetSignals
from deconv48.datapath import Datapath, quantise
from deconv48.datapath.faults import is_usable
from deconv48.design import Design
from deconv48.design.devices import DEVICES
from deconv48.design.schema import MAX_WORD_BITS
from deconv48.hardware.passes.mapping import slices_by_device
from deconv48.signals import synthetic
from deconv48.support.errors import InputError
from deconv48.support.parallel import Report, run_in_background
from deconv48.support.results import Progress, no_progress

STRUCTURES = ("cascade", "direct")
_SAMPLE_GRID = (16, 18, 20, 22, 25, 28, 32, 35, 40, 48)
_COEFFICIENT_GRID = (12, 15, 18, 21, 25, 28, 32, 35, 40, 48)
_SCANNED = tuple(range(8, MAX_WORD_BITS + 1))
_MOST_SAMPLES = 1 << 16
_MOST_SAMPLES_OF_ALL_HEIGHTS = 1 << 22
_KEYS = ("datapath.structure", "datapath.sample_bits", "datapath.coefficient_bits")

GridKey = tuple[str, int, int]  # the values of those keys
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


def measured_heights(design: Design) -> tuple[float, ...]:
    """Return the heights, or only the highest if records of them all would be too long."""
    heights = synthetic.heights(design)
    too_long = len(heights) * synthetic.record_length(design) > _MOST_SAMPLES_OF_ALL_HEIGHTS
    return heights[-1:] if too_long else heights


@contextmanager
def word_length_budget(
    design: Design, tolerance: float, progress: Progress = no_progress
) -> Iterator[Callable[[], WordLengths]]:
    """Start on each structure's points, and yield the way to the result."""
    own = design.tables.datapath
    # Neither word length enters Jordanov's structure, so the Cascade is scanned in its place.
    scanned = "cascade" if own.structure == "jordanov" else own.structure
    here = (scanned, own.sample_bits or 0, own.coefficient_bits or 0)
    steps = [(-1, 0), (1, 0), (0, -1), (0, 1), (0, 0)]
    neighbours = [(scanned, here[1] + s, here[2] + c) for s, c in steps]
    grid = {
        structure: [(structure, s, c) for s in _SAMPLE_GRID for c in _COEFFICIENT_GRID]
        for structure in STRUCTURES
    }
    lines = [
        line
        for name, s, c in (here, *((name, MAX_WORD_BITS, MAX_WORD_BITS) for name in STRUCTURES))
        for line in (
            (name, "sample_bits", c, [(name, bits, c) for bits in _SCANNED]),
            (name, "coefficient_bits", s, [(name, s, bits) for bits in _SCANNED]),
        )
    ]
    priced = {*neighbours, *chain(*grid.values())}
    wanted = sorted({*priced, *(words for *_, line in lines for words in line)})

    def result(halves: Sequence[Callable[[], dict[GridKey, WordLengthPoint]]]) -> WordLengths:
        points = {words: point for half in halves for words, point in half().items()}

        def scan(structure: str, varied: str, held: int, line: list[GridKey]) -> Scan:
            found = thresholds(_SCANNED, [points[words].state == "passes" for words in line])
            errors = tuple(points[words].error for words in line)
            return Scan(
                structure, varied, held, found.first_passing, found.all_pass_from, _SCANNED, errors
            )

        return WordLengths(
            tolerance,
            grid={name: tuple(points[words] for words in own) for name, own in grid.items()},
            scans=tuple(scan(*line) for line in lines),
            neighbours=tuple(points[words] for words in neighbours),
        )

    with ExitStack() as helpers:
        halves = []
        for half in (0, 1):
            work = partial(_points, design, tolerance, wanted[half::2], priced)
            step, key = f"word lengths, part {half + 1} of 2", (_points, design, tolerance, half)
            halves.append(helpers.enter_context(run_in_background(work, step, progress, key)))
        yield partial(result, halves)


def _points(
    design: Design,
    tolerance: float,
    wanted: Sequence[GridKey],
    priced: set[GridKey],
    report: Report,
) -> dict[GridKey, WordLengthPoint]:
    """Only the ``priced`` points count their slices."""
    signals = BudgetSignals.pulses(design, measured_heights(design), most_samples=_MOST_SAMPLES)
    released, points = unpinned(design), {}

    @cache
    def outcome(datapath: Datapath | None) -> tuple[float, State]:
        if datapath is None:
            return math.inf, "impossible"
        if not all(map(is_usable, datapath.sections)):
            return math.inf, "unstable"
        score = signals.score(datapath)
        if score.overflow_count:
            return score.error, "overflows"
        return score.error, "passes" if score.error <= tolerance else "misses"

    def datapath_of(words: GridKey) -> Datapath | None:
        try:
            return quantise(released.with_settings(dict(zip(_KEYS, words, strict=True))))
        except InputError:  # such as modular arithmetic in too short a word
            return None

    # Step by step, since the samples would push each step's code out of the caches.
    datapaths = {words: datapath_of(words) for words in wanted}
    slices = {w: slices_by_device(path) for w, path in datapaths.items() if path and w in priced}
    unpriced: Mapping[str, int | None] = dict.fromkeys(map(str, DEVICES))
    for done, (words, datapath) in enumerate(datapaths.items()):
        report(done / len(wanted))
        points[words] = WordLengthPoint(*words[1:], *outcome(datapath), slices.get(words, unpriced))
    return points
