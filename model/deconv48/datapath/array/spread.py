"""Amplifiers whose time constants and gain lie within a share of a design's own.

The time constants are those of the inverse filter's zeros and poles, and each varies on its own.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from deconv48.datapath.bounds import Interval, rounding_noise, word_range
from deconv48.datapath.graph import Datapath
from deconv48.datapath.quantisation import ideal_factors
from deconv48.datapath.stage import Coefficient, Stage
from deconv48.design import Design
from deconv48.design.detuning import stretched, table_of_roots
from deconv48.support.errors import InputError


def varied(design: Design, zeros: Sequence[float], poles: Sequence[float], gain: float) -> Design:
    """Return the design with its time constants, slowest first, and its gain times these."""

    def moved(roots: Sequence[complex], stretches: Sequence[float]) -> list[complex]:
        # A complex pair has one time constant.
        by_radius = {abs(root): stretch for root, stretch in zip(roots, stretches, strict=False)}
        return [stretched(root, by_radius[abs(root)], keep_frequency=True) for root in roots]

    roots = moved(design.zeros, zeros), moved(design.poles, poles)
    amplifier = table_of_roots(*roots, design.gain * gain)
    return without_pinned_coefficients(design).with_settings({"amplifier": amplifier})


@lru_cache(maxsize=16)
def corners(design: Design, spread: float) -> Mapping[str, Design]:
    """Return the amplifiers with all zeros at one end of the spread, and all poles at one."""
    ends, found = {"short": 1 - spread, "long": 1 + spread}, {}
    for zeros, poles in product(ends, repeat=2) if spread else ():
        stretches = [ends[zeros]] * len(design.zeros), [ends[poles]] * len(design.poles)
        try:
            found[f"{zeros} zeros, {poles} poles"] = varied(design, *stretches, 2 - ends[zeros])
        except InputError as error:
            reason = str(error).rpartition(": ")[2].partition(";")[0]
            raise design.error("hardware.spread", f"at its end {reason}; give less") from None
    return found


def without_pinned_coefficients(design: Design) -> Design:
    options = design.tables.datapath
    pins = {"datapath.multiplier": options.multiplier}
    keys = [key for key, pin in pins.items() if pin is not None] + [
        f"datapath.nodes.{name}.{side}"
        for name, node in options.nodes.items()
        for side in ("feedforward", "feedback")
        if getattr(node, side) is not None
    ]
    return design.with_settings(dict.fromkeys(keys)) if keys else design


class _Ranges(NamedTuple):
    """Of gain (1 - zero/z) / (1 - pole/z)."""

    gain: float
    zero: Interval
    pole: Interval

    @property
    def apart(self) -> float:
        return max(self.pole.high - self.zero.low, self.zero.high - self.pole.low)

    @property
    def l1_gain(self) -> float:
        """The response is one sample of 1, then (pole - zero) times the powers of the pole."""
        if self.pole.high >= 1:
            return math.inf if self.apart else self.gain
        return self.gain * (1 + max(abs(p - z) / (1 - p) for p in self.pole for z in self.zero))

    def l1_gain_of_difference(self, window: int) -> float:
        pole = self.pole.high
        powers = window if pole == 1 else 2 * (1 - pole**window) / (1 - pole)
        return self.gain * (2 + self.apart * powers)


def reach_across(design: Design, widest: Datapath, spread: float) -> dict[str, float] | None:
    """Bound each node, in codes, for any input, baseline, shaper and amplifier within the spread.

    Coefficients may lie one step beyond it. Returns None unless the datapath is a straight
    chain whose sections are all of first order.
    """
    factors, ranges = ideal_factors(design), {}
    for section in widest.sections:
        numerator, denominator = factors[section.name].numerator, factors[section.name].denominator
        if section.is_gain:
            gain = abs(numerator[0]) * (1 + spread) + _step(section.feedforward)
            ranges[section.name] = _Ranges(gain, Interval(0, 0), Interval(0, 0))
            continue
        zero, pole = (-sum(side[1:]) for side in (numerator, denominator))
        if max(len(numerator), len(denominator)) > 2 or numerator[0] != 1 or min(zero, pole) < 0:
            return None
        zeros = _within(zero, spread, _step(section.feedforward[1:]))
        ranges[section.name] = _Ranges(1, zeros, _within(pole, spread, _step(section.feedback)))
    if not ranges or not widest.is_straight:
        return None
    if any(own.pole.high > 1 or own.pole.low < 0 for own in ranges.values()):
        return None
    span, reach = widest.adc.maximum - widest.adc.minimum, {}
    for count, node in enumerate(widest.nodes, start=1):
        stages = widest.stages[:count]
        # The input spans zero, so half the l1 gain counts if the response sums to zero.
        reach[node] = span * _l1_gain(stages, ranges) / (1 + _blocks_dc(stages, ranges))
        for index, source in enumerate(stages):
            if units := rounding_noise(source).interval.reach:
                later = _l1_gain(stages[index + 1 :], ranges) * _loop_gain(source, ranges)
                reach[node] += units * widest.lsb(source.name) * later
    return {node: codes * (1 + 1e-9) for node, codes in reach.items()}


def too_narrow(widest: Datapath, reach: dict[str, float]) -> list[str]:
    """Return the nodes that may overflow within the spread."""
    nodes = (node for node in widest.nodes if node != widest.modular_integrator)
    return [node for node in nodes if reach[node] >= -word_range(widest, node).low]


def _step(taps: Sequence[Coefficient]) -> float:
    return max((2.0**-tap.shift for tap in taps if tap.stored), default=0)


def _within(root: float, spread: float, step: float) -> Interval:
    if root in (0, 1):  # exact in any word
        return Interval(root, root)
    ends = [abs(stretched(root, stretch)) for stretch in (1 - spread, 1 + spread)]
    return Interval(min(ends) - step, max(ends) + step)


def _l1_gain(stages: Sequence[Stage], ranges: dict[str, _Ranges]) -> float:
    """The gain of a chain is at most the product of its parts'. A mean has a gain of one."""
    parts = [ranges[stage.name] for stage in stages if stage.name in ranges]
    gains = [part.l1_gain for part in parts]
    window = next((stage.samples for stage in stages if stage.role == "window"), None)
    if window is None:
        return math.prod(gains)
    paired = (
        part.l1_gain_of_difference(window) * math.prod(gains[:k] + gains[k + 1 :])
        for k, part in enumerate(parts)
    )
    return min(paired, default=2)


def _blocks_dc(stages: Sequence[Stage], ranges: dict[str, _Ranges]) -> bool:
    integrates = any(math.isinf(ranges[s.name].l1_gain) for s in stages if s.name in ranges)
    return not integrates and any(stage.role == "window" for stage in stages)


def _loop_gain(stage: Stage, ranges: dict[str, _Ranges]) -> float:
    """Bound what a section's own feedback makes of its rounding error."""
    if stage.name not in ranges:
        return 1
    if stage.residue_delay:
        return 2 * stage.residue_delay
    pole = ranges[stage.name].pole.high
    return math.inf if pole == 1 else 1 / (1 - pole)
