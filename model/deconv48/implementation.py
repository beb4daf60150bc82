"""Resolves a design, once, into the integers and the circuit that every command reads.

This is the one place that asks whether a design is a plain filter or an array. What only an array
or only a circuit needs is imported on first use, so that ``simulate`` starts quickly.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from deconv48.datapath import Datapath, quantise
from deconv48.datapath.checks import design_warnings, settings_without_effect
from deconv48.design import Design, as_design
from deconv48.support.errors import setting
from deconv48.support.outputs import StrPath
from deconv48.support.results import Progress, no_progress

if TYPE_CHECKING:
    from deconv48.hardware.circuit import Circuit
    from deconv48.search.channel_integers import QuantisedArray


@dataclass(frozen=True, eq=False)
class Implementation:
    """A design with all its integers chosen.

    ``nominal`` and ``channels`` are plain designs of one channel each, and have the circuit's bits.
    """

    source: Design  # as it was given
    design: Design  # as a build stores it; an array's has every word and coefficient pinned
    nominal: Design  # a channel without a table of its own
    channels: tuple[Design, ...]  # by their number in the circuit
    array: "QuantisedArray | None" = None

    @property
    def datapath(self) -> Datapath:
        """The nominal channel's arithmetic."""
        return quantise(self.nominal)

    @property
    def datapaths(self) -> tuple[Datapath, ...]:
        return tuple(map(quantise, self.channels))

    @cached_property
    def circuit(self) -> "Circuit":
        from deconv48.hardware.circuit import PlainCircuit

        return self.array.circuit if self.array else PlainCircuit(self.datapath)

    @property
    def integer_warnings(self) -> tuple[str, ...]:
        """What was doubtful in choosing the channels' integers."""
        return self.array.warnings if self.array else ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a user should know before trusting the output."""
        found = (
            *self.source.warnings,
            *settings_without_effect(self.source, setting("datapath.nodes")),
            *design_warnings(self.nominal),
            *self.integer_warnings,
        )
        return tuple(dict.fromkeys(found))


def implement(design: Design | StrPath, progress: Progress = no_progress) -> Implementation:
    """Return the implementation of a design. Equal designs share the costly parts."""
    design = as_design(design)
    if not design.layout:
        return Implementation(design, design, design, (design,))
    from deconv48.search.channel_integers import quantise_channels

    array = quantise_channels(design, progress)
    return Implementation(design, array.design, array.nominal, array.channels, array)
