"""The errors that are not rounding: discretisation, each coefficient, and noise."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from deconv48.accuracy.places import ByPlace, places
from deconv48.datapath import quantise
from deconv48.datapath.bounds import signal_response
from deconv48.datapath.ideal import ideal_factors, run_float
from deconv48.datapath.one_decay import ideal_multiplier
from deconv48.datapath.stages import Coefficient, Section
from deconv48.design import Design
from deconv48.filters import Factor
from deconv48.filters.response import Floats
from deconv48.signals import synthetic


@dataclass(frozen=True)
class CoefficientError:
    """A coefficient, and the largest error in codes that its rounding alone causes."""

    node: str
    name: str
    ideal: float
    value: float
    whole: int
    stored: int
    shift: int
    step: float
    trapezoid: float


@dataclass(frozen=True)
class CoefficientBudget:
    height: float
    each: tuple[CoefficientError, ...]
    together: ByPlace[float]


@dataclass(frozen=True)
class NoiseBudget:
    adc_quantisation: ByPlace[float]
    input_noise: ByPlace[float]


def coefficient_budget(design: Design) -> CoefficientBudget:
    """Return the largest error on the highest pulse, for each coefficient alone and for all."""
    datapath, ideal = quantise(design), ideal_factors(design)
    height = synthetic.heights(design)[-1]
    pulse = synthetic.unit_pulse(design) * height * design.polarity
    exact = run_float(datapath, pulse, ideal)

    def error(factors: dict[str, Factor]) -> ByPlace[float]:
        with np.errstate(all="ignore"):
            nodes = run_float(datapath, pulse, factors)
            return places(datapath).map(lambda node: float(np.abs(nodes[node] - exact[node]).max()))

    rows = []
    for section in datapath.sections:
        for name, tap, wanted, alone in _one_at_a_time(section, ideal[section.name]):
            if tap.stored or tap.value != wanted:
                own = error(ideal | {section.name: alone})
                words = float(tap.value), tap.whole, tap.stored, tap.shift
                rows.append(
                    CoefficientError(section.name, name, wanted, *words, own.step, own.trapezoid)
                )
    together = error({})
    if stage := datapath.pole_zero:
        k, errors = stage.multiplier, (together.step, together.trapezoid)
        words = float(k.value), k.whole, k.stored, k.shift
        rows.append(CoefficientError(stage.name, "K", ideal_multiplier(design), *words, *errors))
    return CoefficientBudget(height, tuple(rows), together)


def _one_at_a_time(
    section: Section, ideal: Factor
) -> Iterator[tuple[str, Coefficient, float, Factor]]:
    b, a = ideal.numerator, ideal.denominator
    for k, tap in enumerate(section.feedforward):
        yield f"B{k}", tap, b[k], Factor((*b[:k], float(tap.value), *b[k + 1 :]), a)
    for k, tap in enumerate(section.feedback, start=1):
        yield f"A{k}", tap, -a[k], Factor(b, (*a[:k], -float(tap.value), *a[k + 1 :]))


def continuous_pulse(design: Design, collected: Floats) -> Floats:
    """Sample the continuous-time amplifier exactly, for charge that is linear between samples."""
    from scipy.signal import lsim

    amplifier, period = design.amplifier, design.sample_period
    if amplifier is None:
        raise ValueError("the amplifier is given in z")
    zeros, poles = ([root * period for root in side] for side in (amplifier.zeros, amplifier.poles))
    gain = amplifier.gain * period ** (len(poles) - len(zeros))
    system = (gain * np.atleast_1d(np.poly(zeros)).real, np.poly(poles).real)
    return np.asarray(lsim(system, collected, np.arange(len(collected)))[1])


def discretisation_error(design: Design) -> ByPlace[float] | None:
    """Return what the unquantised filter misses of the highest pulse's true charge."""
    if design.amplifier is None:
        return None
    datapath, length = quantise(design), synthetic.record_length(design)
    pulse = [(synthetic.lead(design), synthetic.heights(design)[-1])]
    collected = synthetic.charge(length, pulse, design.rise)
    sampled = continuous_pulse(design, collected) * design.polarity
    nodes = run_float(datapath, sampled, ideal_factors(design))
    nothing = dict.fromkeys(ideal_factors(design), Factor((1.0,)))
    true = run_float(datapath, collected * design.polarity, nothing)
    return places(datapath).map(lambda node: float(np.abs(nodes[node] - true[node]).max()))


def noise_budget(design: Design) -> NoiseBudget:
    """Return the rms that white noise at the ADC leaves, by the end of a record."""
    datapath, horizon = quantise(design), synthetic.record_length(design)
    gains = places(datapath).map(lambda node: signal_response(datapath, node).noise_gain(horizon))
    return NoiseBudget(
        adc_quantisation=gains.map(lambda gain: gain / math.sqrt(12)),
        input_noise=gains.map(lambda gain: gain * design.tables.budget.noise),
    )
