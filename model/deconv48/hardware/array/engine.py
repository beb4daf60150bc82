"""Old names, for callers that have yet to move to ``Circuit.engine``."""

from deconv48.hardware.array.circuit import ArrayCircuit
from deconv48.hardware.port_engine import Signals

__all__ = ["ArrayEngine", "Signals"]

ArrayEngine = ArrayCircuit.engine
