"""The arithmetic of a design: its stages, their bounds, and the plain reference."""

from deconv48.datapath.quantisation import quantise
from deconv48.datapath.reference import Reference
from deconv48.datapath.stages import Coefficient, Datapath

__all__ = ["Coefficient", "Datapath", "Reference", "quantise"]
