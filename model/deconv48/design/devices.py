"""The FPGA families. All that differs between them is in one record for each."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

DeviceName = Literal["kintex7", "spartan6", "ultrascale"]
ZInput = Literal["zero", "c", "pcin", "pcin_shifted"]
WInput = Literal["zero", "c", "p"]

SLICE_SUM_BITS = 48


@dataclass(frozen=True, kw_only=True)
class Primitive:
    """The pins and attributes of a DSP slice, as RTL instantiates it."""

    a_bits: int  # of the pin, which may be wider than the multiplier
    opmode_bits: int
    register_attributes: Mapping[str, tuple[str, ...]]  # that turn on A, B, C, M and P
    enables: Mapping[str, str]  # of the same registers
    idle_registers: tuple[str, ...]
    idle_inputs: Mapping[str, int]  # and their widths


class Derating(NamedTuple):
    """The clock's period over the longest path in 7-series delays, and where that ratio is from."""

    derating: float
    basis: str


@dataclass(frozen=True, kw_only=True)
class Device:
    title: str
    yosys_family: str
    yosys_simulates_slice: bool
    constraint_format: Literal["xdc", "ucf"]

    slice_name: str
    primitive: Primitive
    wide_port_bits: int
    narrow_port_bits: int
    # OPMODE for P = W + Z + A B is the sum of an entry of each.
    z_opmodes: Mapping[ZInput, int]
    w_opmodes: Mapping[WInput, int]
    cascade_shift: int | None  # the bits that "pcin_shifted" drops

    part: str
    part_slices: int
    part_luts: int
    part_flip_flops: int
    part_block_rams: int
    block_ram_bits: int

    calibration: Derating | None = None  # without one, no clock rate is estimated


_LATER_REGISTERS: dict[str, tuple[str, ...]] = {name: (f"{name}REG",) for name in "CMP"}
_LATER_ENABLES = {name: f"CE{name}" for name in "CMP"}


def _single_bits(prefix: str, names: str) -> dict[str, int]:
    return {prefix + name: 1 for name in names.split()}


def _dsp48e(d_bits: int, opmode_bits: int) -> Primitive:
    idle = "D AD INMODE OPMODE ALUMODE CARRYIN CARRYINSEL"
    return Primitive(
        a_bits=30,
        opmode_bits=opmode_bits,
        register_attributes={"A": ("AREG", "ACASCREG"), "B": ("BREG", "BCASCREG")}
        | _LATER_REGISTERS,
        enables={"A": "CEA2", "B": "CEB2"} | _LATER_ENABLES,
        idle_registers=tuple(f"{name}REG" for name in idle.split()),
        idle_inputs={"D": d_bits, "ACIN": 30, "BCIN": 18, "ALUMODE": 4, "INMODE": 5}
        | {"CARRYINSEL": 3, "CARRYIN": 1, "CARRYCASCIN": 1, "MULTSIGNIN": 1}
        | _single_bits("CE", "A1 B1 D AD CTRL ALUMODE INMODE CARRYIN")
        | _single_bits("RST", "D CTRL ALUMODE INMODE ALLCARRYIN"),
    )


_DSP48A1 = Primitive(
    a_bits=18,
    opmode_bits=8,
    register_attributes={"A": ("A1REG",), "B": ("B1REG",)} | _LATER_REGISTERS,
    enables={"A": "CEA", "B": "CEB"} | _LATER_ENABLES,
    idle_registers=tuple(
        f"{name}REG" for name in ("A0", "B0", "D", "OPMODE", "CARRYIN", "CARRYOUT")
    ),
    idle_inputs={"D": 18, "CARRYIN": 1}
    | _single_bits("CE", "D OPMODE CARRYIN")
    | _single_bits("RST", "D OPMODE CARRYIN"),
)

DEVICES: dict[DeviceName, Device] = {
    "kintex7": Device(
        title="Kintex-7",
        yosys_family="xc7",
        yosys_simulates_slice=True,
        constraint_format="xdc",
        slice_name="DSP48E1",
        primitive=_dsp48e(d_bits=25, opmode_bits=7),
        wide_port_bits=25,
        narrow_port_bits=18,
        z_opmodes={"zero": 0x05, "pcin": 0x15, "c": 0x35, "pcin_shifted": 0x55},
        w_opmodes={"zero": 0},
        cascade_shift=17,
        part="XC7K325T",
        part_slices=840,
        part_luts=203_800,
        part_flip_flops=407_600,
        part_block_rams=445,
        block_ram_bits=36 * 1024,
        calibration=Derating(1.11, "the paper's two figures for Kintex-7, 217 and 295 MHz"),
    ),
    "spartan6": Device(
        title="Spartan-6",
        yosys_family="xc6s",
        yosys_simulates_slice=True,
        constraint_format="ucf",
        slice_name="DSP48A1",
        primitive=_DSP48A1,
        wide_port_bits=18,
        narrow_port_bits=18,
        z_opmodes={"zero": 0x01, "pcin": 0x05, "c": 0x0D},
        w_opmodes={"zero": 0},
        cascade_shift=None,
        part="XC6SLX45T",
        part_slices=58,
        part_luts=27_288,
        part_flip_flops=54_576,
        part_block_rams=116,
        block_ram_bits=18 * 1024,
        calibration=Derating(1.95, "a single figure, the paper's 167 MHz for Spartan-6"),
    ),
    "ultrascale": Device(
        title="UltraScale",
        yosys_family="xcu",
        yosys_simulates_slice=False,
        constraint_format="xdc",
        slice_name="DSP48E2",
        primitive=_dsp48e(d_bits=27, opmode_bits=9),
        wide_port_bits=27,
        narrow_port_bits=18,
        z_opmodes={"zero": 0x05, "pcin": 0x15, "c": 0x35, "pcin_shifted": 0x55},
        w_opmodes={"zero": 0, "p": 0x80, "c": 0x180},
        cascade_shift=17,
        part="XCKU040",
        part_slices=1920,
        part_luts=242_400,
        part_flip_flops=484_800,
        part_block_rams=600,
        block_ram_bits=36 * 1024,
    ),
}
