"""Passes words to and from fxpmath without going through floats."""

import sys
from typing import TYPE_CHECKING, TypeGuard

import numpy as np
from numpy.typing import NDArray

from deconv48.fixed.word import Format
from deconv48.support.errors import InputError

if TYPE_CHECKING:
    from fxpmath.objects import Fxp


def is_fxp(value: object) -> TypeGuard["Fxp"]:
    # Whoever holds an Fxp has imported fxpmath, so nobody else pays for that import.
    fxpmath = sys.modules.get("fxpmath")
    return fxpmath is not None and isinstance(value, fxpmath.Fxp)


def to_fxp(raw: NDArray[np.integer], word: Format) -> "Fxp":
    """Return an ``fxpmath.Fxp`` with exactly these bits."""
    from fxpmath.objects import Fxp

    values = raw.astype(np.int64)
    return Fxp(values, signed=True, n_word=word.bits, n_frac=word.fraction_bits, raw=True)  # type: ignore[no-untyped-call]


def whole_numbers(fxp: "Fxp") -> NDArray[np.int64]:
    """Return the values of an ``fxpmath.Fxp``, which must all be whole."""
    raw, fraction = np.asarray(fxp.val).astype(object), fxp.n_frac or 0
    values = raw >> fraction if fraction >= 0 else raw << -fraction
    if fxp.scaled or (fraction > 0 and np.any(values << fraction != raw)):
        raise InputError("the Fxp holds fractions or a scale; ADC codes are whole numbers")
    if np.any(np.abs(values) >= 2**63):
        raise InputError("the Fxp holds values beyond any ADC's range")
    return np.asarray(values, dtype=np.int64)
