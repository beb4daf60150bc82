"""A draft reads what the sources show, and marks the rest as a guess."""

import tomllib
from pathlib import Path

import pytest

import deconv48
from equation_designs import equation_design
from support import needs, small_design

JORDANOV = small_design(
    {"decay": "499.5 samples"}, {"bits": 14}, {"window": 40, "average": 16}, structure="jordanov"
)
IEEE = "library ieee; use ieee.std_logic_1164.all; use ieee.numeric_std.all;\n"


@pytest.fixture
def drafted(tmp_path):
    def draft(text, suffix="v", **options):
        (source := tmp_path / f"dut.{suffix}").write_text(text)
        found = deconv48.draft_core(source, **options)
        assert all(f"# {warning}\n" in found.text for warning in found.warnings)
        return tomllib.loads(found.text), found

    return draft


def verilog(body="", ports="", reset="reset"):
    inner = """module inner(input clk, r, input [13:0] d, output reg [13:0] q);
      always @(posedge clk) if (r) q <= 0; else q <= d; endmodule"""
    return f"""module dut(input clk, {reset}, input [13:0] x, {ports} output reg [13:0] y);
      {body} endmodule {inner if "inner" in body else ""}"""


def vhdl(body="", ports="", generics=""):
    inner = f"""{IEEE} entity inner is
      port (clk, r : in std_logic; q : out signed(13 downto 0)); end;
      architecture a of inner is begin q <= (others => '0') when r = '1' else q + 1; end;"""
    return f"""{inner if "inner" in body else ""} {IEEE} entity dut is {generics} port (
      clk, Reset : in std_logic; x : in signed(13 downto 0); {ports} y : out signed(13 downto 0));
      end; architecture a of dut is signal r : std_logic; begin {body} end;"""


def clocked(statements):
    return f"process (clk) begin if rising_edge(clk) then {statements} end if; end process;"


ALWAYS, CLEAR = "always @(posedge clk)", "y <= (others => '0');"
LOW = [
    ("v", "always @(posedge clk or negedge reset) if (!reset) y <= 0; else y <= x;"),
    ("v", f"{ALWAYS} if (reset == 1'b0) y <= 0; else y <= x;"),
    ("v", f"{ALWAYS} if (reset) y <= x; else y <= 14'd0;"),
    ("v", f"{ALWAYS} y <= reset ? x : 0;"),
    ("v", f"{ALWAYS} if (~reset /* or */ | x[0]) y <= 0; else y <= x;"),
    (
        "v",
        f"integer i; {ALWAYS} if (!reset) for (i = 0; i < 14; i = i + 1) y[i] <= 0; else y <= x;",
    ),
    ("v", f"wire r = ~reset; {ALWAYS} if (r) y <= 0; else y <= x;"),
    ("v", f"reg r, s; {ALWAYS} begin r <= !reset; s <= r; if (s) y <= 0; else y <= x; end"),
    ("v", f"reg r; initial r = 0; {ALWAYS} begin r <= !reset; if (r) y <= 0; else y <= x; end"),
    ("v", "inner u(.clk(clk), .r(!reset), .d(x), .q(y));"),
    ("v", "inner u(clk, ~reset, x, y);"),
    ("sv", "logic r; assign r = !reset; inner u(.*, .d(x), .q(y));"),
    ("sv", "always_ff @(posedge clk) begin y <= x; if (reset !== '1) y <= '0; end"),
    ("vhd", clocked(f"if RESET = '0' then {CLEAR} else y <= x; end if;")),
    ("vhd", clocked("y <= x; if not reset then y <= to_signed(0, y'length); end if;")),
    ("vhd", clocked(f"if reset = '1' then if x > 0 then y <= x; end if; else {CLEAR} end if;")),
    ("vhd", "r <= not reset;" + clocked(f"if (r = '1') then {CLEAR} else y <= x; end if;")),
    ("vhd", "r <= not reset; u : entity work.inner port map (clk => clk, r => r, q => y);"),
    ("vhd", clocked("""if reset = '0' then y <= X"000" & "00"; else y <= x; end if;""")),
    ("vhd", "u : inner port map (clk, not reset, y);"),
    (
        "vhd",
        "process (clk, reset) begin if reset /= '1' then y <= x; "
        "elsif rising_edge(clk) then y <= x; end if; end process;",
    ),
]


@pytest.mark.parametrize(("suffix", "body"), LOW)
def test_a_low_reset_is_read_from_the_logic(suffix, body, drafted):
    keys, found = drafted((vhdl if suffix == "vhd" else verilog)(body), suffix)
    assert (keys["reset"]["active"], found.warnings) == ("low", ())


def test_the_logic_goes_before_the_name(drafted):
    keys, found = drafted(verilog(f"{ALWAYS} if (rst_n) y <= 0; else y <= x;", reset="rst_n"))
    assert (keys["reset"]["active"], found.warnings) == ("high", ())


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("elsewhere u(rst_n, x, y);", "do not show"),
        (f"parameter ON = 0; {ALWAYS} if (rst_n == ON) y <= 0; else y <= x;", "do not show"),
        (f"inner u(clk, rst_n, x); {ALWAYS} if (!rst_n) y <= 0; else y <= x;", "use it both ways"),
    ],
)
def test_a_polarity_by_name_is_a_guess(body, reason, drafted):
    _, found = drafted(verilog(body, reset="rst_n"))
    (warning,) = found.warnings
    assert warning.startswith(f"GUESS: rst_n is active low, by its name; the sources {reason}")


@pytest.mark.parametrize("design", [None, JORDANOV])
@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        ("v", verilog(ports="input baseline_trig, input [3:0] pedestal,")),
        ("vhd", vhdl(ports="baseline_trig : in bit; pedestal : in unsigned(3 downto 0);")),
    ],
)
def test_narrow_ports_get_no_baseline(suffix, text, design, drafted):
    keys, found = drafted(text, suffix, design=design)
    assert keys["tie"] == {"baseline_trig": 0, "pedestal": 0}
    assert "pedestal is too narrow for baseline" in found.text
    assert "GUESS: the draft ties baseline_trig and pedestal to 0" in found.text
    assert "vary" not in found.text


@pytest.mark.parametrize(
    ("port", "value", "vary"),
    [
        ("unsigned(2 * W - 1 downto 0)", "window", "[1, 255]"),
        ("natural range 2 to 2**W * 4", "window", "[2, 64]"),
        ("unsigned(W - 1 downto 0)", 0, None),
        ("natural range 0 to 39", 0, None),
        ("unsigned(log2(W) downto 0)", "window", '[1, "?"]'),
    ],
)
def test_vhdl_widths_follow_the_generics(port, value, vary, drafted):
    text = vhdl(ports=f"window : in {port};", generics="generic (W : natural := 4);")
    keys, found = drafted(text, "vhd", design=JORDANOV)
    assert keys["tie"] == {"window": value}
    assert (f"# vary = {{ window = {vary} }}" in found.text) == bool(vary)
    assert ("could not be worked out" in found.text) == ("log2" in port)


def test_constants_get_ranges_that_their_ports_hold(drafted):
    design = equation_design("y = K * x[n-M] + B", constants={"K": 500, "M": 9, "B": -3})
    text = verilog(ports="input [M:0] k, input [3:0] b_value,")
    keys, found = drafted(text.replace("dut(", "dut #(parameter M = 1) ("), design=design)
    assert (keys["parameters"], keys["tie"]) == ({"M": "M"}, {"k": "K", "b_value": "B"})
    assert "# vary = { K = [1, 1023], B = [-8, 7] }" in found.text
    assert "GUESS: b_value gets B, by a part of its name" in found.warnings


@pytest.mark.parametrize(
    ("ports", "warning"),
    [
        ("input enable,", "GUESS: input.enable is enable, which may have another purpose"),
        ("input [13:0] x2,", "GUESS: input.data is x, but x2 would fit as well"),
        ("input [13:0] taps [4],", "the bench cannot connect taps"),
    ],
)
def test_what_is_unsure_reaches_the_file_and_the_terminal(ports, warning, cli):
    Path("dut.sv").write_text(verilog(ports=ports))
    result = cli("draft", "dut.sv")
    assert (f"# {warning}" in result.out, f"warning: {warning}" in result.err) == (True, True)


def test_a_library_that_is_not_among_the_sources_is_named(drafted):
    keys, found = drafted(f"library unisim; use unisim.vcomponents.all; {vhdl()}", "vhd")
    assert "libraries" not in keys
    assert "the sources use the library unisim; add its files to libraries" in found.warnings


def delay(context, word):
    return f"""{IEEE} {context}
      entity dut is port (clk : in std_logic; adc : in {word}; trap : out {word}); end;
      architecture a of dut is begin trap <= adc when rising_edge(clk); end;"""


OWN_LIBRARY = delay("library mylib; use mylib.p.all;", "std_logic_vector(W-1 downto 0)")


@needs("ghdl")
@pytest.mark.parametrize(
    "files",
    [
        [f"package p is constant W : integer := 14; end; {OWN_LIBRARY}"],
        [
            OWN_LIBRARY,
            "use work.q.all; package p is constant W : integer := 2 * HALF; end;",
            "package q is constant HALF : integer := 7; end;",
        ],
        [delay("", "unresolved_signed(13 downto 0)")],
    ],
)
def test_vhdl_drafts_work_unedited(files, tmp_path):
    for number, text in enumerate(files):
        (tmp_path / f"part{number}.vhd").write_text(text)
    design = equation_design("y = x[n]")
    draft = deconv48.draft_core(tmp_path / "*.vhd", design=design, output=tmp_path / "core.toml")
    vectors = deconv48.vectors(design, tmp_path / "set", extras=()).output
    result = deconv48.verify(vectors, core=draft.output, cases="noise")
    assert (draft.warnings, result.passed, result.latency) == ((), True, 1)
