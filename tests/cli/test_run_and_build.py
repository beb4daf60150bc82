import json
from pathlib import Path

import h5py
import numpy as np
import pytest

import deconv48
from deconv48.recordings import recording
from support import GERMANIUM, slow

CODES = np.random.default_rng(0).integers(-500, 500, (5, 300))
PAPER = deconv48.load("paper-kintex7")


def arrays(path="out.npz"):
    with np.load(path) as file:
        return dict(file)


def save_lh5(path, group="geds", **columns):
    with h5py.File(path, "a") as file:
        file[f"{group}/raw/waveform/values"] = CODES.astype("i2")
        file[f"{group}/raw/waveform/dt"] = np.full(5, 10.0)
        file[f"{group}/raw/waveform/dt"].attrs["units"] = "ns"
        for name, values in columns.items():
            file[f"{group}/raw/{name}"] = values


@pytest.mark.parametrize("block", [128, 700, 1 << 21])
@pytest.mark.parametrize(
    ("save", "flags", "codes"),
    [
        (lambda f: np.save(f, CODES), [], CODES),
        (lambda f: np.save(f, np.asfortranarray(CODES, ">f4")), [], CODES),
        (lambda f: np.save(f, CODES), ["--channel", "3"], CODES[3]),
        (lambda f: np.save(f, CODES[0, :, None]), [], CODES[0]),
        (lambda f: np.savez_compressed(f, x=CODES, rate=1e8), [], CODES),
        (lambda f: np.savez(f, x=CODES, y=CODES[1]), ["--dataset", "y"], CODES[1]),
        (lambda f: np.savetxt(f, CODES[0], header="a comment"), [], CODES[0]),
        (lambda f: save_lh5(f.name, channel=[7, 2, 7, 7, 2]), ["--channel", "7"], CODES[[0, 2, 3]]),
        (lambda f: [save_lh5(f.name, g) for g in ("ch001", "ch002")], ["--channel", "2"], CODES),
    ],
)
def test_run_reads(save, flags, codes, block, cli, monkeypatch):
    monkeypatch.setattr(recording, "BLOCK_SAMPLES", block)
    with Path("in").open("wb") as file:
        save(file)
    assert cli("run", "paper-kintex7", "in", "-o", "out.npz", "--tap", "step", *flags).status == 0
    expected, stored = deconv48.simulate(PAPER, codes, taps="step"), arrays()
    assert np.array_equal(stored["trapezoid"], expected.trapezoid)
    assert np.array_equal(stored["step"], expected.traces["step"])
    assert stored["trapezoid_lsb"] == 2**-10


def test_each_channel_runs_with_its_own_table(cli):
    save_lh5("in.lh5", channel=[7, 2, 7, 7, 2])
    Path("d.toml").write_text(PAPER.to_toml() + "[channels.2.adc]\nbaseline = 40\n")
    assert cli("run", "d.toml", "in.lh5", "-o", "out.npz").status == 0
    assert arrays()["baseline"].tolist() == [0, 40, 0, 0, 40]


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        ("1\n2\nNaN\n", [], "in, line 3: NaN"),
        ("1\n\n2.5\n", [], "in, line 3: 2.5 is a fraction"),
        ("1\n8192\n", [], "in, line 2: 8192 is outside the range of this signed 14-bit ADC"),
        ("1\n2\nthree\n4\n", [], "line 3"),
        ("", [], "in is empty"),
        ("\n\n", [], "no waveforms"),
        ("\x93NUMPY\x01", [], "cannot be read as npy"),
        ("1\n", ["--set", "adc.bit=3"], "did you mean 'bits'"),
        ("1\n", ["--set", "adc.sample_rate=100 MV"], "unknown unit 'MV'"),
        ("1\n", ["--set", "datapath.sample_bits=49"], "sample_bits"),
        ("1\n", ["--set", "nonsense"], "section.key=value"),
        ("1\n", ["--tap", "sektion1"], "did you mean 'section1'"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(content, flags, words, cli):
    Path("in").write_text(content, encoding="latin-1")
    result = cli("run", "paper-kintex7", "in", "-o", "out.npz", "--json", *flags)
    assert (result.status, words in result.err, words in result.json["error"]) == (2, True, True)
    assert [path.name for path in Path().iterdir()] == ["in"]


def test_a_contradicting_sample_rate_is_an_error(cli):
    save_lh5("in.lh5")
    result = cli(
        "run", "paper-kintex7", "in.lh5", "-o", "out.npz", "--set", "adc.sample_rate=80 MHz"
    )
    assert (result.status, "sampled at 100 MHz" in result.err) == (2, True)


def test_overflow_is_never_silent(cli):
    np.save("in.npy", [8191] * 900)
    result = cli("run", "paper-kintex7", "in.npy", "-o", "out.npz")
    assert (result.status, "warning: gain overflowed" in result.err) == (0, True)
    assert arrays()["overflow_count"] > 0


def test_run_replaces_only_its_own_output(cli):
    np.savez("in.npz", CODES)
    Path("mine.npz").write_text("precious")
    run = ("run", "paper-kintex7", "in.npz", "-o")
    assert [cli(*run, "out.npz").status, cli(*run, "out.npz").status] == [0, 0]
    assert [cli(*run, "mine.npz").status, cli(*run, "in.npz", "--force").status] == [2, 2]
    assert Path("mine.npz").read_text() == "precious"
    assert cli(*run, "mine.npz", "--force").status == 0
    np.savez("out.npz", **arrays(), mine=[1])
    assert cli(*run, "out.npz").status == 2


def test_a_build_has_the_fixed_layout(built):
    assert {p.name for p in built.glob("[!.]*")} == {
        "report.html",
        "budget.json",
        "design.toml",
        "vectors",
        "rtl",
    }
    assert deconv48.load(built / "design.toml") == PAPER
    manifest = json.loads((built / "vectors/impulse/manifest.json").read_text())
    assert {"format_version", "design", "formats", "latency_cycles", "seed", "checksums"} < set(
        manifest
    )
    nodes = json.loads((built / "budget.json").read_text())["measured"]["nodes"]
    assert nodes[-1]["coefficient_error"]["max"] == pytest.approx(3.44, abs=0.01)


@slow
def test_the_germanium_recording(cli, germanium_file):
    Path("ge.toml").write_text(GERMANIUM)
    built = cli(
        "build", "ge.toml", "--input", germanium_file, "--channel", 60, "-o", "ge", "--json"
    )
    assert (built.status, built.json["overflow_count"], "recording" in built.json["cases"]) == (
        0,
        0,
        True,
    )
    ran = cli("run", "ge.toml", germanium_file, "--channel", 60, "-o", "out.npz", "--json")
    assert (ran.json["records"], ran.json["overflow_count"]) == (39, 0)
    tails = [row[row.argmax() + 600 :].mean() / row.max() for row in arrays()["trapezoid"]]
    assert abs(np.median(tails)) < 1e-3
