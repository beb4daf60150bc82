"""``quantise`` and ``Reference``: one channel's arithmetic, and its plain model."""

import warnings

from deconv48.datapath import Datapath, reference
from deconv48.design import Design
from deconv48.implementation import Implementation, implement
from deconv48.support.outputs import StrPath


def quantise(design: Design | Datapath | StrPath) -> Datapath:
    """Return the integer arithmetic that a design stands for.

    Parameters
    ----------
    design
        A design or its name. An array gives its nominal channel with the array's integers, and a
        ``UserWarning`` if other channels differ. A datapath is returned as it is.

    Examples
    --------
    >>> quantise("paper-kintex7").stage("section1").feedback_weights
    (131068,)
    """
    if isinstance(design, Datapath):
        return design
    return implemented_for_one_channel(design).datapath


class Reference(reference.Reference):
    """The bit-true model one sample at a time: slow, plain, and handy in a scoreboard.

    Parameters
    ----------
    design
        As for :func:`quantise`.
    baseline
        Replaces the design's. It is needed where that is "auto".

    Examples
    --------
    >>> model = Reference("paper-kintex7")
    >>> model.step(100), model.nodes["section1"]
    (1603, 102400)
    """

    def __init__(self, design: Design | Datapath | StrPath, baseline: int | None = None) -> None:
        if not isinstance(design, Datapath):
            design = implemented_for_one_channel(design).datapath
        super().__init__(design, baseline)


def implemented_for_one_channel(design: Design | StrPath) -> Implementation:
    """For public calls that take one channel, and have no result that could carry a warning."""
    implementation = implement(design)
    for message in implementation.one_channel_warnings:
        warnings.warn(message, stacklevel=3)
    return implementation
