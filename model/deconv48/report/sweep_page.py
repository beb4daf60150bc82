"""The report of a sweep."""

import re
from collections import Counter

import numpy as np
from matplotlib.axes import Axes

from deconv48.filters.response import Floats
from deconv48.report.canvas import COLOURS, dots, logarithmic, plot
from deconv48.report.page import render
from deconv48.studies.points import Row
from deconv48.studies.study import Study
from deconv48.support.parallel import run_in_background

_MOST_KEYS = 6
_MOST_DOTS = 1500
_MOST_LEVELS = 64
_IN_CODES = ("max_error", "rms_error", "mean_error", "rounding_bound")


def sweep_page(study: Study, rows: list[Row]) -> str:
    good = [row for row in rows if row.status == "ok"]
    keys = list(study.points[0].columns)
    metrics = list(dict.fromkeys(study.file.metrics)) if good else []
    figures = [
        {"metric": metric, "signal": signal}
        | dict(
            zip(
                ("least", "median", "most"),
                np.quantile(values, [0, 0.5, 1], method="lower").tolist(),
                strict=True,
            )
        )
        for metric in metrics
        for signal, values in _by_signal(good, metric).items()
    ]
    first_rows = [row for row in rows if row.signal == rows[0].signal]
    varies = {metric for metric in metrics if len({row.metrics[metric] for row in good}) > 1}
    drawn: list[str] = [metric for metric in metrics if keys and metric in varies]

    def draw(part: list[str]) -> dict[str, str]:
        return {metric: _plot(study, good, metric, keys[:_MOST_KEYS]) for metric in part}

    with run_in_background(lambda _: draw(drawn[len(drawn) // 2 :])) as later:
        plots = draw(drawn[: len(drawn) // 2]) | later()
    return render(
        "sweep",
        study=study,
        keys=keys,
        figures=figures,
        states=Counter(row.status for row in first_rows),
        failures=Counter(row.message for row in first_rows if row.status == "failed").most_common(
            20
        ),
        plots=plots,
    )


def _by_signal(rows: list[Row], metric: str) -> dict[str, list[float]]:
    found: dict[str, list[float]] = {}
    for row in rows:
        found.setdefault(row.signal, []).append(row.metrics[metric])
    return found


def _plot(study: Study, rows: list[Row], metric: str, keys: list[str]) -> str:
    values = np.array([row.metrics[metric] for row in rows], float)
    values[~np.isfinite(values)] = np.nan
    signals = np.array([row.signal for row in rows])
    columns = min(len(keys), 3)
    with plot(-(-len(keys) // columns), columns, height=2.8) as drawn:
        for axes, key in zip(drawn.axes, keys, strict=False):
            places = _places(axes, key, [study.points[row.point].columns[key] for row in rows])
            for number, signal in enumerate(dict.fromkeys(signals.tolist())):
                x, y = places[signals == signal], values[signals == signal]
                colour, every = COLOURS[number % len(COLOURS)], -(-len(x) // _MOST_DOTS)
                dots(axes, x[::every], y[::every], color=colour, alpha=0.45, label=f" {signal}")
                if len(levels := np.unique(x)) <= _MOST_LEVELS:
                    axes.plot(levels, [np.median(y[x == level]) for level in levels], color=colour)
            shown = values[values == values]
            if len(shown) and 0 < 50 * shown.min() < shown.max():
                logarithmic(axes, "y")
        for spare in drawn.axes[len(keys) :]:
            spare.remove()
        drawn.axes[0].set_ylabel(f"{metric} (codes)" if metric in _IN_CODES else metric)
        drawn.axes[0].legend()
    return drawn.uri


def _places(axes: Axes, key: str, values: list[object]) -> Floats:
    """Label the axis, and return where values go: numbers as they are, the rest side by side."""
    parts = [
        re.fullmatch(r"(-?\d+\.?\d*(?:e[+-]?\d+)?) ?([^\d,]*)", str(value)) for value in values
    ]
    units = {part[2] if part else None for part in parts}
    if len(units) == 1 and None not in units:
        axes.set_xlabel(key + "".join(f" ({unit})" for unit in units if unit))
        axes.locator_params(axis="x", nbins=6, integer=all(isinstance(v, int) for v in values))
        return np.array([float(part[1]) for part in parts if part])
    labels = {label: place for place, label in enumerate(dict.fromkeys(map(str, values)))}
    axes.set(xlabel=key, xlim=(-0.5, len(labels) - 0.5))
    if len(labels) <= 8:
        shown = [label[:12].replace("_", "\n", 1) for label in labels]
        axes.set_xticks(range(len(labels)), shown, fontsize=8 if len(labels) < 7 else 6)
        axes.xaxis.labelpad = 1  # leaves room for two lines
    return np.array([labels[str(value)] for value in values])
