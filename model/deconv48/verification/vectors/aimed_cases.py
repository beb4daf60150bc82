"""The cases that drive each node to the ends of its range, on each baseline that matters."""

from collections.abc import Iterator

import numpy as np

from deconv48.datapath import Datapath
from deconv48.design import Design
from deconv48.signals import synthetic
from deconv48.verification.vectors.aimed import aimed_codes, least_share
from deconv48.verification.vectors.stimuli import Record, Stimulus, after_resets


def aimed_stimuli(design: Design, datapath: Datapath) -> Iterator[Stimulus]:
    """Words are sized for any baseline, and a baseline on a rail takes a node furthest."""
    adc, rest, lead = datapath.adc, synthetic.resting_code(design), synthetic.lead(design)
    codes, reached = aimed_codes(datapath, rest, lead)
    share = least_share(datapath, reached, rest)
    yield Stimulus("aimed", f"Synthetic: each node's worst inputs. Here {share}.", codes, rest)

    on_rails = {}
    for side, rail in (("low", adc.minimum), ("high", adc.maximum)):
        codes, reached = aimed_codes(datapath, rail, lead, reached)
        on_rails[side] = Record(codes, rail)
    share = f"With the other aimed cases, {least_share(datapath, reached, None)}."
    if adc.baseline is None:
        for side, record in on_rails.items():
            text = f"Synthetic: the worst inputs with the baseline on the {side} rail. {share}"
            yield Stimulus(f"aimed_{side}_baseline", text, *record)
    else:  # input.hex is always on the design's baseline, so the others come ahead of a reset
        text = f"Synthetic: the worst inputs with the baseline on each rail (in clock/). {share}"
        steps = np.repeat([rest, adc.maximum, adc.minimum, rest], lead // 2)
        yield after_resets(Stimulus("aimed_baselines", text, steps, rest), list(on_rails.values()))
