"""Writes a design's RTL in both languages and both variants, with the files that go with it."""

import math
import re
from functools import partial
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from deconv48.datapath import quantise
from deconv48.design import Design
from deconv48.design.devices import DEVICES
from deconv48.hardware import instances, labels, verilog, vhdl
from deconv48.hardware.mapping import arranged_netlist, map_datapath
from deconv48.outputs import write_text

# Templates by path, in which {} is the prefix.
_EACH_VARIANT = {
    "verilog/{}_top.v": "top.v",
    "verilog/{}_delay.v": "delay.v",
    "vhdl/{}_top.vhd": "top.vhd",
    "vhdl/{}_delay.vhd": "delay.vhd",
    "vhdl/{}_pkg.vhd": "package.vhd",
}
_ONCE = {
    "verilog/{}_constants.vh": "constants.vh",
    "testbench/{}_tb.v": "testbench.v",
    "testbench/{}_tb.vhd": "testbench.vhd",
    "testbench/unisim_stand_in.vhd": "stand_in.vhd",
    "{}.core": "fusesoc.core",
}


def write_rtl(design: Design, folder: Path) -> None:
    datapath, environment = quantise(design), _environment(design)

    def write(files: dict[str, str], into: Path, **context: object) -> None:
        for path, template in files.items():
            text = environment.get_template(f"{template}.j2").render(context)
            write_text(into / path.format(design.hardware_name), text)

    write(_EACH_VARIANT, folder, netlist=arranged_netlist(datapath), instantiated=False)
    write(_EACH_VARIANT, folder / "slices", netlist=map_datapath(datapath), instantiated=True)
    write(_ONCE, folder)
    device = DEVICES[datapath.device]
    suffix = device.constraint_format
    write({f"constraints/{{}}.{suffix}": f"clock.{suffix}"}, folder)
    if not device.yosys_simulates_slice:
        write({"testbench/unisim_stand_in.v": "stand_in.v"}, folder)


def _environment(design: Design) -> Environment:
    datapath, prefix = quantise(design), design.hardware_name
    device = DEVICES[datapath.device]
    published = {symbol.name for stage in datapath.stages for symbol in labels.symbols(stage)}
    environment = Environment(
        loader=PackageLoader("deconv48.hardware"),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals.update(
        # In a comment, anything beyond these characters could end it or read as a directive.
        title=re.sub(r"[^A-Za-z0-9 _.,:+()-]", "_", design.name),
        prefix=prefix,
        # Rounded down, so that the constraint is never the looser one.
        period=f"{math.floor(round(1e12 / design.clock, 3)) / 1000:.3f}",
        datapath=datapath,
        adc=datapath.adc,
        trapezoid_bits=datapath.format("trapezoid").bits,
        device=device,
        control_pins=instances.control_pins(device),
        opmodes=instances.opmodes(device),
        comments=labels.comments,
        symbols=labels.symbols,
        print_verilog=partial(verilog.Verilog, prefix=prefix),
        print_vhdl=partial(vhdl.Vhdl, prefix=prefix, published=published),
        verilog_literal=verilog.literal,
        vhdl_literal=vhdl.literal,
    )
    return environment
