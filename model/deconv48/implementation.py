"""Resolves a design, once, into the integers and the circuit that every command reads.

This is the one place that asks whether a design is a plain filter or an array. What only an array
or only a circuit needs is imported on first use, so that ``simulate`` starts quickly.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

from deconv48.datapath import Datapath, quantise
from deconv48.datapath.checks import design_warnings, settings_without_effect
from deconv48.design import Design, as_design
from deconv48.design.diagnostics import Origin
from deconv48.support.errors import setting
from deconv48.support.outputs import StrPath
from deconv48.support.results import Progress, no_progress

if TYPE_CHECKING:
    from deconv48.accuracy.channels import ArrayFigures
    from deconv48.accuracy.equations.figures import EquationsFigures
    from deconv48.accuracy.events.figures import EventFigures
    from deconv48.accuracy.figures import BudgetFigures
    from deconv48.hardware.circuit import Circuit
    from deconv48.search.channel_integers import QuantisedArray
    from deconv48.signals.recorded import Excerpt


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

    @cached_property
    def filter(self) -> "Implementation":
        """The same without the event stage. The trapezoid's errors are judged on this."""
        alone = self.source.without_trigger()
        return self if alone is self.source else implement(alone)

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

    @property
    def one_channel_warnings(self) -> tuple[str, ...]:
        """What to say where the nominal channel is taken for all."""
        nominal = self.datapath
        others = sum(datapath != nominal for datapath in self.datapaths)
        if not others:
            return ()
        return (
            f"this is the array's nominal channel, from which {others} of its "
            f"{len(self.channels)} channels differ; CoreModel(design).channels has each one",
        )

    @property
    def for_recordings(self) -> Design:
        """A plain design whose ``for_channel`` gives each channel's bits, with the warnings."""
        return _plain_copy(self.design, self.warnings) if self.array else self.source

    def budget(
        self,
        recorded: "Excerpt | None" = None,
        progress: Progress = no_progress,
        meanwhile: Callable[[], object] = lambda: None,
        described: str | None = None,
    ) -> "BudgetFigures | EquationsFigures":
        """Return the errors of the worst channel, with the cost and the verdict of the circuit.

        ``meanwhile`` is called once the other CPUs have their work. ``described`` names the
        channel of an array to take in place of the worst.
        """
        if self.source.equations:  # which have no amplifier to undo, and no words to choose
            from deconv48.accuracy.equations.budget import equations_budget

            return equations_budget(self.source, self.channels, self.circuit, recorded, progress)
        from deconv48.accuracy.array_words import ArrayWordTrials
        from deconv48.accuracy.budget import Subject, make_budget
        from deconv48.accuracy.words import WordTrials
        from deconv48.hardware.estimate.resources import part_capacity
        from deconv48.search.clock_cures import clock_cure
        from deconv48.search.other_devices import on_other_devices

        filter = self.filter
        subject = Subject(
            design=self.source,
            channel=filter.nominal,
            circuit=self.circuit,
            datapaths=filter.datapaths,
            clock_cure=clock_cure(self.source, implement),
            warnings=self.integer_warnings,
            word_trials=lambda limits: WordTrials(limits, filter.circuit),
            other_devices=lambda limits: on_other_devices(filter.nominal, limits),
        )
        if filter.array:
            array, circuit = filter.array.figures(progress), filter.array.circuit
            used, capacity = self.circuit.estimate.resources, part_capacity(circuit.shell.device)
            shares = {name: getattr(used, name) / has for name, has in capacity.items()}
            array = replace(array, share_of_part=shares)
            if described in filter.array.spec.layout.names:
                array = replace(array, worst_channel=described)
            subject = replace(
                subject,
                channel=array.worst.design.with_settings({"hardware": None}),
                word_trials=lambda limits: ArrayWordTrials(limits, circuit, filter.nominal, array),
                other_devices=lambda _: {},
                other_faults=array.faults,
                array=array,
            )
        if self.source.trigger:
            subject = replace(subject, events=partial(self._events, subject.array))
        return make_budget(subject, recorded, progress, meanwhile)

    def _events(self, array: "ArrayFigures | None") -> "EventFigures":
        from deconv48.accuracy.events.figures import event_figures

        if not array:
            return event_figures(self.nominal, {})
        names = (row.name for row in array.by_channel)
        channels = dict(zip(names, self.channels, strict=True))
        return event_figures(channels[array.worst_channel], channels)


def implement(design: Design | StrPath, progress: Progress = no_progress) -> Implementation:
    """Return the implementation of a design. Equal designs share the costly parts."""
    design = as_design(design)
    if not design.layout:
        return Implementation(design, design, design, (design,))
    from deconv48.search.channel_integers import quantise_channels

    array = quantise_channels(design, progress)
    return Implementation(design, array.design, array.nominal, array.channels, array)


def one_channel(design: Design | StrPath) -> Design:
    """Return a plain design as it is, and an array's nominal channel with the array's warnings."""
    design = as_design(design)
    if not design.layout:
        return design
    array = implement(design)
    return _plain_copy(array.nominal, (*array.warnings, *array.one_channel_warnings))


def _plain_copy(design: Design, warnings: tuple[str, ...]) -> Design:
    """Results repeat their design's warnings, which is how these reach the user."""
    return Design(design.without_layout().to_dict(), origin=Origin(design.name, warnings=warnings))
