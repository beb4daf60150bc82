"""What all plots share: a look, and the way into a page."""

import base64
import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from deconv48.filters.response import Floats

# Okabe and Ito's colours, which survive colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#333333")
_WIDTH = 9.6
_MOST_POINTS = 2000
_LOOK: Any = {
    "axes.prop_cycle": mpl.cycler(color=COLOURS),  # type: ignore[attr-defined]
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # or else each tick label is measured to place the title
    "axes.titlesize": 10.5,
    "axes.formatter.useoffset": False,
    "xtick.bottom": False,  # the grid shows the places, and marks are slow to draw
    "ytick.left": False,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "xtick.major.pad": 5,
    "ytick.major.pad": 5,
    "grid.color": "#e6e6e6",
    "font.size": 9.5,
    "legend.fontsize": 8.5,
    "legend.framealpha": 0.85,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.2,
    "svg.fonttype": "none",
    "svg.hashsalt": "deconv48",
    "text.parse_math": False,  # users' text stays text
}


@dataclass
class Plot:
    """Axes to draw on, and afterwards the finished picture as a data URI."""

    axes: list[Axes]
    figure: Figure
    uri: str = ""


@contextmanager
def plot(
    rows: int = 1, columns: int = 1, height: float = 3.0, left: float = 0.085
) -> Iterator[Plot]:
    # Fixed margins, since a layout engine would draw everything twice.
    with mpl.rc_context(_undone_settings() | _LOOK), np.errstate(all="ignore"):
        figure = Figure(figsize=(_WIDTH, rows * height))
        margins = {"top": 1 - 0.3 / (rows * height), "bottom": 0.5 / (rows * height)}
        spacing = {"left": left, "right": 0.975, "wspace": 0.24, "hspace": 0.85 / (height - 0.8)}
        axes = figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins | spacing)
        for one in axes.flat:  # each label takes milliseconds
            one.locator_params(nbins=6)
        drawn = Plot(list(axes.flat), figure)
        yield drawn
        for one in figure.axes:  # a multiplier above the axis would lie under the title
            is_plain = type(one.yaxis.get_major_formatter()) is mpl.ticker.ScalarFormatter
            if is_plain and not 1e-3 <= max(map(abs, one.get_ylim())) < 1e6:
                one.yaxis.set_major_formatter(_short_label)
        picture = io.BytesIO()
        figure.savefig(picture, format="svg", metadata={"Date": None, "Creator": None})
        drawn.uri = "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()


def _undone_settings() -> Any:
    """Return Matplotlib's defaults for whatever the user's own style has changed."""
    drawing = (key for key in mpl.rcParamsDefault if key not in ("backend", "interactive"))
    return {
        key: mpl.rcParamsDefault[key]
        for key in drawing
        if mpl.rcParams[key] != mpl.rcParamsDefault[key]
    }


def _short_label(value: float, _: float) -> str:
    return f"{value:g}".replace("e-0", "e-").replace("e+0", "e")


def trace(axes: Axes, values: ArrayLike, step: float = 1.0, **style: Any) -> None:
    """Draw samples ``step`` apart. A long trace is drawn by its envelope, so no spike is lost."""
    y = np.asarray(values, float)
    y = np.where(np.abs(y) < 1e30, y, np.nan)
    x = np.arange(len(y)) * step
    if len(y) > _MOST_POINTS:
        starts = np.arange(0, len(y), -(-2 * len(y) // _MOST_POINTS))
        y = np.column_stack([np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)]).ravel()
        x = np.repeat(x[starts], 2)
    axes.plot(x, y, **style)


def dots(axes: Axes, x: ArrayLike, y: ArrayLike, **style: Any) -> None:
    """Draw dots as the round ends of one broken line, which is far quicker than markers."""
    ends = [np.column_stack([v, v, np.full(np.shape(v), np.nan)]).ravel() for v in (x, y)]
    mpl.rcParams["path.simplify"] = False  # it drops strokes of no length; plot() restores it
    axes.plot(*ends, linewidth=3, solid_capstyle="round", snap=False, **style)


def logarithmic(axes: Axes, which: str) -> None:
    """Use a log scale with plain labels on the decades only, which is also quick to draw."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    (axes.set_xscale if which == "x" else axes.set_yscale)("log")
    axis.set_major_formatter(_short_label)
    low, high = axis.get_view_interval()
    axis.set_minor_locator(mpl.ticker.NullLocator())
    if 0 < high < 30 * low:
        axis.set_major_locator(mpl.ticker.LogLocator(subs=(1, 2, 5)))


def positive(values: ArrayLike) -> Floats:
    """Blank what a log scale cannot show."""
    array = np.array(values, dtype=float)
    return np.where((array > 0) & (array < 1e30), array, np.nan)
