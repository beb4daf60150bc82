"""Vector sets of equations, and dumps that are compared with them."""

import numpy as np
import pytest
from hypothesis import given, settings

import deconv48
from deconv48.verification.diagnosis.causes import named_mistakes
from deconv48.verification.scoreboard.bursts import bursts_of
from deconv48.verification.scoreboard.events import ExpectedEvents, SeenEvents, first_fault
from deconv48.verification.scoreboard.words import OutputWords
from deconv48.verification.vectors.reader import open_case
from equation_designs import any_equations, clamped_design, equation_design, evaluated, event_design

LOOP = """
error      = x[n] - (level[n-1] >> 4)
level: s24 = level[n-1] + clamp(error[n], -50, 50)
y          = half_even(3 * error[n], 2)
"""


@pytest.fixture(scope="module")
def events(tmp_path_factory):
    return deconv48.vectors(event_design(), tmp_path_factory.mktemp("events") / "set")


@pytest.fixture(scope="module")
def clamped(tmp_path_factory):
    return deconv48.vectors(clamped_design(), tmp_path_factory.mktemp("clamped") / "set", extras=())


def written(folder, lines, name="dump.csv"):
    (folder / name).write_text("".join(f"{line}\n" for line in lines))
    return folder / name


def test_a_set_stores_each_result_and_the_events(events):
    case = open_case(events.output / "selections")
    right = evaluated(event_design(), case.codes())
    for node in ("height", "time", "done"):
        assert case.expected(node).tolist() == right[node]
    samples = np.flatnonzero(right["done"])
    rows = [f"{n},{right['height'][n]},{right['time'][n]}" for n in samples]
    assert (case.folder / "events.csv").read_text().split() == ["n,height,time", *rows]
    assert len(rows) >= 6


def test_the_cases_take_each_selection_both_ways_and_onto_its_threshold(events, clamped):
    assert events.warnings == ()
    assert events.exercises["high"].ties > 0
    assert events.exercises["time"].bits == 20
    assert "one" not in events.exercises
    (case,) = (case for case in clamped.cases if case.name == "selections")
    assert (case.expected.min(), case.expected.max()) == (0, 16383)


def test_a_selection_that_no_case_takes_both_ways_is_named():
    design = equation_design("y = 5 * (x[n] + x[n-3] + x[n-7] == 24000) + x[n]")
    (warning,) = deconv48.vectors(design).warnings
    assert warning.startswith("no case takes the selection `1 if (x[n] + x[n-3] + x[n-7]) == 24000")


def test_a_rare_trigger_gets_its_events():
    text = "h = x[n]\nwhen = 37 <= x[n] - x[n-1] <= 38 and 3000 < x[n-1] < 4000"
    made = deconv48.vectors(equation_design(text, outputs=["h"], when="when"))
    assert not any("no event" in warning for warning in made.warnings)


def test_a_dump_of_events_is_matched_in_order(events, tmp_path):
    case = events.output / "selections"
    header, *rows = (case / "events.csv").read_text().split()
    sample, height, time = map(int, rows[2].split(","))

    def compared(rows, **options):
        return deconv48.compare(case, written(tmp_path, [header, *rows]), **options)

    right = compared(rows)
    assert (right.passed, right.unit, right.node) == (True, "event", "height, time")
    lost = compared(rows[:2] + rows[3:])
    assert lost.message.startswith(f"event 2 is missing: sample {sample} should give height")
    assert compared(rows[:-1]).message.startswith(f"event {len(rows) - 1} is missing")
    extra = compared([*rows[:2], "0,7,9", *rows[2:]])
    assert extra.message.startswith("event 2 is extra: height = 7 and time = 9 came after")
    changed = [*rows[:2], f"0,{height},{time + 1}", *rows[3:]]
    assert compared(changed).message == (
        f"event 2, from sample {sample}, is wrong: time is {time + 1}, not {time} "
        "(line 4 of the dump)"
    )
    assert compared(changed, node="height").passed


def test_a_dump_of_every_sample_serves_with_its_valid_or_without(events):
    case = events.output / "selections"
    gated = deconv48.compare(case, case / "samples.csv", valid="done")
    whole = deconv48.compare(case, case / "samples.csv")
    assert (gated.passed, gated.unit, whole.passed, whole.unit) == (True, "event", True, "sample")


def test_a_dump_without_an_event_does_not_pass(events, tmp_path):
    found = deconv48.compare(events.output / "rise_time", written(tmp_path, []))
    assert (found.passed, "causes no event" in found.message) == (False, True)


def test_times_tell_which_of_equal_events_was_lost():
    expected = ExpectedEvents(("flag",), [10, 20, 30], [(1,)] * 3)
    seen = SeenEvents((OutputWords(np.ones(2, int), np.ones(2, bool)),), np.array([12, 32]))
    assert first_fault(expected, seen, 3).description.startswith("event 1 is missing: sample 20")


def test_an_unsigned_word_in_a_waveform_has_no_sign(clamped, tmp_path):
    case = open_case(clamped.output / "selections")
    lines = ["$timescale 1ns $end", "$var wire 1 c clk $end", "$var wire 14 y y $end"]
    lines += ["$enddefinitions $end"]
    for n, word in enumerate([*case.expected().tolist(), 0]):
        lines += [f"#{2 * n}", "0c", f"#{2 * n + 1}", "1c", f"b{word:014b} y"]
    assert deconv48.compare(case.folder, written(tmp_path, lines, "dump.vcd")).passed


def test_an_inner_node_is_compared_within_a_tolerance(clamped, tmp_path):
    case = open_case(clamped.output / "pile_up")
    dump = written(tmp_path, np.array(evaluated(clamped_design(), case.codes())["t"]) >> 4)
    within, beyond = (deconv48.compare(case.folder, dump, node="t", tolerance=t) for t in (15, 4))
    assert (within.passed, beyond.passed) == (True, False)


def test_without_a_filter_only_a_scale_is_fitted(clamped, tmp_path):
    case = open_case(clamped.output / "pile_up")
    halved = deconv48.compare(case.folder, written(tmp_path, case.expected() // 2))
    assert halved.resembles.startswith("the right y times 0.49")
    other = clamped_design().with_settings({"datapath.constants.M": 50})
    words = deconv48.simulate(other, case.codes()).trapezoid
    found = deconv48.compare(case.folder, written(tmp_path, words))
    assert (found.passed, found.resembles) == (False, None)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("half_even", "half_up", "y rounds by half_up instead of half_even"),
        ("level[n-1] >> 4", "level[n-1] >> 5", "from one bit too high"),
        ("-50, 50", "-50, 51", "is 51 instead of 50"),
        ("(level[n-1] >> 4)", "(level[n-2] >> 4)", "takes level at n - 2, not at n - 1"),
    ],
)
def test_mistakes_in_a_loop_are_named(old, new, cause, tmp_path):
    folder = deconv48.vectors(equation_design(LOOP), tmp_path / "set", extras=()).output / "noise"
    wrong = evaluated(equation_design(LOOP.replace(old, new)), open_case(folder).codes())["y"]
    found = deconv48.compare(folder, written(tmp_path, wrong))
    assert cause in " ".join(one.description for one in found.causes)


@settings(max_examples=5)
@given(any_equations(most_lines=3))
def test_any_equations_get_vectors_and_mistakes(tmp_path_factory, design):
    made = deconv48.vectors(design, tmp_path_factory.mktemp("any") / "set", extras=())
    case = open_case(made.output / "stalls")
    right = evaluated(design, case.codes())
    for node in case.datapath.results:
        assert case.expected(node).tolist() == right[node]
    for mistake in named_mistakes(case, bursts_of(case), case.datapath.output):
        assert len(mistake.predict(8)) == 8
        assert "_part" not in mistake.description
