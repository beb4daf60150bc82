"""The first choice of a shaper: the average with the least noise that the recording allows."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from deconv48.filters.response import Floats
from deconv48.fitting.aligned_pulses import Pulses
from deconv48.fitting.exponentials import NO_DECAY, Shape
from deconv48.fitting.noise import LONGEST_AVERAGE, NoiseModel, measure_noise
from deconv48.support.results import NOT_IN_JSON

Limit = Literal["noise", "record length", "count rate", "longest average"]

_LONGEST_BASELINE = 4096
_MOST_SAMPLES = 1 << 22
_FEWEST_FOR_A_SHORT_FLAT_TOP = 64  # pulses; fewer cannot show that it loses charge
_MOST_PILE_UP = 0.25
_FEW_READINGS = 0.15  # the error of a variance from about 90
_SLACK = 1.01  # the noise that a shorter filter may have, as a share of the least
_BASELINE_SHARES = (0.92, 0.5, 0.25)  # of the quiet start


class Shaper(NamedTuple):
    average: int
    flat_top: int
    baseline_samples: int | None  # None for a fixed baseline


@dataclass(frozen=True)
class Shaping:
    """``noise`` is an estimate for one height, in codes rms."""

    window: int
    average: int
    baseline_samples: int | None  # None for a fixed baseline
    noise: float
    limited_by: Limit
    rise: int
    offset: float  # what a steady drift adds to each height, in codes
    curve: Floats = field(metadata=NOT_IN_JSON, repr=False)  # rows of average and estimated noise
    measured: Floats = field(metadata=NOT_IN_JSON, repr=False)  # the same, between the pulses


def choose_shaping(records: Floats, pulses: Pulses, shape: Shape, rise: int = 0) -> Shaping:
    """Return a first choice, for the tests of the design to correct.

    The flat top is twice ``rise`` at least.
    """
    starts_slowly = pulses.lead > 1.5 * _whole_rise(pulses)
    if starts_slowly or pulses.total < _FEWEST_FOR_A_SHORT_FLAT_TOP:
        rise = max(rise, pulses.lead, _whole_rise(pulses), 4)
    flat_top = max(4 * math.ceil(rise / 2), shortest_flat_top(pulses))
    return _shaping(records, pulses, shape, flat_top, baseline_lengths(pulses)[0])


def shortest_flat_top(pulses: Pulses) -> int:
    return max(2 * math.ceil(_whole_rise(pulses) / 2), 6)


def shaping_of(records: Floats, pulses: Pulses, shape: Shape, shaper: Shaper) -> Shaping:
    """Return the figures of a shaper that was chosen in another way."""
    average, flat_top, baseline = shaper
    return _shaping(records, pulses, shape, flat_top, baseline, average)


def baseline_lengths(pulses: Pulses) -> list[int | None]:
    """Return the lengths of automatic baseline to try, longest first; or None for a fixed one."""
    if not (pulses.timing and pulses.own_baselines):
        return [None]
    lengths = (int(share * pulses.timing.quiet) for share in _BASELINE_SHARES)
    return [max(2, min(length, _LONGEST_BASELINE)) for length in lengths]


def _shaping(
    records: Floats,
    pulses: Pulses,
    shape: Shape,
    flat_top: int,
    baseline: int | None,
    average: int | None = None,
) -> Shaping:
    """Estimate the noise for each length of average, and choose one unless it is given."""
    signals = records[: max(1, _MOST_SAMPLES // records.shape[1]), :_MOST_SAMPLES]
    level = signals[:, :baseline].mean(axis=1, keepdims=True) if baseline else pulses.baseline
    steps = shape.deconvolve((pulses.survey.polarity or 1) * (signals - level))
    measured = measure_noise(steps, pulses.stretches, flat_top, baseline or 0)
    model = NoiseModel(shape, pulses.timing)
    strengths = model.strengths(measured, baseline, pulses.survey.noise)

    longest, limit = longest_average(pulses, records.shape[1], flat_top, baseline)
    lengths = sorted({*_lengths_up_to(longest), average or longest})
    noises = np.sqrt([model.variances(n, flat_top, baseline) @ strengths for n in lengths])
    drift = measured.drift if shape.decays[0] == NO_DECAY else 0.0
    offsets = drift * (np.array(lengths) + flat_top)
    costs = np.hypot(noises, offsets / 4)  # an offset can be calibrated, so it counts less

    if average:
        least = chosen = lengths.index(average)
    else:
        least = int(costs.argmin())
        # A few records cannot tell a long filter's noise from that of a shorter one.
        error = measured.errors[measured.averages <= lengths[least]].max(initial=0)
        slack = _SLACK + max(error - _FEW_READINGS, 0)
        chosen = int(np.argmax(costs <= slack * costs[least]))
    return Shaping(
        window=lengths[chosen] + flat_top,
        average=lengths[chosen],
        baseline_samples=baseline,
        noise=float(noises[chosen]),
        limited_by=limit if lengths[least] == longest else "noise",
        rise=_whole_rise(pulses),
        offset=float(offsets[chosen]),
        curve=np.column_stack([lengths, noises]),
        measured=np.column_stack([measured.averages, measured.rms])[measured.flat_tops == flat_top],
    )


def _lengths_up_to(longest: int) -> list[int]:
    """Return about six lengths to the octave."""
    lengths = np.geomspace(longest, 2, 1 + int(6 * math.log2(longest / 2)))
    return np.unique(np.rint(lengths).astype(int)).tolist()


def _whole_rise(pulses: Pulses) -> int:
    return math.ceil(1.25 * pulses.survey.slowest_rise) + 1


def longest_average(
    pulses: Pulses, samples: int, flat: int, baseline: int | None
) -> tuple[int, Limit]:
    """Return the longest average that the recording allows, and what sets it."""
    room, timing, rise = samples / 4, pulses.timing, _whole_rise(pulses)
    if timing:
        room = samples - timing.latest - rise
        if not baseline:  # the step with which a record on a tail begins must be past
            room = min(room, timing.quiet + max(pulses.lead - rise, 0) - rise)
    # On each side of a pulse. The rise needs its room, however many pile up.
    reach = -math.log(1 - _MOST_PILE_UP) / 2 / max(pulses.rate, 1e-12) - rise
    reach = max(reach, 2 * rise, 2 * pulses.lead)
    limits: dict[Limit, float] = {
        "record length": room - flat / 2 - 2,
        "count rate": max(reach - flat / 2, rise),
        "longest average": LONGEST_AVERAGE,
    }
    limit = min(limits, key=limits.__getitem__)
    return max(int(limits[limit]), 2), limit
