"""The report of a fit."""

from typing import Any

import numpy as np

from deconv48.filters.response import Floats
from deconv48.pulses.figures import FitFigures
from deconv48.pulses.finding import describe_left_out
from deconv48.report.canvas import COLOURS, plot, trace
from deconv48.report.page import render

_POINTS = 120


def fit_page(fit: FitFigures) -> str:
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
            style: dict[str, Any] = {
                "color": COLOURS[order - 1],
                "label": f"order {order}" + ", chosen" * (model is found.chosen),
            }
            style["zorder"] = 2 + (model is found.chosen)
            if order == 1 or model is found.chosen:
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
    return render(
        "fit",
        source=fit.source,
        fit=fit,
        left_out=describe_left_out(pulses.left_out),
        plot=drawn.uri,
    )


def _binned(values: Floats, start: int) -> tuple[list[float], list[float]]:
    bins = np.array_split(np.arange(start, len(values)), min(_POINTS, len(values) - start))
    return [part.mean() for part in bins], [values[part].mean() for part in bins]
