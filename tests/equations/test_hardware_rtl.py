"""The RTL of equations: in the simulators, under lint, and proved."""

import re
import tempfile
from pathlib import Path

import pytest
from hypothesis import given

import deconv48
from deconv48.hardware.hdl.rtl import write_rtl
from deconv48.support.outputs import write_text
from equation_designs import FLAGGED, any_equations, clamped_design, equation_design, event_design
from hardware_checks import LONG_LOOPS, awkward_design, check_lint
from support import each_simulator, examples, needs, needs_bitwuzla, slow, write_vectors_and_rtl

CASES = ["rails", "noise", "reset", "stalls"]


def check_rtl(design, simulator, cases=CASES):
    with tempfile.TemporaryDirectory() as name:
        result = deconv48.verify(write_vectors_and_rtl(design, Path(name), cases), simulator)
    assert result.passed, result
    assert len(result.checks) >= len(cases)


DESIGNS = [
    clamped_design(),
    event_design(),
    equation_design(LONG_LOOPS, outputs=["b", "c"], when="a"),
    equation_design(FLAGGED),
]


@pytest.mark.parametrize("simulator", ["icarus", "ghdl"])
@needs("iverilog", "ghdl", "yosys")
@pytest.mark.parametrize("design", DESIGNS)
def test_the_rtl_plays_its_vectors(design, simulator):
    check_rtl(design, simulator, ["noise", "reset"])


@needs("iverilog", "yosys")
def test_the_bench_plays_a_latency_of_one_clock():
    design = equation_design("y: s8 = 3 * y[n-1]")
    assert deconv48.quantise(design).latency_cycles == 1
    check_rtl(design, "icarus", ["noise"])


@slow
@each_simulator
@examples(0.05)
@given(any_equations())
def test_the_rtl_of_random_equations_plays_its_vectors(simulator, design):
    check_rtl(design, simulator)


@needs("verilator")
@examples(0.1)
@given(any_equations())
def test_random_equations_lint_clean(design):
    check_lint(design)


@needs("verilator", "ghdl")
@pytest.mark.parametrize("shift", [0, pytest.param(1, marks=slow), pytest.param(2, marks=slow)])
def test_no_name_clashes(shift):
    check_lint(awkward_design(shift))
    check_rtl(awkward_design(shift), "ghdl", ["impulse"])


@pytest.mark.parametrize("top", ["verilog/deconv48_top.v", "slices/vhdl/deconv48_top.vhd"])
def test_the_rtl_shows_each_equation_and_claims_no_trapezoid(top, tmp_path):
    write_rtl(event_design(), tmp_path)
    comments = re.findall(r"(?://|--) (.*)", (tmp_path / top).read_text())
    assert "Equation: done = high[n-1] and (not high[n])" in comments
    assert "Port time_output is the node time." in comments
    assert not re.search("trapezoidal|One unit", " ".join(comments))
    assert not any(re.match("smooth|high|done|peak|height|time", text) for text in comments)


def provable(design, folder):
    write_rtl(design, folder / "rtl")
    write_text(folder / "design.toml", design.to_toml())
    return folder


@needs("yosys")
@pytest.mark.parametrize("design", DESIGNS)
@needs_bitwuzla
def test_equations_are_proved(design, tmp_path):
    proof = deconv48.prove(provable(design, tmp_path), time_limit=60)
    assert [(variant.status, variant.unproven) for variant in proof.variants] == [
        ("proved", ())
    ] * 2


@slow
@needs("yosys")
@examples(0.1)
@given(any_equations())
def test_random_equations_are_proved(design):
    with tempfile.TemporaryDirectory() as name:
        proof = deconv48.prove(provable(design, Path(name)), time_limit=60)
    assert proof.proved, proof


@needs("yosys")
@pytest.mark.parametrize(
    ("design", "right", "wrong", "claim"),
    [
        pytest.param(clamped_design(), "'sd16383;", "'sd16382;", "y_sum is right", marks=slow),
        (event_design(), "'sd800;", "'sd801;", "high_sum is right"),
        (event_design(), "= ~done_idle", "= done_idle", "the port trapezoid_valid"),
        (event_design(), "time_late1 <= time_out", "time_late1 <= time_next", "time_late1 is"),
    ],
)
@needs_bitwuzla
def test_a_planted_fault_is_not_proved(design, right, wrong, claim, tmp_path):
    top = provable(design, tmp_path) / "rtl/verilog/deconv48_top.v"
    assert right in top.read_text()
    top.write_text(top.read_text().replace(right, wrong))
    (variant,) = deconv48.prove(tmp_path, variant="behavioural", time_limit=60).variants
    assert variant.status != "proved"
    assert any(claim in each for each in variant.unproven), variant


def test_a_trace_shows_the_ports_beside_nodes_of_their_names(tmp_path):
    text = "clk = x[n] > 9\nce: u8 = ce[n-1] + 1\ntrapezoid = x[n] - clk[n]"
    design = equation_design(text, outputs=["ce", "trapezoid"], when="clk")
    case = write_vectors_and_rtl(design, tmp_path, ["stalls"]) / "vectors/stalls"
    deconv48.trace(case, tmp_path / "trace.vcd")
    declared = re.findall(r"\$var wire (\d+) \S+ (\S+)", (tmp_path / "trace.vcd").read_text())
    bits = {name: int(bits) for bits, name in declared}
    assert len(bits) == len(declared)
    expected = {"ce": 1, "node.ce": 9, "trapezoid": 8, "node.trapezoid": 15, "trapezoid_valid": 1}
    assert bits.items() >= expected.items()
