"""The design file, the presets and the devices."""

from deconv48.design.adc import Adc
from deconv48.design.design import Design
from deconv48.design.loading import as_design, load, presets

__all__ = ["Adc", "Design", "as_design", "load", "presets"]
