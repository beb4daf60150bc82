"""Writes a datapath as VHDL-2008 and Verilog-2005, with test benches."""

import re
from functools import partial
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from deconv48.datapath.stages import Datapath, PoleZero, Section
from deconv48.design.devices import DEVICES, DeviceName
from deconv48.fixed import signed_bits
from deconv48.hardware.builder import Cut, split_product
from deconv48.hardware.mapping import map_datapath
from deconv48.outputs import write_text

_FILES = {
    "verilog/deconv48_top.v": "behaviour.v",
    "verilog/deconv48_delay.v": "delay.v",
    "verilog/deconv48_constants.vh": "constants.vh",
    "vhdl/deconv48_top.vhd": "behaviour.vhd",
    "vhdl/deconv48_delay.vhd": "delay.vhd",
    "vhdl/deconv48_pkg.vhd": "package.vhd",
    "slices/verilog/deconv48_top.v": "slices.v",
    "slices/verilog/deconv48_delay.v": "delay.v",
    "slices/vhdl/deconv48_top.vhd": "slices.vhd",
    "slices/vhdl/deconv48_delay.vhd": "delay.vhd",
    "slices/vhdl/deconv48_pkg.vhd": "package.vhd",
    "testbench/deconv48_tb.v": "testbench.v",
    "testbench/deconv48_tb.vhd": "testbench.vhd",
    "testbench/unisim_stand_in.vhd": "stand_in.vhd",
}

# Every port of the primitives, since VHDL wants each input connected: its width, or 0 for a bit.
_UNUSED_INPUTS = {
    "kintex7": {"D": 25, "ACIN": 30, "BCIN": 18, "ALUMODE": 4, "INMODE": 5, "CARRYINSEL": 3}
    | dict.fromkeys(["CARRYIN", "CARRYCASCIN", "MULTSIGNIN"], 0)
    | dict.fromkeys(["CEA1", "CEB1", "CEC", "CED", "CEAD", "CEM", "CECTRL", "CEALUMODE"], 0)
    | dict.fromkeys(["CEINMODE", "CECARRYIN", "RSTC", "RSTD", "RSTM", "RSTCTRL"], 0)
    | dict.fromkeys(["RSTALUMODE", "RSTINMODE", "RSTALLCARRYIN"], 0),
    "spartan6": {"D": 18, "CARRYIN": 0}
    | {f"{c}{r}": 0 for c in ("CE", "RST") for r in ("C", "D", "M", "OPMODE", "CARRYIN")},
}
_UNUSED_REGISTERS = {
    "kintex7": "CREG DREG ADREG MREG INMODEREG OPMODEREG ALUMODEREG CARRYINREG CARRYINSELREG",
    "spartan6": "A0REG B0REG CREG DREG MREG OPMODEREG CARRYINREG CARRYOUTREG",
}


class Tap(NamedTuple):
    """One term of a section's sum: (operand times a constant, or ±1) << shift."""

    operand: str
    operand_bits: int
    shift: int
    sign: int = 1
    constant: str | None = None
    value: int = 0

    @property
    def value_bits(self) -> int:
        return signed_bits(self.value)


def write_rtl(datapath: Datapath, name: str, resting_code: int, folder: Path) -> None:
    environment = Environment(
        loader=PackageLoader("deconv48.hardware"),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals.update(
        # In a comment, anything beyond these characters could end it or read as a directive.
        title=re.sub(r"[^A-Za-z0-9 _.,:+()-]", "_", name),
        datapath=datapath,
        adc=datapath.adc,
        trapezoid_bits=datapath.format("trapezoid").bits,
        netlist=map_datapath(datapath),
        device=DEVICES[datapath.device],
        unused_inputs=_UNUSED_INPUTS[datapath.device],
        unused_registers=_UNUSED_REGISTERS[datapath.device].split(),
        forward_taps=_forward_taps,
        feedback_taps=_feedback_taps,
        scales=_scales,
        pieces=partial(_pieces, datapath.device),
        resting_code=resting_code,
        verilog_literal=_verilog_literal,
        vhdl_literal=_vhdl_literal,
    )
    for path, template in _FILES.items():
        write_text(folder / path, environment.get_template(f"{template}.j2").render())


def _forward_taps(section: Section | PoleZero) -> list[Tap]:
    shift = section.source_shift
    if isinstance(section, PoleZero):
        x = Tap(f"{section.name}_x{section.source_age}", section.source.bits, shift)
        w = Tap(f"{section.name}_w1", section.bypass.bits, section.bypass_shift)
        weighted, plain = (x, w) if section.form == "stein" else (w, x)
        k, constant = section.multiplier, f"{section.name.upper()}_K"
        product = weighted._replace(
            shift=weighted.shift - k.shift, constant=constant, value=k.stored
        )
        return [product, plain] if k.stored else [plain]
    return _taps(section, "B", "x", 0, section.source.bits, shift)


def _feedback_taps(section: Section | PoleZero) -> list[Tap]:
    if isinstance(section, PoleZero):
        return []
    return _taps(section, "A", "y", 1, section.output.format.bits, section.drop)


def _taps(section: Section, letter: str, net: str, first: int, bits: int, shift: int) -> list[Tap]:
    taps = []
    for age, coefficient in enumerate(section.feedback if first else section.feedforward, first):
        operand = f"{section.name}_{net}{age}"
        if whole := coefficient.whole:
            taps.append(Tap(operand, bits, shift + abs(whole) - 1, 1 if whole > 0 else -1))
        if coefficient.stored:
            constant = f"{section.name.upper()}_{letter}{age}"
            taps.append(
                Tap(operand, bits, shift - coefficient.shift, 1, constant, coefficient.stored)
            )
    return taps


def _pieces(device: DeviceName, tap: Tap) -> list[tuple[Cut, Cut]]:
    """Split a product as the netlist does, since synthesis on its own may take more slices."""
    of_operand, of_constant, _ = split_product(device, tap.operand_bits, tap.value)
    return [(cut, ours) for cut, _ in of_constant for ours in of_operand]


def _scales(section: Section | PoleZero) -> list[tuple[str, int]]:
    """Return the constants that say what each coefficient's stored integer is worth."""
    return [
        (f"{section.name.upper()}_{name}_{part}", value)
        for name, coefficient in section.coefficients.items()
        for part, value in (("WHOLE", coefficient.whole), ("SHIFT", coefficient.shift))
        if value or (part == "SHIFT" and coefficient.stored)
    ]


def _verilog_literal(value: int, bits: int) -> str:
    return f"{'-' * (value < 0)}{bits}'sd{abs(value)}"


def _vhdl_literal(value: int, bits: int) -> str:
    if abs(value) < 2**31:  # the range that every tool's integer has
        return f"to_signed({value}, {bits})"
    return f'signed\'({bits}x"{value % (1 << bits):X}")'
