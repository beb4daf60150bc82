"""Cuts off the ends of records: as the user says, or where they hold padding or stale samples."""

import re
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from deconv48.filters.response import Floats
from deconv48.recordings import Recording
from deconv48.recordings.recording import Samples
from deconv48.signals.wrapped_words import wrapped_words
from deconv48.support.errors import InputError, argument
from deconv48.support.wording import counted

Crop: TypeAlias = "str | slice[int | None, int | None, int | None] | None"

_MOST_RECORDS = 2048
_MOST_SAMPLES = 1 << 20
_FEWEST_SAMPLES = 64
_MOST_STALE = 4  # samples at one end
_LONGEST_HEADER, _LONGEST_FIXED_HEADER = 256, 32
_LONGEST_TRAILER = 16  # seen from the end, a ringing pulse also leaps and ends in a jump
_RECORDS_FOR_HEADER = 64
_FEWEST_TO_COMPARE = 4  # records
_INNER = 8  # samples inside a jump, which show how the signal itself moves
_SIGMAS_OF_A_JUMP = 12


def cropped(recording: Recording, crop: Crop) -> Recording:
    """Return Python's slice of each record. It is final: no padding is looked for after it."""
    if crop is None:
        return recording
    text = f"{crop.start}:{crop.stop}".replace("None", "") if isinstance(crop, slice) else str(crop)
    ends = re.fullmatch(r"\s*(-?\d{1,18})?\s*:\s*(-?\d{1,18})?\s*", text)
    if not ends or getattr(crop, "step", None) not in (None, 1):
        raise InputError(f"{argument('crop', crop)}: give START:END in samples, such as 0:-2")
    kept = range(recording.samples)[slice(*(int(end) if end else None for end in ends.groups()))]
    if not kept:
        raise InputError(
            f"{argument('crop', crop)} leaves none of the {recording.samples} samples of a record"
        )
    read, line_of, first = recording.read_rows, recording.line_of, kept.start
    return replace(
        recording,
        samples=len(kept),
        read_rows=lambda rows, start, stop: read(rows, first + start, first + stop),
        line_of=line_of and (lambda row, sample: line_of(row, first + sample)),
        cropped_from=first + (recording.cropped_from or 0),
    )


def trimmed(recording: Recording) -> Recording:
    """Leave out padding, headers and stale samples with a warning, unless it is cropped."""
    if (problem := wrapped_words(recording)) and problem not in recording.warnings:
        recording = replace(recording, warnings=(*recording.warnings, problem))
    length = recording.samples
    if problem or recording.cropped_from is not None or length < _FEWEST_SAMPLES:
        return recording
    rows = recording.rows[: max(1, min(_MOST_RECORDS, _MOST_SAMPLES // min(length, 1 << 14)))]
    span = min(length, _MOST_SAMPLES // len(rows))
    head = recording.read_rows(rows, 0, span)
    tail = head if span == length else recording.read_rows(rows, length - span, length)
    with np.errstate(all="ignore"):
        start = _false_samples(head, _LONGEST_HEADER)
        end = _false_samples(tail[:, ::-1], _LONGEST_TRAILER)
    if not (start[0] or end[0]) or length - start[0] - end[0] < 2 * _INNER:
        return cropped(recording, ":")
    crop = f"{start[0]}:{length - end[0]}"
    found = " and ".join(
        f"{verb} with {counted(count, 'sample')} of {kind}"
        for verb, (count, kind) in (("start", start), ("end", end))
        if count
    )
    warning = (
        f"the records of {recording.path} {found}, so they are read as with "
        f"{argument('crop', crop)}; {argument('crop', ':')} keeps every sample"
    )
    return replace(cropped(recording, crop), warnings=(*recording.warnings, warning))


def _false_samples(records: Samples, longest_header: int) -> tuple[int, str]:
    """Return how many of each row's first samples are no signal, and what they are instead.

    They end in a jump that neither the noise nor a pulse's rise explains. A signal without
    noise, such as a test pattern, is never cut.
    """
    places = np.linspace(2, records.shape[1] - 1, 64).astype(int)
    earlier, later = np.diff([records[:, places - k].astype(float) for k in (2, 1, 0)], axis=0)
    if not np.mean(earlier * later < 0) > 0.05:  # noise turns round all the time
        return 0, ""
    moves = np.abs(later)
    least = _SIGMAS_OF_A_JUMP * float(np.nanmedian(moves[moves > 0]))
    header = _header(records[:_RECORDS_FOR_HEADER, : longest_header + _INNER].astype(float), least)
    if header > (padding := _padding(records, least)):
        return header, "header words"
    if padding:
        return padding, f"padding ({np.median(records[:, 0]):g})"
    return _stale(records[:, : 8 * _MOST_STALE + _INNER].astype(float), least), "stale data"


def _jumps(around: Floats, least: float) -> NDArray[np.bool_]:
    """Mark where a jump lies between a sample and the next _INNER, which are a noisy signal."""
    moves = np.abs(np.diff(around))
    count = moves.shape[1] - _INNER + 1
    inner = np.max([moves[:, k : k + count] for k in range(1, _INNER)], axis=0)
    return np.asarray((moves[:, :count] > np.maximum(least, 4 * inner)) & (inner > 0))


def _padding(records: Samples, least: float) -> int:
    """Padding is one value in most records. In a few records, only zeros are believed."""
    value = np.sort(records[:, 0])[len(records) // 2]
    runs = np.argmax(records != value, axis=1)
    runs[runs > records.shape[1] - _INNER] = 0
    around = np.take_along_axis(records, np.maximum(runs, 1)[:, None] + np.arange(-1, _INNER), 1)
    padded = (runs > 0) & _jumps(around.astype(float), least)[:, 0]
    if 2 * padded.sum() <= len(records) or (value != 0 and len(records) < _FEWEST_TO_COMPARE):
        return 0
    return int(np.percentile(runs[padded], 90, method="higher"))


def _header(records: Floats, least: float) -> int:
    """A header's words leap up and down, or most of them are the same in every record."""
    count = _last_jump_ahead_of_noise(records, least)
    if not count or _holds_signal(records[:, :count], least):
        return 0
    words, steps = records[:, :count], np.diff(records[:, : count + 1])
    leaps = np.median(np.minimum((steps > least).sum(axis=1), (steps < -least).sum(axis=1)))
    if count > _MOST_STALE and leaps >= max(2, count // 16):  # an edge only rises
        return count
    are_fixed = len(records) >= _FEWEST_TO_COMPARE and np.mean(np.ptp(words, axis=0) == 0) >= 0.5
    has_counter = (np.diff(words, axis=0) > 0).all(axis=0).any()
    return (
        count if are_fixed and (leaps >= 1 or has_counter) and count <= _LONGEST_FIXED_HEADER else 0
    )


def _holds_signal(words: Floats, least: float) -> bool:
    """Whether many words lie close to the one before, as a baseline's do. Zeros do not count."""
    is_close = (np.abs(np.diff(words)) <= least) & (words[:, 1:] != 0) & (words[:, :-1] != 0)
    return bool(is_close.sum() > words.size / 4)


def _last_jump_ahead_of_noise(records: Floats, least: float) -> int:
    """Return the samples up to a jump that most records share. One behind noise is a pulse's."""
    moves, count = np.abs(np.diff(records)), 0
    is_noise = (moves > 0) & (moves <= least)
    for end in np.flatnonzero(2 * _jumps(records, least).sum(axis=0) > len(records)) + 1:
        if count and is_noise[:, count:end].mean() > 1 / 3:
            break
        count = int(end)
    return count


def _stale(records: Floats, least: float) -> int:
    """Stale samples make far more jumps at an end than pulses make further in."""
    jumps = _jumps(records, least)
    counts = jumps.sum(axis=0)
    by_chance = np.mean(counts[_MOST_STALE:])
    for at in range(_MOST_STALE, 0, -1):
        if counts[at - 1] >= 2 + by_chance + 5 * np.sqrt(by_chance):
            outer = records[jumps[:, at - 1], :at]
            # An early trigger leaves the same baseline ahead of every pulse.
            is_baseline = 2 * len(outer) > len(records) and np.ptp(outer) < least
            return 0 if is_baseline else at
    return 0
