from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath.codes import Integers
from deconv48.kernel.lowering import KernelStage
from deconv48.kernel.result import Trace

def paths() -> tuple[str, ...]: ...
def address(array: NDArray[np.generic]) -> int: ...

class Plan:
    def __init__(
        self, stages: Sequence[KernelStage], in_32_bits: bool, code_min: int, code_max: int
    ) -> None: ...

class Channels:
    def __init__(self, baselines: NDArray[np.int64], statistics: NDArray[np.int64]) -> None: ...
    def add(
        self, plan: Plan, path: str, rows: Sequence[int], coefficients: Sequence[NDArray[np.int64]]
    ) -> None: ...
    def run(
        self, codes: Integers, outputs: Sequence[Trace | None], threads: int, last: bool
    ) -> bool: ...
