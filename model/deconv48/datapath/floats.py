"""A Datapath's run in float64, with no rounding and no word limits. Nodes are in codes."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from deconv48.datapath.graph import ADC, Datapath
from deconv48.datapath.stage import Stage
from deconv48.filters import Factor
from deconv48.filters.response import Floats, run_factors

Factors = Mapping[str, Factor]


def run_float(
    datapath: Datapath, signal: ArrayLike, factors: Factors | None = None
) -> dict[str, Floats]:
    """Return every node for ``signal`` = code - baseline.

    ``factors`` replaces stages by name, each from the earliest node that the stage reads.
    """
    return dict(follow(datapath, ADC, np.asarray(signal, np.float64), factors))


def follow(
    datapath: Datapath, source: str, signal: Floats, factors: Factors | None = None
) -> Iterator[tuple[str, Floats]]:
    """Yield each node that a signal at ``source`` reaches. Only what is still needed is kept."""
    scales, factors = datapath.scales, factors or {}
    words = {source: _times(signal, 1 / scales[source])}
    for stage in datapath.stages:
        names = [node.name for node in stage.inputs if node.name in words]
        if not names:
            continue
        if stage.name in factors:
            earliest = min(names, key=datapath.arrivals.__getitem__)
            filtered = run_factors([factors[stage.name]], words[earliest])
            words[stage.name] = _times(filtered, scales[earliest] / scales[stage.name])
        else:
            words[stage.name] = _run_stage(stage, words)
        yield stage.name, _times(words[stage.name], scales[stage.name])
        for name in names:
            if datapath.readers(name)[-1] is stage:
                del words[name]


def sum_of_inputs(stage: Stage, words: Mapping[str, Floats]) -> Floats:
    """Return a stage's sum without its feedback, from those of its inputs that ``words`` has."""
    if stage.is_short_filter:
        return run_factors([Factor(stage.factor.numerator)], words[stage.inputs[0].name])
    terms = [term for term in stage.terms if term.node.name in words and not stage.feeds_back(term)]
    total = np.zeros_like(words[terms[0].node.name])
    for node, coefficient, age, *_ in terms:
        past = words[node.name][..., : max(total.shape[-1] - age, 0)]
        total[..., age:] += _times(past, float(coefficient))
    return np.cumsum(total, axis=-1, out=total) if stage.keeps_sum else total


def through_feedback(stage: Stage, signal: Floats) -> Floats:
    return (
        run_factors([Factor((1.0,), stage.denominator)], signal) if stage.is_recursive else signal
    )


def _run_stage(stage: Stage, words: Mapping[str, Floats]) -> Floats:
    if stage.is_short_filter:
        return run_factors([stage.factor], words[stage.inputs[0].name])
    return through_feedback(stage, sum_of_inputs(stage, words))


def _times(signal: Floats, factor: float) -> Floats:
    return signal if factor == 1 else signal * factor
