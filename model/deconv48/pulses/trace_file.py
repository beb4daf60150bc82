"""The .npz of ``run``: the traces, and the event stage's words in one structured array."""

import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath import Datapath, quantise
from deconv48.datapath.graph import TRAPEZOID
from deconv48.kernel import Result
from deconv48.kernel.result import Trace
from deconv48.pulses.processing import Processor
from deconv48.recordings.npz_output import NpzWriter
from deconv48.recordings.recording import Block
from deconv48.support.errors import InputError
from deconv48.support.outputs import atomic_file
from deconv48.support.threads import BackgroundFile


class Stored(NamedTuple):
    """What the file takes from one block."""

    traces: list[Trace]
    events: bytes


class TraceFile:
    """It is in place once ``files`` has closed without an error."""

    def __init__(
        self, files: ExitStack, path: Path, processor: Processor, names: Sequence[str]
    ) -> None:
        self._processor, self._names = processor, names
        self._datapath = quantise(processor.first_design)
        staged = files.enter_context(atomic_file(path))
        background = files.enter_context(BackgroundFile(staged))
        self._npz = files.enter_context(NpzWriter(background, processor.recording.shape))
        if self._datapath.has_trigger:  # the events wait on disk, so that memory stays bounded
            self._event_dtype = _event_dtype(self._datapath)
            self._spool = files.enter_context(tempfile.TemporaryFile(dir=staged.parent))  # noqa: SIM115

    def pick(self, block: Block, result: Result) -> Stored:
        """Blocks may come from several threads at once."""
        traces = [result.traces[name] for name in self._names]
        if not self._datapath.has_trigger:
            return Stored(traces, b"")
        events = result.events
        rows = np.empty(len(events), self._event_dtype)
        rows["record"], rows["sample"] = block.record + events.channel, events.sample
        for name in self._datapath.outputs:
            rows[name] = events.words[name]
        return Stored(traces, rows.tobytes())

    def append(self, stored: Stored) -> None:
        for name, trace in zip(self._names, stored.traces, strict=True):
            self._npz.append(name, trace)
        if stored.events:
            self._spool.write(stored.events)

    def finish(self) -> None:
        datapath = self._datapath
        arrays: dict[str, Any] = {f"{name}_lsb": datapath.lsb(name) for name in self._names}
        arrays["baseline"] = np.concatenate(self._processor.baselines)
        arrays["overflow_count"] = self._processor.overflow_count
        if datapath.has_trigger:
            arrays |= {"events": self._all_events(), "height_lsb": datapath.lsb("height")}
        self._npz.finish(arrays)

    def _all_events(self) -> NDArray[np.void]:
        self._spool.flush()
        if not self._spool.tell():
            return np.empty(0, self._event_dtype)
        return np.memmap(self._spool, self._event_dtype, "r")


def _event_dtype(datapath: Datapath) -> np.dtype[np.void]:
    """Each field gets the smallest integer that holds its word."""
    words = {name: datapath.stage(name).output for name in datapath.outputs}
    fields = [(name, np.min_scalar_type(w.minimum or w.maximum)) for name, w in words.items()]
    return np.dtype([("record", np.int64), ("sample", np.int64), *fields])


def stored_nodes(datapath: Datapath, taps: Sequence[str] | str) -> list[str]:
    """Return the names of the traces in the .npz: every result but events, and the taps."""
    results = datapath.without_trigger.results
    others = [node for node in results if node != datapath.stage(TRAPEZOID).name]
    names = list(dict.fromkeys([TRAPEZOID, *others, *datapath.tapped(taps)]))
    small_arrays = {"baseline", "overflow_count", *(f"{name}_lsb" for name in names)}
    for name in (name for name in names if name in small_arrays and name in datapath.nodes):
        raise InputError(
            f"the .npz has another array named {name}; rename that line of datapath.equations"
        )
    return names
