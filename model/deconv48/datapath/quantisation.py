"""From a Design to its Datapath, and to the unrounded filter that this stands for."""

from functools import lru_cache

from deconv48.datapath.graph import Datapath
from deconv48.datapath.structures import structure_of
from deconv48.design import Design, as_design
from deconv48.filters import Factor
from deconv48.support.outputs import StrPath


def quantise(design: Design | Datapath | StrPath) -> Datapath:
    """Return the integer arithmetic that a design stands for.

    >>> import deconv48
    >>> quantise(deconv48.load("paper-kintex7")).stage("section1").feedback_weights
    (131068,)
    """
    return design if isinstance(design, Datapath) else _quantised(as_design(design))


@lru_cache(maxsize=256)
def _quantised(design: Design) -> Datapath:
    return structure_of(design).build(design)


def ideal_factors(design: Design) -> dict[str, Factor]:
    """Return the transfer function that each stage with coefficients stands for, in order."""
    return structure_of(design).ideal_factors(design)
