"""What the datapath does to the quantities that a physicist measures, on synthetic pulses.

Except for the ballistic deficit, each figure is the bit-true result against the float64 one on
the same codes, so that the ADC's own steps and the noise drop out.
"""

from dataclasses import dataclass

import numpy as np

from deconv48.accuracy.budget_signals import BudgetSignals
from deconv48.accuracy.count_rate import FWHM_PER_SIGMA
from deconv48.datapath import quantise
from deconv48.design import Design
from deconv48.filters.response import Floats
from deconv48.kernel import simulate
from deconv48.signals import synthetic

_LINEARITY_HEIGHTS = 24
_STREAM_SAMPLES = 1 << 18
_OCCUPANCIES = (0.002, 0.01, 0.05, 0.2)  # pulses per length of the trapezoid


@dataclass(frozen=True, eq=False)
class HeightError:
    heights: Floats
    errors: Floats


@dataclass(frozen=True)
class BallisticDeficit:
    """The share of the height that a slow rise loses."""

    rise: int
    amplifier: float
    trapezoid: float


@dataclass(frozen=True)
class BaselineShift:
    count_rate: float
    shift: float
    overflow_after: float | None  # seconds
    adc_clips: bool
    seconds: float


@dataclass(frozen=True)
class Physics:
    height: float
    flat_top_slope: float  # codes a sample
    flat_top_tilt: float  # over the whole top, as a share of the height
    gain_error: float
    height_offset: float
    nonlinearity: float
    height_error: HeightError
    fwhm_float: float
    fwhm_fixed: float
    fwhm_added: float
    ballistic_deficit: tuple[BallisticDeficit, ...]
    baseline_shift: tuple[BaselineShift, ...]


def physics_budget(design: Design) -> Physics:
    top = synthetic.flat_top(design, synthetic.lead(design), design.rise)
    middle = (top.start + top.stop - 1) // 2
    heights = synthetic.heights(design)
    typical = heights[len(heights) // 2]

    ladder = np.linspace(0, heights[-1], _LINEARITY_HEIGHTS + 1)[1:]
    fixed, ideal = _both(design, BudgetSignals.pulses(design, ladder.tolist(), 16, length=top.stop))
    by_height = (fixed - ideal)[:, middle].reshape(_LINEARITY_HEIGHTS, -1).mean(axis=1)
    gain_error, offset = np.polyfit(ladder, by_height, 1).tolist()
    nonlinearity = by_height - gain_error * ladder - offset

    fixed, ideal = _both(design, BudgetSignals.pulses(design, [typical], 400, length=top.stop))
    tilt = (fixed - ideal)[:, top].mean(axis=0)
    slope = float(np.polyfit(np.arange(len(tilt)), tilt, 1)[0]) if len(tilt) > 1 else 0.0
    return Physics(
        height=typical,
        flat_top_slope=slope,
        flat_top_tilt=slope * (len(tilt) - 1) / typical,
        gain_error=gain_error,
        height_offset=offset,
        nonlinearity=float(np.abs(nonlinearity).max()),
        height_error=HeightError(ladder, by_height),
        fwhm_float=FWHM_PER_SIGMA * float(ideal[:, middle].std()),
        fwhm_fixed=FWHM_PER_SIGMA * float(fixed[:, middle].std()),
        fwhm_added=FWHM_PER_SIGMA * float((fixed - ideal)[:, middle].std()),
        ballistic_deficit=_ballistic_deficit(design, heights[-1]),
        baseline_shift=_baseline_shift(design),
    )


def _both(design: Design, signals: BudgetSignals) -> tuple[Floats, Floats]:
    return simulate(design, signals.codes).codes(), signals.ideal


def _ballistic_deficit(design: Design, height: float) -> tuple[BallisticDeficit, ...]:
    """Return the height lost to slow charge collection, at the amplifier and at the trapezoid."""
    flat = abs(design.window - design.average) + 1
    rises = sorted({1, max(flat // 4, 2), max(flat // 2, 2), max(flat, 2), 2 * flat})
    pulses = np.array([synthetic.unit_pulse(design, rise) for rise in rises])
    last = synthetic.flat_top(design, synthetic.lead(design)).stop - 1
    tops = simulate(design, synthetic.digitise(design, height * pulses)).codes()[:, last:]
    peaks = [pulses.max(axis=1), tops[:, : 2 * flat].max(axis=1)]
    with np.errstate(all="ignore"):
        amplifier, trapezoid = ((1 - peak / peak[0]).tolist() for peak in peaks)
    return tuple(map(BallisticDeficit, rises, amplifier, trapezoid))[1:]


def _baseline_shift(design: Design) -> tuple[BaselineShift, ...]:
    """Return the trapezoid's mean error in the last quarter of a stream, for several rates."""
    span = (design.window + design.average) * design.sample_period
    rows = []
    for rate in (float(f"{occupancy / span:.0e}") for occupancy in _OCCUPANCIES):
        stream = BudgetSignals.stream(design, rate, length=_STREAM_SAMPLES)
        result = simulate(quantise(design), stream.codes)
        firsts = [node.first_overflow[1] for node in result.nodes.values() if node.first_overflow]
        rails = (design.adc.minimum, design.adc.maximum)
        rows.append(
            BaselineShift(
                count_rate=rate,
                shift=float((result.codes() - stream.ideal)[0, -_STREAM_SAMPLES // 4 :].mean()),
                overflow_after=min(firsts) * design.sample_period if firsts else None,
                adc_clips=bool(np.isin(stream.codes, rails).any()),
                seconds=stream.codes.size * design.sample_period,
            )
        )
    return tuple(rows)
