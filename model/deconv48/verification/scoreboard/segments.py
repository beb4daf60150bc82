"""What a core was given between two resets."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from deconv48.verification.vectors.stimuli import Clocks


@dataclass(frozen=True)
class Segment:
    codes: NDArray[np.int64]  # the samples taken
    baseline: int
    before: NDArray[np.int64]  # for each sample, the code on the data port one clock earlier
    idle: NDArray[np.int64]  # for each sample, the clocks of the gap ahead of it
    junk: NDArray[np.int64]  # the codes on the data port in those clocks, in order


def segments_of(clocks: Clocks, follows_baseline: bool = True) -> list[Segment]:
    """Split clocks at their resets.

    A core that ``follows_baseline`` also sees the junk on that port during a gap.
    """
    segments = []
    taken, resets = np.flatnonzero((clocks.ce == 1) & (clocks.rst == 0)), np.cumsum(clocks.rst)
    for edges in np.split(taken, np.flatnonzero(np.diff(resets[taken])) + 1):
        baseline = int(clocks.baseline[edges[0]])
        port = clocks.adc - (clocks.baseline - baseline) * follows_baseline
        before = np.append(baseline, port)[edges]
        idle = np.diff(edges, prepend=edges[0] - 1) - 1
        span = np.s_[edges[0] : edges[-1]]
        junk = port[span][clocks.ce[span] == 0]
        segments.append(Segment(clocks.adc[edges], baseline, before, idle, junk))
    return segments
