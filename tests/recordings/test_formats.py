import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import deconv48
from deconv48.errors import on_command_line
from deconv48.recordings import ReadOptions, open_recording
from recordings import writers
from support import examples, slow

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
@slow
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


@pytest.mark.parametrize(("dtype", "name"), [("u1", "uint8"), ("<f4", "float32")])
def test_wavedump_of_another_type_is_not_misread(dtype, name, read):
    samples = (
        30 + 120 * (np.arange(400) > 99) + np.random.default_rng(0).normal(0, 2, (2, 400))
    ).astype(dtype)
    content = writers.wavedump(samples.view("<u2"))
    with pytest.raises(deconv48.InputError, match=f"--dtype {name}"):
        read(content)
    assert np.array_equal(read(content, dtype=name), samples)
