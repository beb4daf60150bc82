import contextlib
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.signal import lfilter

import deconv48
from deconv48.paper.experiments import deconvolve
from support import PAPER_A, PAPER_B, needs, slow, thorough


def exponentials(count, decay=800, length=2000, seed=0, rise=1):
    random = np.random.default_rng(seed)
    starts, heights = random.integers(300, 340, (count, 1)), random.uniform(1000, 3000, (count, 1))
    charge = heights * np.clip((np.arange(length) - starts) / rise, 0, 1)
    return lfilter([1, -1], [1, -np.exp(-1 / decay)], charge) + random.normal(0, 2, charge.shape)


def fit(records, order=None):
    return deconv48.fit(np.rint(records), sample_rate="100 MHz", order=order)


def test_the_papers_amplifier(cli):
    random, n = np.random.default_rng(1), np.arange(8192)
    steps = random.normal(1781, 20, (100, 1)) * (n >= random.integers(200, 300, (100, 1)))
    np.save("in.npy", np.rint(lfilter(PAPER_A, PAPER_B, steps) + random.normal(0, 2, steps.shape)))
    found = cli("fit", "in.npy", "-o", "new.toml", "--json", "--sample-rate", "100 MHz").json
    assert (found["order"], found["pulses"]) == (3, 100)
    assert found["models"][0]["flatness"] > 0.05
    true = [976.67, 249.7, 36.05]
    assert np.all(
        np.abs(np.subtract(found["decay_samples"], true))
        < 5 * np.array(found["uncertainty"]["decay_samples"]) + 0.1
    )
    step = deconvolve(deconv48.load("new.toml"), lfilter(PAPER_A, PAPER_B, np.ones(7900)))
    assert np.ptp(step) < 1e-3
    assert "<img" in Path("new.fit.html").read_text()


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in (1, 2))])
def test_one_decay_stays_first_order_whatever_the_rise(seed):
    found = fit(9000 - exponentials(40, seed=seed, rise=30))
    assert (found.order, found.decay_seconds) == (1, (pytest.approx(8e-6, rel=2e-3),))
    assert (found.design.adc.signed, found.design.polarity) == (False, -1)
    assert found.design.window - found.design.average > 30


def test_bad_pulses_are_left_out_and_counted():
    records = exponentials(30)
    records[:2] += np.roll(exponentials(2, seed=1), 700, axis=1) * (np.arange(2000) > 700)
    records[2:5] *= 12
    records[5] += 2500 * np.exp(-np.arange(2000) / 800)
    records[6] = np.random.default_rng(2).normal(0, 2, 2000)
    found = fit(np.minimum(records, 8191), order=1)
    assert {why: n for why, n in found.left_out.items() if n} == {
        "piled_up": 2,
        "clipped": 3,
        "no_baseline": 1,
        "no_pulse": 1,
    }
    assert found.decay_samples == (pytest.approx(800, rel=2e-3),)


def test_a_continuous_stream():
    random = np.random.default_rng(3)
    current = (random.random(400_000) < 1 / 4000) * 1500.0
    signal = lfilter([1], [1, -np.exp(-1 / 200)], current)
    found = fit(500 + signal + random.normal(0, 2, len(current)), order=1)
    assert found.decay_samples[0] == pytest.approx(200, rel=0.01)
    assert found.design.adc.baseline == 500


def test_pulses_that_do_not_decay_get_no_constant(cli):
    np.save("in.npy", np.rint(exponentials(10, decay=1e9)))
    result = cli("fit", "in.npy", "-o", "new.toml")
    assert (result.status, "do not decay" in result.err, Path("new.toml").exists()) == (
        2,
        True,
        False,
    )


def test_words_that_only_seem_wrapped_are_fitted_once_their_sign_is_stated():
    codes = np.rint(exponentials(12) + 500)
    codes[0, 1000:1900] = np.random.default_rng(0).integers(-2, 2, 900) % 4096
    for settings in ({}, {"adc.signed": True}):
        with pytest.raises(deconv48.InputError, match=r"or set adc\.signed=false, if the words"):
            deconv48.fit(codes, order=1, settings=settings)
    found = deconv48.fit(codes, order=1, settings={"adc.signed": False})
    assert found.decay_samples == (pytest.approx(800, rel=0.01),)
    assert "as signed words do" in " ".join(found.warnings)


def test_a_pulse_with_one_sample_marked_out_of_range_is_clipped(tmp_path):
    codes = np.rint(exponentials(6)).ravel()
    codes[codes.argmax()] = 9.9e37
    np.savetxt(path := tmp_path / "in.txt", codes + 100)
    with deconv48.read(path) as recording:
        assert deconv48.fit(recording, order=1).left_out["clipped"] == 1


@pytest.mark.parametrize(("height", "bits"), [(2e6, 24), (1e8, 32)])
def test_a_wide_adc(height, bits):
    found = fit(height / 2000 * (exponentials(6) + 20), order=1)
    expected = height / 2000 * fit(exponentials(6) + 20, order=1).heights
    assert (found.design.adc.bits, found.heights) == (bits, pytest.approx(expected, rel=1e-3))


def test_per_channel(cli):
    with h5py.File("in.lh5", "w") as file:
        file["raw/waveform/values"] = np.rint(
            np.vstack([exponentials(8, 800), exponentials(8, 880)])
        )
        file["raw/waveform/dt"], file["raw/channel"] = np.full(16, 10), np.repeat([4, 9], 8)
    channels = cli("fit", "in.lh5", "-o", "new.toml", "--per-channel", "--order", 1, "--json").json[
        "channels"
    ]
    assert channels["decay_spread"] == pytest.approx(0.067, abs=0.003)
    assert [np.sign(row["with_shared"]["tail"]) for row in channels["fitted"]] == [-1, 1]
    assert -1 / np.log(deconv48.load("new.toml").for_channel(9).zeros[0].real) == pytest.approx(
        880, rel=2e-3
    )
    assert cli("run", "new.toml", "in.lh5", "-o", "out.npz").status == 0


@pytest.mark.parametrize(
    "settings", [{"hardware.coefficients": "loadable"}, {"hardware.channels": 4}]
)
def test_a_fit_can_ask_for_an_array(settings):
    records = np.rint(exponentials(8, 800))
    plain, array = (deconv48.fit(records, order=1, settings=own) for own in ({}, settings))
    assert array.design.layout
    assert len(array.heights) == 8
    assert np.array_equal(array.heights, plain.heights)


def test_channels_of_different_orders_run_together(tmp_path):
    two_decays = 0.7 * exponentials(12, 800) + 0.3 * exponentials(12, 60)
    with h5py.File(tmp_path / "in.lh5", "w") as file:
        file["raw/waveform/values"] = np.rint(np.vstack([exponentials(12, 800), two_decays]))
        file["raw/waveform/dt"], file["raw/channel"] = np.full(24, 10), np.repeat([4, 9], 12)
    with deconv48.read(tmp_path / "in.lh5") as recording:
        design = deconv48.fit(recording, per_channel=True).design
        heights = deconv48.pulse_heights(design, recording)
    assert [len(design.for_channel(name).zeros) for name in (4, 9)] == [1, 2]
    assert (len(heights), heights.warnings) == (24, ())


@slow
@needs("iverilog")
@pytest.mark.parametrize(
    ("channel", "decay"), [(60, 171e-6), pytest.param(53, 188e-6, marks=thorough)]
)
def test_germanium_from_recording_to_verified_rtl(channel, decay, cli, germanium_file):
    source = [germanium_file, "--channel", channel]
    found = cli("fit", *source, "-o", "ge.toml", "--json").json
    assert found["models"][0]["decay_seconds"] == [pytest.approx(decay, rel=0.05)]
    assert (
        cli("build", "ge.toml", "--input", *source, "-o", "ge", "--json").json["overflow_count"]
        == 0
    )
    assert "Both spectra" in Path("ge/report.html").read_text()
    assert cli("verify", "ge", "--sim", "icarus").status == 0
    assert cli("run", "ge.toml", *source, "-o", "out.npz").status == 0
    span = found["shaping"]["window"] + found["shaping"]["rise"]
    with np.load("out.npz") as stored:
        rows = [row for row in stored["trapezoid"] if row.argmax() + span < len(row)]
    tails = [row[row.argmax() + span :].mean() / row.max() for row in rows]
    assert abs(np.median(tails)) < 5e-4


@pytest.mark.parametrize("start", [0, 1, 3, 10, 61, 3990, 3999])
@pytest.mark.parametrize("noise", [0, 2])
def test_a_pulse_at_either_end_of_the_record(start, noise):
    n = np.arange(4000)
    pulse = 1000 + 2000 * (n >= start) * np.exp(-np.abs(n - start) / 2000)
    codes = np.rint(pulse + np.random.default_rng(0).normal(0, noise, 4000))
    with contextlib.suppress(deconv48.InputError):
        assert fit(codes).decay_samples == (pytest.approx(2000, rel=0.02),)
    assert deconv48.inspect(codes).samples == 4000
