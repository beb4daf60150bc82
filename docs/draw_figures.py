"""Draws the manual's pictures from the model itself. ``make figures`` runs it."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

import deconv48

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#555555"
ARROW = {"arrowstyle": "->", "color": GREY, "shrinkA": 0, "shrinkB": 0}
plt.rcParams.update({"font.size": 10, "svg.hashsalt": "deconv48", "svg.fonttype": "none"})


def what_the_filter_does() -> Figure:
    design = deconv48.load("paper-kintex7", {"amplifier.decay": "3 us"})
    n = np.arange(1000)
    pulses = ((100, 1000), (480, 600))
    codes = sum(height * (n >= at) * np.exp((at - n) / 300) for at, height in pulses)
    result = deconv48.simulate(design, np.rint(codes), taps="all")
    figure, row = plt.subplots(1, 3, figsize=(9.6, 2.7), sharey=True, layout="constrained")
    titles = ("1. Pulses from the amplifier", "2. Steps, after deconvolution", "3. Trapezoids")
    for axes, node, title in zip(row, ("input", "step", "trapezoid"), titles, strict=True):
        axes.plot(result.codes(node), color=BLUE)
        axes.set_title(title, loc="left")
        axes.set(xlabel="sample", ylim=(-60, 1750))
        axes.spines[["top", "right"]].set_visible(False)
    row[0].set_ylabel("ADC codes")
    row[0].annotate("sits on the\nfirst one's tail", (490, 880), (560, 1250), arrowprops=ARROW)
    row[2].annotate("its true height, 600", (575, 610), (400, 900), arrowprops=ARROW)
    for length, level, name in ((design.average, 1130, "N"), (design.window, 1350, "M")):
        row[2].plot([100, 100 + length], [level] * 2, "|-", color=ORANGE)
        row[2].text(125 + length, level, f"{name} = {length}", va="center", color=ORANGE)
    return figure


def block_diagram() -> Figure:
    datapath = deconv48.quantise(deconv48.load("tuned-kintex7"))
    sums = {"input": "adc \N{MINUS SIGN} baseline", "difference": "x[n] \N{MINUS SIGN} x[n-M]"}
    sums |= {"gain": "B0 x[n]", "trapezoid": "mean of the\nlast N samples"}
    figure, axes = plt.subplots(figsize=(11, 1.9), layout="constrained")
    axes.set(xlim=(-0.45, len(datapath.nodes) + 0.02), ylim=(-1.15, 0.6))
    axes.axis("off")
    axes.text(-0.43, 0.12, "adc")
    axes.annotate("", (0, 0), (-0.43, 0), arrowprops=ARROW)
    for x, node in enumerate(datapath.nodes):
        style = {"boxstyle": "square,pad=0", "facecolor": "#e8f2f9", "edgecolor": BLUE}
        axes.add_patch(FancyBboxPatch((x, -0.5), 0.7, 1, **style))
        axes.text(x + 0.35, 0.27, node, ha="center", va="center", weight="bold")
        equation = sums.get(node, "x[n] + B1 x[n-1]\n+ A1 y[n-1]")
        axes.text(x + 0.35, -0.15, equation, ha="center", va="center", size=8.5)
        axes.annotate("", (x + 1, 0), (x + 0.7, 0), arrowprops=ARROW)
        axes.text(x + 0.85, 0.12, datapath.format(node), ha="center", size=8, color=ORANGE)
    axes.plot([2, 2, 5.7, 5.7], [-0.6, -0.7, -0.7, -0.6], color=GREY, linewidth=0.8)
    caption = "deconvolution: the inverse of the amplifier, on DSP slices"
    axes.text(3.85, -0.95, caption, ha="center", va="center")
    return figure


def _bus(axes: Axes, level: float, labels: list[str], delay: float) -> None:
    """Draw a word for each clock, joining neighbours that are the same."""
    changes = [k for k in range(len(labels)) if k == 0 or labels[k] != labels[k - 1]]
    for first, end in zip(changes, [*changes[1:], len(labels)], strict=True):
        x = np.array([first, first + 0.08, end - 0.08, end]) + delay
        y = level + np.array([0.3, 0.6, 0.6, 0.3])
        fill = "#e8f2f9" if labels[first] else "#dddddd"
        axes.fill([*x, *x[::-1]], [*y, *(2 * level + 0.6 - y)], facecolor=fill, edgecolor=GREY)
        axes.text(x.mean(), level + 0.3, labels[first], ha="center", va="center")


def timing_diagram() -> Figure:
    design = deconv48.load("paper-kintex7", {"amplifier.decay": "3 us"})
    edges = np.arange(13)
    rst, ce = edges == 0, (edges > 0) & (edges != 4)
    output = deconv48.CycleModel(design).run(100 * ce, rst=rst, ce=ce)["trapezoid"]
    answers = deconv48.Reference(design).run([100] * len(edges))
    words = {
        "adc": [
            f"x{count - 1}" if taken else "" for count, taken in zip(ce.cumsum(), ce, strict=True)
        ],
        "trapezoid": [f"y{answers.index(word)}" if word else "0" for word in output],
    }
    figure, axes = plt.subplots(figsize=(9.6, 2.9), layout="constrained")
    axes.step(np.arange(-1, 26) / 2, 4 + 0.6 * (np.arange(27) % 2), where="post", color=BLUE)
    for level, port in ((3, rst), (2, ce)):
        axes.stairs(level + 0.6 * port, np.arange(14) - 0.5, baseline=None, color=BLUE, lw=1.5)
    _bus(axes, 1, words["adc"], -0.5)
    _bus(axes, 0, words["trapezoid"], 0.1)
    axes.set_yticks(np.arange(5) + 0.3, ["trapezoid", "adc", "ce", "rst", "clk"])
    axes.set(xticks=edges, xlabel="rising edge", xlim=(-0.5, 13.15), axisbelow=True)
    axes.tick_params(length=0)
    axes.grid(axis="x", color="#cccccc", linestyle=":")
    axes.spines[:].set_visible(False)
    latency = deconv48.quantise(design).latency_cycles
    axes.set_title(f"A filter of one section, with latency_cycles = {latency}", loc="left")
    return figure


if __name__ == "__main__":
    pictures = {"filter": what_the_filter_does, "blocks": block_diagram, "timing": timing_diagram}
    for name, draw in pictures.items():
        draw().savefig(
            Path(__file__).parent / f"figures/{name}.svg", metadata={"Date": None, "Creator": None}
        )
