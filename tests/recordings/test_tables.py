"""Layouts of oscilloscopes and spreadsheets, with made-up values."""

import numpy as np
import pytest

import deconv48
from deconv48.recordings import ReadOptions, open_recording
from deconv48.support.errors import on_command_line
from deconv48.support.textfile import read_lines
from recordings.writers import noisy_pulses

VOLTS = [0.5, -0.25, 0.125, 1.5, 0.0, 2.75]


def rows(template, values=VOLTS):
    return "".join(
        template.format(n=n, t=n * 2e-9, ns=2 * n, v=v, mv=v * 1000) + "\n"
        for n, v in enumerate(values)
    )


def beside(*metadata):
    lines = rows("{t:.3e},{v},").splitlines()
    return "".join(
        f"{left},,{line}\n" for left, line in zip([*metadata, *[","] * 6], lines, strict=False)
    )


LAYOUTS = {
    "keysight": "x-axis,1\nsecond,Volt\n-2.0E-09,\n" + rows("{t:+.5E},{v:+.5E}"),
    "rigol": "X,CH1,Start,Increment,\nSequence,Volt,-1e-7,2.000000e-09,\n" + rows("{n},{v:e},"),
    "tektronix": (
        "Model,MSO64\nHorizontal Units,s\nSample Interval,2e-09\nRecord "
        "Length,6\nVertical Units,V\n\nLabels,\nTIME,CH1\n"
    )
    + rows("{t:e},{v:e}"),
    "tektronix beside": beside(
        "Record Length,6", "Sample Interval,2e-9", "Vertical Units,V", "Horizontal Units,s"
    ),
    "lecroy": (
        "LECROYWR610,1,Waveform\nSegments,1,SegmentSize,6\nSegment,TrigTime,TimeSinceSegment1\n"
        "#1,01-Jan-2020 10:00:00,0\nTime,Ampl\n"
    )
    + rows("{t:g},{v}"),
    "picoscope": "Time,Channel A\n(ns),(mV)\n\n" + rows("{ns:.4f},{mv:.4f}"),
    "picoscope german": "Zeit;Kanal A\n(µs);(V)\n\n"
    + "".join(f"{n * 0.002:.5f};{v:.5f}\n" for n, v in enumerate(VOLTS)).replace(".", ","),
    "siglent": "Record Length,Analog:6\nSample Interval,CH1:0.000000002\nSource,CH1\nSecond,Volt\n"
    + rows("{t:.11f},{v}"),
    "tabs": "My run\n\ntime [ns]\tsignal [V]\n" + rows("{ns}\t{v}\n"),
    "spaces": "# Time (s)  CH1 (V)\n" + rows("  {t:.2e}   {v:.4f}"),
    "excel": "sep=;\n" + '"t_ns";"u_V"\n' + rows('"{ns}";"{v}"') + ";\n;\n",
    "quoted commas": "time (ns),CH1 (V)\n" + rows('{ns},"{v:.4f}"').replace(".", ","),
    "lower case": "time,ch1\ns,v\n" + rows("{t:e},{v}"),
}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", newline="\n", **options):
        (tmp_path / "table").write_text(text, encoding=encoding, newline=newline)
        with (
            on_command_line(),
            open_recording(tmp_path / "table", ReadOptions(**options)) as recording,
        ):
            read.last = recording
            return recording.read().tolist()

    return read


@pytest.mark.parametrize(
    ("encoding", "newline"),
    [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")],
)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout, encoding, newline, read):
    assert read(LAYOUTS[layout], encoding, newline) == [VOLTS]
    assert (read.last.sample_period, read.last.unit, read.last.warnings) == (
        pytest.approx(2e-9),
        "V",
        (),
    )


def test_segments_become_records(read):
    head = "Time,Ampl\n"
    assert read(head + rows("{t},{v}") * 2) == read((head + rows("{t},{v}")) * 2) == [VOLTS, VOLTS]


def test_records_along_rows(read):
    wide = np.arange(300).reshape(3, 100) * 7 % 11
    assert read("\n".join(",".join(map(str, row)) for row in wide)) == wide.tolist()
    assert read("5,1,4,1\n") == [[5, 1, 4, 1]]


@pytest.mark.parametrize(
    ("text", "flag", "options", "values"),
    [
        ("173,5\n171,5\n174,25\n", "--decimal", {"decimal": ","}, [[173.5, 171.5, 174.25]]),
        (
            "173,5\n171,5\n174,25\n",
            "--separator",
            {"separator": ","},
            [[173, 171, 174], [5, 5, 25]],
        ),
        ("n;x\n0;1,234\n1;2,345\n", "--decimal", {"decimal": "."}, [[1234, 2345]]),
        ("n;x\n0;1.234\n1;2.345\n", "--decimal", {"decimal": ","}, [[1234, 2345]]),
        ("5,1,4\n2,9,3\n", "--layout", {"layout": "rows"}, [[5, 1, 4], [2, 9, 3]]),
        ("time,x\n0,1\n1,2\n2,3\n5,4\n", "--sample-rate", {"sample_rate": "1 MHz"}, [[1, 2, 3, 4]]),
    ],
)
def test_what_is_ambiguous_names_its_flag(text, flag, options, values, read):
    with pytest.raises(deconv48.InputError, match=flag):
        read(text)
    assert read(text, **options) == values


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1\n2\n3\nTotal\n", "line 4"),
        ("1\nx2\n3\n4\n", "line 2"),
        ("n,x\n0,1\n1,\n2,3\n3,4\n", "line 3"),
        ("n,x\n0,1\n1,2,7\n2,3\n3,4\n", "line 3"),
        ("just words\n", "no waveforms"),
    ],
)
def test_a_stray_line_is_never_skipped(text, words, read):
    with pytest.raises(deconv48.InputError, match=words):
        read(text)


def as_text(matrix, heading=""):
    return heading + "".join(",".join(map(str, row)) + "\n" for row in np.asarray(matrix).tolist())


@pytest.mark.parametrize("shape", [(300, 100), (100, 300), (100, 100)])
@pytest.mark.parametrize("layout", ["rows", "columns"])
def test_the_smoother_direction_of_a_large_table_is_time(layout, shape, read):
    records = noisy_pulses(*shape)
    assert read(as_text(records if layout == "rows" else records.T)) == records.tolist()
    assert f"{shape[0]} {layout} are taken as records; else pass --layout" in read.last.warnings[0]


def test_a_few_of_many_columns(read):
    records = noisy_pulses(600, 30)
    assert read(as_text(records.T), layout="columns", channel="411") == [records[411].tolist()]


@pytest.mark.parametrize("above", ["200\n", "1\n200\n", "1e-08\n", "Run 5\n1700000000\n"])
def test_a_number_above_the_data_is_left_out(above, read):
    records = noisy_pulses(1, 200)
    assert read(as_text(records.T, above)) == records.tolist()
    assert f"{above.split()[-1]!r} is no sample" in read.last.warnings[-1]


def test_numbers_above_a_time_column_are_left_out(read):
    (record,) = noisy_pulses(1, 200)
    assert read(as_text(np.c_[np.arange(200), record], "200,14\n")) == [record.tolist()]


@pytest.mark.parametrize(
    "record",
    [
        [1000] + [0] * 99,
        [0, *noisy_pulses(1, 99)[0]],
        noisy_pulses(1, 200)[0, 46:],
        [5, *np.random.default_rng(0).binomial(1, 0.2, 99)],
    ],
    ids=["impulse", "padding", "early edge", "noise below a code"],
)
def test_an_odd_first_sample_is_kept(record, read):
    assert (read(as_text(np.c_[record])), read.last.warnings) == ([list(record)], ())


@pytest.mark.parametrize(
    "heading", ["", "event,timestamp," + ",".join(f"s{k}" for k in range(100))]
)
def test_columns_ahead_of_each_records_samples_are_left_out(heading, read):
    records = noisy_pulses(30, 100)
    events = np.c_[np.arange(30), 10**6 * np.arange(30) ** 2, records]
    assert read(as_text(events, heading + "\n")) == records.tolist()
    assert "first 2 columns are no samples" in read.last.warnings[-1]


@pytest.mark.parametrize("heading", ["", "t,a,b", "Timestamp,Energy (keV),PSD", "n,qlong,qshort"])
def test_a_list_of_events_is_refused(heading, read):
    random = np.random.default_rng(0)
    events = np.c_[np.cumsum(random.exponential(1e6, 99)), random.uniform(0, 4000, (99, 2))]
    with pytest.raises(deconv48.InputError, match="holds no waveforms"):
        read(as_text(events.astype(int), heading + "\n"))


def test_a_spectrum_is_refused(read):
    text = as_text(np.c_[np.arange(9), np.arange(9) % 4], "Channel,Counts\n")
    with pytest.raises(deconv48.InputError, match="holds no waveforms"):
        read(text)
    assert read(text, layout="columns")[-1] == [0, 1, 2, 3, 0, 1, 2, 3, 0]


@pytest.mark.parametrize("first", ["N/A,0.5", "0,#REF!", "0,12a", ",0.5"])
def test_a_bad_first_row_is_not_taken_for_the_heading(first, read):
    assert read(f"t (ns),u (V)\n{first}\n" + rows("{ns},{v}")) == [VOLTS]
    assert (read.last.unit, "line 2" in read.last.warnings[0]) == ("V", True)
    with pytest.raises(deconv48.InputError, match="line 2"):
        read("t (ns),u (V)\n0,(1)\n2,(2)\n" + rows("{ns},{v}"))


@pytest.mark.parametrize("text", [rows("{ns},{v} V"), "Time\n" + rows("{t}")])
def test_times_alone_are_no_samples(text, read):
    with pytest.raises(deconv48.InputError, match="only its times"):
        read(text)


@pytest.mark.parametrize("encoding", ["gbk", "cp932", "cp949", "utf-16-le"])
def test_a_microsecond_in_another_code_page(encoding, read):
    assert read("Time (\u03bcs),CH1 (V)\n-,-\n" + rows("{t},{v}"), encoding) == [VOLTS]
    assert read.last.sample_period == pytest.approx(2e-15, rel=1e-6, abs=0)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_lines_keep_their_numbers_across_blocks(newline, tmp_path):
    lines = ["7" * (k % 50) for k in range(2000)] + ["8" * 20000, "9"]
    (path := tmp_path / "text").write_text("\n".join(lines), newline=newline)
    assert list(read_lines(path)) == list(enumerate(lines, start=1))
    path.write_text("\n".join([*lines[:1500], "\0"]), newline=newline)
    with pytest.raises(deconv48.InputError, match="line 1501: binary"):
        list(read_lines(path))
