"""The library as a notebook uses it: objects in, typed results out, and files only when asked."""

import csv
import dataclasses
import gc
import html
import json
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import deconv48
from deconv48.cli import app
from support import ROOT, needs, slow, small_design

PULSES = np.load(ROOT / "tests/release/72a0c28/pulses.npy")


@pytest.fixture(scope="module")
def fitted():
    return deconv48.fit(PULSES, sample_rate="100 MHz")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@slow
@needs("iverilog")
def test_from_a_recording_to_verified_rtl():
    runpy.run_path(ROOT / "examples/make_recording.py")

    recording = deconv48.read("wave0.dat", sample_rate="100 MHz")
    codes = recording.records()
    design = deconv48.fit(recording).design
    design = deconv48.optimize(design, max_error=0.2).design
    budget = deconv48.budget(design)
    heights = deconv48.pulse_heights(design, codes)["height"]
    assert [path.name for path in Path().iterdir()] == ["wave0.dat"]
    deconv48.build(design, "my_filter")
    assert deconv48.verify("my_filter", simulator="icarus").passed

    assert (codes.shape, len(heights), budget.passed) == ((200, 4096), 200, True)
    assert np.median(heights[heights > 1500]) == pytest.approx(2500, rel=0.01)
    stored = json.loads(Path("my_filter/budget.json").read_text())
    assert stored == json.loads(budget.to_json())
    assert [key for key in stored if not hasattr(budget, key)] == []
    assert budget.rounding.total.trapezoid.bound == stored["rounding_bound"]


@slow
@needs("iverilog")
def test_the_example_notebook_runs():
    import nbclient
    import nbformat

    shutil.copytree(ROOT / "examples", "examples")
    notebook = nbformat.read("examples/from_recording_to_rtl.ipynb", as_version=4)
    nbclient.execute(notebook, cwd="examples", timeout=300)
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", ())]
    assert sum("<iframe" in data.get("text/html", "") for data in shown) == 2
    assert any("image/png" in data for data in shown)
    assert shown[-1]["text/plain"] == "True"
    # Here cheaper candidates fail on the stream, and must not hide those of the usual cost.
    assert deconv48.CycleModel(deconv48.load("examples/my_filter/design.toml")).dsp_slices <= 7


def test_results_are_frozen_and_show_their_page(fitted):
    budget = deconv48.budget(fitted.design, PULSES)
    assert budget.pulses.found == len(PULSES)
    for result in (fitted, budget):
        with pytest.raises(dataclasses.FrozenInstanceError):
            result.warnings = ()
        assert f'srcdoc="{html.escape(result.to_html())}"' in result._repr_html_()
        assert len(repr(result)) < 300
    assert list(Path().iterdir()) == []


def test_an_array_and_its_file_give_the_same_fit(fitted, cli):
    np.save("pulses.npy", PULSES)
    assert cli("fit", "pulses.npy", "--sample-rate", "100 MHz", "-o", "fit.toml").status == 0
    assert deconv48.load("fit.toml") == fitted.design
    assert fitted.decay_seconds == pytest.approx((4e-6, 0.4e-6), rel=0.01)


def test_heights_are_the_csvs_columns(fitted):
    design = fitted.design.with_settings({"adc.energy_per_code": "2 keV"})
    heights = deconv48.pulse_heights(design, PULSES)
    deconv48.run(design, PULSES, "out.npz", energies="heights.csv")
    with Path("heights.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(dict(heights)) == list(rows[0])
    assert len(heights) == len(rows) == len(PULSES)
    for name in set(heights) - {"channel"}:
        assert heights[name].astype(float) == pytest.approx([float(row[name]) for row in rows])
    with pytest.raises(deconv48.InputError, match="did you mean 'height'"):
        heights["heigth"]


def test_heights_never_hide_an_overflow():
    heights = deconv48.pulse_heights("paper-kintex7", [0] * 99 + [8000] * 2000, threshold=50)
    assert heights.overflow_count > 0
    assert "overflowed" in repr(heights)
    assert heights.overflow.all()


def test_a_recording_gives_codes_by_channel_and_closes_its_file():
    Path("scope.csv").write_text(
        "time,CH1,CH2\n" + "".join(f"{n}e-8,0.5,-0.25\n" for n in range(9))
    )
    with deconv48.read("scope.csv", volts_per_code="250 mV") as recording:
        codes = recording.records(channel=2)
        assert (codes.tolist(), codes.dtype.kind) == ([[-1] * 9], "i")
        assert recording.channels == {"CH1": 1, "CH2": 1}
    with pytest.raises(deconv48.InputError, match="closed"):
        recording.records()
    np.save("pulses.npy", PULSES)
    one_row = deconv48.read("pulses.npy").select(3)
    gc.collect()  # a file left to the collector would warn, which fails a test
    assert np.array_equal(one_row.records(), PULSES[[3]])
    del one_row
    gc.collect()


@pytest.mark.parametrize(
    "call",
    [
        deconv48.quantise,
        lambda design: deconv48.simulate(design, [0, 900]).trapezoid.tolist(),
        lambda design: deconv48.Stream(design).feed([0, 900]).trapezoid.tolist(),
        lambda design: deconv48.Reference(design).run([0, 900]),
        lambda design: deconv48.CycleModel(design).latency_cycles,
        lambda design: deconv48.trapezoid_error(design, [0, 900]),
    ],
)
def test_a_name_stands_for_its_design(call, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    design = deconv48.load("paper-kintex7")
    Path("mine.toml").write_text(design.to_toml())
    for name in ("paper-kintex7", Path("mine.toml"), "~/mine.toml"):
        assert call(name) == call(design)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.dtype(">i2"), "int32"])
def test_a_raw_file_takes_numpys_own_types(dtype):
    np.arange(100).astype(dtype).tofile("raw.bin")
    with deconv48.read("raw.bin", dtype=dtype) as recording:
        assert recording.records().tolist() == [list(range(100))]


def test_a_budget_says_when_the_recording_misses_what_its_own_pulses_meet():
    design = deconv48.load("paper-kintex7", {"budget.heights": [400], "budget.tolerance": 1})
    n = np.arange(3000)
    budget = deconv48.budget(design, [np.rint(3500 * (n >= 200) * np.exp(-(n - 200) / 400))] * 2)
    error = budget.measured.trapezoid_error
    assert (budget.passed, error > 1) == (True, True)
    assert f"is off by up to {error:.3g} codes" in " ".join(budget.summary)
    assert "the verdict is for the synthetic signals" in " ".join(budget.warnings)


def test_vectors_as_arrays_are_the_golden_ones():
    cases = {case.name: case for case in deconv48.vectors("paper-kintex7").cases}
    golden = (ROOT / "vectors/paper-kintex7/ties/expected.hex").read_text().split()
    assert [f"{word % 2**26:07X}" for word in cases["ties"].expected.tolist()] == golden
    assert list(Path().iterdir()) == []


def test_coefficients_are_the_registers_integers():
    paper = deconv48.quantise(deconv48.load("paper-kintex7")).coefficients
    assert [paper[name].stored for name in ("section1.B1", "section1.A1", "gain.B0")] == [
        -130938,
        131068,
        65676,
    ]
    pole = deconv48.describe("tuned-kintex7").coefficients["section1.A1"]
    assert (pole.whole, pole.stored, pole.shift, pole.bits) == (1, -916, 25, 11)
    assert pole.value == 1 - 916 / 2**25


def test_a_missed_tolerance_gives_no_design():
    outcome = deconv48.optimize(small_design(), max_error=1e-14)
    assert (outcome.met, outcome.best.design.name) == (False, "design")
    with pytest.raises(deconv48.InputError, match="no datapath was found"):
        _ = outcome.design


def test_a_script_without_a_main_guard_can_sweep():
    Path("script.py").write_text(
        "import deconv48\n"
        "study = "
        "{'base': deconv48.load('paper-kintex7'), 'grid': {'datapath.sample_bits': (18, 30)}}\n"
        "print(deconv48.sweep(study, workers=2).columns['dsp_slices'])\n"
    )
    assert subprocess.check_output([sys.executable, "script.py"], text=True) == "[7, 14]\n"
    assert [path.name for path in Path().iterdir()] == ["script.py"]


@pytest.mark.parametrize(
    ("call", "command", "in_python", "on_the_command_line"),
    [
        (
            lambda: deconv48.read("raw.bin"),
            "inspect raw.bin",
            "pass dtype=",
            "pass --dtype",
        ),
        (
            lambda: deconv48.optimize(small_design()),
            "optimize paper-kintex7 --set budget.tolerance= -o new.toml",
            "pass max_error=",
            "pass --max-error",
        ),
        (
            lambda: deconv48.run("paper-kintex7", [0], "raw.bin"),
            "run paper-kintex7 one.txt -o raw.bin",
            "pass force=True",
            "pass --force",
        ),
        (
            lambda: deconv48.run(
                "paper-kintex7", deconv48.read("one.txt", sample_rate="1MHz"), "o"
            ),
            "run paper-kintex7 one.txt --sample-rate 1MHz -o o",
            "with_settings({'adc.sample_rate': '1 MHz'})",
            "--set 'adc.sample_rate=1 MHz'",
        ),
    ],
)
def test_messages_speak_the_callers_language(call, command, in_python, on_the_command_line, cli):
    Path("raw.bin").write_bytes(bytes(range(200)))
    Path("one.txt").write_text("1\n2\n")
    assert on_the_command_line in cli(*command.split()).err
    with pytest.raises(deconv48.InputError) as raised:
        call()
    assert in_python in str(raised.value)
    assert "--" not in str(raised.value)


def test_so_do_warnings_that_are_remembered(cli):
    changes = {"amplifier.decay": "5 us", "datapath.nodes.section1.feedback": [{"whole": 2}]}
    base = small_design().with_settings(changes)
    Path("d.toml").write_text(base.to_toml())
    assert "--set datapath.nodes=" in cli("show", "d.toml").err
    assert "with_settings({'datapath.nodes': None})" in deconv48.simulate(base, [0]).warnings[0]


def test_no_message_outside_the_command_line_spells_out_a_flag():
    flags = {
        f"--{name.replace('_', '-')}"
        for command in app.registered_commands
        for name in command.callback.__annotations__
    } | {"--set"}
    for path in (ROOT / "model/deconv48").rglob("*.py"):
        if path.parent.name != "cli" and path.name != "errors.py":
            source = re.sub(r'(?s)""".*?"""|spelling\(.*?\)\n', "''\n", path.read_text())
            assert flags & set(re.findall(r"--[a-z-]+", source)) == set(), path


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: deconv48.fit("wave0.dat"), "give deconv48.read('wave0.dat')"),
        (lambda: deconv48.fit(PULSES, order=9), "order=9: give 1 to 4"),
        (lambda: deconv48.fit(PULSES, sample_rate=1e8), "no unit"),
        (lambda: deconv48.fit(PULSES[None]), "shape"),
        (lambda: deconv48.budget(deconv48.quantise(small_design())), "Datapath is no design"),
        (lambda: deconv48.pulse_heights(small_design(), []), "holds no waveforms"),
        (lambda: deconv48.pulse_heights(small_design(), [0.5]), "fraction"),
        (lambda: deconv48.pulse_heights(small_design(), [0], threshold=-1), "above zero"),
        (lambda: deconv48.vectors(small_design(), seed=-1), "seed=-1"),
        (lambda: deconv48.vectors(small_design(), extras="hex"), "extras="),
        (lambda: deconv48.read(__file__, record_length=0), "from 1"),
        (lambda: deconv48.sweep({"base": "paper-kintex7"}, workers=0), "from 1"),
        (lambda: deconv48.simulate(small_design(), [0.5]), "round them"),
        (lambda: deconv48.simulate(small_design(), [None]), "give an array of them"),
        (lambda: deconv48.simulate(small_design(), [0], baseline="auto"), "takes whole codes"),
        (lambda: deconv48.simulate(small_design(), [0], baseline=0.5), "takes whole codes"),
        (lambda: deconv48.simulate("paper-kintex", [0]), "did you mean 'paper-kintex7'"),
        (lambda: deconv48.Reference(small_design()).run(PULSES), "takes one channel"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(deconv48.InputError) as raised:
        call()
    assert words in str(raised.value)
