"""The FPGA families, and what their DSP slices offer."""

from dataclasses import dataclass
from typing import Literal

DeviceName = Literal["kintex7", "spartan6"]

SLICE_SUM_BITS = 48


@dataclass(frozen=True)
class Device:
    title: str
    slice_name: str
    wide_port_bits: int
    narrow_port_bits: int
    part: str
    part_slices: int


DEVICES: dict[DeviceName, Device] = {
    "kintex7": Device("Kintex-7", "DSP48E1", 25, 18, "XC7K325T", 840),
    "spartan6": Device("Spartan-6", "DSP48A1", 18, 18, "XC6SLX45T", 58),
}
