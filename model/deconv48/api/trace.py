"""``trace``: a vector case as a waveform."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from deconv48.hardware import CycleModel
from deconv48.hardware.hdl.vcd import Wave, is_our_vcd, write_vcd
from deconv48.hardware.port_engine import Signals
from deconv48.hardware.ports import PortTable
from deconv48.support import units
from deconv48.support.outputs import StrPath, atomic_file, check_replaceable, user_path
from deconv48.support.results import JsonResult
from deconv48.verification.vectors.plain_cases import clocked
from deconv48.verification.vectors.reader import StoredCase, open_case


@dataclass(frozen=True)
class Waveform(JsonResult):
    """The result of :func:`trace`.

    Parameters
    ----------
    output
        The file that was written.
    clocks
        Its length, in clocks.
    nodes
        The signals that it has beside the inputs.
    """

    output: Path
    clocks: int
    nodes: tuple[str, ...]


def trace(
    case: StrPath, output: StrPath, *, nodes: Sequence[str] | str = "all", force: bool = False
) -> Waveform:
    """Write a vector case's ports and nodes, clock by clock, as a VCD.

    Parameters
    ----------
    case
        The folder of a vector case.
    output
        The file to write.
    nodes
        The nodes to show beside the output, or "all". An array's case shows its ports alone.
        A node that has a port's name is shown as node.NAME.
    force
        Replace a file that this function has not written.
    """
    folder, output = user_path(case), user_path(output)
    stored = open_case(folder)
    case_files = [path for path in folder.rglob("*") if path.suffix != ".vcd"]
    check_replaceable(output, is_our_vcd, force, case_files)
    inputs, outputs = _port_waves(stored.ports, stored.inputs()), _output_waves(stored, nodes)

    rate = units.quantity(stored.design_tables["adc"]["sample_rate"], units.RATE)
    period = float(1 / rate / stored.interleave)
    name = stored.design_tables.get("hardware", {}).get("name", "deconv48")
    with atomic_file(output) as path, path.open("w", encoding="ascii") as file:
        write_vcd(file, f"{name}_top", period, inputs, outputs)
    return Waveform(output, len(inputs["rst"].words), tuple(outputs))


def _output_waves(case: StoredCase, nodes: Sequence[str] | str) -> dict[str, Wave]:
    """A case that stores its datapath can show any node. Others have the stored outputs."""
    if case.channel:
        return _node_waves(case, nodes)
    return _stored_outputs(case)


def _stored_outputs(case: StoredCase) -> dict[str, Wave]:
    signals = case.signals(case.ports)
    outputs = {name: signals[name] for name, port in case.ports.items() if not port.is_input}
    return _port_waves(case.ports, outputs)


def _node_waves(case: StoredCase, nodes: Sequence[str] | str) -> dict[str, Wave]:
    """Several results wait for each other behind their nodes, so their ports are shown too."""
    datapath, clocks, waves = case.datapath, case.clocks(), {}
    if datapath.further_outputs or datapath.when:
        outputs = CycleModel(datapath).run(**clocks._asdict())
        waves = {port: Wave(case.ports[port].bits, words) for port, words in outputs.items()}
    ports = {"clk", *clocks._fields, *waves}
    for node, words in clocked(datapath, clocks, nodes).items():
        waves[f"node.{node}" if node in ports else node] = Wave(datapath.format(node).bits, words)
    return waves


def _port_waves(ports: PortTable, signals: Signals) -> dict[str, Wave]:
    waves = {}
    for name, words in signals.items():
        port = ports[name]
        for lane in range(port.lanes):
            waves[f"{name}_{lane}" if port.lanes > 1 else name] = Wave(port.bits, words[:, lane])
    return waves
