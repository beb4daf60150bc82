"""Writes an array's RTL: the group, the top around the groups, and their memories."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import starmap
from pathlib import Path
from textwrap import wrap

from deconv48.datapath.array.shared import SharedDatapath
from deconv48.datapath.stage import Stage
from deconv48.design import Design
from deconv48.hardware.array.circuit import ArrayCircuit, ArraySpec
from deconv48.hardware.array.event_word import FLAGS, WORD_BYTES, WORD_FIELDS, time_bits
from deconv48.hardware.array.shell import GROUP_NUMBER
from deconv48.hardware.array.trimming import trim
from deconv48.hardware.hdl import labels, verilog, vhdl
from deconv48.hardware.hdl.instances import words_parameter
from deconv48.hardware.hdl.rtl import CircuitRtl, environment, in_comment, write_files
from deconv48.hardware.netlist.cells import Memory, Netlist
from deconv48.hardware.netlist.pipes import find_pipes
from deconv48.hardware.ports import TopPort, port_table
from deconv48.support.outputs import write_text

_SHELL_COMMENTS = {
    "samples": "The samples on their way in. The groups move in a clock in which advance is high.",
    "turns": "Whose turn it is at both ends of the pipeline, and whether that has filled.",
    "results": "The results on their way out.",
    "overflow": "Each channel's flag, from its latest result.",
    "events": "The time, and the events on their way from the groups' queues to the stream.",
    "registers": "The staged settings, and the commit that hands them to a channel.",
}
_GROUP_COMMENTS = {
    "samples": ["The lane's sample, and any load. The group moves while advance is high."],
    "results": ["The lane's results on their way out."],
    "events": ["The queue of the lane's events. One that finds it full is dropped."],
    "turns": [
        "slot says where a sample's settings are, and fresh marks a channel's first sample.",
        "Both go down the pipeline with the sample.",
    ],
    "overflow": ["Whether any node has overflowed since the channel's first sample."],
}


def write_array_rtl(design: Design, circuit: ArrayCircuit, folder: Path) -> None:
    shared, interleave = circuit.spec.shared, circuit.spec.layout.interleave
    stages = {stage.name: _stage_comments(stage, shared) for stage in shared.widest.stages}
    cells = (*circuit.group.cells, *circuit.shell.cells)
    parts = {"ram" if cell.write else "rom" for cell in cells if isinstance(cell, Memory)}
    if find_pipes(circuit.group):
        parts.add("pipe")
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
        "groups": _GroupLoop(circuit, design.hardware_name),
    }
    rtl = CircuitRtl(
        templates=[f"array/{module}" for module in (*sorted(parts), "group", "top")],
        context=context,
        inferred=trim(circuit.group),
        on_slices=circuit.group_on_slices,
        ports=port_table(circuit.ports),
    )
    write_files(design, rtl, folder)
    if shared.widest.has_trigger:
        write_text(folder / f"{design.hardware_name}_events.h", _event_header(design, circuit.spec))


def _event_header(design: Design, spec: ArraySpec) -> str:
    filters = (spec.shared.without_trigger.datapath(values) for values in spec.built_in)
    return (
        environment(design)
        .get_template("array/events.h.j2")
        .render(
            fields=WORD_FIELDS,
            flags=FLAGS,
            word_bytes=WORD_BYTES,
            time_bits=time_bits(spec.shared.widest),
            lsbs=[filter.lsb(filter.output) for filter in filters],
        )
    )


def _stage_comments(stage: Stage, shared: SharedDatapath) -> tuple[str, str]:
    text, rules = labels.comments(stage, shared.names)
    if any(stage.name == setting.name for setting in shared.trigger_settings):
        return f"{stage.name}: the channel's setting", rules
    return text, rules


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
            for register in circuit.registers.registers + circuit.registers.status_registers
        }
    return [(text, list(starmap(labels.Symbol, each.items()))) for text, each in blocks.items()]


class _GroupLoop:
    """What the top's templates need to print the groups in a loop over g.

    A group's input is a net of the shell, lane g of a port, or the number g. Its output PIN goes
    to element g of the array group_PIN.
    """

    def __init__(self, circuit: ArrayCircuit, prefix: str) -> None:
        self._circuit, self._module = circuit, f"{prefix}_group"
        self.count, group = len(circuit.wiring), circuit.group
        nets = {pin: tuple(lane[pin] for lane in circuit.wiring) for pin in circuit.wiring[0]}
        self.output_bits = {pin: group.by_name[net].bits for pin, net in group.outputs.items()}
        self._output_nets = {pin: nets[pin] for pin in group.outputs}
        # The array's ports that have a lane for each group, with the group's pin for that.
        self.lanes: dict[str, TopPort] = {
            pin: port
            for pin in nets
            for port in circuit.ports
            if port.nets == nets[pin] and port.lanes > 1
        }
        self.other_ports = [port for port in circuit.ports if port not in self.lanes.values()]
        self.number_bits = group.by_name[GROUP_NUMBER].bits if GROUP_NUMBER in nets else 0
        self._shared = {
            port.name: nets[port.name][0]
            for port in group.ports
            if port.name not in (*self.lanes, GROUP_NUMBER)
        }

    @property
    def channel_names(self) -> list[str]:
        names = enumerate(self._circuit.spec.layout.names)
        return [f'{k} is "{in_comment(name)}"' for k, name in names if name != str(k)]

    def net(self, name: str, language: str) -> str:
        """Return a net of the shell as the top calls it."""
        for pin, nets in self._output_nets.items():
            if name in nets:
                index = nets.index(name)
                return f"group_{pin}[{index}]" if language == "verilog" else f"group_{pin}({index})"
        return name

    def shell(self, language: str) -> Netlist:
        """Return the shell without the nets that only pass between a port and the groups."""
        shell = self._circuit.shell
        names = {cell.name: self.net(cell.name, language) for cell in shell.cells}
        passing = {net for port in self.lanes.values() for net in port.nets}
        cells = tuple(
            replace(cell.rewired(names.__getitem__), name=names[cell.name])
            for cell in shell.cells
            if cell.name not in passing or shell.readers[cell.name]
        )
        stage_of = {names[name]: stage for name, stage in shell.stage_of.items()}
        kept = {cell.name for cell in cells}
        outputs = {port: names[net] for port, net in shell.outputs.items() if names[net] in kept}
        return replace(shell, cells=cells, stage_of=stage_of, outputs=outputs)

    def settings(self, language: str) -> list[tuple[str, int, list[str]]]:
        """Return each table of built-in settings: its name, one group's bits, and its lines."""
        circuit, tables = self._circuit, []
        groups = [circuit.words(number) for number in range(self.count)]
        for name, first in groups[0].items():
            bits, words = circuit.group.by_name[name].bits, [w for own in groups for w in own[name]]
            lines = (
                _verilog_table(words, bits) if language == "verilog" else _vhdl_table(words, bits)
            )
            tables.append((words_parameter(name), bits * len(first), lines))
        return tables

    def verilog_instance(self) -> list[str]:
        settings = [
            f".{name}({name}[({self.count - 1} - g) * {bits} +: {bits}])"
            for name, bits, _ in self.settings("verilog")
        ]
        pins = {"clk": "clk", "rst": "rst"} | self._shared
        for pin, port in self.lanes.items():
            pins[pin] = f"{port.name}[g * {port.bits} +: {port.bits}]"
        if self.number_bits:
            pins[GROUP_NUMBER] = f"NUMBER[{self.number_bits - 1}:0]"
        pins |= {pin: f"group_{pin}[g]" for pin in self.output_bits}
        connections = (f".{pin}({net})" for pin, net in pins.items())
        return verilog.instance(self._module, settings, "filter", connections)

    def vhdl_instance(self) -> list[str]:
        settings = [
            f"{name} => {name}(g * {bits} to g * {bits} + {bits - 1})"
            for name, bits, _ in self.settings("vhdl")
        ]
        pins = {"clk": "clk", "rst": "rst"} | self._shared
        pins |= {pin: f"{pin}_lane" for pin in self.lanes}
        if self.number_bits:
            pins[GROUP_NUMBER] = "NUMBER"
        pins |= {pin: f"group_{pin}(g)" for pin in self.output_bits}
        connections = [f"{pin} => {net}" for pin, net in pins.items()]
        return vhdl.instance(self._module, settings, "filter", connections)


def _verilog_table(words: Sequence[int], bits: int) -> list[str]:
    return wrap(
        verilog.words_literal(words, bits), 92, break_long_words=False, break_on_hyphens=False
    )


def _vhdl_table(words: Sequence[int], bits: int) -> list[str]:
    items = vhdl.words_literal(words, bits).split(" & ")
    lines = [" & ".join(items[first : first + 4]) for first in range(0, len(items), 4)]
    return [lines[0], *(f"& {line}" for line in lines[1:])]
