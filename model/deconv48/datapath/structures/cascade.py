"""The Cascade: a section for each real root or complex pair, and a gain."""

import math
from collections.abc import Sequence
from functools import lru_cache

from deconv48.datapath.structures.section_builder import GAIN
from deconv48.datapath.structures.sectioned import Sectioned
from deconv48.design import Design
from deconv48.design.tables import Tables
from deconv48.filters import Factor
from deconv48.filters.inverse import MAX_ORDER
from deconv48.support.errors import setting

_PASS_THROUGH = Factor((1.0, -1.0), (1.0, -1.0))


class Cascade(Sectioned):
    name = "cascade"
    title = "Cascade"

    def section_factors(self, design: Design) -> dict[str, Factor]:
        return _section_factors(design)

    def section_pairs(self, design: Design) -> list[tuple[int, int]]:
        return section_pairs(design)

    def same_stages(self, designs: Sequence[Design]) -> Tables:
        return {"sections": max(len(section_pairs(design)) for design in designs)}


@lru_cache(maxsize=256)
def _section_factors(design: Design) -> dict[str, Factor]:
    options, inverse = design.tables.datapath, design.inverse
    natural = [*inverse.sections, *[_PASS_THROUGH] * MAX_ORDER]
    sections = {
        f"section{number}": Factor(natural[zeros].numerator, natural[poles].denominator)
        for number, (zeros, poles) in enumerate(section_pairs(design), start=1)
    }
    if options.gain_position == "none":
        last = list(sections)[-1]
        return sections | {last: sections[last].times(math.copysign(1, inverse.gain))}
    gain = {GAIN: Factor((inverse.gain,))}
    is_first = options.differentiator == "modular" or options.gain_position == "first"
    return gain | sections if is_first else sections | gain


def section_pairs(design: Design) -> list[tuple[int, int]]:
    options = design.tables.datapath
    natural = range(max(len(design.inverse.sections), options.sections or 0))
    if options.differentiator == "modular" and not options.section_order:
        natural = natural[::-1]  # its integrator must come at the very end
    zeros = _ordered(design, "zero_order", options.zero_order or options.section_order, natural)
    poles = _ordered(design, "section_order", options.section_order, natural)
    return list(zip(zeros, poles, strict=True))


def _ordered(design: Design, key: str, order: list[int] | None, items: Sequence[int]) -> list[int]:
    natural = list(range(1, len(items) + 1))
    if order is not None and sorted(order) != natural:
        raise design.error(
            f"datapath.{key}",
            f"should list {natural} in any order; if the datapath was made for "
            f"another amplifier, drop it with {setting('datapath')}",
        )
    return [items[number - 1] for number in order or natural]
