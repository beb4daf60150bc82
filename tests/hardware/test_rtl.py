"""The generated RTL, in real simulators and in Yosys."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

import deconv48
from deconv48 import verify
from deconv48.hardware.rtl import write_rtl
from deconv48.verification.simulators import Bench
from deconv48.verification.stimuli import stimulus
from deconv48.verification.vectors import make_vector_set
from support import (
    THOROUGH,
    any_design,
    each_simulator,
    examples,
    needs,
    slow,
    small_design,
    write_vectors_and_rtl,
)


def failures(folder, simulator, variant="behavioural", names=()):
    checks = verify(folder, simulator, variant=variant, cases=names).checks
    return [(check.name, check.message) for check in checks if not check.passed]


@each_simulator
@pytest.mark.parametrize("preset", deconv48.presets())
def test_presets(preset, simulator, tmp_path):
    # GHDL takes a millisecond for a clock, so the quick run gives it the telling cases only.
    names = ("noise", "overflow", "reset") if simulator == "ghdl" and not THOROUGH else None
    write_vectors_and_rtl(deconv48.load(preset), tmp_path, names)
    assert failures(tmp_path, simulator) == []


@pytest.mark.parametrize(
    "simulator",
    [
        pytest.param("ghdl", marks=needs("ghdl")),
        pytest.param("icarus", marks=needs("iverilog", "yosys")),
        *[pytest.param("verilator", marks=needs("verilator", "yosys"))] * THOROUGH,
    ],
)
@pytest.mark.parametrize(
    "preset", [p for p in deconv48.presets() if THOROUGH or p != "paper-direct"]
)
def test_presets_on_instantiated_slices(preset, simulator, tmp_path):
    write_vectors_and_rtl(deconv48.load(preset), tmp_path, None if THOROUGH else ["reset"])
    assert failures(tmp_path, simulator, "slices") == []


def check_random_design(design, simulator, variants):
    with tempfile.TemporaryDirectory() as folder:
        write_vectors_and_rtl(
            design,
            Path(folder),
            ("stalls",) if simulator == "ghdl" else ("rails", "reset", "stalls"),
        )
        adc = design.adc
        codes = np.random.default_rng(0).integers(adc.minimum, adc.maximum + 1, 200)
        make_vector_set(design, [stimulus(design, "loud", "", codes)], Path(folder, "vectors"), 0)
        for variant in variants:
            assert failures(Path(folder), simulator, variant) == []


@needs("iverilog", "yosys")
@examples(0.04 if THOROUGH else 0.12)
@given(any_design(most_order=3))
def test_random_designs_in_icarus(design):
    few_slices = deconv48.CycleModel(design).dsp_slices <= 8  # long chains of them are very slow
    check_random_design(design, "icarus", ["behavioural", *["slices"] * few_slices])


@needs("ghdl")
@examples(0.024 if THOROUGH else 0.08)
@given(any_design(most_order=3))
def test_random_designs_in_ghdl(design):
    few_slices = deconv48.CycleModel(design).dsp_slices <= 8
    check_random_design(design, "ghdl", ["behavioural", *["slices"] * few_slices])


@needs("verilator")
@examples(0.006 if THOROUGH else 0.02)
@given(any_design())
def test_random_designs_in_verilator(design):
    check_random_design(design, "verilator", ["behavioural"])


@pytest.mark.parametrize(
    "simulator",
    [
        pytest.param("ghdl", marks=needs("ghdl")),
        pytest.param("icarus", marks=needs("iverilog", "yosys")),
        pytest.param("verilator", marks=[needs("verilator", "yosys"), slow]),
    ],
)
@pytest.mark.parametrize(
    ("structure", "nodes"),
    [
        ("jordanov", {"p": {"bits": 16, "overflow": "saturate"}, "trapezoid": {"bits": 64}}),
        ("stein", {"moving_sum": {"bits": 13, "fraction_bits": -3, "rounding": "half_away"}}),
    ],
)
def test_jordanov_and_stein(structure, nodes, simulator):
    design = small_design(structure=structure, nodes=nodes)
    check_random_design(design, simulator, ["behavioural", "slices"])


@each_simulator
def test_wide_negatives_pass_through_the_test_benches(simulator, tmp_path):
    wide = {"bits": 48, "fraction_bits": 40, "overflow": "saturate"}
    design = small_design(
        shaper={"window": 1, "average": 1}, sample_bits=48, nodes={"trapezoid": wide}
    )
    write_vectors_and_rtl(design, tmp_path, ["rails"])
    assert "800000000000\n" in (tmp_path / "vectors/rails/expected.hex").read_text()
    assert failures(tmp_path, simulator) == []


@each_simulator
def test_a_test_bench_cannot_pass_on_bad_files(simulator, built, tmp_path):
    (tmp_path / "scratch").mkdir()
    bench = Bench(built / "rtl", simulator, "behavioural", tmp_path / "scratch")

    def play(name, edit):
        shutil.copytree(built / "vectors/impulse", tmp_path / "case", dirs_exist_ok=True)
        path = tmp_path / "case" / name
        path.write_text(edit(path.read_text()))
        return bench.play(tmp_path / "case", with_clocks=name.startswith("clock"))

    assert play("expected.hex", str.rstrip).passed
    assert play("clock/trapezoid.hex", str.rstrip).passed
    assert (
        "expected.hex, line 2"
        in play("expected.hex", lambda t: t[:8] + "0000001\n" + t[16:]).message
    )
    assert "too wide" in play("expected.hex", lambda text: "4" + text[1:]).message
    for name, edit in [
        ("expected.hex", lambda text: text[:-8]),
        ("expected.hex", lambda text: text + "0000000\n"),
        ("input.hex", lambda text: ""),
        ("clock/trapezoid.hex", lambda text: text[:-2] + ("1" if text[-2] == "0" else "0")),
    ]:
        assert not play(name, edit).passed


@needs("yosys")
@pytest.mark.parametrize("preset", deconv48.presets())
def test_yosys_counts_the_same_slices(preset, tmp_path):
    design = deconv48.load(preset)
    datapath = deconv48.quantise(design)
    write_rtl(datapath, preset, 0, tmp_path)
    family = {"kintex7": "xc7", "spartan6": "xc6s"}[datapath.device]
    stop = "" if THOROUGH else "-run :map_memory"
    script = f"synth_xilinx -family {family} -flatten -top deconv48_top {stop}; tee -o cells stat"
    subprocess.run(
        ["yosys", "-q", "-p", script, *(tmp_path / "verilog").glob("*.v")], cwd=tmp_path, check=True
    )
    (count,) = re.findall(r"DSP48[AE]1\s+(\d+)", (tmp_path / "cells").read_text())
    assert int(count) == deconv48.CycleModel(design).dsp_slices


@needs("ghdl")
def test_the_vhdl_is_synthesisable(built, tmp_path):
    vhdl = sorted((built / "rtl/vhdl").glob("*.vhd"))
    ghdl = subprocess.run(
        ["ghdl", "--synth", "--std=08", *vhdl, "-e", "deconv48_top"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert ghdl.returncode == 0, ghdl.stderr


@needs("verilator")
def test_the_verilog_is_clean(built):
    verilog = sorted((built / "rtl/verilog").glob("*.v"))
    subprocess.run(
        ["verilator", "--lint-only", "--default-language", "1364-2005", *verilog], check=True
    )


@needs("iverilog")
def test_the_constants_can_be_included(built, tmp_path):
    (tmp_path / "mine.v").write_text(
        'module mine;\n`include "deconv48_constants.vh"\ninitial '
        '$display("%0d", SECTION1_A1);\nendmodule\n'
    )
    subprocess.run(
        ["iverilog", "-g2005", f"-I{built}/rtl/verilog", "mine.v"], cwd=tmp_path, check=True
    )
    assert subprocess.check_output(["vvp", "a.out"], cwd=tmp_path).strip() == b"131068"


@each_simulator
def test_a_name_stays_a_comment(simulator, tmp_path):
    design = small_design().with_settings({"name": '*/ `define X "\\ é */ endmodule'})
    write_vectors_and_rtl(design, tmp_path, ["impulse"])
    assert failures(tmp_path, simulator) == []
