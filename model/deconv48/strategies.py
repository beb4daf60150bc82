"""Hypothesis strategies for studies of quantisation. All shrink to small, readable cases.

>>> import deconv48
>>> mine = deconv48.load("tuned-spartan6")
>>> counterexample(cases(mine, pulses), lambda case: case.result.codes().max() < 99.5)
Case('tuned-spartan6', pulse of 100 codes)
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from random import Random
from typing import TypeVar

import numpy as np
from hypothesis import HealthCheck, Phase, find, settings
from hypothesis import strategies as st
from hypothesis.errors import NoSuchExample
from hypothesis.strategies import SearchStrategy
from numpy.typing import DTypeLike, NDArray

from deconv48.api.simulate import simulate
from deconv48.api.trapezoid_error import trapezoid_error
from deconv48.datapath.checks import settings_without_effect
from deconv48.datapath.structures import STRUCTURES, structure_of
from deconv48.design import Design, as_design
from deconv48.design.detuning import time_constant_count
from deconv48.design.tables import Tables
from deconv48.fixed import Format
from deconv48.fixed.word import OVERFLOWS, ROUNDINGS
from deconv48.kernel import Result
from deconv48.signals import synthetic
from deconv48.signals.portable_random import PortableRandom
from deconv48.studies import tolerances
from deconv48.support.errors import InputError, setting
from deconv48.support.outputs import StrPath, user_path

__all__ = [
    "Case",
    "Signal",
    "amplifiers",
    "cases",
    "counterexample",
    "designs",
    "designs_near",
    "formats",
    "hostile_signals",
    "pulse_trains",
    "pulses",
]

T = TypeVar("T")
_integers = lru_cache(maxsize=64)(st.integers)  # each new strategy costs as much as a draw
_STEPS = 1000  # into which a tolerance is divided, so that it shrinks to nominal


@dataclass(frozen=True, eq=False, repr=False)
class Signal:
    """Synthetic ADC codes that print as the recipe that made them."""

    description: str
    codes: NDArray[np.int64]

    def __repr__(self) -> str:
        return self.description

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> NDArray[np.generic]:
        return np.array(self.codes, dtype, copy=copy)


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A design with a signal for it."""

    design: Design
    signal: Signal

    def __repr__(self) -> str:
        return f"Case({self.design.name!r}, {self.signal})"

    @cached_property
    def result(self) -> Result:
        """The bit-true run, with every node."""
        return simulate(self.design, self.signal.codes, taps="all")

    @cached_property
    def error(self) -> float:
        """The trapezoid error, in codes."""
        return trapezoid_error(self.design, self.signal.codes)

    def save(self, folder: StrPath, name: str = "counterexample") -> Path:
        """Write the design, its RTL and this vector case, and return the case's folder.

        Parameters
        ----------
        folder : str or path
            Where the build goes.
        name : str
            The name of the vector case.
        """
        from deconv48.api.build_files import write_case

        description = f"Synthetic: {self.signal}."
        return write_case(self.design, self.signal.codes, user_path(folder), name, description)


def formats(min_bits: int = 2, max_bits: int = 48) -> SearchStrategy[Format]:
    """Signed word formats, with the binary point anywhere in the word.

    Parameters
    ----------
    min_bits, max_bits : int
        The narrowest and the widest word.
    """
    widths = st.integers(min_bits, max_bits)
    return widths.flatmap(lambda bits: st.builds(Format, st.just(bits), st.integers(0, bits - 1)))


@st.composite
def amplifiers(
    draw: st.DrawFn, max_order: int = 3, min_decay: int = 20, max_decay: int = 100_000
) -> Tables:
    """``[amplifier]`` tables: one decay, in samples, and perhaps faster ones of up to 20% each.

    Parameters
    ----------
    max_order : int
        The most decays.
    min_decay, max_decay : int
        The range of the slowest decay, in samples.
    """
    slowest = draw(st.integers(min_decay, max_decay))
    extra = draw(
        st.lists(st.tuples(st.integers(2, 100), st.integers(1, 20)), max_size=max_order - 1)
    )
    decays = [slowest, *(max(slowest // faster, 2) for faster, _ in extra)]
    weights = [1.0, *(percent / 100 for _, percent in extra)]
    return {"decay": [f"{decay} samples" for decay in decays], "weights": weights}


@st.composite
def designs(
    draw: st.DrawFn,
    base: Design | StrPath | None = None,
    varied: Mapping[str, SearchStrategy[object]] | None = None,
) -> Design:
    """Designs that differ from one in some of its keys.

    Parameters
    ----------
    base : Design, str or path, optional
        The design to start from. Without one, the ADC, amplifier and shaper vary too.
    varied : mapping, optional
        A strategy for each dotted key. The default varies the word lengths, rounding and overflow
        rule, and takes any structure that suits the amplifier.
    """
    if base is None:
        average = draw(st.integers(1, 128))
        adc = {"sample_rate": "100 MHz", "bits": draw(st.integers(8, 16))}
        shaper = {"window": average + draw(st.integers(0, 128)), "average": average}
        base = Design({"adc": adc, "amplifier": draw(amplifiers()), "shaper": shaper})
        label = f"{adc['bits']} bits, {base.to_dict()['amplifier']}, M={base.window}, N={average}"
        base = base.with_settings({"name": label[:200]})
    base = as_design(base)
    drawn = {key: draw(strategy) for key, strategy in (varied or _datapath_options(base)).items()}
    shown = ", ".join(f"{key.rpartition('.')[2]}={value}" for key, value in drawn.items())
    design = base.with_settings({"name": f"{base.name} with {shown}"[:200]} | drawn)
    for fault in settings_without_effect(design, setting("datapath.nodes")):
        if fault.split()[0] in drawn:  # or else the study would pass without having tried
            warnings.warn(fault, stacklevel=1)
    return design


def _datapath_options(base: Design) -> dict[str, SearchStrategy[object]]:
    if base.equations:
        raise InputError(
            "equations have no word lengths or structure to vary; pass varied=, such as "
            '{"datapath.constants.K": integers(1, 999)}'
        )
    structures = [structure for structure in STRUCTURES.values() if structure.suits(base)]
    own = base.tables.datapath
    if own.nodes or own.multiplier is not None or own.multiplier_fraction_bits is not None:
        # What is pinned means nothing, or something else, in a structure with other keys.
        keys = structure_of(base).unused_keys
        structures = [structure for structure in structures if structure.unused_keys == keys]
    return {
        "datapath.sample_bits": st.integers(16, 48),
        "datapath.coefficient_bits": st.integers(12, 48),
        "datapath.rounding": st.sampled_from(ROUNDINGS),
        "datapath.overflow": st.sampled_from(OVERFLOWS),
        "datapath.structure": st.sampled_from([structure.name for structure in structures]),
    }


@st.composite
def designs_near(
    draw: st.DrawFn,
    design: Design | StrPath,
    tolerance: float = 0.05,
    keep_coefficients: bool = False,
) -> Design:
    """The design for amplifiers whose time constants are near its own.

    Parameters
    ----------
    design : Design, str or path
        A design, a preset or a design file.
    tolerance : float
        The share by which each time constant may differ.
    keep_coefficients : bool
        If true, the filter stays as it is, and only the amplifier moves.
    """
    if not 0 <= tolerance < 1:
        raise InputError(f"the tolerance is {tolerance}; give a share, such as 0.05 for 5%")
    design = as_design(design)
    count, steps = time_constant_count(design), _integers(-_STEPS, _STEPS)
    changes = [tolerance * draw(steps) / _STEPS for _ in range(count)]
    shown = ", ".join(f"{change:+.3%}" if change else "0" for change in changes)
    name = f"{design.name}, time constants off by {shown}"[:200]
    return tolerances.detuned(design, [1 + change for change in changes], keep_coefficients, name)


@st.composite
def pulses(
    draw: st.DrawFn, design: Design | StrPath, max_height: int | None = None, max_noise: int = 4
) -> Signal:
    """One pulse through the design's amplifier, of any height up to the ADC's rail.

    Parameters
    ----------
    design : Design, str or path
        A design, a preset or a design file.
    max_height : int, optional
        The highest pulse, in codes. The default reaches the ADC's rail.
    max_noise : int
        The most noise, in codes rms.
    """
    return _physical(draw, as_design(design), [0], max_height, max_noise)


@st.composite
def pulse_trains(
    draw: st.DrawFn,
    design: Design | StrPath,
    max_pulses: int = 30,
    max_height: int | None = None,
    max_noise: int = 4,
) -> Signal:
    """Several pulses, from piled up to well apart. What passes the ADC's rail is clipped.

    Parameters
    ----------
    design : Design, str or path
        A design, a preset or a design file.
    max_pulses : int
        The most pulses in a record.
    max_height : int, optional
        The highest pulse, in codes. The default reaches the ADC's rail.
    max_noise : int
        The most noise, in codes rms.
    """
    design = as_design(design)
    gaps = st.integers(1, 4 * (design.window + design.average))
    starts = np.cumsum([0, *draw(st.lists(gaps, max_size=max_pulses - 1))]).tolist()
    return _physical(draw, design, starts, max_height, max_noise)


def _physical(
    draw: st.DrawFn, design: Design, starts: list[int], max_height: int | None, max_noise: int
) -> Signal:
    heights = [draw(_integers(1, max_height or synthetic.headroom(design))) for _ in starts]
    rise = draw(_integers(1, abs(design.window - design.average) + 1))
    noise = draw(_integers(0, max_noise))
    seed = draw(_integers(0, 255)) if noise else 0
    placed = [
        (synthetic.lead(design) + start, float(h)) for start, h in zip(starts, heights, strict=True)
    ]
    charge = synthetic.charge(synthetic.record_length(design) + starts[-1], placed, rise)
    text = (
        f"pulse of {heights[0]} codes"
        if len(starts) == 1
        else f"pulses of {heights} codes at {starts}"
    )
    if rise > 1:
        text += f", rise {rise}"
    if noise:
        text += f", noise {noise} rms (seed {seed})"
    random = PortableRandom(seed) if noise else None
    return Signal(text, synthetic.record(design, charge, noise, random))


@st.composite
def hostile_signals(
    draw: st.DrawFn, design: Design | StrPath, max_pieces: int = 6, max_length: int = 4096
) -> Signal:
    """What no amplifier gives: levels, square waves and noise, up to both rails.

    Parameters
    ----------
    design : Design, str or path
        A design, a preset or a design file.
    max_pieces : int
        The most pieces in a record, each of one kind.
    max_length : int
        The most samples in a piece.
    """
    design = as_design(design)
    adc, rest = design.adc, synthetic.resting_code(design)
    offsets = st.integers(adc.minimum - rest, adc.maximum - rest)
    levels = (offsets | st.sampled_from([adc.maximum - rest, adc.minimum - rest])).map(
        lambda o: rest + o
    )
    kinds = st.sampled_from(["level", "square", "noise"])
    lead = adc.baseline_samples if adc.baseline is None else 0
    texts, pieces = [], [np.full(lead, rest)]
    for kind in draw(st.lists(kinds, min_size=1, max_size=max_pieces)):
        level, length = draw(levels), draw(st.integers(1, max_length))
        if kind == "level":
            text, piece = f"{level}", np.full(length, level)
        elif kind == "square":
            other, half = draw(levels), draw(st.integers(1, 2 * design.window))
            text = f"{level} and {other} in turn, {half} samples each,"
            piece = np.where(np.arange(length) // half % 2, other, level)
        else:
            low, high = sorted((level, draw(levels)))
            text, piece = (
                f"noise from {low} to {high}",
                PortableRandom(len(pieces)).integers(low, high, length),
            )
        texts.append(f"{text} for {length} samples")
        pieces.append(piece)
    return Signal(", then ".join(texts), np.concatenate(pieces).astype(np.int64))


def cases(
    design: Design | StrPath | SearchStrategy[Design],
    signal: Callable[[Design], SearchStrategy[Signal]] | SearchStrategy[Signal] = pulses,
) -> SearchStrategy[Case]:
    """Designs, each with a signal.

    Parameters
    ----------
    design : Design, str, path or strategy
        One design, or a strategy such as :func:`designs`.
    signal : callable or strategy
        A function such as :func:`pulses`, which makes signals for each design, or a strategy whose
        signals go to every design.
    """
    source = design if isinstance(design, SearchStrategy) else as_design(design)

    @st.composite
    def case(draw: st.DrawFn) -> Case:
        one = source if isinstance(source, Design) else draw(source)
        return Case(one, draw(signal if isinstance(signal, SearchStrategy) else signal(one)))

    return case()


def counterexample(
    strategy: SearchStrategy[T], holds: Callable[[T], object], examples: int = 200, seed: int = 0
) -> T | None:
    """Return the smallest value found for which ``holds`` is false, or None if it always held.

    Parameters
    ----------
    strategy : SearchStrategy
        The values to try.
    holds : callable
        Takes a value, and says whether the property holds.
    examples : int
        The most values to try.
    seed : int
        The same seed tries the same values.
    """
    limits = settings(
        max_examples=examples,
        database=None,
        deadline=None,
        derandomize=False,
        phases=[Phase.generate, Phase.shrink],
        suppress_health_check=list(HealthCheck),
    )
    try:
        return find(strategy, lambda value: not holds(value), settings=limits, random=Random(seed))
    except NoSuchExample:
        return None
