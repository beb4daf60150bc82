"""Mistakes of control, which show only after a gap in the samples or after a reset."""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from deconv48.datapath import Datapath
from deconv48.datapath.reference import StageModel
from deconv48.datapath.stages import Accumulator, Average, Difference, Section, Stage
from deconv48.verification.diagnosis.chains import Chain, run
from deconv48.verification.diagnosis.mistakes import Mistake, Trace
from deconv48.verification.scoreboard.segments import Segment

_DEEPEST_PIPELINE = 16
_LONGEST_RESET = 4
_REMEMBERED_SEGMENTS = 3
# The search tries thousands of memories, in a time that grows with their length.
_LONGEST_LINE = 4096
_MOST_REPLAYED_SAMPLES = 2000


def control_mistakes(
    datapath: Datapath, segments: Sequence[Segment], node: str
) -> Iterator[Mistake]:
    """Yield the traces for the last of the segments."""
    recent = segments[-1 - _REMEMBERED_SEGMENTS :]
    *earlier, chain = (Chain(datapath, part.codes, part.baseline, node) for part in recent)
    if segments[-1].idle.any():
        yield from _ignoring_valid(chain, segments[-1])
    if earlier:
        yield from _surviving_reset(earlier, chain)


def _line_length(stage: Stage) -> int:
    has_line = isinstance(stage, Section | Difference | Average)
    return len(StageModel(stage).x) - 1 if has_line else 0


def _ignoring_valid(chain: Chain, segment: Segment) -> Iterator[Mistake]:
    gaps, entry = segment.idle, StageModel(chain.stages[0])
    junk = [entry.advance(code - segment.baseline) for code in segment.junk.tolist()]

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
        timings = [(gaps, junk)] * (index == 1)
        timings.append((gaps, np.repeat(np.append(0, inputs[:-1]), gaps).tolist()))
        for ahead in range(1, _DEEPEST_PIPELINE):
            idle = np.pad(gaps, (0, ahead))[ahead:]
            timings.append((idle, np.repeat(inputs, idle).tolist()))
        for (idle, seen), all_state in product(timings, extents):
            what = f"all of {stage.name}" if all_state else f"{stage.name}'s {line}"
            text = f"state ignores valid: {what} moves on every clock, also between samples"
            trace = partial(predict, index, idle.tolist(), seen, all_state)
            yield Mistake("valid", text, trace, slow=True)


class _Memory(NamedTuple):
    """How a delay line is built, and so what it holds after a reset."""

    spare: int | None  # a ring's words beyond the delay; None if the order is kept
    zeros: int  # the words that are written while the reset lasts
    clears_output: bool  # the register behind the memory is reset

    def after_reset(self, length: int, runs: list[list[int]]) -> tuple[int, ...]:
        """Return the words that come out first, given those written between earlier resets."""
        if self.spare is None:
            written = [word for part in runs for word in (*part[-length:], *[0] * self.zeros)]
            stale = ([0] * length + written)[-length:]
        else:
            ring = [0] * (size := length + self.spare)
            for part in runs:
                for start in range(max(len(part) // size - 1, 0) * size, len(part), size):
                    lap = part[start : start + size]
                    ring[: len(lap)] = lap
                ring[0] *= not self.zeros
            stale = (ring + ring)[-length:]
            if size < length:
                stale[0] = ([0] * length + runs[-1])[-length]
        return (0 if self.clears_output else stale[0], *stale[1:])


def _memories(length: int) -> Iterator[_Memory]:
    rings = (
        length,
        length - 1,
        length + 1,
        1 << (length - 1).bit_length(),
        1 << length.bit_length(),
    )
    for clears in (False, True):
        yield from (_Memory(None, zeros, clears) for zeros in range(_LONGEST_RESET + 1))
        yield from (_Memory(size - length, zeros, clears) for size in rings for zeros in (0, 1))


class _Timing(NamedTuple):
    """How the registers ahead of a line shift its words against the resets."""

    filling: int  # zeros that come first, if a clock enable moves the line before data arrives
    lost: int  # samples that were still on their way at the reset

    def written(self, words: list[int]) -> list[int]:
        return [0] * self.filling + words[: max(len(words) - self.lost, 0)]


def _timings() -> Iterator[_Timing]:
    for depth in range(_DEEPEST_PIPELINE):
        yield _Timing(0, depth)
        yield from (_Timing(depth, lost) for lost in (depth, depth - 1) if depth)


class _Stale(NamedTuple):
    stage: int
    words: tuple[int, ...]
    filling: int


def _loaded(stage: Stage, words: Sequence[int]) -> StageModel:
    model = StageModel(stage)
    if words:
        model.x.extendleft(words)
    return model


def _after_reset(chain: Chain, lines: Sequence[_Stale], count: int) -> Trace:
    words, early = chain.inputs[lines[0].stage][:count].tolist(), 0
    ends = [line.stage for line in lines[1:]] + [len(chain.stages)]
    for line, end in zip(lines, ends, strict=True):
        first, *others = chain.stages[line.stage : end]
        words, early = [0] * line.filling + words, early + line.filling
        words = run([_loaded(first, line.words), *map(StageModel, others)], words, words)
    return np.array(words[early:])


def _surviving_reset(earlier: list[Chain], chain: Chain) -> Iterator[Mistake]:
    lengths = {
        index: length
        for index, stage in enumerate(chain.stages)
        if not isinstance(stage, Section) and 1 < (length := _line_length(stage)) <= _LONGEST_LINE
    }
    searches = [_one_line(earlier, *line) for line in lengths.items()]
    if len(lengths) == 2 and sum(len(part.inputs[0]) for part in earlier) <= _MOST_REPLAYED_SAMPLES:
        searches.append(_both_lines(earlier, lengths))
    for search in searches:
        for lines in dict.fromkeys(search):
            if any(any(line.words) for line in lines):
                names = " and ".join(chain.stages[line.stage].name for line in lines)
                text = f"a delay line survives reset: the memory of {names} keeps its old samples"
                yield Mistake("reset", text, partial(_after_reset, chain, lines), slow=True)


def _one_line(earlier: list[Chain], index: int, length: int) -> Iterator[tuple[_Stale, ...]]:
    inputs = [part.inputs[index].tolist() for part in earlier]
    for timing in _timings():
        runs = [timing.written(words) for words in inputs]
        for memory in dict.fromkeys(_memories(length)):
            yield (_Stale(index, memory.after_reset(length, runs), timing.filling),)


def _both_lines(earlier: list[Chain], lengths: dict[int, int]) -> Iterator[tuple[_Stale, ...]]:
    """The two are usually one module, and the second stores what the first got wrong."""
    (first, length), (second, other_length) = lengths.items()
    stage, *middle = earlier[0].stages[first:second]
    inputs = [part.inputs[first].tolist() for part in earlier]
    depth = stage.latency + sum(between.latency for between in middle)

    @cache
    def passed_on(words: tuple[int, ...], stale: tuple[int, ...]) -> list[int]:
        if isinstance(stage, Difference) and not middle and not stage.drop:
            old = ((stale or (0,) * length) + words)[: len(words)]
            exact = np.subtract(words, old).tolist()
            if all(map(stage.output.format.holds, (min(exact, default=0), max(exact, default=0)))):
                return exact  # the usual case, many times quicker
        return run([_loaded(stage, stale), *map(StageModel, middle)], list(words), words)

    pairs = dict.fromkeys(zip(_memories(length), _memories(other_length), strict=True))
    for timing, (one, other) in product(_timings(), pairs):
        runs = [timing.written(words) for words in inputs]
        stale = [(), *(one.after_reset(length, runs[: k + 1]) for k in range(len(runs)))]
        outputs = list(map(passed_on, map(tuple, runs), stale))
        for lost in range(depth + 1):
            later = _Timing(lost if timing.filling else 0, lost)
            words = other.after_reset(other_length, [later.written(part) for part in outputs])
            yield _Stale(first, stale[-1], timing.filling), _Stale(second, words, later.filling)
