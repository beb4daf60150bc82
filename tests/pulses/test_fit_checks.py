"""A fit tells pulses from what is none, tests its design, and corrects it or says that it fails."""

import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.signal import lfilter

import deconv48
from pulses import fit_study
from pulses.detectors import amplified, current_of, digitised, germanium_noise, poisson, triggered
from support import slow


def fit(codes, **options):
    return deconv48.fit(codes, sample_rate="100 MHz", **options)


def fit_channels(folder, channels, **options):
    """Fit a file that has these records for each channel."""
    with h5py.File(folder / "in.h5", "w") as file:
        file["raw/waveform/values"] = np.vstack(list(channels.values()))
        file["raw/channel"] = np.repeat(list(channels), [len(own) for own in channels.values()])
    with deconv48.read(folder / "in.h5") as recording:
        found = fit(recording, per_channel=True, **options)
        return found, deconv48.pulse_heights(found.design, recording)


def verdicts(found):
    return {check.name: check.verdict for check in found.checks}


def slow_starts():
    """8% of the charge creeps in ahead of the fast rise. A quarter of the pulses lie on tails."""
    random, rows = np.random.default_rng(49), np.arange(400)
    heights = np.where(rows % 10 == 0, 40000, random.uniform(1000, 9000, 400))
    drifts = random.integers(50, 110, 400)
    current = current_of((400, 1800), rows, 900 - drifts, 0.08 * heights, drifts)
    current[:, 900:920] = 0.92 * heights[:, None] * np.hanning(20) / np.hanning(20).sum()
    current[1::4, 0] = random.uniform(300, 4000, 100)
    return digitised(amplified(current, 5000), 15, 8000)


@slow
def test_a_slow_start_gets_its_flat_top():
    found = fit(slow_starts())
    (peak,) = found.peaks
    assert (peak.position, found.warnings) == (pytest.approx(40000, abs=10), ())
    assert peak.fwhm < 2.8


@slow
def test_a_shaper_that_was_set_is_kept_and_its_failure_is_named_everywhere(cli):
    np.save("in.npy", slow_starts())
    shaper = ["--set", "shaper.window=640", "--set", "shaper.average=600"]
    result = cli("fit", "in.npy", "-o", "d.toml", "--order", 1, *shaper)
    failure = "the design failed the test"
    assert (result.status, failure in result.err, "FAILED" in result.out) == (0, True, True)
    assert (deconv48.load("d.toml").window, failure in Path("d.toml").read_text()) == (640, True)
    page = Path("d.fit.html").read_text()
    assert page.index(failure) < page.index('id="verdict"')
    checks = cli("fit", "in.npy", "-o", "d.toml", "--order", 1, "--json", *shaper).json["checks"]
    (failed,) = [check for check in checks if check["passed"] is False]
    assert (failed["name"], failed["value"] > 5) == ("peak width", True)


def test_triggers_on_ringing_are_counted_and_flagged():
    random = np.random.default_rng(48)
    signal = triggered([1000] * 60, 400, 4000, 1800, random.integers(18, 40, 60))
    ringing = tuple(range(0, 60, 5))
    for row in ringing:
        signal[row] = 0
        for at in random.integers(0, 2000, 25):
            t = np.arange(4000 - at)
            size, pace = random.uniform([20, 1.5], [150, 2.2])
            signal[row, at:] += size * np.exp(-t / 30) * np.sin(pace * t)
    codes = digitised(signal, 4, 2000)
    found = fit(codes)
    assert (found.pulses, found.left_out["ringing"], found.ringing_records) == (48, 12, ringing)
    assert (found.heights.tolist(), found.warnings) == (pytest.approx([1000] * 48, abs=2), ())
    table = deconv48.pulse_heights(found.design, codes)
    assert not np.isin(table.record[~(table.pile_up | table.in_baseline)], ringing).any()


@pytest.mark.parametrize(("baseline", "starts"), [(100, [20000]), (170, range(150, 49000, 5003))])
def test_periodic_spikes_are_no_pulses_and_may_touch_the_far_rail(baseline, starts):
    spike = [0, 1.5, 3, 4.5, 7, 10, 20], [0, 400, 50, -60, -60, -20, 0]
    pickup = np.interp(np.arange(50000) % 55.55, *spike)
    signal = amplified(current_of((1, 50000), 0, list(starts), 5000, 3), 40)[0] + pickup
    found = fit(np.maximum(digitised(signal, 15, baseline), 0))
    assert found.decay_samples == (pytest.approx(40, rel=0.02),)
    assert found.heights.tolist() == pytest.approx([5000] * len(starts), rel=0.02)
    assert found.spikes == pytest.approx(900, rel=0.1)


@slow
def test_each_of_unlike_channels_is_fitted_or_left_out_by_name(cli):
    noise = np.repeat([5, 5, 5, 16, 22, 14], 10)[:, None]
    signal = amplified(current_of((60, 8192), [35, 45, 55], 3080, 7000, 14), 31000)
    signal += amplified(
        current_of((60, 8192), [4, 22, 20], [1600, 4350, 5880], [50, 30, 100], 3), 200
    )
    signal[[5, 15], 3080:3083] -= 100  # crosstalk
    with h5py.File("in.h5", "w") as file:
        file["raw/waveform/values"] = digitised(signal, noise, 15000)
        file["raw/channel"] = np.repeat(range(6), 10)
    channels = cli("fit", "in.h5", "-o", "d.toml", "--per-channel", "--json").json["channels"]
    decays = {row["name"]: row["first_order_decay"] for row in channels["fitted"]}
    expected = {"0": 200, "2": 200, "3": 31000, "4": 31000, "5": 31000}
    assert (decays, list(channels["skipped"])) == (pytest.approx(expected, rel=0.15), ["1"])


def test_channels_that_cannot_share_a_fit_get_their_own(tmp_path):
    steps = triggered([2000] * 24, decay=1e9)
    records = {4: digitised(steps), 9: digitised(triggered([900] * 4, decay=800))}
    channels = fit_channels(tmp_path, records, order=1)[0].channels
    assert "do not decay" in channels.skipped["4"]
    assert channels.fitted[0].decay_samples == (pytest.approx(800, rel=0.01),)


@slow
def test_no_broken_channel_stops_a_good_one(tmp_path):
    good = digitised(triggered([2000] * 12, decay=900))
    broken = {
        2: 0 * good,
        3: np.random.default_rng(0).integers(0, 16384, good.shape),
        4: np.minimum(digitised(triggered([90000] * 12)), 16383),
        5: digitised(triggered([900] * 12, decay=1e9)),
    }
    found, table = fit_channels(tmp_path, {1: good} | broken, order=1)
    assert list(found.channels.skipped) == ["2", "3", "4", "5"]
    assert found.design.average == fit(good, order=1).design.average
    heights = table.height[(table.channel == "1") & (table.height > 100)]
    assert heights.tolist() == pytest.approx([2000] * 12, rel=0.005)


def test_ringing_behind_the_edge_is_not_taken_for_a_term():
    t = np.arange(48)
    ring = np.diff(0.25 * np.exp(-t / 6) * np.sin(2 * np.pi * t / 11), prepend=0)
    current = current_of((40, 1000), np.arange(40), 300, 2000, 4)
    found = fit(digitised(amplified(current + lfilter(ring, [1], current), 900)))
    assert (found.fitted_from_sample > 30, found.warnings) == (True, ())
    assert np.median(found.heights) == pytest.approx(2000, rel=0.005)


def test_the_end_of_the_rise_is_not_taken_for_a_term():
    heights = np.full(40, 2000)
    signal = 1.4 * triggered(heights, decay=21, rise=4) - 0.4 * triggered(heights, decay=5, rise=4)
    found = fit(digitised(signal))
    assert (verdicts(found)["simple step"], found.order) == ("corrected", 1)
    assert np.median(found.heights) == pytest.approx(signal[0].sum() / 21, rel=0.04)


def test_heights_of_a_wrong_amplifier_fail():
    wrong = {"amplifier.decay": "100 samples"}
    found = fit(digitised(triggered([2000] * 20)), order=1, settings=wrong)
    assert verdicts(found)["simple step"] == "FAILED"
    assert "from the step after first-order correction, where" in found.warnings[0]


def with_late_charge(late, count=12):
    """Pulses of 2000 codes, of which ``late`` come slowly behind the edge."""
    current = current_of((count, 2000), np.arange(count), 600, 2000 - late, 4)
    current += current_of((count, 2000), np.arange(count), 604, late, 24)
    noise = germanium_noise(current.shape, 0, 0.5, 0, 3000)  # which calls for a short average
    return digitised(amplified(current, 3000) + noise, 0.5)


def test_charge_that_comes_late_lengthens_the_flat_top():
    found = fit(with_late_charge(150), order=1)
    assert np.median(found.heights) == pytest.approx(2000, rel=0.01)
    assert verdicts(found)["longer flat top"] == "corrected"


def test_a_loss_that_passes_the_test_is_still_corrected_if_it_exceeds_the_noise():
    found = fit(with_late_charge(25), order=1)
    assert np.median(found.heights) == pytest.approx(2000, abs=3)
    assert verdicts(found)["longer flat top"] == "corrected"


def with_odd_pulses():
    signal = triggered([3000] * 40, decay=900)
    signal[:9] = triggered([3000] * 9, decay=530)
    signal[9:] *= np.exp(np.arange(1000) * np.linspace(-3e-4, 3e-4, 31)[:, None])
    return digitised(signal)


def test_a_minority_of_other_pulses_is_left_out():
    found = fit(with_odd_pulses(), order=1)
    assert verdicts(found)["odd pulses"] == "corrected"
    assert found.decay_samples == (pytest.approx(900, rel=0.03),)


@slow
def test_a_channel_is_corrected_as_a_single_fit_is(tmp_path):
    records = {1: digitised(triggered([3000] * 20, decay=900)), 2: with_odd_pulses()}
    found, _ = fit_channels(tmp_path, records, order=1)
    assert [verdicts(row)["odd pulses"] for row in found.channels.fitted] == ["passed", "corrected"]
    decay = -1 / np.log(found.design.for_channel(2).zeros[0].real)
    assert decay == pytest.approx(fit(records[2], order=1).decay_samples[0])
    assert "Channel 2, test" in found.to_html()


@slow
def test_a_slow_channel_lengthens_the_flat_top_that_all_share(tmp_path):
    records = {1: with_late_charge(0, count=60), 2: with_late_charge(150)}
    found, table = fit_channels(tmp_path, records, order=1)
    assert "changed the shared shaper" in " ".join(found.channels.corrections)
    assert found.shaping.window == found.design.window
    (price,) = found.warnings  # right heights count for more than narrow peaks
    assert price.startswith('in channel 1 the design failed the test "peak width"')
    assert table.height[table.height > 1000].tolist() == pytest.approx([2000] * 72, rel=0.01)


@slow
def test_a_channel_that_fails_on_a_shaper_that_was_set_is_named(tmp_path):
    records = {1: with_late_charge(0), 2: with_late_charge(150)}
    shaper = {"shaper.window": 16, "shaper.average": 4}
    found, _ = fit_channels(tmp_path, records, order=1, settings=shaper)
    assert found.design.window == 16
    assert {failure[:12] for failure in found.failures} == {"in channel 2"}


@slow
def test_slow_pickup_gets_a_shaper_that_cancels_it():
    """The trapezoid is blind to a sine whose period is its window."""
    signal = poisson(300_000, 2000, [5000], 3000)[0] + 30 * np.sin(np.arange(300_000) / 55)
    found = fit(digitised(signal), order=1)
    assert found.design.window == pytest.approx(2 * np.pi * 55, rel=0.03)
    assert (found.peaks[0].fwhm < 4, found.warnings) == (True, ())


def test_a_small_pulse_beside_a_high_one_is_no_part_of_its_peak():
    heights, rows = np.random.default_rng(0).normal(2400, 100, 80), np.arange(80)
    current = current_of((80, 600), rows, 300, heights, 4)
    current += current_of((80, 600), rows, 262 + rows % 5, 60, 4)
    found = fit(digitised(amplified(current, 20), 2), order=1)
    assert (verdicts(found)["peak width"], found.warnings) == ("passed", ())


def test_many_clipped_pulses_are_a_warning():
    codes = np.minimum(digitised(triggered([1000, 9000] * 6, decay=900)), 4095)
    assert fit(codes, order=1).warnings[0].startswith("6 of 12 pulses are clipped")


@slow
def test_a_page_plots_no_empty_spectrum_and_names_no_zero():
    found = fit(slow_starts(), order=1, events=True)
    page = found.to_html()
    assert (len(found.heights), len(found.offline_heights) > 300) == (0, True)
    assert "these are the offline ones" in page
    assert not re.search(r"\b0(\.00)?% ", page)


def test_the_noise_of_a_crowded_stream_is_not_that_of_its_tails():
    codes = digitised(poisson(60000, 500, [1000], 500)[0], 2)
    assert fit(codes, order=1).design.tables.budget.noise == pytest.approx(2, rel=0.25)


@slow
def test_small_pulses_do_not_hide_that_the_high_ones_are_flagged():
    assert not fit_study.outcome(fit_study.draw(48, 26)).is_silently_wrong


@slow
@pytest.mark.parametrize(("seed", "index"), [(48, 52), (7741, 18)])
def test_ringing_that_triggers_again_is_counted_as_rise(seed, index):
    outcome = fit_study.outcome(fit_study.draw(seed, index))
    assert (outcome.is_narrow, outcome.warnings) == (True, ())


@slow
@pytest.mark.parametrize("index", [0, 2, 10, 16, 24, 25, 26, 36])
def test_a_part_of_the_study(index):
    outcome = fit_study.outcome(fit_study.draw(1, index))
    assert (outcome.is_narrow, outcome.warnings) == (True, ())
    assert abs(outcome.height_error) < 0.02


@slow
@pytest.mark.parametrize("fault", ["late charge", "slow rise"])
def test_a_minority_of_slow_pulses_gets_its_flat_top_without_any_peak(fault):
    random, rows = np.random.default_rng(3), np.arange(200)
    heights, is_slow = random.uniform(1000, 4000, 200), random.random(200) < 0.3
    share = np.where(is_slow, 0.2 if fault == "late charge" else 1, 0)
    current = current_of((200, 3000), rows, 1200, (1 - share) * heights, 6)
    current += current_of((200, 3000), rows, 1206, share * heights, 200)
    codes = digitised(amplified(current, 2000))
    found = fit(codes)
    table = deconv48.pulse_heights(found.design, codes)
    lone = ~table.pile_up
    assert (verdicts(found)["slow pulses"], lone.sum() > 180) == ("corrected", True)
    assert table.height[lone] == pytest.approx(heights[table.record[lone]], rel=0.01)
    short = fit(codes, settings={"shaper.window": 410, "shaper.average": 400})
    assert any('"slow pulses"' in warning for warning in short.warnings)
