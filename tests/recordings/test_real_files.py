"""Other people's recordings, against the figures that come with them."""

import pytest


def inspect(cli, recordings, pattern, *flags):
    (path,) = recordings.glob(pattern)
    return cli("inspect", path, "--json", *flags)


@pytest.mark.parametrize(
    ("pattern", "flags", "expected"),
    [
        ("legend_hpge/*.lh5", [], {"records": 100, "samples": 5592, "sample_period": 16e-9}),
        (
            "legend_hpge/*.lh5",
            ["--channel", 60],
            {"records": 39, "noise": 49, "polarity": "positive"},
        ),
        ("legend_hpge/*.lh5", ["--channel", 53], {"records": 22}),
        ("compass_bin/*.BIN", [], {"records": 102, "samples": 1000, "sample_period": None}),
        ("compass_bin/*.BIN", ["--channel", 0], {"baseline": 2745, "height": 3518 - 2745}),
        (
            "compass_csv/*CH4*",
            [],
            {"records": 6, "samples": 200, "baseline": 13153, "polarity": "negative"},
        ),
        (
            "wavedump_bin/wave0.dat",
            [],
            {"records": 8, "samples": 10000, "baseline": 234, "height": 252},
        ),
        ("wavedump_bin/sipm*", [], {"records": 293, "samples": 406}),
        (
            "wavedump_ascii/*.txt",
            [],
            {"records": 128, "samples": 1024, "baseline": 8366, "polarity": "negative"},
        ),
        ("vivado_ila/*.csv", ["--channel", 4], {"records": 1, "samples": 16384}),
        ("vivado_ila/*.csv", ["--channel", 4, "--strobe", 7], {"samples": 115}),
        (
            "rigol/DS1054Z*",
            [],
            {"records": 4, "samples": 1200, "sample_period": 0.5e-9, "unit": "V"},
        ),
        ("rigol/DS2072A*", [], {"records": 2, "samples": 1400, "sample_period": 5e-6, "unit": "V"}),
        ("keysight/*.csv", [], {"records": 2, "samples": 2000, "sample_period": 1e-9, "unit": "V"}),
        (
            "tektronix/*.csv",
            [],
            {"records": 1, "samples": 50000, "sample_period": 4e-11, "unit": "V"},
        ),
        (
            "lecroy_trc/pulse_sequence.trc",
            [],
            {"records": 20, "samples": 502, "sample_period": 1e-9},
        ),
        (
            "wavedump2_bin",
            ["--channel", 2],
            {"records": 82, "samples": 1000, "sample_period": 8e-9},
        ),
        ("tektronix_wfm/*.wfm", [], {"records": 1, "samples": 7250, "unit": "V"}),
        ("keysight_bin/*.bin", [], {"records": 1, "samples": 1953, "sample_period": 1.024e-6}),
        ("plain_text/sipmt.txt", [], {"samples": 374, "baseline": 173, "height": 381}),
        ("plain_text/sipmt_pileup.txt", [], {"samples": 129}),
    ],
)
def test_inspect(pattern, flags, expected, cli, recordings):
    found = inspect(cli, recordings, pattern, *flags).json
    measured = {"baseline": 1e-3 * 3, "noise": 0.01, "height": 0.01}
    for key, value in expected.items():
        assert found[key] == (
            pytest.approx(value, rel=measured[key]) if key in measured else value
        ), key


def test_messages(cli, recordings):
    assert "no waveforms" in inspect(cli, recordings, "compass_csv/*CH5*").err
    assert "cut off" in inspect(cli, recordings, "wavedump_bin/sipm*").err
    assert len(inspect(cli, recordings, "legend_hpge/*.lh5").json["channels"]) == 17


@pytest.mark.parametrize(
    ("pattern", "decay"),
    [("compass_csv/*CH4*", 61), ("wavedump_ascii/*.txt", 21), ("plain_text/sipmt.txt", 158)],
)
def test_decays(pattern, decay, cli, recordings):
    found = cli("fit", *recordings.glob(pattern), "-o", "new.toml", "--order", 1, "--json").json
    assert found["decay_samples"] == [pytest.approx(decay, rel=0.05)]


@pytest.mark.parametrize(
    ("pattern", "flags", "words"),
    [
        ("wavedump_bin/wave0.dat", [], "do not decay"),
        ("compass_bin/*.BIN", ["--channel", 0], "do not decay"),
        ("compass_bin/*.BIN", ["--channel", 1], "no pulse"),
    ],
)
def test_what_cannot_be_fitted(pattern, flags, words, cli, recordings):
    result = cli("fit", *recordings.glob(pattern), "-o", "new.toml", *flags)
    assert (result.status, words in result.err) == (2, True)


def test_of_two_piled_up_pulses_the_later_is_fitted(cli, recordings):
    found = cli("fit", recordings / "plain_text/sipmt_pileup.txt", "-o", "new.toml", "--json").json
    assert (found["pulses"], found["left_out"]["piled_up"]) == (1, 1)
