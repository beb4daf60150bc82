"""What no input can exceed: each node's range, and its rounding error. All in ADC codes.

The bounds hold as long as no earlier node overflows, which is what makes the chain linear.
Behind a node with a ``proven_range``, such as a choice, they start afresh from that range. There
``rounding_bound`` covers only the rounding since.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, assert_never

from deconv48.datapath.graph import ADC, TRAPEZOID, Datapath
from deconv48.datapath.linear import error_response, linear_upstream, signal_transfer
from deconv48.datapath.stage import Stage
from deconv48.datapath.stages import Unit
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


@lru_cache(maxsize=256)
def rounding_bound(
    datapath: Datapath, node: str = TRAPEZOID, horizon: int | None = None
) -> Interval:
    """Bound the bit-true node minus the same chain, same coefficients, in ideal arithmetic."""
    sources = linear_upstream(datapath, node)
    parts = [error_of(datapath, stage.name, node, horizon) for stage in sources]
    margin = 1 + 1e-12  # for these few float operations
    return Interval(sum(p.low for p in parts) * margin, sum(p.high for p in parts) * margin)


def input_intervals(datapath: Datapath) -> dict[int, Interval]:
    """Return the range of code - baseline for the baseline, or for both extremes of "auto"."""
    adc = datapath.adc
    levels = (adc.minimum, adc.maximum) if adc.baseline is None else (adc.baseline,)
    return {level: Interval(adc.minimum - level, adc.maximum - level) for level in levels}


def proven_ranges(datapath: Datapath) -> dict[str, Interval]:
    """Return the nodes from which the bounds start afresh, with their ranges in units."""
    return {s.name: Interval(*s.proven_range) for s in datapath.stages if s.proven_range}


@dataclass(frozen=True)
class RangeSources:
    """What drives a node in ideal arithmetic: the ADC, constants, and nodes of proven range."""

    datapath: Datapath
    from_adc: Response
    from_constants: tuple[Response, ...]
    from_proven: Mapping[str, Response]

    @staticmethod
    def of(datapath: Datapath, node: str) -> "RangeSources":
        def gain(source: str) -> Response:
            return response(*signal_transfer(datapath, node, source).parts)

        stages = linear_upstream(datapath, node)
        sources = {source.name: None for stage in stages for source in stage.inputs}
        outside = [name for name in sources if name != ADC and datapath.stage(name) not in stages]
        constants = tuple(gain(stage.name) for stage in stages if isinstance(stage, Unit))
        return RangeSources(datapath, gain(ADC), constants, {name: gain(name) for name in outside})

    def reach(self, proven: Mapping[str, Interval], horizon: int | None = None) -> Interval:
        inputs = input_intervals(self.datapath).values()
        ends = [self.from_adc.extremes(*given, horizon) for given in inputs]
        parts = [(min(low for low, _ in ends), max(high for _, high in ends))]
        parts += [gain.step_extremes() for gain in self.from_constants]
        for name, gain in self.from_proven.items():
            low, high = (end * self.datapath.lsb(name) for end in proven[name])
            parts.append(gain.extremes(low, high, horizon))
        return Interval(sum(low for low, _ in parts), sum(high for _, high in parts))


def linear_range(datapath: Datapath, node: str, horizon: int | None = None) -> Interval:
    """Bound a node in ideal arithmetic, over all inputs. A choice is bounded as it is."""
    if not datapath.stage(node).is_linear:
        from deconv48.datapath.intervals import unlimited_range

        return Interval(*(end * datapath.lsb(node) for end in unlimited_range(datapath, node)))
    return RangeSources.of(datapath, node).reach(proven_ranges(datapath), horizon)


def word_range(datapath: Datapath, node: str) -> Interval:
    word, lsb = datapath.stage(node).output, datapath.lsb(node)
    return Interval(word.minimum * lsb, word.maximum * lsb)


def always_fits(stage: Stage) -> bool:
    """Whether the word holds the result even of inputs that have overflowed."""
    if stage.is_short_filter or stage.is_recursive:  # these are judged by their response
        return False
    word = stage.output
    ends = (round_off(total, stage.drop, word.rounding) for total in stage.sum_range)
    return all(word.minimum <= end <= word.maximum for end in ends)


@lru_cache(maxsize=256)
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
