"""The one search for a lag, and the causes that are inferred and not simulated."""

from dataclasses import replace

import numpy as np
import pytest

from deconv48.verification.diagnosis.causes import diagnose
from deconv48.verification.dut.bench_log import read_log
from deconv48.verification.scoreboard.bursts import Burst, bursts_of
from deconv48.verification.scoreboard.lag import Reading, agreeing_lag, align
from deconv48.verification.scoreboard.scoreboard import Scoreboard
from deconv48.verification.scoreboard.words import OutputWords
from deconv48.verification.vectors.reader import open_case
from support import small_design, write_vectors_and_rtl

CASES = ["impulse", "steps", "noise"]


@pytest.fixture(scope="module")
def vectors(tmp_path_factory):
    design = small_design(structure="jordanov")
    return write_vectors_and_rtl(design, tmp_path_factory.mktemp("jordanov"), CASES) / "vectors"


def scoreboard_for(vectors, name):
    case = open_case(vectors / name)
    return Scoreboard(case, case.datapath.output), case.expected()


def words_of(values, lag=0):
    values = np.append(np.zeros(lag, np.int64), values)
    return OutputWords(values, np.ones(len(values), bool))


def wild_from(words, start):
    peak = np.abs(words).max()
    wild = np.random.default_rng(0).integers(-peak, peak, len(words) - start)
    return np.append(words[:start], wild)


DAMAGES = {
    "none": (lambda words: words, None),
    "short": (lambda words: words[:-9], None),
    "a third": (lambda words: words[: len(words) // 3], None),
    "wild at the end": (lambda words: wild_from(words, 220), 220),
    "a ramp": (lambda words: words + 99_999 * np.arange(len(words)), 1),
    "an offset": (lambda words: words + 2**24, 0),
}


@pytest.mark.parametrize("lag", [0, 17, 130])
@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("name", CASES)
def test_the_lag_is_found_in_damaged_words(vectors, name, damage, lag):
    scoreboard, expected = scoreboard_for(vectors, name)
    damaged, first_mismatch = DAMAGES[damage]
    words = words_of(damaged(expected), lag)
    (found,) = align(scoreboard, [Reading(words, range(len(words)))], expected)
    verdict = scoreboard.judge(words[found.lag :], expected)
    assert (found.lag, verdict.first_mismatch) == (lag, first_mismatch)
    assert verdict.passed == (damage == "none")


@pytest.mark.parametrize("tolerance", [None, 0.01])
def test_words_may_come_late_or_lack_their_start(vectors, tolerance):
    exact, right = scoreboard_for(vectors, "noise")
    scoreboard = replace(exact, tolerance=tolerance)
    expected = right if tolerance is None else right * scoreboard.unit

    def lag_of(words, lags=range(-99, 99)):
        return agreeing_lag(scoreboard, Reading(words, lags), expected, fewest=100)

    assert (lag_of(words_of(right, 70)), lag_of(words_of(right[5:]))) == (70, -5)
    assert lag_of(words_of(right, 70), range(70)) is None
    assert lag_of(words_of(right[:99])) is None


def causes_after_a_quiet_burst(scoreboard, words):
    (burst,) = bursts_of(scoreboard.case)
    quiet = Burst(burst.baseline + np.arange(200) % 3, burst.baseline)
    found = diagnose(
        scoreboard, [quiet, burst], [Reading(words_of(words))], first_burst_was_right=True
    )
    return [cause.kind for cause in found.causes] if found else []


def test_only_an_early_error_on_a_proven_signal_is_put_down_to_the_reset(vectors):
    scoreboard, right = scoreboard_for(vectors, "steps")
    early, late = (right + 5 * (np.arange(len(right)) >= start) for start in (4, 50))
    assert causes_after_a_quiet_burst(scoreboard, early) == ["reset"]
    assert causes_after_a_quiet_burst(scoreboard, late) == []
    scoreboard, right = scoreboard_for(vectors, "noise")
    on_a_larger_signal = right + 5 * (np.arange(len(right)) >= 4)
    assert causes_after_a_quiet_burst(scoreboard, on_a_larger_signal) == []


@pytest.mark.parametrize("form", ["{:x}", "{:016x}"])
def test_a_log_is_read_with_or_without_leading_zeros(form):
    lines = ["reset", *(f"1 1 {form.format(word % 2**64)}" for word in (5, -2)), "1 1 x", ""]
    words = read_log("\n".join(lines), 1).last_burst.words(0)
    assert (words.values.tolist(), words.defined.tolist()) == ([5, -2, 0], [True, True, False])
