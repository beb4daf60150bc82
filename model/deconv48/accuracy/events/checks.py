"""Whether a trigger suits the pulses and the noise of its design's ``[budget]``."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from deconv48.accuracy.count_rate import FWHM_PER_SIGMA
from deconv48.accuracy.events.streams import (
    FEWEST_HEIGHTS,
    MOST_SAMPLES,
    EventRates,
    EventStreams,
    LonePulses,
)
from deconv48.datapath import quantise
from deconv48.datapath.structures.event_stage import (
    fast_gain,
    fast_pulse_of,
    safe_tail_shift,
    stale_samples,
    trigger_of,
)
from deconv48.design import Design
from deconv48.filters.fast_filter import fast_filter
from deconv48.filters.response import amplify
from deconv48.signals import synthetic
from deconv48.support.wording import counted, figure

Failure = Literal["noise", "missed", "pick_off", "count_rate"]

_FOUND_SHARE = 0.9  # of the lone pulses of a height
_SAFE_SIGMAS = 6.5  # a threshold that noise passes in under one of 1e10 samples
_NOTED_LOSS, _FAILING_LOSS = 0.001, 0.01  # of the height, at the pick-off
_NOTED_SHIFT, _NOTED_WIDENING = 0.001, 0.25
_NOTED_RATE_ERROR, _PULSES_FOR_A_RATE = 0.03, 200
_LIGHT_LOAD = 0.2  # pulses in a dead time
_FLAG_CURES = {
    "pile_up": "raise trigger.longest or trigger.fall, or set budget.rise to the whole rise",
    "clipped": "they reach a rail of the ADC",
    "overflow": "widen the node that overflows",
    "unsettled": "the baseline finds no time between triggers, so raise trigger.threshold",
}


@dataclass(frozen=True)
class Finding:
    message: str
    failure: Failure | None = None  # or else it is a warning


@dataclass(frozen=True)
class TriggerCheck:
    lone_pulses: tuple[LonePulses, ...]
    stream_height: float | None  # the smallest that is found
    findings: tuple[Finding, ...]


def check_trigger(streams: EventStreams) -> TriggerCheck:
    """Try noise alone, a lone pulse of each height, one stream, and an overload."""
    design = streams.design
    if streams.are_too_long:
        message = f"the events are not measured, since that takes over {MOST_SAMPLES} samples"
        return TriggerCheck((), None, (Finding(message),))
    lone = tuple(map(streams.lone_pulses, synthetic.heights(design)))
    height = next((row.height for row in lone if _is_found(row)), None)
    findings = list(_on_noise(streams))
    if not _fails(findings):  # or else all that goes wrong with pulses has that cause
        findings += [*_missed(design, lone), *_off_the_top(streams, lone)]
    if height and not _fails(findings):
        findings += [*_counted_twice(design, lone), *_on_streams(streams, height)]
        findings += [*_on_tails(design, lone), *_too_early(design), *_after_an_overload(streams)]
    return TriggerCheck(lone, height, tuple(findings))


@lru_cache(maxsize=512)
def trigger_findings(channel: Design) -> tuple[Finding, ...]:
    """Check an array's channel. A build asks twice, for its budget and for its registers."""
    return check_trigger(EventStreams(channel)).findings


def trigger_kind(design: Design) -> Hashable:
    """Channels of one kind have much the same pulses, so one check stands for all."""
    low, high = design.rails
    is_off_the_rails = low < synthetic.resting_code(design) < high
    stated = repr((design.tables.trigger, design.tables.budget))
    pulse = fast_pulse_of(design)
    shape = pulse.lag, trigger_of(design).longest, math.frexp(pulse.depth)[1]  # its octave
    return stated, shape, design.window, design.average, is_off_the_rails


def fast_noise(design: Design) -> float:
    """Return the fast filter's rms on white noise and the input's step, in codes of height."""
    assert design.trigger
    datapath = quantise(design)
    step = max(datapath.lsb(datapath.nodes[0]), 1)  # the input node may drop bits of a wide ADC
    variance = design.tables.budget.noise**2 + step**2 / 12
    return math.sqrt(2 * design.trigger.fast_length * variance) / fast_gain(design)


def noise_trigger_rate(design: Design) -> float:
    """Bound how often Gaussian noise lies above the threshold, in Hz. It crosses less often."""
    assert design.trigger
    sigmas = design.trigger.threshold / _noise_at_threshold(design)
    return math.erfc(sigmas / math.sqrt(2)) / 2 / design.sample_period


def _noise_at_threshold(design: Design) -> float:
    assert design.trigger
    return fast_noise(design) * design.trigger.noise_factor


def _fails(findings: Sequence[Finding]) -> bool:
    return any(finding.failure for finding in findings)


def _is_found(row: LonePulses) -> bool:
    return row.unflagged >= _FOUND_SHARE * row.pulses


def _on_noise(streams: EventStreams) -> Iterator[Finding]:
    design = streams.design
    safe = math.ceil(_SAFE_SIGMAS * _noise_at_threshold(design))
    cure = f"raise trigger.threshold to {safe} codes"
    if streams.rests_on_a_rail():
        yield Finding(
            f"the baseline of {synthetic.resting_code(design)} lies within the noise of a rail of "
            'the ADC, so events are flagged as clipped; give adc.baseline your own, or "auto"',
            "noise",
        )
    elif triggers := streams.noise_triggers():
        found = f"{counted(triggers, 'trigger')} in {streams.samples} samples"
        yield Finding(f"the noise of budget.noise alone gives {found}; {cure}", "noise")
    elif (rate := noise_trigger_rate(design)) > 1:
        yield Finding(f"noise may trigger up to {figure(rate, 2)} times a second; {cure}")


def _missed(design: Design, lone: Sequence[LonePulses]) -> Iterator[Finding]:
    """While others are found, pulses may clip, and default ones may lie below the threshold."""
    finds_some = any(map(_is_found, lone))
    for row in (row for row in lone if not _is_found(row)):
        pulses = f"of {counted(row.pulses, 'lone pulse')} of {figure(row.height)} codes"
        if row.clips:
            message = f"pulses of {figure(row.height)} codes reach the ADC's rail, and are flagged"
            is_excused = True
        elif row.commonest_flag and row.triggered >= _FOUND_SHARE * row.pulses:
            flag, flagged = row.commonest_flag, row.triggered - row.unflagged
            message = f"{pulses}, {flagged} are flagged as {flag}; {_flag_cure(design, flag)}"
            is_excused = False
        else:
            cure = "lower trigger.threshold, or state your pulses in budget.heights"
            message = f"{pulses}, {row.triggered} give an event; {cure}"
            is_excused = not design.tables.budget.heights
        yield Finding(message, None if finds_some and is_excused else "missed")


def _flag_cure(design: Design, flag: str) -> str:
    assert design.trigger
    if flag == "unsettled" and stale_samples(design.trigger) <= design.trigger.hold:
        return "each pulse holds the restorer until it starts anew, so raise trigger.baseline_time"
    return _FLAG_CURES[flag]


def _counted_twice(design: Design, lone: Sequence[LonePulses]) -> Iterator[Finding]:
    assert design.trigger
    cure = "raise trigger.threshold or trigger.fast_length"
    if design.trigger.tail_shift > (safe := safe_tail_shift(design)):
        cure = f"their tails trigger again, so lower trigger.tail_shift to {safe}"
    for row in filter(_is_found, lone):
        if _FOUND_SHARE * row.triggers > row.pulses:
            pulses = f"{counted(row.pulses, 'lone pulse')} of {figure(row.height)} codes"
            yield Finding(f"{pulses} give {row.triggers} triggers; {cure}")


def _on_tails(design: Design, lone: Sequence[LonePulses]) -> Iterator[Finding]:
    """What the trigger does not cancel of a falling tail raises the threshold."""
    assert design.trigger
    heights = [row.height for row in lone if _is_found(row)]
    smallest, highest, length = min(heights), max(heights), design.trigger.fast_length
    # Until the hold is over, a second pulse is no lone one.
    charge = synthetic.charge(2 * design.trigger.hold + design.rise, [(0, highest)], design.rise)
    lifted = design.trigger.lifted(fast_filter(amplify(design.inverse, charge), length))
    raised = design.trigger.threshold - lifted[design.trigger.hold :].min() / fast_gain(design)
    if raised > smallest:
        yield Finding(
            f"the tail of a pulse of {figure(highest)} codes raises the threshold to "
            f"{figure(raised)}, so it hides pulses of {figure(smallest)}. They are not counted, "
            "and they shift the baseline; lower trigger.threshold or trigger.fast_length"
        )


def _too_early(design: Design) -> Iterator[Finding]:
    """The event leaves at the pick-off, with what the trigger has seen by then."""
    trigger = trigger_of(design)
    if trigger.pick_off < (needed := trigger.longest - design.rise // 2 + 1):
        yield Finding(
            f"the pick-off comes {trigger.pick_off} samples after a pulse, and the trigger needs "
            f"{needed} to see that it is too long, so slow pulses and close pairs give wrong "
            "heights without a flag; lengthen the shaper, or shorten trigger.fast_length"
        )


def _after_an_overload(streams: EventStreams) -> Iterator[Finding]:
    if left := streams.aftermath():
        yield Finding(
            f"after an overload, unflagged heights are off by up to {figure(left.error)} codes, "
            f"and are right again {left.samples} samples after the flag unsettled has gone; raise "
            "trigger.settling by that, or drop the events of that time"
        )


def _off_the_top(streams: EventStreams, lone: Sequence[LonePulses]) -> Iterator[Finding]:
    design, deficit = streams.design, 1 - float(streams.ideal.max())
    lengthen = "make shaper.window longer than shaper.average by more than budget.rise"
    if deficit > _NOTED_LOSS:
        low = f"{figure(100 * deficit, 2)}% low"
        yield Finding(f"the trapezoid has no whole flat top, so the heights are {low}; {lengthen}")
    loss = max((row.pick_off_loss or 0 for row in lone if _is_found(row)), default=0)
    if loss <= _NOTED_LOSS:
        return
    trigger, middle = trigger_of(design), (design.window + design.average) // 2 - 1
    if abs(design.window - design.average) < design.rise + 2:
        cure = lengthen
    elif trigger.pick_off != middle:
        cure = f"give trigger.pick_off about {middle} samples"
    elif 2 * trigger.fast_length < design.rise:
        cure = f"a slow rise has no sharp time, so raise trigger.fast_length to {design.rise // 2}"
    else:
        cure = "the pulses have no sharp time, so raise trigger.fast_length or shaper.window"
    message = f"the pick-off misses the flat top, and loses {figure(100 * loss, 2)}% of a height"
    yield Finding(f"{message}; {cure}", "pick_off" if loss > _FAILING_LOSS else None)


def _on_streams(streams: EventStreams, height: float) -> Iterator[Finding]:
    """Try the stated rate. If that has too few pulses for a peak, try a light load."""
    stated = streams.design.tables.budget.count_rate
    row = streams.at_rate(stated, height) if stated else None
    if row and row.pulses and not row.unflagged:
        message = f"at budget.count_rate none of {counted(row.pulses, 'pulse')} is left unflagged"
        yield Finding(f"{message}; {_rate_cure(row)}", "count_rate")
        return
    if row and row.pulses >= _PULSES_FOR_A_RATE:
        yield from _wrong_rate(row)
    if not row or not row.peak:
        row = streams.at_rate(streams.count_rate(_LIGHT_LOAD), height)
    yield from _few_left(streams, row)
    yield from _spoilt_peak(streams, row, height)


def _few_left(streams: EventStreams, row: EventRates) -> Iterator[Finding]:
    load = row.count_rate * streams.dead_time * streams.design.sample_period
    expected = row.pulses * math.exp(-load)
    if expected >= FEWEST_HEIGHTS and row.unflagged < expected / 2:
        cure = _flag_cure(streams.design, row.commonest_flag or "pile_up")
        yield Finding(
            f"at {row.count_rate:,.0f} pulses a second only {row.unflagged} of {row.pulses} give "
            f"an unflagged event, where pile-up alone leaves about {expected:.0f}; "
            f"{_rate_cure(row) if row.rail_share else cure}"
        )


def _wrong_rate(row: EventRates) -> Iterator[Finding]:
    error = row.corrected_rate_error or 0
    if abs(error) > _NOTED_RATE_ERROR:
        message = f"at budget.count_rate the corrected rate is off by {figure(100 * error, 2)}%"
        yield Finding(f"{message}; {_rate_cure(row)}")


def _rate_cure(row: EventRates) -> str:
    if row.rail_share:
        return "the tails add up to the ADC's rail, so lower the rate or the amplifier's gain"
    return "lower the rate, or shorten the shaper and trigger.fast_length"


def _spoilt_peak(streams: EventStreams, row: EventRates, height: float) -> Iterator[Finding]:
    if not row.peak:
        return
    allowed, uncertainty = FWHM_PER_SIGMA * streams.noise_sigma, 3 / math.sqrt(row.unflagged)
    faults = []
    shift = height + row.peak.shift - height * float(streams.ideal.max())
    if abs(shift) > _NOTED_SHIFT * height + uncertainty * streams.noise_sigma:
        faults.append(f"is shifted by {figure(100 * shift / height, 2)}%")
    if row.peak.width > (1 + _NOTED_WIDENING + uncertainty) * allowed:
        faults.append(f"is {figure(row.peak.width / allowed, 2)} times as wide as the noise allows")
    if faults:
        yield Finding(
            f"at {row.count_rate:,.0f} pulses a second the peak of the heights "
            f"{' and '.join(faults)}; check the trapezoid's own error, trigger.hold and "
            "trigger.baseline_time"
        )
