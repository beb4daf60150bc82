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
        np.tile(np.repeat([-2000, 2000], 50), 50) + RANDOM.integers(-3, 4, 5000),
    ],
    ids=["noise", "rails", "clipped", "test ramp", "square wave"],
)
def test_other_leaps_are_no_wrapped_words(codes):
    assert not deconv48.inspect(codes).warnings


def test_wrapped_words_are_named_under_large_pulses_and_wider_headers():
    large = (records(-3000, 40) + 8 * PULSE.astype(int)) % 2**14
    assert "signed_bits=14" in deconv48.inspect(large).warnings[0]
    headed = records(0) % 2**12
    headed[:, :14] = RANDOM.integers(0, 65536, (12, 14))
    assert "signed_bits=12" in deconv48.inspect(headed).warnings[0]


def test_an_edge_up_to_the_rail_is_no_wrap():
    codes = np.minimum(records(50, 40) + 20 * PULSE.astype(int) + 8000 * (PULSE > 0), 16383)
    assert not deconv48.inspect(codes[:, :450]).warnings


def test_unsigned_words_taken_as_signed_are_named():
    (warning,) = deconv48.inspect(records(32768).astype("u2").view("i2")).warnings
    assert "add 65536 to the negative ones" in warning


@pytest.mark.parametrize("count", [1, 6, 14, 40, 128])
@pytest.mark.parametrize("rows", [1, 12])
def test_header_words_are_left_out(count, rows):
    codes = records(2000, rows)
    codes[:, :count] = RANDOM.integers(4000, 65536, (rows, count))
    if (count, rows) == (1, 1):  # one odd sample of one record may be the signal
        assert deconv48.inspect(codes).samples == 600
    else:
        assert deconv48.inspect(codes).samples == 600 - count


@pytest.mark.parametrize(
    "words", [[None, 0, 1, 0, 0, 0], [0xAAAA, 0xAAAA, None, 0, 0, 0, 0, 0], [0xA5A5, None]]
)
def test_a_header_of_fixed_words_and_a_counter_is_left_out(words):
    codes = records(2000)
    codes[:, : len(words)] = [[k if w is None else w for w in words] for k in range(12)]
    assert deconv48.inspect(codes).samples == 600 - len(words)


def test_an_early_pulse_is_no_header():
    codes = records(2000)[:, 160:]
    assert deconv48.inspect(codes).samples == 440
    codes[:, :14] = RANDOM.integers(4000, 65536, (12, 14))
    assert deconv48.inspect(codes).samples == 426


@pytest.mark.parametrize("length", [240, 400])
def test_a_ringing_pulse_is_no_trailer(length):
    codes = records(2000) + np.round(0.3 * PULSE * np.sin(np.arange(600) * 2)).astype(int)
    assert deconv48.inspect(codes[:, :length]).samples == length
    codes[:, length - 6 : length] = RANDOM.integers(4000, 65536, (12, 6))
    codes[:, 200 : length - 6] = records(2000)[:, 200 : length - 6]
    assert deconv48.inspect(codes[:, :length]).samples == length - 6


def test_pickup_ahead_of_a_pulse_is_no_header():
    codes = records(2000)[:, 150:]
    codes[:, 5:50:13] += 400
    assert deconv48.inspect(codes).samples == 450


def test_a_baseline_at_the_rail_is_no_header():
    codes = records(0)[:, 180:]
    codes[:, :20], codes[:, 20] = 0, 500
    assert deconv48.inspect(codes).samples == 420


def table(path, times, values, head="Time (ns),CH1"):
    path.write_text(
        "".join(f"{t},{v}\n" for t, v in [head.split(","), *zip(times, values, strict=True)])
    )
    return path


@pytest.mark.parametrize(
    ("form", "said"),
    [("({})", "in brackets")]
    + [(form, "is not a number") for form in ("~{}", "{}-", "( {} )", "- {}", "-{}n")],
)
@pytest.mark.parametrize("odd_values", [False, True])
def test_rows_of_odd_numbers_are_not_dropped_as_headings(tmp_path, form, said, odd_values):
    times = [form.format(-t) if t < 0 else t for t in range(-800, 2400, 8)]
    values = [form.format(7) if odd_values and k < 100 else k % 7 for k in range(400)]
    with pytest.raises(deconv48.InputError, match=f"line 2: .*{said}"):
        deconv48.read(table(tmp_path / "x.csv", times, values))


def test_a_column_of_odd_numbers_is_not_left_out_unremarked(tmp_path):
    (path := tmp_path / "x.txt").write_text(f"{records(2000)[0].tolist()}\n")
    first, last = deconv48.read(path).warnings
    assert "'[" in first
    assert "]' is no plain number" in last


def test_a_falling_first_column_without_a_name_is_time_only_if_it_is_even(tmp_path):
    values, path = records(0)[0, :400], tmp_path / "x.csv"
    np.savetxt(path, np.c_[-8e-9 * np.arange(400), values], delimiter=",")
    with pytest.raises(deconv48.InputError, match="runs backwards"):
        deconv48.read(path)
    np.savetxt(path, np.c_[PULSE[200:], values], delimiter=",")
    assert deconv48.read(path).record_count == 2


@pytest.mark.parametrize("rate", [None, "125 MHz"])
def test_a_time_that_runs_backwards_is_refused(tmp_path, rate):
    path = table(tmp_path / "x.csv", range(800, -2400, -8), records(0)[0, :400])
    with pytest.raises(deconv48.InputError, match="runs backwards"):
        deconv48.read(path, sample_rate=rate)


@pytest.mark.parametrize("mark", ["inf", "-inf", "9.9e37"])
@pytest.mark.parametrize("row", [0, 150, 399])
def test_a_time_out_of_range_is_named_by_its_line(tmp_path, mark, row):
    times = [mark if k == row else 8 * k for k in range(400)]
    path = table(tmp_path / "x.csv", times, values := records(0)[0, :400])
    with pytest.raises(deconv48.InputError, match=f"line {row + 2}: the time is missing or out"):
        deconv48.read(path)
    assert deconv48.read(path, sample_rate="125 MHz").records().tolist() == [values.tolist()]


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
    assert "2 over-range marks" in recording.warnings[0]


@pytest.mark.parametrize(
    ("above", "below"),
    [("\N{INFINITY}", "-\N{INFINITY}"), ("99.999E+33", "99.999E+30"), ("3.4028235e38", "-1e99")],
)
def test_other_instruments_marks_are_clipping(tmp_path, above, below):
    path = table(tmp_path / "x.csv", range(0, 40, 8), [0.1, above, 0.3, below, -0.05])
    assert deconv48.read(path).records().tolist() == [[0.1, 0.3, 0.3, -0.05, -0.05]]


@pytest.mark.parametrize("layout", ["rows", "columns", "files", "one column"])
def test_the_height_of_a_pulse_with_marks_is_flagged(tmp_path, layout):
    volts = (records(0, 3) + np.outer([0, 1, 0], PULSE)) / 1e4
    volts[volts > 0.15] = 9.9e37
    options = {"volts_per_code": "0.1 mV"}
    if layout == "files":
        for k, record in enumerate(volts):
            np.savetxt(tmp_path / f"x{k}.csv", record)
    elif layout == "one column":
        np.savetxt(tmp_path / "x.csv", volts.ravel())
        options["record_length"] = 600
    else:
        np.savetxt(tmp_path / "x.csv", volts if layout == "rows" else volts.T)
    recording = deconv48.read(tmp_path / ("x*.csv" if layout == "files" else "x.csv"), **options)
    design = deconv48.load("paper-kintex7", {"amplifier.decay": "150 samples"})
    found = deconv48.pulse_heights(design, recording, threshold=500)
    assert (found.record.tolist(), found.clipped.tolist()) == ([0, 1, 2], [False, True, False])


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
