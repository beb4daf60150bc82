"""The ways in which simulators and people write a dump, and words of another scale."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import deconv48
from deconv48 import InputError, compare
from deconv48.verification.scoreboard.tolerance import float_trapezoid
from deconv48.verification.vectors.reader import open_case
from support import any_design, examples, needs, slow, small_design, write_vectors_and_rtl

DESIGN = small_design(output_bits="sample")


@pytest.fixture(scope="module")
def vectors(tmp_path_factory):
    folder, names = tmp_path_factory.mktemp("small"), ["noise", "pile_up", "reset"]
    return write_vectors_and_rtl(DESIGN, folder, names, ["dec"]) / "vectors"


@pytest.fixture
def case(vectors, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return vectors / "noise"


@pytest.fixture
def words(case):
    return open_case(case).expected().tolist()


@pytest.fixture
def bits(case):
    return open_case(case).datapath.format("trapezoid").bits


def written(lines):
    Path("dump").write_text("".join(f"{line}\n" for line in lines))
    return "dump"


def vcd(variables, clocks):
    """Takes "WIDTH NAME" for each variable, and their values after each rising edge."""
    head = [f"$var wire {v.replace(' ', f' v{k} ', 1)} $end" for k, v in enumerate(variables)]
    lines = ["$scope module tb $end", "$var wire 1 ! clk $end", *head, "$enddefinitions $end"]
    for time, values in enumerate(clocks):
        lines += [f"#{2 * time}", "0!", f"#{2 * time + 1}", "1!"]
        for k, (variable, value) in enumerate(zip(variables, values, strict=True)):
            width = int(variable.split()[0])
            lines.append(f"{value % 2}v{k}" if width == 1 else f"b{value % 2**width:b} v{k}")
    return written(lines)


@pytest.mark.parametrize("radix", [None, "hex"])
@pytest.mark.parametrize("row", ["{:08x}", "{:x}", "7,{:08x}"])
@pytest.mark.parametrize("first", [-49, -0x1235, 0xCF])
def test_a_first_word_of_letters_is_no_header(case, words, first, row, radix):
    dump = written(row.format(word % 2**32) for word in [first & ~0x1100 | 0xCC00, *words])
    assert compare(case, dump, radix=radix, signal="1" if "," in row else None).latency == 1


@pytest.mark.parametrize("header", ["adc", "dout", "trapezoid", "ACC"])
def test_a_header_is_no_word(case, words, header):
    assert compare(case, written([header, *(f"{w % 2**32:08x}" for w in words)]), latency=0).passed


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("row", ["{n},{w},", "#N/A,{w},", "{n},{w},{note}", ",{w},", "{n},{w},,"])
def test_the_header_decides_where_cells_are_empty(case, words, row, separator):
    rows = [row.format(n=n, w=w, note="late" * (n == 9)) for n, w in enumerate(words)]
    dump = written(line.replace(",", separator) for line in ["time,trapezoid,note", *rows])
    assert compare(case, dump, latency=0).passed


def test_an_empty_result_is_undefined(case, words):
    rows = [f"{n},{'' if n == 7 else word}" for n, word in enumerate(words)]
    assert compare(case, written(["n,trapezoid", *rows])).first_mismatch == 7


@pytest.mark.parametrize("radix", ["dec", "decimal"])
def test_our_own_decimal_file(case, radix):
    assert compare(case, case / "expected.dec", radix=radix).passed


@pytest.mark.parametrize("name", ["trapezoid [{}]", "trapezoid[{}]"])
@pytest.mark.parametrize("step", [1, -1])
def test_a_variable_for_each_bit(case, words, bits, name, step):
    order = range(bits)[::step]
    dump = vcd([f"1 {name.format(k)}" for k in order], ([w >> k for k in order] for w in words))
    assert compare(case, dump, latency=0).passed


@pytest.mark.parametrize(
    ("declared", "other", "signal"),
    [
        ("ch[0] [31:0]", "ch[1] [31:0]", "ch[0]"),
        ("ch[1][31:0]", "ch[0][31:0]", "tb.ch[1][31:0]"),
        ("ch(0) [31:0]", "ch(1) [31:0]", "/tb/ch(0)"),
        ("y [31:0]", "yy [31:0]", "y[31:0]"),
        ("y [31:0]", "Y [31:0]", "y"),
        (r"\u.out[3] [31:0]", r"\u.out[4] [31:0]", r"\u.out[3] "),
        (r"\u/out [31:0]", "other [31:0]", "u/out"),
    ],
)
def test_the_named_signal_is_read(case, words, declared, other, signal):
    for order in (1, -1):
        dump = vcd([f"32 {declared}", f"32 {other}"][::order], ((w, 5)[::order] for w in words))
        assert compare(case, dump, signal=signal, latency=0).passed


def test_a_range_of_a_bus_and_a_bit_of_a_vector(case, words):
    clocks = [pair for word in words for pair in (((word << 160) + 5, 2), (77, 1))]
    dump = vcd(["200 bus [199:0]", "2 flags [1:0]"], clocks)
    result = compare(case, dump, signal="bus[191:160]", valid="flags[1]")
    assert (result.passed, result.valid_is) == (True, "strobe")
    for options, cure in (
        ({"signal": "bus"}, "width of tb.bus is 200"),
        ({"signal": "bus[200:170]"}, r"has the bits \[199:0\]"),
        ({"signal": "bus[31:0]", "valid": "flags"}, r"such as 'flags\[0\]'"),
    ):
        with pytest.raises(InputError, match=cure):
            compare(case, dump, **options)


def test_an_array_is_not_read_as_one_of_its_words(case, words):
    dump = vcd(["32 ch[0] [31:0]", "32 ch[1] [31:0]"], ((w, w) for w in words))
    with pytest.raises(InputError, match=r"one of: ch\[0\], ch\[1\]"):
        compare(case, dump, signal="ch")


def test_a_damaged_vcd_is_refused_or_read_as_far_as_it_goes(case, words):
    text = Path(vcd(["32 trapezoid"], ([w] for w in [*words, 0, 0, 0]))).read_text()
    assert all(compare(case, written([text[:-cut]])).passed for cut in range(1, 30))
    assert "short" in compare(case, written([text[: text.index("#301")]])).message
    for damaged, cure in (
        (text[:50], "ends before"),
        (text.replace("#40\n", "#4\n"), "no time after 39"),
        (text.replace("#41\n1!\nb", "#41\n1!\nb7"), "time 41"),
    ):
        with pytest.raises(InputError, match=cure):
            compare(case, written([damaged]))
    assert "empty" in compare(case, written([text[: text.index("#0")]])).message


GHDL_BENCH = """library ieee; use ieee.std_logic_1164.all, ieee.numeric_std.all;
entity tb is end;
architecture a of tb is
  signal clk : std_logic := '0';
  signal trapezoid : signed(31 downto 0);
  constant words : integer_vector := ({words});
begin
  process begin
    for n in words'range loop
      wait for 5 ns; clk <= '1'; trapezoid <= to_signed(words(n), 32) after 1 ns;
      wait for 5 ns; clk <= '0';
    end loop;
    wait;
  end process;
end;
"""


@needs("ghdl")
def test_ghdls_waveforms(case, words):
    Path("tb.vhd").write_text(GHDL_BENCH.format(words=", ".join(map(str, words))))
    dumps = ["--vcd=w.vcd", "--fst=w.fst", "--wave=w.ghw"]
    subprocess.run(["ghdl", "-c", "--std=08", "tb.vhd", "-r", "tb", *dumps], check=True)
    assert all(compare(case, f"w.{form}", latency=0).passed for form in ("vcd", "fst", "ghw"))


VERILATOR_BENCH = """module tb;
  reg clk = 0; reg [31:0] ch [0:1]; reg [31:0] words [0:{last}]; integer n = 0;
  always #5 clk = !clk;
  always @(posedge clk) begin
    ch[0] <= words[n]; ch[1] <= n; n <= n + 1;
    if (n > {last}) $finish;
  end
  initial begin $readmemh("dump", words); $dumpfile("waves"); $dumpvars; end
endmodule
"""


@slow
@needs("verilator")
def test_verilators_waveform(case, words):
    written(f"{word % 2**32:x}" for word in words)
    Path("tb.v").write_text(VERILATOR_BENCH.format(last=len(words) - 1))
    subprocess.run(["verilator", "--binary", "--trace", "-Wno-fatal", "tb.v"], check=True)
    subprocess.run(["obj_dir/Vtb"], check=True)
    assert compare(case, "waves", signal="ch[0]", latency=0).passed
    assert not compare(case, "waves", signal="ch[1]").passed


def in_units(case, scale):
    stored = open_case(case)
    return np.rint(float_trapezoid(DESIGN, stored.codes(), stored.baseline) / scale).astype(int)


@pytest.mark.parametrize(
    ("scale", "form"),
    [
        (0.9, lambda words: written(words)),
        (-0.9, lambda words: written(f"{w % 2**17:05x}" for w in words)),
        (0.9, lambda words: written(w % 2**16 for w in words)),
        (0.9, lambda words: written(f"{w % 2**16:016b}" for w in words)),
        (0.9, lambda words: vcd(["17 trapezoid"], ([w] for w in words))),
        (1e-9, lambda words: written(f"{w % 2**80:x}" for w in words)),
        (1e-9, lambda words: vcd(["48 trapezoid"], ([w] for w in words))),
    ],
)
def test_any_width_and_scale(case, scale, form):
    dump = form([0] * 70 + in_units(case, scale).tolist())
    result = compare(case, dump, tolerance=0.6)
    assert (result.passed, result.latency) == (True, 70)
    assert result.float_error.scale == pytest.approx(scale, rel=1e-4)
    if abs(scale) > 0.1:
        assert result.float_error.rms == pytest.approx(0.9 / 12**0.5, rel=0.15)
        assert not compare(case, dump, tolerance=0.3).passed
    exact = compare(case, dump)
    times = f"{open_case(case).datapath.lsb('trapezoid') / scale:.2e}"[:3]
    assert (exact.passed, exact.latency) == (False, 70)
    assert f"{float(exact.resembles.split()[4].strip(',')):.2e}".startswith(times)


def test_an_overflow_is_reported_in_text_and_json(vectors, cli):
    case = vectors / "pile_up"
    right = in_units(case, 0.05)
    dump, first = written(f"{w % 2**16:04x}" for w in right), np.flatnonzero(right >= 2**15)[0]
    result = cli("compare", case, dump, "--tolerance", 1, "--bits", 16)
    assert (result.status, f"first overflows at sample {first}" in result.out) == (1, True)
    found = cli("compare", case, dump, "--tolerance", 1, "--bits", 16, "--json").json
    assert (found["float_error"]["first_overflow"], found["first_mismatch"]) == (first, first)
    assert found["float_error"]["largest"] == pytest.approx(2**16 * 0.05, rel=1e-3)


def test_no_tolerance_passes_a_useless_dump(case):
    right = in_units(case, 0.1).tolist()
    for words in (
        [],
        [0] * 999,
        [7] * 999,
        ["x"] * 999,
        right[:-1],
        [*right[:9], "x", *right[10:]],
    ):
        assert not compare(case, written(words), tolerance=1e9).passed


def test_resets_that_were_not_played_are_not_claimed(vectors, cli):
    result = cli("compare", vectors / "reset", vectors / "reset/expected.hex")
    assert (result.status, "The resets were not checked" in result.out) == (0, True)


@pytest.mark.parametrize(
    "options",
    [
        *({"latency": value} for value in (-1, 1.5, "3", True, 10**30)),
        *({"tolerance": value} for value in (0, -1, float("nan"), float("inf"), "1")),
        *({name: 3} for name in ("signal", "node", "valid", "clock", "radix")),
        {"bits": 1},
        {"radix": "octal"},
        {"valid_is": "strobe"},
        {"valid_is": "ready", "valid": "ok"},
    ],
    ids=str,
)
def test_bad_arguments_are_named(case, options):
    with pytest.raises(InputError, match=f"{next(iter(options))}="):
        deconv48.compare(case, case / "expected.hex", **options)


@slow
@examples(0.04)
@given(design=any_design(), name=st.sampled_from(["reset", "stalls"]), place=st.integers(0, 99))
def test_one_wrong_word_fails_in_any_design(design, name, place, tmp_path_factory):
    folder = write_vectors_and_rtl(design, tmp_path_factory.mktemp("any"), [name])
    case, dump = open_case(folder / "vectors" / name), folder / "dump"
    words = case.expected()
    np.savetxt(dump, words, "%d")
    assert compare(case.folder, dump, latency=0).passed
    words[place] ^= 1
    np.savetxt(dump, words, "%d")
    assert not compare(case.folder, dump, latency=0).passed
    assert compare(case.folder, dump, tolerance=1).tolerance == 1
