"""The event stage on synthetic streams, whose true pulses are known."""

from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import deconv48
from deconv48.datapath.structures.event_stage import FIELDS, FLAGS
from deconv48.filters.response import amplify, average
from deconv48.signals import synthetic
from deconv48.signals.portable_random import PortableRandom
from support import any_codes, examples, slow, small_design

RISE, HEIGHT, NOISE = 10, 1000, 2
SIGMA = NOISE * np.sqrt(2 / 64)  # the least that the noise allows
FILTER = small_design(shaper={"window": 128, "average": 64}).with_settings({"budget.rise": RISE})
DESIGN = FILTER.with_settings({"trigger.threshold": 30})


class Events(NamedTuple):
    height: np.ndarray
    time: np.ndarray
    pile_up: np.ndarray
    clipped: np.ndarray
    overflow: np.ndarray
    unsettled: np.ndarray
    triggers: np.ndarray
    live_time: np.ndarray

    @property
    def is_good(self):
        return ~np.any([getattr(self, flag) for flag in FLAGS], axis=0)


def stream(length, starts, heights=HEIGHT, offset=0, design=FILTER):
    current = np.zeros(length)
    current[starts] = heights
    signal = amplify(design.inverse, average(np.cumsum(current), RISE))
    return synthetic.digitise(design, signal + offset + NOISE * PortableRandom(7).normal(length))


def poisson(length, spacing):
    return PortableRandom(1).arrivals(1 / spacing, length - 4000) + 3000


def events_of(codes, design=DESIGN):
    result = deconv48.simulate(design, codes)
    samples = np.flatnonzero(result.traces["event"])
    words = {field: result.traces[field][samples] for field in FIELDS}
    assert np.array_equal(words["time"], samples)
    return Events(**words | {"height": result.codes("height")[samples]})


def share_of_lone_pulses_found(starts, events, within):
    gaps = np.diff(starts)
    lone = starts[1:-1][(gaps[:-1] > 210) & (gaps[1:] > 210)]
    middles = events.time[events.is_good] - DESIGN.trigger.pick_off
    return np.mean(np.abs(middles - 4.5 - lone[:, None]).min(axis=1) < within)


def test_lone_pulses_keep_their_peak_on_a_wandering_baseline():
    length = 1 << 22
    starts = poisson(length, 2000)
    wander = 50 - 50 * np.cos(2 * np.pi * np.arange(length) / 2e6)  # 50 Hz
    codes = stream(length, starts, offset=wander)
    events = events_of(codes)
    assert share_of_lone_pulses_found(starts, events, 1) > 0.99

    heights = events.height[events.is_good]
    peak = heights[np.abs(heights - HEIGHT) < 5 * SIGMA]
    assert len(peak) > 0.99 * len(heights)
    assert abs(peak.mean() - HEIGHT) < 0.05
    assert peak.std() < 1.1 * SIGMA
    unrestored = deconv48.simulate(FILTER, codes).codes()[events.time[events.is_good]]
    assert unrestored.std() > 20 * SIGMA


def test_with_a_fifth_piled_up_the_rest_is_right_and_so_is_the_rate():
    length = 1 << 22
    starts = poisson(length, 900)
    events = events_of(stream(length, starts))
    assert 0.75 < events.is_good.sum() / len(starts) < 0.8
    assert np.mean(np.abs(events.height[events.is_good] - HEIGHT) < 5 * SIGMA) > 0.99
    rate = events.triggers[-1] / events.live_time[-1]
    assert rate == pytest.approx(len(starts) / events.time[-1], rel=0.005)


def test_the_time_does_not_move_with_the_height():
    starts = 2000 + 3000 * np.arange(5)
    events = events_of(stream(17000, starts, [45, 100, 1000, 3000, 7000]))
    assert np.abs(events.time - DESIGN.trigger.pick_off - starts - 4.5).max() <= 1.5


@pytest.mark.parametrize(("height", "count"), [(22, 0), (38, 20)])
def test_the_threshold_is_in_codes_of_pulse_height(height, count):
    assert len(events_of(stream(42000, 1500 + 2000 * np.arange(20), height)).time) == count


@pytest.mark.parametrize("offset", [-3000, 3000])
def test_the_baseline_settles_after_a_restart_and_says_so(offset):
    events = events_of(stream(4000, [700, 3000], offset=offset))
    assert events.unsettled[-2:].tolist() == [1, 0]
    assert events.height[-2:] == pytest.approx(HEIGHT, abs=2)


@pytest.mark.parametrize("spacing", [20, 60, 200])
def test_a_high_rate_does_not_lock_the_restorer(spacing):
    """While the pulses leave it no sample, the baseline moves by 500 codes."""
    offset = np.interp(np.arange(50000), [5000, 40000], [0, -500])
    crowd = np.arange(3000, 42000, spacing)
    events = events_of(stream(50000, [*crowd, 48000], 100, offset))
    assert not events.is_good[(events.time > 21000) & (events.time < 43000)].any()
    assert events.is_good[-1]
    assert events.height[-1] == pytest.approx(100, abs=5 * SIGMA)


def test_an_overload_is_flagged_and_the_restorer_recovers():
    events = events_of(stream(12000, [2000, 4000, 10000], [HEIGHT, 40000, HEIGHT]))
    assert events.clipped.tolist() == [0, 1, 0]
    assert events.height[events.is_good] == pytest.approx([HEIGHT] * 2, abs=5 * SIGMA)


@pytest.mark.parametrize(
    ("tail_shift", "found", "rate", "outliers"),
    [(None, 0.997, 0.992, 0.016), pytest.param(0, 0.91, 0.89, 0.14, marks=slow)],
)
def test_mixed_heights_do_as_the_manual_says(tail_shift, found, rate, outliers):
    length, lines = 1 << 22, np.array([40, 300, 3000])
    starts = poisson(length, 900)
    codes = stream(length, starts, lines[PortableRandom(2).integers(0, 2, len(starts))])
    events = events_of(codes, DESIGN.with_settings({"trigger.tail_shift": tail_shift}))
    assert share_of_lone_pulses_found(starts, events, 6) == pytest.approx(found, abs=0.003)
    corrected = events.triggers[-1] / events.live_time[-1]
    assert corrected / (len(starts) / events.time[-1]) == pytest.approx(rate, abs=0.003)
    errors = np.abs(events.height[events.is_good, None] - lines).min(axis=1)
    assert np.mean(errors > 5 * SIGMA) == pytest.approx(outliers, abs=0.003)


@pytest.mark.parametrize("decay", [20, 40, 130, 500, 3000])
def test_no_tail_triggers_even_if_it_decays_faster_than_designed(decay):
    design = DESIGN.with_settings({"amplifier.decay": f"{decay} samples", "trigger.threshold": 20})
    faster = design.with_settings({"amplifier.decay": f"{0.75 * decay} samples"})
    codes = stream(50000, [2000, 22000, 42000], 7500, design=faster)
    assert events_of(codes, design).triggers.tolist() == [1, 2, 3]


def test_a_negative_pulse_does_not_pass_for_a_tail():
    assert not len(events_of(stream(9000, [2000, 5000], -1000)).time)


@pytest.mark.parametrize(
    ("decay", "depth", "samples"), [(500, 1000, 10), (1e9, 6000, 1), (1e9, 6000, 200)]
)
def test_a_steep_fall_holds_the_restorer_and_flags_what_it_reaches(decay, depth, samples):
    """A negative pulse, and a preamplifier's reset."""
    design = DESIGN.with_settings({"amplifier.decay": f"{decay} samples"})
    charge = synthetic.charge(6000, [(start, 300) for start in (2970, 3600, 4000)], RISE)
    charge -= synthetic.charge(6000, [(3000, depth)], samples)
    events = events_of(synthetic.record(design, charge, NOISE, PortableRandom(3)), design)
    assert events.pile_up[0]
    assert events.height[events.is_good] == pytest.approx([300, 300], abs=5 * SIGMA)


def test_the_defaults_allow_for_an_amplifier_that_is_slow_to_rise():
    poles = np.exp([-1 / 500, -1 / 6]).tolist()
    amplifier = {"zeros": [1.0], "poles": poles, "gain": 1 - poles[1]}
    design = DESIGN.with_settings({"amplifier": amplifier})
    starts = 2000 + 2000 * np.arange(3)
    events = events_of(stream(8000, starts, [60, 1000, 7000], design=design), design)
    assert events.is_good.tolist() == [True] * 3
    assert np.abs(events.time - design.trigger.pick_off - starts - 4.5).max() <= 1.5


def test_a_pulse_at_the_threshold_triggers_once_or_not_at_all():
    """A slow rise keeps the fast filter at the threshold for long, where noise tosses it about."""
    design = DESIGN.with_settings({"budget.rise": 60, "trigger.threshold": 10})
    charge = synthetic.charge(400_000, [(2000 * k, 10) for k in range(1, 200)], 60)
    codes = synthetic.record(design, charge, NOISE, PortableRandom(5))
    events = events_of(codes, design)
    assert 100 < len(events.time) == events.triggers[-1] < 199
    assert not events.pile_up.any()


def test_several_decays_stay_unsettled_until_an_overload_is_forgotten():
    design = deconv48.load("tuned-kintex7", {"trigger.threshold": 30, "budget.rise": RISE})
    starts = 12000 + 2000 * np.arange(12)
    events = events_of(stream(36000, starts, [16000] + [300] * 11, design=design), design)
    assert events.clipped[0]
    assert events.is_good[-3:].all()
    assert events.height[events.is_good] == pytest.approx(300, abs=5 * SIGMA)


@pytest.mark.parametrize("polarity", ["positive", "negative"])
def test_clipping_is_found_on_any_baseline(polarity):
    adc = {"adc.signed": False, "adc.baseline": "auto", "adc.polarity": polarity}
    design = DESIGN.with_settings(adc)
    room = synthetic.headroom(design)
    codes = stream(12000, [2000, 8000], [room - 200, room + 300], design=design)
    assert events_of(codes, design).clipped.tolist() == [0, 1]


def test_an_overflow_flags_every_later_event():
    narrow = DESIGN.with_settings({"datapath.guard_bits": 0, "datapath.nodes.section1.bits": 12})
    narrow = narrow.with_settings({"datapath.nodes.section1.fraction_bits": 0})
    codes = stream(9000, [2000, 5000, 8000], [HEIGHT, 5000, HEIGHT])
    assert events_of(codes, narrow).overflow.tolist() == [0, 1, 1]
    assert not events_of(codes).overflow.any()


def test_a_counter_that_wraps_is_no_overflow():
    design = DESIGN.with_settings({"trigger.time_bits": 16})
    result = deconv48.simulate(design, stream(70000, [67000]))
    assert (result.overflow_count, result.warnings) == (0, ())
    (sample,) = np.flatnonzero(result.traces["event"])
    assert result.traces["time"][sample] == sample - 65536


STRUCTURES = [
    small_design(),
    small_design(structure="jordanov"),
    small_design(structure="stein", overflow="saturate"),
    small_design(adc={"signed": False, "polarity": "negative"}, differentiator="modular"),
    deconv48.load("paper-kintex7").with_settings({"shaper": {"window": 16, "average": 8}}),
]


@examples(0.2)
@given(st.sampled_from(STRUCTURES), st.data())
def test_the_filter_keeps_its_bits_and_all_models_agree(plain, data):
    design = plain.with_settings({"trigger": {"threshold": 20, "baseline_time": 4}})
    codes = data.draw(any_codes(design, longest=400))
    result = deconv48.simulate(design, codes, taps="all")
    assert np.array_equal(result.trapezoid, deconv48.simulate(plain, codes).trapezoid)
    assert result.trapezoid_lsb == deconv48.quantise(plain).lsb("trapezoid")
    reference, rows = deconv48.Reference(design), []
    for code in codes:
        reference.step(code)
        rows.append(dict(reference.nodes))
    restated = deconv48.simulate(deconv48.as_equations(design), codes)
    for node in (*FIELDS, "event"):
        assert result.traces[node].tolist() == [row[node] for row in rows]
        assert np.array_equal(result.traces[node], restated.traces[node])


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"trigger.threshold": None, "trigger.hold": 300}, "trigger.threshold"),
        ({"trigger.threshold": 1e5}, "trigger.threshold: is more than any pulse"),
        ({"trigger.fast_length": 200}, "give 95 samples or fewer"),
        ({"trigger.hold": "0.5 us"}, "ends ahead of the pick-off"),
        ({"trigger.baseline_time": 1000}, "give 512 or 1024"),
        ({"datapath": {"structure": "equations", "equations": "y = x"}}, "needs a built-in"),
    ],
)
def test_a_wrong_table_is_refused(settings, said):
    with pytest.raises(deconv48.InputError, match=said):
        deconv48.quantise(DESIGN.with_settings(settings))


def test_a_design_keeps_its_table_through_a_file(tmp_path):
    design = DESIGN.with_settings({"channels.b.trigger.threshold": 50, "trigger.hold": "3 us"})
    (tmp_path / "design.toml").write_text(design.to_toml())
    assert deconv48.load(tmp_path / "design.toml") == design
    assert (design.for_channel("b").trigger.threshold, design.trigger.hold) == (50, 300)
    assert design.without_trigger().for_channel("b") == FILTER
