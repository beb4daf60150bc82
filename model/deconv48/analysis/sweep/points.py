"""Measures the points of a study. This is what runs in the workers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from deconv48.analysis import signals
from deconv48.analysis.measured import summarise
from deconv48.analysis.signals import Codes, Dice
from deconv48.analysis.sweep.study import Point, SignalTable
from deconv48.analysis.tolerances import detuned, with_filter_kept
from deconv48.analysis.yardstick import Yardstick
from deconv48.datapath import Datapath, bounds, quantise, simulate
from deconv48.datapath.checks import is_usable, settings_without_effect
from deconv48.design import Design
from deconv48.errors import InputError
from deconv48.hardware.mapping import count_slices, map_datapath

Row = dict[str, Any]

_OF_DATAPATH: dict[str, Callable[[Datapath], Any]] = {
    "rounding_bound": lambda datapath: bounds.rounding_bound(datapath).reach,
    "never_overflows": lambda datapath: int(bounds.never_overflows(datapath)),
    "dsp_slices": count_slices,
    "fabric_bits": lambda datapath: sum(map_datapath(datapath).fabric_bits.values()),
    "latency_cycles": lambda datapath: datapath.latency_cycles,
}


@dataclass(frozen=True)
class Work:
    """All that a worker needs, so that it shares no file with the command."""

    base: Design
    seed: int
    metrics: Sequence[str]
    signals: dict[str, SignalTable]
    recorded: dict[str, Codes]
    shared_coefficients: bool

    def design_of(self, point: Point) -> Design:
        settings = dict(point.settings)
        shared = [
            key for key in settings if self.shared_coefficients and key.startswith("amplifier")
        ]
        drift = {key: settings.pop(key) for key in shared}
        design = self.base.with_settings(settings)
        # The base's own pins would make every point the same, which reads like a result.
        if ignored := settings_without_effect(design):
            raise InputError(f"study: {ignored[0]}")
        design = with_filter_kept(design, drift) if drift else design
        return detuned(design, point.factors, self.shared_coefficients) if point.factors else design

    def failed(self, point: Point, reason: str) -> list[Row]:
        message = " ".join(reason.split())
        return [
            {"point": point.number, "signal": name, "status": "failed", "message": message}
            for name in self.signals
        ]


def measure_points(work: Work, points: Sequence[Point]) -> list[list[Row]]:
    """Return, for each point, a row for each signal. A point that fails costs only itself."""
    results = []
    for point in points:
        try:
            results.append(_measure(work, point))
        except InputError as error:
            results.append(work.failed(point, str(error).partition(": ")[2] or str(error)))
        except Exception as error:
            results.append(work.failed(point, f"{type(error).__name__}: {error}"))
    return results


def _measure(work: Work, point: Point) -> list[Row]:
    design = work.design_of(point)
    datapath = quantise(design)
    figures = {name: _OF_DATAPATH[name](datapath) for name in work.metrics if name in _OF_DATAPATH}
    status = "ok" if all(map(is_usable, datapath.sections)) else "unstable"
    source, rows = design.with_settings({"datapath": {}}), []
    for name, table in work.signals.items():
        recorded = work.recorded.get(name)
        yardstick = (
            _synthetic(source, table, work.seed)
            if recorded is None
            else Yardstick.of(design, recorded)
        )
        result = simulate(datapath, yardstick.codes)
        errors = summarise(result.codes() - yardstick.ideal)
        found = figures | {f"{how}_error": value for how, value in errors.items()}
        found["overflow_count"] = result.overflow_count
        clips = (
            yardstick.codes.min() == design.adc.minimum
            or yardstick.codes.max() == design.adc.maximum
        )
        row = {
            "point": point.number,
            "signal": name,
            "status": status,
            "message": "the ADC clips" * bool(clips),
        }
        rows.append(row | {metric: found[metric] for metric in work.metrics})
    return rows


@lru_cache(maxsize=8)
def _synthetic(design: Design, table: SignalTable, seed: int) -> Yardstick:
    if table.height:
        design = design.with_settings({"budget.heights": [table.height]})
    if table.kind == "pulses":
        return Yardstick.pulses(design, repeats=table.records, seed=seed, most_samples=1 << 24)
    if table.kind == "stream":
        return Yardstick.stream(design, table.count_rate, seed, table.samples)
    noise = table.rms * Dice(seed).normal(table.samples)
    return Yardstick.of(design, np.atleast_2d(signals.digitise(design, noise)))
