"""The fast bit-true model: runs rows of codes through the compiled kernel."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deconv48.datapath.codes import Integers, as_samples, baselines, check_codes, for_kernel
from deconv48.design import Design
from deconv48.kernel import _chain
from deconv48.kernel.events import Events, events_in
from deconv48.kernel.preparation import Model, prepare
from deconv48.kernel.result import Result, Trace
from deconv48.support.errors import InputError, suggest

Models = Model | Sequence[Model]
Completion = Callable[[], Result]  # runs the event stage on a chunk that has been filtered

_PATH_VARIABLE = "DECONV48_KERNEL"
_CACHE_LINE = 64


def kernel_paths() -> tuple[str, ...]:
    """Return the kernel's code paths that this processor can run, the fastest first."""
    return _chain.paths()


def chosen_path(kernel: str | None = None) -> str:
    """Return the path that the caller or the environment asks for, or else the fastest."""
    path = kernel or os.environ.get(_PATH_VARIABLE) or kernel_paths()[0]
    if path not in kernel_paths():
        cure = suggest(path, kernel_paths())
        raise InputError(f"this processor has no kernel path {path!r}; {cure}")
    return path


def simulate(
    design: Models,
    codes: ArrayLike,
    threads: int = 1,
    *,
    taps: Iterable[str] | str = (),
    baseline: ArrayLike | None = None,
    kernel: str | None = None,
    events_only: bool = False,
) -> Result:
    """Run a whole record. The public ``simulate`` resolves its design, and comes here."""
    stream = Stream(
        design, threads, taps=taps, baseline=baseline, kernel=kernel, events_only=events_only
    )
    return stream._run_filter(as_samples(codes), last=True)()


class Stream:
    """The state of a record that arrives in chunks."""

    def __init__(
        self,
        design: Models,
        threads: int = 1,
        *,
        taps: Iterable[str] | str = (),
        baseline: ArrayLike | None = None,
        kernel: str | None = None,
        events_only: bool = False,
    ) -> None:
        self._one_for_each_row = not isinstance(design, Model)
        models = (design,) if isinstance(design, Model) else _as_models(design)
        self._taps = (taps,) if isinstance(taps, str) else tuple(taps)
        self._designs = [model for model in models if isinstance(model, Design)]
        self._events_only = bool(events_only)
        self._prepared = prepare(models, self._taps, self._events_only)
        self._datapaths = self._prepared.datapaths
        self._datapath = self._datapaths[0]
        if not isinstance(threads, int | np.integer) or threads < 1:
            raise InputError(f"threads is {threads!r}; give a whole number from 1")
        self._threads = int(threads)
        self._path = chosen_path(kernel)
        self._given_baseline = baseline
        self.reset()

    def reset(self) -> None:
        """Start a new record."""
        self._channels: _chain.Channels | None = None
        self._shape: tuple[int, ...] | None = None
        self._held: NDArray[np.number] | None = None
        self._position = 0
        self._torn = False

    def feed(self, codes: ArrayLike) -> Result:
        """Run the next chunk.

        Parameters
        ----------
        codes : array_like
            ADC codes of shape (n,) or (channels, n), with the channels of the first chunk.
        """
        return self._completed(self._filtered(codes))

    def _filtered(self, codes: ArrayLike) -> Completion:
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
            return partial(self._empty_result, samples[..., :0])
        return self._run_filter(samples, last=False)

    def _completed(self, complete: Completion) -> Result:
        self._torn = True  # stays so if an interrupt leaves the event stage behind the filter
        result = complete()
        self._torn = False
        return result

    def finish(self) -> Result:
        """End the record, return any samples held back, and reset."""
        rest = np.zeros((*(self._shape or ()), 0), np.int64) if self._held is None else self._held
        if self._shape is None:
            return self._empty_result(rest)
        result = self._completed(self._run_filter(rest, last=True))
        self.reset()
        return result

    def _empty_result(self, no_samples: NDArray[np.number]) -> Result:
        return simulate(self._datapath, no_samples, taps=self._taps, events_only=self._events_only)

    def _samples_for_baseline(self) -> int:
        adcs = [datapath.adc for datapath in self._datapaths if self._given_baseline is None]
        return max((adc.baseline_samples for adc in adcs if adc.baseline is None), default=0)

    def _run_filter(self, samples: NDArray[np.number], last: bool) -> Completion:
        if self._torn:
            raise InputError("the last chunk was cut short; call reset() to start a new record")
        rows = for_kernel(samples if samples.ndim == 2 else samples[None], self._datapath.adc)
        channels = self._channels or self._start(rows)
        outputs: list[Trace | None] = [None] * len(self._datapath.stages)
        traces: dict[str, Trace] = {}
        for stage, dtype, names in self._prepared.outputs:
            outputs[stage] = trace = _on_cache_lines(samples.shape, dtype)
            traces.update(dict.fromkeys(names, trace))
        self._torn = True  # stays so if an interrupt leaves some channels ahead of others
        if not channels.run(rows, outputs[: self._prepared.stage_count], self._threads, last):
            check_codes(rows, self._datapath.adc)
            raise InputError("the samples changed during the run; do not write to them meanwhile")
        self._torn = False
        start, self._position = self._position, self._position + rows.shape[1]
        statistics = self._statistics if last else self._statistics.copy()
        baseline, event_loop = self._baseline, self._event_loop

        def complete() -> Result:
            if event_loop:
                events: Events | None = event_loop.run(rows, outputs, statistics)
            else:
                events = self._events_in_traces(outputs, start)
            return Result(
                self._datapath, traces, statistics, baseline, self._designs, start, events
            )

        return complete

    def _events_in_traces(self, outputs: Sequence[Trace | None], start: int) -> Events | None:
        """Return a chunk's events, unless its Result can pick them from its own traces."""
        if not self._events_only:
            return None
        pairs = zip(self._datapath.nodes, outputs, strict=True)
        traces = {node: trace for node, trace in pairs if trace is not None}
        return events_in(self._datapath, traces, start)

    def _start(self, rows: Integers) -> _chain.Channels:
        """Fix the baselines, and deal the rows out to groups of SIMD lanes."""
        if self._one_for_each_row and len(self._datapaths) != len(rows):
            raise InputError(f"{len(self._datapaths)} designs for {len(rows)} rows; give one each")
        self._baseline = self._baselines(rows)
        self._statistics = np.empty((len(rows), self._prepared.stage_count, 4), np.int64)
        self._channels = _chain.Channels(self._baseline, self._statistics)
        for stages, needs_wide_words, members, coefficients in self._prepared.batches:
            own_rows = np.array(members) if self._one_for_each_row else np.arange(len(rows))
            path = "wide" if needs_wide_words else self._path
            self._channels.add(stages, path, own_rows, coefficients)
        plan = self._prepared.event_plan
        self._event_loop = plan.start(self._path, self._baseline) if plan else None
        return self._channels

    def _baselines(self, rows: Integers) -> NDArray[np.int64]:
        if self._given_baseline is not None:
            given = np.atleast_1d(self._given_baseline)
            if given.dtype.kind not in "iuf" or np.any(given != np.rint(given)):
                raise InputError(
                    'baseline= takes whole codes; round them, or set adc.baseline to "auto"'
                )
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


class TwoStepStream(Stream):
    """Lets one thread filter a chunk while another finds the events of the chunk before."""

    def filter(self, codes: ArrayLike) -> Completion:
        """Complete the chunks in their order, and leave their codes alone until then."""
        return self._filtered(codes)


def _on_cache_lines(shape: tuple[int, ...], dtype: np.dtype[np.signedinteger]) -> Trace:
    """Return an empty array that starts on a cache line, so that no vector store spans two."""
    buffer = np.empty(math.prod(shape) * dtype.itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, buffer, -_chain.address(buffer) % _CACHE_LINE)


def _as_models(designs: Sequence[Model]) -> tuple[Model, ...]:
    models = tuple(designs) if isinstance(designs, list | tuple) else ()
    if not models or not all(isinstance(model, Model) for model in models):
        raise InputError("give a design from deconv48.load(), or a list with one for each row")
    return models
