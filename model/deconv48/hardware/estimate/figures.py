"""A datapath's estimated clock rate and resources, from its netlist on slices."""

from dataclasses import dataclass
from functools import lru_cache

from deconv48.datapath.graph import Datapath
from deconv48.hardware.estimate.fan_out import FanOut, count_loads, largest
from deconv48.hardware.estimate.gates import gates_of
from deconv48.hardware.estimate.resources import PartFit, Resources, count_resources, fit_in_part
from deconv48.hardware.estimate.timing import PathStep, critical_path
from deconv48.hardware.netlist.cells import Netlist
from deconv48.hardware.passes.mapping import map_datapath


@dataclass(frozen=True)
class CriticalPath:
    """The clock's period is estimated as ``delay`` times ``derating``."""

    delay: float  # in ns
    derating: float
    calibration: str
    steps: tuple[PathStep, ...]


@dataclass(frozen=True)
class Estimate:
    path: CriticalPath | None  # None on a device for which nothing calibrates it
    resources: Resources
    part_fit: PartFit
    fan_out: FanOut

    @property
    def clock(self) -> float | None:
        """In Hz."""
        return 1e9 / (self.path.delay * self.path.derating) if self.path else None

    def misses(self, clock: float | None) -> bool:
        """Whether the estimate is below a wanted clock rate. False if either is unknown."""
        return clock is not None and self.clock is not None and self.clock < clock


@lru_cache(maxsize=256)
def estimate(datapath: Datapath) -> Estimate:
    return estimate_netlist(map_datapath(datapath))


def estimate_netlist(netlist: Netlist) -> Estimate:
    """The netlist must be packed into slices."""
    gates, device = gates_of(netlist), netlist.device
    path = None
    if device.calibration and (steps := critical_path(gates)):
        path = CriticalPath(steps[-1].arrival, *device.calibration, steps)
    resources = count_resources(netlist, gates)
    fan_out = largest(count_loads(netlist, gates))
    return Estimate(path, resources, fit_in_part(resources, device), fan_out)
