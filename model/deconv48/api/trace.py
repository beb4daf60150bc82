"""``trace``: a vector case as a waveform."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from deconv48.hardware.hdl.vcd import Signals, is_our_vcd, write_vcd
from deconv48.support import units
from deconv48.support.outputs import StrPath, atomic_file, check_replaceable, user_path
from deconv48.support.results import JsonResult
from deconv48.verification.vectors.array_cases import CoreCase, open_core_case
from deconv48.verification.vectors.reader import (
    StoredCase,
    is_of_a_core,
    open_case,
)
from deconv48.verification.vectors.writer import clocked, port_bits


@dataclass(frozen=True)
class Waveform(JsonResult):
    output: Path
    clocks: int
    nodes: tuple[str, ...]


def trace(
    case: StrPath, output: StrPath, *, nodes: Sequence[str] | str = "all", force: bool = False
) -> Waveform:
    """Write a vector case's ports and nodes, clock by clock, as a VCD. A core has only ports."""
    folder, output = user_path(case), user_path(output)
    stored = open_core_case(folder) if is_of_a_core(folder) else open_case(folder)
    check_replaceable(output, is_our_vcd, force, _read_with(folder))
    inputs, outputs = _lanes(stored) if isinstance(stored, CoreCase) else _nodes(stored, nodes)
    rate = units.quantity(stored.design_tables["adc"]["sample_rate"], units.RATE)
    hardware = stored.design_tables.get("hardware", {})
    top, period = (
        f"{hardware.get('name', 'deconv48')}_top",
        1 / rate / hardware.get("interleave", 1),
    )
    with atomic_file(output) as path, path.open("w", encoding="ascii") as file:
        write_vcd(file, top, float(period), inputs, outputs)
    return Waveform(output, len(inputs["rst"][1]), tuple(outputs))


def _nodes(case: StoredCase, nodes: Sequence[str] | str) -> tuple[Signals, Signals]:
    datapath, clocks = case.datapath, case.clocks()
    traces = clocked(datapath, clocks, nodes)
    return (
        {port: (port_bits(datapath, port), values) for port, values in clocks._asdict().items()},
        {node: (datapath.format(node).bits, values) for node, values in traces.items()},
    )


def _lanes(case: CoreCase) -> tuple[Signals, Signals]:
    ports = case.signals()
    inputs, outputs = (
        {
            f"{name}_{lane}" if form.lanes > 1 else name: (form.bits, ports[name][:, lane])
            for name, form in case.ports.items()
            for lane in range(form.lanes * (form.is_input == is_input))
        }
        for is_input in (True, False)
    )
    return inputs, outputs


def _read_with(case: Path) -> list[Path]:
    folder = case if case.is_dir() else case.parent
    return [path for path in folder.rglob("*") if path.suffix != ".vcd"]
