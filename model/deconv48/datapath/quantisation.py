"""From a Design to its Datapath, and to the unrounded filter that this stands for."""

from functools import lru_cache

from deconv48.datapath.graph import Datapath
from deconv48.datapath.structures import structure_of
from deconv48.design import Design
from deconv48.filters import Factor


def quantise(design: Design | Datapath) -> Datapath:
    """Return the integer arithmetic of a plain filter's design."""
    return design if isinstance(design, Datapath) else _quantised(design)


@lru_cache(maxsize=256)
def _quantised(design: Design) -> Datapath:
    if design.layout:  # its integers depend on all of its channels
        raise TypeError("the design of an array goes through implement()")
    if design.trigger:
        from deconv48.datapath.structures.event_stage import with_trigger

        return with_trigger(design, quantise(design.without_trigger()))
    return structure_of(design).build(design)


def ideal_factors(design: Design) -> dict[str, Factor]:
    """Return the transfer function that each stage with coefficients stands for, in order."""
    return structure_of(design).ideal_factors(design)
