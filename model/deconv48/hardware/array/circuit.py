"""An array as a circuit: the passes that make its group, and the shell that joins the groups."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path

from deconv48.datapath import bounds
from deconv48.datapath.array.shared import SharedDatapath, Values, may_overflow
from deconv48.design import Design
from deconv48.design.layout import Layout
from deconv48.hardware.array import interfaces
from deconv48.hardware.array.banks import count_banks, slot_bits, with_settings
from deconv48.hardware.array.buses import add_registers
from deconv48.hardware.array.estimating import estimate_array
from deconv48.hardware.array.events import add_events
from deconv48.hardware.array.register_map import RegisterMap
from deconv48.hardware.array.retiming import retime
from deconv48.hardware.array.scheduling import OUTPUT, schedule
from deconv48.hardware.array.sharing import share
from deconv48.hardware.array.shell import Group, Shell
from deconv48.hardware.estimate.figures import Estimate
from deconv48.hardware.estimate.resources import RESOURCE_TITLES
from deconv48.hardware.netlist.builder import Builder
from deconv48.hardware.netlist.cells import (
    Constant,
    FabricBits,
    Field,
    Memory,
    Netlist,
    Port,
    fan_in,
)
from deconv48.hardware.netlist.elaboration import elaborate_unpipelined
from deconv48.hardware.passes.mapping import check_signal_path
from deconv48.hardware.passes.pack_dsp import map_slices
from deconv48.hardware.passes.split_products import arrange
from deconv48.hardware.port_engine import PortEngine
from deconv48.hardware.ports import TopPort
from deconv48.support.results import NOT_IN_JSON

_TYPICAL_LAST_LOOK_UP = 24


@dataclass(frozen=True)
class ArraySpec:
    """All that decides an array's bits. ``built_in`` has each channel's settings after a reset."""

    layout: Layout
    shared: SharedDatapath
    built_in: tuple[dict[str, int], ...]
    first_identity: bool = field(default=False, metadata=NOT_IN_JSON)  # see RegisterMap
    without_status: bool = field(default=False, metadata=NOT_IN_JSON)  # as older builds are

    @property
    def registers(self) -> RegisterMap:
        today = RegisterMap.of(self.shared, self.layout)
        has_status = today.has_status and not self.without_status
        return replace(today, first_identity=self.first_identity, has_status=has_status)

    def settings_of(self, channel: int) -> Values:
        """A place in the last group that has no channel runs as the last channel does."""
        return self.built_in[min(channel, self.layout.channels - 1)]


@dataclass(frozen=True)
class ArrayCircuit:
    """``group`` is there once for each group, with ``wiring`` from its ports to the shell's nets.

    The shell has a group's outputs as ports. A group's clock enable is its net ``advance``, which
    always equals the shell's.
    """

    spec: ArraySpec
    group: Netlist
    shell: Netlist
    ports: tuple[TopPort, ...]
    wiring: tuple[Mapping[str, str], ...]
    latency_cycles: int  # of a group, in clocks that take a sample

    @cached_property
    def group_on_slices(self) -> Netlist:
        return map_slices(self.group, with_c_registers=True)

    @property
    def dsp_slices(self) -> int:
        return self.group.dsp_slices * len(self.wiring)

    @property
    def channels(self) -> int:
        return self.spec.layout.channels

    @cached_property
    def netlist(self) -> Netlist:
        return self.flattened()

    @property
    def registers(self) -> RegisterMap | None:
        return self.spec.registers if self.spec.layout.loadable else None

    @cached_property
    def fabric_bits(self) -> FabricBits:
        """The groups are alike, so one is counted for all."""
        shell = astuple(self._shell_alone.fabric_bits)
        with_one_group = astuple(self.flattened([0]).fabric_bits)
        counts = zip(shell, with_one_group, strict=True)
        return FabricBits(*(base + len(self.wiring) * (one - base) for base, one in counts))

    @cached_property
    def estimate(self) -> Estimate:
        return estimate_array(self)

    @property
    def warnings(self) -> tuple[str, ...]:
        fit = self.estimate.part_fit
        if fit.channels >= self.channels:
            return ()
        return (
            f"the {self.shell.device.part} has {RESOURCE_TITLES[fit.limited_by]} for only "
            f"{fit.channels} of the {self.channels} channels; lower hardware.channels",
        )

    def engine(self, outputs: Sequence[str] | None = None) -> PortEngine:
        needs_groups = outputs is None or self._depend_on_groups(outputs)
        return PortEngine(self.netlist if needs_groups else self._shell_alone, self.ports, outputs)

    def write_rtl(self, design: Design, folder: Path) -> None:
        from deconv48.hardware.array.rtl import write_array_rtl

        write_array_rtl(design, self, folder)

    def with_first_identity(self) -> "ArrayCircuit":
        """Return the circuit as older builds have it, which may differ in that one constant."""
        return make_array(replace(self.spec, first_identity=True))

    @cached_property
    def _shell_alone(self) -> Netlist:
        return self.flattened(())

    def _depend_on_groups(self, outputs: Sequence[str]) -> bool:
        nets = [net for name in outputs for net in self.port(name).nets]
        from_groups = {wiring[port] for wiring in self.wiring for port in self.group.outputs}
        return bool(from_groups & fan_in(self.shell.by_name, nets))

    def port(self, name: str) -> TopPort:
        return next(port for port in self.ports if port.name == name)

    def words(self, group: int) -> dict[str, tuple[int, ...]]:
        """Return the built-in words of a group's memories of settings."""
        return _words(self.spec, group, self.group)

    def flattened(self, groups: Sequence[int] | None = None) -> Netlist:
        """Return one netlist on slices, with all groups or only with some."""
        builder, group = Builder(self.shell.device), self.group_on_slices
        driven: set[str] = set()
        for number in range(len(self.wiring)) if groups is None else groups:
            builder.stage, wiring, words = f"group{number}", self.wiring[number], self.words(number)
            names = {cell.name: f"group{number}.{cell.name}" for cell in group.cells}
            names |= {port.name: wiring[port.name] for port in group.ports}
            for cell in _with_words(group, words).cells:
                if not isinstance(cell, Port):
                    builder.add(replace(cell.rewired(names.__getitem__), name=names[cell.name]))
            for port, net in group.outputs.items():
                driven.add(builder.add(Field(wiring[port], group.by_name[net].bits, names[net])))
        builder.stage = "shell"
        for cell in self.shell.cells:
            if cell.name not in driven:
                builder.add(cell)
        return builder.finish({}, self.shell.outputs, enable="advance")


def make_array(spec: ArraySpec) -> ArrayCircuit:
    layout, is_plain = spec.layout, spec.layout.interface == "plain"
    shared_filter, latency = _shared_filter(spec.shared, layout, _watched(spec))
    shell = Shell(shared_filter.device)
    group = Group(shell, layout.groups)

    shell.stage = group.stage = "samples"
    add_input = interfaces.plain_input if is_plain else interfaces.stream_input
    add_input(shell, group, layout, spec.shared.widest.adc)
    shell.stage = group.stage = "turns"
    _add_turns(shell, group, layout, latency)
    group.add_filter(_with_words(shared_filter, _words(spec, 0, shared_filter)))
    shell.stage = group.stage = "results"
    add_output = interfaces.plain_output if is_plain else interfaces.stream_output
    add_output(shell, group, layout)
    shell.stage = group.stage = "overflow"
    flags = _add_flags(shell, group, layout) if layout.overflow_flags else []
    if spec.shared.widest.has_trigger:
        shell.stage = group.stage = "events"
        add_events(shell, group, layout, spec.shared.widest)
    if layout.loadable:
        shell.stage, group.stage = "registers", "samples"
        add_registers(shell, group, layout, spec.registers, flags)

    wiring = tuple(
        {pin: nets[k] for pin, nets in group.wiring.items()} for k in range(layout.groups)
    )
    one_group = group.finish({}, group.outputs, enable="advance")
    driven = [net for port in shell.ports if not port.is_input for net in port.nets]
    driven += ["advance", *(lane[port.name] for lane in wiring for port in one_group.ports)]
    netlist = shell.finish({}, {net: net for net in driven})
    return ArrayCircuit(spec, one_group, netlist, tuple(shell.ports), wiring, latency)


def _with_words(netlist: Netlist, words: Mapping[str, tuple[int, ...]]) -> Netlist:
    cells = (
        replace(c, words=words[c.name]) if isinstance(c, Memory) and c.name in words else c
        for c in netlist.cells
    )
    return replace(netlist, cells=tuple(cells))


def _watched(spec: ArraySpec) -> tuple[str, ...]:
    """Return the nodes that need a comparison. With constant settings, a proof can replace it."""
    if not spec.layout.overflow_flags:
        return ()
    filter = spec.shared.without_trigger
    nodes = may_overflow(filter.widest)
    if spec.layout.loadable:
        return nodes
    channels = {filter.datapath(values) for values in spec.built_in}
    return tuple(
        node for node in nodes if not all(bounds.stays_in_range(c, node) for c in channels)
    )


@lru_cache(maxsize=16)
def _shared_filter(
    shared: SharedDatapath, layout: Layout, watched: tuple[str, ...]
) -> tuple[Netlist, int]:
    """Return the filter on which a group's channels take turns, and its latency."""
    whole = elaborate_unpipelined(shared, watched)
    # A second addend would have to come down the cascade, which a schedule cannot promise.
    one_addend = replace(whole.device, w_opmodes={"zero": 0})
    arranged = replace(arrange(replace(whole, device=one_addend)), device=whole.device)
    check_signal_path(arranged)

    def shared_with(banks: int) -> Netlist:
        return share(arranged, shared, layout, slot_bits(layout, banks))

    # A later look-up would take more banks, and so double the memories of all settings.
    deadlines = {setting.name: _TYPICAL_LAST_LOOK_UP for setting in shared.trigger_settings}
    typical = shared_with(count_banks(layout, _TYPICAL_LAST_LOOK_UP))
    times = schedule(typical, layout.interleave, deadlines)
    last_look_up = max((times.get(name, 0) for name in shared.names), default=0)
    banks = count_banks(layout, last_look_up)
    pipelined = retime(shared_with(banks), times, layout.interleave)
    return with_settings(pipelined, shared, layout, banks), times[OUTPUT]


def _words(spec: ArraySpec, number: int, group: Netlist) -> dict[str, tuple[int, ...]]:
    turns = spec.layout.interleave
    channels = [spec.settings_of(number * turns + turn) for turn in range(turns)]
    names = (name for name in spec.shared.names if name in group.by_name)
    return {name: tuple(values[name] for values in channels) for name in names}


def _add_turns(shell: Shell, group: Group, layout: Layout, latency: int) -> None:
    turns, one = layout.interleave, shell.constant(1, 1)
    shell.counter("turn", turns, "advance")
    round_ends = shell.all_of("round_ends", "advance", "turn_ends")
    shell.register("first_round", 1, shell.constant(0, 1), round_ends, initial=1)
    shell.counter("result_turn", turns, "advance", -latency % turns)
    shell.counter("fill", latency, "advance")
    shell.register("result_valid", 1, one, shell.all_of("is_filled", "advance", "fill_ends"))
    group.shared("turn")
    group.shared("first_round")


def _add_flags(shell: Shell, group: Group, layout: Layout) -> list[str]:
    flags = [shell.add(Constant("NEVER_OVERFLOWS", 1, 0))] * layout.channels
    if "overflowed" in group.results:
        overflowed = group.output("overflowed", group.results["overflowed"])
        for turn in range(layout.interleave):
            is_due = shell.equals(f"result_turn_is_{turn}", "result_turn", turn)
            shown = shell.all_of(f"shows_turn{turn}", "result_valid", is_due)
            for channel in range(turn, layout.channels, layout.interleave):
                net = overflowed[channel // layout.interleave]
                flags[channel] = shell.register(f"overflow_of_{channel}", 1, net, shown)
    shell.output("overflow", flags)
    return flags
