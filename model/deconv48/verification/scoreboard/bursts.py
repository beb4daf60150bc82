"""The stimulus of a case, split at its resets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from deconv48.signals.synthetic import Codes
from deconv48.verification.vectors.reader import StoredCase

Gaps = Mapping[int, Sequence[int]]  # for a sample's index, a port's values in the pause ahead of it


@dataclass(frozen=True)
class Burst:
    """The samples from one reset to the next."""

    codes: Codes
    baseline: int
    gaps: Gaps = field(default_factory=dict)  # the junk on the data port
    baseline_gaps: Gaps = field(default_factory=dict)  # the junk on the baseline's port, if any
    enabled_in_reset: bool = True
    # From a sample on: how often the output's ready is high, after so many clocks of being low.
    throttle: Mapping[int, tuple[int, int]] = field(default_factory=dict)
    idle_samples: int = 0  # on the baseline, which a DUT takes ahead of the codes; never judged

    def from_reset(self) -> "Burst":
        """Return the burst with its idle samples among the codes."""
        codes = np.concatenate([np.full(self.idle_samples, self.baseline), self.codes])
        return replace(self, codes=codes, idle_samples=0)


def held(burst: Burst, samples: int) -> Burst:
    """Return a burst that goes on with its last code."""
    return replace(burst, codes=np.append(burst.codes, np.full(samples, burst.codes[-1])))


def bursts_of(case: StoredCase) -> list[Burst]:
    """Split a case's clocks at their resets."""
    clocks, bursts = case.clocks(), []
    resets = np.flatnonzero(clocks.rst).tolist()
    for reset, end in zip([-1, *resets], [*resets, None], strict=True):
        taken = reset + 1 + np.flatnonzero(clocks.ce[reset + 1 : end])
        if end is None:
            taken = taken[: len(case.codes())]  # the rest only empties our own pipeline
        if not len(taken):
            continue
        previous = np.append(reset, taken[:-1])
        paused = np.flatnonzero(taken - previous > 1).tolist()
        pauses = {n: slice(previous[n] + 1, taken[n]) for n in paused}
        burst = Burst(
            codes=clocks.adc[taken],
            baseline=int(clocks.baseline[taken[0]]),
            gaps={n: clocks.adc[pause].tolist() for n, pause in pauses.items()},
            baseline_gaps={n: clocks.baseline[pause].tolist() for n, pause in pauses.items()},
            enabled_in_reset=reset < 0 or bool(clocks.ce[reset]),
        )
        bursts.append(burst)
    return bursts
