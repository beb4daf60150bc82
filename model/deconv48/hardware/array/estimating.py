"""An array's estimate, from its shell and one group."""

from dataclasses import astuple, replace
from typing import TYPE_CHECKING

from deconv48.hardware.estimate.fan_out import RESET, FanOut, count_loads, largest
from deconv48.hardware.estimate.figures import Estimate, estimate_netlist
from deconv48.hardware.estimate.gates import Gates, gates_of
from deconv48.hardware.estimate.resources import Resources, count_resources, fit_in_part

if TYPE_CHECKING:
    from deconv48.hardware.array.circuit import ArrayCircuit


def estimate_array(circuit: "ArrayCircuit") -> Estimate:
    """The groups are alike, so the first stands for all."""
    with_one_group, more_groups = estimate_netlist(circuit.flattened([0])), len(circuit.wiring) - 1
    group_gates = gates_of(circuit.group_on_slices)
    group = count_resources(circuit.group_on_slices, group_gates)
    counts = zip(astuple(with_one_group.resources), astuple(group), strict=True)
    resources = Resources(*(first + more_groups * each for first, each in counts))
    return replace(
        with_one_group,
        resources=resources,
        part_fit=fit_in_part(resources, circuit.shell.device, circuit.channels),
        fan_out=_fan_out(circuit, group_gates),
    )


def _fan_out(circuit: "ArrayCircuit", group_gates: Gates) -> FanOut:
    """A net of the shell has its loads there, and those in each group that it reaches."""
    shell_gates = gates_of(circuit.shell)
    loads = count_loads(circuit.shell, shell_gates)
    inputs = {port.name for port in circuit.group.ports}
    for net, count in count_loads(circuit.group_on_slices, group_gates).items():
        if net == RESET:
            loads[RESET] += count * len(circuit.wiring)
        elif net in inputs:
            for wiring in circuit.wiring:
                for driver in sorted({bit.cell for bit in shell_gates.nets[wiring[net]] if bit}):
                    loads[driver] += count
        else:
            loads[f"group0.{net}"] = count
    found = largest(loads)
    ports = {net: port.name for port in circuit.ports if port.is_input for net in port.nets}
    return replace(found, net=ports.get(found.net, found.net))
