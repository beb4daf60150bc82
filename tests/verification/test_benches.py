"""The per-clock bench must fail on each planted fault, for both circuits and both languages."""

import re
import shutil
from dataclasses import replace

import pytest

import deconv48
from deconv48.api.build_files import write_design_and_rtl
from deconv48.datapath.stages import Difference
from deconv48.hardware.hdl.rtl import write_rtl
from deconv48.implementation import implement
from deconv48.verification.simulation.build_bench import Bench, language_of
from deconv48.verification.vectors.array_cases import make_array_set
from deconv48.verification.vectors.plain_cases import make_vector_set
from deconv48.verification.vectors.stimuli import synthetic_stimuli
from graphs import rejoining_chain
from support import needs, slow, small_design, write_vectors_and_rtl

LINE = 30  # by which the results of both circuits are valid
HEX = "[0-9a-fA-F]+"
UNREADABLE = "missing|undefined|too wide|cannot be opened"

ICARUS = pytest.param("icarus", marks=needs("iverilog"))
GHDL = pytest.param("ghdl", marks=needs("ghdl"))
VERILATOR = pytest.param("verilator", marks=[needs("verilator"), slow])


@pytest.fixture(scope="module")
def builds(tmp_path_factory):
    """A plain filter and an array of two lanes, each with its case of resets."""
    folder, design = tmp_path_factory.mktemp("benches"), small_design()
    write_vectors_and_rtl(design, folder / "plain", ["reset"])
    array = implement(design.with_settings({"hardware": {"channels": 4, "interleave": 2}}))
    make_array_set(array.array, folder / "array/vectors", 0, names=["reset"])
    write_design_and_rtl(array, folder / "array")
    return folder


@pytest.fixture(scope="module", params=[ICARUS, GHDL, VERILATOR])
def benches(request, builds, tmp_path_factory):
    return {
        name: Bench(
            builds / name / "rtl", request.param, "behavioural", tmp_path_factory.mktemp(name)
        )
        for name in ("plain", "array")
    }


@pytest.fixture
def play(benches, builds, tmp_path):
    """Plays a circuit's case after an edit of the lines of one file. None removes the file."""

    def played(circuit, file, edit):
        case = shutil.copytree(builds / circuit / "vectors/reset", tmp_path / "case")
        if edit is None:
            (case / file).unlink()
        else:
            (case / file).write_text("\n".join(edit((case / file).read_text().splitlines())))
        return benches[circuit].play(case, with_dump=False)

    return played


def on_line(change):
    return lambda lines: [*lines[: LINE - 1], change(lines[LINE - 1]), *lines[LINE:]]


flipped = on_line(lambda line: f"{line[:-1]}{int(line[-1], 16) ^ 1:X}")


@pytest.mark.parametrize("circuit", ["plain", "array"])
def test_a_file_needs_no_last_line_end(circuit, play):
    outcome = play(circuit, "clock/trapezoid.hex", list)
    assert outcome.passed
    assert re.search(rf"^PASS: {outcome.words} words$", outcome.log, re.MULTILINE)


@pytest.mark.parametrize(
    ("circuit", "file", "place"),
    [
        ("plain", "expected.hex", ""),
        ("plain", "clock/trapezoid.hex", ""),
        ("array", "clock/trapezoid.hex", ", lane 1"),
        ("array", "clock/trapezoid_valid.hex", ", lane 0"),
    ],
)
def test_one_wrong_bit_fails_and_is_located(circuit, file, place, play):
    outcome = play(circuit, file, flipped)
    assert not outcome.passed
    wanted = rf"{file}, line {LINE}{place}: expected {HEX}, got {HEX}; 1 errors in \d+ words"
    assert re.fullmatch(wanted, outcome.message)


def test_data_without_its_valid_is_not_compared(play):
    assert play("array", "clock/trapezoid.hex", lambda lines: [lines[-1], *lines[1:]]).passed


BAD_FILES = {
    "short output": ("clock/trapezoid.hex", lambda lines: lines[:-1]),
    "long output": ("clock/trapezoid.hex", lambda lines: [*lines, lines[-1]]),
    "short input": ("clock/adc.hex", lambda lines: lines[:-1]),
    "short reset": ("clock/rst.hex", lambda lines: lines[:-1]),
    "empty reset": ("clock/rst.hex", lambda lines: []),
    "no output": ("clock/trapezoid.hex", None),
    "wide word": ("clock/ce.hex", on_line(lambda line: "3")),
    "long word": ("clock/trapezoid.hex", on_line(lambda line: f"F{line}")),
}


@pytest.mark.parametrize("fault", BAD_FILES)
@pytest.mark.parametrize("circuit", ["plain", "array"])
def test_a_bad_file_fails(circuit, fault, play):
    outcome = play(circuit, *BAD_FILES[fault])
    assert not outcome.passed
    assert re.search(UNREADABLE, outcome.message)


@pytest.mark.parametrize(
    ("circuit", "file", "edit", "problem"),
    [
        ("plain", "expected.hex", lambda lines: lines[:-1], "missing"),
        ("plain", "expected.hex", lambda lines: [*lines, lines[-1]], "more words"),
        ("plain", "input.hex", lambda lines: [], "missing"),
        ("plain", "baseline.hex", None, UNREADABLE),
        ("array", "clock/rst.hex", None, UNREADABLE),
    ],
)
def test_a_file_that_the_circuit_needs_is_missed(circuit, file, edit, problem, play):
    outcome = play(circuit, file, edit)
    assert not outcome.passed
    assert re.match(rf"{file}, line \d+: .*({problem})", outcome.message)


@needs("iverilog")
def test_the_output_ports_file_holds_the_output_whatever_the_nodes_are_called(tmp_path):
    design = small_design()
    chain = rejoining_chain(design)
    energy = chain.stage("energy")
    namesake = Difference("trapezoid", energy.output, energy.node, 3)
    chain = replace(chain, stages=(*chain.stages, namesake))
    make_vector_set(
        design, synthetic_stimuli(design, 0, ["reset"]), tmp_path / "vectors", 0, datapath=chain
    )
    write_rtl(design, tmp_path / "rtl", chain)
    case = tmp_path / "vectors/reset"
    assert (case / "clock/trapezoid.hex").read_text() == (case / "clock/energy.hex").read_text()
    assert (case / "expected.hex").read_text() != (case / "nodes/trapezoid.hex").read_text()
    assert deconv48.verify(tmp_path, "icarus").passed
    assert deconv48.trace(case, tmp_path / "case.vcd", nodes="fast").nodes == ("fast", "energy")


# Verilator has no X, so it takes no part in the tests below.


@pytest.mark.parametrize("benches", [ICARUS, GHDL], indirect=True)
@pytest.mark.parametrize("circuit", ["plain", "array"])
def test_an_x_in_a_file_is_no_wildcard(circuit, play):
    outcome = play(circuit, "clock/trapezoid.hex", on_line(lambda line: f"{line[:-1]}X"))
    assert not outcome.passed
    assert re.match(rf"clock/trapezoid.hex, line {LINE}: .*undefined", outcome.message)


@pytest.mark.parametrize("simulator", [ICARUS, GHDL])
@pytest.mark.parametrize(
    ("circuit", "port", "verilog", "vhdl", "got"),
    [
        ("plain", "trapezoid", "'bx", "(others => 'X')", "[xX]+"),
        ("array", "trapezoid", "'bx", "(others => 'X')", "[xX]+"),
        ("array", "trapezoid_valid", "1'bx", "'X'", "[xX]"),
        ("array", "trapezoid_valid", "0", "'0'", "0"),
        ("array", "trapezoid_valid", "1", "'1'", "1"),
    ],
)
def test_an_output_that_is_stuck_fails(
    circuit, port, verilog, vhdl, got, simulator, builds, tmp_path
):
    rtl = shutil.copytree(builds / circuit / "rtl", tmp_path / "rtl")
    language, suffix = language_of(simulator)
    top, stuck = rtl / language / f"deconv48_top.{suffix}", vhdl if suffix == "vhd" else verilog
    assignment = rf"^( *(?:assign )?{port}(?:\(.*?\)|\[.*?\])? <?= )[^;]+;"
    text, planted = re.subn(assignment, rf"\g<1>{stuck};", top.read_text(), flags=re.MULTILINE)
    assert planted
    top.write_text(text)
    bench = Bench(rtl, simulator, "behavioural", tmp_path)
    outcome = bench.play(builds / circuit / "vectors/reset", with_dump=False)
    assert not outcome.passed
    assert re.search(rf"expected {HEX}, got {got};", outcome.message)
