import numpy as np
from numpy.typing import NDArray

_Words = NDArray[np.int64]
_Flags = NDArray[np.uint8]

def register_count(name: str) -> int: ...
def run_slice(
    name: str, attributes: _Words, registers: _Words, inputs: _Words, outputs: _Words, edge: bool
) -> None: ...

class Machine:
    def __init__(self, cells: _Words, words: _Words, enable: int, wide: bool) -> None: ...
    def run(self, ports: _Words, rst: _Flags, ce: _Flags, taps: _Words, traces: _Words) -> None: ...
