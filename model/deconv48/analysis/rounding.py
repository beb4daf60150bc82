"""Each rounding node's share of the error: predicted, measured and bounded."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from deconv48.analysis import signals
from deconv48.analysis.measured import summarise, without_wraps
from deconv48.datapath import Datapath, Result, quantise, simulate
from deconv48.datapath.bounds import error_of, error_response, rounding_bound, rounding_noise
from deconv48.datapath.ideal import run_float
from deconv48.datapath.stages import Average, Difference, Input, Section, Stage
from deconv48.design import Design
from deconv48.filters import Factor
from deconv48.filters.response import Floats, run_factors

NOISE_RMS = 20
NOISE_SAMPLES = 1 << 21
_MODEL_HOLDS_WITHIN = 2  # a factor, in rms


def places(datapath: Datapath) -> dict[str, str]:
    """Return the nodes at which the budget is drawn up. The step is the last section's output."""
    return {"step": datapath.sections[-1].name, "trapezoid": "trapezoid"}


def rounding_budget(design: Design, samples: int = NOISE_SAMPLES) -> dict[str, Any]:
    """Measure on white noise, up to the first overflow if there is one."""
    datapath, horizon = quantise(design), signals.record_length(design)
    rms = min(NOISE_RMS, (1 << design.adc.bits) / 16)
    codes = signals.digitise(design, rms * signals.Dice(0).normal(samples))
    rest = signals.resting_code(design)
    result = simulate(datapath, codes, taps="all", baseline=rest)
    firsts = [node.first_overflow[1] for node in result.nodes.values() if node.first_overflow]
    clean = max(1, min(firsts, default=samples))
    targets = places(datapath)
    totals = {place: np.zeros(clean) for place in targets}
    rows = []
    for stage in datapath.stages:
        if stage.drop <= 0:
            continue
        row: dict[str, Any] = {"node": stage.name, "dropped_bits": stage.drop}
        spread = _spread(datapath, stage, _own_error(result, stage, codes - rest)[:clean])
        for place, node in targets.items():
            row[place] = None
            if node in spread:
                totals[place] += spread[node]
                row[place] = _predict(datapath, stage, node, horizon) | _measured(spread[node])
                row[place]["white_noise_holds"] = _holds(row[place])
        rows.append(row)
    total = {}
    for place, node in targets.items():
        parts = [row[place] for row in rows if row[place]]
        total[place] = _measured(totals[place]) | {
            "predicted_bias": sum(part["predicted_bias"] for part in parts),
            "predicted_rms": math.hypot(*(part["predicted_rms"] for part in parts)),
            "bound": rounding_bound(datapath, node).reach,
            "horizon_bound": rounding_bound(datapath, node, horizon).reach,
        }
    signal = {"noise_rms": rms, "samples": clean, "ended_by_overflow": bool(firsts)}
    return {"signal": signal, "horizon": horizon, "nodes": rows, "total": total}


def _own_error(result: Result, stage: Stage, signal: signals.Codes) -> Floats:
    """Return the stage's output minus the exact result of the very words that it summed."""
    datapath = result.datapath
    index = datapath.index(stage.name)
    x = result.codes(datapath.nodes[index - 1]) if index else signal.astype(float)
    y = result.codes(stage.name)
    match stage:
        case Section():
            factor = stage.factor
            error = run_factors([Factor(factor.denominator)], y)
            error -= run_factors([Factor(factor.numerator)], x)
        case Input() | Difference() | Average():
            error = y - run_float(replace(datapath, stages=(stage,)), x)[stage.name]
    modular = stage.name in datapath.modular_nodes
    return without_wraps(datapath, stage.name, error) if modular else error


def _spread(datapath: Datapath, stage: Stage, error: Floats) -> dict[str, Floats]:
    """Follow a stage's own error through its feedback and the rest of the chain."""
    later = datapath.stages[datapath.index(stage.name) + 1 :]
    with np.errstate(all="ignore"):
        if isinstance(stage, Section) and stage.feedback:
            error = run_factors([Factor((1.0,), stage.factor.denominator)], error)
        return {stage.name: error} | run_float(replace(datapath, stages=later), error)


def _predict(datapath: Datapath, stage: Stage, node: str, horizon: int) -> dict[str, float]:
    noise, lsb = rounding_noise(stage), datapath.lsb(stage.name)
    gain = error_response(datapath, stage.name, node)
    return {
        "predicted_bias": noise.mean and noise.mean * lsb * gain.dc_gain(),
        "predicted_rms": math.sqrt(noise.variance) * lsb * gain.noise_gain(),
        "bound": error_of(datapath, stage.name, node).reach,
        "horizon_bound": error_of(datapath, stage.name, node, horizon).reach,
    }


def _measured(error: Floats) -> dict[str, float]:
    """Bias and rms come from the second half, when slow poles have settled."""
    settled = error[len(error) // 2 :]
    with np.errstate(all="ignore"):
        bias, rms = float(settled.mean()), float(settled.std())
    return {"measured_bias": bias, "measured_rms": rms, "measured_max": summarise(error)["max"]}


def _holds(figures: dict[str, float]) -> bool:
    predicted, measured = figures["predicted_rms"], figures["measured_rms"]
    return predicted / _MODEL_HOLDS_WITHIN <= measured <= predicted * _MODEL_HOLDS_WITHIN
