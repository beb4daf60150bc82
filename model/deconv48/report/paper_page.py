"""The paper's claims and figures, recomputed."""

import numpy as np

from deconv48.paper import experiments
from deconv48.paper.claims import ONE_PERCENT, Claim, needed_bits
from deconv48.paper.experiments import Experiments
from deconv48.report.canvas import COLOURS, logarithmic, plot, positive, trace
from deconv48.report.page import render

_MICROSECONDS = 0.01  # a sample at 100 MS/s


def paper_page(found: Experiments, claims: list[Claim]) -> str:
    plots = [draw(found) for draw in (_in_time, _in_frequency, _third_order, _structures, _pulses)]
    table = {name: t[[experiments.PULSE_END, -1]] for name, t in found.first_order.items()}
    bits = {n: needed_bits(errors).all_pass_from for n, errors in found.direct_errors.items()}
    return render("paper", claims=claims, plots=plots, first_order=table, direct_bits=bits)


def _in_time(found: Experiments) -> str:
    with plot(1, 2) as drawn:
        whole, top = drawn.axes
        trace(whole, found.amplifier_pulse, color=COLOURS[6], label="amplifier")
        for name, step in found.first_order.items():
            trace(whole, step)
            trace(top, step, label=name)
        whole.set(
            title="A current pulse of 10 samples, tau = 20 T", xlabel="sample", ylabel="charge"
        )
        top.set(title="The top of the step", xlabel="sample", ylabel="charge", ylim=(0.97, 1.04))
        whole.legend()
        top.legend(ncols=2, loc="upper right")
    return drawn.uri


def _in_frequency(found: Experiments) -> str:
    omega = found.frequencies * experiments.TAU
    shown = omega > 0.01
    ideal = (1 + 1j * omega) / (1j * omega)
    with plot(2, 2, height=2.7) as drawn:
        magnitude, phase, magnitude_error, phase_error = drawn.axes
        for name, ratio in found.frequency_ratio.items():
            magnitude.plot(omega[shown], 20 * np.log10(np.abs(ratio * ideal))[shown], label=name)
            phase.plot(omega[shown], np.angle(ratio * ideal, deg=True)[shown])
            magnitude_error.plot(omega[shown], 20 * np.log10(np.abs(ratio))[shown])
            phase_error.plot(omega[shown], np.angle(ratio, deg=True)[shown])
        magnitude.plot(omega[shown], 20 * np.log10(np.abs(ideal))[shown], "k:", label="ideal")
        phase.plot(omega[shown], np.angle(ideal, deg=True)[shown], "k:")
        magnitude.legend()
        titles = ("Magnitude", "Phase", "Magnitude, less the ideal", "Phase, less the ideal")
        for axes, title, unit in zip(drawn.axes, titles, ("dB", "degrees") * 2, strict=True):
            logarithmic(axes, "x")
            axes.set(title=title, xlabel="ω tau", ylabel=unit)
    return drawn.uri


def _third_order(found: Experiments) -> str:
    hertz = found.frequencies / (2 * np.pi) * 1e8
    with plot(2, 2, height=2.7) as drawn:
        steps, top, magnitude, phase = drawn.axes
        trace(steps, found.third_order_pulse, _MICROSECONDS, color=COLOURS[6], label="amplifier")
        for name, step in found.orders.items():
            trace(steps, step, _MICROSECONDS, label=name)
            trace(top, step[:1400], _MICROSECONDS)
        steps.set(title="The third-order amplifier's step", xlabel="time (µs)", ylabel="charge")
        top.set(
            title="The first 11 µs of the top",
            xlabel="time (µs)",
            ylabel="charge",
            ylim=(0.8, 1.02),
        )
        steps.legend()
        magnitude.plot(hertz, 20 * np.log10(np.abs(found.third_order_ratio)))
        phase.plot(hertz, np.angle(found.third_order_ratio, deg=True))
        for axes, what, unit in ((magnitude, "magnitude", "dB"), (phase, "phase", "degrees")):
            logarithmic(axes, "x")
            axes.set(
                title=f"Third-order {what}, less that of H(s)", xlabel="frequency (Hz)", ylabel=unit
            )
    return drawn.uri


def _structures(found: Experiments) -> str:
    with plot(1, 2) as drawn:
        widths, feedback = drawn.axes
        for name, errors in found.coefficient_errors.items():
            widths.plot(list(errors), positive(list(errors.values())), ".-", label=name)
        widths.axhline(ONE_PERCENT, color=COLOURS[6], linestyle="--", label="1%")
        logarithmic(widths, "y")
        widths.set(title="Coefficients alone; gaps are unstable", xlabel="coefficient bits")
        widths.set(ylabel="largest error of a unit step")
        for bits, run in found.direct_feedback.items():
            trace(feedback, run.step, _MICROSECONDS, label=f"{bits}-bit feedback")
        feedback.set(
            title="Direct Form, bit-true, 35-bit coefficients", xlabel="time (µs)", ylabel="codes"
        )
        widths.legend()
        feedback.legend(loc="upper left")
    return drawn.uri


def _pulses(found: Experiments) -> str:
    with plot(2, 2, height=2.7) as drawn:
        for axes, (name, (height, run)) in zip(drawn.axes, found.test_pulses.items(), strict=False):
            for node in ("input", "step", "trapezoid"):
                trace(axes, run.result.codes(node)[0], _MICROSECONDS, label=node)
            axes.set(title=f"{name}: a synthetic pulse of {height} codes, Kintex-7")
        runs = {"Kintex-7": found.test_pulses["55 mV"][1], "Spartan-6": found.spartan_pulse}
        for axes, node, what in (
            (drawn.axes[2], "gain", "step"),
            (drawn.axes[3], "trapezoid", "trapezoid"),
        ):
            for name, run in runs.items():
                trace(axes, run.total_error(node)[0], _MICROSECONDS, label=name)
            axes.set(title=f"Error of the {what} at 55 mV")
        for axes in drawn.axes:
            axes.set(xlabel="time (µs)", ylabel="codes")
            axes.legend(loc="center right")
    return drawn.uri
