"""``simulate`` and ``Stream``: ADC codes through the fast bit-true model."""

import os
from collections.abc import Iterable, Sequence

from numpy.typing import ArrayLike

from deconv48.datapath import Datapath
from deconv48.design import Design
from deconv48.implementation import one_channel
from deconv48.kernel import Result, simulator
from deconv48.support.outputs import StrPath

Models = Design | Datapath | StrPath | Sequence[Design | Datapath]


def simulate(
    design: Models,
    codes: ArrayLike,
    threads: int = 1,
    *,
    taps: Iterable[str] | str = (),
    baseline: ArrayLike | None = None,
    kernel: str | None = None,
    events_only: bool = False,
) -> Result:
    """Run ADC codes through the bit-true model.

    Parameters
    ----------
    design
        A design, its name or its datapath, or a list with one for each row of the codes. An array
        stands for its nominal channel, with the array's integers.
    codes
        Integers, of shape (n,) or (channels, n).
    threads
        How many threads share the rows.
    taps
        Further nodes to return, or "all".
    baseline
        Replaces the design's, for all rows or for each.
    kernel
        Forces one of :func:`kernel_paths`. All give the same bits.
    events_only
        Return ``Result.events``, and no traces but the ``taps``. That is much faster.

    Examples
    --------
    >>> result = simulate("paper-kintex7", [100, 100, 100], taps=["step"])
    >>> result.trapezoid.tolist(), result.trapezoid_lsb, result.overflow_count
    ([1603, 3213, 4830], 0.0009765625, 0)
    """
    return simulator.simulate(
        _resolved(design),
        codes,
        threads,
        taps=taps,
        baseline=baseline,
        kernel=kernel,
        events_only=events_only,
    )


class Stream(simulator.Stream):
    """The bit-true model for a record that arrives in chunks. Any split gives the same bits.

    Each result has the traces of its chunk, and the ranges and overflows of the record so far.
    With ``baseline = "auto"`` the first samples are held back until the baseline is known;
    :meth:`finish` returns them if the record ends before that.

    Parameters
    ----------
    design, threads, taps, baseline, kernel, events_only
        As for :func:`simulate`.
    """

    def __init__(
        self,
        design: Models,
        threads: int = 1,
        *,
        taps: Iterable[str] | str = (),
        baseline: ArrayLike | None = None,
        kernel: str | None = None,
        events_only: bool = False,
    ) -> None:
        super().__init__(
            _resolved(design),
            threads,
            taps=taps,
            baseline=baseline,
            kernel=kernel,
            events_only=events_only,
        )


def _resolved(design: Models) -> Design | Datapath | Sequence[Design | Datapath]:
    """What is no design passes through, for the kernel to take or refuse."""
    if isinstance(design, Design | str | os.PathLike):
        return one_channel(design)
    if isinstance(design, list | tuple):
        return [one_channel(each) if isinstance(each, Design) else each for each in design]
    return design
