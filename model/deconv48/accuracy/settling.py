"""How long a channel that restarts in mid-stream takes to give the results of one that did not.

It has missed all samples before the restart. Result n lacks what the impulse response, from its
term n + 1 on, makes of those. That tail dies away with the filter's slowest pole.
"""

import math
from bisect import bisect_left

import numpy as np

from deconv48.datapath import Datapath, bounds
from deconv48.datapath.linear import signal_response
from deconv48.filters.impulse import output_range

_LONGEST = 1 << 40  # samples


def settling_samples(datapath: Datapath, error: float) -> int | None:
    """Return how many results to discard, so that the others lack at most ``error`` codes.

    This holds whatever the ADC gave before the restart, and leaves out rounding. None if the
    filter never forgets.
    """
    response = signal_response(datapath, datapath.output)
    head, ratio = response.head, response.ratio
    if math.isinf(response.slack) or (ratio == 1 and head[-1]):
        return None
    # Of the positive terms and of the negative ones: the sums from each term of the head on.
    parts = [np.maximum(sign * head, 0) for sign in (1, -1)]
    sums = [np.append(np.cumsum(part[::-1])[::-1], 0) for part in parts]

    def is_settled(result: int) -> bool:
        beyond_head = max(result + 1 - len(head), 0)
        tail = ratio ** (beyond_head + 1) / (1 - ratio) if ratio < 1 else 0.0
        positive, negative = (
            float(own[min(result + 1, len(head))] + part[-1] * tail) + response.slack
            for own, part in zip(sums, parts, strict=True)
        )
        inputs = bounds.input_intervals(datapath).values()
        ends = (end for given in inputs for end in output_range(positive, negative, *given))
        return max(map(abs, ends)) <= error

    samples = bisect_left(range(_LONGEST), True, key=is_settled)
    return samples if samples < _LONGEST else None
