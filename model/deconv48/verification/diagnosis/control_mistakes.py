"""Mistakes of control, which show only after a gap in the samples or after a reset."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from deconv48.datapath import Datapath
from deconv48.datapath.graph import ADC
from deconv48.datapath.reference import StageModel
from deconv48.datapath.stage import Stage
from deconv48.kernel import simulate
from deconv48.verification.diagnosis.chains import Chain
from deconv48.verification.diagnosis.mistakes import Mistake, Trace
from deconv48.verification.scoreboard.bursts import Burst

_DEEPEST_PIPELINE = 16


class _Gaps(NamedTuple):
    """The idle clocks as one stage has them."""

    before: list[int]  # their number ahead of each sample
    inputs: list[int]  # the stage's input in each of them


def control_mistakes(datapath: Datapath, bursts: Sequence[Burst], node: str) -> Iterator[Mistake]:
    """Yield the traces for the last of the bursts."""
    burst, first_baseline = bursts[-1], bursts[0].baseline

    def on_first_baseline(count: int) -> Trace:
        codes = burst.codes[:count]
        return simulate(datapath, codes, taps=node, baseline=first_baseline).traces[node]

    if burst.baseline != first_baseline:
        text = f"the DUT keeps the baseline {first_baseline} when it is given {burst.baseline}"
        yield Mistake("baseline", text, on_first_baseline)
    if burst.gaps:
        yield from _ignoring_valid(Chain(datapath, burst.codes, burst.baseline, node), burst)


def _junk_signals(burst: Burst) -> Iterator[list[int]]:
    """Yield the input less the baseline during the gaps, whether or not that port has junk too."""
    codes = np.concatenate(list(burst.gaps.values()))
    if burst.baseline_gaps:
        yield (codes - np.concatenate(list(burst.baseline_gaps.values()))).tolist()
    yield (codes - burst.baseline).tolist()


def _ignoring_valid(chain: Chain, burst: Burst) -> Iterator[Mistake]:
    for stage in (stage for stage in chain.stages if len(stage.inputs) == 1):
        if chain.is_in_loop(stage):
            continue
        # What may move between samples: only its input's past, or the sums as well.
        if stage.oldest(stage.inputs[0].name):
            line = "delay line" if any(term.line for term in stage.terms) else "delayed input"
            extents = {f"{stage.name}'s {line}": False, f"all of {stage.name}": True}
        elif stage.is_recursive:
            extents = {f"all of {stage.name}": True}
        else:
            continue
        for gaps, (what, all_state) in product(_timings(chain, stage, burst), extents.items()):
            text = f"state ignores valid: {what} moves on every clock, also between samples"
            trace = partial(_moving_in_gaps, chain, stage, gaps, all_state)
            yield Mistake("valid", text, trace, slow=True)


def _timings(chain: Chain, stage: Stage, burst: Burst) -> Iterator[_Gaps]:
    """During a gap, a stage sees the port's junk, or its last sample.

    Under a clock enable it sees its next one, and the gap falls earlier in its samples by the
    registers ahead of it.
    """
    idle = np.array([len(burst.gaps.get(n, ())) for n in range(len(burst.codes))])
    source, entry = stage.inputs[0].name, StageModel(chain.stages[0])
    if source == entry.stage.name:
        for junk in _junk_signals(burst):
            yield _Gaps(idle.tolist(), [entry.advance({ADC: word}) for word in junk])
    inputs = chain.traces[source]
    yield _Gaps(idle.tolist(), np.repeat(np.append(0, inputs[:-1]), idle).tolist())
    for ahead in range(1, _DEEPEST_PIPELINE):
        earlier = np.pad(idle, (0, ahead))[ahead:]
        yield _Gaps(earlier.tolist(), np.repeat(inputs, earlier).tolist())


def _moving_in_gaps(chain: Chain, stage: Stage, gaps: _Gaps, all_state: bool, count: int) -> Trace:
    model, source = StageModel(stage), stage.inputs[0].name
    words, in_gaps = [], iter(gaps.inputs)
    for sample, idle in zip(chain.inputs(model, count), gaps.before, strict=False):
        for word in islice(in_gaps, idle):
            if all_state:
                model.advance({source: word})
            else:
                model.past[source].appendleft(word)
        words.append(model.advance(sample))
    return chain.after(stage.name, words)
