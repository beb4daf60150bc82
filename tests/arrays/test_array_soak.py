import re
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import deconv48
from array_designs import any_core, clocked_case, five_channels, plant, write_vectors_and_rtl
from deconv48.implementation import implement
from deconv48.signals.portable_random import PortableRandom
from deconv48.signals.recorded import Excerpt
from deconv48.verification.soak import array_failure, shrinking
from deconv48.verification.soak.array import built_array
from deconv48.verification.soak.array_stimulus import soak_pieces
from deconv48.verification.vectors.array_cases import make_array_set
from deconv48.verification.vectors.array_predictor import OutputChecker, Predictor
from deconv48.verification.vectors.array_run import ArrayRun
from deconv48.verification.vectors.reader import open_case
from support import examples, needs, slow, small_design

STREAM = {"interface": "axi_stream", "coefficients": "loadable", "bus": "axi_lite"}


def four_channels(**hardware):
    return small_design().with_settings({"hardware": {"channels": 4, "interleave": 2} | hardware})


def clocked_soak(array, samples, seed=0):
    """Return every port's words. The run holds each piece to the predictor."""
    run = ArrayRun(array.circuit, "a test")
    pieces = [
        run.play(script, PortableRandom(*junk_seed)).signals
        for script, junk_seed in soak_pieces(array, samples, seed)
    ]
    return {name: np.vstack([piece[name] for piece in pieces]) for name in pieces[0]}


def disagreements_in_pieces(circuit, ports, clocks):
    predictor, checker, found = Predictor(circuit.spec), OutputChecker(circuit), []
    for start in range(0, len(ports["rst"]) - 1, clocks):
        piece = {name: words[start : start + clocks + 1] for name, words in ports.items()}
        found += checker.disagreements(piece, predictor.predict(piece))
    return found


@pytest.mark.parametrize(
    ("hardware", "case", "port"),
    [
        (STREAM, "reset", "m_axis_tdata"),
        ({"coefficients": "loadable"}, "overflow", "overflow"),
        ({}, "stalls", "trapezoid"),
    ],
)
def test_the_predictor_judges_alike_wherever_a_run_is_cut(hardware, case, port):
    design = five_channels(**hardware)
    circuit, ports = implement(design).circuit, clocked_case(design, case)
    assert disagreements_in_pieces(circuit, ports, 13) == []
    ports[port][-30:-10, 1] ^= 1
    assert disagreements_in_pieces(circuit, ports, 97)[0].startswith(f"{port}, lane 1")


@slow
@examples(0.06)
@given(any_core(), st.integers(0, 99))
def test_the_models_agree_on_any_arrays_soak(design, seed):
    array = implement(design).array
    spans = Predictor(array.spec).predict(clocked_soak(array, 300, seed))
    assert sum(len(span.taken) for span in spans) >= 300 * design.layout.interleave


@slow
def test_what_a_soak_plays():
    array, samples = implement(four_channels(**STREAM)).array, 1 << 14
    ports = clocked_soak(array, samples)
    spans = Predictor(array.spec).predict(ports)
    longest = max(spans, key=lambda span: len(span.taken))
    assert len(spans) > 10
    assert len(longest.taken) // 2 >= samples // 2
    assert 0 < len({load.channel for load in longest.loads}) < 4
    assert np.diff(longest.taken).max() > samples // 32
    by_channel = longest.codes[:samples].reshape(-1, 4).T
    assert len({codes.tobytes() for codes in by_channel}) == 4
    assert {len(span.taken) % 2 for span in spans} == {0, 1}  # resets come in any time slot
    assert 0 < ports["out_of_turn"].mean() < 0.5
    assert set(ports["s_axi_bresp"][ports["s_axi_bvalid"] == 1].tolist()) == {0, 2}
    loaded = [load.settings for span in spans for load in span.loads]
    for field in array.spec.shared.settings:
        assert {field.minimum, field.maximum} <= {values[field.name] for values in loaded}
    # What is offered stays until it is taken, also from one piece to the next.
    is_waiting = ports["s_axis_tvalid"][1:-1] & ~ports["s_axis_tready"][:-2] & ~ports["rst"][2:]
    waits = np.flatnonzero(is_waiting) + 1
    assert len(waits) > 100
    for name in ("s_axis_tvalid", "s_axis_tdata", "s_axis_tid"):
        assert np.array_equal(ports[name][waits], ports[name][waits + 1])


@pytest.fixture(scope="module")
def stream(tmp_path_factory):
    return write_vectors_and_rtl(four_channels(**STREAM), tmp_path_factory.mktemp("stream"))


def soaked(build, simulator, samples, failures, **more):
    options = {"cases": "reset", "soak": samples, "seed": 0, "failures": failures} | more
    return deconv48.verify(build, simulator, **options)


def with_fault(build, folder, verilog):
    """Return a copy in which the lowest bit of lane 1 is wrong while the net ``wrong`` is set."""
    shutil.copytree(build, folder)
    top = folder / "rtl/verilog/deconv48_top.v"
    plant(top, r"genvar g;", f"{verilog}\ngenvar g;")
    plant(top, r"= group_trapezoid\[g\]", "= group_trapezoid[g] ^ (wrong && g == 1)")
    return folder


@slow
@needs("iverilog", "ghdl", "verilator")
def test_three_simulators_play_the_same_soak(stream, tmp_path):
    results = [soaked(stream, name, 200, tmp_path) for name in ("icarus", "ghdl", "verilator")]
    assert [result.passed for result in results] == [True] * 3
    assert len({result.checks[-1].message for result in results}) == 1
    assert results[0].coverage == results[1].coverage == results[2].coverage
    assert results[0].coverage.samples >= 200
    assert results[0].coverage.longest_run >= 100
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("simulator", "variant", "hardware"),
    [
        pytest.param("icarus", "behavioural", {}, marks=[slow, needs("iverilog")]),
        pytest.param("ghdl", "slices", {"coefficients": "loadable"}, marks=[slow, needs("ghdl")]),
        pytest.param(
            "icarus",
            "slices",
            {"interface": "axi_stream"},
            marks=[slow, needs("iverilog", "yosys")],
        ),
    ],
)
def test_other_kinds_of_array_pass(simulator, variant, hardware, tmp_path):
    build = write_vectors_and_rtl(four_channels(**hardware), tmp_path, ["reset"])
    result = soaked(build, simulator, 100, tmp_path / "failures", variant=variant)
    assert [(c.name, c.passed) for c in result.checks] == [("reset", True), ("soak", True)]


@slow
@needs("iverilog", "ghdl")
def test_an_array_of_the_last_release_passes_with_its_own_bench_and_identity(tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "release/37e4205/build.tar.xz") as archive:
        for member in archive:
            if member.isfile() and member.name.startswith("array/"):
                (tmp_path / member.name).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    array = built_array(open_case(tmp_path / "array/vectors/reset"))
    ports = clocked_soak(array, 400)
    assert array.spec.first_identity
    assert array.spec.registers.identity in ports["s_axi_rdata"]
    for simulator in ("icarus", "ghdl"):
        assert soaked(tmp_path / "array", simulator, 400, tmp_path / "failures").passed


@slow
@needs("verilator")
def test_only_a_soak_finds_a_counter_that_wraps(stream, tmp_path, monkeypatch):
    monkeypatch.setattr(shrinking, "_BUDGET_IN_RUNS", 0)  # the least effort will do
    counter = """reg [13:0] beats;
        wire wrong = beats[13];
        always @(posedge clk) beats <= rst ? 0 : beats + advance;"""
    build = with_fault(stream, tmp_path / "build", counter)
    result = soaked(build, "verilator", 10_000, tmp_path / "failures", cases=())
    assert [check.name for check in result.checks if not check.passed] == ["soak"]
    assert re.match(r"m_axis_tdata of channel [23] .* 40\d\d samples", result.checks[-1].message)
    assert 4096 <= result.soak.case_samples <= 4100
    assert open_case(result.soak.case).signals(["s_axis_tvalid"])["s_axis_tvalid"][1:].all()
    assert not deconv48.verify(build, "icarus", cases=result.soak.case).passed


# Each has its Verilog, and the most clocks that its case may have.
FAULTS = {
    "three equal codes on the upper rail": (
        """reg [2:0] seen;
        wire wrong = &seen;
        always @(posedge clk) if (rst) seen <= 0;
            else if (advance && turn[0] && !wrong) seen <= {seen, groups[1].filter.adc == 8191};""",
        60,
    ),
    "a corner of the settings": (
        """reg wrong;
        always @(posedge clk) wrong <= !rst && (wrong || committed && staged_baseline == -8192);""",
        80,
    ),
    "state that outlasts resets": (
        """reg [2:0] resets = 0;
        wire wrong = resets[2];
        always @(posedge clk) resets <= resets + (rst & !wrong);""",
        400,
    ),
}


@slow
@needs("iverilog")
@pytest.mark.parametrize("fault", FAULTS)
def test_a_failure_comes_back_as_a_small_case(fault, stream, tmp_path):
    verilog, most_clocks = FAULTS[fault]
    build = with_fault(stream, tmp_path / "build", verilog)
    result = soaked(build, "icarus", 1000, tmp_path / "failures")
    message, case = result.checks[-1].message, result.soak.case
    assert re.match(r"m_axis_tdata of channel [23] is wrong .*; seed 0, with baseline = ", message)
    assert deconv48.trace(case, tmp_path / "case.vcd").clocks <= most_clocks
    assert not deconv48.verify(build, "icarus", cases=case).passed
    assert deconv48.verify(stream, "icarus", cases=case).passed


@slow
@needs("iverilog")
def test_a_failure_that_no_case_can_hold_still_names_its_settings(stream, tmp_path, monkeypatch):
    monkeypatch.setattr(array_failure, "_MOST_CASE_WORDS", 100)
    restarts = """reg [1:0] restarts;
        wire is_restart = m_axis_tvalid && m_axis_tid == 1 && m_axis_tuser[1];
        wire wrong = is_restart && restarts == 1;
        always @(posedge clk) restarts <= rst ? 0 : restarts + (is_restart && m_axis_tready);"""
    result = soaked(with_fault(stream, tmp_path / "build", restarts), "icarus", 1000, tmp_path)
    array = implement(four_channels(**STREAM)).array
    spans = Predictor(array.spec).predict(clocked_soak(array, 1000))
    loads = [load for span in spans for load in span.loads if load.channel == 3 and load.sample]
    assert result.soak.settings == loads[0].settings
    assert result.soak.case is None
    message = result.checks[-1].message
    assert re.search(f"channel 3 .* {loads[0].sample} samples after .* short enough", message)


@slow
@needs("iverilog")
def test_a_bench_that_checks_less_has_not_passed_a_soak(stream, tmp_path):
    shutil.copytree(stream, tmp_path, dirs_exist_ok=True)
    plant(tmp_path / "rtl/testbench/deconv48_tb.v", r'check\("clock/m_axis_tdata.*;', ";")
    assert "the bench checked" in soaked(tmp_path, "icarus", 64, tmp_path).checks[-1].message


@slow
@needs("ghdl")
def test_a_soak_that_the_bench_cannot_count_is_refused(stream, tmp_path):
    with pytest.raises(deconv48.InputError, match="run several seeds"):
        soaked(stream, "ghdl", 1 << 26, tmp_path)


@slow
@needs("iverilog")
@pytest.mark.parametrize("pause", ["!s_axis_tvalid", "!m_axis_tready"])
def test_the_default_cases_outlast_a_thousand_clocks(pause, stream, tmp_path):
    timer = f"""reg [10:0] idle;
        wire wrong = idle[10];
        always @(posedge clk) idle <= rst ? 0 : wrong ? idle : {pause} ? idle + 1 : 0;"""
    build = with_fault(stream, tmp_path / "build", timer)
    result = deconv48.verify(build, "icarus", cases=["stalls", "long_pauses"])
    assert [check.passed for check in result.checks] == [True, False]


@pytest.mark.parametrize("hardware", [{}, pytest.param(STREAM, marks=slow)])
@needs("iverilog")
def test_the_aimed_case_takes_each_node_near_its_ends(hardware, tmp_path):
    write_vectors_and_rtl(four_channels(**hardware), tmp_path, ["aimed"])
    coverage = deconv48.verify(tmp_path, "icarus").coverage
    assert min(node.share for node in coverage.nodes.values()) > 0.95


def test_a_recording_that_is_cut_is_warned_of():
    array = implement(four_channels()).array
    for samples, count in ((4096, 0), (4097, 1)):
        recorded = Excerpt(np.zeros((4, samples), np.int64), "zeros.npy", [])
        warnings = make_array_set(array, None, 0, recorded, names=()).warnings
        assert ["first 4096 samples" in line for line in warnings] == [True] * count
