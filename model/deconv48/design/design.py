"""A checked design: what the user asked for, before any quantisation."""

import json
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from deconv48.design.adc import Adc
from deconv48.design.amplifier import FORMS, read_amplifier
from deconv48.design.devices import DEVICES
from deconv48.design.diagnostics import Origin, explain
from deconv48.design.equations import Equations, TextError
from deconv48.design.equations.keys import equations_of, located, stand_in_shaper, stand_in_tables
from deconv48.design.layout import LAYOUT_KEYS, Layout, read_layout
from deconv48.design.schema import (
    DEFAULT_COEFFICIENT_BITS,
    FORMAT_VERSION,
    MAX_SHAPER_SAMPLES,
    DesignFile,
)
from deconv48.design.tables import Settings, Tables, plain_copy
from deconv48.design.trigger import Pulse, Trigger, read_trigger
from deconv48.filters import InverseFilter
from deconv48.filters.amplifier import TransferFunction
from deconv48.filters.inverse import sos_rows
from deconv48.support import units
from deconv48.support.errors import InputError
from deconv48.support.toml_reading import MAX_DEPTH, TooDeepError

_CHANNEL_TABLES = ("adc", "amplifier", "shaper", "datapath", "trigger", "budget")
_LONGEST_KEYS = ("longest_window", "longest_average")


class Design:
    """An ADC, an amplifier, a shaper and the options of the datapath. Immutable.

    Make one with :func:`deconv48.load`, or from a mapping laid out like a design file.

    Parameters
    ----------
    tables : mapping
        The tables of a design file.
    origin : Origin, optional
        The file that they came from, for error messages.

    Examples
    --------
    >>> design = Design({
    ...     "adc": {"sample_rate": "100 MHz", "bits": 14},
    ...     "amplifier": {"decay": "5 us"},
    ...     "shaper": {"window": "1.28 us", "average": 64},
    ... })
    >>> design.window, design.with_settings({"shaper.window": 200}).window
    (128, 200)
    """

    def __init__(self, tables: Settings, *, origin: Origin | None = None) -> None:
        self._origin = origin = origin or Origin("design")
        self._given = {"name": "design"} | plain_copy(tables)
        version = self._given.get("version", FORMAT_VERSION)
        if version != FORMAT_VERSION:
            raise origin.error(
                "version",
                f"this release reads version {FORMAT_VERSION}, not {version!r}; "
                "upgrade deconv48 or correct the number",
            )
        self._stand_ins = stand_in_tables(self._given)
        try:
            self._tables = _with_defaults(DesignFile.model_validate(self._given | self._stand_ins))
        except ValidationError as error:
            raise explain(error, DesignFile, origin) from None
        self._equations = equations_of(self.tables, origin)
        if self._equations and "shaper" in self._stand_ins:
            shaper = stand_in_shaper(self._equations)
            self._tables = self._tables.model_copy(update={"shaper": shaper})
        self._period = 1 / units.quantity(self.tables.adc.sample_rate, units.RATE)
        self._warnings = list(origin.warnings)
        self._adc = self._read_adc()
        self._layout = read_layout(self.tables, origin)
        self._check_clock()
        self._window = self._samples("shaper.window", self.tables.shaper.window)
        self._average = self._samples("shaper.average", self.tables.shaper.average)
        self._rise = self._samples("budget.rise", self.tables.budget.rise)
        lengths = {key: getattr(self.tables.hardware, key) for key in _LONGEST_KEYS}
        self._longest = [n and self._samples(f"hardware.{key}", n) for key, n in lengths.items()]
        if self._average > self._window:
            self._warnings.append(
                f"shaper.average ({self._average}) exceeds shaper.window ({self._window}), so "
                "the trapezoid is lower than the pulse; swap the two to keep its height"
            )
        amplifier = read_amplifier(self.tables.amplifier, self._period, origin)
        self._amplifier, self._inverse = amplifier.continuous, amplifier.inverse
        self._warnings += amplifier.warnings
        self._trigger = self._read_trigger()
        self._identity = f"{_identity(self.tables)}{list(self._stand_ins)}"
        for channel in self.channels:
            self.for_channel(channel)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Design) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        return f"<Design {self.name!r}>"

    def __reduce__(self) -> tuple[type["Design"], tuple[Tables]]:
        return Design, (self._given,)

    @property
    def name(self) -> str:
        return self.tables.name

    @property
    def files(self) -> tuple[Path, ...]:
        """The file that it was loaded from, if any. No output may replace that."""
        return (self._origin.file,) if self._origin.file else ()

    @property
    def sample_period(self) -> float:
        """Seconds from one sample to the next."""
        return float(self._period)

    @property
    def hardware_name(self) -> str:
        """The prefix of the RTL's modules, packages and files."""
        return self.tables.hardware.name or "deconv48"

    @property
    def clock(self) -> float:
        """The RTL's clock in Hz: ``hardware.clock``, or the sample rate times the interleave."""
        stated, least = self.tables.hardware.clock, self._interleave / self._period
        return float(units.quantity(stated, units.FREQUENCY) if stated else least)

    @property
    def _interleave(self) -> int:
        return self.tables.hardware.interleave or 1

    @property
    def layout(self) -> Layout | None:
        """The array that ``[hardware]`` asks for, or None for the plain filter of one channel."""
        return self._layout

    @property
    def longest_shaper(self) -> tuple[int | None, int | None]:
        """The longest M and N that a loadable array is to take, in samples, where stated."""
        window, average = self._longest
        return window, average

    @property
    def clock_is_stated(self) -> bool:
        return self.tables.hardware.clock is not None

    @property
    def adc(self) -> Adc:
        return self._adc

    @property
    def rails(self) -> tuple[int, int]:
        """The lowest and highest code of the signal, at which a pulse counts as clipped."""
        low, high = self.tables.adc.rails or (self._adc.minimum, self._adc.maximum)
        return max(low, self._adc.minimum), min(high, self._adc.maximum)

    @property
    def window(self) -> int:
        """M, the differentiator's delay in samples."""
        return self._window

    @property
    def average(self) -> int:
        """N, the moving average's length in samples."""
        return self._average

    @property
    def rise(self) -> int:
        """The samples that the charge of a synthetic pulse takes to collect."""
        return self._rise

    @property
    def trigger(self) -> Trigger | None:
        """The keys of ``[trigger]`` with their defaults, if the design gives events."""
        return self._trigger

    @property
    def polarity(self) -> Literal[1, -1]:
        """The direction in which pulses move the ADC's codes."""
        return 1 if self.tables.adc.polarity == "positive" else -1

    @property
    def scales(self) -> dict[str, float]:
        """What one code is worth in codes and, where ``[adc]`` says, in mV and keV."""
        adc, found = self.tables.adc, {"codes": 1.0}
        if adc.full_scale:
            found["mV"] = float(units.quantity(adc.full_scale, units.VOLTAGE) * 1000 / 2**adc.bits)
        if adc.volts_per_code:
            found["mV"] = float(units.quantity(adc.volts_per_code, units.VOLTAGE) * 1000)
        if adc.energy_per_code:
            found["keV"] = float(units.quantity(adc.energy_per_code, units.ENERGY) / 1000)
        return found

    @property
    def tables(self) -> DesignFile:
        """The file's keys as attributes, with the defaults filled in."""
        return self._tables

    @property
    def exact_period(self) -> Fraction:
        return self._period

    @property
    def amplifier(self) -> TransferFunction | None:
        """The amplifier in continuous time, unless it was given in z."""
        return self._amplifier.in_floats() if self._amplifier else None

    @property
    def inverse(self) -> InverseFilter:
        """The unquantised filter that undoes the amplifier."""
        return self._inverse

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was doubtful in the keys themselves."""
        return tuple(self._warnings)

    @property
    def overridden(self) -> frozenset[str]:
        """The dotted keys that were set over the file's."""
        return self._origin.overridden

    def error(self, key: str, problem: str) -> InputError:
        """Return an error that names the file and line of a key.

        Parameters
        ----------
        key : str
            The dotted key that is wrong.
        problem : str
            What is wrong, and the cure.
        """
        return self._origin.error(key, problem)

    def error_in_equations(self, error: TextError) -> InputError:
        """Return an error that names the file, the line and the column.

        Parameters
        ----------
        error : TextError
            The problem, with its place in ``datapath.equations``.
        """
        return located(error, self.tables, self._origin)

    @property
    def equations(self) -> Equations | None:
        """The operations of ``datapath.equations``, if the design has them."""
        return self._equations

    @property
    def states_its_filter(self) -> bool:
        """False for equations without an amplifier or a shaper, which get stand-ins for stimuli."""
        return not self._stand_ins

    @property
    def zeros(self) -> tuple[complex, ...]:
        """The unquantised inverse filter's zeros in z, slowest first."""
        return self._inverse.zeros

    @property
    def poles(self) -> tuple[complex, ...]:
        """The unquantised inverse filter's poles in z, slowest first."""
        return self._inverse.poles

    @property
    def gain(self) -> float:
        """The unquantised inverse filter's first coefficient, b0."""
        return self._inverse.gain

    @property
    def sos(self) -> NDArray[np.float64]:
        """The unquantised inverse filter as second-order sections, for ``scipy.signal.sosfilt``."""
        return sos_rows(self._inverse.sections_with_gain)

    @property
    def channels(self) -> tuple[str, ...]:
        """The channels that have a table of their own."""
        return tuple(self.tables.channels)

    def with_settings(self, settings: Settings) -> "Design":
        """Return a copy with some keys changed.

        Parameters
        ----------
        settings : mapping
            Dotted keys and their new values, such as ``{"shaper.window": 256}``. None removes a
            key.
        """
        tables, origin = apply_settings(self._given, self._origin, settings)
        return Design(tables, origin=origin)

    def for_channel(self, channel: int | str, settings: Settings | None = None) -> "Design":
        """Return the design with that channel's table applied, if it has one.

        An array of several channels becomes the plain filter of that one, which chooses words of
        its own unless the design pins them. ``CoreModel(design).channels`` have the array's bits.

        Parameters
        ----------
        channel : int or str
            The name of a table in ``[channels]``.
        settings : mapping, optional
            Dotted keys that are set last, over the channel's table.
        """
        own = self.tables.channels.get(str(channel), {})
        for key in own:
            if key not in _CHANNEL_TABLES:
                cure = f"a channel can change only {', '.join(_CHANNEL_TABLES)}"
                raise self._origin.error(f"channels.{channel}.{key}", cure)
        origin = replace(self._origin, label=f"{self._origin.label}, channels.{channel}", text="")
        dropped: Tables = {"channels": None}
        if self.layout and self.layout.channels * self._interleave > 1:
            keys = (*LAYOUT_KEYS, "clock") if self._interleave > 1 else LAYOUT_KEYS
            dropped |= {f"hardware.{key}": None for key in keys}
        tables, _ = apply_settings(self._given, origin, dropped | _dotted(own))
        design = Design(tables, origin=origin if own else self._origin)
        last = {k: v for k, v in (settings or {}).items() if not k.startswith("channels")}
        return design.with_settings(last) if last else design

    def without_layout(self) -> "Design":
        """Return the design as a plain filter. Its name, clock and channels' tables stay."""
        if not self.layout:
            return self
        return self.with_settings({f"hardware.{key}": None for key in LAYOUT_KEYS})

    def without_trigger(self) -> "Design":
        """Return the filter alone, without the event stage."""
        tables = {name: dict(own) for name, own in self.tables.channels.items()}
        dropped = [own.pop("trigger") for own in tables.values() if "trigger" in own]
        if not self.trigger and not dropped:
            return self
        given = {name: table for name, table in self._given.items() if name != "trigger"}
        return Design(given | ({"channels": tables} if tables else {}), origin=self._origin)

    def to_dict(self) -> Tables:
        """Return the tables of the design file, with every default written out."""
        tables = self.tables.model_dump(exclude_none=True)
        if len(tables["amplifier"].get("decay", ())) == 1:
            (tables["amplifier"]["decay"],) = tables["amplifier"]["decay"]
        for name in self._stand_ins:
            del tables[name]
        for parent, key in (
            (tables["datapath"], "nodes"),
            (tables, "hardware"),
            (tables, "channels"),
        ):
            if not parent[key]:
                del parent[key]
        return tables

    def to_toml(self) -> str:
        """Return a design file that loads as an equal design."""
        from deconv48.design.toml_text import toml_text  # most commands can start without it

        return toml_text(self.to_dict())

    def _check_clock(self) -> None:
        if self.clock >= float(self._interleave / self._period):
            return
        needed = f"the sample rate, {self.tables.adc.sample_rate}"
        if self._interleave > 1:
            needed += f", times the interleave of {self._interleave}"
        raise self._origin.error(
            "hardware.clock",
            f"is below {needed}, and the filter takes one sample in a clock; "
            "give that rate or more",
        )

    def _read_adc(self) -> Adc:
        table = self.tables.adc
        baseline = None if table.baseline == "auto" else table.baseline
        adc = Adc(table.bits, table.signed, baseline, table.baseline_samples)
        for key, code in (("baseline", baseline), ("resting_code", table.resting_code)):
            if code is not None and not adc.minimum <= code <= adc.maximum:
                raise self._origin.error(
                    f"adc.{key}",
                    f"{code} is no code of this {adc} ADC; give {adc.minimum} to {adc.maximum}",
                )
        if table.rails and table.rails[0] >= table.rails[1]:
            raise self._origin.error("adc.rails", "give the lower code first, then the higher")
        return adc

    def _read_trigger(self) -> Trigger | None:
        if self.tables.trigger is None:
            return None
        if self._equations:
            raise self._origin.error(
                "trigger",
                "needs a built-in structure; give equations a trigger of their own, and "
                "datapath.when",
            )
        pulse = Pulse(self._rise, self.inverse, self.adc.bits, self._window, self._average)
        return read_trigger(self.tables.trigger, pulse, self._samples, self._origin)

    def _samples(self, key: str, length: int | str) -> int:
        if isinstance(length, int):
            return length
        with self._origin.blame(key):
            exact: Fraction = units.seconds(length, self._period) / self._period
            if not 1 <= round(exact) <= MAX_SHAPER_SAMPLES:
                raise InputError(
                    f"{length} is {float(exact):g} samples; give 1 to {MAX_SHAPER_SAMPLES}"
                )
        if exact.denominator != 1:
            self._warnings.append(
                f"{key}: {length} is {float(exact):g} samples, taken as {round(exact)}"
            )
        return round(exact)


def apply_settings(tables: Settings, origin: Origin, settings: Settings) -> tuple[Tables, Origin]:
    """Return the tables with dotted keys set, and an origin that knows of them.

    The given tables stay as they are, and share with the new ones what has not changed.
    """
    changed = dict(tables)
    _drop_replaced_amplifier(changed, settings)
    for key, value in settings.items():
        *parents, leaf = key.split(".")
        if len(parents) >= MAX_DEPTH:
            raise TooDeepError(f"the key {key[:40]}...")
        table = changed
        for parent in parents:
            if not isinstance(inner := table.get(parent, {}), dict):
                raise origin.error(key, f"{parent} is a value and has no keys; set it whole")
            table[parent] = table = dict(inner)
        if value is None:
            table.pop(leaf, None)
        else:
            table[leaf] = plain_copy(value)
    return changed, replace(origin, overridden=origin.overridden | set(settings))


def _drop_replaced_amplifier(tables: Tables, settings: Settings) -> None:
    """Setting a whole other form of the amplifier replaces the old one instead of clashing."""
    old = tables.get("amplifier")
    for form, optional in FORMS.items():
        whole_form = all(settings.get(f"amplifier.{key}") is not None for key in form)
        if whole_form and isinstance(old, dict) and form[0] not in old:
            kept = set(optional) - {"inverse"}
            tables["amplifier"] = {key: value for key, value in old.items() if key in kept}


def _identity(file: DesignFile) -> str:
    """Return text that is the same for equal designs, whatever the order of their tables."""
    nodes = [(name, node.model_dump_json()) for name, node in sorted(file.datapath.nodes.items())]
    rest = file.model_dump_json(exclude={"datapath": {"nodes"}, "channels": True})
    return (
        f"{rest}{nodes}{file.channels and json.dumps(file.channels, sort_keys=True, default=str)}"
    )


def _with_defaults(file: DesignFile) -> DesignFile:
    options = file.datapath
    device = DEVICES[options.device]
    coefficient_bits = DEFAULT_COEFFICIENT_BITS.get(options.structure, device.narrow_port_bits)
    defaults = {
        "sample_bits": options.sample_bits or device.wide_port_bits,
        "coefficient_bits": options.coefficient_bits or coefficient_bits,
    }
    return file.model_copy(update={"datapath": options.model_copy(update=defaults)})


def _dotted(tables: Settings, prefix: str = "") -> Tables:
    settings: Tables = {}
    for key, value in tables.items():
        nested = isinstance(value, Mapping)
        settings |= _dotted(value, f"{prefix}{key}.") if nested else {prefix + key: value}
    return settings
