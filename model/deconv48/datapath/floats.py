"""A Datapath's run in float64, with no rounding and no word limits. Nodes are in codes.

Only counters wrap, since that is their job. A flag for overflows stays at zero.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from deconv48.datapath.graph import ADC, Datapath
from deconv48.datapath.stage import Stage, Term
from deconv48.datapath.stages import Choice, Code, Overflowed, Unit
from deconv48.filters import Factor
from deconv48.filters.response import HIGHEST_ORDER, Floats, run_factors
from deconv48.fixed import Word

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
    for group in datapath.groups:
        names = list({node.name: None for s in group for node in s.inputs if node.name in words})
        first = group[0]
        if isinstance(first, Unit) and source == ADC:
            words[first.name] = np.ones_like(signal)
        elif isinstance(first, Code) and source == ADC:
            words[first.name] = signal + (datapath.adc.baseline or 0)
        elif not names and source == ADC:  # a loop that nothing enters
            words |= {stage.name: np.zeros_like(signal) for stage in group}
        elif not names:
            continue
        elif first.name in factors:
            earliest = min(names, key=datapath.arrivals.__getitem__)
            filtered = run_factors([factors[first.name]], words[earliest])
            words[first.name] = _times(filtered, scales[earliest] / scales[first.name])
        elif _goes_sample_by_sample(group):
            words |= _run_loop(group, words, signal.shape)
        else:
            words[first.name] = _run_stage(first, words)
        if first.name in datapath.counters and source == ADC:
            words[first.name] = _wrapped(words[first.name], first.output)
        for stage in group:
            yield stage.name, _times(words[stage.name], scales[stage.name])
        for name in names:
            if datapath.readers(name)[-1] in group:
                del words[name]


def sum_of_inputs(stage: Stage, words: Mapping[str, Floats]) -> Floats:
    """Return a stage's sum without its feedback, from those of its inputs that ``words`` has."""
    if stage.is_short_filter:
        return run_factors([Factor(stage.factor.numerator)], words[stage.inputs[0].name])
    terms = [term for term in stage.terms if term.node.name in words and not stage.feeds_back(term)]
    total = np.zeros_like(words[terms[0].node.name])
    for term in terms:
        total[..., term.age :] += _product(term, words[term.node.name])
    return np.cumsum(total, axis=-1, out=total) if stage.keeps_sum else total


def through_feedback(stage: Stage, signal: Floats) -> Floats:
    return (
        run_factors([Factor((1.0,), stage.denominator)], signal) if stage.is_recursive else signal
    )


def _goes_sample_by_sample(group: Sequence[Stage]) -> bool:
    first, *others = group
    order = max((term.age for term in first.terms if first.feeds_back(term)), default=0)
    return bool(others) or order > (0 if isinstance(first, Choice) else HIGHEST_ORDER)


def _wrapped(trace: Floats, word: Word) -> Floats:
    turn = float(word.maximum - word.minimum + 1)
    return trace - turn * np.floor((trace - word.minimum) / turn)


def _run_stage(stage: Stage, words: Mapping[str, Floats]) -> Floats:
    if stage.is_short_filter:
        return run_factors([stage.factor], words[stage.inputs[0].name])
    if isinstance(stage, Overflowed):
        return np.zeros_like(next(iter(words.values())))
    if not isinstance(stage, Choice):
        return through_feedback(stage, sum_of_inputs(stage, words))
    products = np.zeros((len(stage.terms), *next(iter(words.values())).shape))
    for product, term in zip(products, stage.terms, strict=True):
        if term.node.name in words:
            product[..., term.age :] = _product(term, words[term.node.name])
    return _chosen(stage, products)


def _run_loop(
    loop: Sequence[Stage], words: Mapping[str, Floats], shape: tuple[int, ...]
) -> dict[str, Floats]:
    """Go sample by sample, with all records side by side."""
    own = {stage.name: np.zeros(shape) for stage in loop}
    by_sample = {name: trace.T for name, trace in {**words, **own}.items()}
    silent = np.zeros(shape).T
    loop = [stage for stage in loop if not isinstance(stage, Overflowed)]
    operands = [
        [(float(t.coefficient), by_sample.get(t.node.name, silent), t.age) for t in stage.terms]
        for stage in loop
    ]
    for n in range(shape[-1]):
        for stage, terms in zip(loop, operands, strict=True):
            products = [
                weight * trace[n - age] if n >= age else 0.0 for weight, trace, age in terms
            ]
            total = _chosen(stage, products) if isinstance(stage, Choice) else sum(products)
            by_sample[stage.name][n] = total
    return dict(own)


def _chosen(choice: Choice, products: Sequence[ArrayLike] | Floats) -> Floats:
    left, right, if_true, if_false = products
    compare = np.less if choice.relation == "less" else np.equal
    return np.where(compare(left, right), if_true, if_false)


def _product(term: Term, trace: Floats) -> Floats:
    """Return a term from the sample on at which it first has a word."""
    return _times(trace[..., : max(trace.shape[-1] - term.age, 0)], float(term.coefficient))


def _times(signal: Floats, factor: float) -> Floats:
    return signal if factor == 1 else signal * factor
