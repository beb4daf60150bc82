"""An array's estimate, from its shell and one group."""

from dataclasses import astuple, replace
from typing import TYPE_CHECKING

from deconv48.hardware.estimate.figures import Estimate, estimate_netlist
from deconv48.hardware.estimate.resources import Resources, fit_in_part

if TYPE_CHECKING:
    from deconv48.hardware.array.circuit import ArrayCircuit


def estimate_array(circuit: "ArrayCircuit") -> Estimate:
    """The groups are alike, so the first stands for all."""
    with_one_group = estimate_netlist(circuit.flattened([0]))
    group, more_groups = estimate_netlist(circuit.group_on_slices), len(circuit.wiring) - 1
    counts = zip(astuple(with_one_group.resources), astuple(group.resources), strict=True)
    resources = Resources(*(first + more_groups * each for first, each in counts))
    fit = fit_in_part(resources, circuit.shell.device, circuit.channels)
    return replace(with_one_group, resources=resources, part_fit=fit)
