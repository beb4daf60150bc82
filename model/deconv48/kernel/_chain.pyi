from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath.codes import Integers
from deconv48.kernel.lowering import KernelStage
from deconv48.kernel.result import Trace

def paths() -> tuple[str, ...]: ...
def address(array: NDArray[np.generic]) -> int: ...
def run_floats(
    path: str,
    sections: Sequence[Mapping[str, object]],
    gain: float,
    window: int,
    average: int,
    codes: Integers,
    baselines: NDArray[np.int64],
    trapezoid: Trace | NDArray[np.float64],
    lsb: float,
    errors: NDArray[np.float64],
) -> None: ...

class Plan:
    def __init__(
        self,
        stages: Sequence[KernelStage],
        output: int,
        in_32_bits: bool,
        code_min: int,
        code_max: int,
    ) -> None: ...

class Channels:
    def __init__(self, baselines: NDArray[np.int64], statistics: NDArray[np.int64]) -> None: ...
    def add(
        self,
        plan: Plan,
        path: str,
        rows: NDArray[np.intp],
        coefficients: Sequence[NDArray[np.int64]],
    ) -> None: ...
    def run(
        self, codes: Integers, outputs: Sequence[Trace | None], threads: int, last: bool
    ) -> bool: ...

EVENT_COLUMNS: tuple[str, ...]
EVENT_LINES: int
EVENT_HISTORY: int

def run_event_loop(
    path: str,
    triggers: NDArray[np.int64],
    states: NDArray[np.int64],
    baselines: NDArray[np.int64],
    first_overflows: NDArray[np.int64],
    codes: Integers,
    input: Trace | None,
    trapezoid: Trace | None,
    traces: Mapping[str, Trace | None],
) -> bytes: ...
def totals(statistics: NDArray[np.int64]) -> list[tuple[int, int, int]]: ...
def error_moments(
    trapezoid: NDArray[np.signedinteger],
    lsb: float,
    ideal: NDArray[np.floating],
    moments: NDArray[np.float64],
) -> None: ...
