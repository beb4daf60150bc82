"""The random numbers behind every synthetic signal."""

import numpy as np
from numpy.typing import NDArray

from deconv48.filters.response import Floats

_BATCH = 1 << 13  # so that the draws stay in cache


class PortableRandom:
    """Random numbers that are the same on every machine and with every NumPy.

    NumPy promises that of its raw bit streams only, so the rest is integer arithmetic on those.
    """

    def __init__(self, *seed: int) -> None:
        self._bits = np.random.PCG64(list(seed))

    def integers(self, low: int, high: int, count: int) -> NDArray[np.int64]:
        """Return integers from ``low`` to ``high``, both included."""
        return (self._bits.random_raw(count) >> 1).astype(np.int64) % (high - low + 1) + low

    def between(self, low: int, high: int) -> int:
        """Return one integer from ``low`` to ``high``, both included."""
        return int(self.integers(low, high, 1)[0])

    def normal(self, count: int) -> Floats:
        """Return noise of unit variance: the sum of twelve uniform draws, so within six sigma."""
        noise = np.empty(count)
        for start in range(0, count, _BATCH):
            piece = noise[start : start + _BATCH]
            draws = self._bits.random_raw(3 * len(piece)).view(np.uint16).reshape(-1, 12)
            np.divide(np.einsum("ij->i", draws, dtype=np.int32) - 6 * 0xFFFF, 0x10000, out=piece)
        return noise

    def arrivals(self, probability: float, count: int) -> NDArray[np.intp]:
        """Return the samples at which a Poisson stream has a pulse."""
        return np.flatnonzero(self.integers(0, 2**40 - 1, count) < int(probability * 2**40))
