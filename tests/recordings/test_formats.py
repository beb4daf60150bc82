import io
import re
import struct
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import deconv48
from deconv48.recordings import ReadOptions, formats, open_recording
from deconv48.support.errors import on_command_line
from recordings import writers
from support import examples, thorough

RECORDS = np.random.default_rng(0).integers(0, 8000, (3, 20))
matrices = arrays(np.uint16, st.tuples(st.integers(1, 4), st.integers(6, 30)))


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "file").write_bytes(content)
        with (
            on_command_line(),
            open_recording(tmp_path / "file", ReadOptions(**options)) as recording,
        ):
            read.last = recording
            return recording.read()

    return read


@pytest.mark.parametrize("writer", [*writers.QUICK, writers.lh5])
@examples(0.3)
@given(records=matrices)
def test_round_trip(writer, records, read):
    assert np.array_equal(read(writer(records)), records)
    assert read.last.warnings == ()


@pytest.mark.parametrize("writer", writers.QUICK)
@examples(0.5)
@given(records=matrices, data=st.data())
def test_a_cut_file_gives_an_error_or_only_true_samples(writer, records, data, read):
    whole = writer(records)
    try:
        found = read(whole[: data.draw(st.integers(len(whole) // 2, len(whole) - 1))])
    except deconv48.InputError:
        return
    # Nothing can show that a text file's very last number has lost digits.
    kept = records[: len(found), : found.shape[1]]
    assert np.array_equal(found.ravel()[:-1], kept.ravel()[:-1]) or found.shape[1] < 3


@pytest.mark.parametrize("writer", writers.QUICK)
@examples(0.7)
@given(data=st.data())
def test_a_damaged_file_gives_an_error_or_a_result(writer, data, read):
    content = bytearray(writer(RECORDS))
    for _ in range(data.draw(st.integers(1, 3))):
        place = data.draw(st.integers(0, len(content) - 1))
        content[place : place + data.draw(st.integers(0, 2))] = data.draw(st.binary(max_size=2))
    try:
        found = read(bytes(content))
    except deconv48.InputError as error:
        assert "file" in str(error)  # noqa: PT017
    else:
        assert found.shape == (read.last.record_count, read.last.samples)


@pytest.mark.parametrize(
    "writer", [writers.wavedump, writers.wavedump_ascii, writers.compass, writers.compass_csv]
)
def test_a_cut_off_last_event_warns_and_keeps_the_rest(writer, read):
    assert np.array_equal(read(writer(RECORDS)[:-12]), RECORDS[:2])
    assert "cut off" in read.last.warnings[0]


def test_a_length_past_the_limit_is_refused_unread(read):
    with pytest.raises(deconv48.InputError, match="claims 4294967295 samples"):
        read(writers.compass(RECORDS)[:23] + b"\xff" * 60)
    with pytest.raises(deconv48.InputError, match="limit"):
        read(struct.pack("<6I", 2**32 - 2, 0, 0, 0, 0, 0) + bytes(9), format="wavedump")
    with pytest.raises(deconv48.InputError, match="too short"):
        read(writers.npy(RECORDS).replace(b"(3, 20), }       ", b"(3, 200000000), }"))


@pytest.mark.parametrize("fields", range(8, 16))
def test_compass_fields(fields, read):
    assert np.array_equal(read(writers.compass(RECORDS, fields)), RECORDS)


def test_compass_channels_of_different_lengths_and_list_mode(read):
    content = writers.compass([RECORDS[0], RECORDS[1, :5], RECORDS[2]], channels=[0, 1, 0])
    assert np.array_equal(read(content, channel="0"), RECORDS[::2])
    with pytest.raises(deconv48.InputError, match="--channel"):
        read(content)
    with pytest.raises(deconv48.InputError, match="no waveforms"):
        read(writers.compass(RECORDS, 0x5))


def test_without_headers(read):
    bare = RECORDS.astype("<u2").tobytes()
    with pytest.raises(deconv48.InputError, match="--dtype"):
        read(bare)
    assert np.array_equal(read(bare, dtype="uint16", record_length=20), RECORDS)
    assert np.array_equal(read(bare, format="wavedump", record_length=20), RECORDS)
    assert np.array_equal(
        read(b"head" + RECORDS.astype(">i4").tobytes(), dtype=">int32", header_bytes=4)[0],
        RECORDS.ravel(),
    )
    assert np.array_equal(
        read("\n".join(map(str, RECORDS.ravel())).encode(), record_length=20), RECORDS
    )


def test_ila_signs_and_strobes(read):
    content = writers.ila(np.array([[0xFFFF, 2, 3, 4, 5], [1, 1, 0, 1, 0]]))
    assert read(content, channel="adc0", signed=True, valid="adc1").tolist() == [[-1, 2, 4]]
    assert read(content, channel="3", strobe="4").tolist() == [[0xFFFF, 4]]


def test_matlab(read):
    assert np.array_equal(read(writers.matlab(RECORDS, Tinterval=4e-9)), RECORDS)
    assert (read.last.sample_period, "--layout rows" in read.last.warnings[0]) == (4e-9, True)
    assert np.array_equal(read(writers.matlab(RECORDS, B=RECORDS[0]), dataset="B"), RECORDS[:1])
    whole = writers.matlab(RECORDS)
    with pytest.raises(deconv48.InputError, match="cannot be read as matlab"):
        read(whole[:176] + b"\xff" * 8 + whole[184:])


def test_matlab_7_3(read, tmp_path):
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        file["x"] = RECORDS.T
        file["x"].attrs["MATLAB_class"] = "double"
    content = b"MATLAB 7.3 MAT-file".ljust(512) + (tmp_path / "new.mat").read_bytes()[512:]
    assert np.array_equal(read(content), RECORDS)
    assert np.array_equal(read(content, layout="columns"), RECORDS.T)


@pytest.mark.filterwarnings("ignore")
@thorough  # Numba compiles the codec for a minute
def test_encoded_lh5(read, tmp_path):
    lh5, lgdo = pytest.importorskip("lh5"), pytest.importorskip("lgdo")
    for group in ("ch001", "ch002"):
        waveform = lgdo.WaveformTable(values=RECORDS.astype("u2"), dt=16, dt_units="ns")
        waveform.values.attrs["compression"] = lh5.compression.ULEB128ZigZagDiff()
        lh5.write(lgdo.Table({"waveform": waveform}), f"{group}/raw", str(tmp_path / "in.lh5"))
    with h5py.File(tmp_path / "in.lh5") as file:
        assert "encoded_data" in file["ch001/raw/waveform/values"]
    content = (tmp_path / "in.lh5").read_bytes()
    assert np.array_equal(read(content, channel="2"), RECORDS)
    assert np.array_equal(read(content), np.vstack([RECORDS, RECORDS]))
    assert (read.last.channels, read.last.sample_period) == ({"1": 3, "2": 3}, 16e-9)


def test_volts_become_codes_only_by_a_stated_scale(cli):
    Path("scope.csv").write_text(
        "Time (ns),CH1 (mV)\n" + "".join(f"{10 * n},{n / 2}\n" for n in range(9))
    )
    run = ("run", "paper-kintex7", "scope.csv", "-o", "out.npz", "--tap", "input")
    assert "--volts-per-code" in cli(*run).err
    for flags in (["--volts-per-code", "0.25 mV"], ["--set", "adc.volts_per_code=250 uV"]):
        assert cli(*run, *flags).status == 0
        with np.load("out.npz") as stored:
            assert (stored["input"] >> 10).tolist() == list(range(0, 18, 2))


def test_wavedump_of_bytes_is_not_misread(read):
    samples = writers.noisy_pulses(2, 400) // 8 - 1000
    content = writers.wavedump(samples.astype("u1").view("<u2"))
    with pytest.raises(deconv48.InputError, match="--dtype uint8"):
        read(content)
    assert np.array_equal(read(content, dtype="uint8"), samples)


@pytest.mark.parametrize("options", [{}, {"dtype": "float32"}])
@pytest.mark.parametrize("more_words", [[], [0x7FFF, 517], [0, 0]])
@pytest.mark.parametrize(("fraction", "baseline"), [(0, 500), (0.3, 500), (0.3, 0)])
def test_the_742_writes_floats(fraction, baseline, more_words, options, read):
    codes = writers.noisy_pulses(3, 1024) - 8200 + baseline
    words = np.tile(np.array(more_words, "<u4").view("<u2"), (3, 1))
    content = writers.wavedump(np.hstack([words, (codes + fraction).astype("<f4").view("<u2")]))
    assert np.array_equal(read(content, **options), codes)
    assert ["rounded" in warning for warning in read.last.warnings] == [True] * (fraction > 0)


def test_the_742_names_its_trigger_channels(read):
    content = writers.wavedump_ascii(RECORDS + 0.25).replace(b"Channel: 0", b"Channel: TR_0_0")
    assert np.array_equal(read(content, channel="TR_0_0"), RECORDS)


@pytest.mark.parametrize("fields", range(8, 16))
def test_a_later_compass_file_has_no_header(fields, read):
    assert np.array_equal(read(writers.compass(RECORDS, fields)[2:]), RECORDS)


@pytest.mark.parametrize(
    ("ahead", "channel"),
    [
        ("0;4;14000000000000;1700;1300;0x4000;1", "4"),
        ("0;4;14000000000000;1700;0x4000", "4"),
        ("0;4;14000000000000;1700;661.7keV;1300;0x0;1", "4"),
        ("14000000000000;1700;1300;0x4000", "0"),
    ],
)
def test_a_later_compass_csv_has_no_heading(ahead, channel, read):
    text = "".join(f"{ahead};{';'.join(map(str, row))}\n" for row in RECORDS)
    assert np.array_equal(read(text.encode()), RECORDS)
    assert read.last.channels == {channel: 3}
    with pytest.raises(deconv48.InputError, match="no waveforms"):
        read(f"{ahead}\n".encode() * 9)


def in_hdf5(**arrays):
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        file.update(arrays)
    return buffer.getvalue()


@pytest.mark.parametrize("write", [lambda events: in_hdf5(events=events), writers.npy])
def test_a_table_with_a_row_for_each_event(write, read):
    events = np.zeros(3, [("event", "u4"), ("channel", "i4"), ("samples", "u2", (20,))])
    events["samples"], events["channel"] = RECORDS, [5, 7, 5]
    assert np.array_equal(read(write(events)), RECORDS)
    assert np.array_equal(read(write(events), channel="5", dataset="samples"), RECORDS[::2])
    with pytest.raises(deconv48.InputError, match="no waveforms"):
        read(write(np.zeros(3, [("event", "u4"), ("energy", "f4")])))


def test_an_array_of_energies_is_no_waveform(read):
    with pytest.raises(deconv48.InputError, match="no waveforms"):
        read(in_hdf5(energy=RECORDS[0], timestamp=RECORDS[1]))
    assert np.array_equal(read(in_hdf5(energy=RECORDS[0]), dataset="energy"), RECORDS[:1])


def test_each_window_of_an_ila_is_a_record(read):
    head = "Sample in Buffer,Sample in Window,TRIGGER,adc[13:0],on\n"
    head += "Radix - UNSIGNED,UNSIGNED,HEX,HEX,HEX\n"
    rows = (f"{n},{n % 20},0,{v:04x},{n % 2}\n" for n, v in enumerate(RECORDS.ravel()))
    content = (head + "".join(rows)).encode()
    assert np.array_equal(read(content, channel="adc"), RECORDS)
    assert read.last.place(2, 1).endswith("line 44")
    assert np.array_equal(read(content, channel="adc", valid="on"), RECORDS[:, 1::2])
    assert (len(read(content)), read.last.channels) == (6, {"adc[13:0]": 3, "on": 3})


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    "writer", [writers.lecroy, *(partial(writers.tektronix, version=v) for v in (1, 2, 3))]
)
def test_oscilloscopes_scale_their_codes(writer, order, read):
    assert np.array_equal(read(writer(RECORDS / 4, order, 0.25, 1001.5)), RECORDS / 4)
    assert (read.last.sample_period, read.last.unit) == (1e-9, "V")


@pytest.mark.parametrize("version", [b"10", b"03"])
def test_keysight_segments_and_channels(version, read):
    content = writers.keysight(RECORDS, [b"1", b"2", b"1"], version)
    assert np.array_equal(read(content, channel="1"), RECORDS[::2])
    assert (read.last.sample_period, read.last.unit) == (1e-9, "V")


def test_wavedump2_in_millivolts(tmp_path):
    codes = writers.noisy_pulses(6, 200)
    (path := tmp_path / "run.bin").write_bytes(writers.wavedump2(codes * 0.064, channels=3))
    with deconv48.read(path) as recording:
        assert (recording.unit, recording.sample_period) == ("mV", 8e-9)
        with pytest.raises(deconv48.InputError, match=r"'0\.06[34]\d* mV', the step"):
            recording.in_codes()
    with deconv48.read(path, volts_per_code="0.064 mV") as recording:
        assert np.array_equal(recording.records(channel=1), codes[1::3])


@pytest.mark.parametrize("kind", ["mktree", "mkrntuple"])
def test_root(kind, read, tmp_path):
    uproot, ak = pytest.importorskip("uproot"), pytest.importorskip("awkward")

    def root(**branches):
        with uproot.recreate(tmp_path / "in.root") as file:
            getattr(file, kind)("Data_R", branches)
        return (tmp_path / "in.root").read_bytes()

    events = {"Channel": np.array([4, 5, 4], "u2"), "Energy": np.arange(3)}
    content = root(**events, Samples=ak.values_astype(ak.Array(RECORDS.tolist()), "i2"))
    assert np.array_equal(read(content), RECORDS)
    assert np.array_equal(read(content, channel="4"), RECORDS[::2])
    with pytest.raises(deconv48.InputError, match="no waveforms"):
        read(root(**events))
    content = root(one=RECORDS, both=np.stack([RECORDS, RECORDS + 1], axis=1), time=RECORDS)
    with pytest.raises(deconv48.InputError, match=r"--dataset with one of Data_R/\w+, Data_R/\w+$"):
        read(content)
    assert np.array_equal(read(content, dataset="one"), RECORDS)
    assert np.array_equal(read(content, dataset="Data_R/both", channel="1"), RECORDS + 1)


def test_compass_keeps_its_samples_in_a_tarray(read, tmp_path, monkeypatch):
    """uproot cannot write one, so this writes its bytes and tells uproot what they are."""
    uproot, ak = pytest.importorskip("uproot"), pytest.importorskip("awkward")
    counted = ak.values_astype(ak.Array([[0, len(row), *row] for row in RECORDS]), "i2")
    with uproot.recreate(tmp_path / "in.root") as file:
        file.mktree("Data_R", {"Channel": np.array([4, 5, 4], "u2"), "Samples": counted})
    own = uproot.interpretation.identify.interpretation_of

    def interpretation_of(branch, *rest):
        as_array = uproot.AsObjects(uproot.models.TArray.Model_TArrayS, branch).simplify()
        return as_array if branch.name == "Samples" else own(branch, *rest)

    monkeypatch.setattr(uproot.interpretation.identify, "interpretation_of", interpretation_of)
    assert np.array_equal(read((tmp_path / "in.root").read_bytes(), channel="4"), RECORDS[::2])


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.csv.gz", b"\x1f\x8b\x08\0", "unpack it"),
        ("a.isf", b":WFMPRE:BYT_NR 2;BIT_NR 16;:CURVE #14\0\1\0\1", "Tektronix .isf"),
        ("a.wfm", b"\xa5\xa5\0\0" * 9, "RigolWFM"),
        ("a.tdms", b"TDSm\x0e\0\0\0", "npTDMS"),
        ("a.xlsx", b"PK\x03\x04[Content_Types].xml", "sheet as CSV"),
        ("a.ila", b"PK\x03\x04waveform.csv", "write_hw_ila_data"),
        ("a.Spe", b"$SPEC_ID:\n$DATA:\n0 3\n0\n5\n9\n2\n", "is a spectrum"),
    ],
)
def test_a_format_without_a_reader_is_named(name, content, words, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(deconv48.InputError, match=words):
        deconv48.read(tmp_path / name)


def test_the_table_of_formats_agrees_with_the_modules_and_the_help(cli):
    modules = {path.stem for path in Path(formats.__file__).parent.glob("[!_]*.py")}
    assert modules == {name.replace("-", "_") for name in formats.FORMATS}
    for name, format in formats.FORMATS.items():
        assert callable(formats.module_of(name).open_file)
        assert format.matches is None or callable(formats.module_of(name).matches)
    listed = re.search(r"--format NAME(.*?);", cli("inspect", "--help").out, re.DOTALL)[1]
    assert set(re.split(",|or(?=raw)", "".join(listed.split()))) == set(formats.FORMATS)
