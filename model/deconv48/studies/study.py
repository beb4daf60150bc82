"""The study file, and the points that it stands for."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, get_args

from pydantic import Field, FiniteFloat, ValidationError

from deconv48.design import Design, load, presets
from deconv48.design.diagnostics import Origin, explain
from deconv48.design.loading import read_toml
from deconv48.design.schema import Choice, DesignFile, Positive, Table
from deconv48.design.tables import Settings, Tables, UserValue, plain_copy
from deconv48.filters.response import Floats
from deconv48.signals.portable_random import PortableRandom
from deconv48.studies.tolerances import time_constant_count
from deconv48.support.errors import InputError, suggest

MAX_POINTS = 1_000_000
AMPLIFIER = "amplifier"  # under monte_carlo.vary: all its time constants, each on its own
MOST_JUDGED_UNASKED = 32  # points; the verdict takes a few times as long as the usual signals
VerdictMetric = Literal[
    "pulse_error",
    "stream_error",
    "error_bound",
    "count_rate_limit",
    "peak_shift",
    "added_width",
]
MismatchMetric = Literal["mismatch_shift", "mismatch_width"]
EventMetric = Literal["throughput", "corrected_rate_error", "height_shift", "height_width"]
Metric = Literal[
    "max_error",
    "rms_error",
    "mean_error",
    "overflow_count",
    "rounding_bound",
    "never_overflows",
    "dsp_slices",
    "fabric_bits",
    "latency_cycles",
    VerdictMetric,
    MismatchMetric,
    EventMetric,
]
VERDICT_METRICS = get_args(VerdictMetric)
MISMATCH_METRICS = get_args(MismatchMetric)
EVENT_METRICS = get_args(EventMetric)
_FILTER_METRICS = ("count_rate_limit", "peak_shift", "added_width", *MISMATCH_METRICS)
_VERDICT_KEYS = ("budget.guarantee", "budget.count_rate")  # which only the verdict reads
_NEEDED_KEYS = {  # of [budget]
    "count_rate": ("stream_error", "peak_shift", "added_width", *EVENT_METRICS),
    "mismatch": MISMATCH_METRICS,
}
_DISTRIBUTIONS = ("tolerance", "uniform", "normal", "choice")


class SignalTable(Table):
    kind: Choice[Literal["pulses", "stream", "noise", "recording"]] = "pulses"
    name: str | None = None
    height: Positive | None = None
    records: Annotated[int, Field(ge=1, le=4096)] = 20
    samples: Annotated[int, Field(ge=256, le=1 << 24)] = 1 << 16
    count_rate: Positive = 50_000
    rms: Positive = 20
    file: str | None = None
    channel: int | str | None = None


class MonteCarloTable(Table):
    draws: Annotated[int, Field(ge=1, le=MAX_POINTS)]
    shared_coefficients: bool = False
    vary: Tables


class RangeTable(Table):
    start: Annotated[int | FiniteFloat, Field(alias="from")]
    to: int | FiniteFloat
    step: Annotated[int | FiniteFloat, Field(gt=0)] = 1


class StudyFile(Table):
    version: Literal[1] = 1
    name: str | None = None
    base: str
    seed: Annotated[int, Field(ge=0)] = 0
    metrics: list[Metric] = Field(
        min_length=1,
        default=[
            "max_error",
            "rms_error",
            "overflow_count",
            "dsp_slices",
        ],
    )
    set: Tables = Field(default={})
    grid: Tables = Field(default={})
    monte_carlo: MonteCarloTable | None = None
    signals: list[SignalTable] = Field(min_length=1, max_length=32, default=[SignalTable()])


@dataclass(frozen=True)
class Point:
    number: int
    settings: Tables
    factors: tuple[float, ...] = ()  # of the amplifier's time constants

    @property
    def columns(self) -> Tables:
        return self.settings | {f"time_constant_{k + 1}": f for k, f in enumerate(self.factors)}


@dataclass(frozen=True)
class Study:
    name: str
    file: StudyFile
    base: Design
    grid: dict[str, list[UserValue]]
    points: list[Point]
    folder: Path  # from which it names recordings
    origin: Origin

    @property
    def asks_for_verdict(self) -> bool:
        """Whether points are held to the verdict's figures, beside the study's own signals."""
        return (
            len(self.points) <= MOST_JUDGED_UNASKED
            or any(metric in VERDICT_METRICS for metric in self.file.metrics)
            or any(key in _VERDICT_KEYS for key in self.points[0].settings)
        )


def read_study(given: Path | Settings, settings: Settings | None = None) -> Study:
    """Take a study file, or its tables."""
    if isinstance(given, Path):
        path, (tables, origin) = given, read_toml(given)
    else:
        path, tables, origin = Path("study"), plain_copy(given), Origin("study")
    own_base = tables.get("base")
    if isinstance(own_base, Design):
        tables["base"] = own_base.name
    try:
        file = StudyFile.model_validate(tables)
    except ValidationError as error:
        raise explain(error, StudyFile, origin) from None
    with origin.blame("base"):
        source = file.base if file.base in presets() else path.parent / file.base
        changes = dict(_flattened(file.set, lambda _: False)) | dict(settings or {})
        base = (
            own_base.with_settings(changes)
            if isinstance(own_base, Design)
            else load(source, changes)
        )
    grid = {}
    for key, values in _flattened(file.grid, lambda table: "from" in table):
        with origin.blame(f"grid.{key}"):
            _check_key(key)
            grid[key] = _values(values)
    draws = file.monte_carlo.draws if file.monte_carlo else 1
    if (count := draws * math.prod(map(len, grid.values()))) > MAX_POINTS:
        raise origin.error("grid", f"the study has {count} points; the limit is {MAX_POINTS}")
    for number, signal in enumerate(file.signals, start=1):
        if (signal.kind == "recording") != (signal.file is not None):
            raise origin.error(
                "signals", f'in signal {number}, file and kind = "recording" go together'
            )
    drawn = _draw(file, base, origin)
    combinations = itertools.product(itertools.product(*grid.values()), drawn)
    points = [
        Point(number, dict(zip(grid, values, strict=True)) | settings, factors)
        for number, (values, (settings, factors)) in enumerate(combinations)
    ]
    with origin.blame("metrics"):
        _check_metrics(file.metrics, base, points[0].settings)
    return Study(file.name or path.stem, file, base, grid, points, path.parent, origin)


def _check_metrics(metrics: Sequence[str], base: Design, varied: Tables) -> None:
    has_trigger = base.trigger or any(key.startswith("trigger") for key in varied)
    for metric in metrics:
        if base.equations and metric in _FILTER_METRICS:
            raise InputError(f"{metric} does not apply to equations; remove it")
        if metric in EVENT_METRICS and not has_trigger:
            raise InputError(f'{metric} needs "trigger.threshold"; give it under [set] or [grid]')
    for name, needing in _NEEDED_KEYS.items():
        is_stated = getattr(base.tables.budget, name) is not None
        is_varied = f"budget.{name}" in varied or "budget" in varied
        for metric in metrics:
            if metric in needing and not (is_stated or is_varied):
                raise InputError(f'{metric} needs "budget.{name}"; give it under [set] or [grid]')


def _flattened(
    tables: Settings, is_leaf: Callable[[Tables], object], prefix: str = ""
) -> Iterator[tuple[str, UserValue]]:
    """Let a dotted key be written with or without quotes."""
    for key, value in tables.items():
        if isinstance(value, dict) and value and not is_leaf(value):
            yield from _flattened(value, is_leaf, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _check_key(key: str) -> None:
    """Catch a misspelt key here, and not once for every point."""
    section, name, *_ = [*key.split("."), ""]
    sections = DesignFile.model_fields
    if section not in sections:
        raise InputError(f"a design has no table {section!r}; {suggest(section, sections)}")
    known = getattr(sections[section].annotation, "model_fields", None)
    if name and known and name not in known:
        raise InputError(f"[{section}] has no key {name!r}; {suggest(name, known)}")


def _values(given: UserValue) -> list[UserValue]:
    if isinstance(given, list) and given:
        return given
    try:
        span = RangeTable.model_validate(given)
    except ValidationError:
        raise InputError("give a list of values, or {from = 18, to = 25, step = 1}") from None
    steps = (span.to - span.start) / span.step + 1e-9
    if not 0 <= steps < MAX_POINTS:
        raise InputError(f"the range must rise, in under {MAX_POINTS} steps")
    return [round(span.start + k * span.step, 12) for k in range(int(steps) + 1)]


def _draw(file: StudyFile, base: Design, origin: Origin) -> list[tuple[Tables, tuple[float, ...]]]:
    """Every point of the grid gets the same draws, so that they can be compared pairwise."""
    if file.monte_carlo is None:
        return [({}, ())]
    count, columns = file.monte_carlo.draws, {}
    factors: list[list[float]] = []
    varied = _flattened(file.monte_carlo.vary, lambda table: set(table) & set(_DISTRIBUTIONS))
    for number, (key, table) in enumerate(varied):
        with origin.blame(f"monte_carlo.vary.{key}"):
            _check_key(key)
            random = PortableRandom(file.seed, number)
            if key == AMPLIFIER and isinstance(table, dict) and "tolerance" in table:
                factors = [
                    _sample(table, 1.0, random, count) for _ in range(time_constant_count(base))
                ]
            else:
                nominal: UserValue = base.to_dict()
                for part in key.split("."):
                    nominal = nominal.get(part) if isinstance(nominal, dict) else None
                columns[key] = _sample(table, nominal, random, count)
    return [
        ({key: values[k] for key, values in columns.items()}, tuple(f[k] for f in factors))
        for k in range(count)
    ]


def _sample(
    table: UserValue, nominal: UserValue, random: PortableRandom, count: int
) -> list[UserValue]:
    """Draws keep the nominal value's unit, and are whole where it is."""
    shares = random.integers(0, 2**40, count) / 2**40
    quantity = re.fullmatch(r"([\d.eE+-]+)\s*(\D.*)", nominal) if isinstance(nominal, str) else None
    centre = float(quantity[1]) if quantity else nominal
    values: Floats
    match table:
        case {"choice": [_, *_] as options} if len(table) == 1:
            return [options[k] for k in random.integers(0, len(options) - 1, count)]
        case {"uniform": [int() as low, int() as high]} if (
            len(table) == 1 and type(nominal) is int and low <= high
        ):
            return list(random.integers(low, high, count).tolist())
        case {"uniform": [int() | float() as low, int() | float() as high]} if len(table) == 1:
            values = low + (high - low) * shares
        case {"normal": [int() | float() as mean, int() | float() as sigma]} if len(table) == 1:
            values = mean + sigma * random.normal(count)
        case {"tolerance": int() | float() as share} if len(table) == 1 and 0 <= share < 1:
            if not isinstance(centre, int | float):
                raise InputError("a tolerance needs one number at this key of the base design")
            values = centre * (1 + share * (2 * shares - 1))
        case _:
            raise InputError(
                "give one of {tolerance = 0.05}, {uniform = [low, high]}, "
                "{normal = [mean, sigma]} or {choice = [...]}"
            )
    if not all(map(math.isfinite, values)):
        raise InputError("the draws are not finite; check the numbers")
    if quantity:
        return [f"{value:.9g} {quantity[2]}" for value in values]
    return [round(value) if type(nominal) is int else float(f"{value:.9g}") for value in values]
