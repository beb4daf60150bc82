"""``prove`` passes right Verilog, and no other."""

import shutil
import subprocess
from dataclasses import astuple
from functools import cache

import pytest
from hypothesis import given, settings

import deconv48
from deconv48.design.devices import DEVICES
from deconv48.hardware.hdl.rtl import write_rtl
from support import (
    PLAIN_PRESETS,
    THOROUGH,
    any_design,
    needs,
    needs_bitwuzla,
    slow,
    small_design,
    thorough,
    write_vectors_and_rtl,
)
from verification.test_mutations import (
    DELAY,
    DESIGNS,
    MISTAKES,
    MISTAKES_OF_CONTROL,
    TOP,
    never_cleared,
)

pytestmark = [
    needs("yosys"),
    needs_bitwuzla,
]
SMALL = small_design(shaper={"window": 40, "average": 3})
ON_DEVICE = {
    device: small_design({"z_numerator": [1, -0.9], "z_denominator": [1, -0.7]}, device=device)
    for device in DEVICES
}
OUTPUT = "assign trapezoid = trapezoid_out;"


def write_build(design, folder):
    write_rtl(design, folder / "rtl")
    (folder / "design.toml").write_text(design.to_toml())
    return folder


@pytest.fixture(scope="module")
def build_of(tmp_path_factory):
    return cache(lambda design: write_build(design, tmp_path_factory.mktemp("build")))


@pytest.fixture
def planted(build_of, tmp_path):
    def plant(old, new, file=TOP, design=SMALL, folder="verilog"):
        build = shutil.copytree(build_of(design), tmp_path / "planted", dirs_exist_ok=True)
        path = build / "rtl" / folder / file
        right = path.read_text()
        path.write_text(old(right) if callable(old) else right.replace(old, new))
        assert path.read_text() != right
        return build

    return plant


@pytest.fixture
def no_search(monkeypatch):
    """Leaves the verdict to the induction alone."""
    monkeypatch.setattr("deconv48.verification.formal.proving.bounded_search", lambda *_: None)


def outcome(build, variant="behavioural"):
    proof = deconv48.prove(build, variant=variant)
    (only,) = proof.variants
    assert proof.proved == (only.status == "proved") == (not only.unproven)
    return only


@pytest.mark.parametrize(
    "preset",
    [
        "tuned-spartan6",
        *(pytest.param(name, marks=slow) for name in PLAIN_PRESETS if name != "tuned-spartan6"),
    ],
)
def test_presets_are_proved(preset, build_of, cli):
    result = cli("prove", build_of(deconv48.load(preset)), "--json")
    assert (result.status, result.json["proved"]) == (0, True)
    assert [(v["variant"], v["status"]) for v in result.json["variants"]] == [
        ("behavioural", "proved"),
        ("slices", "proved"),
    ]


@thorough
@settings(max_examples=300)
@given(any_design())
def test_any_design_is_proved(tmp_path_factory, design):
    proof = deconv48.prove(write_build(design, tmp_path_factory.mktemp("any")))
    assert [v.unproven for v in proof.variants if v.status != "proved"] == []


@pytest.mark.parametrize(
    ("structure", "window", "average"),
    [("jordanov", 1, 2), pytest.param("stein", 3000, 33, marks=slow)],
)
def test_each_kind_of_delay_line_is_proved(structure, window, average, build_of):
    design = small_design(shaper={"window": window, "average": average}, structure=structure)
    assert outcome(build_of(design)).status == "proved"


def test_a_residue_that_waits_two_samples_is_proved(build_of):
    ringing = {"inverse": True, "z_numerator": [1, -0.3], "z_denominator": [1, -0.45, 0.3]}
    options = {"roots": "plain", "error_feedback": True, "sample_bits": 18, "coefficient_bits": 12}
    design = small_design(ringing, device="spartan6", **options)
    assert deconv48.quantise(design).sections[0].residue_delay == 2
    assert outcome(build_of(design), "slices").status == "proved"


def test_other_words_for_the_same_are_proved(planted):
    build = planted(OUTPUT, "assign trapezoid = ~(-trapezoid_out - 1) | (1'bx & 1'b0);")
    assert outcome(build).status == "proved"


@slow
@pytest.mark.parametrize("mistake", list(MISTAKES)[:: 1 if THOROUGH else 2])
def test_no_mistake_is_proved(mistake, planted, no_search):
    design, file, old, new, _ = MISTAKES[mistake]
    assert outcome(planted(old, new, file, DESIGNS[design])).status == "unproven"


@slow
@pytest.mark.parametrize(("file", "plant"), [mistake[1:3] for mistake in MISTAKES_OF_CONTROL])
def test_no_mistake_of_control_is_proved(file, plant, planted, no_search):
    assert outcome(planted(plant, None, file, DESIGNS["paper"])).status == "unproven"


def after_output(text):
    return OUTPUT, f"{OUTPUT} {text}"


def flipped_by(text):
    return OUTPUT, f"{text} assign trapezoid = trapezoid_out ^ flip;"


def no_reset_but_an_initial_value(text):
    text = text.replace("input_sum <= 15'sd0;", "")
    return text.replace("[14:0] input_sum;", "[14:0] input_sum = 0;")


TRAPS = {
    "initial value": (no_reset_but_an_initial_value, None, "input_sum is right after a reset"),
    "undriven": (*flipped_by("wire flip;"), "the port trapezoid"),
    "x": (*flipped_by("wire flip = 1'bx;"), "the port trapezoid"),
    "x against itself": (*flipped_by("wire x = 1'bx, flip = x ^ x;"), "the port trapezoid"),
    "output follows ce": (*flipped_by("wire flip = !ce;"), "the port trapezoid"),
    "two drivers": (*after_output("assign trapezoid = 0;"), "two drivers"),
    "two lines on one net": (".q(trapezoid_delayed)", ".q(difference_delayed)", "two drivers"),
    "two constants": (*flipped_by("wire flip = 0; assign flip = 1;"), "two drivers"),
    "driven input": (*after_output("assign ce = 1;"), "ce has two drivers"),
    "loop": (*flipped_by("wire flip = !flip;"), "has a loop"),
    "clock as data": (*flipped_by("wire flip = clk;"), "reads the clock"),
    "latch": (*flipped_by("reg flip; always @* if (ce) flip = 0;"), "rising edge"),
    "falling edge": ("posedge clk", "negedge clk", "rising edge"),
    "asynchronous reset": ("posedge clk", "posedge clk or posedge rst", "rising edge"),
    "other clock": (".clk(clk)", ".clk(ce)", "rising edge"),
    "ignores a stall": ("else if (ce) begin", "else begin", "after a stall"),
    "narrow port": ("[13:0] adc", "[12:0] adc", "no input adc of 14 bits"),
    "renamed net": ("input_sum", "first_sum", "needs the net input_sum"),
    "syntax": (OUTPUT, "assign = ;", "Yosys cannot read the files: deconv48_top.v:"),
    "lost module": ("deconv48_delay #", "other #", "Yosys cannot read"),
}


@pytest.mark.parametrize("trap", TRAPS)
def test_no_proof_is_vacuous(trap, planted, no_search):
    old, new, reason = TRAPS[trap]
    assert reason in "\n".join(outcome(planted(old, new)).unproven)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (never_cleared, None),
        ("memory[cursor] <= d;", "if (cursor != 37) memory[cursor] <= d;"),
        ("{words, d}", "{d, words}"),
    ],
)
def test_the_delay_line_is_part_of_the_proof(old, new, planted, no_search):
    assert "_line is right" in outcome(planted(old, new, DELAY)).unproven[0]


@pytest.mark.parametrize(
    ("device", "old", "new", "reason"),
    [
        ("spartan6", ".CEP(ce)", ".CEP(1'b1)", "after a stall"),
        ("spartan6", ".RSTA(rst)", ".RSTA(1'b0)", "A1_REG is right after a reset"),
        ("kintex7", ".MREG(0)", ".MREG(0), .IS_CLK_INVERTED(1)", "an attribute"),
        pytest.param("ultrascale", ".MREG(0)", ".MREG(1)", "enabled clock", marks=slow),
        pytest.param("ultrascale", ".ALUMODE(4'd0)", ".ALUMODE(4'd3)", "enabled clock", marks=slow),
    ],
)
def test_the_slices_are_part_of_the_proof(device, old, new, reason, planted, no_search):
    build = planted(old, new, design=ON_DEVICE[device], folder="slices/verilog")
    assert reason in outcome(build, "slices").unproven[0]


@slow
def test_ultrascale_is_proved_on_a_stand_in_and_says_so(build_of, cli):
    result = cli("prove", build_of(ON_DEVICE["ultrascale"]))
    assert result.status == 0
    assert "slices: proved, on deconv48's stand-in for the DSP48E2" in result.out


def test_a_contradictory_invariant_proves_nothing(build_of, monkeypatch, no_search):
    conditions = "deconv48.verification.formal.invariant.Invariant.conditions"
    monkeypatch.setattr(conditions, lambda *_: [("nothing", 0)])
    assert "no state meets the invariant" in outcome(build_of(SMALL)).unproven[-1]


def test_the_design_is_the_judge(build_of, tmp_path, no_search):
    build = shutil.copytree(build_of(SMALL), tmp_path / "build")
    (build / "design.toml").write_text(SMALL.with_settings({"shaper.window": 41}).to_toml())
    assert outcome(build).status == "unproven"


@needs("iverilog")
def test_a_fault_on_one_code_gives_inputs_that_show_it(planted, tmp_path, cli):
    build = planted("input_sum <= input_next;", "input_sum <= adc == 1234 ? 0 : input_next;")
    clocks = outcome(build).counterexample.clocks
    steps = "".join(
        "rst = {}; ce = {}; adc = {}; baseline = {}; #1 y0 = y; clk = 1; #1 clk = 0;\n".format(
            *astuple(clock)
        )
        for clock in clocks
    )
    (tmp_path / "bench.v").write_text(
        "module bench; reg clk = 0, rst, ce; reg [13:0] adc, baseline; wire [63:0] y;\n"
        "reg [63:0] y0; deconv48_top top (clk, rst, ce, adc, baseline, y);\n"
        f'initial begin {steps} $display("%0d", y0); end endmodule'
    )

    def last_output(build):
        sources = [tmp_path / "bench.v", *(build / "rtl/verilog").glob("*.v")]
        subprocess.run(["iverilog", "-o", tmp_path / "sim", *sources], check=True)
        return int(subprocess.check_output(["vvp", tmp_path / "sim"]))

    assert last_output(build) != last_output(write_build(SMALL, tmp_path / "right"))
    result = cli("prove", build, "--variant", "behavioural")
    assert result.status == 1
    assert "behavioural: refuted" in result.out
    assert " 1234 " in result.out


@needs("iverilog")
def test_a_deep_fault_gives_a_case_that_shows_it(planted, tmp_path):
    write_vectors_and_rtl(SMALL, tmp_path / "planted", ["impulse"])
    found = outcome(planted("WINDOW = 40", "WINDOW = 41"))
    assert (found.status, found.counterexample.case.name) == ("refuted", "impulse")


@slow
def test_a_state_that_is_never_reached_is_no_counterexample(planted, cli):
    build = planted(*flipped_by("reg flip; always @(posedge clk) if (rst) flip <= 0;"))
    result = cli("prove", build, "--variant", "behavioural", "--time-limit", 4)
    assert result.status == 1
    assert result.out.startswith("behavioural: unproven\n")
    assert "No counterexample was found" in result.out


def test_the_time_limit_ends_in_unproven(build_of):
    proof = deconv48.prove(build_of(SMALL), time_limit=1e-4)
    assert {v.unproven for v in proof.variants} == {("the time limit of 0.0001 s ran out",)}
    assert not proof.proved


@slow
def test_one_variant_is_not_enough(planted, cli, no_search):
    build = planted(OUTPUT, "assign trapezoid = 0;", design=ON_DEVICE["spartan6"])
    result = cli("prove", build, "--json")
    assert result.status == 1
    assert [v["status"] for v in result.json["variants"]] == ["unproven", "proved"]


def test_bad_input_names_the_cure(build_of, cli, monkeypatch, tmp_path):
    def error(*arguments):
        result = cli("prove", *arguments)
        assert result.status == 2
        return result.err

    build = shutil.copytree(build_of(SMALL), tmp_path / "a build; with blanks")
    assert "design.toml is missing; give a folder that build" in error("nowhere")
    assert "did you mean 'slices'" in error(build, "--variant", "slice")
    assert "--time-limit nan: give seconds" in error(build, "--time-limit", "nan")
    shutil.rmtree(build / "rtl/slices")
    assert "deconv48_top.v is missing" in error(build)
    assert cli("prove", build, "--variant", "behavioural").status == 0
    monkeypatch.setattr("deconv48.api.prove.find_spec", lambda name: None)
    assert "extra 'prove'" in error(build_of(SMALL))
    monkeypatch.setenv("PATH", "")
    assert "apt install yosys" in error(build_of(SMALL))
