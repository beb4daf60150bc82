"""A core's description: its mistakes are named, its text stays text, and it can be drafted."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import deconv48
from support import needs

VERILOG_MISTAKES = [
    (
        'valid = "s_valid"',
        'valid = "s_vaild"',
        "input.valid: strobed has no port 's_vaild'; did you mean 's_valid'",
    ),
    ('data = "s_data"', 'data = "m_data"', "input.data: m_data is an output"),
    ('data = "s_data", ', "", "input.data: is missing"),
    ('valid = "s_valid"', 'valid = "cfg_addr"', "cfg_addr is input.valid already"),
    (
        'clock = "clk_i"',
        'clock = "clk_i"\nclokc = 1',
        "line 5: clokc: unknown key; did you mean 'clock'",
    ),
    ('["*.v"]', '["rtl/*.v"]', "line 1: sources: no file matches 'rtl/*.v'"),
    ('["*.v"]', '["*"]', "core.toml is not HDL"),
    (
        'top = "strobed"',
        'top = "strobd"',
        "line 2: top: the sources have no 'strobd'; did you mean 'strobed'",
    ),
    ("WIDTH = 14 }", "WIDHT = 14 }", "parameters.WIDHT: strobed has no parameter"),
    (
        "WIDTH = 14 }",
        "WIDTH = 12 }",
        "input.data: s_data is too narrow for the design's signed 14-bit ADC",
    ),
    ("bypass = 0", "bypass = 2", "tie.bypass: 2 is too wide for bypass, which takes 0 to 1"),
    ('k = "average"', 'k = "gain.B0"', "tie.k: gain.B0 = 65676 is too wide for k"),
    ('k = "average"', 'k = "baseline"', "tie.k: baseline = -8192 is too wide for k"),
    ("cfg_addr = 7", "cfg_addr = 8", "setup.cfg_addr: 8 is too wide"),
    ('"section3.A1"', '"section4.A1"', "setup.cfg_data: this design has no value 'section4.A1'"),
    ('k = "average"', 'k = "multiplier"', "no value 'multiplier'"),
    ('k = "average"', 'k = "1 // 0"', "tie.k: '1 // 0' has no value"),
    ('k = "average"', 'k = "1 << 99999999999"', "does not fit"),
    ("bypass = 0", 'bypass = "(1<<130)>>128"', "(1<<130)>>128 = 4 is too wide"),
    ('k = "average"', "k = 1.5", "tie"),
    ('data = "m_data"', 'data = "m_data[40:0]"', "output.data: m_data has only 32 bits"),
    ('valid = "m_valid"', 'valid = "m_valid", latency = 3', "output.latency"),
    ('valid = "m_valid"', 'ready = "bypass"', "output.ready: needs output.valid"),
    ('active = "low"', 'active = "down"', "reset.active"),
    ("setup = [", "setup = [[", "not valid TOML"),
]
VHDL_MISTAKES = [
    ('rise = "average"', "rise = 65", "tie.rise: 65 is too wide for Rise, which takes 1 to 64"),
    ('coefficient = "multiplier"', "coefficient = 262144", "tie.coefficient: 262144 is too wide"),
    ('SHIFT = "mwd.K.shift", ', "", "the generic Shift has no default"),
    ("Inverted = false", "Inverted = 2", "parameters.Inverted: 2 does not suit the type boolean"),
    ('enable = "run"', 'enable = "go"', "input.enable: gated has no port 'go'"),
]


@pytest.mark.parametrize(
    ("core", "old", "new", "words"),
    [
        *(pytest.param("strobed", *row, marks=needs("iverilog")) for row in VERILOG_MISTAKES),
        *(pytest.param("gated", *row, marks=needs("ghdl")) for row in VHDL_MISTAKES),
    ],
)
def test_a_mistake_exits_2_and_names_its_key(core, old, new, words, cli, vectors_for, copy_of):
    result = cli("verify", vectors_for(core), "--core", copy_of(core, (old, new)), "--keep", "kept")
    assert (result.status, "core.toml" in result.err, Path("kept").exists()) == (2, True, False)
    assert words in result.err


HDL = 'x); initial $system("touch hit"); //'


@needs("iverilog")
@pytest.mark.parametrize(
    "change",
    [
        {"top": HDL},
        {"top": "-Etouch"},
        {"clock": HDL},
        {"clock": "clk\n"},
        {"reset": {"port": HDL}},
        {"input": {"data": f"din[1:0]{HDL}"}},
        {"tie": {HDL: 0}},
        {"tie": {"rst": HDL}, "reset": None},
        {"tie": {"rst": "__import__('os').system('touch hit')"}, "reset": None},
        {"parameters": {HDL: 1}},
        {"parameters": {"K": HDL}},
        {"parameters": {"K": {"text": HDL}}},
        {"defines": {"A; touch hit": 1}},
        {"defines": {"A": "$(touch hit)"}},
        {"libraries": {"a; touch hit": ["pushed.v"]}},
        {"includes": ["$(touch hit)"]},
        {"sources": ["pushed.v; touch hit"]},
    ],
)
def test_a_descriptions_text_never_becomes_hdl_or_a_command(
    change, vectors_for, copy_of, monkeypatch
):
    monkeypatch.chdir((path := copy_of("pushed")).parent)
    with pytest.raises(deconv48.InputError, match=next(iter(change))):
        deconv48.verify(vectors_for("pushed"), core=tomllib.loads(path.read_text()) | change)
    assert not Path("hit").exists()


@pytest.mark.parametrize(
    "simulator",
    [
        pytest.param("icarus", marks=needs("iverilog")),
        pytest.param("verilator", marks=needs("verilator")),
    ],
)
def test_odd_file_names_stay_names(simulator, vectors_for, copy_of, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = copy_of("pushed", ('"pushed.v"', '"*.v"')).parent.rename(
        "$(touch hit) `touch hit` [a] é"
    )
    (folder / "pushed.v").rename(folder / "-f ;touch hit; 'x\".v")
    result = deconv48.verify(
        vectors_for("pushed"), simulator, core=folder / "core.toml", cases="impulse"
    )
    assert (result.passed, list(tmp_path.rglob("hit"))) == (True, [])


@pytest.mark.parametrize("core", ["strobed", "stream", "free_running", "pushed"])
def test_a_draft_finds_the_ports(core, cli, copy_of):
    written = copy_of(core)
    sources = [path for path in written.parent.iterdir() if path != written]
    assert cli("draft", *sources, "-o", written).status == 2  # that one is not ours
    assert cli("draft", *sources, "-o", "draft.toml").status == 0
    draft, right = (tomllib.loads(path.read_text()) for path in (Path("draft.toml"), written))
    for side in ("input", "output"):
        right[side]["data"] = right[side]["data"].partition("[")[0]
    right["reset"] = right.get("reset") and {"active": "high"} | right["reset"]
    keys = ("top", "clock", "reset", "input", "output")
    assert [draft.get(key) for key in keys] == [right[key] for key in keys]


@pytest.mark.parametrize(
    ("language", "simulator"),
    [
        pytest.param("verilog", "icarus", marks=needs("iverilog")),
        pytest.param("vhdl", "ghdl", marks=needs("ghdl")),
    ],
)
def test_the_draft_for_our_own_core_needs_no_edit(language, simulator, built, tmp_path):
    draft = deconv48.draft_core(built / "rtl" / language / "*.v*", output=tmp_path / "core.toml")
    result = deconv48.verify(built, core=draft.output, cases="stalls")
    assert (result.passed, result.latency, result.simulator) == (True, 10, simulator)


def test_a_draft_says_what_it_cannot_tell(cli):
    Path("two.v").write_text("module a(input x); endmodule module b(input y); endmodule")
    assert "--top: the sources have several tops; choose from a, b" in cli("draft", "two.v").err
    assert "no port looks like clock" in cli("draft", "two.v", "--top", "a").err
    Path("both.vhd").write_text("entity e is end;")
    assert "either VHDL or Verilog" in cli("draft", "two.v", "both.vhd").err


def test_a_draft_warns_of_what_it_ties_to_zero_and_of_nothing_else(tmp_path):
    ports = "input clk, mode, input [11:0] din, input [7:0] mystery, output [25:0] dout"
    (tmp_path / "a.v").write_text(f"module a({ports}); endmodule")
    command = [sys.executable, "-m", "deconv48", "draft", tmp_path / "a.v"]
    (line,) = subprocess.run(command, capture_output=True, text=True).stderr.splitlines()
    assert "GUESS: the draft ties mode and mystery to 0" in line


def test_sources_that_no_simulator_reads_are_refused(cli):
    Path("rtl").mkdir()
    Path("rtl/wide.v").write_text("module wide(input clk); endmodule", encoding="utf-16")
    assert "save it as UTF-8" in cli("draft", "rtl/wide.v").err
    assert "is a folder; name its files" in cli("draft", "rtl").err
