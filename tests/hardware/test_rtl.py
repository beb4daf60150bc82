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
from deconv48.hardware.hdl.rtl import write_rtl
from deconv48.verification.simulation.build_bench import VARIANTS
from deconv48.verification.simulation.simulators import SIMULATORS
from deconv48.verification.vectors.plain_cases import make_vector_set
from deconv48.verification.vectors.stimuli import stimulus
from hardware.synthesis import synthesise
from hardware_checks import check_lint, run
from support import (
    PLAIN_PRESETS,
    THOROUGH,
    any_design,
    each_simulator,
    examples,
    needs,
    on_any_device,
    slow,
    small_design,
    thorough,
    write_vectors_and_rtl,
)

quick_simulators = pytest.mark.parametrize(
    "simulator",
    [
        pytest.param("ghdl", marks=needs("ghdl")),
        pytest.param("icarus", marks=needs("iverilog")),
        pytest.param("verilator", marks=[needs("verilator"), slow]),
    ],
)


def failures(folder, simulator, variant="behavioural", names=()):
    checks = verify(folder, simulator, variant=variant, cases=names).checks
    return [(check.name, check.message) for check in checks if not check.passed]


# Every preset runs in Icarus. The others take long to compile or to run, and share the rest out.
PLAYED_IN = {"ghdl": ("paper-spartan6", "paper-direct"), "verilator": ("tuned-spartan6",)}


@pytest.mark.parametrize(
    ("preset", "simulator"),
    [
        pytest.param(
            preset, name, marks=[needs(program), *([] if preset == "tuned-kintex7" else [slow])]
        )
        for name, program in SIMULATORS.items()
        for preset in PLAIN_PRESETS
        if THOROUGH or preset in ("tuned-kintex7", *PLAYED_IN.get(name, PLAIN_PRESETS))
    ],
)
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
        pytest.param("verilator", marks=[needs("verilator", "yosys"), thorough]),
    ],
)
@pytest.mark.parametrize("preset", [p for p in PLAIN_PRESETS if THOROUGH or p != "paper-direct"])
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
@given(on_any_device(any_design(most_order=3)))
def test_random_designs_in_icarus(design):
    few_slices = deconv48.CycleModel(design).dsp_slices <= 8  # long chains of them are very slow
    check_random_design(design, "icarus", VARIANTS if few_slices else ["behavioural"])


@slow
@needs("ghdl")
@examples(0.024 if THOROUGH else 0.08)
@given(on_any_device(any_design(most_order=3)))
def test_random_designs_in_ghdl(design):
    few_slices = deconv48.CycleModel(design).dsp_slices <= 8
    check_random_design(design, "ghdl", VARIANTS if few_slices else ["behavioural"])


@slow
@needs("verilator")
@examples(0.006 if THOROUGH else 0.02)
@given(on_any_device(any_design()))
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


@quick_simulators
@pytest.mark.parametrize("options", [{}, {"error_feedback": False, "sample_bits": 20}])
def test_ultrascale(options, simulator, tmp_path):
    amplifier = {"decay": ["500 samples", "50 samples"], "weights": [3, 1]}
    design = small_design(amplifier, device="ultrascale", **options)
    write_vectors_and_rtl(design, tmp_path, ["reset"])
    assert failures(tmp_path, simulator, "slices") == []


@quick_simulators
def test_two_builds_in_one_project(simulator, tmp_path):
    """The second has delay lines in block RAM and LUT RAM, and the first shift registers."""
    designs = {
        "Pixels_1": small_design(),
        "strips": small_design(shaper={"window": 600, "average": 40}),
    }
    language = "vhdl" if simulator == "ghdl" else "verilog"
    for name, design in designs.items():
        named = design.with_settings({"hardware.name": name})
        write_vectors_and_rtl(named, tmp_path / name, ["reset"], extras=())
        files = list((tmp_path / name / "rtl").rglob("*.*"))
        assert {f.stem for f in files if not f.name.startswith(name)} == {"unisim_stand_in"}
        assert not any("deconv48_" in path.read_text() for path in files)
    for path in (tmp_path / "Pixels_1/rtl" / language).iterdir():
        shutil.copy(path, tmp_path / "strips/rtl" / language)
    assert failures(tmp_path / "strips", simulator) == []
    assert simulator == "verilator" or failures(tmp_path / "Pixels_1", simulator) == []


@pytest.mark.parametrize("name", ["", "1st", "a__b", "a_", "a-b", "é", "a\n", "a" * 65])
def test_a_name_that_either_language_refuses_is_refused(name):
    with pytest.raises(deconv48.InputError, match=r"hardware\.name"):
        small_design().with_settings({"hardware.name": name})


@pytest.mark.parametrize(
    ("settings", "file", "text"),
    [
        ({}, "deconv48.xdc", "-period 10.000 [get_ports clk]"),
        ({"hardware.clock": "150 MHz"}, "deconv48.xdc", "-period 6.666 "),
        ({"datapath.device": "spartan6"}, "deconv48.ucf", 'PERIOD "deconv48_clk" 10.000 ns'),
    ],
)
def test_the_clock_is_constrained(settings, file, text, tmp_path):
    write_rtl(small_design().with_settings(settings), tmp_path)
    assert text in (tmp_path / "constraints" / file).read_text()
    listed = re.findall(r"^ +- ([\w/]+\.\w+)", (tmp_path / "deconv48.core").read_text(), re.M)
    assert f"constraints/{file}" in listed
    assert all((tmp_path / path).is_file() for path in listed)


def test_the_hardware_table_is_stored_only_if_given():
    plain = small_design()
    assert ("hardware" in plain.to_dict(), plain.clock, plain.clock_is_stated) == (
        False,
        1e8,
        False,
    )
    fast = deconv48.Design(plain.with_settings({"hardware.clock": "300 MHz"}).to_dict())
    assert (fast.clock, fast.clock_is_stated) == (3e8, True)
    with pytest.raises(deconv48.InputError, match="below the sample rate"):
        plain.with_settings({"hardware.clock": "99 MHz"})


@slow
@needs("yosys")
@pytest.mark.parametrize(
    ("window", "primitive"), [(33, r"SRLC?\d+E"), (200, r"RAM\d+\w+"), (1100, r"RAMB\w+")]
)
def test_synthesis_stores_a_delay_line_as_the_netlist_says(window, primitive, tmp_path):
    found = synthesise(small_design(shaper={"window": window, "average": 1}), tmp_path)
    assert found.count(primitive) == found.count(r"(SRL|RAM)\w+") > 0


@each_simulator
def test_wide_negatives_pass_through_the_test_benches(simulator, tmp_path):
    wide = {"bits": 48, "fraction_bits": 40, "overflow": "saturate"}
    design = small_design(
        shaper={"window": 1, "average": 1}, sample_bits=48, nodes={"trapezoid": wide}
    )
    write_vectors_and_rtl(design, tmp_path, ["rails"])
    assert "800000000000\n" in (tmp_path / "vectors/rails/expected.hex").read_text()
    assert failures(tmp_path, simulator) == []


@slow
@needs("yosys")
@pytest.mark.parametrize(
    "preset", PLAIN_PRESETS if THOROUGH else ["paper-direct", "paper-spartan6"]
)
def test_yosys_counts_the_same_slices(preset, tmp_path):
    design = deconv48.load(preset)
    found = synthesise(design, tmp_path, options="" if THOROUGH else "-run :map_memory")
    assert found.slices == deconv48.CycleModel(design).dsp_slices


@slow
@needs("yosys")
@pytest.mark.parametrize("device", ["kintex7", "spartan6"])
@pytest.mark.parametrize("tuning", ["tuned", "paper"] if THOROUGH else ["tuned"])
def test_synthesis_infers_the_circuit_that_is_instantiated(tuning, device, tmp_path):
    design, timed = deconv48.load(f"{tuning}-{device}"), device == "kintex7"
    inferred, instantiated = (synthesise(design, tmp_path, v, timed) for v in VARIANTS)
    assert inferred.slices == instantiated.slices == 7
    assert 0 < inferred.luts <= 1.5 * instantiated.luts
    assert not timed or inferred.path <= 1.3 * instantiated.path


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
@pytest.mark.parametrize("preset", PLAIN_PRESETS)
def test_the_presets_lint_clean(preset):
    check_lint(deconv48.load(preset))


@needs("verilator")
@examples(0.1)
@given(on_any_device(any_design()))
def test_random_designs_lint_clean(design):
    check_lint(design)


@needs("ghdl")
@pytest.mark.parametrize("variant", [".", "slices"])
def test_the_vhdl_passes_as_vhdl_93(variant, tmp_path):
    settings = {"datapath.rounding": "half_even", "datapath.overflow": "saturate"}
    design = small_design(device="spartan6", coefficient_bits=34).with_settings(settings)
    rtl = write_vectors_and_rtl(design, tmp_path, ["stalls"]) / "rtl"
    run(["ghdl", "-a", "--std=93", "--work=unisim", rtl / "testbench/unisim_stand_in.vhd"], rtl)
    sources = [*sorted((rtl / variant / "vhdl").iterdir()), rtl / "testbench/deconv48_tb.vhd"]
    run(["ghdl", "-a", "--std=93", *sources], rtl)
    bench = ["deconv48_tb", "-gCASE_FOLDER=../vectors/stalls", "--ieee-asserts=disable"]
    assert "PASS" in run(["ghdl", "--elab-run", "--std=93c", *bench], rtl)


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
