"""What a study found: how many designs meet their tolerance, and the smallest words that do."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from deconv48.accuracy.word_lengths import thresholds
from deconv48.design.tables import Tables
from deconv48.studies.points import Row
from deconv48.studies.study import MOST_JUDGED_UNASKED, Study
from deconv48.support.wording import counted


@dataclass(frozen=True)
class SmallestWord:
    """One word length of the grid, scanned while the grid's other keys have these ``settings``.

    A width passes if every draw meets the tolerance on every signal.
    """

    key: str
    settings: Tables
    first_passing: int | None
    all_pass_from: int | None

    @property
    def others(self) -> str:
        return ", ".join(f"{key} = {value}" for key, value in self.settings.items())


@dataclass(frozen=True)
class Outcome:
    missed: int  # designs
    smallest_words: tuple[SmallestWord, ...]  # for each key, the narrowest come first
    summary: tuple[str, ...]


def outcome_of(study: Study, rows: Sequence[Row]) -> Outcome:
    judged = {row.point for row in rows if row.limits}
    missed = {row.point for row in rows if row.meets_tolerance is False}
    if not judged:
        is_measured = any(row.status != "failed" for row in rows)
        advice = "No design is judged, since none states budget.tolerance or budget.guarantee."
        return Outcome(0, (), (advice,) if is_measured else ())
    meeting = judged - missed
    scans = {key: _scans(study, key, judged, meeting) for key in _word_keys(study)}
    summary = [_count_sentence(study, len(meeting), len(judged))]
    summary += [_word_sentence(words) for words in scans.values()]
    every_scan = tuple(word for words in scans.values() for word in words)
    return Outcome(len(missed), every_scan, tuple(summary))


def _word_keys(study: Study) -> Iterator[str]:
    for key, values in study.grid.items():
        is_width = key.startswith("datapath.") and key.endswith("bits")
        if is_width and len(values) > 1 and all(type(value) is int for value in values):
            yield key


def _scans(study: Study, key: str, judged: set[int], meeting: set[int]) -> list[SmallestWord]:
    """A width at which no design could be made is left out."""
    other_keys = [other for other in study.grid if other != key]
    settings: dict[str, Tables] = {}
    points: dict[str, dict[int, set[int]]] = defaultdict(lambda: defaultdict(set))
    for point in study.points:
        others = {other: point.settings[other] for other in other_keys}
        settings[name := repr(others)] = others
        points[name][point.settings[key]].add(point.number)
    words = []
    for name, by_width in points.items():
        widths = [width for width, draws in by_width.items() if draws & judged]
        found = thresholds(widths, [by_width[width] <= meeting for width in widths])
        words.append(SmallestWord(key, settings[name], found.first_passing, found.all_pass_from))
    return sorted(words, key=_narrowest_first)


def _narrowest_first(word: SmallestWord) -> tuple[float, ...]:
    widths = word.all_pass_from, word.first_passing
    return tuple(math.inf if width is None else width for width in widths)


def _count_sentence(study: Study, meeting: int, judged: int) -> str:
    count = f"The tolerance is met by {meeting} of {counted(judged, 'design')}"
    if study.asks_for_verdict:
        return f"{count}, in the verdict and on the study's signals."
    return (
        f"{count} on the study's signals alone, so the verdict may still fail them. To judge over "
        f'{MOST_JUDGED_UNASKED} designs as it does, add "pulse_error" to the metrics.'
    )


def _word_sentence(words: Sequence[SmallestWord]) -> str:
    best = words[0]
    if best.first_passing is None:
        return f"{best.key}: no width meets the tolerance."
    lasting = "the widest fails"
    if best.all_pass_from is not None:
        lasting = f"all pass from {best.all_pass_from}"
    sentence = f"{best.key}: {best.first_passing} is the first to pass, and {lasting}"
    if len(words) > 1:
        sentence += f", with {best.others} (the best of {len(words)} scans)"
    return f"{sentence}."
