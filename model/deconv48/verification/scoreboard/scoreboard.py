"""What a DUT's words should be, and whether they are."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from deconv48.kernel import simulate
from deconv48.verification.scoreboard.bursts import Burst
from deconv48.verification.scoreboard.tolerance import FloatError, float_error, float_node
from deconv48.verification.scoreboard.words import OutputWords
from deconv48.verification.settings import design_of, with_settings
from deconv48.verification.vectors.reader import StoredCase

Expected = NDArray[np.number]  # the model's words or, with a tolerance, the float chain in codes


@dataclass(frozen=True)
class WordVerdict:
    words_expected: int
    words_compared: int
    mismatches: int
    first_mismatch: int | None
    float_error: FloatError | None  # measured only with a tolerance

    @property
    def passed(self) -> bool:
        return not self.mismatches and 0 < self.words_compared == self.words_expected


@dataclass(frozen=True)
class Scoreboard:
    """Holds words to a node of the model, bit for bit, or to the float chain within a tolerance.

    It keeps no state, so a long run can be judged piece by piece.
    """

    case: StoredCase
    node: str
    tolerance: float | None = None  # in codes
    scale: float | None = None  # with a tolerance: the codes that one unit is worth, once known

    @property
    def is_exact(self) -> bool:
        return self.tolerance is None

    @property
    def unit(self) -> float:
        """What one unit of a word is worth, measured like the expected words."""
        if self.is_exact:
            return 1.0
        return self.scale or self.case.datapath.lsb(self.node)

    def expected(self, burst: Burst) -> Expected:
        """Return the right result for each sample."""
        if burst.idle_samples:
            return self.expected(burst.from_reset())[burst.idle_samples :]
        case, codes = with_settings(self.case, burst.settings), burst.codes
        if not self.is_exact:
            return float_node(design_of(case), case.datapath, self.node, codes, burst.baseline)
        result = simulate(case.datapath, codes, taps=self.node, baseline=burst.baseline)
        words = result.traces[self.node].astype(np.int64)
        if (
            case.checksums
            and self.node in case.datapath.results
            and burst.baseline == case.baseline
        ):
            # Where the case stores the words, they go before today's model.
            stored = case.codes()
            if np.array_equal(codes[: len(stored)], stored):
                words[: len(stored)] = case.expected(self.node)
        return words

    def limits(self, expected: Expected) -> tuple[Expected, Expected]:
        """Return the least and the most that each word may be."""
        if self.tolerance is None:
            return expected, expected
        centre, reach = expected / self.unit, self.tolerance / abs(self.unit)
        return centre - reach, centre + reach

    def agrees(self, words: OutputWords, expected: Expected) -> NDArray[np.bool_]:
        """Mark the words that are right, as far as there are both words and expected ones."""
        count = min(len(words), len(expected))
        values, (least, most) = words.values[:count], self.limits(expected[:count])
        return words.defined[:count] & (least <= values) & (values <= most)

    def judge(self, words: OutputWords, expected: Expected) -> WordVerdict:
        """Judge words that start with the first result."""
        words = words[: len(expected)]
        wrong = np.flatnonzero(~self.agrees(words, expected))
        error = None
        if not self.is_exact:
            known = np.where(words.defined, words.values, expected[: len(words)] / self.unit)
            error = float_error(known, expected, self.unit)
        first = int(wrong[0]) if len(wrong) else None
        return WordVerdict(len(expected), len(words), len(wrong), first, error)
