import numpy as np
import pytest

import deconv48
from deconv48.kernel.float_chain import ideal_trapezoid
from deconv48.verification.diagnosis.causes import diagnose
from deconv48.verification.scoreboard.bursts import bursts_of
from deconv48.verification.scoreboard.lag import Reading, align
from deconv48.verification.scoreboard.scoreboard import Scoreboard
from deconv48.verification.scoreboard.tolerance import fit_scale, float_error, float_trapezoid
from deconv48.verification.scoreboard.words import OutputWords
from deconv48.verification.vectors.reader import open_case
from support import THOROUGH, small_design, write_vectors_and_rtl

DESIGN = small_design(shaper={"window": 50, "average": 20})
CASES = ["impulse", "steps", "paper_pulses", "pile_up", "poisson", "noise", "rails", "overflow"]


@pytest.fixture(scope="module")
def vectors(tmp_path_factory):
    return write_vectors_and_rtl(DESIGN, tmp_path_factory.mktemp("small"), CASES) / "vectors"


@pytest.fixture(params=CASES if THOROUGH else ["steps", "pile_up", "noise"])
def case(request, vectors):
    return open_case(vectors / request.param)


def ideal_of(case, design=DESIGN):
    return float_trapezoid(design, case.codes(), case.baseline)


def reading_of(words, most_lag=0):
    return Reading(OutputWords(words, np.ones(len(words), bool)), range(most_lag + 1))


def find_lag(case, words, most):
    scoreboard = Scoreboard(case, case.datapath.output, tolerance=1)
    (found,) = align(scoreboard, [reading_of(words, most)], ideal_of(case))
    return found.lag if found.scale else None


def explained(case, words):
    reading = reading_of(np.floor(words).astype(np.int64))
    found = diagnose(Scoreboard(case, case.datapath.output), bursts_of(case), [reading])
    return [part.description for part in (*found.causes, found.fit) if part] if found else []


def test_the_float_chain_is_the_budgets(case):
    assert ideal_of(case) == pytest.approx(ideal_trapezoid(DESIGN, case.codes()[None])[0], abs=1e-6)


@pytest.mark.parametrize(("scale", "lag"), [(1e-4, 0), (-0.37, 7), (1.0, 300)])
def test_scale_and_lag(case, scale, lag):
    ideal = ideal_of(case)
    words = np.concatenate([np.zeros(lag), np.rint(ideal / scale), np.zeros(9)])
    assert find_lag(case, words, 400) == lag
    error = float_error(words[lag:], ideal, fit_scale(words[lag:], ideal))
    assert error.scale == pytest.approx(scale, rel=2e-3)
    assert (error.largest < abs(scale), error.first_overflow) == (True, None)


@pytest.mark.parametrize("rule", ["wrap", "saturate"])
@pytest.mark.parametrize("name", ["paper_pulses", "rails", "overflow", "pile_up"])
def test_an_overflow_is_placed_and_spoils_no_scale(vectors, name, rule):
    ideal = ideal_of(case := open_case(vectors / name))
    right = np.rint(ideal * 37)
    half = 2 ** int(np.log2(np.abs(right).max() / 1.3))
    words = (right + half) % (2 * half) - half if rule == "wrap" else right.clip(-half, half - 1)
    assert find_lag(case, np.append(np.zeros(5), words), 64) == 5
    error = float_error(words, ideal, fit_scale(words, ideal))
    assert error.scale == pytest.approx(1 / 37, rel=1e-3)
    assert error.first_overflow == np.flatnonzero(words != right)[0]


def test_a_wrap_ahead_of_the_average_is_placed(tmp_path):
    design = deconv48.load("paper-kintex7")
    case = open_case(write_vectors_and_rtl(design, tmp_path, ["overflow"]) / "vectors/overflow")
    words = case.expected()
    ideal = ideal_of(case, design)
    error = float_error(words, ideal, fit_scale(words, ideal))
    assert error.first_overflow == np.flatnonzero(np.abs(words / 1024 - ideal) > 100)[0]


def test_what_does_not_follow_has_no_scale(case):
    ideal = ideal_of(case)
    junk = np.random.default_rng(0).integers(-999, 999, len(ideal))
    for words in (0 * junk, 0 * junk + 5, junk, junk[:0]):
        assert (fit_scale(words, ideal), find_lag(case, words, 20)) == (None, None)
        assert explained(case, words) == []


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        ({}, "the right trapezoid times 0.196, within"),
        ({"shaper.average": 19}, "for N = 19 (not 20) times 0.196,"),
        ({"shaper.window": 33, "shaper.average": 8}, "M = 33 (not 50) and N = 8 (not 20) times"),
        ({"amplifier.decay": "4.5 us"}, "for a decay of 4.5 µs (not 5 µs) times"),
        ({"amplifier.decay": "7 us", "shaper.window": 70}, "M = 70 (not 50) and a decay of 7 µs"),
    ],
)
def test_what_an_output_is_instead(case, settings, text):
    ideal = ideal_of(case, DESIGN.with_settings(settings))
    (said,) = explained(case, 0.196 * ideal / case.datapath.lsb("trapezoid"))
    assert text in said
    if "shaper" in "".join(settings):
        words = np.rint(ideal * 100)
        assert float_error(words, ideal_of(case), 0.01).first_overflow is None


def test_no_fit_is_claimed_for_what_is_no_trapezoid(case):
    right = case.expected().astype(float)
    peak = np.abs(right).max()
    glitch = right + peak / 10 * (np.arange(len(right)) == 99)
    for words in (
        right**2 / peak,
        np.abs(right - peak / 3),
        right + peak / 20,
        glitch,
        right[::-1],
    ):
        assert explained(case, words) == []
