"""The signals that a design is judged on, and its trapezoid error on them.

Trapezoid error is the largest difference, in codes, between the bit-true trapezoid and the
float64 chain with unquantised coefficients, on the same ADC codes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from deconv48.accuracy.measured import ErrorSummary
from deconv48.datapath import Datapath
from deconv48.datapath.codes import as_samples, for_kernel
from deconv48.design import Design
from deconv48.filters.response import Floats
from deconv48.kernel import Result, simulate
from deconv48.kernel.float_chain import error_moments, ideal_trapezoid, largest_errors
from deconv48.signals import synthetic
from deconv48.signals.synthetic import Codes

REPEATS = 20
STREAM_SAMPLES = 1 << 20
MOST_PULSE_SAMPLES = 1 << 20
_MOST_SCORED_AT_ONCE = 1 << 21


class Score(NamedTuple):
    errors: Floats  # for each record
    overflow_count: int

    @property
    def error(self) -> float:
        return float(self.errors.max())


def trapezoid_error(design: Design, codes: ArrayLike) -> float:
    """Return the largest error over all the codes."""
    design = design.without_trigger()
    rows = for_kernel(np.atleast_2d(as_samples(codes)), design.adc)
    return float(largest_errors(design, rows, simulate(design, rows)).max(initial=0))


@dataclass(frozen=True)
class BudgetSignals:
    """Records with their ideal trapezoids, to hold many datapaths against."""

    codes: Codes
    ideal: Floats

    @classmethod
    def of(cls, design: Design, codes: Codes) -> Self:
        rows = np.atleast_2d(codes)
        compact = rows.astype(np.int32) if design.adc.bits < 32 else rows
        return cls(compact, ideal_trapezoid(design, rows))  # type: ignore[arg-type]

    @classmethod
    def pulses(
        cls,
        design: Design,
        heights: Sequence[float] | None = None,
        repeats: int = REPEATS,
        seed: int = 0,
        most_samples: int = MOST_PULSE_SAMPLES,
        length: int | None = None,
    ) -> Self:
        """Single pulses: for each height ``repeats`` records, or fewer if they are very long.

        ``length`` keeps only the start of each record.
        """
        levels = heights or synthetic.heights(design)
        affordable = most_samples // (len(levels) * synthetic.record_length(design))
        repeats = max(1, min(repeats, affordable))
        return cls.of(design, synthetic.pulse_records(design, levels, repeats, seed, length))

    @classmethod
    def stream(
        cls, design: Design, rate: float, seed: int = 0, length: int = STREAM_SAMPLES
    ) -> Self:
        """A Poisson stream of the smallest stated height."""
        height = synthetic.heights(design)[0]
        length = max(length, 2 * synthetic.lead(design))
        return cls.of(design, synthetic.pulse_stream(design, rate, height, length, seed))

    @cached_property
    def code_range(self) -> tuple[int, int]:
        return int(self.codes.min()), int(self.codes.max())

    def summary_of(self, result: Result) -> ErrorSummary:
        """``result`` is a run on all the codes."""
        largest, sums, squares = error_moments(result, self.ideal)
        count = self.ideal.size
        return ErrorSummary(
            float(largest.max()), float(sums.sum()) / count, math.sqrt(squares.sum() / count)
        )

    def score(self, datapath: Datapath) -> Score:
        errors, overflows = [], 0
        batch = max(1, _MOST_SCORED_AT_ONCE // self.codes.shape[1])
        for start in range(0, len(self.codes), batch):
            result = simulate(datapath, self.codes[start : start + batch])
            errors.append(error_moments(result, self.ideal[start : start + batch])[0])
            overflows += result.overflow_count
        return Score(np.concatenate(errors), overflows)
