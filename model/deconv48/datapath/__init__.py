"""The arithmetic of a design: its stages, their bounds, and the plain reference."""

from deconv48.datapath.graph import Datapath
from deconv48.datapath.quantisation import quantise
from deconv48.datapath.reference import Reference
from deconv48.datapath.stage import Coefficient

__all__ = ["Coefficient", "Datapath", "Reference", "quantise"]
