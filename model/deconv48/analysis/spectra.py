"""Fixed point against float, pulse by pulse, on a user's own records."""

from typing import Any

import numpy as np

from deconv48.analysis.energies import Trigger, heights_at
from deconv48.analysis.measured import Measurement, summarise
from deconv48.analysis.signals import Codes
from deconv48.datapath import simulate
from deconv48.design import Design


def pulse_comparison(design: Design, codes: Codes, measurement: Measurement) -> dict[str, Any]:
    """Return the heights, in codes, of the pulses that are whole, alone and not clipped."""
    trigger = Trigger.of(design)
    quick = simulate(trigger.design, codes).codes()
    at_rail = np.isin(codes, (design.adc.minimum, design.adc.maximum))
    pulses = trigger.find(quick, at_rail, trigger.threshold_for(quick))
    fixed = heights_at(pulses, measurement.result.codes())
    ideal = heights_at(pulses, measurement.ideal["trapezoid"])
    good = ~(pulses.pile_up | pulses.clipped | np.isnan(fixed))
    return {
        "found": len(good),
        "record": pulses.record[good],
        "sample": pulses.sample[good],
        "fixed": fixed[good],
        "float": ideal[good],
        "difference": summarise((fixed - ideal)[good]) if good.any() else None,
    }
