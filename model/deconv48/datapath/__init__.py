"""The arithmetic of a design, and the two implementations of it."""

from deconv48.datapath.quantisation import quantise
from deconv48.datapath.reference import Reference
from deconv48.datapath.result import NodeReport, Result
from deconv48.datapath.simulator import Stream, kernel_paths, simulate
from deconv48.datapath.stages import Datapath

__all__ = [
    "Datapath",
    "NodeReport",
    "Reference",
    "Result",
    "Stream",
    "kernel_paths",
    "quantise",
    "simulate",
]
