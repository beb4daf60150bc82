"""The errors that are not rounding: discretisation, each coefficient, and noise."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from deconv48.accuracy.linear_error import pulse_error
from deconv48.accuracy.places import ByPlace, places
from deconv48.datapath import Datapath, quantise
from deconv48.datapath.floats import run_float
from deconv48.datapath.linear import signal_response
from deconv48.datapath.quantisation import ideal_factors
from deconv48.datapath.stage import Coefficient, Stage, Term
from deconv48.datapath.structures import structure_of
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
    """Return the largest error on the highest pulse, for each coefficient alone and for all.

    That of the trapezoid is on the whole pulse, or up to a stated horizon. That of the step, which
    may drift without harm, is within one record.
    """
    datapath = quantise(design)
    height, horizon = synthetic.heights(design)[-1], design.tables.budget.horizon
    pulse = synthetic.unit_pulse(design) * height * design.polarity
    exact = run_float(datapath, pulse, ideal_factors(design))

    def error(chain: Datapath) -> ByPlace[float]:
        with np.errstate(all="ignore"):
            nodes = run_float(chain, pulse)
            found = places(chain).map(lambda node: float(np.abs(nodes[node] - exact[node]).max()))
        if horizon:
            return found
        return ByPlace(found.step, height * max(map(abs, pulse_error(design, chain).extremes())))

    rows, wanted = [], structure_of(design).ideal_coefficients(design)
    for stage in datapath.deconvolution:
        for term in rounded_terms(design, stage):
            tap, own = term.coefficient, error(_others_ideal(design, stage, term))
            words = wanted[stage.name][term.label], float(tap), tap.whole, tap.stored, tap.shift
            rows.append(CoefficientError(stage.name, term.label, *words, own.step, own.trapezoid))
    return CoefficientBudget(height, tuple(rows), error(datapath))


def rounded_terms(design: Design, stage: Stage) -> Iterator[Term]:
    """Yield the terms whose coefficients are more than exact whole numbers."""
    wanted = structure_of(design).ideal_coefficients(design)
    for term in stage.terms:
        tap = term.coefficient
        if term.label and (tap.stored or tap.value != wanted[stage.name][term.label]):
            yield term


def _others_ideal(design: Design, stage: Stage, term: Term) -> Datapath:
    """Return the datapath with one coefficient as it is, and all others unrounded."""
    datapath, stages = quantise(design), []
    for node, values in structure_of(design).ideal_coefficients(design).items():
        taps = {label: _unrounded(value) for label, value in values.items()}
        if node == stage.name:
            taps[term.label] = term.coefficient
        stages.append(datapath.stage(node).with_coefficients(taps))
    return datapath.with_stages(*stages)


def _unrounded(value: float) -> Coefficient:
    numerator, denominator = value.as_integer_ratio()
    return Coefficient(0, numerator, denominator.bit_length() - 1)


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
