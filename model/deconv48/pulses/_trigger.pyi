import numpy as np
from numpy.typing import NDArray

STRIDE: int

def swings(
    traces: NDArray[np.signedinteger], level: int, threshold: int, widest: int
) -> NDArray[np.int64]: ...
def slow_trace(
    traces: NDArray[np.signedinteger], average: int, window: int, scale: float
) -> NDArray[np.int32]: ...
def csv_rows(
    numbers: NDArray[np.float64], text_column: int, texts: bytes, text_ends: NDArray[np.int64]
) -> bytes: ...
