"""A design with ``[trigger]`` has the errors of its filter, and the cost of its whole circuit."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

import deconv48
from deconv48.accuracy.budget_signals import BudgetSignals
from deconv48.accuracy.events.checks import (
    check_trigger,
    fast_noise,
    noise_trigger_rate,
    trigger_kind,
)
from deconv48.accuracy.events.figures import event_figures, height_error_bound
from deconv48.accuracy.events.streams import EventStreams
from deconv48.accuracy.events.summary import verdict_sentences
from deconv48.datapath.structures.event_stage import fast_gain
from deconv48.implementation import implement
from deconv48.signals import synthetic
from deconv48.signals.portable_random import PortableRandom
from support import slow

FILTER = deconv48.Design(
    {
        "name": "small",
        "adc": {"sample_rate": "100 MHz", "bits": 14},
        "amplifier": {"decay": "500 samples"},
        "shaper": {"window": 48, "average": 16},
        "budget": {"rise": 6},
    }
)
WITH_TRIGGER = FILTER.with_settings({"trigger.threshold": 30})
OF_THE_CIRCUIT = {
    "summary",
    "verdicts",
    "latency_cycles",
    "fabric_bits",
    "clock_estimate",
    "critical_path",
    "fan_out",
    "resources",
    "channels_per_part",
    "scarcest_resource",
}


@slow
def test_the_budget_differs_only_in_the_circuit():
    whole, alone = deconv48.budget(WITH_TRIGGER), deconv48.budget(FILTER)
    figures = json.loads(whole.to_json())
    differing = {key for key, own in json.loads(alone.to_json()).items() if figures[key] != own}
    assert differing <= OF_THE_CIRCUIT
    assert whole.resources == implement(WITH_TRIGGER).circuit.estimate.resources
    assert whole.latency_cycles > alone.latency_cycles
    for device, verdict in whole.verdicts.items():
        assert verdict.error == alone.verdicts[device].error
        assert verdict.resources.luts > alone.verdicts[device].resources.luts


def test_the_trapezoid_error_is_the_filters():
    codes = [400] * 200
    error = deconv48.trapezoid_error(FILTER, codes)
    assert deconv48.trapezoid_error(WITH_TRIGGER, codes) == error > 0


@slow
def test_optimize_keeps_the_table_and_prices_the_whole_circuit(tmp_path):
    found = deconv48.optimize(WITH_TRIGGER, 0.5, output=tmp_path / "cheap.toml")
    written = deconv48.load(tmp_path / "cheap.toml")
    assert written.trigger == WITH_TRIGGER.trigger
    assert found.best.luts == implement(written).circuit.estimate.resources.luts
    assert found.best.formats == deconv48.optimize(FILTER, 0.5).best.formats


def test_a_sweep_varies_the_triggers_keys():
    study = {
        "base": WITH_TRIGGER,
        "grid": {"trigger.time_bits": [16, 48]},
        "metrics": ["max_error", "fabric_bits"],
    }
    columns = deconv48.sweep(study, workers=1).columns
    assert columns["max_error"][0] == columns["max_error"][1]
    assert columns["fabric_bits"][0] < columns["fabric_bits"][1]


@slow
def test_the_streams_follow_the_law_of_pile_up():
    events = event_figures(WITH_TRIGGER, {})
    assert not events.findings
    dead_time = EventStreams(WITH_TRIGGER).dead_time * WITH_TRIGGER.sample_period
    for row in events.by_count_rate:
        lone = math.exp(-row.count_rate * dead_time)
        assert row.unflagged / row.pulses == pytest.approx(lone, abs=0.04)
        assert row.unflagged / row.pulses + row.flagged_share + row.lost_share == pytest.approx(1)
        assert row.throughput < row.trigger_rate
        assert abs(row.corrected_rate_error) < 0.06
    assert events.best_count_rate == pytest.approx(1 / dead_time, rel=0.05)
    lightest = events.by_count_rate[0].peak
    assert lightest.width == pytest.approx(events.noise_width, rel=0.15)
    assert abs(lightest.shift) < 0.001 * events.height
    assert events.time_stamp_wraps == pytest.approx(42.95, abs=0.01)


@slow
@pytest.mark.parametrize(
    ("settings", "failure", "cure"),
    [
        ({"trigger.threshold": 6}, "noise", "raise trigger.threshold"),
        ({"adc.signed": False}, "noise", "give adc.baseline"),
        ({"budget.heights": [400, 40000]}, None, "40000 codes reach the ADC's rail"),
        ({"trigger.baseline_time": 2}, "missed", "raise trigger.baseline_time"),
        ({"budget.heights": [45, 7000], "trigger.tail_shift": 0}, None, "hides pulses of 45"),
        (
            {"amplifier.decay": "40 samples", "trigger.tail_shift": 6, "budget.heights": [4000]},
            None,
            "lower trigger.tail_shift to 2",
        ),
        ({"trigger.threshold": 9000}, "missed", "lower trigger.threshold"),
        ({"trigger.threshold": 500, "budget.heights": [400, 4000]}, "missed", "400 codes, 0 give"),
        ({"trigger.threshold": 500}, None, "state your pulses in budget.heights"),
        ({"trigger.longest": 4}, "missed", "raise trigger.longest"),
        ({"trigger.pick_off": 12}, "pick_off", "trigger.pick_off about 31"),
        ({"trigger.pick_off": 55}, "pick_off", "trigger.pick_off about 31"),
        (
            {"budget.rise": 24, "trigger": {"fast_length": 2, "threshold": 200}},
            "pick_off",
            "fast_length to 12",
        ),
        ({"shaper": {"window": 14, "average": 4}}, None, "the trigger needs 10 to see"),
        ({"trigger.fall": 10}, "missed", "or trigger.fall"),
        ({"shaper.average": 48}, None, "no whole flat top"),
        ({"amplifier.decay": "20000 samples"}, None, "add up to the ADC's rail"),
        ({"trigger.hold": 40}, None, "trigger.hold"),
        ({"budget.count_rate": 3e7}, "count_rate", "lower the rate"),
        (
            dict.fromkeys(["shaper.window", "shaper.average", "budget.rise"], 65536),
            None,
            "not measured",
        ),
    ],
)
def test_a_trigger_that_does_not_suit_its_signals_is_named(settings, failure, cure):
    first, *_ = check_trigger(EventStreams(WITH_TRIGGER.with_settings(settings))).findings
    assert first.failure == failure
    assert cure in first.message


@slow
def test_the_threshold_that_is_advised_cures_a_coarse_input():
    design = WITH_TRIGGER.with_settings({"adc.bits": 32, "budget.heights": [1e6]})
    (finding,) = check_trigger(EventStreams(design)).findings
    advised = int(finding.message.split()[-2])
    assert not EventStreams(design.with_settings({"trigger.threshold": advised})).noise_triggers()


@slow
def test_the_settling_that_is_advised_outlasts_an_overload():
    default = deconv48.load("tuned-kintex7", {"trigger.threshold": 30})
    assert EventStreams(default).aftermath() is None
    design = default.with_settings({"trigger.settling": default.trigger.baseline_time})
    streams = EventStreams(design)
    left = streams.aftermath()
    assert left.error > 10
    assert f"again {left.samples} samples" in check_trigger(streams).findings[-1].message
    longer = design.with_settings({"trigger.settling": design.trigger.settling + left.samples})
    assert EventStreams(longer).aftermath() is None


@slow
def test_a_failing_trigger_fails_the_verdict_on_every_device():
    budget = deconv48.budget(WITH_TRIGGER.with_settings({"trigger.threshold": 9000}))
    assert not budget.passed
    assert all("events" in verdict.failures for verdict in budget.verdicts.values())
    assert "lower trigger.threshold" in budget.summary[0]
    assert json.loads(budget.to_json())["events"]["failures"] == ["missed"]
    assert "No stream was run" in budget.to_html()


@slow
@pytest.mark.parametrize(
    ("settings", "failure"),
    [({"trigger.threshold": 9000}, "missed"), ({"adc.baseline": -8192}, "noise")],
)
def test_another_channels_trigger_is_checked_too(settings, failure):
    other = WITH_TRIGGER.with_settings(settings)
    events = event_figures(WITH_TRIGGER, {"0": WITH_TRIGGER, "1": other})
    assert events.failures == (failure,)
    assert events.findings[0].message.startswith("in channel 1, ")


def test_one_check_stands_only_for_channels_with_like_pulses():
    def kind(**amplifier):
        return trigger_kind(WITH_TRIGGER.with_settings({"amplifier": amplifier}))

    assert kind(decay="500 samples") == kind(decay="490 samples") != kind(decay="100 samples")
    assert kind(decay="5 us") != kind(decay=["5 us", "400 ns"], weights=[1, -0.95])


@slow
@pytest.mark.parametrize(("tolerance", "covered"), [(1, True), (0.3, False)])
def test_the_verdict_says_whether_the_tolerance_covers_the_heights(tolerance, covered):
    events = replace(event_figures(WITH_TRIGGER, {}), height_error_bound=0.5)
    design = FILTER.with_settings({"budget.tolerance": tolerance})
    *_, last = verdict_sentences(events, design)
    assert ("holds for the heights too" in last) == covered


def test_the_fast_filters_noise_is_as_predicted():
    codes = synthetic.digitise(WITH_TRIGGER, 2 * PortableRandom(3).normal(20_000))
    fast = deconv48.simulate(WITH_TRIGGER, codes, taps="fast").traces["fast"]
    assert fast.std() / fast_gain(WITH_TRIGGER) == pytest.approx(fast_noise(WITH_TRIGGER), rel=0.05)


@pytest.mark.parametrize("tail_shift", [0, 1, 6])
def test_noise_triggers_less_often_than_predicted_but_not_far_less(tail_shift):
    design = WITH_TRIGGER.with_settings({"trigger.threshold": 9, "trigger.tail_shift": tail_shift})
    streams = EventStreams(design)
    predicted = noise_trigger_rate(design) * streams.samples * design.sample_period
    assert predicted / 8 < streams.noise_triggers() < predicted


def test_the_heights_bound_holds_against_a_float_restorer():
    design = WITH_TRIGGER.with_settings({"datapath.sample_bits": 18, "datapath.output_bits": 18})
    codes = synthetic.pulse_stream(design, 3e5, 1000, 20_000, seed=4)
    result = deconv48.simulate(design, codes, taps=("height", "busy", "averaged"))
    ideal = BudgetSignals.of(design.without_trigger(), codes).ideal[0]
    baseline, heights, averaged = 0.0, [], np.append(0, result.traces["averaged"])
    for sample, busy, count in zip(ideal, result.traces["busy"], averaged, strict=False):
        heights.append(sample - baseline)
        if not busy:
            baseline += (sample - baseline) / (design.trigger.baseline_time if count else 1)
    error = np.abs(result.codes("height") - heights).max()
    assert 0.1 * height_error_bound(design) < error <= height_error_bound(design)


@slow
def test_a_sweep_gives_the_events_figures_and_failures(tmp_path):
    design = WITH_TRIGGER.with_settings({"budget.count_rate": 3e5, "budget.tolerance": 1})
    study = {
        "base": design,
        "grid": {"trigger.threshold": [30, 9000]},
        "metrics": ["throughput", "height_width"],
    }
    columns = deconv48.sweep(study, tmp_path / "out", workers=1).columns
    stated = next(r for r in event_figures(design, {}).by_count_rate if r.count_rate == 3e5)
    assert columns["throughput"] == [stated.throughput, 0]
    assert columns["height_width"][0] == stated.peak.width
    assert [bool(meets) for meets in columns["meets_tolerance"]] == [True, False]
    assert "lower trigger.threshold" in columns["message"][1]
    with pytest.raises(deconv48.InputError, match=r"throughput needs .trigger\.threshold"):
        deconv48.sweep(study | {"base": FILTER, "grid": {"shaper.window": [48]}})
