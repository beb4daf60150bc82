"""What a fit reports, laid out as its JSON is."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from deconv48.design import Design
from deconv48.filters.response import Floats
from deconv48.fitting.aligned_pulses import REASONS, Pulses, describe_left_out
from deconv48.fitting.checks import Check
from deconv48.fitting.event_trigger import EventFit
from deconv48.fitting.exponentials import FittedModels, Model
from deconv48.fitting.proposal import Mismatch
from deconv48.fitting.shaping import Shaping
from deconv48.fitting.spectrum import Peak
from deconv48.fitting.trial import Estimate
from deconv48.support.results import IN_JSON_IF_SET, NOT_IN_JSON, JsonResult
from deconv48.support.wording import counted, figure, with_unit


@dataclass(frozen=True)
class ModelFigures:
    """The pulse is ``plateau`` plus the sum of weights exp(-t / decay)."""

    order: int
    decay_samples: tuple[float, ...]
    decay_seconds: tuple[float, ...] | None
    weights: tuple[float, ...]
    plateau: float | None
    fit_percent: float
    flatness: float  # the deconvolved step's largest departure from its level, as a share
    usable: bool
    chosen: bool


@dataclass(frozen=True)
class Uncertainty:
    """One standard deviation."""

    decay_samples: tuple[float, ...]
    weights: tuple[float, ...]
    plateau: float


@dataclass(frozen=True)
class AmplifierFit(ModelFigures):
    """The chosen model, with the pulses behind it and the models that were tried."""

    uncertainty: Uncertainty
    pulses: int
    left_out: Mapping[str, int]
    ringing_records: tuple[int, ...]  # those with ringing or spikes and no pulse
    spikes: int  # the edges in the other records that are no pulses
    rise_samples: float
    fitted_from_sample: int
    held_out: bool
    models: tuple[ModelFigures, ...]
    resets: bool  # the steps do not decay, so the design undoes nothing
    shaping: Shaping
    checks: tuple[Check, ...]


@dataclass(frozen=True)
class ChannelFit(AmplifierFit):
    name: str
    first_order_decay: float
    with_shared: Mismatch

    @property
    def checks_summary(self) -> str:
        verdicts = Counter(check.verdict for check in self.checks)
        return ", ".join(f"{count} {verdict}" for verdict, count in verdicts.items())


@dataclass(frozen=True)
class ChannelFits:
    fitted: tuple[ChannelFit, ...]
    skipped: Mapping[str, str]  # why each of the others keeps the shared filter
    decay_spread: float | None

    @property
    def corrections(self) -> list[str]:
        return [
            f"Channel {row.name}, test {check.sentence}"
            for row in self.fitted
            for check in row.checks
            if check.correction
        ]


@dataclass(frozen=True, eq=False, repr=False)
class FitFigures(AmplifierFit, JsonResult):
    design: Design
    sample_period: float | None
    peaks: tuple[Peak, ...]  # among the heights that ``design`` gives on the fitted records
    resolving_samples: int
    channels: ChannelFits | None = field(metadata=IN_JSON_IF_SET)
    events: EventFit | None = field(metadata=IN_JSON_IF_SET)
    warnings: tuple[str, ...]
    output: Path | None
    report: Path | None
    source: str = field(metadata=NOT_IN_JSON)
    heights: Floats = field(metadata=NOT_IN_JSON, repr=False)  # those without a flag
    offline_heights: Floats = field(metadata=NOT_IN_JSON, repr=False)  # without the event stage
    aligned: Pulses = field(metadata=NOT_IN_JSON, repr=False)
    fitted: FittedModels = field(metadata=NOT_IN_JSON, repr=False)

    def time(self, samples: float) -> str:
        """Write a duration for a reader, in seconds if the sample rate is known.

        Parameters
        ----------
        samples
            The duration, in samples.
        """
        period = self.sample_period
        return with_unit(samples * period, "s") if period else f"{figure(samples)} samples"

    @property
    def failures(self) -> tuple[str, ...]:
        """The ``warnings`` of tests that failed."""
        return tuple(failed_checks(self.checks, self.channels))

    @property
    def pulses_sentence(self) -> str:
        text = f"Pulses used: {self.pulses}; left out: {describe_left_out(self.aligned.left_out)}."
        if self.spikes:
            text += f" Not taken for pulses: {counted(self.spikes, 'edge')} of spikes or ringing."
        return text

    @property
    def shaper_sentence(self) -> str:
        chosen = self.shaping
        text = (
            f"The chosen shaper has an average of {chosen.average} samples and a flat top of "
            f"{chosen.window - chosen.average}"
        )
        if chosen.baseline_samples:
            text += f", and takes the baseline from {chosen.baseline_samples}"
        text += f". A height's noise is an estimated {figure(chosen.noise)} codes rms."
        if chosen.limited_by != "noise":
            text += f" The {chosen.limited_by} allows no longer average."
        if (chosen.window, chosen.average) != (self.design.window, self.design.average):
            text += " The design has the shaper that was set instead."
        return text

    @property
    def spectrum_sentence(self) -> str:
        """Why there are no ``peaks``. Empty if there are some."""
        if self.peaks:
            return ""
        if len(self.heights):
            return f"No clear peak stands out of {counted(len(self.heights), 'height')}."
        if len(self.offline_heights):
            return "The event stage gives no height without a flag, so these are the offline ones."
        return "No pulse gets a height without a flag, so there is no spectrum."

    @property
    def height_sentence(self) -> str:
        """What a height means. Empty for one term, which leaves no doubt."""
        if self.order == 1:
            return ""
        return (
            "A height of one code is a step of one code at the edge, all terms together; "
            f"the slowest has {self.weights[0]:.1%} of it."
        )


def failed_checks(checks: tuple[Check, ...], channels: ChannelFits | None) -> Iterator[str]:
    yield from (check.warning for check in checks if check.failed)
    for row in channels.fitted if channels else ():
        yield from (f"in channel {row.name} {text}" for text in failed_checks(row.checks, None))


def amplifier_fit(
    estimate: Estimate, checks: tuple[Check, ...], period: float | None
) -> AmplifierFit:
    pulses, found, shaping = estimate

    def figures(model: Model) -> ModelFigures:
        decays, weights, plateau = model.shape
        return ModelFigures(
            order=model.order,
            decay_samples=tuple(decays.tolist()),
            decay_seconds=tuple((decays * period).tolist()) if period else None,
            weights=tuple(weights.tolist()),
            plateau=plateau if model.has_plateau else None,
            fit_percent=model.fit_percent,
            flatness=model.flatness,
            usable=model.usable,
            chosen=model is found.chosen,
        )

    decays, weights, plateau = found.uncertainty
    return AmplifierFit(
        **vars(figures(found.chosen)),
        uncertainty=Uncertainty(tuple(decays.tolist()), tuple(weights.tolist()), plateau),
        pulses=len(pulses.tails),
        left_out={reason: pulses.left_out[reason] for reason in REASONS},
        ringing_records=tuple(pulses.ringing_records.tolist()),
        spikes=pulses.spikes,
        rise_samples=pulses.survey.rise,
        fitted_from_sample=pulses.settled,
        held_out=found.held_out,
        models=tuple(map(figures, found.models)),
        resets=found.resets,
        shaping=shaping,
        checks=checks,
    )
