"""The verdict's sentences say what was checked, and no more."""

from dataclasses import replace

import pytest

import deconv48
from deconv48.accuracy.limits import ErrorLimits
from deconv48.accuracy.verdict_summary import verdict_paragraph
from deconv48.signals import synthetic
from support import small_design

JORDANOV = small_design({"decay": "480.3 samples"}, structure="jordanov")


def test_the_first_sentence_names_the_height_that_its_count_rate_holds_for(tuned):
    assert tuned.summary[0].partition(". ")[0].endswith("pulses a second of 392 codes")
    rate, tolerance = tuned.verdict.count_rate_limit / 2, tuned.verdict.stream_tolerance
    streams = (synthetic.pulse_stream(tuned.design, rate, h, 1 << 19, 1) for h in (392, 2000))
    named, higher = (deconv48.trapezoid_error(tuned.design, codes) for codes in streams)
    assert named < tolerance < higher


@pytest.mark.parametrize("limits", [{"guarantee": 5}, {"stream_tolerance": 5, "count_rate": 1e4}])
def test_any_limit_that_is_met_makes_a_design_good_enough(limits):
    budget = deconv48.budget(JORDANOV.with_settings({"budget": limits}))
    assert "is good enough" in budget.summary[0]
    page = budget.to_html()
    assert ("verdict good" in page, "not judged" in page) == (True, False)


def test_a_device_that_fails_says_so_first_and_is_not_recommended(tuned):
    assert tuned.summary[-2].startswith(
        "On Spartan-6 the datapath is not good enough. "
        "With 18-bit samples, the best that a quick search finds, it takes"
    )


def test_another_device_gives_the_bound_that_is_limited_and_names_no_words_that_stay():
    budget = deconv48.budget(JORDANOV.with_settings({"budget.guarantee": 0.01}))
    assert budget.verdicts["ultrascale"].words == "words"
    assert "With other words" in budget.summary[-1]
    assert "on any input" in budget.summary[-1]


def test_an_error_without_a_bound_is_given_no_unit():
    unstable = {"datapath.structure": "direct", "datapath.coefficient_bits": 10}
    budget = deconv48.budget(deconv48.load("paper-kintex7", unstable | {"budget.count_rate": 1e4}))
    assert "codes its error grows without end" in budget.summary[0]
    assert "unbounded codes" not in " ".join(budget.summary)


def test_the_bound_is_conditional_if_any_channel_may_overflow(tuned):
    assert tuned.verdict.never_overflows
    assert "unless it overflows" not in verdict_paragraph(tuned)
    assert "unless it overflows" in verdict_paragraph(replace(tuned, never_overflows=False))


def test_only_some_coefficients_are_said_to_do_more_harm_alone(tuned):
    alone = [row.trapezoid for row in tuned.coefficients.each]
    assert min(alone) < tuned.coefficients.together.trapezoid < max(alone)
    assert "some would do more alone" in tuned.word_table.coefficient_error


def test_a_stream_bears_out_the_rate_of_a_design_that_states_none():
    # Here a stream rounds worse than single pulses do, and the prediction gives 34,000 a second.
    limits = {"budget.tolerance": 0.194, "budget.count_rate": None, "budget.stream_tolerance": None}
    design = deconv48.load("tuned-spartan6", limits)
    accuracy = ErrorLimits(design).accuracy(deconv48.quantise(design))
    assert not accuracy.failures
    assert accuracy.rate_limit.count_rate < 24_000


def test_a_baseline_on_the_rail_that_pulses_move_to_is_warned_of():
    design = JORDANOV.with_settings({"adc.signed": False, "adc.polarity": "negative"})
    assert any("leaves pulses no room" in text for text in deconv48.budget(design).warnings)


def test_a_near_miss_does_not_read_as_a_tie(tuned):
    figures = {"error": 0.50004, "tolerance": 0.5, "clock_estimate": 124.8e6, "judged_clock": 125e6}
    verdict = replace(tuned.verdict, failures=("pulse_error", "clock"), **figures)
    text = verdict_paragraph(replace(tuned, verdicts={**tuned.verdicts, "kintex7": verdict}))
    assert "an estimated 124.8 MHz where 125 MHz are needed" in text
    assert "0.50004 codes, where 0.5 are allowed" in text
