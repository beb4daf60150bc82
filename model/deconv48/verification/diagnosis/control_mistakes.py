"""Mistakes of control, which show only after a gap in the samples or after a reset."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice, product

import numpy as np

from deconv48.datapath import Datapath
from deconv48.datapath.reference import StageModel
from deconv48.datapath.stages import Accumulator, Average, Difference, Section, Stage
from deconv48.kernel import simulate
from deconv48.verification.diagnosis.chains import Chain
from deconv48.verification.diagnosis.mistakes import Mistake, Trace
from deconv48.verification.scoreboard.bursts import Burst

_DEEPEST_PIPELINE = 16


def control_mistakes(datapath: Datapath, bursts: Sequence[Burst], node: str) -> Iterator[Mistake]:
    """Yield the traces for the last of the bursts."""
    burst, first_baseline = bursts[-1], bursts[0].baseline

    def on_first_baseline(count: int) -> Trace:
        codes = burst.codes[:count]
        return simulate(datapath, codes, taps=node, baseline=first_baseline).traces[node]

    if burst.baseline != first_baseline:
        text = f"the core keeps the baseline {first_baseline} when it is given {burst.baseline}"
        yield Mistake("baseline", text, on_first_baseline)
    if burst.gaps:
        yield from _ignoring_valid(Chain(datapath, burst.codes, burst.baseline, node), burst)


def _junk_signals(burst: Burst) -> Iterator[list[int]]:
    """Yield the input less the baseline during the gaps, whether or not that port has junk too."""
    codes = np.concatenate(list(burst.gaps.values()))
    if burst.baseline_gaps:
        yield (codes - np.concatenate(list(burst.baseline_gaps.values()))).tolist()
    yield (codes - burst.baseline).tolist()


def _line_length(stage: Stage) -> int:
    has_line = isinstance(stage, Section | Difference | Average)
    return len(StageModel(stage).x) - 1 if has_line else 0


def _ignoring_valid(chain: Chain, burst: Burst) -> Iterator[Mistake]:
    gaps = np.array([len(burst.gaps.get(n, ())) for n in range(len(burst.codes))])
    entry = StageModel(chain.stages[0])
    junks = [list(map(entry.advance, junk)) for junk in _junk_signals(burst)]

    def predict(index: int, idle: list[int], seen: list[int], all_state: bool, count: int) -> Trace:
        model, words, in_gaps = StageModel(chain.stages[index]), [], iter(seen)
        for x, clocks in zip(chain.inputs[index][:count].tolist(), idle, strict=False):
            for during in islice(in_gaps, clocks):
                model.advance(during) if all_state else model.x.appendleft(during)
            words.append(model.advance(x))
        return chain.after(index, words)

    for index, stage in enumerate(chain.stages):
        # Whether only the line moves, or also the sums.
        extents = (False, True) if _line_length(stage) else (True,) * isinstance(stage, Accumulator)
        line = "delayed input" if isinstance(stage, Section) else "delay line"
        inputs = chain.inputs[index]
        # During a gap, a stage sees the port's junk, or its last sample. Under a clock enable it
        # sees its next one, and the gap falls earlier in its samples by the registers ahead of it.
        timings = [(gaps, junk) for junk in junks] if index == 1 else []
        timings.append((gaps, np.repeat(np.append(0, inputs[:-1]), gaps).tolist()))
        for ahead in range(1, _DEEPEST_PIPELINE):
            idle = np.pad(gaps, (0, ahead))[ahead:]
            timings.append((idle, np.repeat(inputs, idle).tolist()))
        for (idle, seen), all_state in product(timings, extents):
            what = f"all of {stage.name}" if all_state else f"{stage.name}'s {line}"
            text = f"state ignores valid: {what} moves on every clock, also between samples"
            trace = partial(predict, index, idle.tolist(), seen, all_state)
            yield Mistake("valid", text, trace, slow=True)
