"""A Datapath's deconvolution in SciPy's forms."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath.graph import Datapath
from deconv48.design.tables import plain_copy
from deconv48.filters import Factor
from deconv48.filters.impulse import without_roots_at_one
from deconv48.filters.inverse import sections_of, sos_rows
from deconv48.filters.roots import mp, roots_of
from deconv48.support.errors import InputError
from deconv48.support.results import Json, plain

_DELAY = Factor((0.0, 1.0))


@dataclass(frozen=True)
class FilterForms:
    """One filter in SciPy's two forms. The roots are in z, slowest first.

    Parameters
    ----------
    factors : tuple of Factor
        The second-order sections, which ``sos`` gives as an array.
    zeros, poles : tuple of complex
        Those at the origin are left out. JSON has each as [re, im].
    gain : float
        The first sample of the impulse response that is not zero.
    """

    factors: tuple[Factor, ...]
    zeros: tuple[complex, ...]
    poles: tuple[complex, ...]
    gain: float

    @property
    def sos(self) -> NDArray[np.float64]:
        """A row of b0, b1, b2, a0, a1, a2 for each section, for ``scipy.signal.sosfilt``."""
        return sos_rows(self.factors)

    def to_dict(self) -> Json:
        """Return the keys of an ``[amplifier]`` table's two forms."""
        zeros, poles = ([(r.real, r.imag) for r in side] for side in (self.zeros, self.poles))
        return plain({"sos": self.sos, "zeros": zeros, "poles": poles, "gain": self.gain})

    def to_toml(self) -> str:
        """Return the same keys as lines of a design file, which takes one form or the other."""
        lines = ["sos = [", *(f"  {row}," for row in self.sos.tolist()), "]"]
        for key in ("zeros", "poles", "gain"):
            lines.append(f"{key} = {json.dumps(plain_copy(getattr(self, key)))}")
        return "".join(f"{line}\n" for line in lines)


def quantised_filter(datapath: Datapath) -> FilterForms:
    """Return the filter from the input node to the deconvolved step, in codes.

    A stage of the second order or less is one section, with exactly its own coefficients.
    """
    factors: list[Factor] = []
    for stage in datapath.deconvolution:
        if stage is datapath.pole_zero:  # whose factor is in codes
            factors.append(stage.factor)
        elif stage.is_short_filter:
            factors.append(stage.factor)
            if stage.scale != 1:
                factors.append(Factor((stage.scale,)))
        else:
            raise InputError(f"{stage.name} is no section, so the datapath is no chain of them")
    return FilterForms(
        factors=tuple(section for factor in factors for section in _second_order(factor)),
        zeros=_roots([factor.numerator for factor in factors]),
        poles=_roots([factor.denominator for factor in factors]),
        gain=math.prod(next(filter(None, factor.numerator), 0.0) for factor in factors),
    )


def _second_order(factor: Factor) -> list[Factor]:
    if max(len(factor.numerator), len(factor.denominator)) <= 3:
        return [factor]
    # Coarse words can round the first coefficients to zero, which delays the signal.
    delay = next((age for age, b in enumerate(factor.numerator) if b), 0)
    sections = sections_of(_roots([factor.numerator]), _roots([factor.denominator]))
    return [*sections, Factor((factor.numerator[delay],)), *[_DELAY] * delay]


def _roots(polynomials: Sequence[Sequence[float]]) -> tuple[complex, ...]:
    """Floats hold quantised coefficients exactly, so these roots are exact to the last digit."""
    roots: list[complex] = []
    for polynomial in polynomials:
        rest, at_one = without_roots_at_one(np.trim_zeros(np.array(polynomial)).tolist() or [1.0])
        roots += [complex(1)] * at_one
        if len(rest) == 2:  # which spares the usual filter loading mpmath
            roots.append(complex(-rest[1] / rest[0]))
        elif len(rest) > 2:
            roots += map(complex, roots_of([mp.mpf(c) for c in rest]))
    return tuple(sorted(roots, key=lambda root: (-abs(root), -root.imag)))
