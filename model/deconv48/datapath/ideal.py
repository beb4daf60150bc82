"""The unquantised chain of a design, stage by stage, and its run in float64."""

from collections.abc import Sequence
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
from deconv48.errors import setting
from deconv48.filters import Factor
from deconv48.filters.response import Floats, average, difference, run_factors

T = TypeVar("T")


@lru_cache(maxsize=256)
def ideal_factors(design: Design) -> dict[str, Factor]:
    """Return the transfer function that each section stands for, by name and in order."""
    options, inverse = design.tables.datapath, design.inverse
    if options.structure == "direct":
        return {"direct": inverse.direct}
    if options.structure in POLE_ZERO_NODES:
        return {POLE_ZERO_NODES[options.structure]: inverse.direct}
    modular = options.differentiator == "modular"  # needs its integrator at the very end
    natural = inverse.sections[::-1] if modular and not options.section_order else inverse.sections
    pairs = zip(
        _ordered(design, "zero_order", options.zero_order or options.section_order, natural),
        _ordered(design, "section_order", options.section_order, natural),
        strict=True,
    )
    sections = {
        f"section{number}": Factor(zeros.numerator, poles.denominator)
        for number, (zeros, poles) in enumerate(pairs, start=1)
    }
    gain = {"gain": Factor((inverse.gain,))}
    return gain | sections if modular or options.gain_position == "first" else sections | gain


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
    nodes = {}
    values = run_factors((), signal)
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
        nodes[stage.name] = values
    return nodes


def pole_zero_sum(stage: PoleZero, x: Floats, bypass: Floats) -> Floats:
    """Return a pole-zero stage's exact result in codes."""
    weighted = run_factors([Factor((*[0.0] * stage.source_age, float(stage.source_tap.value)))], x)
    return (weighted + float(stage.bypass_tap.value) * bypass) * stage.gain
