"""What real recordings have: earlier tails, odd records, rails, resets and coloured noise."""

import contextlib
from pathlib import Path

import numpy as np
import pytest

import deconv48
from deconv48.design import Adc
from deconv48.fitting.proposal import seen_rails
from deconv48.fitting.spectrum import find_peaks
from pulses.detectors import (
    amplified,
    current_of,
    digitised,
    germanium_noise,
    least_width,
    poisson,
    triggered,
)
from support import slow

RANDOM = np.random.default_rng(0)
HEIGHTS = RANDOM.uniform(200, 1200, 40)
LINES = np.r_[np.linspace(100, 900, 20), [1000] * 10]


def first_order(codes):
    return deconv48.fit(codes, order=1)


def test_an_early_pulse_sets_nothing_and_is_flagged():
    usual = first_order(digitised(triggered(HEIGHTS), 6)).design
    codes = digitised(triggered(HEIGHTS, start=np.r_[45, [200] * 38, 700]), 6)
    design = first_order(codes).design
    assert design.adc.baseline_samples == pytest.approx(usual.adc.baseline_samples, abs=3)
    assert 150 <= design.adc.baseline_samples < 200
    assert design.average == pytest.approx(usual.average, rel=0.3)
    assert np.flatnonzero(deconv48.pulse_heights(design, codes).in_baseline).tolist() == [0]


def test_a_tail_under_the_automatic_baseline_is_flagged():
    signal = triggered(HEIGHTS, start=600, length=1500)
    signal[7] += 3000 * np.exp(-np.arange(1500) / 4700)
    found = deconv48.pulse_heights(first_order(digitised(signal)).design, digitised(signal))
    assert (len(found), np.flatnonzero(found.in_baseline).tolist()) == (40, [7])


def test_every_pulse_on_a_tail():
    starts = np.array([-9000, 5000, 9000, 12000, 20500, 25000]) + 9000
    codes = digitised(-amplified(current_of((1, 39000), 0, starts, 3000), 5000)[0, 9000:], 3, 600)
    found = deconv48.fit(codes)
    assert found.decay_samples == (pytest.approx(5000, rel=0.002),)
    assert (found.design.polarity, found.design.adc.baseline) == (-1, 600)
    heights = deconv48.pulse_heights(found.design, codes)
    assert heights.height.tolist() == pytest.approx([3000] * 5, abs=1.5)
    assert not heights.pile_up.any()


@pytest.mark.parametrize("decay", [pytest.param(300, marks=slow), 5000])
@pytest.mark.parametrize("cut", ["stream", "records", "records with their own offsets"])
def test_three_pulses_in_a_decay_time(decay, cut):
    signal, starts, _ = poisson(60 * decay + 30000, decay / 3, LINES, decay)
    codes = digitised(signal + germanium_noise((1, len(signal)), 3, 0.03, 0.2, decay)[0], 1)
    if cut != "stream":
        codes = np.array([codes[n - 300 : n + 700] for n in starts if 300 < n < len(codes) - 700])
        codes = codes[:150] + ("own" in cut) * (np.arange(150)[:, None] * 37 % 500)
    found = first_order(codes)
    assert found.decay_samples[0] == pytest.approx(decay, rel=0.01)
    if "own" not in cut:
        assert found.design.adc.baseline == pytest.approx(1000, abs=10)
    elif found.design.adc.baseline is not None:
        assert "baselines differ by" in " ".join(found.warnings)


@slow
def test_two_decays_on_tails():
    signal = poisson(400_000, 700, LINES, 2000, terms=[(0.8, 2000), (0.2, 150)])[0]
    found = deconv48.fit(digitised(signal))
    assert found.decay_samples == pytest.approx((2000, 150), rel=0.01)
    assert found.weights == pytest.approx((0.8, 0.2), abs=0.01)
    assert "slowest has 80." in found.to_html()


@pytest.mark.parametrize(("sign", "rail"), [(1, 4095), (-1, 700)])
def test_the_rails_that_were_seen_flag_the_run(sign, rail):
    signal = sign * triggered([*HEIGHTS[:30] * 2, 5000, 7000], decay=2000)
    codes = digitised(signal, 3, 300 if sign > 0 else 4000)
    codes = np.minimum(codes, rail) if sign > 0 else np.maximum(codes, rail)
    found = first_order(codes)
    assert (found.left_out["clipped"], found.design.rails[sign > 0]) == (2, rail)
    assert np.flatnonzero(deconv48.pulse_heights(found.design, codes).clipped).tolist() == [30, 31]


@pytest.mark.parametrize("noise", [0, 0.3, 0.6, 3])
def test_the_highest_pulse_is_no_rail(noise):
    codes = digitised(triggered(HEIGHTS[:8] / 4, decay=20000), noise)
    assert seen_rails(1.0 * codes, Adc(14, signed=False)) == (0, 16383)


@pytest.mark.parametrize(("sign", "cut"), [(1, False), (-1, True)])
def test_a_reset_preamplifier(sign, cut, cli):
    steps = np.zeros(200_000)
    steps[starts := np.random.default_rng(1).integers(500, len(steps) - 900, 120)] = 590
    codes = digitised(sign * ((np.cumsum(steps) + 0.01 * np.arange(len(steps))) % 12000), 3, 14000)
    np.save("in.npy", [codes[n - 100 : n + 400] for n in starts] if cut else codes)
    result = cli("fit", "in.npy", "-o", "d.toml")
    assert (result.status, "steps do not decay" in result.err) == (0, True)
    assert "no deconvolution" in Path("d.fit.html").read_text()
    found = deconv48.pulse_heights("d.toml", np.load("in.npy"))
    good = found.height[~(found.pile_up | found.in_baseline) & np.isfinite(found.height)]
    assert len(good) > 90
    assert good.tolist() == pytest.approx([590] * len(good), abs=4)


def test_pulses_that_are_all_clipped_say_what_to_try():
    with pytest.raises(deconv48.InputError, match="8 clipped; lower the gain"):
        deconv48.fit(np.minimum(digitised(triggered([9000] * 8)), 4095))


@pytest.mark.parametrize(
    ("start", "length", "noise"),
    [
        (200, 1000, (12, 0.04, 0.4)),  # the leading average reaches past the record's start
        pytest.param(1000, 2048, (16, 0.3, 0.6), marks=slow),
        pytest.param(1500, 3000, (20, 0.05, 0.6), marks=slow),
    ],
)
def test_the_shaper_is_near_the_best(start, length, noise):
    signal = triggered(np.full(800, 6000), start, length, 5000, rise=20)
    codes = digitised(signal + germanium_noise(signal.shape, *noise, 5000), 1)
    found = first_order(codes)
    heights = deconv48.pulse_heights(found.design, codes).height
    assert len(heights) == 800
    assert heights.std() < 1.05 * least_width(codes, start, 5000, 20)
    assert found.shaping.noise == pytest.approx(heights.std(), rel=0.1)
    (peak,) = found.peaks
    assert (peak.position, peak.fwhm / 2.355) == pytest.approx((6000, heights.std()), rel=0.03)


def test_slow_collection_keeps_its_flat_top():
    """Part of the charge arrives at once, and the rest with a time constant of its own."""
    t, lags = np.arange(1000) - 200, np.linspace(2, 12, 200)[:, None]
    charge = 6000 * (t >= 0) * (1 - 0.6 * np.exp(-np.maximum(t, 0) / lags))
    codes = digitised(amplified(np.diff(charge, prepend=0), 5000))
    found = first_order(codes)
    assert deconv48.pulse_heights(found.design, codes).height.std() < 6000 * 1e-3


def test_peaks_on_a_continuum():
    random = np.random.default_rng(2)
    continuum = random.uniform(0, 2000, 3000)
    assert find_peaks(continuum, 1.0) == ()
    lines = [random.normal(at, sigma, 400) for at, sigma in ((500, 2), (520, 2), (1500, 20))]
    peaks = find_peaks(np.concatenate([continuum, *lines]), 1.0)
    assert [peak.position for peak in peaks] == pytest.approx([500, 520, 1500], rel=0.002)
    assert [peak.fwhm / 2.355 for peak in peaks] == pytest.approx([2, 2, 20], rel=0.12)


@slow
def test_many_pulses_are_used_with_progress():
    shares = []
    codes = digitised(triggered(RANDOM.uniform(500, 3000, 8192), length=1024, decay=2000))
    found = deconv48.fit(codes, progress=lambda _, share: shares.append(share))
    assert (found.pulses > 8180, found.decay_samples) == (True, (pytest.approx(2000, rel=1e-4),))
    assert len(known := [share for share in shares if share is not None]) > 4
    assert known == sorted(known)


@pytest.mark.parametrize("seed", range(8))
def test_odd_recordings_are_fitted_or_refused(seed):
    """Any other exception, or a warning from NumPy, fails."""
    random = np.random.default_rng(seed)
    shape = random.choice([1, 2, 30]), random.choice([16, 40, 300])
    rows, starts = random.integers(0, shape, (random.choice([0, 1, 6]) * shape[0], 2)).T
    current = current_of(shape, rows, starts, random.choice([30, 6000]), random.choice([1, 10]))
    codes = digitised(amplified(current, random.choice([3, 300, 1e9])), random.choice([0, 2]))
    with contextlib.suppress(deconv48.InputError):
        found = first_order(np.minimum(codes, 4000))
        assert 0 < found.shaping.noise < np.inf
