"""The arithmetic that all channels of an array share, and the settings in which they differ."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from deconv48.datapath import bounds
from deconv48.datapath.graph import Datapath
from deconv48.datapath.stage import Coefficient, Stage
from deconv48.datapath.stages import Input
from deconv48.datapath.structures.event_stage import SETTINGS as TRIGGER_SETTINGS
from deconv48.datapath.structures.event_stage import settings_of, with_setting

Values = Mapping[str, int]  # one channel's, by the names of the settings

BASELINE, INVERT, WINDOW, AVERAGE = "baseline", "invert", "window_minus_1", "average_minus_1"


@dataclass(frozen=True)
class RegisterField:
    """A word that each channel has its own of. Every value that it can hold is a valid one."""

    name: str
    bits: int
    signed: bool = True

    @property
    def minimum(self) -> int:
        return -(1 << self.bits - 1) if self.signed else 0

    @property
    def maximum(self) -> int:
        return self.minimum + (1 << self.bits) - 1

    def read(self, pattern: int) -> int:
        """Return the value that the low bits of a word stand for."""
        return (pattern - self.minimum) % (1 << self.bits) + self.minimum


def coefficient_setting(node: str, label: str) -> str:
    return f"{node}_{label}".lower()


def length_setting(stage: Stage) -> str | None:
    return f"{stage.role}_minus_1" if stage.role else None


@dataclass(frozen=True)
class SharedDatapath:
    """``widest`` has the common words and shifts, with the settings that need the widest sums."""

    widest: Datapath
    settings: tuple[RegisterField, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(setting.name for setting in self.settings)

    @property
    def trigger_settings(self) -> tuple[RegisterField, ...]:
        """Those of the event stage, which come last."""
        return tuple(setting for setting in self.settings if setting.name in TRIGGER_SETTINGS)

    @property
    def without_trigger(self) -> "SharedDatapath":
        """The filter alone."""
        settings = tuple(own for own in self.settings if own not in self.trigger_settings)
        return SharedDatapath(self.widest.without_trigger, settings)

    def values(self, datapath: Datapath, baseline: int) -> dict[str, int]:
        """Return the settings of a channel whose words and shifts are the common ones."""
        first = datapath.stages[0]
        assert isinstance(first, Input)
        found = {BASELINE: baseline, INVERT: int(first.polarity < 0)}
        found |= {WINDOW: datapath.window - 1, AVERAGE: datapath.average - 1}
        found |= {name: tap.stored for name, tap in coefficients_by_setting(datapath).items()}
        found |= settings_of(datapath)
        return {name: found[name] for name in self.names}

    def datapath(self, values: Values) -> Datapath:
        """Return the channel that the settings make. Without its baseline it takes any."""
        adc = replace(self.widest.adc, baseline=values.get(BASELINE))
        stages = tuple(_with_values(stage, values) for stage in self.widest.stages)
        return replace(self.widest, adc=adc, stages=stages)


def may_overflow(datapath: Datapath) -> tuple[str, ...]:
    """Return the nodes that the words around them do not keep from overflowing."""
    return tuple(
        stage.name
        for stage in datapath.stages
        if stage.name not in datapath.modular_nodes
        and (stage.unlimited_bits > stage.output.format.bits or not stage.output.signed)
        and not bounds.always_fits(stage)
    )


def with_coefficients(stage: Stage, taps: Mapping[str, Coefficient]) -> Stage:
    """Return the stage with those of its coefficients that ``taps`` has a setting's name for."""
    names = {label: coefficient_setting(stage.name, label) for label in stage.coefficients}
    return stage.with_coefficients({k: taps[name] for k, name in names.items() if name in taps})


def coefficients_by_setting(datapath: Datapath) -> dict[str, Coefficient]:
    return {
        coefficient_setting(stage.name, label): tap
        for stage in datapath.without_trigger.stages
        for label, tap in stage.coefficients.items()
    }


def _with_values(stage: Stage, values: Values) -> Stage:
    if isinstance(stage, Input) and INVERT in values:
        return replace(stage, polarity=-1 if values[INVERT] else 1)
    if stage.name in TRIGGER_SETTINGS:
        return with_setting(stage, values)
    length = length_setting(stage)
    if length and length in values:
        return stage.with_samples(values[length] + 1)
    changed = {
        label: replace(tap, stored=values[name])
        for label, tap in stage.coefficients.items()
        if (name := coefficient_setting(stage.name, label)) in values
    }
    return stage.with_coefficients(changed)
