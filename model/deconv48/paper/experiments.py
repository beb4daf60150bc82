"""The paper's experiments, run again on synthetic signals."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.accuracy.measured import Measurement, measure
from deconv48.accuracy.sources import continuous_pulse
from deconv48.accuracy.verdict import Requirements, Verdict
from deconv48.datapath import quantise
from deconv48.datapath.faults import is_usable
from deconv48.datapath.floats import run_float
from deconv48.design import Design, load
from deconv48.filters.response import Floats, amplify, run_factors
from deconv48.signals import synthetic

TAU = 20.0  # samples
PULSE_START, PULSE_END, PULSE_RECORD = 20, 30, 201
RECORD, STEP_AT = 4096, 256
RECORDS = (1024, 2048, RECORD, 16384)  # the word length that a step needs grows with these
TEST_PULSE_AT = synthetic.LEAD
PUBLISHED_S = (
    (1.003296462624417, 3.287812476298027e06, 1.440835556293589e12, 1.141346517666954e17),
    (1.0, 2.849177008886374e06, 8.633921892399874e11, 2.337183622326430e15),
)
METHODS: dict[str, dict[str, str]] = {
    "forward": {"method": "forward"},
    "backward": {"method": "backward"},
    "bilinear": {"method": "bilinear"},
    "matched-z": {"method": "matched_z"},
    "matched-z, gain at pi/T": {"gain_frequency": "nyquist"},
    "matched-z, gain at 1/tau": {},
}


class FeedbackRun(NamedTuple):
    step: Floats
    error: float
    first_overflow: int | None


@dataclass(frozen=True)
class Experiments:
    amplifier_pulse: Floats
    first_order: dict[str, Floats]
    frequencies: Floats  # radians a sample
    frequency_ratio: dict[str, NDArray[np.complex128]]  # H(z) over the ideal H(s)
    third_order_pulse: Floats
    third_order_ratio: NDArray[np.complex128]
    orders: dict[str, Floats]
    coefficient_errors: dict[str, dict[int, float]]  # by structure and bits, over RECORD samples
    direct_errors: dict[int, dict[int, float]]  # the same by samples and bits
    direct_feedback: dict[int, FeedbackRun]
    verdicts: dict[str, Verdict]
    test_pulses: dict[str, tuple[int, Measurement]]
    spartan_pulse: Measurement


def first_order_design(tau: float = TAU, **keys: str) -> Design:
    return load("paper-kintex7", {"amplifier": {"decay": f"{tau} samples", **keys}})


def from_published_s() -> Design:
    numerator, denominator = PUBLISHED_S
    amplifier = {"s_numerator": numerator, "s_denominator": denominator, "inverse": True}
    return load("paper-kintex7", {"amplifier": amplifier})


def decay_of_feedback(ohms: float, farads: float) -> float:
    """Return the seconds in which an amplifier with R parallel to C lets a step fall to 1/e."""
    circuit = {"s_numerator": [ohms * farads, 0], "s_denominator": [ohms * farads, 1]}
    design = load("paper-kintex7", {"amplifier": circuit})
    tail = continuous_pulse(design, np.ones(RECORD))
    return float(np.interp(-1 / math.e, -tail / tail[0], np.arange(RECORD))) * design.sample_period


def deconvolve(design: Design, signal: Floats) -> Floats:
    return design.gain * run_factors(design.inverse.sections, signal)


def run_experiments() -> Experiments:
    designs = {name: first_order_design(TAU, **keys) for name, keys in METHODS.items()}
    collected = synthetic.charge(PULSE_RECORD, [(PULSE_START + 1, 1.0)], PULSE_END - PULSE_START)
    pulse = continuous_pulse(designs["forward"], collected)
    frequencies = np.geomspace(1e-5, 0.99 * math.pi, 240)
    paper = load("paper-kintex7")
    unit = amplify(paper.inverse, synthetic.charge(RECORD, [(STEP_AT, 1.0)]))
    presets = {name: load(name) for name in ("paper-kintex7", "paper-spartan6")}
    small, large, _ = synthetic.PAPER_HEIGHTS

    def test_pulse(design: Design, height: int) -> Measurement:
        return measure(design, synthetic.digitise(design, height * synthetic.unit_pulse(design)))

    return Experiments(
        pulse,
        {name: deconvolve(design, pulse) for name, design in designs.items()},
        frequencies,
        {name: _against_ideal(design, frequencies) for name, design in designs.items()},
        unit,
        _against_ideal(from_published_s(), frequencies),
        {
            "first order, 8.91 µs": deconvolve(first_order_design(891), unit),
            "third order": deconvolve(paper, unit),
        },
        {structure: _coefficient_errors(structure, RECORD) for structure in ("direct", "cascade")},
        {samples: _coefficient_errors("direct", samples) for samples in RECORDS},
        {bits: _direct_feedback(bits, large * unit) for bits in (25, 35, 40)},
        {name: Requirements(design).verdict(quantise(design)) for name, design in presets.items()},
        {"55 mV": (small, test_pulse(paper, small)), "250 mV": (large, test_pulse(paper, large))},
        test_pulse(presets["paper-spartan6"], small),
    )


def _against_ideal(design: Design, frequencies: Floats) -> NDArray[np.complex128]:
    amplifier, z = design.amplifier, np.exp(1j * frequencies)[:, None]
    if amplifier is None:
        raise ValueError("the amplifier is given in z")
    undone = [amplifier.response(omega / design.sample_period) for omega in frequencies]
    discrete = np.prod(z - np.array(design.zeros), axis=1) / np.prod(
        z - np.array(design.poles), axis=1
    )
    return np.asarray(design.gain * discrete * undone)


def _coefficient_errors(structure: str, samples: int) -> dict[int, float]:
    """Return the largest error of a unit step, for each width of the coefficients."""
    errors, step = {}, synthetic.charge(samples, [(STEP_AT, 1.0)])
    unit_pulse = amplify(load("paper-kintex7").inverse, step)
    for bits in range(12, 49):
        settings = {"datapath.structure": structure, "datapath.coefficient_bits": bits}
        datapath = quantise(load("paper-kintex7", settings))
        errors[bits] = math.inf
        if all(map(is_usable, datapath.sections)):
            result = run_float(datapath, unit_pulse)[datapath.stage("step").name]
            errors[bits] = float(np.abs(result - step).max())
    return errors


def _direct_feedback(sample_bits: int, pulse: Floats) -> FeedbackRun:
    design = load("paper-direct", {"datapath.sample_bits": sample_bits})
    run = measure(design, synthetic.digitise(design, pulse))
    first = run.result.nodes["direct"].first_overflow
    error = float(np.abs(run.total_error("direct")).max())
    return FeedbackRun(run.result.codes("direct")[0], error, first[1] if first else None)
