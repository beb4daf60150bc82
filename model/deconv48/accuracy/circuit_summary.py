"""The sentences of a budget that give its circuit's cost and clock rate."""

from deconv48.accuracy.figures import CommonFigures
from deconv48.design.devices import DEVICES
from deconv48.hardware.estimate.resources import RESOURCE_TITLES
from deconv48.support.wording import counted, listed, with_unit

_MANY_LOADS = 2000


def cost_paragraph(figures: CommonFigures) -> str:
    layout, used = figures.source.layout, figures.resources
    fabric = [f"{used.luts} LUTs", f"{used.flip_flops} flip-flops"]
    if used.block_rams:
        fabric.append(counted(used.block_rams, "block RAM"))
    text = (
        f"{'The whole array' if layout else 'One channel'} takes {slices(used.dsp_slices)} and "
        f"an estimated {listed(fabric)}. Its latency is {figures.latency_cycles} clocks. "
        f"The {DEVICES[figures.device].part} has {RESOURCE_TITLES[figures.scarcest_resource]} for "
        f"{counted(figures.channels_per_part, 'channel')}, and runs out of those first."
    )
    if layout and layout.interleave > 1:
        return f"{layout.interleave} channels take turns on each set of slices. {text}"
    return text


def clock_paragraph(figures: CommonFigures) -> str:
    path, rate, design = figures.critical_path, figures.clock_estimate, figures.source
    if not path or not rate:
        title = DEVICES[figures.device].title
        return (
            f"No clock rate is estimated for {title}, since we have no figure to calibrate it on. "
            f"{_fan_out(figures)}"
        )
    if design.clock_is_stated:
        source = "hardware.clock"
    elif design.layout and design.layout.interleave > 1:
        source = "the sample rate times the interleave"
    else:
        source = "the sample rate"
    first, last = path.steps[0].cell, path.steps[-1].cell
    route = f"from {first} back to itself" if first == last else f"from {first} to {last}"
    return (
        f"The clock rate is estimated at {with_unit(rate, 'Hz')}, where {source} asks for "
        f"{with_unit(design.clock, 'Hz')}. The longest path leads {route}. "
        f"The estimate is calibrated on {path.calibration}. {_fan_out(figures)}"
    )


def _fan_out(figures: CommonFigures) -> str:
    net, loads = figures.fan_out.net, figures.fan_out.loads
    text = f"The largest fan-out is that of {net}, with about {loads} loads."
    if loads > _MANY_LOADS:
        text += " Routing so many can lower the clock rate."
        if net == "ce" and figures.source.layout:
            text += " Tie ce high, or use AXI4-Stream, where each group has its own enable."
    return text


def slices(count: int) -> str:
    return counted(count, "DSP slice")
