"""Holds a dump against a vector case: finds the latency, the first mismatch, and its cause."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from deconv48.errors import InputError
from deconv48.kernel import simulate
from deconv48.results import JsonResult
from deconv48.verification.diagnosis import Cause as Cause
from deconv48.verification.diagnosis import Segment, named_mistakes
from deconv48.verification.dumps import Dump, DumpOptions, read_dump
from deconv48.verification.mistakes import Trace
from deconv48.verification.stored import StoredCase
from deconv48.verification.vectors import clocked
from deconv48.verification.word_files import hex_lines

_CONTEXT = 3
_MOST_STARTS = 64


@dataclass(frozen=True)
class Word:
    """A word of the dump beside the expected one. ``got`` is None where it is undefined."""

    index: int
    place: str
    expected: int
    got: int | None
    expected_hex: str
    got_hex: str


@dataclass(frozen=True)
class Comparison(JsonResult):
    case: str
    node: str
    unit: str  # the dump has a word for each "sample" or each "clock"
    signal: str | None  # the column that was read, where there was a choice
    passed: bool
    latency: int | None  # words of the dump ahead of the first result
    words_expected: int
    words_compared: int
    mismatches: int
    first_mismatch: int | None
    context: tuple[Word, ...]
    causes: tuple[Cause, ...]  # mistakes that reproduce every word
    message: str


def compare_dump(
    case: StoredCase,
    path: Path,
    options: DumpOptions | None = None,
    node: str = "trapezoid",
    latency: int | None = None,
) -> Comparison:
    """``latency`` is the number of words in the dump ahead of the first result."""
    if altered := {"input.hex", "expected.hex"} & set(case.altered_files()):
        raise InputError(
            f"{case.folder / min(altered)} fails its checksum; build the vectors again"
        )
    stage, codes = case.datapath.stage(node), case.codes()
    node, bits = stage.name, stage.output.format.bits
    wanted = {"sample": case.expected()}
    if node != "trapezoid":
        traces = simulate(case.datapath, codes, taps=node, baseline=case.baseline).traces
        wanted["sample"] = traces[node].astype(np.int64)
    if case.has_controls():
        wanted["clock"] = clocked(case.datapath, case.clocks(), node)[node]
    tries = [
        (dump, unit, *_align(dump, expected, latency))
        for dump in read_dump(path, node, bits, options or DumpOptions())
        for unit, expected in wanted.items()
    ]
    if "clock" in wanted and latency is None:
        # The end of a per-clock dump equals the samples. What comes before is no latency.
        most = (len(wanted["clock"]) - len(wanted["sample"])) // 2
        tries = [tried for tried in tries if tried[1] == "clock" or tried[2] <= most]
    dump, unit, offset, _ = min(tries, key=lambda tried: tried[3])
    found = _judge(case, node, unit, dump, wanted[unit], offset)
    if not found.passed and (late := _late_start([t[0] for t in tries], wanted[unit])):
        text = f"the dump lacks the first {late} words, and matches from there; start it earlier"
        return replace(found, message=text, latency=None, context=())
    if found.mismatches and unit == "sample":
        readings = [dump, *(tried[0] for tried in tries if tried[0] is not dump)]
        for reading in readings if dump.defined.any() else ():
            causes, found_at = _diagnose(case, codes, node, reading, wanted[unit], latency)
            if causes:
                explained = _judge(case, node, unit, reading, wanted[unit], found_at)
                return replace(explained, causes=tuple(causes))
    return found


def _late_start(dumps: list[Dump], expected: Trace) -> int | None:
    for dump in dumps:
        for late in range(1, min(_MOST_STARTS, len(expected) // 2)):
            rest = expected[late:]
            if rest.any() and np.array_equal(dump.values[: len(rest)], rest):
                return late
    return None


def _align(dump: Dump, expected: Trace, latency: int | None) -> tuple[int, tuple[float, float]]:
    """Return the offset at which the dump is nearest the expected words, and how near."""
    scale = np.abs(expected).mean() + 1

    def distance(offset: int) -> tuple[float, float]:
        got, defined = (
            side[offset : offset + len(expected)] for side in (dump.values, dump.defined)
        )
        differs = (got != expected[: len(got)]) | ~defined
        gap = (
            np.abs(got - expected[: len(got)].astype(float)).sum()
            + np.abs(expected[len(got) :]).sum()
        )
        return float(differs.any() or len(got) < len(expected)), gap / scale / len(expected)

    offsets = [latency] if latency is not None else _starts(dump, expected) + _peaks(dump, expected)
    best = min(offsets, key=lambda offset: (distance(offset), offset))
    return best, distance(best)


def _starts(dump: Dump, trace: Trace) -> list[int]:
    """Return the offsets that put the trace's first change on an equal word of the dump."""
    if not trace.any():
        quiet = np.flatnonzero(dump.defined & (dump.values == 0))
        return quiet[:_MOST_STARTS].tolist()
    first = int(np.flatnonzero(trace)[0])
    return np.flatnonzero(dump.values[first:] == trace[first])[:_MOST_STARTS].tolist()


def _peaks(dump: Dump, expected: Trace) -> list[int]:
    """Return likely offsets for a dump that is only roughly right."""
    if not dump.values.any() or not expected.any():
        return [int(dump.defined.argmax()) if len(dump.defined) else 0]
    size = 1 << (len(dump.values) + len(expected)).bit_length()
    got, wanted = (
        np.fft.rfft(np.diff(x.astype(float), prepend=0), size) for x in (dump.values, expected)
    )
    likeness = np.fft.irfft(got * wanted.conj())[: len(dump.values)]
    onset = int(np.flatnonzero(dump.values)[0] - np.flatnonzero(expected)[0])
    return [0, max(onset, 0), *np.argsort(-likeness)[:8].tolist()]


def _judge(
    case: StoredCase, node: str, unit: str, dump: Dump, expected: Trace, offset: int
) -> Comparison:
    got, defined = (side[offset : offset + len(expected)] for side in (dump.values, dump.defined))
    wrong = np.flatnonzero((got != expected[: len(got)]) | ~defined)
    first, bits = int(wrong[0]) if len(wrong) else None, case.datapath.format(node).bits
    shown = range(0)
    if not dump.defined.any():
        message = "every word of the dump is undefined" if len(dump.values) else "the dump is empty"
    elif first is not None:
        shown = range(max(0, first - _CONTEXT), min(len(got), first + _CONTEXT + 1))
        where = dump.places[offset + first]
        message = (
            f"{len(wrong)} of {len(got)} words differ, the first at {first} ({where} of the dump)"
        )
    elif len(got) < len(expected):
        message = (
            f"the dump is short: it ends after {len(got)} of {len(expected)} words; "
            "keep the clock running until the last result is out"
        )
    else:
        message = f"all {len(expected)} words match"
    context = (
        Word(
            index,
            dump.places[offset + index],
            int(expected[index]),
            int(got[index]) if defined[index] else None,
            hex_lines([expected[index]], bits).strip(),
            hex_lines([got[index]], bits).strip() if defined[index] else "X",
        )
        for index in shown
    )
    return Comparison(
        case=case.name,
        node=node,
        unit=unit,
        signal=dump.signal,
        passed=first is None and 0 < len(got) == len(expected),
        latency=offset if dump.defined.any() else None,
        words_expected=len(expected),
        words_compared=len(got),
        mismatches=len(wrong),
        first_mismatch=first,
        context=tuple(context),
        causes=(),
        message=message,
    )


def _diagnose(
    case: StoredCase, codes: Trace, node: str, dump: Dump, expected: Trace, latency: int | None
) -> tuple[list[Cause], int]:
    """Return the mistakes that reproduce every word of the dump, and at which offset."""

    def offset_of(trace: Trace) -> int | None:
        for offset in _starts(dump, trace) if latency is None else [latency]:
            window = np.s_[offset : offset + len(trace)]
            got, count = dump.values[window], len(dump.values[window])
            if np.array_equal(got, trace[:count]) and dump.defined[window].all():
                is_wrong = len(trace) < len(expected) or not np.array_equal(got, expected[:count])
                if 2 * count > len(trace) and is_wrong:
                    return offset
        return None

    segments = [Segment(codes, case.baseline, np.append(case.baseline, codes[:-1]))]
    named = named_mistakes(case, segments, node, lambda trace: offset_of(trace) is not None)
    return [cause for cause, _ in named], (offset_of(named[0][1]) or 0) if named else 0
