"""Amplifier models and their discrete-time inverses, before any quantisation."""

from deconv48.filters.amplifier import Amplifier
from deconv48.filters.discretise import Method, discretise
from deconv48.filters.inverse import Factor, InverseFilter

__all__ = ["Amplifier", "Factor", "InverseFilter", "Method", "discretise"]
