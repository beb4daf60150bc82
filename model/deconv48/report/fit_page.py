"""The report of a fit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from deconv48.filters.response import Floats
from deconv48.fitting.figures import FitFigures
from deconv48.report.canvas import COLOURS, logarithmic, plot, trace
from deconv48.report.page import render

_POINTS = 120
_MOST_BINS = 400


def fit_page(fit: FitFigures) -> str:
    return render(
        "fit",
        source=fit.source,
        fit=fit,
        plot=_models(fit),
        resolution_plot=_resolution(fit),
    )


def _models(fit: FitFigures) -> str:
    pulses, found = fit.aligned, fit.fitted
    mean, settled = found.mean_pulse, pulses.settled
    shown = {model.order: model for model in found.models if model.usable}
    shown[found.chosen.order] = found.chosen
    with plot(2, 2, height=2.7) as drawn:
        aligned, averaged, residuals, steps = drawn.axes
        for tail in pulses.tails[:12]:
            trace(aligned, tail, linewidth=0.6)
        trace(averaged, mean, color=COLOURS[6], label="mean pulse")
        averaged.axvspan(0, settled, color="#dddddd", label="the rise, not fitted")
        for order, model in sorted(shown.items()):
            curve = model.shape.samples(len(mean))
            curve *= curve[settled:] @ mean[settled:] / (curve[settled:] @ curve[settled:])
            is_chosen = model is found.chosen
            label = f"order {order}, chosen" if is_chosen else f"order {order}"
            style: dict[str, Any] = {
                "color": COLOURS[order - 1],
                "label": "no decay" if fit.resets else label,
                "zorder": 3 if is_chosen else 2,
            }
            if order == 1 or is_chosen:
                trace(averaged, curve, linewidth=0.9, **style)
            residuals.plot(*_binned(100 * (mean - curve) / curve[0], settled), **style)
            step = model.shape.deconvolve(mean)
            steps.plot(*_binned(100 * (step / step[settled:].mean() - 1), settled), **style)
        titles = (
            "Aligned pulses",
            "Mean pulse and models",
            "Residual",
            "Deconvolved step, less its level",
        )
        for axes, title, unit in zip(
            drawn.axes, titles, ("codes", "codes", "% of the height", "%"), strict=True
        ):
            axes.set(title=title, xlabel="samples from the edge", ylabel=unit)
        averaged.legend()
        residuals.legend()
    return drawn.uri


def _resolution(fit: FitFigures) -> str:
    chosen, has_heights = fit.shaping, len(fit.heights) or len(fit.offline_heights)
    with plot(1, 2 if has_heights else 1) as drawn:
        noise = drawn.axes[0]
        noise.plot(*chosen.curve.T, label="of a height, estimated")
        noise.plot(*chosen.measured.T, ".", color=COLOURS[6], label="measured between pulses")
        noise.plot(chosen.average, chosen.noise, "o", color=COLOURS[1], label="chosen")
        noise.set(title="Noise against shaping time", xlabel="average, samples", ylabel="codes rms")
        logarithmic(noise, "x")
        logarithmic(noise, "y")
        noise.legend()
        if has_heights:
            _spectrum(drawn.axes[1], fit)
    return drawn.uri


def _spectrum(axes: Axes, fit: FitFigures) -> None:
    heights, title = fit.heights, "Heights without a flag"
    if not len(heights):
        heights, title = fit.offline_heights, "Offline heights without a flag"
    top = 1.15 * max(float(np.percentile(heights, 99)), *(p.position for p in fit.peaks), 1)
    counts, edges = np.histogram(heights, min(max(len(heights) // 3, 20), _MOST_BINS), (0, top))
    axes.stairs(counts, edges, fill=True)
    axes.set(title=title, xlabel="codes", ylabel="pulses")
    axes.set(xlim=(0, top), ylim=(0, 1.2 * counts.max() + 1))
    for number, peak in enumerate(fit.peaks, start=1):
        highest = counts[np.abs(edges[1:] - peak.position) < peak.fwhm + edges[2]].max()
        axes.text(peak.position, highest, f"{number}", ha="center", va="bottom")


def _binned(values: Floats, start: int) -> tuple[list[float], list[float]]:
    bins = np.array_split(np.arange(start, len(values)), min(_POINTS, len(values) - start))
    return [part.mean() for part in bins], [values[part].mean() for part in bins]
