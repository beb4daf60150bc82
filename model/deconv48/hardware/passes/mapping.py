"""From a Datapath to its netlists: elaboration, then the passes in their order."""

from functools import lru_cache

from deconv48.datapath.graph import Datapath
from deconv48.design.devices import DEVICES
from deconv48.hardware.netlist.cells import Netlist, fan_in
from deconv48.hardware.netlist.elaboration import elaborate
from deconv48.hardware.passes.pack_dsp import map_slices
from deconv48.hardware.passes.split_products import arrange, count_multipliers
from deconv48.hardware.ports import OUTPUT_PORT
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
    return {name: count_multipliers(netlist, device) for name, device in DEVICES.items()}


def count_slices(datapath: Datapath) -> int:
    return count_multipliers(elaborate(datapath), DEVICES[datapath.device])


def check_signal_path(netlist: Netlist) -> None:
    """Refuse a circuit none of whose results depends on the ADC."""
    result = netlist.outputs[OUTPUT_PORT]
    results = [net for port, net in netlist.outputs.items() if not port.endswith("_fits")]
    if "adc" not in fan_in(netlist.by_name, results):
        node_of = {net: node for node, net in netlist.node_nets.items()}
        raise InputError(
            f"no bit of the ADC reaches {node_of.get(result, OUTPUT_PORT)}; "
            "check the word formats and coefficient_bits, or that the equations read x"
        )


def mapping_warnings(datapath: Datapath) -> list[str]:
    """Warn if the circuit needs too many slices, or chains too many without a register."""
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
            f"the clock rate; {cure}, and low-order sections with stage_register have the "
            "shortest paths"
        )
    return warnings
