"""Each rounding node's share of the error: predicted, measured and bounded."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from deconv48.accuracy.measured import without_wraps
from deconv48.accuracy.places import ByPlace, places
from deconv48.datapath import Datapath, quantise
from deconv48.datapath.bounds import error_of, rounding_bound, rounding_noise
from deconv48.datapath.floats import follow, sum_of_inputs, through_feedback
from deconv48.datapath.graph import ADC
from deconv48.datapath.linear import error_response
from deconv48.datapath.stage import Node, Stage
from deconv48.design import Design
from deconv48.filters import Factor
from deconv48.filters.response import Floats, run_factors
from deconv48.kernel import Result, simulate
from deconv48.signals import synthetic
from deconv48.signals.portable_random import PortableRandom
from deconv48.support.results import IN_JSON_IF_SET

NOISE_RMS = 20
NOISE_SAMPLES = 1 << 20
_MODEL_HOLDS_WITHIN = 2  # a factor, in rms


@dataclass(frozen=True)
class RoundingError:
    """In codes. Only the bounds are promises; ``horizon_bound`` holds for one record."""

    predicted_bias: float
    predicted_rms: float
    bound: float
    horizon_bound: float
    measured_bias: float
    measured_rms: float
    measured_max: float
    white_noise_holds: bool | None = field(default=None, metadata=IN_JSON_IF_SET)


@dataclass(frozen=True)
class NodeRounding:
    node: str
    dropped_bits: int
    step: RoundingError | None  # None for a node behind the step
    trapezoid: RoundingError


@dataclass(frozen=True)
class NoiseSignal:
    noise_rms: float
    samples: int
    ended_by_overflow: bool


@dataclass(frozen=True)
class RoundingBudget:
    signal: NoiseSignal
    horizon: int
    nodes: tuple[NodeRounding, ...]
    total: ByPlace[RoundingError]


def rounding_budget(design: Design, samples: int = NOISE_SAMPLES) -> RoundingBudget:
    """Measure on white noise, up to the first overflow if there is one."""
    datapath, horizon = quantise(design), synthetic.record_length(design)
    rms = min(NOISE_RMS, (1 << design.adc.bits) / 16)
    codes = synthetic.digitise(design, rms * PortableRandom(0).normal(samples))
    rest = synthetic.resting_code(design)
    result = simulate(datapath, codes, taps="all", baseline=rest)
    firsts = [node.first_overflow[1] for node in result.nodes.values() if node.first_overflow]
    clean = max(1, min(firsts, default=samples))
    targets = places(datapath)
    sums = {node: np.zeros(clean) for node in (targets.step, targets.trapezoid)}
    shares: dict[str, dict[str, RoundingError]] = {node: {} for node in sums}
    rounding = [stage for stage in datapath.stages if stage.drop > 0]
    with np.errstate(all="ignore"):  # an unstable filter runs to infinity
        for stage in rounding:
            own = _own_error(result, stage, codes, rest)[:clean]
            for node, error in _spread(datapath, stage, own):
                if node in sums:
                    sums[node] += error
                    shares[node][stage.name] = _share(datapath, stage, node, horizon, error)

    def total(node: str) -> RoundingError:
        return RoundingError(
            sum(share.predicted_bias for share in shares[node].values()),
            math.hypot(*(share.predicted_rms for share in shares[node].values())),
            rounding_bound(datapath, node).reach,
            rounding_bound(datapath, node, horizon).reach,
            *_measured(sums[node]),
        )

    at = targets.map(shares.__getitem__)
    rows = (
        NodeRounding(s.name, s.drop, at.step.get(s.name), at.trapezoid[s.name]) for s in rounding
    )
    signal = NoiseSignal(rms, clean, ended_by_overflow=bool(firsts))
    return RoundingBudget(signal, horizon, tuple(rows), targets.map(total))


def _own_error(result: Result, stage: Stage, codes: synthetic.Codes, rest: int) -> Floats:
    """Return the stage's output minus the exact result of the very words that it summed."""

    def value(node: Node) -> Floats:
        words = codes - rest if node.name == ADC else result.traces[node.name]
        return np.multiply(words, node.lsb, dtype=np.float64)

    error = value(stage.node)
    if stage.is_recursive:
        error = run_factors([Factor(stage.denominator)], error)
    error -= sum_of_inputs(stage, {node.name: value(node) for node in stage.inputs})
    modular = stage.name in result.datapath.modular_nodes
    return without_wraps(result.datapath, stage.name, error) if modular else error


def _spread(datapath: Datapath, stage: Stage, error: Floats) -> Iterator[tuple[str, Floats]]:
    """Follow a stage's own error through its feedback and the stages behind it, in codes."""
    error = through_feedback(stage, error)
    error *= datapath.scales[stage.name]  # only here, so that an accumulator sums exact values
    yield stage.name, error
    yield from follow(datapath, stage.name, error)


def _share(
    datapath: Datapath, stage: Stage, node: str, horizon: int, error: Floats
) -> RoundingError:
    noise, lsb = rounding_noise(stage), datapath.lsb(stage.name)
    gain = error_response(datapath, stage.name, node)
    predicted = math.sqrt(noise.variance) * lsb * gain.noise_gain()
    bias, rms, largest = _measured(error)
    return RoundingError(
        predicted_bias=noise.mean and noise.mean * lsb * gain.dc_gain(),
        predicted_rms=predicted,
        bound=error_of(datapath, stage.name, node).reach,
        horizon_bound=error_of(datapath, stage.name, node, horizon).reach,
        measured_bias=bias,
        measured_rms=rms,
        measured_max=largest,
        white_noise_holds=predicted / _MODEL_HOLDS_WITHIN <= rms <= predicted * _MODEL_HOLDS_WITHIN,
    )


def _measured(error: Floats) -> tuple[float, float, float]:
    """Bias and rms come from the second half, when slow poles have settled."""
    settled = error[len(error) // 2 :]
    with np.errstate(all="ignore"):
        largest = abs(float(np.maximum(error.max(), -error.min())))
        return float(settled.mean()), float(settled.std()), largest
