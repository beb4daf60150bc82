"""``CoreModel``: the cycle-true model of a whole array."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deconv48.design import Design
from deconv48.hardware.array import event_word
from deconv48.hardware.array.event_word import EVENT_DATA, EVENT_READY, EVENT_VALID, ArrayEvents
from deconv48.hardware.port_engine import Signals
from deconv48.hardware.ports import PortFormat, port_table
from deconv48.implementation import implement
from deconv48.support.errors import InputError, setting, suggest
from deconv48.support.outputs import StrPath


class CoreModel:
    """The array that a design's ``[hardware]`` asks for, edge by edge. It starts as after a reset.

    Parameters
    ----------
    design
        A design of an array, or its name.

    Attributes
    ----------
    channels
        Each channel as a plain design with its built-in integers, for :func:`simulate`.
    ports
        The format of each port.
    dsp_slices, latency_cycles
        Those of the whole array.
    events
        With a ``[trigger]``, the :class:`ArrayEvents` that the receiver took in the latest ``run``.

    Examples
    --------
    >>> import deconv48
    >>> model = CoreModel(deconv48.load("paper-kintex7", {"hardware.interleave": 2}))
    >>> after = model.run({"ce": 1, "adc": [100, 50] * 20})
    >>> after["trapezoid"][model.latency_cycles - 1 :][:4, 0].tolist()
    [1603, 801, 3213, 1606]
    """

    def __init__(self, design: Design | StrPath) -> None:
        implementation = implement(design)
        if not implementation.array:
            cure = setting("hardware.channels", "2")
            raise InputError(
                f"the design is a plain filter; use CycleModel, or a key such as {cure}"
            )
        circuit = implementation.circuit
        self.channels: tuple[Design, ...] = implementation.channels
        self.ports: Mapping[str, PortFormat] = port_table(circuit.ports)
        self.dsp_slices, self.latency_cycles = circuit.dsp_slices, circuit.latency_cycles
        self.events: ArrayEvents = event_word.decode(b"")
        self._engine = circuit.engine()
        self._last_offer = np.zeros(1 + event_word.LANES, np.int64)  # an event's valid and word

    def run(self, inputs: Mapping[str, ArrayLike]) -> dict[str, NDArray[np.int64]]:
        """Give some edges, and return each output after each of them, as (clocks, lanes).

        Parameters
        ----------
        inputs
            For each input port one value, one for each clock, or (clocks, lanes). Those left out
            are zero.
        """
        known = [name for name, port in self.ports.items() if port.is_input]
        if not isinstance(inputs, Mapping):
            raise InputError(f"give a dict of values for some of {', '.join(known)}")
        for name in inputs:
            if name not in known:
                raise InputError(f"the array has no input {name!r}; {suggest(str(name), known)}")
        given = {name: self._integers(name, inputs.get(name, 0)) for name in known}
        clocks = max((len(words) for words in given.values() if words.ndim), default=1)
        ports = {name: self._lanes(name, given[name], clocks) for name in known}
        after = self._engine.run(ports)
        if EVENT_DATA in after:
            self.events = self.decode_events(self._taken_words(ports, after))
        return after

    @staticmethod
    def decode_events(words: bytes | ArrayLike) -> ArrayEvents:
        """Return the fields of words from ``m_axis_event_tdata``. All arrays have the same word.

        Parameters
        ----------
        words
            Bytes as a DMA stores them, 32 for an event, or (events, 8) lanes of 32 bits.
        """
        if isinstance(words, bytes | bytearray | memoryview):
            data = bytes(words)
            if len(data) % event_word.WORD_BYTES:
                raise InputError(
                    f"{len(data)} bytes are no whole events; each has {event_word.WORD_BYTES}"
                )
            return event_word.decode(data)
        try:
            lanes = np.asarray(words)
        except ValueError:  # rows of unequal length
            lanes = np.zeros(0)
        if lanes.dtype.kind not in "iu" or lanes.shape[1:] != (event_word.LANES,):
            raise InputError(f"give bytes, or integers as (events, {event_word.LANES})")
        if np.any(lanes.astype(np.int64) >> event_word.LANE_BITS):
            raise InputError(f"a lane takes integers from 0 to {(1 << event_word.LANE_BITS) - 1}")
        return event_word.decode(event_word.as_bytes(lanes))

    def _taken_words(self, inputs: Signals, after: Signals) -> NDArray[np.int64]:
        """An edge takes the word that was on offer after the edge before."""
        offers = np.hstack([after[EVENT_VALID], after[EVENT_DATA]])
        offers = np.vstack([self._last_offer, offers])
        self._last_offer, before = offers[-1], offers[:-1]
        is_taken = before[:, 0] & inputs[EVENT_READY][:, 0] & ~inputs["rst"][:, 0]
        return before[is_taken == 1, 1:]

    def _integers(self, name: str, values: ArrayLike) -> NDArray[np.int64]:
        port = self.ports[name]
        low = -(1 << port.bits - 1) if port.signed else 0
        high = low + (1 << port.bits) - 1
        try:
            words = np.asarray(values)
        except ValueError:
            raise InputError(f"{name} has rows of unequal length; give (clocks, lanes)") from None
        if words.size and (
            words.dtype.kind not in "biu" or int(words.min()) < low or int(words.max()) > high
        ):
            raise InputError(f"{name} takes integers from {low} to {high}")
        return words.astype(np.int64)

    def _lanes(self, name: str, words: NDArray[np.int64], clocks: int) -> NDArray[np.int64]:
        lanes = self.ports[name].lanes
        if words.shape not in ((), (clocks,), (clocks, lanes)):
            raise InputError(
                f"{name} has shape {words.shape}; give one value, ({clocks},) or "
                f"({clocks}, {lanes})"
            )
        return np.broadcast_to(words[:, None] if words.ndim == 1 else words, (clocks, lanes))
