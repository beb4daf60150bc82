"""The errors that are not rounding: discretisation, each coefficient, and noise."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from deconv48.analysis import signals
from deconv48.analysis.rounding import places
from deconv48.datapath import quantise
from deconv48.datapath.bounds import signal_response
from deconv48.datapath.ideal import ideal_factors, run_float
from deconv48.datapath.stages import Coefficient, Section
from deconv48.design import Design
from deconv48.filters import Factor
from deconv48.filters.response import Floats, difference


def coefficient_budget(design: Design) -> dict[str, Any]:
    """Return the largest error on the highest pulse, for each coefficient alone and for all."""
    datapath, ideal = quantise(design), ideal_factors(design)
    height = signals.heights(design)[-1]
    pulse = signals.unit_pulse(design) * height * signals.polarity(design)
    exact = run_float(datapath, pulse, ideal)

    def error(factors: dict[str, Factor]) -> dict[str, float]:
        with np.errstate(all="ignore"):
            nodes = run_float(datapath, pulse, factors)
            return {
                place: float(np.abs(nodes[node] - exact[node]).max())
                for place, node in places(datapath).items()
            }

    rows = [
        {
            "node": section.name,
            "name": name,
            "ideal": wanted,
            "value": float(coefficient.value),
            "whole": coefficient.whole,
            "stored": coefficient.stored,
            "shift": coefficient.shift,
        }
        | error(ideal | {section.name: alone})
        for section in datapath.sections
        for name, coefficient, wanted, alone in _one_at_a_time(section, ideal[section.name])
        if coefficient.stored or coefficient.value != wanted
    ]
    return {"height": height, "each": rows, "together": error({})}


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

    amplifier, period = design._amplifier, design.sample_period
    if amplifier is None:
        raise ValueError("the amplifier is given in z")
    zeros, poles = (
        [complex(root) * period for root in side] for side in (amplifier.zeros, amplifier.poles)
    )
    gain = float(amplifier.gain) * period ** (len(poles) - len(zeros))
    system = (gain * np.atleast_1d(np.poly(zeros)).real, np.poly(poles).real)
    return np.asarray(lsim(system, collected, np.arange(len(collected)))[1])


def discretisation_error(design: Design) -> dict[str, float] | None:
    """Return what the unquantised filter misses of the highest pulse's true charge."""
    if design._amplifier is None:
        return None
    datapath, length = quantise(design), signals.record_length(design)
    pulse = [(signals.lead(design), signals.heights(design)[-1])]
    collected = signals.charge(length, pulse, design._rise)
    sampled = continuous_pulse(design, collected) * signals.polarity(design)
    nodes = run_float(datapath, sampled, ideal_factors(design))
    step = difference(collected, design.window) if datapath.differentiates_first else collected
    nothing = dict.fromkeys(ideal_factors(design), Factor((1.0,)))
    true = {
        "step": step,
        "trapezoid": run_float(datapath, collected * signals.polarity(design), nothing)[
            "trapezoid"
        ],
    }
    return {p: float(np.abs(nodes[node] - true[p]).max()) for p, node in places(datapath).items()}


def noise_budget(design: Design) -> dict[str, dict[str, float]]:
    """Return the rms that white noise at the ADC leaves, by the end of a record."""
    datapath, horizon = quantise(design), signals.record_length(design)
    gains = {
        p: signal_response(datapath, n).noise_gain(horizon) for p, n in places(datapath).items()
    }
    levels = {"adc_quantisation": 1 / math.sqrt(12), "input_noise": design._file.budget.noise}
    return {name: {p: rms * gain for p, gain in gains.items()} for name, rms in levels.items()}
