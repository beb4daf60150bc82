import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

def run_rows(b: _Floats, a: _Floats, rows: _Floats, filtered: _Floats) -> None: ...
