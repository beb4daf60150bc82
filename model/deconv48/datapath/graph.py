"""The Datapath: the one description of the arithmetic, which every back end reads."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath.stage import Coefficient, Node, Role, Stage
from deconv48.datapath.stages import AnyTerms, Section, Unit, WeightedSum
from deconv48.design import Adc
from deconv48.design.devices import DeviceName
from deconv48.fixed import Format
from deconv48.support.errors import InputError, suggest
from deconv48.support.graphs import reachable
from deconv48.support.results import Json

if TYPE_CHECKING:
    from deconv48.datapath.quantised_filter import FilterForms

ADC = "adc"  # what the first stage reads: the code less the baseline
TRAPEZOID = "trapezoid"  # the usual name of the output, and an alias where it has another
STEP = "step"


@dataclass(frozen=True)
class Datapath:
    """The integer arithmetic from the ADC's codes to the output. Immutable.

    Get one from :func:`deconv48.quantise`.

    Parameters
    ----------
    adc : Adc
        The format of the codes, and their baseline.
    device : str
        The FPGA family whose slices it is for.
    stages : tuple of Stage
        The first reads the ADC. Each other one reads nodes ahead of it, and may read its own past.
        Stages that form a loop stand together, and may also read the past of later ones.
    modular_integrator : str, optional
        An exact integrator that may wrap, because the difference that reads it wraps back.
    output : str, optional
        The node whose words are the results. The default is the last.
    further_outputs : tuple of str, optional
        Other nodes that are results too.
    when : str, optional
        A node that makes the outputs events: they count only in samples where it is not zero.
    has_trigger : bool, optional
        The stages behind ``output`` are an event stage. Only the further outputs are events then,
        and ``output`` counts in every sample.
    """

    adc: Adc
    device: DeviceName
    stages: tuple[Stage, ...]
    modular_integrator: str | None = None
    output: str = ""
    further_outputs: tuple[str, ...] = ()
    when: str | None = None
    has_trigger: bool = False

    def __post_init__(self) -> None:
        loops = {stage.name for stage in self.stages if isinstance(stage, AnyTerms)}
        known = {ADC}
        for stage in self.stages:
            _check_wiring(stage, known, loops)
            known = known - {ADC} | {stage.name}
        if not self.output:
            object.__setattr__(self, "output", self.nodes[-1])
        for node in self.results:
            if node not in self.nodes:
                raise InputError(f"the output {node!r} is no node; {suggest(node, self.nodes)}")

    @property
    def outputs(self) -> tuple[str, ...]:
        """The nodes that ``when`` applies to, if there is one."""
        return self.further_outputs if self.has_trigger else (self.output, *self.further_outputs)

    @property
    def results(self) -> tuple[str, ...]:
        """The outputs, and the node that says when they count. All leave in the same clock."""
        return tuple(dict.fromkeys([self.output, *self.outputs, *filter(None, [self.when])]))

    @cached_property
    def without_trigger(self) -> "Datapath":
        """The filter alone."""
        if not self.has_trigger:
            return self
        stages = self.stages[: self.index(self.output) + 1]
        return Datapath(self.adc, self.device, stages, self.modular_integrator)

    @property
    def event_stages(self) -> tuple[Stage, ...]:
        """The stages that ``[trigger]`` adds."""
        return self.stages[len(self.without_trigger.stages) :]

    @cached_property
    def groups(self) -> tuple[tuple[Stage, ...], ...]:
        """The stages in order, with those that form a loop together. A group takes one clock."""
        places = {node: place for place, node in enumerate(self.nodes)}
        groups, start, end = [], 0, 0
        for place, stage in enumerate(self.stages):
            end = max(end, place, *(places.get(source.name, 0) for source in stage.inputs))
            if end == place:
                groups.append(self.stages[start : place + 1])
                start = place + 1
        return tuple(groups)

    @cached_property
    def nodes(self) -> tuple[str, ...]:
        """The names of the stages' outputs, in order."""
        return tuple(stage.name for stage in self.stages)

    def index(self, node: str) -> int:
        """Return a node's place among the stages.

        Parameters
        ----------
        node : str
            A node's name. "trapezoid" also stands for the output, "input" and "x" for the first
            node, and "step" for the one that the differentiator reads, unless that comes first.
        """
        if node in self.nodes:
            return self.nodes.index(node)
        if node == TRAPEZOID:
            return self.nodes.index(self.output)
        if node in ("input", "x"):
            return 0
        if node == STEP and self.step:
            return self.nodes.index(self.step)
        reason = "; the differentiator comes first, so no node holds it" if node == STEP else ""
        raise InputError(f"no node is named {node!r}{reason}; {suggest(node, self.nodes)}")

    def stage(self, node: str) -> Stage:
        """Return the stage that makes a node.

        Parameters
        ----------
        node : str
            The node's name.
        """
        return self.stages[self.index(node)]

    def format(self, node: str) -> Format:
        """Return a node's bits and fraction bits.

        Parameters
        ----------
        node : str
            The node's name.
        """
        return self.stage(node).output.format

    def lsb(self, node: str) -> float:
        """Return the ADC codes that one unit of a node is worth.

        Parameters
        ----------
        node : str
            The node's name.
        """
        stage = self.stage(node)
        return stage.output.format.lsb * self.scales[stage.name]

    @cached_property
    def scales(self) -> dict[str, float]:
        """For each node, the gain up to it that the hardware does not apply."""
        scales: dict[str, float] = {ADC: 1}
        for stage in self.stages:
            before = scales.get(stage.inputs[0].name, 1) if stage.inputs else 1
            scales[stage.name] = 1 if stage.text else before * stage.scale
        if self.has_trigger:  # its first field is a height, in the output's units
            scales[self.outputs[0]] = scales[self.output] * self.format(self.output).lsb
        return scales

    def tapped(self, taps: Iterable[str] | str) -> list[str]:
        """Return the nodes that a ``taps`` argument names.

        Parameters
        ----------
        taps : str or iterable of str
            One node, several, or "all".
        """
        names = [taps] if isinstance(taps, str) else list(taps)
        return [node for name in names for node in (self.nodes if name == "all" else [name])]

    def upstream(self, node: str) -> tuple[Stage, ...]:
        """Return the stages that a node depends on, in order, with its own among them.

        Parameters
        ----------
        node : str
            The node's name.
        """
        needed = reachable(self._reads, [self.stage(node).name])
        return tuple(stage for stage in self.stages if stage.name in needed)

    @cached_property
    def _reads(self) -> dict[str, list[str]]:
        return {stage.name: [source.name for source in stage.inputs] for stage in self.stages}

    def readers(self, node: str) -> tuple[Stage, ...]:
        """Return the other stages that read a node.

        Parameters
        ----------
        node : str
            The node's name.
        """
        return tuple(s for s in self.stages if any(source.name == node for source in s.inputs))

    @cached_property
    def is_straight(self) -> bool:
        """Whether each stage reads just the one before it."""
        return all(
            [source.name for source in stage.inputs] == [before]
            for before, stage in zip(self.nodes, self.stages[1:], strict=False)
        )

    @cached_property
    def arrivals(self) -> dict[str, int]:
        """For each node, the clocks that a sample takes to reach it by the longest path."""
        arrivals = {ADC: 0}
        for group in self.groups:
            sources = (source.name for stage in group for source in stage.inputs)
            start = max((arrivals[name] for name in sources if name in arrivals), default=0)
            arrivals |= {stage.name: start + stage.latency for stage in group}
        return arrivals

    def waits(self, stage: Stage) -> dict[str, int]:
        """Return the clocks that each of a stage's inputs waits for the latest of them.

        An input from its own loop gets -1: that node's register is a sample behind.

        Parameters
        ----------
        stage : Stage
            One of ``stages``.
        """
        start = self.arrivals[stage.name] - stage.latency
        return {source.name: start - self.arrivals[source.name] for source in stage.inputs}

    @property
    def latency_cycles(self) -> int:
        """The clocks from a sample to its output, in the pipeline of one channel."""
        return max(self.arrivals[node] for node in self.results)

    @property
    def sections(self) -> tuple[Section, ...]:
        """The IIR sections and the gain."""
        return tuple(stage for stage in self.stages if isinstance(stage, Section))

    @property
    def deconvolution(self) -> tuple[Stage, ...]:
        """The stages with coefficients. The product of their factors undoes the amplifier."""
        return tuple(stage for stage in self.without_trigger.stages if stage.coefficients)

    @property
    def coefficients(self) -> dict[str, Coefficient]:
        """Every coefficient, by a name such as "section1.A1". All terms of a sum are added."""
        return {
            f"{stage.name}.{label}": coefficient
            for stage in self.deconvolution
            for label, coefficient in stage.coefficients.items()
        }

    @property
    def sos(self) -> NDArray[np.float64]:
        """The quantised inverse filter as second-order sections, for ``scipy.signal.sosfilt``."""
        return self._filter.sos

    @property
    def zeros(self) -> tuple[complex, ...]:
        """The quantised inverse filter's zeros in z, slowest first."""
        return self._filter.zeros

    @property
    def poles(self) -> tuple[complex, ...]:
        """The quantised inverse filter's poles in z, slowest first."""
        return self._filter.poles

    @property
    def gain(self) -> float:
        """The quantised inverse filter's first coefficient, b0, with what the LSB holds of it."""
        return self._filter.gain

    @cached_property
    def _filter(self) -> "FilterForms":
        from deconv48.datapath.quantised_filter import quantised_filter

        return quantised_filter(self)

    @property
    def pole_zero(self) -> Stage | None:
        """The stage whose coefficient is K, if there is one."""
        return next((stage for stage in self.stages if "K" in stage.coefficients), None)

    @property
    def multiplier(self) -> int | None:
        """The stored integer of the coefficient K, if there is one."""
        return self.pole_zero.coefficients["K"].stored if self.pole_zero else None

    @property
    def window(self) -> int:
        """M, the differentiator's delay in samples. Without one, the longest delay."""
        stage = self._with_role("window")
        return stage.samples if stage else max(1, *(stage.samples for stage in self.stages))

    @property
    def average(self) -> int:
        """N, the moving average's length in samples."""
        stage = self._with_role("average")
        return stage.samples if stage else 1

    @property
    def step(self) -> str | None:
        """The node that the differentiator reads, unless that is the input."""
        stage = self._with_role("window")
        source = stage.inputs[0].name if stage else None
        return None if source == self.nodes[0] else source

    @property
    def differentiates_first(self) -> bool:
        return self.step is None

    @cached_property
    def modular_nodes(self) -> tuple[str, ...]:
        """The nodes whose wrapping is by design, and harmless."""
        counting = tuple(stage.name for stage in self.event_stages)  # only its counters can wrap
        if not self.modular_integrator:
            return counting
        readers = self.without_trigger.readers(self.modular_integrator)
        return (self.modular_integrator, *(stage.name for stage in readers), *counting)

    @cached_property
    def counters(self) -> frozenset[str]:
        """The nodes that count whatever the input is, as a time stamp does, and sums of those."""
        constants = {stage.name for stage in self.stages if isinstance(stage, Unit)}
        counters = set[str]()
        for stage in (s for s in self.stages if isinstance(s, WeightedSum) and s.drop <= 0):
            sources = {source.name for source in stage.inputs} - constants
            feedback = [term.coefficient.value for term in stage.terms if stage.feeds_back(term)]
            if sources <= counters and (feedback == [1] or (sources and not feedback)):
                counters.add(stage.name)
        return frozenset(counters)

    def with_stages(self, *changed: Stage) -> "Datapath":
        """Return a copy with some stages replaced.

        Parameters
        ----------
        *changed : Stage
            Each takes the place of the stage of its name.
        """
        by_name = {stage.name: stage for stage in changed}
        return replace(self, stages=tuple(by_name.get(s.name, s) for s in self.stages))

    def to_dict(self) -> Json:
        """Return the datapath as a manifest stores it."""
        from deconv48.datapath.storage import stored_form

        return stored_form(self)

    def _with_role(self, role: Role) -> Stage | None:
        return next((stage for stage in self.stages if stage.role == role), None)


def adc_node(adc: Adc) -> Node:
    """Return what the first stage reads. One more bit holds any code less any baseline."""
    return Node(adc.bits + 1, name=ADC)


def _check_wiring(stage: Stage, known: set[str], loops: set[str]) -> None:
    """``known`` are the nodes ahead of the stage, and ``loops`` those that may be in a loop."""
    if stage.name in known or stage.name == ADC:
        raise InputError(f"two nodes are named {stage.name!r}; rename one")
    for term in stage.terms:
        name = term.node.name
        if stage.feeds_back(term) and term.age < 1:
            raise InputError(f"{stage.name} reads itself without a delay; give it an age from 1")
        if term.age < 0:
            raise InputError(f"{stage.name} reads a future sample; give it an age from 0")
        closes_loop = term.age > 0 and {name, stage.name} <= loops
        if not stage.feeds_back(term) and name not in known and not closes_loop:
            cure = suggest(name, sorted(known))
            raise InputError(f"{stage.name} reads {name!r}, no earlier node; {cure}")
