"""The cycle-true model and the HDL simulators against Icarus, in clocks a second."""

import shutil
import subprocess

import numpy as np
import pytest

import deconv48
from deconv48.hardware.hdl.rtl import write_rtl

pytestmark = pytest.mark.skipif(not shutil.which("iverilog"), reason="needs Icarus")
DESIGN = deconv48.load("paper-kintex7")

# No file is read and nothing is compared, so the simulators are timed at their best.
VERILOG = """
module bench;
    reg clk = 0, rst = 1;
    reg [31:0] noise = 1;
    wire [25:0] trapezoid;
    deconv48_top dut (clk, rst, 1'b1, {{7{noise[31]}}, noise[30:24]}, 14'd0, trapezoid);
    initial begin
        repeat (CLOCKS) begin
            #1 clk = 1; #1 clk = 0; rst = 0; noise = noise * 1664525 + 1013904223;
        end
        $display(trapezoid);
        $finish;
    end
endmodule
"""
VHDL = """
library ieee; use ieee.std_logic_1164.all; use ieee.numeric_std.all;
entity bench is end;
architecture test of bench is
  signal clk : std_logic := '0';
  signal adc : std_logic_vector(13 downto 0) := 14x"0";
begin
  dut : entity work.deconv48_top port map (clk, '0', '1', adc, 14x"0", open);
  process begin
    for n in 1 to CLOCKS loop
      adc <= std_logic_vector(to_signed(n * 37 mod 127 - 63, 14));
      clk <= '1'; wait for 1 ns; clk <= '0'; wait for 1 ns;
    end loop;
    wait;
  end process;
end;
"""
CLOCKS = {"icarus": 10_000, "verilator": 3_000_000, "ghdl": 3000}


def compiled(simulator, folder):
    write_rtl(DESIGN, folder)
    name, text, language = (
        ("bench.vhd", VHDL, "vhdl") if simulator == "ghdl" else ("bench.v", VERILOG, "verilog")
    )
    (folder / name).write_text(text.replace("CLOCKS", str(CLOCKS[simulator])))
    sources = [*sorted(folder.glob(f"{language}/*.v*[!h]")), *folder.glob(f"{language}/*.v"), name]
    build, run = {
        "icarus": (["iverilog", "-o", "bench"], ["vvp", "bench"]),
        "verilator": (
            ["verilator", "--binary", "-O3", "-j", "0", "--top-module", "bench"],
            ["obj_dir/Vbench"],
        ),
        "ghdl": (["ghdl", "-a", "--std=08"], ["ghdl", "--elab-run", "--std=08", "bench"]),
    }[simulator]
    subprocess.run([*build, *sources], cwd=folder, check=True, capture_output=True)
    return lambda: subprocess.run(run, cwd=folder, check=True, capture_output=True)


def test_cycle_true_against_icarus(ratio, tmp_path):
    model, codes = deconv48.CycleModel(DESIGN), np.random.default_rng(0).integers(-64, 64, 1 << 20)
    ratio(lambda: model.run(codes), compiled("icarus", tmp_path), len(codes), CLOCKS["icarus"], 7)


@pytest.mark.parametrize("simulator", ["verilator", "ghdl"])
def test_peer_against_icarus(ratio, simulator, tmp_path):
    if not shutil.which(simulator):
        pytest.skip(f"needs {simulator}")
    icarus = compiled("icarus", tmp_path / "icarus")
    ratio(compiled(simulator, tmp_path), icarus, CLOCKS[simulator], CLOCKS["icarus"], 3)
