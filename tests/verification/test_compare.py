import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

from deconv48.verification.vectors.plain_cases import clocked
from deconv48.verification.vectors.reader import open_case
from support import needs


@pytest.fixture(scope="module")
def case(built):
    return built / "vectors/noise"


@pytest.fixture(scope="module")
def words(case):
    return open_case(case).expected().tolist()


def lines(template, values, head=""):
    return head + "".join(
        template.format(n=n, v=v, u=v % 2**26, w=v % 2**32) + "\n" for n, v in enumerate(values)
    )


ILA = (
    "Sample in Buffer,Sample in Window,TRIGGER,top/dut/trapezoid[25:0]\n"
    "Radix - UNSIGNED,UNSIGNED,UNSIGNED,{}\n"
)
FORMS = {
    "hex": ("{u:07X}", ""),
    "lower-case hex without zeros": ("{u:x}", "// dumped by my bench\n"),
    "sign-extended hex": ("0x{w:08x}", ""),
    "verilog literals": ("26'h{u:x}", ""),
    "binary": ("{u:026b}", ""),
    "decimal": ("{v:9d}", ""),
    "unsigned decimal": ("{u}", ""),
    "csv": ("{n},7,{v}", "clock,adc,trapezoid\n"),
    "spreadsheet": ('{n};"{v}";', "My run\n\nindex;Trapezoid;\n"),
    "with times": ("{n}.5 {u:07x}", "time trapezoid_o\n"),
    "ila hex": ("{n},{n},0,{u:07x}", ILA.format("HEX")),
    "ila signed": ("{n},{n},0,{v}", ILA.format("SIGNED")),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_forms(form, encoding, cli, case, words):
    template, head = FORMS[form]
    text = lines(template, [0] * 12 + words + [5], head).rstrip()
    Path("dump").write_text(text, encoding=encoding, newline="\r\n")
    result = cli("compare", case, "dump", "--json")
    assert (result.status, result.json["latency"]) == (0, 12)


def test_undefined_words_may_lead_but_not_stand_in(cli, case, words):
    good = lines("{u:07X}", words).split()
    Path("dump").write_text("\n".join(["xxxxxxx", "UUUUUUU", "00X0000", *good]))
    assert cli("compare", case, "dump", "--json").json["latency"] == 3
    Path("dump").write_text("\n".join([*good[:500], "XXXXXXX", *good[501:]]))
    result = cli("compare", case, "dump", "--json")
    assert (result.status, result.json["first_mismatch"], result.json["context"][3]["got"]) == (
        1,
        500,
        None,
    )


def test_the_first_mismatch_is_shown_in_context(cli, case, words):
    Path("dump").write_text(lines("{v}", [0, 0, *words[:300], words[300] + 1, *words[301:]]))
    result = cli("compare", case, "dump")
    assert result.status == 1
    assert "the first at 300 (line 303 of the dump)" in result.out
    assert "No single usual mistake" in result.out


@pytest.mark.parametrize(
    ("dump", "reason"),
    [
        (lambda words: "", "empty"),
        (lambda words: "trapezoid\n", "empty"),
        (lambda words: "XXXXXXX\n" * 5000, "undefined"),
        (lambda words: lines("{v}", words[:-1]), "short"),
        (lambda words: lines("{v}", [*words[1:], 0]), "lacks the first 1 words"),
        (lambda words: "0\n" * 5000, "differ"),
    ],
)
def test_a_useless_dump_never_passes(dump, reason, cli, case, words):
    Path("dump").write_text(dump(words))
    result = cli("compare", case, "dump")
    assert (result.status, reason in result.out) == (1, True)


def test_wrong_words_are_refused_with_their_line(cli, case):
    for text, words in (
        ("0000000\n7FFFFFF\n", "line 2: '7FFFFFF'"),
        ("1\n2\nerror!\n", "line 3"),
        ("time=10 out=5\n" * 9, "no column of words"),
        ("1,2\n3,4\n", "--signal"),
    ):
        Path("dump").write_text(text)
        result = cli("compare", case, "dump")
        assert (result.status, words in result.err) == (2, True)


def test_latency_valid_and_inner_nodes(cli, case, words):
    Path("dump").write_text(lines("0,0\n1,{v}", words, "ok,y\n"))
    flags = ["--valid", "ok", "--signal", "y", "--latency"]
    assert [cli("compare", case, "dump", *flags, latency).status for latency in (0, 1)] == [0, 1]
    assert cli("compare", case, case / "nodes/section2.hex", "--node", "section2").status == 0
    assert cli("compare", case, case / "nodes/section2.hex", "--node", "section3").status == 1


@pytest.mark.parametrize("name", ["noise", "stalls", "reset"])
def test_our_own_vcd(name, cli, built):
    assert cli("trace", built / "vectors" / name, "-o", "trace.vcd").status == 0
    for node in ("trapezoid", "section1"):
        assert cli("compare", built / "vectors" / name, "trace.vcd", "--node", node).status == 0
    assert cli("compare", built / "vectors/steps", "trace.vcd").status == 1


@needs("iverilog", "ghdl")
def test_the_simulators_vcds(cli, built, case):
    Path("dump.v").write_text(
        'module d; initial begin $dumpfile("icarus.vcd"); $dumpvars(2, deconv48_tb); end endmodule'
    )
    rtl = built / "rtl"
    verilog = [*rtl.glob("verilog/*.v"), rtl / "testbench/deconv48_tb.v", "dump.v"]
    for command in (
        ["iverilog", f'-Pdeconv48_tb.CASE="{case}"', "-Pdeconv48_tb.CHECK_CLOCKS=0", *verilog],
        ["vvp", "a.out"],
        ["ghdl", "-a", "--std=08", *sorted(rtl.glob("vhdl/*")), rtl / "testbench/deconv48_tb.vhd"],
        [
            "ghdl",
            "--elab-run",
            "--std=08",
            "deconv48_tb",
            f"-gCASE_FOLDER={case}",
            "-gCHECK_CLOCKS=false",
            "--vcd=ghdl.vcd",
        ],
    ):
        subprocess.run(command, check=True)
    for dump in ("icarus.vcd", "ghdl.vcd"):
        result = cli("compare", case, dump, "--json")
        assert (result.status, result.json["latency"]) == (0, 10)  # one edge of reset, and nine


@needs("iverilog")
def test_verify_reports_in_junit(cli, built):
    shutil.copytree(built, "my build")
    flags = [
        "verify",
        "my build",
        "--sim",
        "icarus",
        "--case",
        "noise",
        "--case",
        "reset",
        "--junit",
        "out.xml",
    ]
    assert cli(*flags).status == 0
    assert ElementTree.parse("out.xml").getroot().attrib == {"tests": "2", "failures": "0"}
    top = Path("my build/rtl/verilog/deconv48_top.v")
    top.write_text(top.read_text().replace("65676", "65675"))
    assert cli(*flags).status == 1
    assert "gain's B0 is 65675" in ElementTree.parse("out.xml").find(".//failure").get("message")
    top.write_text("module")
    assert cli(*flags).out.startswith("FAIL  compile")


@needs("iverilog")
def test_verify_notices_edited_vectors(cli, built):
    shutil.copytree(built, "b")
    Path("b/vectors/impulse/clock/rst.hex").unlink()
    result = cli("verify", "b", "--sim", "icarus", "--case", "impulse")
    assert (result.status, "clock/rst.hex: missing or changed" in result.out) == (1, True)
    assert cli("verify", "b", "--sim", "modelsim").status == cli("verify", "nowhere").status == 2


def test_what_comes_ahead_of_the_last_reset_counts(cli, built):
    reset = open_case(built / "vectors/reset")
    clocks = reset.clocks()
    hardwired = clocked(reset.datapath, clocks._replace(baseline=0 * clocks.baseline))
    Path("dump").write_text(lines("{v}", hardwired["trapezoid"].tolist()))
    result = cli("compare", reset.folder, "dump", "--json")
    assert (result.status, result.json["unit"]) == (1, "clock")
    assert cli("compare", reset.folder, reset.folder / "expected.hex").status == 0


def test_a_column_of_expected_values_is_not_mistaken_for_the_output(cli, case, words):
    Path("dump").write_text(lines("{v},12345", words, "expected_trapezoid,dout\n"))
    assert cli("compare", case, "dump").status == 2


def test_a_lost_sign_among_signed_words_is_no_bit_pattern(cli, case, words):
    place = words.index(min(words))
    Path("dump").write_text(lines("{v}", [*words[:place], min(words) % 2**26, *words[place + 1 :]]))
    assert f"line {place + 1}" in cli("compare", case, "dump").err


def test_another_tools_junit_file_is_kept(cli, built):
    Path("theirs.xml").write_text('<testsuite name="pytest"/>')
    assert cli("check", built / "vectors", "--junit", "theirs.xml").status == 2


@pytest.mark.parametrize("flags", [[], ["--signal", "trapezoid"]])
def test_other_columns_may_hold_text(flags, cli, case, words):
    rows = (f"{'running' if k else 'n/a'},{word}\n" for k, word in enumerate(words))
    Path("dump.csv").write_text("state,trapezoid\n" + "".join(rows))
    assert cli("compare", case, "dump.csv", "--latency", 0, *flags).status == 0
