"""The fast bit-true model: the public face of the compiled kernel."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deconv48.datapath import _chain
from deconv48.datapath.checks import design_warnings
from deconv48.datapath.codes import Integers, as_samples, baselines, check_codes, for_kernel
from deconv48.datapath.lowering import KernelStage, lower
from deconv48.datapath.quantisation import quantise
from deconv48.datapath.result import Result, Trace
from deconv48.datapath.stages import Datapath
from deconv48.design import Design
from deconv48.errors import InputError, suggest

Model = Design | Datapath
Models = Model | Sequence[Model]

_PATH_VARIABLE = "DECONV48_KERNEL"
_CACHE_LINE = 64
_INT32, _INT64 = np.dtype(np.int32), np.dtype(np.int64)


def kernel_paths() -> tuple[str, ...]:
    """Return the kernel's code paths that this processor can run, the fastest first."""
    return _chain.paths()


def simulate(
    design: Models,
    codes: ArrayLike,
    threads: int = 1,
    *,
    taps: Iterable[str] | str = (),
    baseline: ArrayLike | None = None,
    kernel: str | None = None,
) -> Result:
    """Run ADC codes of shape (n,) or (channels, n) through the bit-true model.

    ``design`` may be a list with one design for each row. ``taps`` names further nodes to
    return, or is "all". ``baseline`` replaces the design's, for all rows or for each. ``kernel``
    forces one of :func:`kernel_paths`; all give the same bits.

    >>> import deconv48
    >>> result = simulate(deconv48.load("paper-kintex7"), [100, 100, 100], taps=["step"])
    >>> result.trapezoid.tolist(), result.trapezoid_lsb, result.overflow_count
    ([1603, 3213, 4830], 0.0009765625, 0)
    """
    stream = Stream(design, threads, taps=taps, baseline=baseline, kernel=kernel)
    return stream._run(as_samples(codes), last=True)


class Stream:
    """The bit-true model for a record that arrives in chunks. Any split gives the same bits.

    Each result has the traces of its chunk, and the ranges and overflows of the record so far.
    With ``baseline = "auto"`` the first samples are held back until the baseline is known;
    :meth:`finish` returns them if the record ends before that.
    """

    def __init__(
        self,
        design: Models,
        threads: int = 1,
        *,
        taps: Iterable[str] | str = (),
        baseline: ArrayLike | None = None,
        kernel: str | None = None,
    ) -> None:
        self._one_for_each_row = not isinstance(design, Model)
        models = [design] if isinstance(design, Model) else _as_models(design)
        self._prepared = [_prepare(model) for model in models]
        self._datapaths = [prepared.datapath for prepared in self._prepared]
        self._datapath = _common_datapath(self._datapaths)
        found = [line for prepared in self._prepared for line in prepared.warnings]
        self._warnings = tuple(dict.fromkeys(found))
        if not isinstance(threads, int | np.integer) or threads < 1:
            raise InputError(f"threads is {threads!r}; give a whole number from 1")
        self._threads = int(threads)
        self._path = kernel or os.environ.get(_PATH_VARIABLE) or kernel_paths()[0]
        if self._path not in kernel_paths():
            cure = suggest(self._path, kernel_paths())
            raise InputError(f"this processor has no kernel path {self._path!r}; {cure}")
        names = self._datapath.tapped(taps)
        self._taps = {name: self._datapath.index(name) for name in (*names, "trapezoid")}
        self._given_baseline = baseline
        self.reset()

    def reset(self) -> None:
        """Start a new record."""
        self._channels: _chain.Channels | None = None
        self._shape: tuple[int, ...] | None = None
        self._held: NDArray[np.number] | None = None
        self._position = 0

    def feed(self, codes: ArrayLike) -> Result:
        """Run the next chunk, of shape (n,) or (channels, n)."""
        samples = as_samples(codes)
        if self._shape not in (None, samples.shape[:-1]):
            raise InputError(
                f"a chunk of shape {samples.shape} has other channels than the first; "
                "call reset() to start a new record"
            )
        # Checked ahead of the kernel, so that a refused chunk leaves the state as it was.
        offset = self._position + (0 if self._held is None else self._held.shape[-1])
        check_codes(
            np.atleast_2d(samples),
            self._datapath.adc,
            lambda row, sample: f"row {row}, sample {offset + sample}",
        )
        self._shape = samples.shape[:-1]
        if self._held is not None:
            samples = np.concatenate([self._held, samples], axis=-1)
        waiting = self._channels is None and samples.shape[-1] < self._samples_for_baseline()
        self._held = samples.copy() if waiting else None
        if waiting:
            return simulate(self._datapath, samples[..., :0], taps=self._taps)
        return self._run(samples, last=False)

    def finish(self) -> Result:
        """End the record, return any samples held back, and reset."""
        rest = np.zeros((*(self._shape or ()), 0), np.int64) if self._held is None else self._held
        if self._shape is None:
            return simulate(self._datapath, rest, taps=self._taps)
        result = self._run(rest, last=True)
        self.reset()
        return result

    def _samples_for_baseline(self) -> int:
        adcs = [datapath.adc for datapath in self._datapaths if self._given_baseline is None]
        return max((adc.baseline_samples for adc in adcs if adc.baseline is None), default=0)

    def _run(self, samples: NDArray[np.number], last: bool) -> Result:
        rows = for_kernel(samples if samples.ndim == 2 else samples[None], self._datapath.adc)
        channels = self._channels or self._start(rows)
        outputs: list[Trace | None] = [None] * len(self._datapath.stages)
        traces: dict[str, Trace] = {}
        for name, node in self._taps.items():
            stage = self._datapath.stages[node]
            if stage.name not in traces:
                trace = _on_cache_lines(samples.shape, stage.output.format.bits)
                outputs[node] = traces[stage.name] = trace
            traces[name] = traces[stage.name]
        if not channels.run(rows, outputs, self._threads, last):
            check_codes(rows, self._datapath.adc)
            raise InputError("the samples changed during the run; do not write to them meanwhile")
        self._position += rows.shape[1]
        statistics = self._statistics if last else self._statistics.copy()
        return Result(self._datapath, traces, statistics, self._baseline, self._warnings)

    def _start(self, rows: Integers) -> _chain.Channels:
        """Fix the baselines, and deal the rows out to groups of SIMD lanes."""
        if self._one_for_each_row and len(self._datapaths) != len(rows):
            raise InputError(f"{len(self._datapaths)} designs for {len(rows)} rows; give one each")
        self._baseline = self._baselines(rows)
        self._statistics = np.zeros((len(rows), len(self._datapath.stages), 4), np.int64)
        self._channels = _chain.Channels(self._baseline, self._statistics)
        alike: dict[_chain.Plan, list[int]] = {}
        for index, prepared in enumerate(self._prepared):
            alike.setdefault(prepared.plan, []).append(index)
        for plan, members in alike.items():
            first = self._prepared[members[0]]
            self._channels.add(
                plan,
                "wide" if first.needs_wide_words else self._path,
                members if self._one_for_each_row else range(len(rows)),
                [self._prepared[index].coefficients for index in members],
            )
        return self._channels

    def _baselines(self, rows: Integers) -> NDArray[np.int64]:
        if self._given_baseline is not None:
            given = as_samples(np.atleast_1d(self._given_baseline))
            if given.shape not in ((1,), (len(rows),)):
                raise InputError(
                    f"{given.size} baselines for {len(rows)} rows; give one, or one each"
                )
            check_codes(given[None], self._datapath.adc, lambda _, row: f"baseline {row}")
            return np.broadcast_to(given, len(rows)).astype(np.int64)
        if not self._one_for_each_row:
            return baselines(rows, self._datapath.adc)
        pairs = zip(rows, self._datapaths, strict=True)
        return np.concatenate([baselines(row[None], datapath.adc) for row, datapath in pairs])


class _Prepared(NamedTuple):
    """All that a run needs of its design, worked out once: short runs would be mostly this."""

    datapath: Datapath
    warnings: tuple[str, ...]
    plan: _chain.Plan
    coefficients: NDArray[np.int64]
    needs_wide_words: bool


@lru_cache(maxsize=256)
def _prepare(model: Model) -> _Prepared:
    datapath = quantise(model) if isinstance(model, Design) else model
    program, adc = lower(datapath), datapath.adc
    return _Prepared(
        datapath,
        design_warnings(model) if isinstance(model, Design) else (),
        _shared_plan(program.stages, program.word_bits, adc.minimum, adc.maximum),
        np.array(program.coefficients, np.int64),
        program.word_bits > 64,
    )


@lru_cache(maxsize=256)
def _shared_plan(
    stages: tuple[KernelStage, ...], word_bits: int, code_min: int, code_max: int
) -> _chain.Plan:
    """Return the same object for designs that can share SIMD lanes."""
    return _chain.Plan(stages, word_bits == 32, code_min, code_max)


def _on_cache_lines(shape: tuple[int, ...], bits: int) -> Trace:
    """Return an empty array that starts on a cache line, so that no vector store spans two."""
    dtype = _INT32 if bits <= 32 else _INT64
    buffer = np.empty(math.prod(shape) * dtype.itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, buffer, -_chain.address(buffer) % _CACHE_LINE)


def _as_models(designs: Sequence[Model]) -> list[Model]:
    models = list(designs) if isinstance(designs, list | tuple) else []
    if not models or not all(isinstance(model, Model) for model in models):
        raise InputError("give a design from deconv48.load(), or a list with one for each row")
    return models


def _common_datapath(datapaths: Sequence[Datapath]) -> Datapath:
    """Return the first datapath, having checked that one Result can describe them all."""

    def words(datapath: Datapath) -> dict[str, object]:
        codes = replace(datapath.adc, baseline=0, baseline_samples=1)
        nodes = {node: (datapath.format(node), datapath.lsb(node)) for node in datapath.nodes}
        layout = datapath.nodes, datapath.modular_nodes
        return {"the ADC": codes, "their stages": layout} | nodes

    if len(datapaths) > 1:
        expected = words(datapaths[0])
        for row, datapath in enumerate(datapaths):
            for what, found in words(datapath).items():
                if found != expected[what]:
                    raise InputError(
                        f"the designs of rows 0 and {row} differ in {what}, and may differ only in "
                        "coefficients and baseline; set the same datapath.guard_bits, or run apart"
                    )
    return datapaths[0]
