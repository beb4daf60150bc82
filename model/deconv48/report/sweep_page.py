"""The report of a sweep."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes

from deconv48.filters.response import Floats
from deconv48.report.canvas import COLOURS, dots, logarithmic, plot
from deconv48.report.page import render
from deconv48.studies.judging import error_unit
from deconv48.studies.outcome import Outcome
from deconv48.studies.points import Row
from deconv48.studies.study import Study
from deconv48.support.parallel import run_in_background
from deconv48.support.wording import figure

_MOST_KEYS = 6
_MOST_DOTS = 1500
_MOST_LEVELS = 64
_MOST_LIMITS = 8
_MOST_SCANS = 200  # of each word
_ERRORS = (
    *("max_error", "rms_error", "mean_error", "rounding_bound", "pulse_error", "stream_error"),
    *("error_bound", "peak_shift", "added_width", "mismatch_shift", "mismatch_width"),
    *("height_shift", "height_width"),
)
_BY_SIGNAL = ("max_error", "rms_error", "mean_error", "overflow_count")


@dataclass(frozen=True)
class _Spread:
    metric: str
    signal: str
    least: float
    median: float
    most: float


def sweep_page(study: Study, rows: list[Row], outcome: Outcome) -> str:
    good = [row for row in rows if row.status == "ok"]
    keys = list(study.points[0].columns)
    metrics = list(dict.fromkeys(study.file.metrics)) if good else []
    spreads = [
        _Spread(metric, signal, *_quantiles([row.metrics[metric] for row in own]))
        for metric in metrics
        for signal, own in _by_signal(good, metric).items()
    ]
    first_rows = [row for row in rows if row.signal == rows[0].signal]
    failures = Counter(row.message for row in first_rows if row.status == "failed")
    varies = {metric for metric in metrics if len({row.metrics[metric] for row in good}) > 1}
    drawn: list[str] = [metric for metric in metrics if keys and metric in varies]
    scans = groupby(outcome.smallest_words, key=lambda word: word.key)

    def draw(part: list[str]) -> dict[str, str]:
        return {metric: _plot(study, good, metric, keys[:_MOST_KEYS]) for metric in part}

    with run_in_background(lambda _: draw(drawn[len(drawn) // 2 :])) as later:
        plots = draw(drawn[: len(drawn) // 2]) | later()
    return render(
        "sweep",
        study=study,
        keys=keys,
        summary=outcome.summary,
        scans={key: list(words)[:_MOST_SCANS] for key, words in scans},
        spreads=spreads,
        units=_units(study),
        states=Counter(row.status for row in first_rows),
        failures=failures.most_common(20),
        plots=plots,
    )


def _units(study: Study) -> dict[str, str]:
    rates = {"count_rate_limit": "pulses a second", "throughput": "events a second"}
    return dict.fromkeys(_ERRORS, error_unit(study.base)) | rates


def _quantiles(values: list[float]) -> list[float]:
    """Return the least, the median and the most."""
    ordered = sorted(values)
    return [ordered[0], ordered[(len(ordered) - 1) // 2], ordered[-1]]


def _by_signal(rows: list[Row], metric: str) -> dict[str, list[Row]]:
    """A metric that is the same for every signal has one group, without a name."""
    if metric not in _BY_SIGNAL:
        return {"": [row for row in rows if row.signal == rows[0].signal]}
    found: dict[str, list[Row]] = {}
    for row in rows:
        found.setdefault(row.signal, []).append(row)
    return found


def _plot(study: Study, rows: list[Row], metric: str, keys: list[str]) -> str:
    groups = _by_signal(rows, metric)
    rows = [row for group in groups.values() for row in group]
    signals = np.repeat(list(groups), [len(group) for group in groups.values()])
    values = np.array([row.metrics[metric] for row in rows], float)
    values[~np.isfinite(values)] = np.nan
    limits = sorted({row.limits[metric] for row in rows if metric in row.limits})
    if len(limits) > _MOST_LIMITS:
        limits = [limits[0], limits[-1]]
    shown = np.append(values[~np.isnan(values)], limits)
    columns = min(len(keys), 3)
    with plot(-(-len(keys) // columns), columns, height=2.8) as drawn:
        for axes, key in zip(drawn.axes, keys, strict=False):
            places = _places(axes, key, [study.points[row.point].columns[key] for row in rows])
            for number, signal in enumerate(groups):
                is_own, colour = signals == signal, COLOURS[number % len(COLOURS)]
                _draw_signal(axes, places[is_own], values[is_own], colour, signal)
            _draw_limits(axes, limits, "guarantee" if metric == "error_bound" else "tolerance")
            if len(shown) and 0 < 50 * shown.min() < shown.max():
                logarithmic(axes, "y")
        for spare in drawn.axes[len(keys) :]:
            spare.remove()
        unit = _units(study).get(metric)
        drawn.axes[0].set_ylabel(f"{metric} ({unit})" if unit else metric)
        if limits or metric in _BY_SIGNAL:
            drawn.axes[0].legend()
    return drawn.uri


def _draw_signal(axes: Axes, x: Floats, y: Floats, colour: str, signal: str) -> None:
    every = -(-len(x) // _MOST_DOTS)
    label = f" {signal}" if signal else None  # the blank keeps a name with a leading _ in sight
    dots(axes, x[::every], y[::every], color=colour, alpha=0.45, label=label)
    if len(levels := np.unique(x)) <= _MOST_LEVELS:
        axes.plot(levels, [np.median(y[x == level]) for level in levels], color=colour)


def _draw_limits(axes: Axes, limits: list[float], name: str) -> None:
    label: str | None = f" {name}: {', '.join(map(figure, limits))}"
    for limit in limits:
        axes.axhline(limit, color="black", linestyle="--", linewidth=1, label=label)
        label = None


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
