"""What a core's words should be: the model's own bits, or the float chain within a tolerance."""

from dataclasses import dataclass

import numpy as np

from deconv48.design import Design
from deconv48.filters.response import Floats
from deconv48.kernel import simulate
from deconv48.signals.synthetic import Codes
from deconv48.verification.dut.scenarios import Burst
from deconv48.verification.scoreboard.tolerance import float_trapezoid
from deconv48.verification.vectors.reader import StoredCase


@dataclass(frozen=True)
class Expectation:
    """With a ``tolerance`` in codes, ``scale`` is the codes that a unit of the core's is worth."""

    case: StoredCase
    tolerance: float | None = None
    scale: float = 1.0

    def target(self, burst: Burst, codes: Codes) -> Codes | Floats:
        """Return the raw words, or with a tolerance the float chain in codes."""
        case = self.case
        if self.tolerance is not None:
            return float_trapezoid(Design(case.design_tables), codes, burst.baseline)
        words = simulate(case.datapath, codes, baseline=burst.baseline).trapezoid.astype(np.int64)
        if burst.baseline == case.baseline and np.array_equal(burst.codes, case.codes()):
            words[: len(burst.codes)] = case.expected()  # the stored bits have the last word
        return words

    def limits(self, burst: Burst, codes: Codes) -> tuple[Codes, Codes]:
        target = self.target(burst, codes)
        if self.tolerance is None:
            return target.astype(np.int64), target.astype(np.int64)
        centre, reach = target / self.scale, self.tolerance / abs(self.scale)
        least, most = (
            np.clip(end, -(2.0**62), 2.0**62)
            for end in (np.ceil(centre - reach), np.floor(centre + reach))
        )
        # The bench does not check an empty range, so one that no word lies in must be put far off.
        unreachable = least > most
        least[unreachable] = most[unreachable] = 2.0**62
        return least.astype(np.int64), most.astype(np.int64)
