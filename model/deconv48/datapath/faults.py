"""Finds coefficients that quantisation has made unstable or useless."""

from collections.abc import Iterator

import numpy as np

from deconv48.datapath.stage import Stage
from deconv48.datapath.stages import Section
from deconv48.filters import Factor
from deconv48.filters.impulse import is_stable, without_roots_at_one

_USELESS_RATE_ERROR = 0.25
_USELESS_GAIN_ERROR = 0.01


def integrates(stage: Stage) -> bool:
    return without_roots_at_one(stage.denominator)[1] > 0


def is_usable(stage: Stage) -> bool:
    """Whether the stage is stable, apart from one exact integrator."""
    rest, integrators = without_roots_at_one(stage.denominator)
    return integrators <= 1 and is_stable(rest)


def section_faults(section: Section, ideal: Factor) -> Iterator[str]:
    actual = section.factor
    if actual == ideal:  # such as a section that only pads
        return
    if not is_usable(section):
        radius = np.abs(np.roots(actual.denominator)).max()
        yield f"unstable after quantisation, with a pole of magnitude {radius:.9g}"
        return
    if abs(actual.numerator[0] / ideal.numerator[0] - 1) > _USELESS_GAIN_ERROR:
        yield f"the gain {ideal.numerator[0]:.6g} became {actual.numerator[0]:.6g}"
        return
    if section.feedback and actual.numerator == actual.denominator:
        yield "quantisation put its zeros on its poles, so it does nothing"
        return
    yield from moved_roots(actual, ideal)


def moved_roots(actual: Factor, ideal: Factor) -> Iterator[str]:
    for kind, wanted, got in (
        ("zero", ideal.numerator, actual.numerator),
        ("pole", ideal.denominator, actual.denominator),
    ):
        # The distance from one sets the time constant, so that is what has to survive.
        roots = np.roots(got)
        for root in np.roots(wanted):
            nearest = roots[np.abs(roots - root).argmin()]
            if abs(nearest - root) > _USELESS_RATE_ERROR * abs(1 - root) + 1e-9:
                before, after = (np.real_if_close(value) for value in (root, nearest))
                yield f"the {kind} at {before:.9g} moved to {after:.9g}, far off its time constant"
                break
