"""What no input can exceed: each node's range, and its rounding error. All in ADC codes.

The bounds hold as long as no earlier node overflows, which is what makes the chain linear.
"""

import math
from dataclasses import replace
from typing import NamedTuple, assert_never

from deconv48.datapath.stages import (
    Accumulator,
    Average,
    Datapath,
    Difference,
    Input,
    PoleZero,
    Section,
    Stage,
)
from deconv48.filters import Factor
from deconv48.filters.impulse import Response, response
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
        case "floor" if isinstance(stage, Section) and stage.residue_delay:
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


def signal_response(datapath: Datapath, node: str) -> Response:
    """Return the response at a node to code - baseline."""
    return _response(datapath.stages[: datapath.index(node) + 1], [], [])


def error_response(datapath: Datapath, source: str, node: str) -> Response:
    """Return the response at a node to the rounding error of that node or an earlier one."""
    first = datapath.index(source)
    stage, factors = datapath.stages[first], []
    combs: list[int] = []
    if isinstance(stage, Section):
        factors = [Factor((1.0,), stage.factor.denominator)]
        combs = [stage.residue_delay] if stage.residue_delay else []
    return _response(datapath.stages[first + 1 : datapath.index(node) + 1], factors, combs)


def _response(stages: tuple[Stage, ...], factors: list[Factor], combs: list[int]) -> Response:
    mean = 1
    for stage in stages:
        match stage:
            case Input():
                factors.append(Factor((float(stage.polarity),)))
            case Section():
                factors.append(stage.factor)
            case Difference():
                combs.append(stage.window)
            case Average():
                mean = stage.length
            case Accumulator():
                factors.append(Factor((stage.scale,), (1.0, -1.0)))
            case PoleZero() if stage is stages[0]:  # the accumulator's own error has no bypass
                weight = float(stage.source_tap.value)
                factors += [Factor((*[0.0] * stage.source_age, weight)), Factor((stage.gain,))]
            case PoleZero():
                factors[-1:] = [stage.unscaled_factor, Factor((stage.gain,))]
            case _:
                assert_never(stage)
    return response(tuple(factors), tuple(combs), mean)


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
    datapath: Datapath, node: str = "trapezoid", horizon: int | None = None
) -> Interval:
    """Bound the bit-true node minus the same chain, same coefficients, in ideal arithmetic."""
    sources = datapath.nodes[: datapath.index(node) + 1]
    parts = [error_of(datapath, source, node, horizon) for source in sources]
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
    source = stage.source
    match stage:
        case Difference() | PoleZero():
            sums = (-stage.largest_sum, stage.largest_sum)
        case Average():
            sums = (stage.length * source.minimum, stage.length * source.maximum)
        case Input() | Section() | Accumulator():
            return False
        case _:
            assert_never(stage)
    word = stage.output
    return all(word.format.holds(round_off(total, stage.drop, word.rounding)) for total in sums)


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
