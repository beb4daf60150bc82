"""The paper's claims, each recomputed and held against a stated criterion.

P. Födisch et al., "Digital high-pass filter deconvolution by means of an infinite impulse
response filter".
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from deconv48.accuracy.word_lengths import Thresholds, thresholds
from deconv48.datapath import quantise
from deconv48.design import load
from deconv48.design.devices import DEVICES
from deconv48.hardware.estimate.figures import estimate
from deconv48.hardware.passes.mapping import map_datapath
from deconv48.paper import experiments
from deconv48.paper.experiments import Experiments
from deconv48.support.wording import figure, listed

ONE_PERCENT = 0.01
_CHANNELS_WANTED = 65


@dataclass(frozen=True)
class Claim:
    key: str
    claim: str
    ours: str
    criterion: str
    holds: bool | None  # None if it cannot be checked here
    is_calibration: bool = False  # our figure was fitted to the claim, so it checks nothing
    status: str = field(init=False)

    def __post_init__(self) -> None:
        status = {True: "reproduced", False: "differs", None: "cannot be checked here"}[self.holds]
        object.__setattr__(self, "status", "calibration" if self.is_calibration else status)


def claims(found: Experiments) -> list[Claim]:
    groups = (_first_order, _third_order, _word_lengths, _hardware, _shaping)
    checked = [claim for group in groups for claim in group(found)]
    judged = [Claim(c.key, c.claim, c.ours, c.criterion, bool(c.holds)) for c in checked]
    return [*judged, _clock_rates(), *_UNCHECKED]


def _first_order(found: Experiments) -> Iterator[Claim]:
    at_end = {name: trace[experiments.PULSE_END] for name, trace in found.first_order.items()}
    worst = {n: np.abs(t[experiments.PULSE_END :] - 1).max() for n, t in found.first_order.items()}
    yield Claim(
        "differences",
        "The forward difference undershoots and the backward difference overshoots.",
        f"{at_end['forward']:.6f} and {at_end['backward']:.6f} as the pulse ends",
        "below and above the true charge of 1, at tau = 20 T",
        at_end["forward"] < 1 < at_end["backward"],
    )
    plain = ("forward", "backward", "bilinear", "matched-z")
    yield Claim(
        "bilinear",
        "Of the four plain methods, the bilinear one gives the truest step.",
        ", ".join(f"{name} {figure(worst[name])}" for name in plain),
        "least error of the step after the pulse",
        min(plain, key=worst.__getitem__) == "bilinear",
    )
    best = min(worst, key=worst.__getitem__)
    yield Claim(
        "matched_gain",
        "Matched-z with the gain matched at 1/tau is best of all.",
        f"{best} is best, with an error of {figure(worst[best])}",
        "least error of the step after the pulse",
        best == "matched-z, gain at 1/tau",
    )
    in_band = found.frequencies <= 1 / experiments.TAU
    misses = {n: np.abs(np.abs(r[in_band]) - 1).max() for n, r in found.frequency_ratio.items()}
    yield Claim(
        "frequency",
        "That method also follows the ideal frequency response best.",
        f"its magnitude is off by {figure(misses['matched-z, gain at 1/tau'])}, "
        f"the bilinear one's by {figure(misses['bilinear'])}",
        "least error of magnitude up to 1/tau",
        min(misses, key=misses.__getitem__) == "matched-z, gain at 1/tau",
    )
    slow = [experiments.first_order_design(1e6, **keys) for keys in experiments.METHODS.values()]
    spread = np.ptp([[design.gain, design.zeros[0].real] for design in slow], axis=0).max()
    yield Claim(
        "limit",
        "All methods agree when tau is much longer than T.",
        f"coefficients within {figure(spread)} at tau = 1e6 T",
        "within 2 T/tau",
        spread < 2e-6,
    )
    twins = [("stein_exact", "matched_z"), ("stein_linear", "forward")]
    gaps = [
        abs(one.zeros[0] - other.zeros[0]) + abs(one.gain - other.gain)
        for one, other in (
            [experiments.first_order_design(method=m) for m in pair] for pair in twins
        )
    ]
    yield Claim(
        "stein",
        "Stein's and Jordanov's recursion is a first-order IIR filter.",
        "its two choices of k differ from matched-z and the forward "
        f"difference by {figure(max(gaps))}",
        "equal coefficients",
        max(gaps) < 1e-15,
    )
    ours, step = experiments.first_order_design(), 1 / experiments.TAU
    distance = math.sqrt(math.exp(-2 * step) - 2 * math.exp(-step) * math.cos(step) + 1)
    printed = 2 * math.sin(step / 2) * math.sqrt(step**2 + 1) / distance
    yield Claim(
        "gain_formula",
        "The printed formula for the gain correction G.",
        f"G = {ours.gain:.7f}; the formula, with T where tau belongs "
        f"under the root, gives {printed:.4f}",
        "equal to the ratio of the two responses",
        math.isclose(printed, ours.gain, rel_tol=1e-6),
    )
    b1, printed_b1 = -ours.gain * ours.zeros[0].real, ours.gain * math.exp(-experiments.TAU)
    yield Claim(
        "b1",
        "The first-order b1 is G exp(-tau/T).",
        f"b1 = -G exp(-T/tau) = {b1:.6f}; as printed it is {figure(printed_b1)}",
        "equal to the matched-z coefficient",
        math.isclose(b1, printed_b1, rel_tol=1e-6),
    )


def _third_order(found: Experiments) -> Iterator[Claim]:
    tau = experiments.decay_of_feedback(ohms=82e6, farads=108.7e-15)
    yield Claim(
        "tau",
        "82 MΩ with 108.7 fF is a decay of 8.91 µs.",
        f"the step response of that circuit falls to 1/e in {tau * 1e6:.3f} µs",
        "equal to three digits",
        round(tau * 1e6, 2) == 8.91,
    )
    published, ours = load("paper-kintex7"), experiments.from_published_s()
    gap = np.abs(np.subtract(published.zeros + published.poles, ours.zeros + ours.poles)).max()
    yield Claim(
        "roots",
        "The third-order zeros and poles follow from H(s) by matched-z, and all are real.",
        f"the roots agree within {figure(gap)}",
        "within 1e-8, with no imaginary part",
        gap < 1e-8 and not np.imag(ours.zeros + ours.poles).any(),
    )
    lead = experiments.PUBLISHED_S[0][0]
    yield Claim(
        "b0",
        "The third-order gain is b0 = 1.002135293.",
        f"{ours.gain:.10f}, which is the printed value times {ours.gain / published.gain:.7f}; "
        f"H(s) has the leading coefficient {lead:.7f}",
        "within 1e-6 of the gain matched to H(s)",
        math.isclose(ours.gain, published.gain, rel_tol=1e-6),
    )
    flipped = np.abs(np.roots([1, *(-a for a in published.inverse.direct.denominator[1:])])).max()
    yield Claim(
        "signs",
        "The listed a_k go into the difference equation as printed.",
        f"that puts a pole at {figure(flipped)}; the list has SciPy's opposite sign",
        "a stable filter",
        flipped < 1,
    )
    errors = {name: np.abs(t[experiments.STEP_AT :] - 1).max() for name, t in found.orders.items()}
    yield Claim(
        "first_order_fails",
        "A first-order filter does not flatten this amplifier's pulse; the third-order one does.",
        ", ".join(f"{name}: {figure(100 * error)}%" for name, error in errors.items()),
        f"error of the step over {experiments.RECORD} samples above, and below, 1%",
        errors["first order, 8.91 µs"] > ONE_PERCENT > errors["third order"],
    )


def needed_bits(errors: dict[int, float]) -> Thresholds:
    return thresholds(list(errors), [error <= ONE_PERCENT for error in errors.values()])


def _word_lengths(found: Experiments) -> Iterator[Claim]:
    direct, cascade = (found.coefficient_errors[name] for name in ("direct", "cascade"))
    criterion = f"1% of a step over {experiments.RECORD} samples, ideal arithmetic"
    needed, enough = (needed_bits(errors).all_pass_from for errors in (direct, cascade))
    by_record = listed(
        [f"{needed_bits(e).all_pass_from} at {n}" for n, e in found.direct_errors.items()]
    )
    trapezoid = found.verdicts["paper-kintex7"]  # whose coefficients have 18 bits
    yield Claim(
        "direct_35",
        "The Direct Form is distorted with 25-bit coefficients and needs more than 34 bits.",
        f"25 bits leave {figure(100 * direct[25])}%; every width from {needed} passes. "
        f"That depends on the record: it is {by_record} samples",
        criterion,
        direct[25] > ONE_PERCENT and needed == 35,
    )
    yield Claim(
        "cascade_sensitivity",
        "The Cascade is far less sensitive to its coefficients.",
        f"25 bits leave {figure(100 * cascade[25])}%, against {figure(100 * direct[25])}%",
        "a hundred times less error",
        cascade[25] < direct[25] / 100,
    )
    yield Claim(
        "cascade_18",
        "18-bit coefficients suffice for the Cascade.",
        f"they leave {figure(100 * cascade[18])}% of the step, and every width from {enough} "
        f"passes; the trapezoid is off by {figure(trapezoid.error)} codes, "
        f"{'within' if trapezoid.passed else 'beyond'} its tolerance of {trapezoid.tolerance}",
        criterion,
        cascade[18] <= ONE_PERCENT,
    )
    short = found.direct_feedback[25]
    longer = ", ".join(
        f"{bits} bits leave {figure(run.error)} codes"
        for bits, run in found.direct_feedback.items()
        if bits > 25
    )
    yield Claim(
        "direct_feedback",
        "With those coefficients and 25-bit samples, the Direct Form is satisfactory.",
        "with 25-bit feedback a step of 1781 codes overflows at "
        f"sample {short.first_overflow}; {longer}",
        "1% of that step, bit-true",
        short.error <= ONE_PERCENT * 1781,
    )
    for key, preset, text, good in (
        ("kintex7", "paper-kintex7", "The Cascade with 25-bit samples on Kintex-7 is good.", True),
        ("spartan6", "paper-spartan6", "With 18-bit samples on Spartan-6 it is not.", False),
    ):
        verdict = found.verdicts[preset]
        yield Claim(
            key,
            text,
            "trapezoid error of "
            + ", ".join(f"{figure(row.error)} at {figure(row.height)}" for row in verdict.by_height)
            + " codes",
            f"{'within' if good else 'beyond'} {verdict.tolerance} codes, 1% of the 55 mV pulse",
            verdict.passed == good,
        )


def _hardware(found: Experiments) -> Iterator[Claim]:
    cascade, direct = (
        map_datapath(quantise(load(name))) for name in ("paper-kintex7", "paper-direct")
    )
    yield Claim(
        "slices",
        "The Cascade takes 7 slices and the Direct Form 14.",
        f"{cascade.dsp_slices} and {direct.dsp_slices}",
        "counted in the netlist",
        (cascade.dsp_slices, direct.dsp_slices) == (7, 14),
    )
    fits = [DEVICES["kintex7"].part_slices // netlist.dsp_slices for netlist in (cascade, direct)]
    yield Claim(
        "channels",
        "For more than 65 channels the Direct Form costs too much.",
        f"the XC7K325T holds {fits[0]} Cascades or {fits[1]} Direct Forms",
        "slices alone",
        fits[0] > _CHANNELS_WANTED >= fits[1],
    )
    with_it, without = (
        quantise(load("paper-kintex7", {"datapath.stage_register": used})).latency_cycles
        for used in (True, False)
    )
    yield Claim(
        "stage_register",
        "The optional register delays a section by one clock.",
        f"{with_it} clocks with it in three sections, {without} without",
        "counted over the stages",
        with_it - without == 3,
    )


def _shaping(found: Experiments) -> Iterator[Claim]:
    start = experiments.TEST_PULSE_AT
    misses = {
        name: np.abs(run.result.codes()[0, start + 63 : start + 128] / height - 1).max()
        for name, (height, run) in found.test_pulses.items()
    }
    yield Claim(
        "trapezoids",
        "M = 128 and N = 64 shape the 55 mV and 250 mV pulses into trapezoids of their height.",
        ", ".join(
            f"{name}: flat top within {figure(100 * miss)}%" for name, miss in misses.items()
        ),
        "within 1%, on synthetic pulses",
        max(misses.values()) < ONE_PERCENT,
    )
    _, run = found.test_pulses["250 mV"]
    rounding, coefficients = (
        np.abs(e("gain")).max() for e in (run.rounding_error, run.coefficient_error)
    )
    yield Claim(
        "tilt",
        "Rounding in the Cascade is why the 250 mV step is not quite flat.",
        f"rounding moves it by {figure(rounding)} codes, the 18-bit "
        f"coefficients by {figure(coefficients)}",
        "rounding of the samples is the larger share",
        rounding > coefficients,
    )


def _clock_rates() -> Claim:
    designs = (
        load("paper-kintex7", {"datapath.stage_register": False}),
        load("paper-kintex7"),
        load("paper-spartan6"),
    )
    rates = [figure((estimate(quantise(design)).clock or 0) / 1e6) for design in designs]
    return Claim(
        "clock_rates",
        "Clock rates of 217 and 295 MHz on Kintex-7, and 167 MHz on Spartan-6.",
        f"estimates of {listed(rates)} MHz",
        "none: the estimate is calibrated on these figures, with one factor for each device, so "
        "it does not reproduce them; that needs the vendor's tools",
        None,
        is_calibration=True,
    )


_UNCHECKED = [
    Claim(
        "fit",
        "Models of order 1, 3 and 4 fit the measured pulse by 93.09%, 96.47% and 96.48%.",
        "none",
        "needs the authors' recordings",
        None,
    ),
    Claim(
        "pixels",
        "The decay is constant over the output range, and the filter suits other pixels too.",
        "none",
        "needs the authors' recordings",
        None,
    ),
]
