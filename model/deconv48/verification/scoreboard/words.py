"""What a DUT put out, whether a bench logged it or a dump holds it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath import Datapath
from deconv48.datapath.intervals import unlimited_range

Selection = NDArray[np.int64] | NDArray[np.bool_] | slice


@dataclass(frozen=True)
class OutputWords:
    values: NDArray[np.int64] | NDArray[np.float64]  # floats for words of any width
    defined: NDArray[np.bool_]  # false for X, U and Z

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, selection: Selection) -> Self:
        return replace(self, values=self.values[selection], defined=self.defined[selection])


def is_unsigned(datapath: Datapath, node: str, baseline: int | None) -> bool:
    """Whether a node is never negative, so that its port needs no sign. None is any baseline."""
    stage = datapath.stage(node)
    if not stage.output.signed:
        return True
    if not stage.text:  # the built-in structures' words all have a sign
        return False
    if stage.proven_range:
        return stage.proven_range[0] >= 0
    on_baseline = replace(datapath, adc=replace(datapath.adc, baseline=baseline))
    return unlimited_range(on_baseline, node).low >= 0
