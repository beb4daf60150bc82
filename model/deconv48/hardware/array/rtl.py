"""Writes an array's RTL: the group, the top around the groups, and their memories."""

from functools import partial
from itertools import starmap
from pathlib import Path

from deconv48.design import Design
from deconv48.hardware.array.circuit import ArrayCircuit
from deconv48.hardware.array.trimming import trim
from deconv48.hardware.hdl import labels, verilog, vhdl
from deconv48.hardware.hdl.instances import words_parameter
from deconv48.hardware.hdl.rtl import CircuitRtl, in_comment, write_files
from deconv48.hardware.netlist.cells import Memory
from deconv48.hardware.ports import port_table

_SHELL_COMMENTS = {
    "samples": "The samples on their way in. The groups move in a clock in which advance is high.",
    "turns": "Whose turn it is at both ends of the pipeline, and whether that has filled.",
    "results": "The results on their way out.",
    "overflow": "Each channel's flag, from its latest result.",
    "registers": "The staged settings, and the commit that hands them to a channel.",
}
_GROUP_COMMENTS = {
    "turns": [
        "slot says where a sample's settings are, and fresh marks a channel's first sample.",
        "Both go down the pipeline with the sample.",
    ],
    "overflow": ["Whether any node has overflowed since the channel's first sample."],
}


def write_array_rtl(design: Design, circuit: ArrayCircuit, folder: Path) -> None:
    shared, interleave = circuit.spec.shared, circuit.spec.layout.interleave
    stages = {stage.name: labels.comments(stage, shared.names) for stage in shared.widest.stages}
    cells = (*circuit.group.cells, *circuit.shell.cells)
    memories = {"ram" if cell.write else "rom" for cell in cells if isinstance(cell, Memory)}
    title = "One channel."
    if interleave > 1:
        title = f"{interleave} channels that take turns on one filter."
    context = {
        "circuit": circuit,
        "constants": _constants(circuit),
        "group_title": title,
        "is_typed": labels.is_typed(shared.widest),
        "shell_comments": _SHELL_COMMENTS,
        "group_comments": _GROUP_COMMENTS | stages,
        "group_comment": partial(_group_comment, circuit),
        "verilog_group": partial(_verilog_group, design.hardware_name, circuit),
        "vhdl_group": partial(_vhdl_group, design.hardware_name, circuit),
    }
    rtl = CircuitRtl(
        templates=[f"array/{module}" for module in (*sorted(memories), "group", "top")],
        context=context,
        inferred=trim(circuit.group),
        on_slices=circuit.group_on_slices,
        ports=port_table(circuit.ports),
    )
    write_files(design, rtl, folder)


def _constants(circuit: ArrayCircuit) -> list[tuple[str, list[labels.Symbol]]]:
    layout, widest = circuit.spec.layout, circuit.spec.shared.widest
    blocks = {
        "": {
            "CHANNELS": layout.channels,
            "INTERLEAVE": layout.interleave,
            "GROUPS": layout.groups,
            "ADC_BITS": widest.adc.bits,
            "TRAPEZOID_BITS": widest.format(widest.output).bits,
            "LATENCY_CYCLES": circuit.latency_cycles,
        }
    }
    if circuit.registers:
        blocks["The registers' addresses, in bytes."] = {
            f"{register.name.upper()}_REGISTER": register.address
            for register in circuit.registers.registers
        }
    return [(text, list(starmap(labels.Symbol, each.items()))) for text, each in blocks.items()]


def _group_comment(circuit: ArrayCircuit, group: int) -> str:
    layout = circuit.spec.layout
    first = group * layout.interleave
    names = enumerate(layout.names[first : first + layout.interleave], start=first)
    listed = [name if name == str(k) else f'{k} ("{in_comment(name)}")' for k, name in names]
    return f"{'Channels' if len(listed) > 1 else 'Channel'} {', '.join(listed)}"


def _verilog_group(prefix: str, circuit: ArrayCircuit, group: int) -> list[str]:
    cells = circuit.group.by_name
    settings = [
        f".{words_parameter(name)}({verilog.words_literal(words, cells[name].bits)})"
        for name, words in circuit.words(group).items()
    ]
    wiring = {"clk": "clk", "rst": "rst", "ce": "advance", **circuit.wiring[group]}
    pins = (f".{pin}({net})" for pin, net in wiring.items())
    return verilog.instance(f"{prefix}_group", settings, f"group{group}", pins)


def _vhdl_group(prefix: str, circuit: ArrayCircuit, group: int) -> list[str]:
    cells = circuit.group.by_name
    settings = [
        f"{words_parameter(name)} => {vhdl.words_literal(words, cells[name].bits)}"
        for name, words in circuit.words(group).items()
    ]
    wiring = {"clk": "clk", "rst": "rst", "ce": "advance(0)", **circuit.wiring[group]}
    pins = [f"{pin} => {net}" for pin, net in wiring.items()]
    return vhdl.instance(f"{prefix}_group", settings, f"group{group}", pins)
