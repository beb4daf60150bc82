"""The front of the compiled bit-true simulator."""

from deconv48.kernel.events import Events
from deconv48.kernel.result import NodeReport, Result
from deconv48.kernel.simulator import Stream, kernel_paths, simulate

__all__ = ["Events", "NodeReport", "Result", "Stream", "kernel_paths", "simulate"]
