"""Files that look like samples and are not quite: each is read right, or refused by its cause."""

import numpy as np
import pytest

import deconv48
from recordings import writers

RANDOM = np.random.default_rng(3)
PULSE = np.where(np.arange(600) < 200, 0, 1000 * np.exp((200 - np.arange(600)) / 150))


def records(base, count=12):
    return np.round(base + PULSE + RANDOM.normal(0, 3, (count, len(PULSE)))).astype(int)


@pytest.mark.parametrize("bits", [12, 14, 16])
def test_signed_codes_in_unsigned_words_are_named_and_can_be_read(tmp_path, bits):
    codes = records(0)
    np.save(path := tmp_path / "x.npy", (codes % 2**bits).astype("u2"))
    (warning,) = deconv48.inspect(deconv48.read(path)).warnings
    assert f"signed_bits={bits}" in warning
    with pytest.raises(deconv48.InputError, match="as signed words do"):
        deconv48.fit(deconv48.read(path), sample_rate="100 MHz")
    assert np.array_equal(deconv48.read(path, signed_bits=bits).records(), codes)


@pytest.mark.parametrize(
    "codes",
    [
        RANDOM.integers(0, 1 << 14, 5000),
        np.tile([0, 16383], 500),
        np.clip(records(3) * 30, 0, 16383),
        np.arange(20000) * 64 % (1 << 14),
    ],
    ids=["noise", "rails", "clipped", "test ramp"],
)
def test_other_leaps_are_no_wrapped_words(codes):
    assert not deconv48.inspect(codes).warnings


@pytest.mark.parametrize("count", [1, 6, 14, 40])
@pytest.mark.parametrize("rows", [1, 12])
def test_header_words_are_left_out(count, rows):
    codes = records(2000, rows)
    codes[:, :count] = RANDOM.integers(4000, 65536, (rows, count))
    if (count, rows) == (1, 1):  # one odd sample of one record may be the signal
        assert deconv48.inspect(codes).samples == 600
    else:
        assert deconv48.inspect(codes).samples == 600 - count


def test_an_early_pulse_is_no_header():
    assert deconv48.inspect(records(2000)[:, 180:]).samples == 420


def table(path, times, values, head="Time (ns),CH1"):
    path.write_text(
        "".join(f"{t},{v}\n" for t, v in [head.split(","), *zip(times, values, strict=True)])
    )
    return path


@pytest.mark.parametrize(("form", "said"), [("({})", "in brackets"), ("~{}", "is not a number")])
@pytest.mark.parametrize("odd_values", [False, True])
def test_rows_of_odd_numbers_are_not_dropped_as_headings(tmp_path, form, said, odd_values):
    times = [form.format(-t) if t < 0 else t for t in range(-800, 2400, 8)]
    values = [form.format(7) if odd_values and k < 100 else k % 7 for k in range(400)]
    with pytest.raises(deconv48.InputError, match=f"line 2: .*{said}"):
        deconv48.read(table(tmp_path / "x.csv", times, values))


@pytest.mark.parametrize("rate", [None, "125 MHz"])
def test_a_time_that_runs_backwards_is_refused(tmp_path, rate):
    path = table(tmp_path / "x.csv", range(800, -2400, -8), records(0)[0, :400])
    with pytest.raises(deconv48.InputError, match="runs backwards"):
        deconv48.read(path, sample_rate=rate)


@pytest.mark.parametrize(("first", "count"), [(-1600, 400), (0, 400), (0, 200)])
def test_a_stated_rate_takes_a_time_of_mixed_units(tmp_path, first, count):
    times = [t if abs(t) < 1000 else t / 1000 for t in range(first, first + 8 * count, 8)]
    path = table(tmp_path / "x.csv", times, values := records(0)[0, :count], "TIME us,IN1")
    with pytest.raises(deconv48.InputError, match="sample_rate"):
        deconv48.read(path)
    recording = deconv48.read(path, sample_rate="125 MHz")
    assert np.array_equal(recording.records(), [values])
    assert len(recording.warnings) == 1


def test_over_range_marks_are_clipping(tmp_path):
    values = [0.1, 0.3, 9.9e37, 0.2, -9.9e37, -0.05, 9.91e37]
    recording = deconv48.read(table(tmp_path / "x.csv", range(0, 56, 8), values))
    expected = [0.1, 0.3, 0.3, 0.2, -0.05, -0.05, np.nan]
    assert np.array_equal(recording.records()[0], expected, equal_nan=True)
    assert "3 over-range marks" in recording.warnings[0]


@pytest.mark.parametrize(
    ("segments", "valid", "kept"),
    [(1, (10, 79), np.s_[:, 10:80]), (1, (0, 99), np.s_[:]), (4, (0, 249), np.s_[:2])],
)
def test_a_lecroy_file_gives_its_valid_points(tmp_path, segments, valid, kept):
    codes = records(2000, segments)[:, :100]
    (path := tmp_path / "x.trc").write_bytes(writers.lecroy(codes, valid=valid))
    assert np.array_equal(deconv48.read(path).records(), codes[kept])


def test_graphs_in_a_root_file_are_named(tmp_path):
    uproot = pytest.importorskip("uproot")
    with uproot.recreate(path := tmp_path / "x.root") as file:
        for k in range(3):
            file[f"pulse{k}"] = PULSE, np.arange(len(PULSE) + 1.0)
        file["results"] = {"Amplitude": np.full(3, 1000.0)}
    with pytest.raises(deconv48.InputError, match="has 3 TH1D objects"):
        deconv48.read(path)
