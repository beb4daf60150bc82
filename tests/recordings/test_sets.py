"""A folder or a pattern as one recording."""

import os
from pathlib import Path

import numpy as np
import pytest

import deconv48
from deconv48.recordings import sets
from recordings import writers

RECORDS = writers.noisy_pulses(12, 100)


@pytest.fixture(autouse=True)
def in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("run").mkdir()


def write(files):
    for name, content in files.items():
        Path("run", name).write_bytes(content)


@pytest.mark.parametrize("small", [0, 1000])
@pytest.mark.parametrize("writer", [writers.column, writers.npy, writers.lecroy, writers.lh5])
def test_files_come_in_natural_order_and_few_stay_open(writer, small, monkeypatch):
    monkeypatch.setattr(sets, "_SMALL_FILE_SAMPLES", small)
    monkeypatch.setattr(sets, "_MOST_OPEN_FILES", 2)
    write({f"trace{k}.dat": writer(RECORDS[k : k + 1]) for k in range(12)})
    write({"README.txt": b"12 traces", ".DS_Store": b"\0", "settings.xml": b"<a/>"})
    before = len(os.listdir("/dev/fd"))  # noqa: PTH208
    for source in ("run", "run/trace*.dat", "**/*.dat"):
        with deconv48.read(source) as recording:
            assert np.array_equal(recording.records(), RECORDS)
            assert (recording.warnings, len(recording.files)) == ((), 12)
            assert recording.place(10, 4).startswith("run/trace10.dat, ")
            assert len(os.listdir("/dev/fd")) <= before + 3  # noqa: PTH208
    assert len(os.listdir("/dev/fd")) <= before  # noqa: PTH208


@pytest.mark.parametrize(
    ("writer", "unheaded"),
    [(writers.compass, lambda b: b[2:]), (writers.compass_csv, lambda b: b.partition(b"\n")[2])],
)
def test_a_compass_run_goes_on_in_files_without_a_header(writer, unheaded):
    write({f"Data_run2_{k}.x": unheaded(writer(RECORDS[k : k + 1])) for k in range(1, 12)})
    write({"Data_run2.x": writer(RECORDS[:1])})
    with deconv48.read("run") as recording:
        assert np.array_equal(recording.records(), RECORDS)
    with deconv48.read("run/Data_run2.x") as recording:
        assert "run/Data_run2*.x" in recording.warnings[0]


def test_a_channel_picks_its_files():
    write(
        {
            "wave0.dat": writers.wavedump(RECORDS, 0),
            "wave1.dat": writers.wavedump(RECORDS[:, :60], 1),
        }
    )
    with deconv48.read("run", channel=1) as recording:
        assert np.array_equal(recording.records(), RECORDS[:, :60])
    with pytest.raises(deconv48.InputError, match=r"wave1.dat differ in length \(100 and 60"):
        deconv48.read("run")
    with pytest.raises(deconv48.InputError, match="choose from 0, 1"):
        deconv48.read("run", channel=2)


def test_the_channels_of_two_boards_stay_apart():
    lines = writers.compass_csv(RECORDS).splitlines(keepends=True)
    write({"a.csv": b"".join(lines[:3]), "b.csv": b"".join(b"1" + line[1:] for line in lines[3:])})
    with deconv48.read("run") as recording:
        assert recording.channels == {"0:4": 2, "1:4": 10}


def test_what_is_left_out_is_named_once():
    write({f"{k}.txt": writers.column(row, "100\n") for k, row in enumerate(RECORDS)})
    write({"short.txt": writers.column(RECORDS[0, :70]), "empty.txt": b"", "a.csv": b"1\n"})
    with deconv48.read("run") as recording:
        assert np.array_equal(recording.records(), RECORDS)
    expected = ["not *.csv", "empty.txt", "short.txt has records of 70", "likewise 11 more"]
    assert all(
        words in warning for words, warning in zip(expected, recording.warnings, strict=True)
    )


def test_commands_take_a_set_and_name_the_file_at_fault(cli):
    assert "has no file" in cli("inspect", "run/*.txt").err
    write({f"{k}.txt": writers.column(row - 8200) for k, row in enumerate(RECORDS)})
    assert cli("inspect", "run/*.txt", "--json").json["records"] == 12
    assert (
        "is also an input" in cli("run", "paper-kintex7", "run", "-o", "run/3.txt", "--force").err
    )
    write({"11.txt": writers.column(RECORDS[0] - 8200 + 0.5 * (np.arange(100) == 41))})
    assert "run/11.txt, line 42" in cli("run", "paper-kintex7", "run", "-o", "out.npz").err
