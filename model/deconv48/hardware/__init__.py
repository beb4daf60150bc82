"""Slices, the netlist of a datapath, its cycle-true model and its RTL."""

from deconv48.hardware.cycle_model import CycleModel
from deconv48.hardware.dsp48.dsp48a1 import DSP48A1
from deconv48.hardware.dsp48.dsp48e1 import DSP48E1
from deconv48.hardware.dsp48.dsp48e2 import DSP48E2

__all__ = ["DSP48A1", "DSP48E1", "DSP48E2", "CycleModel"]
