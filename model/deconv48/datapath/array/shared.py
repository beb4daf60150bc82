"""The arithmetic that all channels of a core share, and the settings in which they differ."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import assert_never

from deconv48.datapath.stages import (
    Accumulator,
    Average,
    Coefficient,
    Datapath,
    Difference,
    Input,
    PoleZero,
    Section,
    Stage,
)
from deconv48.fixed import Format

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
        return -(1 << self.bits - 1) * self.signed

    @property
    def maximum(self) -> int:
        return self.minimum + (1 << self.bits) - 1

    def read(self, pattern: int) -> int:
        """Return the value that the low bits of a word stand for."""
        return (pattern - self.minimum) % (1 << self.bits) + self.minimum


def coefficient_setting(stage: Section | PoleZero, label: str) -> str:
    return f"{stage.name}_{label}".lower()


def length_setting(stage: Difference | Average) -> str:
    return WINDOW if stage.name == "difference" else AVERAGE


@dataclass(frozen=True)
class SharedDatapath:
    """``widest`` has the common words and shifts, with the settings that need the widest sums."""

    widest: Datapath
    settings: tuple[RegisterField, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(setting.name for setting in self.settings)

    def values(self, datapath: Datapath, baseline: int) -> dict[str, int]:
        """Return the settings of a channel whose words and shifts are the common ones."""
        first = datapath.stages[0]
        assert isinstance(first, Input)
        found = {BASELINE: baseline, INVERT: int(first.polarity < 0)}
        found |= {WINDOW: datapath.window - 1, AVERAGE: datapath.average - 1}
        for stage in datapath.deconvolution:
            taps = stage.coefficients.items()
            found |= {coefficient_setting(stage, label): tap.stored for label, tap in taps}
        return {name: found[name] for name in self.names}

    def datapath(self, values: Values) -> Datapath:
        """Return the channel that the settings make. Without its baseline it takes any."""
        adc = replace(self.widest.adc, baseline=values.get(BASELINE))
        stages = tuple(_with_values(stage, values) for stage in self.widest.stages)
        return replace(self.widest, adc=adc, stages=stages)


def with_coefficients(stage: Stage, taps: Mapping[str, Coefficient]) -> Stage:
    """Return the stage with those of its coefficients that ``taps`` has a setting's name for."""
    if not isinstance(stage, Section | PoleZero):
        return stage
    own = [taps.get(coefficient_setting(stage, k), tap) for k, tap in stage.coefficients.items()]
    if isinstance(stage, PoleZero):
        return replace(stage, multiplier=own[0])
    count = len(stage.feedforward)
    return replace(stage, feedforward=tuple(own[:count]), feedback=tuple(own[count:]))


def coefficients_by_setting(datapath: Datapath) -> dict[str, Coefficient]:
    return {
        coefficient_setting(stage, label): tap
        for stage in datapath.deconvolution
        for label, tap in stage.coefficients.items()
    }


def _with_values(stage: Stage, values: Values) -> Stage:
    match stage:
        case Input():
            return replace(stage, polarity=-1 if values.get(INVERT, stage.polarity < 0) else 1)
        case Difference():
            return replace(stage, window=values.get(length_setting(stage), stage.window - 1) + 1)
        case Accumulator():
            is_mean = stage.name == "trapezoid" and AVERAGE in values
            return replace(stage, divisor=values[AVERAGE] + 1) if is_mean else stage
        case Average():
            # The same bits of the sum are kept for every N, so the binary point moves with it.
            shorter = replace(stage, length=values.get(AVERAGE, stage.length - 1) + 1)
            word = stage.output
            form = Format(word.format.bits, shorter.sum_fraction_bits - stage.drop)
            return replace(shorter, output=replace(word, format=form))
        case Section() | PoleZero():
            taps = {coefficient_setting(stage, k): tap for k, tap in stage.coefficients.items()}
            return with_coefficients(
                stage, {k: replace(tap, stored=values[k]) for k, tap in taps.items() if k in values}
            )
        case _:
            assert_never(stage)
