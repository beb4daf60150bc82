from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath.codes import Integers
from deconv48.datapath.lowering import KernelStage
from deconv48.datapath.result import Trace

def paths() -> tuple[str, ...]: ...
def lane_count(path: str, compact: bool) -> int: ...

class Plan:
    def __init__(
        self, stages: Sequence[KernelStage], compact: bool, code_min: int, code_max: int
    ) -> None: ...

class Group:
    def __init__(
        self,
        plan: Plan,
        path: str,
        rows: Sequence[int],
        coefficients: Sequence[Sequence[int]],
        baselines: Sequence[int],
    ) -> None: ...
    def run(
        self,
        codes: Integers,
        outputs: Sequence[Trace | None],
        statistics: NDArray[np.int64],
        last: bool,
    ) -> bool: ...
