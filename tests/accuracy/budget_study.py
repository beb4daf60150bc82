"""Holds the budget's three figures against long bit-true runs, on random synthetic designs.

Run it as a script for the whole study: python tests/accuracy/budget_study.py 200
"""

import math
import sys
from dataclasses import dataclass

import numpy as np

import deconv48
from deconv48.accuracy.count_rate import FWHM_PER_SIGMA, peak_moments
from deconv48.accuracy.limits import ErrorLimits
from deconv48.accuracy.linear_error import coefficient_bound, pulse_error, worst_input
from deconv48.datapath.floats import run_float
from deconv48.filters.response import amplify
from deconv48.kernel.float_chain import ideal_trapezoid
from deconv48.signals import synthetic

LONGEST_STREAM = 1 << 23


def random_design(seed, slowest_decay=1e6):
    """One to three decays of 20 samples or more, in any structure, with short and long words."""
    random = np.random.default_rng(seed)
    count = random.choice([1, 1, 2, 2, 3])
    decays = np.unique(np.exp(random.uniform(math.log(20), math.log(slowest_decay), count)).round())
    weights = random.uniform(0.05, 1, len(decays))
    options = {
        "device": str(random.choice(["kintex7", "spartan6"])),
        "rounding": str(random.choice(["floor", "floor", "half_up", "half_even"])),
    }
    if len(decays) == 1 and random.random() < 0.4:
        options["structure"] = str(random.choice(["jordanov", "stein"]))
    else:
        options |= {
            "structure": "direct" if random.random() < 0.1 else "cascade",
            "sample_bits": int(random.integers(18, 33)),
            "error_feedback": bool(random.random() < 0.75),
            "roots": "plain" if random.random() < 0.3 else "distance",
            "differentiator": "last" if random.random() < 0.2 else "first",
        }
        if options["structure"] == "cascade":
            options["coefficient_bits"] = int(random.integers(8, 22))
    average = int(random.integers(8, 400))
    return deconv48.Design(
        {
            "adc": {"sample_rate": "100 MHz", "bits": int(random.choice([12, 14, 16]))},
            "amplifier": {
                "decay": [f"{decay:.0f} samples" for decay in decays],
                "weights": (weights / weights.sum()).tolist(),
            },
            "shaper": {"window": average + int(random.integers(8, 200)), "average": average},
            "datapath": options,
            "budget": {"rise": int(random.choice([1, 1, 6]))},
        }
    )


@dataclass
class Findings:
    """Ratios of what long runs gave to what was stated. None where the design leaves no figure."""

    pulse: float | None = None
    bound: float | None = None
    worst_input: float | None = None  # of the coefficients' part of the bound
    shift: float | None = None
    width: float | None = None


def errors_on(design, codes):
    """Returns the bit-true trapezoid's errors, or None after an overflow."""
    result = deconv48.simulate(design, codes)
    return (
        None if result.overflow_count else result.codes() - ideal_trapezoid(design, codes[None])[0]
    )


def recorded(design, current, random):
    collected = np.cumsum(np.convolve(current, np.ones(design.rise) / design.rise)[: len(current)])
    signal = amplify(design.inverse, collected)
    signal += design.tables.budget.noise * random.standard_normal(len(signal), np.float32)
    return synthetic.digitise(design, signal)


def slowest_time_constant(design):
    return max(-1 / math.log(abs(r)) for r in (*design.zeros, *design.poles) if 0 < abs(r) < 1)


def study(design, seed):
    random, datapath, found = (
        np.random.default_rng([seed, 1]),
        deconv48.quantise(design),
        Findings(),
    )
    accuracy, slowest = ErrorLimits(design).accuracy(datapath), slowest_time_constant(design)
    if "unstable" in accuracy.failures or "overflow" in accuracy.failures:
        return found
    span, heights, seen = design.window + design.average, synthetic.heights(design), []
    for height in (heights[0], heights[-1]):
        current = np.zeros(synthetic.LEAD + span + int(10 * slowest))
        current[synthetic.LEAD] = height
        errors = errors_on(design, recorded(design, current, random))
        seen.append(math.inf if errors is None else np.abs(errors).max())
    found.pulse = max(seen) / accuracy.error if math.isfinite(accuracy.error) else None

    inputs = [random.choice([design.adc.minimum, design.adc.maximum], 20).repeat(3 * span)]
    if worst := worst_input(design, datapath, 0.92, 1 << 24):
        inputs.append(worst.codes)
        linear = run_float(datapath, worst.codes)[datapath.output][-1]
        reached = abs(linear - ideal_trapezoid(design, worst.codes[None])[0, -1])
        found.worst_input = reached / coefficient_bound(design, datapath).reach
    seen += [np.abs(e).max() for codes in inputs if (e := errors_on(design, codes)) is not None]
    found.bound = max((e for e in seen if math.isfinite(e)), default=0) / accuracy.error_bound

    if found.pulse is not None:  # or else rounding drifts without end
        found.shift, found.width = on_a_stream(design, accuracy, slowest, random)
    return found


def on_a_stream(design, accuracy, slowest, random):
    """Returns measured over predicted shift and width, where the coefficients dominate each."""
    height, span = accuracy.rates.height, design.window + design.average
    linear = pulse_error(design, deconv48.quantise(design))
    memory = span + (slowest if np.abs(linear.first(3 * span)[-1]) > 1e-15 else 0)
    # Pulses pile up to a fifth of the ADC's range at most.
    rate = min(0.2 / span, 0.2 * synthetic.headroom(design) / (height * slowest))
    # A variance needs some hundreds of independent stretches, and as many pulses.
    settling, length = int(6 * memory), int(600 * max(memory, 1 / rate))
    if settling + length > LONGEST_STREAM or not linear.dies_away:
        return None, None
    current = height * (random.random(settling + length) < rate)
    errors = errors_on(design, recorded(design, current, random))
    if errors is None:
        return None, None
    top = synthetic.flat_top(design, 0, design.rise)
    picks = np.flatnonzero(current[settling:-span]) + settling + (top.start + top.stop - 1) // 2
    count_rate, rounding = rate / design.sample_period, accuracy.pulses.rounding
    predicted = accuracy.rates.at(count_rate)
    mean, variance = peak_moments(design, linear, height, count_rate)
    scatter = math.sqrt(variance) / 5  # of a mean over so few stretches
    shift = width = None
    if abs(mean) > 3 * max(rounding.extremes.reach, scatter):
        shift = errors[picks].mean() / predicted.peak_shift
    if math.sqrt(variance) > 3 * rounding.extremes.reach:
        width = FWHM_PER_SIGMA * errors[picks].std() / predicted.added_width
    return shift, width


def main(count):
    rows = []
    for seed in range(count):
        rows.append(study(random_design(seed), seed))
        print(seed, rows[-1], flush=True)
    for name in vars(rows[0]):
        ratios = [ratio for row in rows if (ratio := getattr(row, name)) is not None]
        print(f"{name}: {len(ratios)} designs, from {min(ratios):.3f} to {max(ratios):.3f}")


if __name__ == "__main__":
    main(int(sys.argv[1]))
