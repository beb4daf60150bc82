"""Runs the event stage bit-true on synthetic signals whose pulses are known."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from deconv48.accuracy.count_rate import FWHM_PER_SIGMA
from deconv48.accuracy.sources import noise_budget
from deconv48.datapath import quantise
from deconv48.datapath.structures.event_stage import FIELDS, FLAGS, WHEN, settings_of
from deconv48.design import Design
from deconv48.filters.response import Floats, amplify, average, difference
from deconv48.kernel import simulate
from deconv48.pulses.events import commonest_flag
from deconv48.pulses.survey import robust_sigma
from deconv48.signals import synthetic
from deconv48.signals.portable_random import PortableRandom

MOST_SAMPLES = 1 << 22
FEWEST_HEIGHTS = 30  # for a peak's figures
OUTLIER_SIGMAS = 5
_DEAD_TIMES = 4096  # in a stream
_FEWEST_DEAD_TIMES = 16
_OVERLOAD = 2  # times the headroom
_LONE_PULSES = 32  # of each height


@dataclass(frozen=True)
class LonePulses:
    """Pulses of one height, each in a record of its own, once the baseline has settled."""

    height: float
    pulses: int
    triggered: int  # those that gave an event
    unflagged: int
    triggers: int  # in all
    clips: bool  # then the event comes only once the signal has left the rail
    commonest_flag: str | None
    pick_off_loss: float | None  # the share by which the ideal trapezoid is below its top there


@dataclass(frozen=True)
class Aftermath:
    """What an overload leaves in the heights once they have lost their flags."""

    error: float  # the largest, in codes
    samples: int  # until it is within five sigma of the noise


@dataclass(frozen=True)
class Peak:
    """The unflagged heights of a stream, in codes. The outliers enter only their own figure."""

    shift: float  # from the pulses' true height
    width: float  # a FWHM
    outlier_share: float  # beyond five sigma of the noise alone


@dataclass(frozen=True)
class EventRates:
    """One Poisson stream. Rates are in Hz, and shares are of its pulses."""

    count_rate: float
    pulses: int
    unflagged: int
    trigger_rate: float
    throughput: float  # of unflagged events
    flagged_share: float | None  # None where the stream has no pulse
    lost_share: float | None  # that gave no event of their own
    corrected_rate_error: float | None  # of triggers over live time, as a share of the true rate
    commonest_flag: str | None
    rail_share: float  # of the samples, in which the ADC clips
    peak: Peak | None  # None for too few heights


@dataclass(frozen=True)
class _Events:
    record: NDArray[np.intp]
    sample: NDArray[np.intp]  # from the end of the lead
    height: Floats
    flags: dict[str, NDArray[np.bool_]]
    triggers: int
    live_samples: int
    rail_share: float

    @property
    def unflagged(self) -> NDArray[np.bool_]:
        return np.count_nonzero(list(self.flags.values()), axis=0) == 0

    @property
    def commonest_flag(self) -> str | None:
        return commonest_flag({name: int(flags.sum()) for name, flags in self.flags.items()})


class EventStreams:
    """Each signal starts with a quiet lead, in which the baseline settles and nothing counts."""

    def __init__(self, design: Design) -> None:
        assert design.trigger
        self.design, self._trigger, self._datapath = design, design.trigger, quantise(design)
        settings = settings_of(self._datapath)
        # Another pulse within about this many samples around a pulse flags it.
        rising = design.rise + self._trigger.fast_length
        self.dead_time = settings["separation"] + rising + settings["pick_off"]
        self._lead = synthetic.lead(design) + self._trigger.hold + self._trigger.settling
        self.samples = min(_DEAD_TIMES * self.dead_time, MOST_SAMPLES - self._lead)
        self._known: dict[tuple[float, float], EventRates] = {}

    @property
    def are_too_long(self) -> bool:
        return self.samples < _FEWEST_DEAD_TIMES * self.dead_time

    @cached_property
    def noise_sigma(self) -> float:
        """The rms of the trapezoid from the noise and the ADC's step alone, in codes."""
        noise = noise_budget(self.design.without_trigger())
        return math.hypot(noise.input_noise.trapezoid, noise.adc_quantisation.trapezoid)

    @cached_property
    def ideal(self) -> Floats:
        """The ideal trapezoid of a pulse of one code, from the pulse's start."""
        design = self.design
        length = self._trigger.hold + design.window + design.average + 2 * design.rise
        charge = synthetic.charge(length, [(0, 1)], design.rise)
        return average(difference(charge, design.window), design.average)

    def count_rate(self, load: float) -> float:
        """Return the rate that has ``load`` pulses in a dead time, to two digits."""
        rate = load / (self.dead_time * self.design.sample_period)
        return round(rate, 1 - math.floor(math.log10(rate)))

    def noise_triggers(self) -> int:
        """Return the triggers of a stream without pulses."""
        return self._run(self._noise).triggers

    def rests_on_a_rail(self) -> bool:
        """Return whether the noise alone makes the ADC clip."""
        codes, (low, high) = synthetic.digitise(self.design, self._noise), self.design.rails
        return bool(codes.min() <= low or codes.max() >= high)

    def aftermath(self) -> Aftermath | None:
        """Try a pulse of twice the headroom, without noise. A filter with poles remembers it."""
        design = self.design
        pulse = self._lead, _OVERLOAD * synthetic.headroom(design)
        charge = synthetic.charge(len(self._noise), [pulse], design.rise)
        codes = synthetic.digitise(design, amplify(design.inverse, charge))
        lasting = ("clipped", "overflow", "unsettled")  # the next pulse would clear pile_up
        result = simulate(self._datapath, codes, taps=("height", *lasting), events_only=True)
        flagged = np.flatnonzero(np.any([result.traces[flag] for flag in lasting], axis=0))
        if not result.traces["clipped"].any():
            return None
        errors = np.abs(result.codes("height")[flagged[-1] + 1 :])
        wrong = np.flatnonzero(errors > OUTLIER_SIGMAS * self.noise_sigma)
        return Aftermath(float(errors.max()), int(wrong[-1]) + 1) if len(wrong) else None

    def lone_pulses(self, height: float) -> LonePulses:
        design, after = self.design, self._trigger.hold + 2 * self.design.rise
        length = self._lead + after
        count = min(_LONE_PULSES, len(self._noise) // length)
        collected = synthetic.charge(length, [(self._lead, height)], design.rise)
        noise = self._noise[: count * length].reshape(count, length)
        events = self._run(amplify(design.inverse, collected) + noise)
        kept, loss = events.unflagged, None
        if kept.any():
            loss = 1 - float(self.ideal[events.sample[kept]].mean() / self.ideal.max())
        return LonePulses(
            height,
            pulses=count,
            triggered=len(set(events.record)),
            unflagged=len(set(events.record[kept])),
            triggers=events.triggers,
            clips=events.rail_share > 0,
            commonest_flag=events.commonest_flag,
            pick_off_loss=loss,
        )

    def at_rate(self, count_rate: float, height: float) -> EventRates:
        if (count_rate, height) not in self._known:
            self._known[count_rate, height] = self._measure(count_rate, height)
        return self._known[count_rate, height]

    def _measure(self, count_rate: float, height: float) -> EventRates:
        design, period = self.design, self.design.sample_period
        # The last pulse still has time for its event.
        samples = self.samples - self._trigger.hold
        starts = PortableRandom(1).arrivals(min(count_rate * period, 1), samples)
        current = np.zeros(len(self._noise))
        current[self._lead + starts] = height
        signal = amplify(design.inverse, average(np.cumsum(current), design.rise))
        events = self._run(signal + self._noise)
        heights, pulses, seconds = events.height[events.unflagged], len(starts), samples * period
        flagged = lost = rate_error = None
        if pulses:
            flagged = (len(events.height) - len(heights)) / pulses
            lost = max(1 - len(events.height) / pulses, 0)
        if pulses and events.live_samples:
            rate_error = (events.triggers / events.live_samples) / (pulses / self.samples) - 1
        return EventRates(
            count_rate,
            pulses=pulses,
            unflagged=len(heights),
            trigger_rate=events.triggers / seconds,
            throughput=len(heights) / seconds,
            flagged_share=flagged,
            lost_share=lost,
            corrected_rate_error=rate_error,
            commonest_flag=events.commonest_flag,
            rail_share=events.rail_share,
            peak=self._peak(heights - height) if len(heights) >= FEWEST_HEIGHTS else None,
        )

    def _peak(self, errors: Floats) -> Peak:
        distances = np.abs(errors - np.median(errors))
        # A peak that is wider than the noise must not be cut down to it.
        sigma = max(robust_sigma(errors), self.noise_sigma)
        core = errors[distances <= OUTLIER_SIGMAS * sigma]
        outliers = distances > OUTLIER_SIGMAS * self.noise_sigma
        return Peak(float(core.mean()), FWHM_PER_SIGMA * float(core.std()), float(outliers.mean()))

    @cached_property
    def _noise(self) -> Floats:
        return self.design.tables.budget.noise * PortableRandom(0).normal(self._lead + self.samples)

    def _run(self, signal: Floats) -> _Events:
        codes = np.atleast_2d(synthetic.digitise(self.design, signal))
        traces = simulate(self._datapath, codes, taps=(WHEN, *FIELDS)).traces
        counted = {name: trace[:, self._lead :] for name, trace in traces.items()}
        record, sample = at = np.nonzero(counted[WHEN])
        codes, (low, high) = codes[:, self._lead :], self.design.rails

        def steps(counter: str) -> int:
            """Counters wrap, so their steps are counted."""
            return int(np.count_nonzero(np.diff(traces[counter][:, self._lead - 1 :])))

        return _Events(
            record,
            sample,
            height=counted["height"][at] * self._datapath.lsb("height"),
            flags={flag: counted[flag][at] != 0 for flag in FLAGS},
            triggers=steps("triggers"),
            live_samples=steps("live_time"),
            rail_share=float(np.mean((codes <= low) | (codes >= high))),
        )
