from pathlib import Path

import numpy as np
import pytest

import deconv48


def records(count=40, start=200, length=1000):
    random, t = np.random.default_rng(0), np.arange(length) - start
    pulse = np.clip(t / 10, 0, 1) * np.exp(-np.maximum(t, 0) / 4700)
    signal = 8200 + random.uniform(200, 1200, (count, 1)) * pulse
    return np.rint(signal + random.normal(0, 6, signal.shape)).astype(int)


def spoilt(rows, columns, value, count=40):
    codes = records(count)
    codes[rows, columns] = value
    return codes


@pytest.mark.parametrize(
    ("codes", "crop", "words"),
    [
        (spoilt(np.s_[:], np.s_[998:], 0), "0:998", "end with 2 samples of padding (0)"),
        (spoilt(np.s_[:], np.s_[998:], 0, count=1), "0:998", "padding"),
        (spoilt(np.s_[:], np.s_[700:], 16383), "0:700", "300 samples of padding (16383)"),
        (spoilt(np.s_[:], np.s_[:16], 0), "16:1000", "start with 16 samples"),
        (spoilt([3, 17], 0, [10302, 9000]), "1:1000", "start with 1 sample of stale data"),
        (spoilt(np.s_[:], 999, np.arange(40) * 99), "0:999", "stale"),
    ],
)
def test_false_ends_are_left_out_and_named(codes, crop, words):
    seen, clean = deconv48.inspect(codes), deconv48.inspect(codes, crop=crop)
    assert words in seen.warnings[0]
    assert f"crop='{crop}'" in seen.warnings[0]
    assert (seen.samples, seen.noise, clean.warnings) == (clean.samples, clean.noise, ())
    assert (seen.polarity, seen.noise) == ("positive", pytest.approx(6, rel=0.15))
    assert deconv48.inspect(codes, crop=":").samples == 1000


@pytest.mark.parametrize(
    "codes",
    [
        records(),
        records(start=990),
        records(start=-3),
        np.minimum(records(), 8300),
        np.r_[0, 0, np.full(98, 5000)],
        np.r_[np.zeros(200), 1000 * np.exp(-np.arange(600) / 500)].round(),
        np.r_[5000, np.zeros(99, int)],
        np.random.default_rng(0).integers(-8192, 8192, (500, 100)),
        np.random.default_rng(0).normal(900 * (np.arange(300) > 2), 2, (30, 300)).round(),
    ],
)
def test_signal_is_never_cut(codes):
    assert deconv48.inspect(codes).samples == codes.shape[-1]


def test_fit_and_run_leave_out_the_same(cli):
    np.save("padded.npy", padded := spoilt(np.s_[:], np.s_[998:], 0))
    found, clean = (deconv48.fit(codes, order=1) for codes in (padded, records()[:, :998]))
    assert (found.design, "padding" in found.warnings[0]) == (clean.design, True)
    assert found.decay_samples == (pytest.approx(4700, rel=0.02),)
    Path("d.toml").write_text(found.design.to_toml())
    run = cli("run", "d.toml", "padded.npy", "--energies", "e.csv", "--json")
    assert ("padding" in run.err, run.json["samples"]) == (True, 998)
    assert (run.json["energies"]["pulses"], run.json["energies"]["piled_up"]) == (40, 0)


def test_crop_is_pythons_slice(cli):
    np.save("in.npy", codes := records(3))
    for text, part in (("5:-2", np.s_[5:-2]), ("-40:", np.s_[-40:]), (":9999", np.s_[:])):
        for crop in (text, part):
            assert np.array_equal(deconv48.read("in.npy", crop=crop).records(), codes[:, part])
    assert cli("inspect", "in.npy", "--crop", "-40:", "--json").json["samples"] == 40
    for bad, words in (("5", "START:END"), ("0:9:2", "START:END"), ("7:7", "none of the 1000")):
        result = cli("inspect", "in.npy", "--crop", bad)
        assert (result.status, words in result.err) == (2, True)
    assert (
        "record 0, sample 5:" in cli("run", "paper-kintex7", "in.npy", "-o", "o", "--crop=5:").err
    )
