"""For each node: a proof that nothing overflows it, or an input that does."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from deconv48.analysis import signals
from deconv48.analysis.signals import Codes
from deconv48.datapath import Datapath, bounds, quantise, simulate
from deconv48.design import Design
from deconv48.filters.response import Floats, amplify

_LONGEST_WITNESS = 1 << 16
_LONGEST_WORST_CASE = 1 << 22
_TRAIN_SAMPLES = 1 << 18


def worst_case_input(
    datapath: Datapath, node: str, target: float, longest: int = _LONGEST_WORST_CASE
) -> Codes | None:
    """Return the shortest input from rail to rail whose last sample takes a node to ``target``.

    The target is in codes and has a sign. Each sample sits on the rail that the impulse response
    favours. The input starts on its baseline, which for "auto" is the rail that does most harm.
    """
    gain, adc = bounds.signal_response(datapath, node), datapath.adc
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
        nodes = list(simulate(datapath, codes).nodes.values())[: datapath.index(node) + 1]
        for report in nodes[::-1]:
            if report.first_overflow:
                found = codes[: max(report.first_overflow[1] + 1, datapath.adc.baseline_samples)]
                if report.name == node:
                    return found, node
                earlier = earlier or (found, report.name)
    return earlier


def range_budget(datapath: Datapath) -> tuple[list[dict[str, Any]], dict[str, Codes]]:
    """Return a row for each node, and the inputs that overflow nodes, by the name of the case."""
    rows, witnesses, linear_so_far = [], {}, True
    for stage in datapath.stages:
        node = stage.name
        row: dict[str, Any] = {
            "node": node,
            "word": list(bounds.word_range(datapath, node)),
            "linear": list(bounds.linear_range(datapath, node)),
            "rounding": bounds.rounding_bound(datapath, node).reach,
            "case": None,
        }
        if node == datapath.modular_integrator:
            row["verdict"] = "modular"
        elif bounds.stays_in_range(datapath, node):
            row["verdict"] = "safe" if linear_so_far or bounds.always_fits(stage) else "conditional"
        else:
            linear_so_far = False
            codes, hit = overflow_witness(datapath, node) or (None, None)
            row["verdict"] = "overflows" if hit == node else "conditional" if hit else "unproven"
            if codes is not None and hit == node:
                row |= {"case": f"overflow_{node}", "samples": len(codes)}
                witnesses[row["case"]] = codes
        rows.append(row)
    return rows, witnesses


def overflow_onset(design: Design) -> dict[str, Any]:
    """Return the pulse height, offset and count rate at which overflow begins, or None for never.

    The offset and the train of pulses last ``seconds``, since time alone can overflow a node.
    """
    datapath, height = quantise(design), signals.heights(design)[0]
    onset: dict[str, Any] = dict.fromkeys(
        ["pulse_height", "offset", "settled_offset", "count_rate"]
    )
    onset |= {"seconds": _TRAIN_SAMPLES * design.sample_period, "train_height": height}
    if bounds.never_overflows(datapath):
        return onset
    rest, room = signals.resting_code(design), signals.headroom(design)

    def overflows(signal: Floats) -> bool:
        return (
            simulate(datapath, signals.digitise(design, signal), baseline=rest).overflow_count > 0
        )

    def train(pulses: int) -> Floats:
        collected = height * np.ceil(np.arange(1, _TRAIN_SAMPLES + 1) * pulses / _TRAIN_SAMPLES)
        return amplify(design._inverse, collected)

    pulse, level = signals.unit_pulse(design), np.ones(_TRAIN_SAMPLES)
    onset["pulse_height"] = _least(lambda h: overflows(h * pulse), room)
    onset["offset"] = _least(lambda offset: overflows(offset * level), room)
    if (pulses := _least(lambda count: overflows(train(count)), _TRAIN_SAMPLES)) is not None:
        onset["count_rate"] = pulses / onset["seconds"]
    offsets = [
        bounds.word_range(datapath, node).high / gain
        for node in datapath.nodes
        if node != datapath.modular_integrator
        and (gain := abs(bounds.signal_response(datapath, node).dc_gain())) > 1e-6
    ]
    onset["settled_offset"] = min(offsets) if offsets and min(offsets) <= room else None
    return onset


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
