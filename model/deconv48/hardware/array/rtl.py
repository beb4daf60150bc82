"""Writes a core's RTL: the group, the top around the groups, and their memories."""

from functools import partial
from itertools import starmap
from pathlib import Path

from deconv48.design import Design
from deconv48.hardware.array.circuit import ArrayCircuit
from deconv48.hardware.array.trimming import trim
from deconv48.hardware.hdl import labels, verilog, vhdl
from deconv48.hardware.hdl.rtl import in_comment, write_modules
from deconv48.hardware.netlist.cells import Memory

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


def write_array_rtl(design: Design, core: ArrayCircuit, folder: Path) -> None:
    shared, turns = core.spec.shared, core.spec.layout.interleave
    stages = {stage.name: labels.comments(stage, shared.names) for stage in shared.widest.stages}
    memories = (c for c in (*core.group.cells, *core.shell.cells) if isinstance(c, Memory))
    kinds = sorted({"ram" if memory.write else "rom" for memory in memories})
    write_modules(
        design,
        folder,
        "array/",
        (*kinds, "group", "top"),
        (trim(core.group), core.group_on_slices),
        core=core,
        constants=_constants(core),
        group_title=f"{turns} channels that take turns on one filter."
        if turns > 1
        else "One channel.",
        shell_comments=_SHELL_COMMENTS,
        group_comments=_GROUP_COMMENTS | stages,
        group_comment=partial(_group_comment, core),
        verilog_group=partial(_verilog_group, design.hardware_name, core),
        vhdl_group=partial(_vhdl_group, design.hardware_name, core),
    )


def _constants(core: ArrayCircuit) -> list[tuple[str, list[labels.Symbol]]]:
    layout, widest = core.spec.layout, core.spec.shared.widest
    blocks = {
        "": {
            "CHANNELS": layout.channels,
            "INTERLEAVE": layout.interleave,
            "GROUPS": layout.groups,
            "ADC_BITS": widest.adc.bits,
            "TRAPEZOID_BITS": widest.format("trapezoid").bits,
            "LATENCY_CYCLES": core.latency,
        }
    }
    if layout.loadable:
        addresses = {f"{r.name.upper()}_REGISTER": r.address for r in core.spec.registers.registers}
        blocks["The registers' addresses, in bytes."] = addresses
    return [(text, list(starmap(labels.Symbol, each.items()))) for text, each in blocks.items()]


def _group_comment(core: ArrayCircuit, group: int) -> str:
    layout = core.spec.layout
    first = group * layout.interleave
    names = enumerate(layout.names[first : first + layout.interleave], start=first)
    listed = [str(k) + f' ("{in_comment(name)}")' * (name != str(k)) for k, name in names]
    return f"Channel{'s' * (len(listed) > 1)} {', '.join(listed)}"


def _verilog_group(prefix: str, core: ArrayCircuit, group: int) -> list[str]:
    settings = [
        f".{name.upper()}_WORDS({verilog.words_literal(words, core.group.by_name[name].bits)})"
        for name, words in core.words(group).items()
    ]
    wiring = {"clk": "clk", "rst": "rst", "ce": "advance", **core.wiring[group]}
    pins = (f".{pin}({net})" for pin, net in wiring.items())
    return verilog.instance(f"{prefix}_group", settings, f"group{group}", pins)


def _vhdl_group(prefix: str, core: ArrayCircuit, group: int) -> list[str]:
    settings = [
        f"{name.upper()}_WORDS => {vhdl.words_literal(words, core.group.by_name[name].bits)}"
        for name, words in core.words(group).items()
    ]
    wiring = {"clk": "clk", "rst": "rst", "ce": "advance(0)", **core.wiring[group]}
    pins = [f"{pin} => {net}" for pin, net in wiring.items()]
    return vhdl.instance(f"{prefix}_group", settings, f"group{group}", pins)
