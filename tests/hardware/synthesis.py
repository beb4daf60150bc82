"""Synthesises a build's Verilog with Yosys, and reads off its resources and its longest path."""

import re
import subprocess
from dataclasses import dataclass

from deconv48.design.devices import DEVICES
from deconv48.implementation import implement


@dataclass(frozen=True)
class Synthesis:
    cells: dict[str, int]
    path: float | None  # in ns, without routing and LUT RAM

    def count(self, pattern):
        return sum(count for name, count in self.cells.items() if re.fullmatch(pattern, name))

    @property
    def slices(self):
        return self.count(r"DSP48\w+")

    @property
    def luts(self):
        return self.count(r"LUT\d")

    @property
    def flip_flops(self):
        return self.count(r"FD\w+")


def synthesise(design, folder, variant="behavioural", timed=False, options="", keep_slices=False):
    """Yosys has delays for the 7 series only."""
    implement(design).circuit.write_rtl(design, folder)
    sources = sorted((folder / ("slices" if variant == "slices" else ".") / "verilog").glob("*.v"))
    family = DEVICES[design.tables.datapath.device].yosys_family
    synth = (
        f"synth_xilinx -family {family} -top {design.hardware_name}_top -flatten -noiopad -noclkbuf"
    )
    script = [f"{synth} {options}", "tee -o cells stat"]
    if timed:
        script = [
            f"{synth} -abc9 -run :map_luts",
            *["setattr -set keep 1 t:DSP48E1"] * keep_slices,
            "hierarchy",  # trims the block RAMs' ports, on which ABC9 would abort
            f"{synth} -abc9 -run map_luts:",
            "tee -o cells stat",
            "read_verilog -lib -specify -overwrite +/xilinx/cells_sim.v",
            "tee -o path sta",
        ]
    done = subprocess.run(
        ["yosys", "-q", "-p", "; ".join(script), *sources],
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    counts = re.findall(r"^ +(\S+) +(\d+)$", (folder / "cells").read_text(), re.MULTILINE)
    latest = timed and re.search(r"Latest arrival time .* is (\d+)", (folder / "path").read_text())
    return Synthesis({name: int(n) for name, n in counts}, int(latest[1]) / 1000 if timed else None)
