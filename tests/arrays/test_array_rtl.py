import re
import shutil
import subprocess
import tempfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

import deconv48
from array_designs import any_core, five_channels, plant, write_vectors_and_rtl
from deconv48.implementation import implement
from hardware.synthesis import synthesise
from support import PLAIN_PRESETS, THOROUGH, examples, needs, slow, small_design

STREAM = {"interface": "axi_stream", "coefficients": "loadable", "bus": "axi_lite"}


def failures(folder, simulator, variant="behavioural", names=()):
    checks = deconv48.verify(folder, simulator, variant=variant, cases=names).checks
    return [(check.name, check.message) for check in checks if not check.passed]


@pytest.fixture(scope="module")
def stream(tmp_path_factory):
    names = None if THOROUGH else ("stalls", "reset", "reload")
    return write_vectors_and_rtl(five_channels(**STREAM), tmp_path_factory.mktemp("array"), names)


@pytest.mark.parametrize(
    ("simulator", "variant"),
    [
        pytest.param("icarus", "behavioural", marks=needs("iverilog")),
        pytest.param("ghdl", "behavioural", marks=[slow, needs("ghdl")]),
        pytest.param("verilator", "slices", marks=[slow, needs("verilator", "yosys")]),
    ],
)
def test_five_different_channels(stream, simulator, variant):
    names = () if simulator == "verilator" or THOROUGH else ["stalls"]
    assert failures(stream, simulator, variant, names) == []


@slow
@pytest.mark.parametrize(
    ("simulator", "hardware", "more_cases"),
    [
        pytest.param("icarus", STREAM, {"reload"}, marks=needs("iverilog"), id="icarus-stream"),
        pytest.param("ghdl", {}, set(), marks=needs("ghdl"), id="ghdl-plain"),
    ],
)
def test_every_case_of_a_small_array(simulator, hardware, more_cases, tmp_path):
    design = small_design().with_settings({"hardware": {"channels": 3, "interleave": 2} | hardware})
    checks = deconv48.verify(write_vectors_and_rtl(design, tmp_path), simulator).checks
    cases = {"signals", "stalls", "reset", "overflow", "long_pauses", "aimed"} | more_cases
    assert {check.name: check.status for check in checks} == dict.fromkeys(cases, "passed")


@slow
@needs("verilator")
@pytest.mark.parametrize(
    "preset", [name for name in deconv48.presets() if name not in PLAIN_PRESETS]
)
def test_one_case_of_each_preset(preset, tmp_path):
    """This case has resets, stalls and loads."""
    write_vectors_and_rtl(deconv48.load(preset), tmp_path, ["reset"])
    checks = deconv48.verify(tmp_path, "verilator").checks
    assert [(check.name, check.status) for check in checks] == [("reset", "passed")]


@slow
@needs("iverilog", "ghdl", "yosys")
@examples(0.03)
@given(any_core(most_order=2), st.sampled_from(["behavioural", "slices"]))
def test_any_array_in_both_languages(design, variant):
    if implement(design).circuit.dsp_slices > 8:  # models of slices are very slow
        variant = "behavioural"
    with tempfile.TemporaryDirectory() as folder:
        write_vectors_and_rtl(design, folder, ["reset"])
        assert [failures(folder, name, variant) for name in ("icarus", "ghdl")] == [[], []]


FAULTS = {
    "a neighbour's state": ("group", r"(trapezoid_sum_last = .*)_d1;", r"\1;", "reset"),
    "a neighbour's rows": ("group", r"(difference_read_address = .*, )\w+", r"\g<1>2'd0", "reset"),
    "a neighbour's lane": ("top", r"s_axis_tdata\[g ", "s_axis_tdata[0 ", "reset"),
    "swapped registers": (
        "top",
        r"\.new_section1_b1\((\w+)\)(.*?)\.new_section2_b1\((\w+)\)",
        r".new_section1_b1(\3)\2.new_section2_b1(\1)",
        "reset",
    ),
    "a set that is written in place": ("group", r"\{load_bank, ", "{bank_of_load_turn, ", "reload"),
    "a sample dropped under back-pressure": (
        "top",
        r"push = advanced",
        "push = has_room & advanced",
        "stalls",
    ),
}


@slow
@needs("iverilog")
@pytest.mark.parametrize("fault", FAULTS)
def test_the_default_vectors_catch(fault, stream, tmp_path):
    module, pattern, replacement, case = FAULTS[fault]
    shutil.copytree(stream, tmp_path, dirs_exist_ok=True)
    plant(tmp_path / f"rtl/verilog/deconv48_{module}.v", pattern, replacement)
    ((name, message),) = failures(tmp_path, "icarus", names=[case])
    assert name == case
    assert "_axis_t" in message


@needs("iverilog")
def test_a_bench_that_checks_less_has_not_passed(stream, tmp_path):
    shutil.copytree(stream, tmp_path, dirs_exist_ok=True)
    plant(tmp_path / "rtl/testbench/deconv48_tb.v", r'check\("clock/m_axis_tdata.*;', ";")
    assert "the bench checked" in failures(tmp_path, "icarus", names=["reset"])[0][1]


@needs("iverilog")
def test_a_failure_names_the_channel(stream, tmp_path):
    shutil.copytree(stream, tmp_path, dirs_exist_ok=True)
    plant(tmp_path / "rtl/verilog/deconv48_top.v", r"s_axis_tdata\[g ", "s_axis_tdata[0 ")
    ((_, message),) = failures(tmp_path, "icarus", names=["reset"])
    line, channel = re.search(r"tdata.hex, line (\d+), lane 1 \(channel (\d)\)", message).groups()
    time_slots = (tmp_path / "vectors/reset/clock/m_axis_tid.hex").read_text().split()
    assert int(channel) == 3 + int(time_slots[int(line) - 1])


@needs("verilator", "ghdl")
def test_it_lints_clean_and_is_synthesisable_vhdl_93(stream, tmp_path):
    verilog = sorted((stream / "rtl/verilog").glob("*.v"))
    vhdl = [
        stream / f"rtl/vhdl/deconv48_{n}.vhd" for n in ("pkg", "pipe", "ram", "rom", "group", "top")
    ]
    for command in (
        ["verilator", "--lint-only", "-Wall", "--default-language", "1364-2005", *verilog],
        ["ghdl", "-a", "--std=93", *vhdl, stream / "rtl/testbench/deconv48_tb.vhd"],
        ["ghdl", "--synth", "--std=93", "--out=none", "deconv48_top"],
    ):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


@slow
@needs("yosys")
def test_yosys_finds_a_groups_slices_and_path(tmp_path):
    design = deconv48.load("array-kintex7", {"hardware.channels": 3})
    found, ours = synthesise(design, tmp_path, timed=True), implement(design).circuit.estimate
    assert found.slices == ours.resources.dsp_slices == 7
    assert found.path == pytest.approx(ours.path.delay, rel=0.15)
