"""Plants mistakes in the Verilog. The vectors must catch each, and compare name the usual ones."""

import re
import shutil
import subprocess

import pytest

import deconv48
from deconv48 import compare
from deconv48.verification.simulation.build_bench import Bench
from deconv48.verification.vectors.reader import open_cases
from support import needs, slow, small_design, write_vectors_and_rtl

pytestmark = needs("iverilog")
TOP, DELAY = "deconv48_top.v", "deconv48_delay.v"
INPUT = "{adc[13], adc} - {baseline[13], baseline};"


def saturating(node, drop):
    rounded = f"({node}_sum_q >>> {drop})"
    return f"{rounded} > 16777215 ? 16777215 : {rounded} < -16777216 ? -16777216 : {rounded};"


def swapped(text):
    roots = {"130548": "127486", "127486": "130548", "130625": "127830", "127830": "130625"}
    return re.sub("|".join(roots), lambda match: roots[match[0]], text)


# name: (design, file, old text or a function, new text, words of the diagnosis or None)
MISTAKES = {
    "section rounds half up": (
        "paper",
        TOP,
        "section2_sum[41:17]",
        "(section2_sum + 65536) >>> 17",
        "section2 rounds by half_up",
    ),
    "gain rounds to zero": (
        "paper",
        TOP,
        "gain_sum[40:16]",
        "$signed(gain_sum_q) / 65536",
        "gain rounds by toward_zero",
    ),
    "average rounds half up": (
        "paper",
        TOP,
        "trapezoid_sum[31:6]",
        "(trapezoid_sum + 32) >>> 6",
        "trapezoid rounds by half_up",
    ),
    "tie goes up": ("even", TOP, "(section2_sum[17] ||", "(1 ||", "section2 rounds by half_up"),
    "tie goes away": (
        "even",
        TOP,
        "(section1_sum[17] ||",
        "(section1_sum >= 0 ||",
        "section1 rounds by half_away",
    ),
    "tie goes to odd": ("even", TOP, "(gain_sum[16] ||", "(!gain_sum[16] ||", None),
    "first section saturates": (
        "paper",
        TOP,
        "section1_sum[41:17];",
        saturating("section1", 17),
        "section1 saturates",
    ),
    "last section saturates": (
        "paper",
        TOP,
        "section3_sum[41:17];",
        saturating("section3", 17),
        "section3 saturates",
    ),
    "gain saturates": ("paper", TOP, "gain_sum[40:16];", saturating("gain", 16), "gain saturates"),
    "section wraps": ("even", TOP, "= section3_fits ?", "= 1 ?", "section3 wraps"),
    "upper rail one short": (
        "even",
        TOP,
        "GAIN_MAX = 25'sd16777215",
        "GAIN_MAX = 25'sd16777214",
        None,
    ),
    "pole one low": ("paper", TOP, "131068", "131067", "section1's A1 is 131067"),
    "zero one high": ("paper", TOP, "127486", "127487", "section3's B1 is -127487"),
    "gain one high": ("paper", TOP, "65676", "65677", "gain's B0 is 65677"),
    "section slice high": (
        "paper",
        TOP,
        "section2_sum[41:17]",
        "section2_sum_q[42:18]",
        "section2 takes its word from one bit too high",
    ),
    "gain slice low": (
        "paper",
        TOP,
        "gain_sum[40:16]",
        "gain_sum[39:15]",
        "gain takes its word from one bit too low",
    ),
    "average slice high": (
        "paper",
        TOP,
        "trapezoid_sum[31:6]",
        "trapezoid_sum >>> 7",
        "trapezoid takes its word from one bit too high",
    ),
    "input shift short": (
        "paper",
        TOP,
        "{input_sum, 10'd0}",
        "input_sum <<< 9",
        "input takes its word",
    ),
    "adc unsigned": (
        "paper",
        TOP,
        INPUT,
        "{1'b0, adc} - {1'b0, baseline};",
        "codes are taken as unsigned",
    ),
    "gain input unsigned": (
        "paper",
        TOP,
        "* gain_x0",
        "* $signed({1'b0, gain_x0})",
        "gain takes section3 as unsigned",
    ),
    "feedback unsigned": (
        "paper",
        TOP,
        "* section2_y1",
        "* $signed({1'b0, section2_y1})",
        "section2 takes its feedback as unsigned",
    ),
    "delayed input unsigned": (
        "paper",
        TOP,
        "* section1_x1",
        "* $signed({1'b0, section1_x1})",
        "section1 takes its delayed input as unsigned",
    ),
    "difference unsigned": (
        "paper",
        TOP,
        "{gain_out[24], gain_out} - {difference_delayed[24], difference_delayed}",
        "$unsigned(gain_out) - difference_delayed",
        "difference takes gain as unsigned",
    ),
    "sections swapped": ("paper", TOP, swapped, None, "section1, section3, section2, gain"),
    "window long": ("paper", TOP, "WINDOW = 128", "WINDOW = 129", "the window is 129"),
    "window short": ("paper", TOP, "WINDOW = 128", "WINDOW = 127", "the window is 127"),
    "average long": ("paper", TOP, "AVERAGE = 64", "AVERAGE = 65", "the average is 65, not 64"),
    "average short": ("paper", TOP, "AVERAGE = 64", "AVERAGE = 63", "the average is 63, not 64"),
    "polarity": ("paper", TOP, INPUT, "baseline - adc;", "opposite polarity"),
    "coefficient unsigned": (
        "paper",
        TOP,
        "signed [17:0] SECTION2_B1",
        "[17:0] SECTION2_B1",
        "section2 reads B1 as 18 unsigned bits, and with that the sample",
    ),
    "coefficient zero-extended": (
        "paper",
        TOP,
        "= SECTION3_B1 *",
        "= $signed({1'b0, SECTION3_B1}) *",
        "section3 reads B1 as 18 unsigned bits",
    ),
    "shift of one product": (
        "paper",
        TOP,
        "= section2_forward_q + section2_a1_product",
        "= section2_forward_q + (section2_a1_product >>> 17) <<< 17",
        "section2 shifts only the product of A1",
    ),
    "shift of the input too": (
        "paper",
        TOP,
        "{section1_x0, 17'd0}",
        "section1_x0",
        "section1 also shifts the whole part of B0",
    ),
    "shift of the increment": (
        "paper",
        TOP,
        "= trapezoid_next_part + trapezoid_sum",
        "= trapezoid_out + (trapezoid_next_part >>> 6) <<< 6",
        "trapezoid shifts what it adds",
    ),
    "stein shifts both terms": (
        "stein",
        TOP,
        "{mwd_w1[14], mwd_w1, 25'd0}",
        "mwd_w1 <<< 9",
        "mwd also shifts the term without K",
    ),
    "stein K low": ("stein", TOP, "sd67042", "sd67041", "K off by one: it is 67041"),
    "stein N long": ("stein", TOP, "AVERAGE = 8", "AVERAGE = 9", "the average is 9, not 8"),
    "jordanov K unsigned": (
        "jordanov",
        TOP,
        "signed [9:0] R_K",
        "[9:0] R_K",
        "r reads K as unsigned",
    ),
    "residue lost": (
        "default",
        TOP,
        " + section2_started",
        " + (section2_y1 <<< 23)",
        "residue of section2 does not return",
    ),
    "residue starts at zero": (
        "default",
        TOP,
        "section1_fresh <= 2'sd1",
        "section1_fresh <= 0",
        None,
    ),
    "baseline ignored": ("paper", TOP, INPUT, "adc;", None),
    "baseline added": ("paper", TOP, INPUT, "adc + baseline;", None),
    "difference a bit short": (
        "paper",
        TOP,
        "difference_out = difference_sum",
        "difference_out = $signed(difference_sum[24:0])",
        None,
    ),
    "running sum a bit short": (
        "paper",
        TOP,
        " + trapezoid_sum;",
        " + $signed(trapezoid_sum[30:0]);",
        None,
    ),
    "tap not reset": (
        "paper",
        TOP,
        "section2_x1 <= 25'sd0;",
        "if (section2_x1 === 25'bx) section2_x1 <= 0;",
        None,
    ),
    "running sum not reset": (
        "paper",
        TOP,
        "trapezoid_sum <= 32'sd0;",
        "if (^trapezoid_sum === 1'bx) trapezoid_sum <= 0;",
        None,
    ),
    "reset needs ce": ("paper", TOP, "if (rst) begin", "if (rst && ce) begin", None),
    "stage ignores ce": (
        "paper",
        TOP,
        "end else if (ce) begin\n            gain_sum_q",
        "end else begin\n            gain_sum_q",
        None,
    ),
    "delay line ignores ce": (
        "paper",
        TOP,
        ".ce(ce), .d(gain_out)",
        ".ce(1'b1), .d(gain_out)",
        None,
    ),
    "delay line keeps old samples": (
        "paper",
        DELAY,
        "filled <= 1'b0;",
        "filled <= filled === 1'b1;",
        None,
    ),
    "one clock early": (
        "paper",
        TOP,
        "trapezoid = trapezoid_out",
        "trapezoid = trapezoid_next[31:6]",
        None,
    ),
    "output bit stuck": (
        "paper",
        TOP,
        "trapezoid = trapezoid_out",
        "trapezoid = trapezoid_out & ~26'd1",
        None,
    ),
    "top bits shorted": (
        "paper",
        TOP,
        "trapezoid = trapezoid_out",
        "trapezoid = $signed(trapezoid_out[24:0])",
        None,
    ),
    "feedback bit open": (
        "paper",
        TOP,
        "section3_y1 = section3_out",
        "section3_y1 = section3_out & ~25'd1",
        None,
    ),
}
DESIGNS = {
    "paper": deconv48.load("paper-kintex7"),
    "even": deconv48.load(
        "paper-kintex7", {"datapath.rounding": "half_even", "datapath.overflow": "saturate"}
    ),
    "default": deconv48.load("paper-kintex7", {"datapath": {}}),
    "jordanov": small_design(structure="jordanov"),
    "stein": small_design(structure="stein"),
}


@pytest.fixture(scope="module")
def builds(tmp_path_factory):
    return {
        name: write_vectors_and_rtl(design, tmp_path_factory.mktemp(name), extras=())
        for name, design in DESIGNS.items()
    }


@slow
@pytest.mark.parametrize("mistake", MISTAKES)
def test_caught(mistake, builds, tmp_path):
    design, file, old, new, diagnosis = MISTAKES[mistake]
    path = shutil.copytree(builds[design] / "rtl", tmp_path / "planted") / "verilog" / file
    right = path.read_text()
    path.write_text(old(right) if callable(old) else right.replace(old, new))
    assert path.read_text() != right
    bench = Bench(tmp_path / "planted", "icarus", "behavioural", tmp_path)
    cases = open_cases(builds[design] / "vectors")
    caught = next((case for case in cases if not bench.play(case.folder).passed), None)
    assert caught, "no case notices"
    if diagnosis:
        causes = [cause.description for cause in compare(caught.folder, bench.dump).causes]
        assert any(diagnosis in cause for cause in causes), causes


# Plays clock/ through the Verilog, and dumps the result of each enabled clock since the last reset.
CLOCK_BENCH = """module bench;
reg clk = 0, rst = 1, ce = 0;
reg [13:0] adc = 0, baseline = 0, rsts [1:{n}], ces [1:{n}], adcs [1:{n}], baselines [1:{n}];
wire signed [25:0] y;
deconv48_top top (.clk(clk), .rst(rst), .ce(ce), .adc(adc), .baseline(baseline), .trapezoid(y));
integer n;
initial begin
  $readmemh("rst.hex", rsts); $readmemh("ce.hex", ces);
  $readmemh("adc.hex", adcs); $readmemh("baseline.hex", baselines);
  for (n = 0; n <= {n}; n = n + 1) begin
    if (n) {{rst, ce, adc, baseline}} = {{rsts[n][0], ces[n][0], adcs[n], baselines[n]}};
    #1 clk = 1; #1 clk = 0;
    if (ce) $display("%0d", y);
  end
end
endmodule
"""


def on_every_clock(register, source):
    def plant(text):
        text, count = re.subn(rf"\b{register} <= [^;]+;", "", text)
        assert count == 2  # the reset's and the enabled clock's
        return text.replace(
            "endmodule", f"always @(posedge clk) {register} <= rst ? 0 : {source};\nendmodule"
        )

    return plant


def never_cleared(text):
    zeros = "integer i; initial for (i = 0; i < LENGTH - 1; i = i + 1) memory[i] = 0;"
    return text.replace("filled <= 1'b0;", "filled <= 1'b1;").replace(
        "[0:LAST];", f"[0:LAST]; {zeros}"
    )


MISTAKES_OF_CONTROL = [
    ("stalls", TOP, on_every_clock("section1_x1", "section1_x0"), "section1's delayed input"),
    ("stalls", TOP, on_every_clock("section3_x1", "section3_x0"), "section3's delayed input"),
    ("reset", DELAY, never_cleared, "a delay line or other state may survive the reset"),
]


@pytest.mark.parametrize(("case", "file", "plant", "diagnosis"), MISTAKES_OF_CONTROL)
def test_mistakes_of_control_are_named(case, file, plant, diagnosis, builds, tmp_path):
    rtl = shutil.copytree(builds["paper"] / "rtl/verilog", tmp_path / "rtl")
    (rtl / file).write_text(plant((rtl / file).read_text()))
    folder = builds["paper"] / "vectors" / case
    clocks = len((folder / "clock/ce.hex").read_text().split())
    (rtl / "bench.v").write_text(CLOCK_BENCH.format(n=clocks))
    subprocess.run(["iverilog", "-o", tmp_path / "sim", *rtl.glob("*.v")], check=True)
    with (tmp_path / "dump").open("w") as dump:
        subprocess.run(["vvp", tmp_path / "sim"], cwd=folder / "clock", stdout=dump, check=True)
    assert diagnosis in compare(folder, tmp_path / "dump").causes[0].description
