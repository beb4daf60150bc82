"""What a DUT put out, whether a bench logged it or a dump holds it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

Selection = NDArray[np.int64] | NDArray[np.bool_] | slice


@dataclass(frozen=True)
class OutputWords:
    values: NDArray[np.int64] | NDArray[np.float64]  # floats for words of any width
    defined: NDArray[np.bool_]  # false for X, U and Z

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, selection: Selection) -> Self:
        return replace(self, values=self.values[selection], defined=self.defined[selection])
