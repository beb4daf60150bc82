"""The soak finds what the default cases cannot, and hands it back small."""

import json
import re
import subprocess
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import deconv48
from deconv48.cli import app
from deconv48.datapath.bounds import never_overflows
from deconv48.signals.portable_random import PortableRandom
from deconv48.verification.covered import CoverageCounter
from deconv48.verification.dut.bench import DutBench
from deconv48.verification.dut.dut import Dut
from deconv48.verification.dut.script import as_bytes
from deconv48.verification.dut.vary import SettingsSpace
from deconv48.verification.scoreboard.bursts import Burst, bursts_of, joined
from deconv48.verification.settings import with_settings
from deconv48.verification.soak import stimulus
from deconv48.verification.soak.dut_failure import write_failure
from deconv48.verification.soak.plan import plan_soak
from deconv48.verification.soak.request import SoakRequest
from deconv48.verification.soak.shrinking import Shrinker
from deconv48.verification.soak.stimulus import MixedSignal, stretch_lengths
from deconv48.verification.vectors.reader import open_case, open_cases
from equation_designs import equation_design
from support import ROOT, needs, slow, small_design, write_vectors_and_rtl

DESIGN = small_design(
    {"decay": "499.5 samples"}, None, {"window": 40, "average": 16}, structure="jordanov"
)

# Jordanov's recursion, with its settings in registers and a handshake on both sides.
CORE = """\
module shaper #(parameter EXTRA = 0) (
    input wire clk, rst, we, in_valid, out_ready,
    input wire [1:0] address,
    input wire [11:0] data,
    input wire signed [13:0] x,
    output wire in_ready,
    output reg signed [39:0] y,
    output reg out_valid
);
    reg signed [13:0] ring [0:511];
    reg [11:0] k;
    reg [7:0] m, n;
    reg [8:0] head;
    reg [9:0] filled;
    reg [31:0] count, idle;
    reg signed [39:0] p;
    wire [8:0] both = m + n + EXTRA;
    wire [8:0] at_m = head - m - EXTRA, at_n = head - n, at_both = head - both;
    wire signed [13:0] x_m = filled >= m + EXTRA ? ring[at_m] : 14'sd0;
    wire signed [13:0] x_n = filled >= n ? ring[at_n] : 14'sd0;
    wire signed [13:0] x_both = filled >= both ? ring[at_both] : 14'sd0;
    wire signed [39:0] d = x - x_m - x_n + x_both;
    wire signed [39:0] next_p = p + d;
    wire signed [39:0] r = next_p + $signed({1'b0, k}) * d;
    wire signed [39:0] next_y = y + r;
    assign in_ready = !out_valid || out_ready;

    always @(posedge clk) begin
        if (we && address == 0) k <= data;
        if (we && address == 1) m <= data;
        if (we && address == 2) n <= data;
        if (out_ready) out_valid <= 0;
        idle <= idle + 1;
        if (in_valid && in_ready) begin
            ring[head] <= x;
            head <= head + 1;
            if (!filled[9]) filled <= filled + 1;
            {p, y, out_valid, idle} <= {next_p, next_y, 1'b1, 32'd0};
            count <= count + 1;
        end
        // a place for faults
        if (rst) {head, filled, count, idle, p, y, out_valid} <= 0;
    end
endmodule
"""
SETUP = [
    {"we": 1, "address": address, "data": name}
    for address, name in enumerate(["multiplier", "window", "average"])
]
DESCRIPTION = {
    "top": "shaper",
    "clock": "clk",
    "reset": "rst",
    "input": {"data": "x", "valid": "in_valid", "ready": "in_ready"},
    "output": {"data": "y", "valid": "out_valid", "ready": "out_ready"},
    "setup": SETUP,
}
VARY = {"multiplier": [100, 4095], "window": [8, 255], "average": [1, "window"]}


def fault(text):
    return "// a place for faults", text


SIGNED_K = "$signed({1'b0, k})", "$signed(k)"
SHORT_SUM = "wire [8:0] both", "wire [7:0] both"
# A carry from bit 12 that would run on through ten more bits is lost at the last of them.
LOST_CARRY = (
    "next_y = y + r;",
    "sum = y + r, carries = sum ^ y ^ r, runs = (y ^ r) & carries, next_y = sum - "
    "(runs[13:4] == 10'h3ff && !runs[14] && !runs[3] && y[9:4] == 6'h29 ? 40'sd16384 : 40'sd0);",
)


def counter_wraps(bits):
    return fault(f"if (in_valid && in_ready && &count[{bits - 1}:0]) filled <= 0;")


@pytest.fixture(scope="module")
def vectors(tmp_path_factory):
    return deconv48.vectors(DESIGN, tmp_path_factory.mktemp("soak") / "set", extras=()).output


@pytest.fixture
def core(tmp_path, monkeypatch):
    """Writes the core with (old, new) edits, and gives its description."""
    monkeypatch.chdir(tmp_path)

    def write(*edits, **keys):
        text = CORE
        for old, new in edits:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "shaper.v").write_text(text)
        return DESCRIPTION | {"sources": ["shaper.v"]} | keys

    return write


def soak_check(result):
    (check,) = (check for check in result.checks if check.name == "soak")
    return check


def soaked(vectors, description, samples, simulator="icarus", **options):
    return deconv48.verify(
        vectors, simulator, core=description, cases="impulse", soak=samples, **options
    )


def assert_case_shows_the_fault(vectors, result, faulty, mend):
    """The case fails beside the set, and passes on its own once the core is mended."""
    case = result.soak.case
    assert str(case) in soak_check(result).message
    assert not deconv48.verify(vectors, "icarus", core=faulty, cases=case).passed
    assert deconv48.verify(case.parent, "icarus", core=mend()).passed


@slow
@needs("iverilog")
def test_a_pass_says_what_it_covered(vectors, core):
    result = soaked(vectors, core(vary=VARY), 12000, seed=3)
    assert result.passed
    assert result.soak == deconv48.Soak(12000, 3)
    assert result.coverage.samples == 12000 + len(open_case(vectors / "impulse").codes())
    assert result.coverage.longest_run >= 6000
    assert result.coverage.longest_pause > 400
    assert result.coverage.settings > 4
    assert list(result.coverage.nodes) == list(deconv48.quantise(DESIGN).nodes)
    assert json.loads(result.to_json())["coverage"]["nodes"]["input"]["reached"] == [-8192, 8191]


@needs("iverilog")
def test_coverage_counts_only_what_passed(vectors, core):
    impulse = deconv48.verify(vectors, core=core(), cases="impulse").coverage
    assert (impulse.settings, impulse.longest_pause) == (1, 0)
    assert impulse.nodes["trapezoid"].share < 0.2
    assert "no pause was played" in impulse.describe()
    forgetful = core(fault("if (idle == 1000) p <= 0;"))
    result = deconv48.verify(vectors, core=forgetful, cases=["impulse", "long_pauses"])
    assert not result.passed
    assert result.coverage == impulse


@needs("iverilog")
def test_a_register_read_as_signed_is_handed_back_at_its_threshold(vectors, core):
    faulty = core(SIGNED_K, vary={"multiplier": [100, 4095]})
    result = soaked(vectors, faulty, 4096)
    assert [check.passed for check in result.checks] == [True, False]
    assert result.soak.settings == {"multiplier": 2048}
    assert result.soak.case_samples <= 3
    said = r"seed 0, with multiplier = 4095; the case .* samples?, with multiplier = 2048 \(likely"
    assert re.search(said, soak_check(result).message)
    assert_case_shows_the_fault(vectors, result, faulty, core)
    assert deconv48.trace(result.soak.case, "failure.vcd").clocks >= result.soak.case_samples


@slow
@needs("verilator", "iverilog")
@pytest.mark.parametrize(
    ("edit", "vary", "samples", "most_samples", "said"),
    [
        (LOST_CARRY, {}, 1 << 22, 1000, r"right for \d+ results, then too low by 2\^14"),
        (counter_wraps(13), {}, 1 << 18, 8192 + 64, "seen: right for 8"),
        (SHORT_SUM, VARY, 1 << 18, 300, "window = "),
    ],
)
def test_rare_bugs_pass_the_cases_and_fail_a_soak(
    vectors, core, edit, vary, samples, most_samples, said
):
    faulty = core(edit, vary=vary)
    result = deconv48.verify(vectors, core=faulty, soak=samples)
    assert [check.name for check in result.checks if not check.passed] == ["soak"]
    assert re.search(said, soak_check(result).message)
    assert "look at" not in soak_check(result).message
    assert result.soak.case_samples <= most_samples
    if edit is SHORT_SUM:
        assert result.soak.settings["window"] + result.soak.settings["average"] >= 256
    assert_case_shows_the_fault(vectors, result, faulty, core)


@slow
@needs("iverilog")
def test_a_verdict_that_the_core_prints_does_not_count(vectors, core):
    printed = '$display("PASS: 9 words\\ndeconv48_bench PASS: 9 words");'
    forger = core(fault(f"if (count == 1500) begin {printed} $finish; end"))
    impulse, soak = soaked(vectors, forger, 4096).checks
    assert (impulse.passed, soak.passed) == (True, False)
    assert soak.message.startswith("the simulation ended without a verdict")


@slow
@needs("iverilog")
def test_a_case_holds_its_wrong_result_where_samples_must_push_it_out(vectors, core):
    """With only an enable, the bench's own last samples would show this fault too."""
    faulty = core(fault("if (count == 40) p <= 1;"), ("in_valid && in_ready", "in_valid"))
    faulty |= {"input": {"data": "x", "enable": "in_valid"}, "output": {"data": "y"}}
    result = soaked(vectors, faulty, 256)
    (replayed,) = deconv48.verify(result.soak.case.parent, core=faulty).checks
    assert replayed.message.startswith(f"result {result.soak.case_samples - 1} after reset 0")


@slow
@needs("iverilog")
def test_a_setting_that_gets_no_bench_is_named(vectors, core):
    keys = {"parameters": {"EXTRA": "window - 40"}, "vary": {"window": [40, 50]}}
    keys["setup"] = [row | {"data": 40} if row["address"] == 1 else row for row in SETUP]
    narrow = core(("wire signed [13:0] x,", "wire signed [13-EXTRA:0] x,"), **keys)
    with pytest.raises(deconv48.InputError, match=r"window = 50 is refused.*too narrow"):
        soaked(vectors, narrow, 4096)
    broken = core(("endmodule", "generate if (EXTRA) absent u(); endgenerate endmodule"), **keys)
    assert soaked(vectors, broken, 4096).checks[-1].message.startswith("with window = 50: ")


@slow
@needs("iverilog")
def test_a_pause_shrinks_to_the_clocks_that_the_fault_needs(vectors, core):
    faulty = core(fault("if (idle == 300 && !out_valid) p <= 0;"))
    result = soaked(vectors, faulty, 16000)
    (burst,) = bursts_of(open_case(result.soak.case))
    assert len(burst.codes) < 8
    assert [len(junk) for junk in burst.gaps.values()] == [300]
    assert not burst.throttle


@slow
@needs("iverilog")
def test_a_fault_under_back_pressure_reaches_the_kept_bench(vectors, core, tmp_path):
    faulty = core(fault("if (out_valid && !out_ready && in_valid && x[2:0] == 5) p <= 0;"))
    result = soaked(vectors, faulty, 4096, keep="kept")
    (burst,) = bursts_of(open_case(result.soak.case))
    assert burst.throttle
    assert len(burst.codes) < 30
    command = "iverilog -o bench deconv48_bench.v ../shaper.v && vvp -n bench"
    for expected in ("FAIL", "PASS"):
        done = subprocess.run(command, shell=True, cwd="kept", capture_output=True, check=False)
        assert done.stdout.decode().startswith(expected)
        core()


@slow
@needs("iverilog")
def test_a_fault_that_needs_the_setting_before_keeps_both(vectors, core):
    """A window that is lowered is taken one write too late."""
    sticky = (
        "if (we && address == 1) m <= data;",
        ("if (we && address == 1) m <= m === 8'd255 && data == 8 ? 8'd9 : data;"),
    )
    faulty = core(sticky, vary={"window": [8, 255]})
    result = soaked(vectors, faulty, 8192)
    earlier, last = bursts_of(open_case(result.soak.case))
    assert (earlier.settings, last.settings) == ({"window": 255}, {})
    assert open_case(result.soak.case).datapath.window == 8
    assert_case_shows_the_fault(vectors, result, faulty, core)


@slow
@needs("iverilog")
def test_a_setting_in_a_parameter_gets_a_bench_of_its_own(vectors, core, tmp_path):
    setup = [*SETUP]
    setup[1] = setup[1] | {"data": 8}
    keys = {"setup": setup, "parameters": {"EXTRA": "window - 8"}, "vary": {"window": [8, 200]}}
    result = soaked(vectors, core(**keys), 16000)
    assert result.passed
    assert result.coverage.settings > 3

    faulty = core(("head - m - EXTRA", "head - m - EXTRA % 128"), **keys)
    case = soaked(vectors, faulty, 16000).soak.case
    kept = deconv48.verify(vectors, core=faulty, cases=["impulse", case], keep="kept")
    assert [check.passed for check in kept.checks] == [True, False]
    assert ".EXTRA(192)" in (tmp_path / "kept/soak_0/deconv48_bench.v").read_text()


@slow
@needs("iverilog")
def test_an_earlier_failure_is_never_replaced(vectors, core, tmp_path):
    def case_of(*edits):
        return soaked(vectors, core(*edits), 64, failures="found").soak.case

    one, other = fault("if (count == 20) p <= 1;"), fault("if (count == 30) p <= 1;")
    assert [case_of(one).name, case_of(other).name, case_of(one).name] == [
        *("soak_0", "soak_0_2", "soak_0")
    ]
    assert case_of() is None
    assert [case.name for case in open_cases(tmp_path / "found")] == ["soak_0", "soak_0_2"]


@slow
@needs("verilator")
def test_the_right_core_passes_a_long_soak(vectors, core):
    result = deconv48.verify(vectors, core=core(vary=VARY), soak=1 << 22)
    assert result.passed
    assert not result.warnings
    assert result.simulator == "verilator"
    assert result.coverage.longest_run >= 1 << 21
    assert result.coverage.longest_pause > 1 << 17
    assert min(node.share for node in result.coverage.nodes.values()) > 0.95


@slow
@pytest.mark.parametrize(
    ("name", "samples"),
    [
        *(pytest.param(name, 1 << 22, marks=needs("verilator")) for name in ("stream", "pushed")),
        pytest.param("strobed", 4096, marks=needs("iverilog")),
        *(pytest.param(name, 4096, marks=needs("ghdl")) for name in ("gated", "free_running")),
    ],
)
def test_cores_of_every_interface_pass(vectors_for, copy_of, tmp_path, name, samples):
    result = soaked(vectors_for(name), copy_of(name), samples, None, failures=tmp_path / "found")
    assert result.passed, soak_check(result).message


@slow
@needs("verilator")
def test_a_core_that_gives_events_is_soaked(tmp_path):
    example = ROOT / "examples/events"
    deconv48.vectors(example / "design.toml", tmp_path / "set", extras=())
    result = soaked(tmp_path / "set", example / "core.toml", 1 << 18, None, failures=tmp_path / "f")
    assert result.passed  # though the one case has no event
    assert int(re.match(r"(\d+) events", soak_check(result).message)[1]) > 100


@slow
@needs("iverilog", "verilator", "ghdl")
def test_the_same_seed_gives_the_same_run_in_every_simulator(tmp_path, monkeypatch):
    build = write_vectors_and_rtl(DESIGN, tmp_path / "build", ["impulse"])
    streamed, stream = [], DutBench.stream

    def recording(bench, steps, timing):
        steps = list(steps)
        streamed.append(as_bytes(np.concatenate(steps)))
        return stream(bench, steps, timing)

    monkeypatch.setattr(DutBench, "stream", recording)
    runs = []
    for simulator, seed in (("icarus", 5), ("verilator", 5), ("ghdl", 5), ("icarus", 6)):
        result = deconv48.verify(build, simulator, soak=3000, seed=seed)
        assert result.passed
        runs.append((streamed.pop(), soak_check(result).message, result.coverage))
    assert runs[0] == runs[1] == runs[2]
    assert runs[0][0] != runs[3][0]


@slow
@needs("iverilog", "ghdl")
@pytest.mark.parametrize("simulator", ["icarus", "ghdl"])
def test_a_build_is_soaked_in_its_slices(tmp_path, simulator):
    build = write_vectors_and_rtl(DESIGN, tmp_path / "build", ["impulse"])
    assert deconv48.verify(build, simulator, variant="slices", soak=512).passed


@slow
@needs("verilator")
def test_ten_times_the_samples_need_no_more_memory(vectors, core, monkeypatch):
    """The longest pause and phase stop growing at 2^22 samples, and here at once."""
    monkeypatch.setattr(stimulus, "_LONGEST_PAUSE", 4096)
    monkeypatch.setattr(stimulus, "_LONGEST_PHASE", 4096)
    peaks = []
    for samples in (1 << 17, 10 << 17):
        tracemalloc.start()
        assert soaked(vectors, core(), samples, "verilator").passed
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"vary": {"windw": [8, 255]}}, "vary.windw: this design has no such value; did you"),
        ({"vary": {"window": [255, 8]}}, "give the least value first"),
        ({"vary": {"window": 8}}, "give the least and the most"),
        ({"vary": {"r": {"K": [1, 2]}}}, "put a name with a dot in quotes"),
        ({"vary": {"window": [0, 8]}}, "window = 0 is refused"),
        ({"vary": {"window": [1, "span"]}}, "no value 'span'"),
        ({"vary": {"baseline": [0, 8]}}, "no port is given the baseline"),
        ({"vary": VARY, "setup": SETUP[:2]}, "vary.average: nothing in tie"),
        pytest.param(
            {"vary": {"multiplier": [0, 4096]}}, "too wide for data", marks=needs("iverilog")
        ),
    ],
)
def test_a_wrong_vary_is_refused(vectors, core, keys, said):
    with pytest.raises(deconv48.InputError, match=re.escape(said)):
        soaked(vectors, core(**keys), 1 << 16)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--soak 10", "give 64 to"),
        ("--soak 2^40", "give 64 to"),
        ("--soak many", "no number of samples"),
        ("--seed 1", "is for a soak"),
        ("--soak 100 --seed -1", "whole number from 0"),
        ("--soak 100 --tolerance 1", "a soak checks every bit"),
    ],
)
def test_wrong_flags_are_refused(vectors, flags, said, capsys):
    result = CliRunner().invoke(app, ["verify", str(vectors), *flags.split()])
    assert result.exit_code
    assert said in result.output + str(result.exception)


def test_a_triggers_setting_has_a_name_but_cannot_be_varied(core, tmp_path):
    design = DESIGN.with_settings({"trigger.threshold": 30})
    case = open_case(write_vectors_and_rtl(design, tmp_path, ["impulse"]) / "vectors/impulse")
    output = DESCRIPTION["output"] | {"node": "r"}
    keys = {"output": output, "setup": [{"address": "pick_off >> 8"}]}
    dut = Dut(core(**keys, vary={"pick_off": [1, 9]}), case, 0)
    with pytest.raises(deconv48.InputError, match="cannot vary the trigger"):
        SettingsSpace(dut)


def test_a_constant_is_left_out_of_the_coverage_and_a_counter_is_not():
    design = equation_design("level = 5\ntime: u8 = time[n-1] + 1\ny = x[n] + level + time")
    counter = CoverageCounter()
    counter.add_ranges(deconv48.simulate(design, [0, 1, 2]), ["y"], 0)
    assert list(counter.coverage().nodes) == ["input", "time", "y"]


@pytest.mark.parametrize("settings", [{}, {"multiplier": 2048, "window": 255}])
def test_check_passes_a_set_that_a_soaks_case_has_joined(settings, tmp_path):
    folder = write_vectors_and_rtl(DESIGN, tmp_path, ["impulse"]) / "vectors"
    burst = Burst(np.arange(20), baseline=-700, settings=settings)
    write_failure(open_case(folder / "impulse"), (burst,), SoakRequest(64, 0, folder), folder, "x")
    assert deconv48.check(folder, DESIGN).passed
    other = deconv48.check(folder, DESIGN.with_settings({"adc.polarity": "negative"}))
    verdicts = {check.name: check.passed for check in other.checks}
    assert (verdicts["vectors/impulse"], verdicts["vectors/x"]) == (False, bool(settings))


def plan_for(vectors, description, samples, seed=0):
    dut = Dut(description, open_case(vectors / "impulse"), 0)
    return plan_soak(dut, SettingsSpace(dut), samples, seed)


def test_a_plan_has_every_corner_and_one_long_stretch(vectors, core):
    plan = plan_for(vectors, core(vary=VARY), 1 << 18)
    *short, long = plan.stretches
    assert sum(stretch.samples for stretch in plan.stretches) == 1 << 18
    assert long.samples >= 1 << 17
    assert long.settings == {"multiplier": 499, "window": 40, "average": 16}
    drained = {tuple(stretch.settings.values()) for stretch in short if not stretch.is_cut_off}
    corners = {(k, m, n) for k in (100, 4095) for m in (8, 255) for n in (1, m)}
    assert corners < drained
    assert all(100 <= k <= 4095 and 1 <= n <= m and 8 <= m <= 255 for k, m, n in drained)
    assert (plan.corners_played, plan.corners) == (8, 8)


@needs("iverilog")
def test_a_soak_too_short_for_the_corners_says_so(vectors, core):
    (warning,) = soaked(vectors, core(vary=VARY), 1024).warnings
    assert re.search(r"plays \d of 8", warning)


def test_a_stretch_has_pauses_of_all_lengths_and_a_slow_receiver(vectors, core):
    burst = joined(list(plan_for(vectors, core(), 1 << 20).stretches[-1].pieces()))
    assert {len(junk).bit_length() for junk in burst.gaps.values()} >= {*range(1, 12), 16}
    assert max(clocks for _, clocks in burst.throttle.values()) > 1024
    assert min(share for share, _ in burst.throttle.values()) < 128


@given(st.integers(64, 1 << 30), st.integers(0, 99))
def test_the_last_stretch_has_half_the_samples(samples, seed):
    lengths = stretch_lengths(samples, PortableRandom(seed))
    assert sum(lengths) == samples
    assert 2 * lengths[-1] >= samples


@given(st.lists(st.integers(0, 3000), max_size=4))
def test_the_signal_does_not_depend_on_its_pieces(cuts):
    whole, pieces = (MixedSignal(DESIGN, 100, 3000, PortableRandom(1)) for _ in range(2))
    parts = [pieces.take(stop - start) for start, stop in pairwise([0, *sorted(cuts), 3000])]
    assert np.array_equal(np.concatenate(parts), whole.take(3000))


def test_the_shrinker_keeps_only_what_the_failure_needs():
    def play(items):
        return items[: items.index(70) + 1] if 3 in items and 70 in items else None

    shrinker = Shrinker(list(range(100)), play, len)
    for _ in range(3):
        shrinker.simplify_parts(len, lambda items, start, stop: items[:start] + items[stop:])
    assert shrinker.smallest == [3, 70]


def test_pinned_words_keep_their_width_and_the_others_grow(tmp_path):
    design = DESIGN.with_settings({"datapath.nodes.p.bits": 20})
    deconv48.vectors(design, tmp_path / "set", extras=())
    case = open_case(tmp_path / "set/impulse")
    varied = with_settings(case, {"multiplier": 4095, "window": 255, "average": 200}).datapath
    assert (varied.multiplier, varied.window, varied.average) == (4095, 255, 200)
    assert varied.format("p").bits == 20
    assert varied.format("trapezoid").bits > case.datapath.format("trapezoid").bits


def test_a_section_keeps_its_binary_point_and_its_other_coefficients():
    case = open_case(ROOT / "vectors/tuned-kintex7/impulse")
    stored = case.datapath.coefficients["section2.A1"].stored
    varied = with_settings(case, {"window": 4000, "section2.A1": stored + 1}).datapath
    changed = {k for k, own in case.datapath.coefficients.items() if varied.coefficients[k] != own}
    assert changed == {"section2.A1"}
    for section in case.datapath.sections:
        assert varied.format(section.name).fraction_bits == section.output.format.fraction_bits


def test_an_unpinned_section_grows_with_the_window(tmp_path):
    design = small_design({"decay": "50 samples"})
    write_vectors_and_rtl(design, tmp_path, ["impulse"])
    case = open_case(tmp_path / "vectors/impulse")
    varied = with_settings(case, {"window": 2000}).datapath
    assert never_overflows(varied)
    assert varied.format("section1").fraction_bits == case.datapath.format("section1").fraction_bits
