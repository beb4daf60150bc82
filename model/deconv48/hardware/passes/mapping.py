"""From a Datapath to its netlists: elaboration, then the passes in their order."""

from functools import lru_cache

from deconv48.datapath.stages import Datapath
from deconv48.design.devices import DEVICES
from deconv48.hardware.netlist.cells import Netlist, fan_in
from deconv48.hardware.netlist.elaboration import elaborate
from deconv48.hardware.passes.pack_dsp import map_slices
from deconv48.hardware.passes.split_products import arrange, products_on
from deconv48.support.errors import InputError

_SLICES_AT_FULL_SPEED = 2


@lru_cache(maxsize=256)
def arranged_netlist(datapath: Datapath) -> Netlist:
    """Return the circuit without slices, as the inferred RTL has it."""
    return arrange(elaborate(datapath))


@lru_cache(maxsize=256)
def map_datapath(datapath: Datapath) -> Netlist:
    """Return the same circuit on slices."""
    return map_slices(arranged_netlist(datapath))


def slices_by_device(datapath: Datapath) -> dict[str, int]:
    """Return the slices that the same words take on each device."""
    netlist = elaborate(datapath)
    return {name: products_on(netlist, device) for name, device in DEVICES.items()}


def count_slices(datapath: Datapath) -> int:
    return products_on(elaborate(datapath), DEVICES[datapath.device])


def check_signal_path(netlist: Netlist) -> None:
    if "adc" not in fan_in(netlist.by_name, list(netlist.outputs.values())):
        raise InputError(
            "no bit of the ADC reaches trapezoid; check the word formats and coefficient_bits"
        )


def mapping_warnings(datapath: Datapath) -> list[str]:
    """Say where the netlist, though right, does not suit the device."""
    netlist = map_datapath(datapath)
    device = netlist.device
    cure = (
        f"words of {device.wide_port_bits} and {device.narrow_port_bits} bits "
        f"take one {device.slice_name} for each product"
    )
    warnings = []
    if netlist.dsp_slices > device.part_slices:
        warnings.append(
            f"one channel needs {netlist.dsp_slices} slices and does not fit the {device.part}, "
            f"which has {device.part_slices}; {cure}"
        )
    if netlist.slices_in_one_clock > _SLICES_AT_FULL_SPEED:
        warnings.append(
            f"a signal crosses {netlist.slices_in_one_clock} slices in one clock, which lowers "
            f"the clock rate; {cure}, and a cascade with stage_register has the shortest paths"
        )
    return warnings
