"""Where no mistake has a name, the report says what was seen, and gives no advice."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import deconv48
from deconv48.verification.diagnosis.causes import diagnose
from deconv48.verification.diagnosis.observations import observe
from deconv48.verification.scoreboard.bursts import Burst
from deconv48.verification.scoreboard.lag import Reading
from deconv48.verification.scoreboard.scoreboard import Scoreboard
from deconv48.verification.scoreboard.words import OutputWords
from deconv48.verification.vectors.reader import open_case
from support import slow, small_design, write_vectors_and_rtl

DESIGN = small_design(
    {"decay": "499.5 samples"}, {"bits": 14}, {"window": 40, "average": 16}, structure="jordanov"
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_vectors_and_rtl(DESIGN, tmp_path_factory.mktemp("set"), ["noise"]) / "vectors"


@pytest.fixture(scope="module")
def scoreboard(folder):
    case = open_case(folder / "noise")
    return Scoreboard(case, case.datapath.output)


def noise(samples, swing=50):
    return Burst(np.random.default_rng(0).integers(-swing, swing, samples), 0)


def spoilt(expected, first, errors):
    values = expected.copy()
    values[first : first + len(errors)] += np.asarray(errors)[: len(values) - first]
    return OutputWords(values, np.ones(len(values), bool))


def seen(scoreboard, burst, first, errors=(5,)):
    expected = scoreboard.expected(burst)
    return observe(scoreboard, [burst], spoilt(expected, first, errors), expected)


@pytest.mark.parametrize(
    ("errors", "text"),
    [
        ([-1024] * 300, "too low by 2^10, which stays for the next 299 results"),
        (range(-1024, -(10**6), -1024), "too low by 2^10, which grows by 2^10 with each result"),
        ([1000] * 16, "too high by 1000, which goes away after 16 results"),
        ([3, 9, 1], "too high by 3, which goes away after 3 results"),
        ([1, 0, 0, 1], "too high by 1, which goes away after 1 result, and comes back later"),
        ([4] * 9 + [8] * 300, "too high by 2^2, which stays for 9 results and then grows to 2^3"),
        ([7, -2] * 150, "too high by 7, which varies within 300 results"),
    ],
)
def test_the_size_of_the_first_error_and_what_becomes_of_it(errors, text, scoreboard):
    said = seen(scoreboard, noise(1000), 700, errors)
    assert said.startswith(f"right for 700 results, then {text}")
    assert ";" not in said


@pytest.mark.parametrize(
    ("first", "text"),
    [(8192, "exactly 2^13"), (8191, "1 fewer than 2^13"), (8232, "40 more than 2^13")],
)
def test_a_sample_count_at_a_power_of_two(first, text, scoreboard):
    assert text in seen(scoreboard, noise(9000), first)


@pytest.mark.parametrize("first", [0, 64, 8000, 8400])
def test_no_other_count_is_remarked_on(first, scoreboard):
    assert "since the reset" not in seen(scoreboard, noise(9000), first)


def test_a_pause_is_named_only_if_it_is_near_and_stands_out(scoreboard):
    burst = replace(noise(1000), gaps={100: [0] * 9, 400: [0] * 70, 700: [0] * 2})
    text = "a pause of 70 clocks came ahead of sample 400, and the longest before it had 9"
    assert text in seen(scoreboard, burst, 403)
    assert "pause" not in seen(scoreboard, burst, 600) + seen(scoreboard, burst, 701)


def test_back_pressure_is_named_only_while_it_lasts(scoreboard):
    burst = replace(noise(1000), throttle={300: (256, 1200), 600: (256, 0)})
    assert "back-pressure, with ready low for 1200 clocks" in seen(scoreboard, burst, 305)
    assert "back-pressure" not in seen(scoreboard, burst, 100) + seen(scoreboard, burst, 700)


def test_a_word_that_is_nearly_full_for_the_first_time(scoreboard):
    burst = noise(1000)
    burst.codes[700:] = 8191
    assert "input needs 14 of its 15 bits there, for the first" in seen(scoreboard, burst, 700)
    assert "needs" not in seen(scoreboard, burst, 600)


@pytest.mark.parametrize("errors", [[-1024] * 900, range(-4, -4000, -4)])
def test_compare_says_what_it_saw_and_no_cause(errors, cli, folder, scoreboard, tmp_path):
    words = spoilt(scoreboard.case.expected().astype(np.int64), 400, errors).values
    np.savetxt(tmp_path / "dump", words, "%d")
    found = deconv48.compare(folder / "noise", tmp_path / "dump")
    assert (found.causes, found.resembles, found.has_spare_words) == ((), None, False)
    out = cli("compare", folder / "noise", tmp_path / "dump").out
    assert "Seen: right for 400 results, then too low by 2^" in out
    assert [word for word in ("cause", "--valid", "--tolerance") if word in out] == []


def test_valid_is_advised_for_a_dump_with_words_to_spare(cli, folder, scoreboard, tmp_path):
    np.savetxt(tmp_path / "dump", np.repeat(scoreboard.case.expected(), 3), "%d")
    assert "with --valid" in cli("compare", folder / "noise", tmp_path / "dump").out


@slow
def test_a_million_samples_are_diagnosed_in_little_memory(scoreboard):
    burst = noise(1 << 20)
    expected = scoreboard.expected(burst)
    words = spoilt(expected, 1_000_000, [1024] * 9)
    tracemalloc.start()
    diagnosis = diagnose(scoreboard, [burst], [Reading(words, range(64))])
    said = observe(scoreboard, [burst], words, expected)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (diagnosis, peak < 80e6) == (None, True)
    assert "too high by 2^10, which goes away after 9 results" in said


@slow
def test_a_long_burst_still_has_its_mistakes_named(scoreboard):
    burst = noise(1 << 17)

    def diagnosis(values):
        words = OutputWords(values, np.ones(len(values), bool))
        return diagnose(scoreboard, [burst], [Reading(words)])

    right = scoreboard.expected(burst)
    assert "the input has the opposite polarity" in [
        c.description for c in diagnosis(-right).causes
    ]
    thrice = diagnosis(3 * right)
    assert "times 3," in thrice.fit.description
    assert thrice.fit.description.endswith("(only the first 4096 results were tried)")
    assert len(thrice.words) == len(right)
