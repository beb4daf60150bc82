"""The Verilog that stands for a DSP slice in the proof.

A model that ignores a setting would prove RTL that the real slice gets wrong. So a setting that
the model does not follow is refused, or makes the slice's result an X.
"""

import re
from pathlib import Path
from typing import NamedTuple

from deconv48.design import Design
from deconv48.design.devices import Device
from deconv48.hardware.hdl.rtl import write_rtl
from deconv48.support.outputs import temporary_folder
from deconv48.verification.simulation.build_bench import slice_models

# The names, in each model, of the registers behind the A and B pins.
INPUT_REGISTERS = {
    "DSP48A1": ("A1_REG", "B1_REG"),
    "DSP48E1": ("Ar2", "Br2"),
    "DSP48E2": ("a_q", "b_q"),
}


class SliceModel(NamedTuple):
    title: str
    verilog: str


def slice_model(design: Design, device: Device) -> SliceModel:
    if device.yosys_simulates_slice:
        # Only the attributes that choose registers stay open.
        verilog = re.sub(r"\bparameter\b(?![^=]*REG\b)", "localparam", slice_models())
        return SliceModel(f"Yosys's model of the {device.slice_name}", verilog)
    with temporary_folder() as scratch:
        write_rtl(design, scratch)  # the copy in the build may have been edited
        stand_in = Path(scratch, "testbench/unisim_stand_in.v").read_text()
    (before, after), primitive = stand_in.split("assign p_d ="), device.primitive
    used = [f"{name} > 1" for names in primitive.register_attributes.values() for name in names]
    unknown = " || ".join([*primitive.idle_inputs, *primitive.idle_registers, *used])
    verilog = f"{before}assign p_d = {unknown} ? 48'bx : {after}"
    return SliceModel(f"deconv48's stand-in for the {device.slice_name}", verilog)
