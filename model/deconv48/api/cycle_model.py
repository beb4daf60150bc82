"""``CycleModel``: the cycle-true model of one channel."""

import warnings

from deconv48.datapath import Datapath
from deconv48.design import Design
from deconv48.hardware import cycle_model
from deconv48.implementation import implement
from deconv48.support.outputs import StrPath


class CycleModel(cycle_model.CycleModel):
    """The plain filter of one channel, edge by edge, with ``rst`` (synchronous, high) and ``ce``.

    The result for the input at edge n is on the trapezoid after edge n + latency_cycles - 1.

    Parameters
    ----------
    design
        A design, its name or its datapath. An array gives its nominal channel with the array's
        integers, and a ``UserWarning``; :class:`CoreModel` clocks the whole array.
    baseline
        Replaces the design's. Where that is "auto", give it here or to each call.

    Examples
    --------
    >>> model = CycleModel("paper-kintex7")
    >>> model.dsp_slices, model.latency_cycles
    (7, 10)
    >>> model.run([100] * 11)["trapezoid"][8:].tolist()
    [0, 1603, 3213]
    """

    def __init__(self, design: Design | Datapath | StrPath, baseline: int | None = None) -> None:
        if not isinstance(design, Datapath):
            implementation = implement(design)
            design = implementation.datapath
            if implementation.array:
                warnings.warn(
                    "CycleModel is one channel with the array's integers, so its slices and "
                    "latency are those of a plain filter; CoreModel is the whole array",
                    stacklevel=2,
                )
            for message in implementation.one_channel_warnings:
                warnings.warn(message, stacklevel=2)
        super().__init__(design, baseline)
