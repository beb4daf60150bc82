"""DUTs that are judged against equations: any node, several outputs, ties to bits, and events."""

import shutil
import subprocess
import tomllib

import pytest

import deconv48
from deconv48.api.build_files import write_case
from deconv48.verification.vectors.reader import open_case
from equation_designs import equation_design
from support import ROOT, needs, slow, small_design

pytestmark = needs("iverilog")
GHDL, VERILATOR = needs("ghdl"), needs("verilator")
EXAMPLES = ROOT / "examples"
FEW = ["noise", "selections", "stalls"]

POLE_ZERO = """
module dut(input clk, rst, input signed [13:0] x, output reg signed [31:0] y);
  reg signed [31:0] s;
  always @(posedge clk) if (rst) {s, y} <= 0; else begin s <= s + x; y <= s + 500 * x; end
endmodule
"""
FLOORED = """
module dut #(parameter SH = 13, CLAMP = 0)(input clk, rst, input signed [13:0] x, output [31:0] y);
  reg signed [13:0] m [1:56]; reg signed [31:0] d, p, t; integer i;
  always @(posedge clk)
    if (rst) begin for (i = 1; i <= 56; i = i + 1) m[i] <= 0; {d, p, t} <= 0; end
    else begin
      m[1] <= x; for (i = 2; i <= 56; i = i + 1) m[i] <= m[i-1];
      d <= x - m[40] - m[16] + m[56]; p <= p + d; t <= t + p + 500 * d;
    end
  wire signed [31:0] q = t >>> SH;
  assign y = !CLAMP ? q : q > 8191 ? 8191 : q < -8192 ? -8192 : q;
endmodule
"""
FLOORED_EQUATIONS = """
d = x[n] - x[n-40] - x[n-16] + x[n-56]
p = p[n-1] + d[n]
t = t[n-1] + p[n-1] + 500 * d[n]
q = t[n] >> SH
y = clamp(q[n], -8192, 8191)
"""
# Both have two outputs, of which one is unsigned, and a wide port for their constants.
PAIR_EQUATIONS = """
total     = x[n] + x[n-1] + OFFSET
count: u6 = count[n-1] + STEP
rose      = x[n] > x[n-1] + 100
"""
PAIR = {
    "v": """
module dut(input clk, rst, input [99:0] cfg, input signed [13:0] x, output [31:0] y, output reg v);
  reg signed [13:0] last; reg signed [15:0] total; reg [5:0] count;
  always @(posedge clk)
    if (rst) {last, total, count, v} <= 0;
    else begin
      last <= x; total <= x + last + $signed(cfg[79:64]); count <= count + cfg[5:0];
      v <= x > last + 100;
    end
  assign y = {2'b11, count, 8'hff, total};
endmodule
""",
    "vhd": """
library ieee; use ieee.std_logic_1164.all; use ieee.numeric_std.all;
entity dut is
  port (clk, rst : in std_logic; cfg : in std_logic_vector(99 downto 0); x : in signed(13 downto 0);
        y : out std_logic_vector(31 downto 0); v : out std_logic);
end entity;
architecture rtl of dut is
  signal last : signed(15 downto 0); signal total : signed(15 downto 0);
  signal count : unsigned(5 downto 0);
begin
  process (clk) begin
    if rising_edge(clk) then
      last <= resize(x, 16); total <= x + last + signed(cfg(79 downto 64));
      count <= count + unsigned(cfg(5 downto 0));
      v <= '0';
      if x > last + 100 then v <= '1'; end if;
      if rst = '1' then
        last <= (others => '0'); total <= (others => '0'); count <= (others => '0'); v <= '0';
      end if;
    end if;
  end process;
  y <= "11" & std_logic_vector(count) & x"ff" & std_logic_vector(total);
end architecture;
""",
}
PAIR_FIELDS = {"total": "y[15:0]", "count": "y[29:24]"}
PAIR_TIES = {"cfg[79:64]": "OFFSET", "cfg[5:0]": "STEP"}
SIMULATORS = [
    ("icarus", "v"),
    pytest.param("ghdl", "vhd", marks=GHDL),
    pytest.param("verilator", "v", marks=[VERILATOR, slow]),
]


def make_vectors(design, folder):
    return deconv48.vectors(design, folder / "set", extras=()).output


def described(folder, text, suffix="v", **keys):
    (source := folder / f"dut.{suffix}").write_text(text)
    ports = {"clock": "clk", "reset": "rst", "input": {"data": "x"}, "output": {"data": "y"}}
    return {"sources": str(source), "top": "dut"} | ports | keys


def failures(result):
    return {check.name: check.message for check in result.checks if check.status == "failed"}


def pair_design(**options):
    keys = {"constants": {"OFFSET": -300, "STEP": 5}, "outputs": ["total", "count"]}
    return equation_design(PAIR_EQUATIONS, **keys | options)


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    return make_vectors(pair_design(), tmp_path_factory.mktemp("pair"))


@pytest.fixture(scope="module")
def pair_events(tmp_path_factory):
    return make_vectors(pair_design(when="rose"), tmp_path_factory.mktemp("pair_events"))


@pytest.fixture(scope="module")
def floored(tmp_path_factory):
    design = equation_design(FLOORED_EQUATIONS, constants={"SH": 13})
    return make_vectors(design, tmp_path_factory.mktemp("floored"))


@pytest.fixture(scope="module")
def peaks(tmp_path_factory):
    return make_vectors(EXAMPLES / "events/design.toml", tmp_path_factory.mktemp("peaks"))


@pytest.fixture(scope="module")
def energy(tmp_path_factory):
    return make_vectors(EXAMPLES / "clamp/design.toml", tmp_path_factory.mktemp("energy"))


def edited(example, folder, old="", new=""):
    """Copies an example, with a replacement in its Verilog, and returns that file."""
    (source,) = shutil.copytree(EXAMPLES / example, folder / example).glob("*.v")
    assert old in source.read_text()
    source.write_text(source.read_text().replace(old, new))
    return source


def test_the_tutorial_shows_the_examples_as_they_are():
    page = (ROOT / "docs/tutorial/your-own-equations.md").read_text()
    for name in ("clamp/design.toml", "events/design.toml", "events/core.toml"):
        lines = (EXAMPLES / name).read_text().splitlines(keepends=True)
        assert "".join(line for line in lines if not line.startswith("#")) in page


def test_a_deconvolver_without_a_shaper_passes_as_equations(tmp_path):
    design = equation_design("s: s32 = s[n-1] + x[n]\ny: s32 = s[n-1] + 500 * x[n]")
    result = deconv48.verify(make_vectors(design, tmp_path), core=described(tmp_path, POLE_ZERO))
    assert (failures(result), result.passed, result.latency) == ({}, True, 1)


@pytest.mark.parametrize(("decay", "passes"), [("499.5 samples", True), ("450 samples", False)])
def test_an_inner_node_is_judged_within_a_tolerance(decay, passes, tmp_path):
    design = small_design({"decay": decay}, {"bits": 14}, differentiator="last")
    core = described(tmp_path, POLE_ZERO, output={"data": "y", "node": "step"})
    vectors = make_vectors(design, tmp_path)
    result = deconv48.verify(vectors, core=core, tolerance=0.1, cases=["pile_up", "noise"])
    assert result.passed == passes
    assert result.scale == pytest.approx(1 / 499.5, rel=0.002 if passes else 0.2)


def test_a_design_without_a_step_names_the_cure(tmp_path):
    design = small_design({"decay": "499.5 samples"}, {"bits": 14}, structure="jordanov")
    core = described(tmp_path, POLE_ZERO, output={"data": "y", "node": "step"})
    with pytest.raises(
        deconv48.InputError, match=r'structure and datapath\.differentiator = "last"'
    ):
        deconv48.verify(make_vectors(design, tmp_path), core=core, tolerance=0.1)


def test_a_clamp_passes_bit_for_bit_and_a_missing_one_is_named(floored, tmp_path):
    core = described(tmp_path, FLOORED, parameters={"CLAMP": 1, "SH": "SH"})
    result = deconv48.verify(floored, core=core)
    assert (failures(result), result.passed) == ({}, True)
    result = deconv48.verify(floored, core=described(tmp_path, FLOORED), cases="selections")
    assert "no limit: y takes q as it is" in failures(result)["selections"]


@pytest.mark.parametrize(
    ("node", "tolerance", "passes"),
    [("q", None, True), ("t", None, False), ("q", 1.5, True), ("q", 0.3, False)],
)
def test_any_line_can_be_the_output(node, tolerance, passes, floored, tmp_path):
    core = described(tmp_path, FLOORED, output={"data": "y", "node": node})
    result = deconv48.verify(floored, core=core, tolerance=tolerance, cases="rails")
    assert result.passed == passes


def test_any_one_scale_that_meets_the_tolerance_will_do(tmp_path):
    shaper = {"window": 40, "average": 16}
    design = small_design({"decay": "499.5 samples"}, {"bits": 14}, shaper, structure="jordanov")
    vectors, core = make_vectors(design, tmp_path), described(tmp_path, FLOORED)
    result = deconv48.verify(vectors, core=core, tolerance=1.5, cases=["pile_up", "rails"])
    assert result.passed
    assert max(check.error.largest for check in result.checks) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("simulator", "suffix"), SIMULATORS)
def test_several_outputs_and_ties_to_high_bits(simulator, suffix, pair, tmp_path):
    core = described(tmp_path, PAIR[suffix], suffix, output={"data": PAIR_FIELDS}, tie=PAIR_TIES)
    result = deconv48.verify(pair, simulator, core=core, cases="noise")
    assert (failures(result), result.passed, result.warnings) == ({}, True, ())
    core["tie"] = {"cfg": "(OFFSET & 65535) << 64 | STEP + 1"}
    message = failures(deconv48.verify(pair, simulator, core=core, cases="noise"))["noise"]
    assert "count: expected 25, got 30" in message
    assert "STEP off by one: it is 6 instead of 5" in message


@pytest.mark.parametrize(("simulator", "suffix"), SIMULATORS)
def test_events_of_a_dut_that_cannot_pause(simulator, suffix, pair_events, tmp_path):
    output = {"data": PAIR_FIELDS, "valid": "v"}
    core = described(tmp_path, PAIR[suffix], suffix, output=output, tie=PAIR_TIES)
    result = deconv48.verify(pair_events, simulator, core=core, cases=["noise", "rails"])
    assert (failures(result), result.passed) == ({}, True)
    core["tie"] = PAIR_TIES | {"cfg[79:64]": 7}
    result = deconv48.verify(pair_events, simulator, core=core, cases="rails")
    wrong = "event 0, from sample 64, is wrong: total is 8198, not 7891"
    assert failures(result)["rails"].startswith(f"{wrong}; seen: total is too high by 307")


def test_events_in_the_idle_clocks_get_their_cure(tmp_path):
    design = equation_design("y: u2 = y[n-1] + 1\ntick = y[n] == 2", outputs=["y"], when="tick")
    text = """module dut(input clk, rst, input [13:0] x, output reg [1:0] y, output v);
      always @(posedge clk) y <= rst ? 0 : y + 1;
      assign v = y == 2;
    endmodule"""
    vectors = make_vectors(design, tmp_path)
    core = described(tmp_path, text, output={"data": "y", "valid": "v"})
    message = failures(deconv48.verify(vectors, core=core, cases="steps"))["steps"]
    assert message.endswith("set reset.wait = 0")
    core["reset"] = {"port": "rst", "wait": 0}
    assert deconv48.verify(vectors, core=core, cases="steps").passed


@pytest.mark.parametrize(("ready", "passes"), [("!v || m_ready", True), ("1", False)])
def test_events_wait_under_back_pressure(ready, passes, pair_events, tmp_path):
    text = (
        PAIR["v"]
        .replace("input clk,", "input s_valid, m_ready, output s_ready, input clk,")
        .replace("else begin", "else if (!(s_valid && s_ready)) v <= v && !m_ready; else begin")
        .replace("endmodule", f"assign s_ready = {ready}; endmodule")
    )
    ports = {
        "input": {"data": "x", "valid": "s_valid", "ready": "s_ready"},
        "output": {"data": PAIR_FIELDS, "valid": "v", "ready": "m_ready"},
    }
    core = described(tmp_path, text, tie=PAIR_TIES, **ports)
    (check,) = deconv48.verify(pair_events, core=core, cases="back_pressure").checks
    assert (check.passed, "changed while it waited" in check.message) == (passes, not passes)


def test_naming_the_condition_checks_every_sample(pair_events, tmp_path):
    output = {"data": PAIR_FIELDS | {"rose": "v"}}
    core = described(tmp_path, PAIR["v"], output=output, tie=PAIR_TIES)
    result = deconv48.verify(pair_events, core=core, cases="noise")
    assert (result.passed, result.latency) == (True, 1)


def test_an_output_without_a_port_is_named(pair, tmp_path):
    core = described(tmp_path, PAIR["v"], output={"data": "y[15:0]"}, tie=PAIR_TIES)
    result = deconv48.verify(pair, core=core, cases="steps")
    assert result.warnings == ("output.data has no port for count, which is not checked",)


def test_a_port_that_may_be_unsigned_is_named(tmp_path):
    design = equation_design("y = max(x[n], 0) * 2 - x[n]")  # which is abs(x[n])
    text = "module dut(input clk, rst, input [13:0] x, output [13:0] y);"
    core = described(tmp_path, f"{text} assign y = x[13] ? -x : x; endmodule")
    result = deconv48.verify(make_vectors(design, tmp_path), core=core, cases="rails")
    assert not result.passed
    assert "if the port is unsigned, write y: u14 = ..." in result.warnings[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tie": {"cfg": "window"}}, "tie.cfg: this design has no value 'window'"),
        ({"tie": {"cfg": "average"}}, "no value 'average'"),
        ({"tie": {"cfg": "multiplier"}}, "no value 'multiplier'"),
        ({"tie": {"cfg[7:0]": 1, "cfg[7]": 1}}, "overlaps tie.cfg[7:0]"),
        ({"tie": {"cfg[100:99]": 1}}, "cfg has only 100 bits"),
        ({"tie": {"cfg[67:64]": "OFFSET"}}, "OFFSET = -300 is too wide for cfg[67:64]"),
        ({"tie": {"cfg[3:0]": "(1 << 200) >> 190"}}, "= 1024 is too wide"),
        ({"tie": {"cfg": "1 << 100"}}, "is too wide for cfg"),
        ({"tie": {"cfg": "1 << 5000"}}, "does not fit 4096 bits"),
        ({"tie": {"cfg[x]": 1}}, "is not a port's name"),
        ({"output": {"data": "y", "node": "totl"}}, "output.node: no node is named 'totl'"),
        ({"output": {"data": {"totl": "y"}}}, "output.data.totl: no node is named"),
        ({"output": {"data": {"total": 5}}}, "a port for each node"),
        ({"output": {"data": {"total": "y"}, "node": "total"}}, "names the nodes already"),
        ({"output": {"data": "y"}}, "outputs are events, so add the port"),
        ({"output": {"data": "y", "valid": "v", "discard": 1}}, "does not go with events"),
    ],
)
def test_a_bad_description_is_refused(keys, message, pair_events, tmp_path):
    core = described(tmp_path, PAIR["v"], **{"output": {"data": "y", "valid": "v"}} | keys)
    with pytest.raises(deconv48.InputError) as refusal:
        deconv48.verify(pair_events, core=core)
    assert message in str(refusal.value)


def test_events_take_no_tolerance(peaks):
    with pytest.raises(deconv48.InputError, match="judges one node in every sample"):
        deconv48.verify(peaks, core=EXAMPLES / "events/core.toml", tolerance=1)


def test_the_example_with_events_passes_also_in_its_kept_bench(peaks, tmp_path):
    kept = tmp_path / "kept"
    result = deconv48.verify(peaks, core=EXAMPLES / "events/core.toml", keep=kept)
    assert (failures(result), result.passed, result.warnings) == ({}, True, ())

    def run(source):
        subprocess.run(["iverilog", "-o", "sim", "deconv48_bench.v", source], cwd=kept, check=True)
        return subprocess.run(["vvp", "sim"], cwd=kept, capture_output=True, text=True).stdout

    assert run(EXAMPLES / "events/peaks.v").startswith("PASS: ")
    wrong = run(edited("events", tmp_path, "count + 1", "count + 2"))
    assert wrong.startswith("FAIL: event 0, from sample 83 after reset 0: time: expected 84,")


def test_a_wrong_event_without_a_known_cause_says_what_was_seen(peaks, tmp_path):
    _, height, time = stored_events(peaks, "selections")[2]
    wrong = f"peak[15:3] + (count == {time} ? 13'd64 : 13'd0)}}"
    source = edited("events", tmp_path, "peak[15:3]}", wrong)
    core = tomllib.loads((EXAMPLES / "events/core.toml").read_text()) | {"sources": [str(source)]}
    message = failures(deconv48.verify(peaks, core=core, cases="selections"))["selections"]
    assert f"not {height}; seen: height is too high by 2^6" in message


def stored_events(vectors, case):
    lines = (vectors / case / "events.csv").read_text().split()
    return [tuple(map(int, line.split(","))) for line in lines[1:]]


@pytest.mark.parametrize("index", [0, 2, -1])
@pytest.mark.parametrize("fault", ["missing", "extra", "wrong"])
def test_the_first_faulty_event_is_named_with_its_sample(fault, index, peaks, tmp_path):
    events = stored_events(peaks, "selections")
    index %= len(events)
    sample, height, time = events[index]
    old, new, message = {
        "missing": (
            "m_valid <= cfg[0]",
            f"m_valid <= count != {time}",
            f"event {index} is missing: sample {sample} should give height = {height} and time",
        ),
        "extra": (
            "m_valid <= cfg[0]",
            f"m_valid <= count == {time + 1} || cfg[0]",
            f"event {index + 1} is extra: height = 0 and time = {time + 1} came after sample",
        ),
        "wrong": (
            "peak[15:3]}",
            f"peak[15:3] ^ (count == {time} ? 13'd64 : 13'd0)}}",
            f"event {index}, from sample {sample}, is wrong: height is {height ^ 64}, not {height}",
        ),
    }[fault]
    core = edited("events", tmp_path, old, new).with_name("core.toml")
    found = failures(deconv48.verify(peaks, core=core, cases="selections"))
    assert found["selections"].startswith(message)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("high = smooth >", "high = smooth >=", "comparison: high goes the other way"),
        ("cfg[28:16], 3'b", "cfg[28:16] + 13'd1, 3'b", "THRESHOLD off by one: it is 101"),
    ],
)
def test_mistakes_behind_events_are_named(old, new, cause, peaks, tmp_path):
    core = edited("events", tmp_path, old, new).with_name("core.toml")
    assert cause in failures(deconv48.verify(peaks, core=core, cases="selections"))["selections"]


def test_a_pass_without_an_event_is_not_earned(tmp_path):
    design = deconv48.load(EXAMPLES / "events/design.toml")
    made = deconv48.vectors(
        design.with_settings({"datapath.constants.THRESHOLD": 8191}), tmp_path / "set", extras=()
    )
    assert any(warning.startswith("no event happened: done is zero") for warning in made.warnings)
    result = deconv48.verify(made.output, core=EXAMPLES / "events/core.toml", cases=FEW)
    assert (list(failures(result)), result.passed) == (["events"], False)


@pytest.mark.parametrize(
    ("old", "new", "case", "cause"),
    [
        (" + 45'sd8388608", "", "noise", "`half_up(2097 * t[n], 24)` in y rounds by floor"),
        ("cfg_k}) * d1", "cfg_k + 12'd1}) * d1", "noise", "K off by one: it is 500 instead of 499"),
        ("- past[N] +", "- past[N+1] +", "impulse", "d takes input at n - 17, not at n - 16"),
        ("rounded < 0 ? 0 : rounded > 16383 ? 16383 : ", "", "noise", "no limit: y takes"),
        ("rounded > 16383 ? 16383 : ", "", "selections", "no upper limit: y is clamped"),
        ("rounded < 0 ? 0 : ", "", "selections", "no lower limit: y is clamped"),
        ("{1'b0, cfg_gain}", "cfg_gain", "noise", "GAIN is read as 12 signed bits"),
    ],
)
def test_mistakes_are_named_in_the_users_lines(old, new, case, cause, energy, tmp_path):
    source, core = edited("clamp", tmp_path, old, new), tmp_path / "core.toml"
    deconv48.draft_core(source, design=EXAMPLES / "clamp/design.toml", output=core)
    core.write_text(core.read_text().replace('"dout"', '"dout", latency = 5'))
    assert cause in failures(deconv48.verify(energy, core=core, cases=case))[case]


def test_two_mistakes_that_give_the_same_words_are_both_named(tmp_path):
    # A gain of 2^11 that is read with a sign is just its own negative.
    source, core = edited("clamp", tmp_path, "{1'b0, cfg_gain}", "cfg_gain"), tmp_path / "core.toml"
    design = deconv48.load(EXAMPLES / "clamp/design.toml", {"datapath.constants.GAIN": 2048})
    deconv48.draft_core(source, design=design, output=core)
    core.write_text(core.read_text().replace('"dout"', '"dout", latency = 5'))
    found = failures(deconv48.verify(make_vectors(design, tmp_path), core=core, cases="noise"))
    assert found["noise"].endswith(
        "likely cause: GAIN is read as 12 signed bits, which makes it negative; "
        "or the input has the opposite polarity"
    )


def test_a_draft_takes_its_names_from_the_design(tmp_path):
    (source := tmp_path / "dut.v").write_text(
        "module dut #(parameter STEP = 1) (input clk, input [7:0] window, input [9:0] cfg_offset_i,"
        " input [13:0] adc, output [15:0] o_total, output [5:0] n, output o_valid); endmodule"
    )
    draft = deconv48.draft_core(source, design=pair_design(when="rose"))
    keys = tomllib.loads(draft.text)
    assert keys["parameters"] == {"STEP": "STEP"}
    assert keys["tie"] == {"window": 0, "cfg_offset_i": "OFFSET"}
    assert keys["output"] == {"data": {"total": "o_total", "count": "?"}, "valid": "o_valid"}
    assert draft.warnings[0] == 'no port looks like output.data.count; replace its "?"'


@pytest.mark.parametrize("cocotb", [False, pytest.param(True, marks=slow)])
def test_our_own_rtl_gives_its_events_to_the_transaction_bench(cocotb, peaks, tmp_path):
    built, design = tmp_path / "build", deconv48.load(EXAMPLES / "events/design.toml")
    write_case(design, open_case(peaks / "selections").codes(), built, "pulses", "")
    options = {"keep": tmp_path / "kept"}
    if cocotb:
        pytest.importorskip("cocotb")
        options = {"scoreboard": built / "rtl/cocotb/scoreboard.py"}
    result = deconv48.verify(built, "icarus", **options)
    assert (failures(result), result.passed) == ({}, True)
