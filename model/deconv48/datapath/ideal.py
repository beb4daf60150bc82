"""The unquantised chain of a design, stage by stage, and its run in float64."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import TypeVar, assert_never

import numpy as np
from numpy.typing import ArrayLike

from deconv48.datapath.one_decay import POLE_ZERO_NODES
from deconv48.datapath.stages import (
    Accumulator,
    Average,
    Datapath,
    Difference,
    Input,
    PoleZero,
    Section,
)
from deconv48.design import Design
from deconv48.filters import Factor
from deconv48.filters.inverse import MAX_ORDER
from deconv48.filters.response import Floats, average, difference, run_factors
from deconv48.support.errors import setting

T = TypeVar("T")

_PASS_THROUGH = Factor((1.0, -1.0), (1.0, -1.0))


@lru_cache(maxsize=256)
def ideal_factors(design: Design) -> dict[str, Factor]:
    """Return the transfer function that each section stands for, by name and in order."""
    options, inverse = design.tables.datapath, design.inverse
    if options.structure == "direct":
        return {"direct": inverse.direct}
    if options.structure in POLE_ZERO_NODES:
        return {POLE_ZERO_NODES[options.structure]: inverse.direct}
    natural = [*inverse.sections, *[_PASS_THROUGH] * MAX_ORDER]
    sections = {
        f"section{number}": Factor(natural[zeros].numerator, natural[poles].denominator)
        for number, (zeros, poles) in enumerate(section_pairs(design), start=1)
    }
    gain = {"gain": Factor((inverse.gain,))}
    is_first = options.differentiator == "modular" or options.gain_position == "first"
    return gain | sections if is_first else sections | gain


def section_pairs(design: Design) -> list[tuple[int, int]]:
    """Return where each section of a Cascade has its zeros and its poles from, slowest as 0."""
    options = design.tables.datapath
    natural = range(max(len(design.inverse.sections), options.sections or 0))
    if options.differentiator == "modular" and not options.section_order:
        natural = natural[::-1]  # its integrator must come at the very end
    zeros = _ordered(design, "zero_order", options.zero_order or options.section_order, natural)
    poles = _ordered(design, "section_order", options.section_order, natural)
    return list(zip(zeros, poles, strict=True))


def _ordered(design: Design, key: str, order: list[int] | None, items: Sequence[T]) -> list[T]:
    natural = list(range(1, len(items) + 1))
    if order is not None and sorted(order) != natural:
        raise design.error(
            f"datapath.{key}",
            f"should list {natural} in any order; if the datapath was made for "
            f"another amplifier, drop it with {setting('datapath')}",
        )
    return [items[number - 1] for number in order or natural]


def run_float(
    datapath: Datapath, signal: ArrayLike, factors: dict[str, Factor] | None = None
) -> dict[str, Floats]:
    """Return every node in codes for ``signal`` = code - baseline, with no word limits.

    A stage uses its quantised coefficients unless ``factors`` names it.
    """
    return dict(float_nodes(datapath, signal, factors))


def float_nodes(
    datapath: Datapath, signal: ArrayLike, factors: dict[str, Factor] | None = None
) -> Iterator[tuple[str, Floats]]:
    """The same one at a time, so that long traces need not all be kept."""
    values: Floats = np.asarray(signal, np.float64)
    bypass: Floats = np.zeros(())  # an accumulator's input, which a signal that enters later lacks
    for stage in datapath.stages:
        match stage:
            case Input():
                values = values * stage.polarity
            case Section():
                values = run_factors([(factors or {}).get(stage.name, stage.factor)], values)
            case Difference():
                values = difference(values, stage.window)
            case Average():
                values = average(values, stage.length)
            case Accumulator():
                bypass, values = values, np.cumsum(values, axis=-1) / stage.divisor
            case PoleZero() if factors and stage.name in factors:
                values = run_factors([factors[stage.name]], bypass)
            case PoleZero():
                values = pole_zero_sum(stage, values, bypass)
            case _:
                assert_never(stage)
        yield stage.name, values


def pole_zero_sum(stage: PoleZero, x: Floats, bypass: Floats) -> Floats:
    """Return a pole-zero stage's exact result in codes."""
    weighted = run_factors([Factor((*[0.0] * stage.source_age, float(stage.source_tap.value)))], x)
    return (weighted + float(stage.bypass_tap.value) * bypass) * stage.gain
