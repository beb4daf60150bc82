"""Synthesises a build's Verilog with Yosys, and reads off its resources and its longest path."""

import json
import re
import subprocess
from collections import Counter
from dataclasses import dataclass

from deconv48.design.devices import DEVICES
from deconv48.implementation import implement

_LUTS_IN_MEMORY = {"RAM32M": 4, "RAM64M": 4, "RAM64X1S": 1, "RAM128X1S": 2, "RAM256X1S": 4}
_LUTS_IN_MEMORY |= {"SRL16E": 1, "SRLC32E": 1}


@dataclass(frozen=True)
class Synthesis:
    cells: dict[str, int]
    path: float | None  # in ns, without routing and LUT RAM
    loads: Counter[str]  # on each net's busiest bit, under each of its names

    def count(self, pattern):
        return sum(count for name, count in self.cells.items() if re.fullmatch(pattern, name))

    @property
    def slices(self):
        return self.count(r"DSP48\w+")

    @property
    def luts(self):
        return self.count(r"LUT\d")

    @property
    def memory_luts(self):
        memories = (name for name in self.cells if re.match(r"RAM\d|SRL", name))
        return sum(self.cells[name] * _LUTS_IN_MEMORY[name] for name in memories)

    @property
    def largest_fan_out(self):
        return max(count for count in self.loads.values() if count != self.loads["clk"])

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
    script = [f"{synth} {options}", "write_json netlist.json"]
    if timed:
        script = [
            f"{synth} -abc9 -run :map_luts",
            *["setattr -set keep 1 t:DSP48E1"] * keep_slices,
            "hierarchy",  # trims the block RAMs' ports, on which ABC9 would abort
            f"{synth} -abc9 -run map_luts:",
            "write_json netlist.json",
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
    top = json.loads((folder / "netlist.json").read_text())["modules"][
        f"{design.hardware_name}_top"
    ]
    cells = Counter(cell["type"] for cell in top["cells"].values())
    latest = timed and re.search(r"Latest arrival time .* is (\d+)", (folder / "path").read_text())
    return Synthesis(dict(cells), int(latest[1]) / 1000 if timed else None, _loads(top))


def _loads(module):
    of_bit = Counter(
        bit
        for cell in module["cells"].values()
        for pin, bits in cell["connections"].items()
        if cell["port_directions"][pin] == "input"
        for bit in bits
        if isinstance(bit, int)  # and not a constant
    )
    nets = module["netnames"].items()
    return Counter({name: max(of_bit[bit] for bit in net["bits"]) for name, net in nets})
