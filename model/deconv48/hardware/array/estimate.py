"""An old name, for callers that have yet to move to ``Circuit.estimate``."""

from deconv48.hardware.array.circuit import ArrayCircuit
from deconv48.hardware.estimate.figures import Estimate


def estimate_array(core: ArrayCircuit) -> Estimate:
    return core.estimate
