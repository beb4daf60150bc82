"""Proposes a ``[trigger]`` table, and holds the events that it gives to the offline trigger."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from deconv48.datapath import quantise
from deconv48.datapath.structures.event_stage import fast_gain, trigger_of
from deconv48.design import Design
from deconv48.design.schema import MAX_NODE_BITS
from deconv48.design.tables import Settings, Tables
from deconv48.design.trigger import WIRED_KEYS, Trigger
from deconv48.filters.fast_filter import fast_filter
from deconv48.filters.response import Floats, run_factors
from deconv48.kernel import simulate
from deconv48.pulses.events import has_flag, height_finder
from deconv48.pulses.heights import PulseTable, joined
from deconv48.pulses.processing import Processor
from deconv48.pulses.survey import Flags, Indices, robust_sigma
from deconv48.recordings import Recording
from deconv48.signals.cropping import cropped
from deconv48.support.results import Progress, no_progress
from deconv48.support.wording import counted, figure, listed

_MOST_SAMPLES = 1 << 21  # of each channel
_SIGMAS = 6
_LEAST_THRESHOLD = 2.0  # codes
_EXCEPTIONS = 0.02  # the share of the lone pulses that a setting need not suit
_LATE_RECORDS = 0.2  # the share of them that may come before the baseline has settled
_SHORTEST_SETTLING = 16
_FALL_MARGIN = 1.5
_NEARLY = 0.9


@dataclass(frozen=True)
class EventFit:
    """What the proposed stage makes of the lone pulses: those without an offline flag."""

    threshold: float  # in codes; the highest, if the channels have their own
    lone_pulses: int
    found: int
    piled_up: int  # of those found
    unsettled: int
    unmatched: int  # events with no offline pulse
    mean_difference: float | None  # height less offline height, in codes, without the piled up
    rms_difference: float | None

    @property
    def sentence(self) -> str:
        text = (
            f"With thresholds up to {self.threshold:g} codes, the event stage finds {self.found} "
            f"of the offline trigger's {counted(self.lone_pulses, 'lone pulse')}. It flags "
            f"{self.piled_up} as piled up and {self.unsettled} as unsettled, and gives "
            f"{counted(self.unmatched, 'event')} where that has no pulse."
        )
        if self.mean_difference is None:
            return text
        return (
            f"{text} Its heights differ from the offline ones by {figure(self.mean_difference, 2)}"
            f" codes on average, and by {figure(self.rms_difference, 2)} rms."
        )


class _Channel(NamedTuple):
    name: str
    design: Design  # without a trigger
    recording: Recording
    codes: Floats
    offline: PulseTable

    @property
    def lone(self) -> Flags:
        return ~has_flag(self.offline) & np.isfinite(self.offline.height)


class _Trial(NamedTuple):
    """One channel's events, beside its lone pulses."""

    channel: _Channel
    table: Tables
    design: Design
    events: PulseTable
    pulse: Indices  # the lone pulses that were found, in the offline table
    event: Indices  # the event of each
    unmatched: int

    @property
    def unsettled(self) -> int:
        return int(np.count_nonzero(self.events.in_baseline[self.event]))

    @property
    def disagreeing(self) -> int:
        """The unflagged heights that are further from the offline ones than the threshold."""
        differences = self.events.height[self.event] - self.channel.offline.height[self.pulse]
        is_far = np.abs(differences) > trigger_of(self.design).threshold
        return int(np.count_nonzero(is_far & ~has_flag(self.events)[self.event]))

    @property
    def passed(self) -> int:
        return int(np.count_nonzero(~self.events.pile_up[self.event]))


def split_trigger_settings(settings: Settings) -> tuple[Settings, Settings]:
    """Return the other settings, and the keys of ``[trigger]``, which wait for a threshold."""
    own = {key: value for key, value in settings.items() if key.startswith("trigger.")}
    others = {key: value for key, value in settings.items() if key not in own}
    table = others.pop("trigger") if isinstance(others.get("trigger"), dict) else {}
    table = table | {key.removeprefix("trigger."): value for key, value in own.items()}
    return others, {key: value for key, value in table.items() if value is not None}


def with_proposed_trigger(
    design: Design, recording: Recording, given: Settings, keeps_noise: bool, progress: Progress
) -> tuple[Design, EventFit, list[str]]:
    """Return the design with ``[trigger]``, how well that does, and warnings.

    The ``given`` keys of the table stay as they are, and with ``keeps_noise`` so does
    ``budget.noise``.
    """
    progress("choosing the trigger", None)
    names = list(recording.channels) if design.channels else [""]
    channels = [_channel(design, recording, name) for name in names]
    trials = _with_best_fast_length(channels, _baseline_time(channels[0].design) | dict(given))
    rooms = [room for room in map(_room_to_settle, trials) if room]
    if rooms and not {"baseline_time", "settling"} & set(given):
        shorter = _settling_within(min(rooms), [trigger_of(trial.design) for trial in trials])
        trials = [_try(trial.channel, trial.table | shorter) for trial in trials]
    proposed = _with_tables(design, {trial.channel.name: trial.table for trial in trials}, given)
    if not keeps_noise and "threshold" not in given:
        proposed = _with_noise_of(proposed, trials)
    return proposed, _figures(trials), list(_warnings(trials))


def _channel(design: Design, recording: Recording, name: str) -> _Channel:
    own = recording.select(name) if name else recording
    rows = own.rows[: max(1, _MOST_SAMPLES // own.samples)]
    own = cropped(replace(own, rows=rows), slice(_MOST_SAMPLES))
    plain = design.without_layout().for_channel(name)
    return _Channel(name, plain, own, own.read().astype(float), _pulses(plain, own))


def _pulses(design: Design, recording: Recording) -> PulseTable:
    processor = Processor(design, recording)
    finder = height_finder(processor, None)
    return joined(list(processor.results((), finder.find, None, no_progress)))


def _with_table(design: Design, table: Settings) -> Design:
    return design.with_settings({f"trigger.{key}": value for key, value in table.items()})


def _with_tables(design: Design, tables: dict[str, Tables], given: Settings) -> Design:
    """The design's own table suits a channel that has none: it has the highest threshold."""
    noisiest = max(tables.values(), key=lambda table: table["threshold"])
    if not design.channels:
        return _with_table(design, noisiest)
    common = {key: noisiest[key] for key in noisiest if key in WIRED_KEYS or key in given}
    channels = dict(design.tables.channels)
    for name, table in tables.items():
        if own := {key: value for key, value in table.items() if key not in common}:
            channels[name] = channels.get(name, {}) | {"trigger": own}
    design = _with_table(design, {"threshold": noisiest["threshold"]} | common)
    return design.with_settings({"channels": channels})


def _with_noise_of(design: Design, trials: Sequence[_Trial]) -> Design:
    """The budget tries each trigger on white noise of ``budget.noise``.

    A quieter channel, or one whose noise is mostly slow, would fail there and not in the lab.
    """
    settings = {}
    for trial in trials:
        trigger, name = trigger_of(trial.design), trial.channel.name
        fast_noise = trigger.threshold / (_SIGMAS * trigger.noise_factor)
        white = fast_noise * fast_gain(trial.design) / math.sqrt(2 * trigger.fast_length)
        if white < _NEARLY * design.tables.budget.noise:
            settings[name] = float(f"{white:.3g}")
    if not design.channels:
        return design.with_settings({"budget.noise": settings[""]}) if settings else design
    channels = dict(design.tables.channels)
    for name, noise in settings.items():
        channels[name] = channels[name] | {"budget": {"noise": noise}}
    return design.with_settings({"channels": channels})


def _with_best_fast_length(channels: Sequence[_Channel], given: Tables) -> list[_Trial]:
    """A longer fast filter finds smaller pulses and smooths ragged ones, but parts fewer pairs."""

    def passed(trials: Sequence[_Trial]) -> int:
        return sum(trial.passed for trial in trials)

    best = [_tuned(channel, given) for channel in channels]
    lone = sum(int(channel.lone.sum()) for channel in channels)
    while "fast_length" not in given and passed(best) < (1 - _EXCEPTIONS) * lone:
        trigger = trigger_of(best[0].design)
        if 4 * trigger.fast_length > trigger.pick_off:
            break
        table = given | {"fast_length": 2 * trigger.fast_length}
        longer = [_tuned(channel, table) for channel in channels]
        if passed(longer) <= passed(best) + _EXCEPTIONS * lone:
            break
        best = longer
    return best


def _baseline_time(design: Design) -> Tables:
    """The restorer of a long shaper may not have the bits for the default."""
    datapath = quantise(design)
    longest = 1 << max(MAX_NODE_BITS - 1 - datapath.format(datapath.output).bits, 0)
    default = trigger_of(_with_table(design, {"threshold": 1})).baseline_time
    return {"baseline_time": longest} if longest < default else {}


def _tuned(channel: _Channel, given: Tables) -> _Trial:
    """Add a threshold to the given keys, and others if the channel's lone pulses call for them."""
    design = _with_table(channel.design, {"threshold": 1} | given)
    fast = _fast_trace(design, channel.codes)
    noise = _fast_noise(fast, design) * trigger_of(design).noise_factor
    threshold = float(f"{max(_SIGMAS * noise, _LEAST_THRESHOLD):.3g}")
    trial = _try(channel, {"threshold": threshold} | given)
    if not len(trial.event):
        return trial
    table = _pick_off(trial) | _longest(trial, fast) | _fall(trial, fast) | trial.table
    return trial if table == trial.table else _try(channel, table)


def _fast_trace(design: Design, codes: Floats) -> Floats:
    """Return the fast filter's output, in codes of pulse height."""
    length = trigger_of(design).fast_length
    return fast_filter(design.polarity * (codes - codes[:, :1]), length) / fast_gain(design)


def _fast_noise(fast: Floats, design: Design) -> float:
    """Take it from below the median, where no pulse is.

    At a high rate the pulses' tails widen that side. Deconvolution removes them, but adds noise
    if the decay is short, so the lesser of the two counts.
    """

    def noise_of(trace: Floats) -> float:
        settled = trace[:, min(2 * trigger_of(design).fast_length, trace.shape[1] // 2) :]
        values = settled.ravel()[:: settled.size >> 17 | 1]
        below = values[values <= np.median(values)] - np.median(values)
        return robust_sigma(np.append(below, -below))

    without_tails = design.inverse.gain * run_factors(design.inverse.sections, fast)
    return min(noise_of(fast), noise_of(without_tails))


def _pick_off(trial: _Trial) -> Tables:
    """The fast filter peaks at the steepest part of a rise, which need not be its middle."""
    design, trigger = trial.design, trigger_of(trial.design)
    late = trial.events.sample[trial.event] - trial.channel.offline.sample[trial.pulse]
    shift, spare = round(float(np.median(late))), abs(design.window - design.average) - design.rise
    if abs(shift) <= max(spare / 8, 1):
        return {}
    return {
        "pick_off": int(np.clip(trigger.pick_off - shift, trigger.fast_length, trigger.hold - 1))
    }


def _longest(trial: _Trial, fast: Floats) -> Tables:
    """High pulses with a slow start or end stay above the threshold for longest."""
    trigger, events = trigger_of(trial.design), trial.events
    lifted = np.pad(trigger.lifted(fast), ((0, 0), (1, 1)))
    begins, ends = _spans_above(lifted.ravel(), trigger.threshold)
    if not len(begins):
        return {}
    peaks = events.record * lifted.shape[1] + events.start + trigger.fast_length
    widths = (ends - begins)[np.maximum(np.searchsorted(begins, peaks[trial.event]) - 1, 0)]
    heights, codes = events.height[trial.event], trial.channel.codes
    highest = widths[heights >= np.quantile(heights, 2 / 3)]
    # Close pairs pass the offline trigger as one pulse, and gather among the highest.
    pairs = trigger.longest * max(len(trial.channel.offline) - len(codes), 0) / codes.size
    widest = int(np.quantile(highest, max(1 - _EXCEPTIONS - 4 * pairs, 0.5), method="higher"))
    return {"longest": math.ceil(1.1 * widest)} if widest > trigger.longest else {}


def _fall(trial: _Trial, fast: Floats) -> Tables:
    """High pulses may overshoot by more than the design's amplifier does."""
    trigger, events = trigger_of(trial.design), trial.events
    pulses = zip(events.record[trial.event], events.start[trial.event], strict=True)
    depths = [-fast[row, max(start, 0) : start + trigger.pick_off].min() for row, start in pulses]
    fall = math.ceil(_FALL_MARGIN * np.quantile(depths, 1 - _EXCEPTIONS))
    return {"fall": fall} if fall > trigger.fall else {}


def _spans_above(lifted: Floats, threshold: float) -> tuple[Indices, Indices]:
    """A span begins where the trace passes the threshold, and ends at half of that."""
    over, released = np.flatnonzero(lifted > threshold), np.flatnonzero(lifted <= threshold / 2)
    ends, first = np.unique(released[np.searchsorted(released, over)], return_index=True)
    return over[first] - 1, ends - 1


def _settling_within(room: int, triggers: Sequence[Trigger]) -> Tables:
    """A hold of 16 time constants starts the restorer anew, so they cannot be cut that far."""
    settling = 1 << int(math.log2(room))
    shortest = 1 << (max(trigger.hold for trigger in triggers) // 16).bit_length()
    baseline_time = min(max(settling, shortest), triggers[0].baseline_time)
    return {"baseline_time": baseline_time, "settling": settling}


def _room_to_settle(trial: _Trial) -> int | None:
    """Return the samples that the restorer gets ahead of most pulses, if they are too few.

    It is None also if they are so few that no setting would help.
    """
    events = trial.events
    if trial.unsettled <= _LATE_RECORDS * len(trial.event):
        return None
    averaged = simulate(trial.design, trial.channel.codes, taps=["averaged"]).traces["averaged"]
    room = int(np.quantile(averaged[events.record, events.sample][trial.event], _LATE_RECORDS))
    return room if room >= _SHORTEST_SETTLING else None


def _try(channel: _Channel, table: Tables) -> _Trial:
    """An event belongs to a pulse if their starts lie within the fast filter's reach."""
    design = _with_table(channel.design, table)
    events, offline = _pulses(design, channel.recording), channel.offline
    reach = 2 * trigger_of(design).fast_length + design.rise
    pitch = 2 * (channel.recording.samples + reach)
    event_times, pulse_times = (own.record * pitch + own.start for own in (events, offline))

    def first_near(times: Indices, others: Indices) -> tuple[Indices, Flags]:
        first, end = np.searchsorted(others, [times - reach, times + reach + 1])
        return first, first < end

    event, is_found = first_near(pulse_times, event_times)
    pulse = np.flatnonzero(is_found & channel.lone)
    unmatched = np.count_nonzero(~first_near(event_times, pulse_times)[1])
    return _Trial(channel, table, design, events, pulse, event[pulse], int(unmatched))


def _figures(trials: Sequence[_Trial]) -> EventFit:
    def of_found(column: str) -> Floats:
        return np.concatenate([trial.events[column][trial.event] for trial in trials]).astype(float)

    offline = np.concatenate([trial.channel.offline.height[trial.pulse] for trial in trials])
    differences = (of_found("height") - offline)[of_found("pile_up") == 0]
    return EventFit(
        threshold=max(trigger_of(trial.design).threshold for trial in trials),
        lone_pulses=sum(int(trial.channel.lone.sum()) for trial in trials),
        found=len(offline),
        piled_up=int(of_found("pile_up").sum()),
        unsettled=sum(trial.unsettled for trial in trials),
        unmatched=sum(trial.unmatched for trial in trials),
        mean_difference=float(differences.mean()) if len(differences) else None,
        rms_difference=math.sqrt(np.mean(differences**2)) if len(differences) else None,
    )


def _warnings(trials: Sequence[_Trial]) -> Iterator[str]:
    def place(affected: Sequence[_Trial]) -> str:
        names = [trial.channel.name for trial in affected if trial.channel.name]
        return f" in channel {listed(names)}" if names else ""

    if late := [trial for trial in trials if 2 * trial.unsettled > len(trial.event)]:
        trigger, starts = trigger_of(late[0].design), late[0].events.start[late[0].event]
        yield (
            f"the baseline cannot settle ahead of most pulses{place(late)}, so their events are "
            f"flagged: they come near sample {np.median(starts):.0f}, and the restorer first waits "
            f"{trigger.hold} samples for the filter to fill; record more ahead of the pulses, or "
            "set a shorter shaper. Hardware that runs without a break settles only once"
        )
    if not any(trial.channel.lone.any() for trial in trials):
        yield "no pulse stands alone, so the trigger is untried; record at a lower count rate"
    if unlike := [trial for trial in trials if trial.disagreeing > 0.1 * len(trial.event) > 0]:
        yield (
            f"over a tenth of the lone pulses{place(unlike)} have an unflagged height that is "
            "further from the offline one than the threshold. If the baseline drifts, the event "
            "stage's is the better one; if it jumps, lower trigger.fall or trigger.baseline_time"
        )
    if poor := [own for own in trials if own.passed < 0.9 * own.channel.lone.sum()]:
        yield (
            f"the event stage misses or flags over a tenth of the lone pulses{place(poor)}; "
            "they may be below its threshold, or too soon after another or the record's start"
        )
