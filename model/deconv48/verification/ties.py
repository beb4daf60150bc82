"""Searches for a stimulus whose sums land exactly half-way, where rounding modes part."""

import numpy as np

from deconv48.datapath import quantise
from deconv48.design import Design
from deconv48.kernel import simulate
from deconv48.signals.portable_random import PortableRandom
from deconv48.signals.synthetic import Codes, headroom, lead, resting_code
from deconv48.verification.coverage import is_tie

_MOST_DROPPED_BITS = 20  # a tie comes once in 2**drop samples
_PIECE = 24
_CANDIDATES = 2048
_ATTEMPTS = 40
_WORK_LIMIT = 40_000_000  # samples simulated


def tie_stimulus(design: Design, random: PortableRandom) -> Codes:
    """Return codes that give each node a tie of either sign, above an odd and an even word.

    Piece by piece, it tries many random continuations and keeps the one with most new ties.
    """
    datapath, rest, adc = quantise(design), resting_code(design), design.adc
    stages = [stage for stage in datapath.stages if 0 < stage.drop <= _MOST_DROPPED_BITS]
    wanted = {
        (stage.name, negative, odd) for stage in stages for negative in (0, 1) for odd in (0, 1)
    }
    swing = max(2, headroom(design) // 4)
    codes, work = np.full(lead(design), rest), 0
    for _ in range(_ATTEMPTS):
        work += _CANDIDATES * len(codes)
        if not wanted or work > _WORK_LIMIT:
            break
        pieces = rest + random.integers(-swing, swing, _CANDIDATES * _PIECE).reshape(-1, _PIECE)
        pieces = np.clip(pieces, adc.minimum, adc.maximum)
        tries = np.hstack([np.tile(codes, (_CANDIDATES, 1)), pieces])
        traces = simulate(datapath, tries, taps="all", baseline=rest).traces
        hits = {}
        for stage in stages:
            if not any(name == stage.name for name, _, _ in wanted):
                continue
            index = datapath.index(stage.name)
            x = traces[datapath.nodes[index - 1]] if index else tries - rest
            y = traces[stage.name]
            # A section without error feedback remembers no further back than its order.
            short = stage.kind == "section" and not stage.residue_delay
            recent = np.s_[:, -2 * _PIECE :] if short else np.s_[:, :]
            bypass = traces[datapath.nodes[index - 2]] if stage.kind == "pole_zero" else None
            ties = is_tie(stage, x[recent], y[recent], bypass)[:, -_PIECE:]
            y = y[:, -_PIECE:]
            # Rounding to even hides the parity, and then a tie of the right sign has to do.
            either = stage.output.rounding == "half_even"
            for name, negative, odd in wanted:
                if name == stage.name:
                    suits = ((y < 0) == negative) & ((y >> either) % 2 == odd)
                    hits[name, negative, odd] = (ties & suits).any(axis=1)
        best = int(np.sum(list(hits.values()), axis=0).argmax())
        if found := {kind for kind, rows in hits.items() if rows[best]}:
            codes, wanted = tries[best], wanted - found
    wobble = np.clip(rest + random.integers(-swing, swing, _PIECE), adc.minimum, adc.maximum)
    return np.concatenate([codes, wobble, np.full(design.window + design.average, rest)])
