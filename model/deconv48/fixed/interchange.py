"""Passes words to and from fxpmath without going through floats."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deconv48.errors import InputError
from deconv48.fixed.word import Format


def is_fxp(value: object) -> bool:
    # Whoever holds an Fxp has imported fxpmath, so nobody else pays for that import.
    fxpmath = sys.modules.get("fxpmath")
    return fxpmath is not None and isinstance(value, fxpmath.Fxp)


def to_fxp(raw: NDArray[np.integer], word: Format) -> Any:
    """Return an ``fxpmath.Fxp`` with exactly these bits."""
    from fxpmath import Fxp

    values = raw.astype(np.int64)
    return Fxp(values, signed=True, n_word=word.bits, n_frac=word.fraction_bits, raw=True)


def whole_numbers(fxp: Any) -> NDArray[np.int64]:
    """Return the values of an ``fxpmath.Fxp``, which must all be whole."""
    raw = np.asarray(fxp.val).astype(object)
    values = raw >> fxp.n_frac if fxp.n_frac >= 0 else raw << -fxp.n_frac
    if fxp.scaled or (fxp.n_frac > 0 and np.any(values << fxp.n_frac != raw)):
        raise InputError("the Fxp holds fractions or a scale; ADC codes are whole numbers")
    if np.any(np.abs(values) >= 2**63):
        raise InputError("the Fxp holds values beyond any ADC's range")
    return np.asarray(values, dtype=np.int64)
