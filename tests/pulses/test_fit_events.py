"""fit --events proposes a trigger that suits the recorded pulses."""

import numpy as np
import pytest
from scipy.signal import lfilter

import deconv48
from deconv48.accuracy.events.streams import EventStreams
from deconv48.signals import synthetic
from pulses.detectors import digitised, poisson, triggered
from support import slow


def fit(codes, **options):
    return deconv48.fit(codes, sample_rate="100 MHz", order=1, events=True, **options)


@slow
def test_the_threshold_is_six_sigma_of_the_fast_filter_also_among_tails():
    quiet, busy = (
        fit(digitised(poisson(1 << 17, gap, [1000], 500)[0], 3), settings={"budget.rise": 10})
        for gap in (4000, 400)
    )
    length, gain = 6, 3.5  # the fast filter's, for a rise of 10
    assert quiet.design.trigger.fast_length == length
    noise = 3 * (2 * length) ** 0.5 / gain * 1.2  # with that of the tail's two taps
    assert quiet.design.trigger.threshold == pytest.approx(6 * noise, 0.1)
    assert busy.design.trigger.threshold < 1.2 * quiet.design.trigger.threshold
    assert quiet.events.found == quiet.events.lone_pulses > 20


@slow
def test_lone_pulses_with_a_slow_end_are_not_piled_up():
    signal = poisson(1 << 18, 3000, [300, 6000], 3000, rise=4)[0]
    found = fit(digitised(0.8 * signal + 0.2 * lfilter([1 / 15], [1, 1 / 15 - 1], signal), 3))
    assert found.events.found - found.events.piled_up >= 0.9 * found.events.lone_pulses > 40
    assert found.design.tables.trigger.longest


@slow
@pytest.mark.parametrize(("start", "settles"), [(700, True), (150, False)])
def test_the_baseline_settles_in_short_records_or_fit_says_why_not(start, settles):
    codes = digitised(triggered(np.full(40, 1000), start, 2000, 2000))
    found = fit(codes, settings={"shaper.window": 120, "shaper.average": 100})
    assert (found.events.found, found.events.unsettled) == (40, 0 if settles else 40)
    assert any("cannot settle" in line for line in found.warnings) != settles
    assert len(found.heights) == (40 if settles else 0)


@slow
def test_a_long_hold_keeps_a_restorer_that_outlasts_it():
    codes = digitised(triggered(np.full(40, 1000), 1120, 3000, 2000))
    shaper = {"shaper.window": 120, "shaper.average": 100}
    trigger = fit(codes, settings=shaper | {"trigger.hold": 1050}).design.trigger
    assert 16 * trigger.baseline_time > trigger.hold
    assert trigger.settling < trigger.baseline_time


@slow
def test_keys_that_are_set_stay_and_the_flag_only_adds_the_table():
    codes = digitised(triggered(np.full(20, 1000), 900, 2000, 2000))
    found = fit(codes, settings={"trigger.settling": 20, "trigger.fast_length": 9})
    assert (found.design.trigger.settling, found.design.trigger.fast_length) == (20, 9)
    plain = deconv48.fit(codes, sample_rate="100 MHz", order=1)
    assert (plain.design, plain.events) == (found.design.without_trigger(), None)


@slow
@pytest.mark.parametrize("channel", [60, 53])
def test_germanium_heights_agree_with_the_offline_ones(channel, cli, germanium_file):
    found = cli("fit", germanium_file, "--channel", channel, "--events", "-o", "ge.toml", "--json")
    design, noise = deconv48.load("ge.toml"), found.json["shaping"]["noise"]
    recording = deconv48.read(germanium_file, channel=channel)
    events = deconv48.pulse_heights(design, recording)
    offline = deconv48.pulse_heights(design.without_trigger(), recording)
    lone = np.flatnonzero(~offline.pile_up & ~offline.in_baseline)
    same = (events.record == offline.record[lone, None]) & (
        np.abs(events.sample - offline.sample[lone, None]) < 20
    )
    assert same.sum(axis=1).tolist() == [1] * len(lone)
    own = same.argmax(axis=1)
    assert len(own) == found.json["events"]["found"] > 20
    assert not (events.pile_up | events.in_baseline)[own].any()
    difference = events.height[own] - offline.height[lone]
    assert np.sqrt(np.mean(difference**2)) < noise
    assert abs(difference.mean()) < noise / 4


@slow
def test_each_channel_gets_its_own_threshold(tmp_path):
    import h5py

    signal = triggered(np.full(24, 2000), 1200, 2400, 2000)
    with h5py.File(tmp_path / "two.lh5", "w") as file:
        file["geds/raw/waveform/values"] = digitised(signal, np.tile([[2], [8]], (12, 1)))
        file["geds/raw/channel"] = np.tile([4, 9], 12)
    shaper = {"shaper.window": 120, "shaper.average": 100}
    found = fit(deconv48.read(tmp_path / "two.lh5"), per_channel=True, settings=shaper)
    quiet, noisy = (found.design.for_channel(name).trigger for name in (4, 9))
    assert noisy.threshold == pytest.approx(4 * quiet.threshold, rel=0.15)
    assert (noisy.fast_length, noisy.baseline_time) == (quiet.fast_length, quiet.baseline_time)
    assert (found.events.found, found.events.piled_up, found.events.unsettled) == (24, 0, 0)
    quiet_channel = EventStreams(found.design.for_channel(4))
    assert quiet_channel.design.tables.budget.noise == pytest.approx(2, rel=0.15)
    assert not quiet_channel.noise_triggers()


@slow
def test_close_pairs_do_not_pass_for_long_pulses():
    found = fit(digitised(poisson(1 << 19, 3000, [40, 100, 3000], 5000, rise=40)[0], 3))
    assert found.design.tables.trigger.longest is None


@slow
def test_a_preamplifiers_resets_leave_the_heights_alone():
    starts = np.flatnonzero(np.random.default_rng(0).random(1 << 18) < 1 / 2500)
    steps = synthetic.charge(1 << 18, [(start, 400) for start in starts], 8)
    resets = np.roll(steps // 6000 * 6000, 600)
    resets[:600] = 0
    found = fit(digitised(steps - resets))
    assert found.events.found > 60
    assert found.events.rms_difference < 1
    deaf = fit(digitised(steps - resets), settings={"trigger.fall": 1e5})
    assert any("lower trigger.fall" in line for line in set(deaf.warnings) - set(found.warnings))


@slow
def test_an_overshoot_that_the_design_lacks_is_no_fall():
    signal = poisson(1 << 18, 3000, [3000], 5000, rise=4)[0]
    found = fit(digitised(signal + 0.3 * (signal - np.roll(signal, 12)).clip(0)))
    assert found.design.tables.trigger.fall
    assert found.events.piled_up <= 0.1 * found.events.found
