"""Cores that are not ours, written for these tests. Each needs only its description."""

import shutil
import subprocess
import sys
import tomllib
from xml.etree import ElementTree

import pytest

import deconv48
from deconv48.verification.simulation import simulators as tools
from deconv48.verification.vectors import stimuli
from support import ROOT, needs, slow

ICARUS, GHDL, VERILATOR = needs("iverilog"), needs("ghdl"), needs("verilator")
CONTROL = ["noise", "reset", "stalls"]
NEED_CONTROLS = ("aimed_baselines", "long_pauses", "mixed_stalls", "reset", "stalls")


def outcome(result):
    return {check.name: check.message for check in result.checks if check.status == "failed"}


@pytest.mark.parametrize(
    ("core", "simulator", "latency", "skipped"),
    [
        pytest.param("strobed", "icarus", None, (), marks=ICARUS),
        pytest.param("strobed", "verilator", None, (), marks=[VERILATOR, slow]),
        pytest.param("stream", "verilator", None, (), marks=VERILATOR),
        pytest.param("stream", "icarus", None, (), marks=[ICARUS, slow]),
        pytest.param("pushed", "icarus", 5, (), marks=ICARUS),
        pytest.param("gated", "ghdl", 4, (), marks=GHDL),
        pytest.param("free_running", "ghdl", 6, NEED_CONTROLS, marks=GHDL),
    ],
)
def test_a_correct_core_passes(core, simulator, latency, skipped, vectors_for, copy_of):
    description = copy_of(core)
    result = deconv48.verify(vectors_for(core), simulator, core=description)
    assert (outcome(result), result.passed) == ({}, True)
    assert (result.latency, result.skipped, len(result.checks) >= 12) == (latency, skipped, True)
    assert ("back_pressure" in [check.name for check in result.checks]) == (core == "stream")
    assert len(description.read_text().splitlines()) <= 25


# name: (core, the case that must fail, words of its message, old text, new text)
FAULTS = {
    "x[n-1] ignores valid": ("strobed", "stalls", "valid", "if (x_valid) x1 <= x;", "x1 <= x;"),
    "the delay RAM survives a reset": (
        "strobed",
        "reset",
        "a delay line or other state may survive the reset",
        "stored == length ? ram[tail] : 26'sd0",
        "ram[tail]",
    ),
    "the sum survives a reset": (
        "strobed",
        "reset",
        "after reset 1",
        "total <= 0;",
        "if (^total === 1'bx) total <= 0;",
    ),
    "a valid survives a reset": (
        "strobed",
        "reset",
        "extra word",
        "            y <= 0;\n            y_valid <= 0;",
        "            y <= 0;\n            y_valid <= y_valid === 1;",
    ),
    "a register is never reset": ("strobed", "noise", "undefined", "x1 <= 0;", ""),
    "valid is never reset": ("strobed", "noise", "valid is undefined", "m_valid <= 0;", ""),
    "the RAM moves in a gap": ("strobed", "stalls", "expected", "if (x_valid) begin", "begin"),
    "valid comes a clock early": (
        "strobed",
        "noise",
        "undefined",
        "m_valid <= e_valid;",
        "m_valid <= d_valid;",
    ),
    "valid stays high in a gap": (
        "strobed",
        "stalls",
        "expected",
        "m_valid <= e_valid;",
        "m_valid <= m_valid | e_valid;",
    ),
    "one result is dropped": (
        "strobed",
        "noise",
        "1 of the results is missing",
        "m_valid <= e_valid;",
        "m_valid <= e_valid && window.head != 700;",
    ),
    "one result is repeated": (
        "strobed",
        "stalls",
        "1 extra or repeated word",
        "m_valid <= e_valid;",
        "m_valid <= e_valid || m_valid && window.head == 101;",
    ),
    "no result comes": (
        "strobed",
        "noise",
        "results are missing",
        "m_valid <= e_valid;",
        "m_valid <= 0;",
    ),
    "a coefficient is unsigned": (
        "strobed",
        "noise",
        "every section reads B1 as 18 unsigned bits",
        "b1 * x1",
        "$signed({1'b0, b1}) * x1",
    ),
    "a shift binds to one operand": (
        "strobed",
        "noise",
        "expected",
        "next >>> 6",
        "total + (e >>> 6)",
    ),
    "the output is not sign-extended": (
        "strobed",
        "noise",
        "extended with zeros",
        "bypass ? d : next >>> 6",
        "next[31:6]",
    ),
    "the window is one long": (
        "strobed",
        "noise",
        "the window is 129",
        'l = "window"',
        'l = "window + 1"',
    ),
    "two registers are swapped": (
        "strobed",
        "noise",
        "expected",
        "regs[2*n], regs[2*n+1]",
        "regs[2*n+1], regs[2*n]",
    ),
    "the baseline is ignored": ("strobed", "reset", "expected", " - regs[`BASELINE]", ""),
    "the core ends the simulation": (
        "strobed",
        "noise",
        "without a verdict",
        "    genvar n;",
        '    initial #5000 begin $display("PASS: 1 words"); $finish; end\n    genvar n;',
    ),
    "ready is ignored": (
        "stream",
        "back_pressure",
        "changed while it waited",
        "m_axis_tvalid && m_axis_tready)",
        "m_axis_tvalid)",
    ),
    "the FIFO overruns": (
        "stream",
        "back_pressure",
        "changed while it waited",
        "level < 7",
        "level < 8",
    ),
    "a refused sample is taken": (
        "stream",
        "back_pressure",
        "result",
        "s_axis_tvalid && s_axis_tready",
        "s_axis_tvalid",
    ),
    "the FIFO survives a reset": (
        "stream",
        "back_pressure",
        "extra word",
        "{head, tail} <= '0;",
        "if (^head === 1'bx) {head, tail} <= '0;",
    ),
    "ready never returns": (
        "stream",
        "noise",
        "the DUT hangs",
        "level < 7",
        "level < 7 && $time < 4000",
    ),
    "the accumulator is short": (
        "stream",
        "rails",
        "expected",
        "s_next = s + p_next + K * d",
        "s_next = 22'(s + p_next + K * d)",
    ),
    "the output lacks a bit": (
        "pushed",
        "rails",
        "word too narrow",
        "dout <= late;",
        "dout <= $signed(late[23:0]);",
    ),
    "K is one high": ("pushed", "noise", "301", "(K + 1)", "(K + 2)"),
    "a stage ignores its strobe": (
        "pushed",
        "stalls",
        "expected",
        "        late <= s;",
        "        late <= s;\n        if (!rst) x[0] <= din;",
    ),
    "the stated latency is wrong": (
        "gated",
        "noise",
        "right at a latency of 4",
        "latency = 4",
        "latency = 5",
    ),
    "a register ignores the enable": (
        "gated",
        "stalls",
        "may move while run is low",
        "        late   <= total;\n      end if;",
        "      end if;\n      late <= total;",
    ),
    "the reset needs the enable": (
        "gated",
        "reset",
        "after reset 3",
        "if Clear = '1' then",
        "if Clear = '1' and Run = '1' then",
    ),
    "an output bit floats": (
        "gated",
        "noise",
        "undefined",
        "  end process;",
        "  end process;\n  Energy(3) <= 'X';",
    ),
    "the moving sum is a sample ahead": (
        "gated",
        "noise",
        "mwd takes moving_sum at n, not at n - 1",
        "to_signed(moving, 19)",
        "to_signed(moving + d, 19)",
    ),
    "the baseline is fixed": (
        "gated",
        "reset",
        "keeps the baseline 512",
        "to_integer(Pedestal)",
        "512",
    ),
    "the reset is stated the wrong way up": (
        "strobed",
        "noise",
        "check reset.active",
        'active = "low"',
        'active = "high"',
    ),
    "the output is stuck": ("free_running", "noise", "does not follow", "s      <= s + force;", ""),
}


@pytest.mark.parametrize(
    "fault",
    [
        pytest.param(name, marks=GHDL if core in ("gated", "free_running") else ICARUS)
        for name, (core, *_) in FAULTS.items()
    ],
)
def test_a_planted_fault_fails(fault, vectors_for, copy_of):
    core, case, words, *edit = FAULTS[fault]
    simulator = "ghdl" if core in ("gated", "free_running") else "icarus"
    result = deconv48.verify(vectors_for(core), simulator, core=copy_of(core, edit), cases=case)
    assert not result.passed
    assert words in outcome(result)[case]


@ICARUS
def test_a_combinational_loop_ends_in_a_failure(vectors_for, copy_of, monkeypatch):
    monkeypatch.setattr(tools, "_SECONDS_WITHOUT_A_CLOCK", 1)
    loop = "    reg ring = 0;\n    always @(ring or nd) if (nd) ring <= !ring;\n    integer i;"
    result = deconv48.verify(
        vectors_for("pushed"), core=copy_of("pushed", ("    integer i;", loop))
    )
    assert [check.status for check in result.checks] == ["failed", *["skipped"] * 17]
    assert "time stood still" in result.checks[0].message


@GHDL
def test_what_was_not_played_is_skipped_in_every_report(cli, vectors_for, copy_of):
    command = ("verify", vectors_for("free_running"), "--core", copy_of("free_running"))
    text = cli(*command, "--case", "stalls", "--case", "noise", "--junit", "out.xml")
    assert (text.status, text.out.splitlines()[0].split()[:2]) == (0, ["skip", "stalls"])
    assert "1 of 2 checks passed, and 1 skipped" in text.out
    (skipped,) = ElementTree.parse("out.xml").iterfind(".//testcase[@name='stalls']/skipped")
    assert "no input.valid or input.enable" in skipped.get("message")
    nothing = cli(*command, "--case", "reset", "--json")
    (check,) = nothing.json["checks"]
    assert (nothing.status, check["passed"], check["status"]) == (1, False, "skipped")


@ICARUS
def test_words_ahead_of_the_first_result_must_be_stated(vectors_for, copy_of):
    strobe = [
        ("din, dout);", "din, dout, rdy);"),
        ("    integer i;", "    integer i;\n    output reg rdy;\n    reg [1:0] nds;"),
        ("        late <= s;", "        late <= s;\n        {rdy, nds} <= rst ? 0 : {nds, nd};"),
    ]

    def verify(more, *fault):
        description = copy_of(
            "pushed", *strobe, *fault, ('"dout" }', f'"dout", valid = "rdy"{more} }}')
        )
        return deconv48.verify(vectors_for("pushed"), core=description, cases=CONTROL)

    assert "add 2 to output.discard" in outcome(verify(""))["noise"]
    also_wrong = outcome(verify("", ("(K + 1)", "K")))["noise"]
    assert "2 words come ahead of the first result, and " in also_wrong
    loose = copy_of("pushed", *strobe, ('"dout" }', '"dout", valid = "rdy" }'))
    found = deconv48.verify(vectors_for("pushed"), core=loose, tolerance=9, cases="stalls")
    assert (found.passed, "2 valid words late" in found.warnings[0]) == (True, True)
    stated = verify(", discard = 2")
    assert (stated.passed, "further samples push them" in stated.warnings[0]) == (True, True)


@pytest.mark.parametrize(
    "simulator",
    [pytest.param("icarus", marks=ICARUS), pytest.param("verilator", marks=[VERILATOR, slow])],
)
@pytest.mark.parametrize("line", ["wire bit;", "int unused; initial if (0) $fatal;"])
def test_a_v_file_may_be_old_verilog_or_systemverilog(simulator, line, vectors_for, copy_of):
    core = copy_of("pushed", ("    integer i;", f"    integer i;\n    {line}"))
    assert deconv48.verify(vectors_for("pushed"), simulator, core=core, cases="impulse").passed


@ICARUS
@VERILATOR
@slow
def test_the_next_simulator_tries_what_one_refuses(vectors_for, copy_of):
    refused = "`ifdef __ICARUS__\n    nowhere u ();\n`endif\n    integer i;"
    options = {"core": copy_of("pushed", ("    integer i;", refused)), "cases": "impulse"}
    result = deconv48.verify(vectors_for("pushed"), **options)
    assert (result.passed, result.simulator) == (True, "verilator")
    assert "verilator ran, since icarus refused the DUT" in result.warnings[0]
    assert list(outcome(deconv48.verify(vectors_for("pushed"), "icarus", **options))) == ["compile"]


def test_a_folder_of_the_wrong_kind_is_named(cli, vectors_for):
    assert "describe yours with --core" in cli("verify", vectors_for("pushed")).err
    assert "and --case noise" in cli("verify", vectors_for("pushed") / "noise").err


@ICARUS
def test_a_fitted_scale_does_not_hide_an_inverted_output(vectors_for, copy_of):
    inverted = copy_of("pushed", ("dout <= late;", "dout <= -late;"))
    result = deconv48.verify(vectors_for("pushed"), core=inverted, tolerance=9, cases="pile_up")
    assert "the DUT's output is inverted" in " ".join(result.warnings)


@GHDL
def test_a_core_that_stops_the_simulator_is_quoted(vectors_for, copy_of):
    stop = "assert now < 200 ns or Clock = '0' report \"on purpose\" severity failure;"
    core = copy_of("gated", ("end architecture", f"{stop}\nend architecture"))
    message = outcome(deconv48.verify(vectors_for("gated"), core=core, cases="noise"))["noise"]
    assert message.startswith("the simulation ended without a verdict: ")
    assert "gated.vhd:" in message
    assert "on purpose" in message


@ICARUS
def test_a_latency_is_found_for_a_core_that_needs_spacing(vectors_for, copy_of):
    spaced = copy_of("pushed", ('valid = "nd"', 'valid = "nd", spacing = 3'))
    assert deconv48.verify(vectors_for("pushed"), core=spaced, cases=["stalls"]).passed


@GHDL
def test_other_arithmetic_is_judged_against_the_float_chain(vectors_for, copy_of):
    def verify(tolerance, cases, **generics):
        description = tomllib.loads((path := copy_of("free_running")).read_text())
        description["sources"] = [str(path.with_name("free_running.vhd"))]
        description["parameters"] |= generics
        return deconv48.verify(
            vectors_for("free_running"), core=description, tolerance=tolerance, cases=cases
        )

    coarse = verify(3, ["pile_up", "rails"], DROP=9)
    assert (coarse.passed, coarse.latency) == (True, 6)
    assert coarse.scale == pytest.approx(2**9 / 3005, rel=2e-3)
    largest = coarse.checks[0].error.largest
    assert 0 < coarse.checks[0].error.rms < largest < 3
    assert not verify(0.9 * largest, ["pile_up"], DROP=9).passed
    narrow = verify(3, ["paper_pulses", "rails"], BITS=24)
    assert [check.error.first_overflow is None for check in narrow.checks] == [True, False]
    assert "first overflows at sample" in outcome(narrow)["rails"]


@ICARUS
def test_no_tolerance_passes_a_dead_core(vectors_for, copy_of):
    dead = copy_of("strobed", ("bypass ? d : next >>> 6", "0"))
    result = deconv48.verify(vectors_for("strobed"), core=dead, tolerance=1e9, cases="impulse")
    assert "does not follow the trapezoid" in outcome(result)["impulse"]


@pytest.mark.parametrize(
    ("core", "commands", "fault"),
    [
        pytest.param(
            "pushed",
            ["iverilog -g2005 -o bench deconv48_bench.v ../pushed/pushed.v", "vvp bench"],
            ("(K + 1)", "K"),
            marks=ICARUS,
        ),
        pytest.param(
            "gated",
            [
                "ghdl -a --std=93c ../gated/gated.vhd deconv48_bench.vhd",
                "ghdl -r --std=93c deconv48_bench",
            ],
            ("2048 * d", "2047 * d"),
            marks=GHDL,
        ),
    ],
)
def test_a_kept_bench_runs_without_python(core, commands, fault, vectors_for, copy_of, tmp_path):
    kept = tmp_path / "kept"
    deconv48.verify(vectors_for(core), core=copy_of(core), cases=["stalls", "impulse"], keep=kept)

    def run():
        done = [
            subprocess.run(c.split(), cwd=kept, capture_output=True, text=True) for c in commands
        ]
        return done[-1].returncode == 0, "PASS:" in done[-1].stdout, "FAIL:" in done[-1].stdout

    assert run() == (True, True, False)
    script = (kept / "cases/all.script").read_text()
    (kept / "cases/all.script").write_text(script[: len(script) // 2])
    assert run() == (False, False, True)
    (kept / "cases/all.script").write_text(script)
    copy_of(core, fault)
    assert run() == (False, False, True)


@pytest.mark.parametrize(
    ("core", "simulator", "fault"),
    [
        pytest.param("stream", "icarus", ("level < 7", "level < 8"), marks=ICARUS),
        pytest.param("gated", "ghdl", ("2048 * d", "2047 * d"), marks=[GHDL, slow]),
    ],
)
def test_the_cocotb_scoreboard_takes_the_same_description(
    core, simulator, fault, built, vectors_for, copy_of
):
    pytest.importorskip("cocotb")
    case = "back_pressure" if core == "stream" else "stalls"
    options = {"scoreboard": built / "rtl/cocotb/scoreboard.py", "cases": case}
    assert deconv48.verify(vectors_for(core), simulator, core=copy_of(core), **options).passed
    broken = deconv48.verify(vectors_for(core), simulator, core=copy_of(core, fault), **options)
    assert "after reset" in outcome(broken)[case]


@slow
@ICARUS
def test_the_scoreboard_runs_unedited(tmp_path, monkeypatch):
    pytest.importorskip("cocotb")
    few = {name: stimuli._CASES[name] for name in ("impulse", "noise", "stalls")}  # cocotb is slow
    monkeypatch.setattr(stimuli, "_CASES", few)
    built, shaper, description = (tmp_path / name for name in ("build", "shaper.v", "core.toml"))
    deconv48.build(ROOT / "examples/core/design.toml", built)
    shaper.write_text(
        (ROOT / "examples/core/shaper.v").read_text().replace("if (in_valid) begin", "begin")
    )
    deconv48.draft_core(shaper, output=description)

    def run(*sources):
        command = [sys.executable, built / "rtl/cocotb/scoreboard.py", "icarus", *sources]
        return subprocess.run(command, capture_output=True, text=True)

    own = run(*built.glob("rtl/verilog/*.v"))
    assert own.returncode == 0, own.stdout + own.stderr
    wrong = run(description)
    assert (
        wrong.returncode,
        "failed  stalls" in wrong.stdout,
        "passed  noise" in wrong.stdout,
    ) == (1, True, True)


@slow
@ICARUS
@pytest.mark.parametrize("broken", [False, True])
def test_the_builds_own_bench_with_check_clocks_off(broken, built, tmp_path, cli):
    """A core with one more register, whose delay lines may survive a reset and ignore ce."""
    build = shutil.copytree(built, tmp_path / "build")
    top, bench = build / "rtl/verilog/deconv48_top.v", build / "rtl/testbench/deconv48_tb.v"
    bench.write_text(
        bench.read_text().replace("CLOCKS = 1", "CLOCKS = 0").replace("CYCLES = 10", "CYCLES = 11")
    )
    inner = top.read_text().replace("module deconv48_top", "module inner")
    controls = "rst && fresh, 1'b1" if broken else "rst, ce"
    top.write_text(
        inner
        + f"""
        module deconv48_top (
            input clk, rst, ce, input [13:0] adc, baseline, output reg [25:0] trapezoid
        );
            reg fresh = 1;
            wire [25:0] result;
            inner core (clk, {controls}, adc, baseline, result);
            always @(posedge clk) if (ce) {{fresh, trapezoid}} <= {{fresh && rst, result}};
        endmodule"""
    )
    result = cli(
        "verify", build, "--sim", "icarus", *(f"--case={name}" for name in CONTROL), "--json"
    )
    statuses = {check["name"]: check["status"] for check in result.json["checks"]}
    if broken:
        assert statuses == {"noise": "passed", "reset": "failed", "stalls": "failed"}
    else:
        assert (statuses["reset"], statuses["reset_as_transactions"]) == ("skipped", "passed")
        assert (statuses["stalls"], statuses["stalls_as_transactions"]) == ("skipped", "passed")
    assert result.status == broken


GLOBAL_RESET = """`timescale 1ps / 1ps
module glbl;
    reg GSR = 1;
    initial #100000 GSR = 0;
endmodule
"""


@ICARUS
def test_both_benches_wait_out_the_vendors_global_reset(built, vectors_for, copy_of, tmp_path):
    description = copy_of(
        "pushed", ("if (nd || rst)", "if ((nd || rst) && !glbl.GSR)"), ('"pushed.v"', '"*.v"')
    )
    description.with_name("z_glbl.v").write_text(GLOBAL_RESET)
    assert deconv48.verify(vectors_for("pushed"), core=description, cases="impulse").passed
    build = shutil.copytree(built, tmp_path / "build")
    top = build / "rtl/verilog/deconv48_top.v"
    top.write_text(
        top.read_text().replace("module deconv48_top", "module inner")
        + """
        module deconv48_top (
            input clk, rst, ce, input [13:0] adc, baseline, output [25:0] trapezoid
        );
            glbl glbl ();
            inner core (clk, rst || glbl.GSR, ce, adc, baseline, trapezoid);
        endmodule\n"""
        + GLOBAL_RESET
    )
    assert deconv48.verify(build, "icarus", cases="noise").passed


@pytest.mark.parametrize(
    ("core", "simulator", "noise", "error"),
    [
        pytest.param(
            "pushed",
            "icarus",
            ("    integer i;", "    wire [1:0] w{n} = 2'd77;\n"),
            "nowhere u ();",
            marks=ICARUS,
        ),
        pytest.param(
            "pushed",
            "verilator",
            ("    integer i;", "    wire [1:0] w{n} = 2'd1; assign w{n} = din[99];\n"),
            "nowhere u ();",
            marks=VERILATOR,
        ),
    ],
)
def test_a_compile_error_is_shown_behind_many_warnings(
    core, simulator, noise, error, vectors_for, copy_of
):
    place, line = noise
    text = "".join(line.format(n=n) for n in range(200)) + error + place
    result = deconv48.verify(vectors_for(core), simulator, core=copy_of(core, (place, text)))
    assert "nowhere" in outcome(result)["compile"][:1000]
    assert "pushed.v" in outcome(result)["compile"]


def test_warnings_of_each_tool_are_dropped():
    log = (
        "a.vhd:3:9:warning: declaration hides another\n  signal x\n         ^\n"
        "%Warning-WIDTH: a.v:4:1: too wide\n    4 | wire\n"
        "a.v:5: warning: Port 1 expects 8 bits\na.v:5:        : Padding 4 high bits\n"
    ) * 100
    assert (
        tools.without_warnings(log + 'a.vhd:9:1: no declaration for "y"')
        == 'a.vhd:9:1: no declaration for "y"'
    )
