"""What no input can exceed: each node's range, and its rounding error. All in ADC codes.

The bounds hold as long as no earlier node overflows, which is what makes the chain linear.
"""

import math
from dataclasses import replace
from typing import NamedTuple, assert_never

from deconv48.datapath.graph import TRAPEZOID, Datapath
from deconv48.datapath.linear import error_response, signal_response
from deconv48.datapath.stage import Stage
from deconv48.fixed import round_off, signed_bits


class Interval(NamedTuple):
    low: float
    high: float

    @property
    def reach(self) -> float:
        return max(-self.low, self.high)


class RoundingNoise(NamedTuple):
    """One rounding's error in units of its word, with its mean and variance as white noise."""

    interval: Interval
    mean: float
    variance: float


def rounding_noise(stage: Stage) -> RoundingNoise:
    if stage.drop <= 0:
        return RoundingNoise(Interval(0, 0), 0, 0)
    step = 2.0**-stage.drop
    variance, half = (1 - step**2) / 12, Interval(-0.5, 0.5)
    match stage.output.rounding:
        case "floor" if stage.first_residue:
            return RoundingNoise(half, step / 2, variance)  # centred by its first residue
        case "floor":
            return RoundingNoise(Interval(step - 1, 0), (step - 1) / 2, variance)
        case "toward_zero":
            return RoundingNoise(Interval(step - 1, 1 - step), 0, variance + (1 - step) ** 2 / 4)
        case "half_up":
            return RoundingNoise(half, step / 2, variance)
        case "half_away" | "half_even":
            return RoundingNoise(half, 0, variance + step**2 / 4)
        case unknown:
            assert_never(unknown)


def error_of(datapath: Datapath, source: str, node: str, horizon: int | None = None) -> Interval:
    """Bound what one node's rounding adds to ``node``, for ever or for ``horizon`` samples."""
    low, high = rounding_noise(datapath.stage(source)).interval
    if low == high:
        return Interval(0, 0)
    lsb = datapath.lsb(source)
    return Interval(
        *error_response(datapath, source, node).extremes(low * lsb, high * lsb, horizon)
    )


def rounding_bound(
    datapath: Datapath, node: str = TRAPEZOID, horizon: int | None = None
) -> Interval:
    """Bound the bit-true node minus the same chain, same coefficients, in ideal arithmetic."""
    parts = [error_of(datapath, stage.name, node, horizon) for stage in datapath.upstream(node)]
    margin = 1 + 1e-12  # for these few float operations
    return Interval(sum(p.low for p in parts) * margin, sum(p.high for p in parts) * margin)


def input_intervals(datapath: Datapath) -> dict[int, Interval]:
    """Return the range of code - baseline for the baseline, or for both extremes of "auto"."""
    adc = datapath.adc
    levels = (adc.minimum, adc.maximum) if adc.baseline is None else (adc.baseline,)
    return {level: Interval(adc.minimum - level, adc.maximum - level) for level in levels}


def linear_range(datapath: Datapath, node: str, horizon: int | None = None) -> Interval:
    """Bound a node in ideal arithmetic, over all inputs."""
    gain = signal_response(datapath, node)
    ends = [gain.extremes(*given, horizon) for given in input_intervals(datapath).values()]
    return Interval(min(low for low, _ in ends), max(high for _, high in ends))


def word_range(datapath: Datapath, node: str) -> Interval:
    word, lsb = datapath.format(node), datapath.lsb(node)
    return Interval(word.minimum * lsb, word.maximum * lsb)


def always_fits(stage: Stage) -> bool:
    """Whether the word holds the result even of inputs that have overflowed."""
    if stage.is_short_filter or stage.is_recursive:  # these are judged by their response
        return False
    word = stage.output
    ends = (round_off(total, stage.drop, word.rounding) for total in stage.sum_range)
    return all(map(word.format.holds, ends))


def stays_in_range(datapath: Datapath, node: str) -> bool:
    """Whether no input overflows this node, as long as none overflows an earlier one."""
    if always_fits(datapath.stage(node)):
        return True
    linear, error = linear_range(datapath, node), rounding_bound(datapath, node)
    if math.isinf(linear.reach + error.reach):
        return False
    # The node holds whole units, so it must get a full unit past a limit to overflow.
    limits, lsb = word_range(datapath, node), datapath.lsb(node)
    return (
        limits.low - lsb < linear.low + error.low and linear.high + error.high < limits.high + lsb
    )


def bits_needed(datapath: Datapath, node: str) -> int:
    """Return the narrowest width that a bounded node never overflows, on any baseline.

    A rounding error that grows without end fits no width, and is left out.
    """
    datapath = replace(datapath, adc=replace(datapath.adc, baseline=None))
    linear, error = linear_range(datapath, node), rounding_bound(datapath, node)
    if math.isinf(error.reach):
        error = Interval(0, 0)
    lsb = datapath.lsb(node)
    low, high = (linear.low + error.low) / lsb, (linear.high + error.high) / lsb
    return max(2, signed_bits(math.ceil(low), math.floor(high)))


def never_overflows(datapath: Datapath) -> bool:
    """Whether it is proven that no input overflows any node, harmless wrapping aside."""
    checked = [node for node in datapath.nodes if node != datapath.modular_integrator]
    return all(stays_in_range(datapath, node) for node in checked)
