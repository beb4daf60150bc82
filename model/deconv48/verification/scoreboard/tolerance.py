"""Measures a DUT whose arithmetic is not ours against the float chain, at any scale."""

import math
import operator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from deconv48.datapath import Datapath
from deconv48.datapath.floats import run_float
from deconv48.datapath.quantisation import ideal_factors
from deconv48.design import Design
from deconv48.filters import Factor
from deconv48.filters.response import Floats, average, difference, run_factors
from deconv48.support.wording import figure

_CLOSE = 0.05  # a misfit of this share of the signal is no longer rounding
_HALVINGS = 20
_FEWEST_SAMPLES = 4  # any one sample is a multiple of any other


@dataclass(frozen=True)
class FloatError:
    """How far a DUT is from the float chain, in codes."""

    scale: float  # the codes that one unit of the DUT's output is worth
    largest: float
    rms: float
    at: int  # the sample of the largest error
    first_overflow: int | None  # the sample at which the output first shows a wrap or a rail

    def describe(self) -> str:
        text = (
            f"off by up to {figure(self.largest)} codes (at sample {self.at}), "
            f"{figure(self.rms)} rms, with one unit worth {self.scale:.6g} codes"
        )
        if self.first_overflow is None:
            return text
        return f"{text}; it first overflows at sample {self.first_overflow}"


def float_node(
    design: Design, datapath: Datapath, node: str, codes: ArrayLike, baseline: int
) -> Floats:
    """Return a node of the float chain, in codes. Equations run with nothing rounded."""
    if node == datapath.output and not design.equations:
        return float_trapezoid(design, codes, baseline)
    signal = np.asarray(codes, np.float64) - baseline
    return run_float(datapath, signal, ideal_factors(design))[node]


def float_trapezoid(design: Design, codes: ArrayLike, baseline: int) -> Floats:
    """Return the unquantised trapezoid in codes, from zero state."""
    return average(difference(float_steps(design, codes, baseline), design.window), design.average)


def float_steps(design: Design, codes: ArrayLike, baseline: int) -> Floats:
    """Return the deconvolved signal that the shaper takes, in codes."""
    signal = (np.asarray(codes, np.float64) - baseline) * design.polarity
    return run_factors([*design.inverse.sections, Factor((design.gain,))], signal)


def fit_scale(words: ArrayLike, ideal: ArrayLike) -> float | None:
    """Return the codes that one unit is worth, or None if the words do not follow the ideal.

    >>> fit_scale([0, -4, -8, -12, -12, -12, -8], [0, 1, 2, 3, 3, 3, 2])
    -0.25
    """
    got, wanted = _overlap(words, ideal)
    if len(got) < _FEWEST_SAMPLES or not np.ptp(got) or not np.ptp(wanted):
        return None
    trusted = _ahead_of_overflow(got, wanted)
    if trusted is None:
        if np.corrcoef(got, wanted)[0, 1] ** 2 < 0.5:
            return None
        trusted = len(got)
    gain = _gain(got[:trusted], wanted[:trusted])
    misfit = np.abs(got - gain * wanted)
    if misfit.max() <= _CLOSE * np.abs(got).max() + 1 and _first_rail(got, gain * wanted) is None:
        gain = _gain(got, wanted)
    else:
        kept = misfit <= 2 * misfit[:trusted].max() + 1
        gain = _gain(got[kept], wanted[kept])
    return 1 / gain if gain else None


def scale_within(words: ArrayLike, ideal: ArrayLike, tolerance: float) -> float | None:
    """Return the scale with the least largest error, if that meets the tolerance.

    A floor biases the least squares of :func:`fit_scale`, so that another scale can be better.

    >>> round(scale_within([0, 10, 20], [0, 10.8, 20], 0.6), 4), scale_within([1, 2], [1, 9], 0.6)
    (1.0267, None)
    """
    got, wanted = _overlap(words, ideal)
    if not got.any() or np.abs(wanted[got == 0]).max(initial=0) > tolerance:
        return None
    own_scales, reach = wanted[got != 0] / got[got != 0], 1 / np.abs(got[got != 0])

    def scales(error: float) -> tuple[float, float]:
        """Return the least and the most that keep each word within an error."""
        return (own_scales - error * reach).max(), (own_scales + error * reach).min()

    too_small, enough = 0.0, tolerance
    if operator.gt(*scales(enough)):
        return None
    for _ in range(_HALVINGS):
        middle = (too_small + enough) / 2
        too_small, enough = (
            (middle, enough) if operator.gt(*scales(middle)) else (too_small, middle)
        )
    return float(np.mean(scales(enough))) or None


def float_error(words: ArrayLike, ideal: ArrayLike, scale: float) -> FloatError:
    """Measure every word, overflowed or not."""
    got, wanted = _overlap(words, ideal)
    error = np.abs(got * scale - wanted)
    if not len(error):
        return FloatError(scale, math.inf, math.inf, 0, None)
    found = (find(got, wanted / scale) for find in (_first_wrap, _first_rail))
    overflow = min((sample for sample in found if sample is not None), default=None)
    rms = math.sqrt(np.mean(error**2))
    return FloatError(scale, float(error.max()), rms, int(error.argmax()), overflow)


def _overlap(words: ArrayLike, ideal: ArrayLike) -> tuple[Floats, Floats]:
    got, wanted = np.asarray(words, np.float64), np.asarray(ideal, np.float64)
    return got[: len(wanted)], wanted[: len(got)]


def _gain(got: Floats, wanted: Floats) -> float:
    return float(np.sum(got * wanted) / np.sum(wanted**2)) if wanted.any() else 0.0


def _ahead_of_overflow(got: Floats, wanted: Floats) -> int | None:
    """Return the length of the start that is most nearly a multiple of the ideal, if any is."""
    both, own, ideal, fourth = map(np.cumsum, (got * wanted, got**2, wanted**2, wanted**4))
    with np.errstate(divide="ignore", invalid="ignore"):
        # Half a unit of rounding is assumed, or a few small words would fit best by luck.
        misfit = 1 - both**2 / (own * ideal) + np.cumsum(got != 0) / (4 * own)
        usable = (ideal**2 / fourth >= _FEWEST_SAMPLES) & (misfit < _CLOSE**2)
    return int(np.where(usable, misfit, np.inf).argmin()) + 1 if usable.any() else None


def _so_far(values: Floats) -> Floats:
    """Return the largest magnitude ahead of each sample."""
    return np.maximum.accumulate(np.abs(np.append(0, values[:-1])))


def _first_wrap(got: Floats, wanted: Floats) -> int | None:
    """A wrap of the output is a jump by its range. One ahead of the average is a sudden slope."""
    error = got - wanted
    jump = np.diff(error, prepend=0)
    size = np.maximum(np.abs(jump), 1)
    power = 2 ** np.rint(np.log2(size))
    sudden = size > 16 * (_so_far(jump) + 1)
    of_output = (np.abs(size / power - 1) < _CLOSE) & (power >= 2 * np.abs(got).max())
    of_output &= size > 4 * (_so_far(error) + 1)
    # A wrong length also starts a slope, but none steeper than the trapezoid's own.
    steeper = size > 1.5 * np.maximum.accumulate(np.abs(np.diff(wanted, prepend=0)))
    corner = np.diff(wanted, 2, prepend=[0, 0])
    steeper &= corner * np.sign(jump) < size / 16  # a wrap never goes the way of its pulse
    lasts = np.abs(np.diff(jump, append=0)) < _CLOSE * size
    found = np.flatnonzero(of_output | (sudden & steeper & lasts & (_so_far(got) > 0)))
    return int(found[0]) if len(found) else None


def _first_rail(got: Floats, wanted: Floats) -> int | None:
    """A rail is an extreme word, next to a power of two, that the ideal goes beyond."""
    found = []
    for rail, side in ((got.max(), 1), (got.min(), -1)):
        reach = side * rail
        if reach < 7 or min(abs(math.log2(reach + k) % 1) for k in (0, 1)) > 1e-9:
            continue
        on_rail = got == rail
        noise = np.abs(got - wanted)[: on_rail.argmax()].max(initial=0)
        beyond = on_rail & (side * wanted > reach + 2 * noise + 1)
        if beyond.sum() > 1:
            found.append(int(beyond.argmax()))
    return min(found, default=None)
