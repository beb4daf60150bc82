"""For each node: a proof that nothing overflows it, or an input that does."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from deconv48.datapath import Datapath, bounds, quantise
from deconv48.datapath.linear import signal_response
from deconv48.datapath.stage import Stage
from deconv48.design import Design
from deconv48.filters.response import Floats, amplify
from deconv48.kernel import simulate
from deconv48.signals import synthetic
from deconv48.signals.synthetic import Codes
from deconv48.support.results import IN_JSON_IF_SET

_LONGEST_WITNESS = 1 << 16
_LONGEST_WORST_CASE = 1 << 22
_TRAIN_SAMPLES = 1 << 18


RangeVerdict = Literal["safe", "overflows", "conditional", "modular", "unproven"]


@dataclass(frozen=True)
class NodeRange:
    """In codes: what the word holds, what the worst input gives, and what rounding adds."""

    node: str
    word: bounds.Interval
    linear: bounds.Interval
    rounding: float
    case: str | None  # the vector case that overflows the node
    verdict: RangeVerdict
    samples: int | None = field(metadata=IN_JSON_IF_SET)  # that the case takes to do so


@dataclass(frozen=True)
class OverflowOnset:
    """Where overflow begins, or None for never.

    The offset and the train of pulses last ``seconds``, since time alone can overflow a node.
    """

    pulse_height: int | None
    offset: int | None
    settled_offset: float | None  # given unlimited time, in ideal arithmetic
    count_rate: float | None
    seconds: float
    train_height: float


def worst_case_input(
    datapath: Datapath, node: str, target: float, longest: int = _LONGEST_WORST_CASE
) -> Codes | None:
    """Return the shortest input from rail to rail whose last sample takes a node to ``target``.

    The target is in codes and has a sign. Each sample sits on the rail that the impulse response
    favours. The input starts on its baseline, which for "auto" is the rail that does most harm.
    """
    gain, adc = signal_response(datapath, node), datapath.adc
    if math.isinf(gain.slack):
        return None
    weights = gain.first(longest) * math.copysign(1, target)
    inputs = []
    for level, (low, high) in bounds.input_intervals(datapath).items():
        backwards = np.where(weights > 0, high, low)
        reached = np.flatnonzero(np.cumsum(weights * backwards) >= abs(target))
        if len(reached):
            lead = np.zeros(adc.baseline_samples if adc.baseline is None else 1)
            inputs.append(np.concatenate([lead, backwards[reached[0] :: -1]]) + level)
    return min(inputs, key=len).astype(np.int64) if inputs else None


def overflow_witness(datapath: Datapath, node: str) -> tuple[Codes, str] | None:
    """Return an input that the bit-true model confirms, and the node that it overflows.

    That is an earlier node if nothing gets past that one.
    """
    limits, lsb = bounds.word_range(datapath, node), datapath.lsb(node)
    reach = bounds.linear_range(datapath, node)
    tries = [
        worst_case_input(datapath, node, target, _LONGEST_WITNESS)
        for limit, most in zip(limits, reach, strict=True)
        for target in (limit * 1.002 + math.copysign(lsb, limit), limit * 1.05, most * 0.9999)
    ]
    # An unstable or rounding-driven node needs no particular input, only time.
    for rail in (datapath.adc.maximum, datapath.adc.minimum):
        start = [(datapath.adc.minimum + datapath.adc.maximum) // 2] * datapath.adc.baseline_samples
        tries.append(np.concatenate([start, np.full(_LONGEST_WITNESS, rail)]))
    earlier = None
    for codes in (codes for codes in tries if codes is not None):
        reports = simulate(datapath, codes).nodes
        for stage in reversed(datapath.upstream(node)):
            report = reports[stage.name]
            if report.first_overflow:
                found = codes[: max(report.first_overflow[1] + 1, datapath.adc.baseline_samples)]
                if report.name == node:
                    return found, node
                earlier = earlier or (found, report.name)
    return earlier


def range_budget(datapath: Datapath) -> tuple[tuple[NodeRange, ...], dict[str, Codes]]:
    """Return a row for each node, and the inputs that overflow nodes, by the name of the case."""
    rows, witnesses, may_overflow = [], {}, set[Stage]()
    for stage in datapath.stages:
        node, case, samples = stage.name, None, None
        verdict: RangeVerdict
        if node == datapath.modular_integrator:
            verdict = "modular"
        elif bounds.stays_in_range(datapath, node):
            is_linear = may_overflow.isdisjoint(datapath.upstream(node))
            verdict = "safe" if is_linear or bounds.always_fits(stage) else "conditional"
        else:
            may_overflow.add(stage)
            codes, hit = overflow_witness(datapath, node) or (None, None)
            verdict = "overflows" if hit == node else "conditional" if hit else "unproven"
            if codes is not None and hit == node:
                case, samples = f"overflow_{node}", len(codes)
                witnesses[case] = codes
        word, linear = bounds.word_range(datapath, node), bounds.linear_range(datapath, node)
        rounding = bounds.rounding_bound(datapath, node).reach
        rows.append(NodeRange(node, word, linear, rounding, case, verdict, samples))
    return tuple(rows), witnesses


def overflow_onset(design: Design) -> OverflowOnset:
    datapath, height = quantise(design), synthetic.heights(design)[0]
    seconds = _TRAIN_SAMPLES * design.sample_period
    if bounds.never_overflows(datapath):
        return OverflowOnset(None, None, None, None, seconds, height)
    rest, room = synthetic.resting_code(design), synthetic.headroom(design)

    def overflows(signal: Floats) -> bool:
        return (
            simulate(datapath, synthetic.digitise(design, signal), baseline=rest).overflow_count > 0
        )

    def train(pulses: int) -> Floats:
        collected = height * np.ceil(np.arange(1, _TRAIN_SAMPLES + 1) * pulses / _TRAIN_SAMPLES)
        return amplify(design.inverse, collected)

    pulse, level = synthetic.unit_pulse(design), np.ones(_TRAIN_SAMPLES)
    pulses = _least(lambda count: overflows(train(count)), _TRAIN_SAMPLES)
    offsets = [
        bounds.word_range(datapath, node).high / gain
        for node in datapath.nodes
        if node != datapath.modular_integrator
        and (gain := abs(signal_response(datapath, node).dc_gain())) > 1e-6
    ]
    return OverflowOnset(
        pulse_height=_least(lambda h: overflows(h * pulse), room),
        offset=_least(lambda offset: overflows(offset * level), room),
        settled_offset=min(offsets) if offsets and min(offsets) <= room else None,
        count_rate=None if pulses is None else pulses / seconds,
        seconds=seconds,
        train_height=height,
    )


def _least(overflows: Callable[[int], bool], most: int) -> int | None:
    """Find the least amount that overflows, by growing it and then halving the gap."""
    safe, amount = -1, 0
    while not overflows(amount):
        if amount == most:
            return None
        safe, amount = amount, min(most, 4 * amount + 3)
    while amount - safe > 1:
        middle = (safe + amount) // 2
        safe, amount = (safe, middle) if overflows(middle) else (middle, amount)
    return amount
