"""A team's description, held against its sources and the design: which port does what."""

from collections.abc import Hashable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field
from pathlib import Path

from deconv48.datapath.graph import STEP
from deconv48.design.tables import Settings
from deconv48.fixed import signed_bits
from deconv48.support.errors import InputError
from deconv48.verification.dut import vhdl
from deconv48.verification.dut.core_file import (
    SLICED,
    Text,
    Values,
    check_name,
    check_port_bits,
    read_core_file,
)
from deconv48.verification.dut.ports import ParameterValue, Port, Top
from deconv48.verification.dut.sources import hdl_sources, matching_files, read_top
from deconv48.verification.dut.values import Value, named_values
from deconv48.verification.scoreboard.words import is_unsigned
from deconv48.verification.settings import with_settings
from deconv48.verification.simulation.simulators import Sources
from deconv48.verification.vectors.reader import StoredCase

WORD_BITS = 64  # of the bench's own words
_OUTPUTS = ("input.ready", "output.data", "output.valid")
_HANDSHAKES = ("input.valid", "input.ready", "input.enable", "output.valid", "output.ready")
_SINGLE_BITS = ("clock", "reset.port", *_HANDSHAKES)
_NO_STEP = (
    "no node of this design holds the step; for a deconvolver with no shaper, make the vectors "
    'with the default structure and datapath.differentiator = "last", or state it as equations'
)


@dataclass(frozen=True)
class Pin:
    """The port behind a key of the description, or some of its bits, counted from 0."""

    key: str = field(compare=False)
    port: Port
    low: int = 0
    bits: int | None = None

    def overlaps(self, other: "Pin") -> bool:
        if self.bits is None or other.bits is None:
            return self.port == other.port
        apart = self.low + self.bits <= other.low or other.low + other.bits <= self.low
        return self.port == other.port and not apart


@dataclass(frozen=True)
class Output:
    """A node of the design, and where the DUT gives its words."""

    node: str
    pin: Pin
    is_unsigned: bool


@dataclass(frozen=True)
class Control:
    """A pin that is given values, and which of the bench's control words hold them."""

    pin: Pin
    words: range


class Dut:
    """A team's RTL. ``baseline`` is what it subtracts if no port is given one."""

    def __init__(self, given: Path | Settings, case: StoredCase, typical_baseline: int) -> None:
        self.file, self._origin, folder = read_core_file(given)
        self.warnings = self._origin.warnings
        self._typical_baseline = typical_baseline
        self._check_handshakes()
        self.sources = self._sources(folder)
        self._tops: dict[Hashable, Top] = {}  # by their parameters
        self._take_values(case)

    def for_case(self, case: StoredCase) -> "Dut":
        """Return the DUT with a case's values. Only a soak's case has others than its set."""
        if case.datapath == self.datapath and case.constants == self.case.constants:
            return self
        other = copy(self)
        other._take_values(case)
        return other

    def with_settings(self, settings: Mapping[str, int]) -> "Dut":
        return self.for_case(with_settings(self.case, settings))

    def _take_values(self, case: StoredCase) -> None:
        self.case, self.datapath = case, case.datapath
        self._names = named_values(self.datapath, case.constants)
        self.baseline = self.datapath.adc.baseline or 0
        self.parameters = self._parameters(self._typical_baseline)
        self._read_top()
        self._keys: dict[str, str] = {}  # of the ports that are spoken for
        self.clocks = [self._pin("clock", name) for name in self.file.clock]
        self.pins = {key: self._pin(key, name) for key, name in self._roles() if name}
        self.tie = self._writes("tie", self.file.tie)
        self.setup = [self._writes("setup", row) for row in self.file.setup]
        self.controls = list(self._controls())
        self.outputs = list(self._outputs())
        self._check_events()
        for port in self.unmentioned_inputs:
            if port.kind == "compound":
                raise self._origin.error("top", _needs_a_wrapper(port))

    @property
    def takes_baseline(self) -> bool:
        return any(
            value.follows_baseline for row in (self.tie, *self.setup) for value in row.values()
        )

    @property
    def only_baseline(self) -> int | None:
        """The one baseline that the DUT can have, or None if it takes any."""
        return None if self.takes_baseline else self.baseline

    @property
    def when(self) -> str | None:
        """The node that says in which samples the DUT gives a word. Without one, it does in all."""
        are_outputs = all(output.node in self.datapath.outputs for output in self.outputs)
        return self.datapath.when if are_outputs else None

    @property
    def can_pause(self) -> bool:
        return bool(self.file.input.valid or self.file.input.enable)

    @property
    def takes_back_pressure(self) -> bool:
        return bool(self.file.output.ready and self.file.input.ready)

    @property
    def wiring(self) -> Hashable:
        """All that a bench is compiled with, of what a setting can change."""
        return tuple(self.parameters.items()), tuple(self.controls), tuple(self.outputs)

    @property
    def given_values(self) -> Hashable:
        """All that the DUT is told of its settings."""
        rows = (self.tie, *self.setup)
        return self.wiring, tuple(v.for_baseline(0) for row in rows for v in row.values())

    @property
    def all_pins(self) -> list[Pin]:
        others = (part.pin for parts in (self.outputs, self.controls) for part in parts)
        return [*self.clocks, *self.pins.values(), *others]

    @property
    def unmentioned_inputs(self) -> list[Port]:
        """The inputs that the bench holds at zero."""
        inputs = (p for p in self.top.ports if p.direction == "input" and not p.has_default)
        mentioned = {pin.port for pin in self.all_pins}
        return [port for port in inputs if port not in mentioned]

    def error(self, key: str, problem: str) -> InputError:
        return self._origin.error(key, problem)

    def check_widths(self, limits: Mapping[str, tuple[int, int]]) -> None:
        """``limits`` has the least and the most that each port takes, as a pattern or a number."""
        for pin in self.all_pins:
            self._check_pin(pin, *limits[pin.port.name])
        for row in (self.tie, *self.setup):
            for pin, value in row.items():
                self._check_value(value, pin, *limits[pin.port.name])

    def _check_pin(self, pin: Pin, least: int, most: int) -> None:
        adc, name, bits = self.datapath.adc, pin.port.name, most.bit_length()
        if pin.bits and pin.low + pin.bits > bits:
            raise self.error(pin.key, f"{name} has only {bits} bits")
        if pin.key in _SINGLE_BITS and bits != 1:
            raise self.error(pin.key, f"{name} has {bits} bits; give a port of one")
        if pin.key.startswith("output.data") and (pin.bits or bits) > WORD_BITS:
            cure = f"give up to {WORD_BITS} of them, as {name}[{WORD_BITS - 1}:0]"
            raise self.error(pin.key, f"{name} has {pin.bits or bits} bits; {cure}")
        if pin.bits:
            least, most = word_limits(pin.bits)
        if pin.key == "input.data" and not least <= adc.minimum <= adc.maximum <= most:
            raise self.error(
                pin.key,
                f"{name} is too narrow for the design's {adc} ADC; "
                "set the DUT's parameters, or build with another adc.bits",
            )

    def _check_value(self, value: Value, pin: Pin, least: int, most: int) -> None:
        """The value must fit on any baseline."""
        name = pin.port.name
        if pin.bits:
            least, most = word_limits(pin.bits)
            name += f"[{pin.low + pin.bits - 1}:{pin.low}]"
        with self._origin.blame(value.key):
            for number in self._extremes(value):
                if not least <= number <= most:
                    shown = value.text if value.text == str(number) else f"{value.text} = {number}"
                    raise InputError(
                        f"{shown} is too wide for {name}, which takes {least} to {most}"
                    )

    def _extremes(self, value: Value) -> list[int]:
        adc = self.datapath.adc
        return [value.for_baseline(baseline) for baseline in (adc.minimum, adc.maximum)]

    def _check_events(self) -> None:
        if self.when and not self.file.output.valid:
            raise self.error(
                "output",
                "the design's outputs are events, so add the port that marks them as output.valid; "
                f"or, to check every sample, add {self.when} to output.data",
            )
        if self.when and self.file.output.discard:
            raise self.error("output.discard", "does not go with events; remove it")

    def _check_handshakes(self) -> None:
        given, output = self.file.input, self.file.output
        if output.ready and not output.valid:
            raise self.error("output.ready", "needs output.valid beside it; add that")
        if output.valid and output.latency is not None:
            raise self.error("output.latency", "output.valid marks the results; remove the latency")
        if output.discard and not output.valid:
            raise self.error("output.discard", "needs output.valid; without one, state the latency")
        if given.spacing > 1 and not (given.valid or given.enable):
            raise self.error("input.spacing", "needs input.valid or input.enable; add one")
        if output.lsb == 0:
            raise self.error("output.lsb", "is zero; give the codes that one unit is worth")

    def _sources(self, folder: Path) -> Sources:
        file, blame = self.file, self._origin.blame
        with blame("sources"):
            listed = matching_files(file.sources, folder)
            sources = hdl_sources(listed)
        for name in file.includes:
            if "\0" in name or not (folder / name).is_dir():
                raise self.error("includes", f"{name!r} is no folder in {folder.resolve()}")
        includes = [
            *((folder / name).absolute() for name in file.includes),
            *(p.parent for p in listed),
        ]
        for key, table in (("defines", file.defines), ("libraries", file.libraries)):
            for name in table:
                with blame(key):
                    check_name(name)
        with blame("libraries"):
            libraries = {
                n: hdl_sources(matching_files(p, folder)) for n, p in file.libraries.items()
            }
        with blame("files"):
            data = matching_files(file.files, folder)
        return Sources(sources, list(dict.fromkeys(includes)), file.defines, libraries, data)

    def _parameters(self, typical_baseline: int) -> dict[str, ParameterValue]:
        parameters: dict[str, ParameterValue] = {}
        for name, given in self.file.parameters.items():
            with self._origin.blame(key := f"parameters.{name}"):
                check_name(name)
                if isinstance(given, Text | float):
                    parameters[name] = given.text if isinstance(given, Text) else given
                    continue
                value = Value(key, str(given), self._names)
                if value.follows_baseline:
                    self.baseline = typical_baseline
                parameters[name] = number = value.for_baseline(self.baseline)
                if signed_bits(number) > WORD_BITS:
                    raise InputError(f"{given} does not fit a signed word of 64 bits, the limit")
        return parameters

    def _read_top(self) -> None:
        sources = self.sources
        libraries = [path for paths in sources.libraries.values() for path in paths]
        if (key := tuple(self.parameters.items())) not in self._tops:
            with self._origin.blame("top"):
                self._tops[key] = read_top(
                    sources.files,
                    self.file.top,
                    self.parameters,
                    sources.includes,
                    sources.defines,
                    libraries,
                )
        self.top = self._tops[key]
        for name, value in list(self.parameters.items()):
            with self._origin.blame(f"parameters.{name}"):
                parameter = self.top.parameter(name)
                self.parameters[parameter.name] = self.parameters.pop(name)
                if self.top.language == "vhdl":
                    vhdl.literal(value, parameter.subtype)
        if self.top.language == "vhdl":
            with self._origin.blame("parameters"):
                vhdl.generic_values(self.top, self.parameters)

    def _roles(self) -> Iterator[tuple[str, str | None]]:
        yield "reset.port", self.file.reset.port if self.file.reset else None
        yield "input.data", self.file.input.data
        for key in _HANDSHAKES:
            side, role = key.split(".")
            yield key, getattr(getattr(self.file, side), role)

    def _outputs(self) -> Iterator[Output]:
        data, node, datapath = self.file.output.data, self.file.output.node, self.datapath
        if isinstance(data, str):
            entries = [
                ("output.node", datapath.output if node is None else node, "output.data", data)
            ]
        elif node is None:
            entries = [
                (f"output.data.{n}", n, f"output.data.{n}", port) for n, port in data.items()
            ]
        else:
            raise self.error("output.node", "output.data names the nodes already; remove this")
        for node_key, name, key, port in entries:
            if name == STEP and STEP not in datapath.nodes and not datapath.step:
                raise self.error(node_key, _NO_STEP)
            with self._origin.blame(node_key):
                node = datapath.stage(name).name
            yield Output(
                node, self._shared_pin(key, port), is_unsigned(datapath, node, self.only_baseline)
            )

    def _controls(self) -> Iterator[Control]:
        rows, end = (self.tie, *self.setup), 0
        pins: list[Pin] = []
        for pin in dict.fromkeys(pin for row in rows for pin in row):
            for other in filter(pin.overlaps, pins):
                raise self.error(pin.key, f"overlaps {other.key}; name the same bits, or others")
            pins.append(pin)
            numbers = (n for row in rows if pin in row for n in self._extremes(row[pin]))
            start, end = end, end + -(-signed_bits(*numbers) // WORD_BITS)
            yield Control(pin, range(start, end))

    def _pin(self, key: str, text: str) -> Pin:
        """Return a pin whose port no other key may name."""
        pin = self._shared_pin(key, text)
        self._keys[pin.port.name] = key
        return pin

    def _shared_pin(self, key: str, text: str) -> Pin:
        with self._origin.blame(key):
            name, high, low = SLICED.findall(check_port_bits(text))[0]
        port, low = self._port(key, name), low or high
        if high and (int(high) < int(low) or port.kind not in ("vector", "bit_vector")):
            raise self.error(key, f"give the bits of a vector from high to low, as {name}[25:0]")
        return Pin(key, port, int(low), int(high) - int(low) + 1) if high else Pin(key, port)

    def _port(self, key: str, name: str) -> Port:
        with self._origin.blame(key):
            port, wanted = self.top.port(name), "output" if key.startswith(_OUTPUTS) else "input"
            if port.direction != wanted:
                raise InputError(
                    f"{name} is an {port.direction} of {self.top.name}; give an {wanted}"
                )
            if port.kind == "compound":
                raise InputError(_needs_a_wrapper(port))
            if port.name in self._keys:
                raise InputError(f"{name} is {self._keys[port.name]} already; give another port")
        return port

    def _writes(self, table: str, row: Values) -> dict[Pin, Value]:
        writes = {}
        for name, given in row.items():
            pin = self._shared_pin(key := f"{table}.{name}", name)
            value = writes[pin] = Value(key, str(given), self._names)
            with self._origin.blame(key):
                self._extremes(value)
        return writes


def word_limits(bits: int) -> tuple[int, int]:
    """A word takes a signed number or a bit pattern. A single bit is 0 or 1."""
    if bits == 1:
        return 0, 1
    return -(1 << bits - 1), (1 << bits) - 1


def _needs_a_wrapper(port: Port) -> str:
    return (
        f"{port.name} is a record, an interface or an array, which the bench cannot connect; "
        "wrap the DUT in a top with plain ports"
    )
