"""``trace``: a vector case through the cycle-true model, as a VCD."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from deconv48 import units
from deconv48.hardware.vcd import SIGNATURE, write_vcd
from deconv48.outputs import atomic_file, check_replaceable
from deconv48.verify.vectors import clocked, open_case, port_bits


def trace(
    folder: Path, output: Path, nodes: Sequence[str] = (), force: bool = False
) -> dict[str, Any]:
    case = open_case(folder)
    check_replaceable(output, _is_earlier_trace, force)
    datapath, clocks = case.datapath, case.clocks()
    traces = clocked(datapath, clocks, nodes or "all")
    inputs = {
        port: (port_bits(datapath, port), values) for port, values in clocks._asdict().items()
    }
    outputs = {node: (datapath.format(node).bits, values) for node, values in traces.items()}
    rate = units.quantity(case.design_tables["adc"]["sample_rate"], units.RATE)
    with atomic_file(output) as path, path.open("w", encoding="ascii") as file:
        write_vcd(file, float(1 / rate), inputs, outputs)
    return {"output": output, "clocks": len(clocks.adc), "nodes": list(traces)}


def _is_earlier_trace(path: Path) -> bool:
    with path.open("rb") as file:
        return SIGNATURE.encode() in file.read(500)
