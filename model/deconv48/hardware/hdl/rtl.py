"""Writes a design's RTL in both languages and both variants, with the files that go with it."""

import math
import re
from collections.abc import Sequence
from functools import partial
from itertools import product, starmap
from pathlib import Path

from jinja2 import Environment

from deconv48.datapath import quantise
from deconv48.design import Design
from deconv48.design.devices import DEVICES
from deconv48.hardware.hdl import instances, labels, verilog, vhdl
from deconv48.hardware.netlist.cells import Netlist
from deconv48.hardware.passes.mapping import arranged_netlist, map_datapath
from deconv48.support.outputs import write_text
from deconv48.support.templating import templates_of

_SUFFIXES = {"verilog": "v", "vhdl": "vhd"}


def write_rtl(design: Design, folder: Path) -> None:
    """Write the plain filter of one channel."""
    datapath = quantise(design)
    constants = [(labels.comments(stage)[0], labels.symbols(stage)) for stage in datapath.stages]
    published = {symbol.name for _, symbols in constants for symbol in symbols}
    sizes = {"ADC_BITS": datapath.adc.bits, "LATENCY_CYCLES": datapath.latency_cycles}
    write_modules(
        design,
        folder,
        "",
        ("delay", "top"),
        (arranged_netlist(datapath), map_datapath(datapath)),
        constants=[("", list(starmap(labels.Symbol, sizes.items()))), *constants],
        datapath=datapath,
        trapezoid_bits=datapath.format("trapezoid").bits,
        comments=labels.comments,
        print_vhdl=partial(vhdl.Vhdl, prefix=design.hardware_name, published=published),
    )


def write_modules(
    design: Design,
    folder: Path,
    templates: str,
    modules: Sequence[str],
    variants: tuple[Netlist, Netlist],
    **context: object,
) -> None:
    """``templates`` is the folder of those for the ``modules`` and the benches."""
    prefix, device = design.hardware_name, DEVICES[design.tables.datapath.device]
    jinja = environment(design)
    jinja.globals.update(context, modules=modules)

    def write(path: Path, template: str, **own: object) -> None:
        write_text(path, jinja.get_template(f"{template}.j2").render(own))

    for instantiated, netlist in enumerate(variants):
        into = folder / "slices" if instantiated else folder
        write(into / f"vhdl/{prefix}_pkg.vhd", "package.vhd")
        for module, (language, suffix) in product(modules, _SUFFIXES.items()):
            path, template = (
                f"{language}/{prefix}_{module}.{suffix}",
                f"{templates}{module}.{suffix}",
            )
            write(into / path, template, netlist=netlist, instantiated=instantiated)
    for suffix in _SUFFIXES.values():
        write(folder / f"testbench/{prefix}_tb.{suffix}", f"{templates}testbench.{suffix}")
        if suffix == "vhd" or not device.yosys_simulates_slice:
            write(folder / f"testbench/unisim_stand_in.{suffix}", f"stand_in.{suffix}")
    write(folder / f"verilog/{prefix}_constants.vh", "constants.vh")
    write(folder / f"{prefix}.core", "fusesoc.core")
    suffix = device.constraint_format
    write(folder / f"constraints/{prefix}.{suffix}", f"clock.{suffix}")


def in_comment(text: str) -> str:
    """Anything beyond these characters could end a comment or read as a directive."""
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
        opmodes=instances.opmodes(device),
        rows=instances.rows,
        print_verilog=partial(verilog.Verilog, prefix=prefix),
        print_vhdl=partial(vhdl.Vhdl, prefix=prefix),
        verilog_literal=verilog.literal,
        vhdl_literal=vhdl.literal,
    )
    return jinja
