"""Writes a design's RTL in both languages and both variants, with the files that go with it."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from jinja2 import Environment

from deconv48.datapath import Datapath, quantise
from deconv48.design import Design
from deconv48.design.devices import DEVICES
from deconv48.hardware.hdl import instances, labels, verilog, vhdl
from deconv48.hardware.netlist.cells import Delay, Netlist
from deconv48.hardware.passes.mapping import arranged_netlist, map_datapath
from deconv48.hardware.ports import PortTable, plain_ports, port_table
from deconv48.support.outputs import write_text
from deconv48.support.templating import templates_of

_SUFFIXES = {"verilog": "v", "vhdl": "vhd"}


@dataclass(frozen=True)
class CircuitRtl:
    """What differs between the RTL of one circuit and that of another."""

    templates: Sequence[str]  # of the modules, without a suffix, in the order of compilation
    context: Mapping[str, object]  # for those templates, and the constants
    inferred: Netlist
    on_slices: Netlist
    ports: PortTable
    # Where each sample gives one result: the latency, with which the bench also plays input.hex.
    sample_latency: int | None = None


def write_rtl(design: Design, folder: Path, datapath: Datapath | None = None) -> None:
    """Write the plain filter of a ``datapath``, by default the design's own."""
    datapath = datapath or quantise(design)
    constants = [
        (labels.comments(stage)[0], labels.symbols(datapath, stage)) for stage in datapath.stages
    ]
    published = {symbol.name for _, symbols in constants for symbol in symbols}
    sizes = [
        labels.Symbol("ADC_BITS", datapath.adc.bits),
        labels.Symbol("LATENCY_CYCLES", datapath.latency_cycles),
    ]
    context = {
        "datapath": datapath,
        "outputs": [port for port in plain_ports(datapath) if not port.is_input],
        "output_notes": labels.output_notes(datapath),
        "constants": [("", sizes), *constants],
        "is_typed": labels.is_typed(datapath),
        "comments": labels.comments,
        "print_vhdl": partial(vhdl.Vhdl, prefix=design.hardware_name, published=published),
    }
    inferred = arranged_netlist(datapath)
    has_lines = any(isinstance(cell, Delay) for cell in inferred.cells)
    rtl = CircuitRtl(
        templates=("delay", "top") if has_lines else ("top",),
        context=context,
        inferred=inferred,
        on_slices=map_datapath(datapath),
        ports=port_table(plain_ports(datapath)),
        sample_latency=datapath.latency_cycles,
    )
    write_files(design, rtl, folder)


def write_files(design: Design, rtl: CircuitRtl, folder: Path) -> None:
    """Write a circuit's modules, and the benches, constants and constraints that go with them."""
    prefix, device = design.hardware_name, DEVICES[design.tables.datapath.device]
    modules = {template.rpartition("/")[2]: template for template in rtl.templates}
    jinja = environment(design)
    jinja.globals.update(rtl.context, modules=list(modules))

    def write(path: str, template: str, **own: object) -> None:
        write_text(folder / path, jinja.get_template(f"{template}.j2").render(own))

    for variant, netlist in (("", rtl.inferred), ("slices/", rtl.on_slices)):
        write(f"{variant}vhdl/{prefix}_pkg.vhd", "package.vhd")
        for module, template in modules.items():
            for language, suffix in _SUFFIXES.items():
                path = f"{variant}{language}/{prefix}_{module}.{suffix}"
                write(path, f"{template}.{suffix}", netlist=netlist, instantiated=bool(variant))
    for suffix in _SUFFIXES.values():
        path = f"testbench/{prefix}_tb.{suffix}"
        write(path, f"testbench.{suffix}", ports=rtl.ports, sample_latency=rtl.sample_latency)
        if suffix == "vhd" or not device.yosys_simulates_slice:
            write(f"testbench/unisim_stand_in.{suffix}", f"stand_in.{suffix}")
    write(f"verilog/{prefix}_constants.vh", "constants.vh")
    write(f"{prefix}.core", "fusesoc.core")
    write(f"constraints/{prefix}.{device.constraint_format}", f"clock.{device.constraint_format}")


def in_comment(text: str) -> str:
    """Replace the characters that could end a comment, or read as a directive."""
    return re.sub(r"[^A-Za-z0-9 _.,:+()-]", "_", text)


def environment(design: Design) -> Environment:
    prefix, device = design.hardware_name, DEVICES[design.tables.datapath.device]
    jinja = templates_of("deconv48.hardware.hdl")
    jinja.filters["in_comment"] = in_comment
    jinja.globals.update(
        title=in_comment(design.name),
        prefix=prefix,
        # Rounded down, so that the constraint is never the looser one.
        period=f"{math.floor(round(1e12 / design.clock, 3)) / 1000:.3f}",
        adc=design.adc,
        device=device,
        control_pins=instances.control_pins(device),
        do_not_merge=instances.DO_NOT_MERGE,
        opmodes=instances.opmodes(device),
        rows=instances.rows,
        print_verilog=partial(verilog.Verilog, prefix=prefix),
        print_vhdl=partial(vhdl.Vhdl, prefix=prefix),
        verilog_literal=verilog.literal,
        vhdl_literal=vhdl.literal,
    )
    return jinja
