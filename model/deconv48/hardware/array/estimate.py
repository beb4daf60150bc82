"""A whole core's estimated clock rate and resources."""

from dataclasses import astuple, replace

from deconv48.hardware.array.circuit import ArrayCircuit
from deconv48.hardware.estimate.figures import Estimate, estimate_netlist
from deconv48.hardware.estimate.resources import Resources, fit_in_part


def estimate_array(core: ArrayCircuit) -> Estimate:
    """The groups are alike, so the first stands for all."""
    with_one, group = estimate_netlist(core.flattened([0])), estimate_netlist(core.group_on_slices)
    pairs = zip(astuple(with_one.resources), astuple(group.resources), strict=True)
    resources = Resources(*(first + (len(core.wiring) - 1) * each for first, each in pairs))
    fit = fit_in_part(resources, core.shell.device, core.spec.layout.channels)
    return replace(with_one, resources=resources, part_fit=fit)
