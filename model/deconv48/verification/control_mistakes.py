"""Mistakes of control, which show only after a gap in the samples or after a reset."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from deconv48.datapath import Datapath
from deconv48.datapath.reference import StageModel
from deconv48.datapath.stages import Input, Section, Stage
from deconv48.verification.mistakes import Mistake, Trace
from deconv48.verification.operand_mistakes import Chain
from deconv48.verification.segments import Segment

_DEEPEST_PIPELINE = 16
_LONGEST_RESET = 4
_REMEMBERED_SEGMENTS = 3


def control_mistakes(
    datapath: Datapath, segments: Sequence[Segment], node: str
) -> Iterator[Mistake]:
    """Yield the traces for the last of the segments."""
    recent = segments[-1 - _REMEMBERED_SEGMENTS :]
    *earlier, chain = (Chain(datapath, part.codes, part.baseline, node) for part in recent)
    if segments[-1].gaps().any():
        yield from _ignoring_valid(chain, segments[-1])
    if earlier:
        yield from _surviving_reset(earlier, chain)


def _line_length(stage: Stage) -> int:
    return 0 if isinstance(stage, Input) else len(StageModel(stage).x) - 1


def _ignoring_valid(chain: Chain, segment: Segment) -> Iterator[Mistake]:
    gaps, entry = segment.gaps(), StageModel(chain.stages[0])
    junk = [entry.advance(code - segment.baseline) for code in segment.before.tolist()]

    def predict(index: int, held: list[int], ahead: int, all_state: bool, count: int) -> Trace:
        model, words = StageModel(chain.stages[index]), []
        idle = np.pad(gaps, (0, ahead))[ahead:].tolist()
        for x, during, clocks in zip(
            chain.inputs[index][:count].tolist(), held, idle, strict=False
        ):
            for _ in range(clocks):
                model.advance(during) if all_state else model.x.appendleft(during)
            words.append(model.advance(x))
        return chain.after(index, words)

    for index, stage in enumerate(chain.stages):
        if not _line_length(stage):
            continue
        line = "delayed input" if isinstance(stage, Section) else "delay line"
        inputs = chain.inputs[index].tolist()
        # During a gap, a stage sees the port's junk, or its last sample. Under a clock enable it
        # sees its next one, and the gap falls earlier in its samples by the registers ahead of it.
        seen = [(junk, 0)] * (index == 1) + [([0, *inputs], 0)]
        seen += [(inputs, ahead) for ahead in range(1, _DEEPEST_PIPELINE)]
        for (held, ahead), all_state in product(seen, (False, True)):
            what = f"all of {stage.name}" if all_state else f"{stage.name}'s {line}"
            text = f"state ignores valid: {what} moves on every clock, also between samples"
            yield Mistake("valid", text, partial(predict, index, held, ahead, all_state), slow=True)


class _Memory(NamedTuple):
    """How a delay line is built, and so what it holds after a reset."""

    spare: int | None  # a ring's words beyond the delay; None if the order is kept
    zeros: int  # the words that are written while the reset lasts
    clears_output: bool  # the register behind the memory is reset

    def after_reset(self, length: int, runs: list[list[int]]) -> list[int]:
        """Return the words that come out first, given those written between earlier resets."""
        if self.spare is None:
            written = [word for run in runs for word in (*run[-length:], *[0] * self.zeros)]
            stale = ([0] * length + written)[-length:]
        else:
            ring = [0] * (size := length + self.spare)
            for run in runs:
                for address in range(max(len(run) - size, 0), len(run)):
                    ring[address % size] = run[address]
                ring[0] *= not self.zeros
            stale = [ring[address % size] for address in range(-length, 0)]
            if size < length:
                stale[0] = ([0] * length + runs[-1])[-length]
        return [0, *stale[1:]] if self.clears_output else stale


def _memories(length: int) -> Iterator[list[_Memory]]:
    for clears in (False, True):
        for zeros in range(_LONGEST_RESET + 1):
            yield [_Memory(None, zeros, clears)]
        for zeros in (0, 1):
            sizes = (
                length,
                length - 1,
                length + 1,
                *(1 << (length - k).bit_length() for k in (1, 0)),
            )
            yield [_Memory(size - length, zeros, clears) for size in sizes]


def _surviving_reset(earlier: list[Chain], chain: Chain) -> Iterator[Mistake]:
    lengths = {
        index: length
        for index, stage in enumerate(chain.stages)
        if not isinstance(stage, Section) and (length := _line_length(stage)) > 1
    }

    def loaded(index: int, stale: Sequence[int]) -> StageModel:
        model = StageModel(chain.stages[index])
        model.x.extendleft(stale)
        return model

    def predict(contents: dict[int, list[int]], count: int) -> Trace:
        span = range(min(contents), len(chain.stages) if count < 100 else max(contents) + 1)
        return chain.through(span[0], [loaded(k, contents.get(k, ())) for k in span], count)

    def mistake(contents: dict[int, list[int]]) -> Mistake:
        names = " and ".join(chain.stages[index].name for index in contents)
        text = f"a delay line survives reset: the memory of {names} keeps its old samples"
        return Mistake("reset", text, partial(predict, contents), slow=True)

    def taken(words: list[int], lost: int) -> list[int]:
        return words[: max(len(words) - lost, 0)]

    # The last samples ahead of a reset were still in the pipeline, and never reached the line.
    for index, length in lengths.items():
        inputs, tried = [part.inputs[index].tolist() for part in earlier], {(0,) * length}
        for memories, lost in product(_memories(length), range(_DEEPEST_PIPELINE)):
            for memory in memories:
                stale = memory.after_reset(length, [taken(words, lost) for words in inputs])
                if tuple(stale) not in tried:
                    tried.add(tuple(stale))
                    yield mistake({index: stale})
    if len(lengths) != 2 or max(lengths) - min(lengths) != 1:
        return
    # Two lines in a row are usually one module, so the second stores what the first got wrong.
    (first, length), (second, other_length) = lengths.items()
    inputs = [part.inputs[first].tolist() for part in earlier]
    for kinds in zip(_memories(length), _memories(other_length), strict=True):
        pairs = dict.fromkeys(zip(*kinds, strict=True))
        for (one, other), lost in product(pairs, range(_DEEPEST_PIPELINE)):
            runs, outputs = [taken(words, lost) for words in inputs], []
            for number, run in enumerate(runs):
                model = loaded(first, one.after_reset(length, runs[:number]) if number else ())
                outputs.append([model.advance(x) for x in run])
            for between in (0, 1):
                stale = other.after_reset(other_length, [taken(run, between) for run in outputs])
                yield mistake({first: one.after_reset(length, runs), second: stale})
