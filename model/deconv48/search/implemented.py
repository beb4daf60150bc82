"""The searches are handed ``implement`` as an argument, since it depends on them in turn."""

from collections.abc import Callable
from typing import Protocol

from deconv48.datapath import Datapath
from deconv48.design import Design
from deconv48.hardware.circuit import Circuit


class Implemented(Protocol):
    """What the searches need of an ``Implementation``."""

    @property
    def datapath(self) -> Datapath: ...

    @property
    def circuit(self) -> Circuit: ...


Implement = Callable[[Design], Implemented]
