import numpy as np
from numpy.typing import NDArray

STRIDE: int
SPAN: int

class Scanner:
    def __init__(
        self,
        traces: NDArray[np.signedinteger],
        shapers: tuple[int, int, int, int] | None,
        slow: tuple[int, int, float] | None,
    ) -> None: ...
    def both_traces(self) -> tuple[NDArray[np.int32], NDArray[np.int32]]: ...
    def threshold_crossings(
        self, fast: tuple[int, int, int], slow: tuple[int, int, int] | None = None
    ) -> tuple[NDArray[np.int64], NDArray[np.int64]]: ...

def csv_rows(
    numbers: NDArray[np.float64], text_column: int, texts: bytes, text_ends: NDArray[np.int64]
) -> bytes: ...
