"""Fixed point against float, pulse by pulse, on a user's own records."""

from dataclasses import dataclass

import numpy as np

from deconv48.accuracy.measured import ErrorSummary, Measurement, summarise
from deconv48.design import Design
from deconv48.filters.response import Floats
from deconv48.pulses.survey import Indices
from deconv48.pulses.trigger import Trigger, heights_at
from deconv48.signals.synthetic import Codes


@dataclass(frozen=True, eq=False)
class PulseComparison:
    """Of the pulses ``found``, the heights in codes of those whole, alone and not clipped."""

    found: int
    record: Indices
    sample: Indices
    fixed: Floats
    float: Floats
    difference: ErrorSummary | None


def pulse_comparison(design: Design, codes: Codes, measurement: Measurement) -> PulseComparison:
    pulses = Trigger.measure(design, codes).find(codes)
    fixed = heights_at(pulses, measurement.result.codes())
    ideal = heights_at(pulses, measurement.ideal[measurement.result.datapath.output])
    good = ~(pulses.pile_up | pulses.clipped | np.isnan(fixed))
    difference = summarise((fixed - ideal)[good]) if good.any() else None
    return PulseComparison(
        len(good), pulses.record[good], pulses.sample[good], fixed[good], ideal[good], difference
    )
