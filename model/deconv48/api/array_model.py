"""``CoreModel``: the cycle-true model of a whole core."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deconv48.design import Design, as_design
from deconv48.hardware.array.engine import ArrayEngine
from deconv48.search.channel_integers import calibrate
from deconv48.support.errors import InputError, setting, suggest
from deconv48.support.outputs import StrPath
from deconv48.verification.vectors.array_cases import PortFormat, port_formats


class CoreModel:
    """The core that a design's ``[hardware]`` asks for, edge by edge. It starts as after a reset.

    >>> import deconv48
    >>> model = CoreModel(deconv48.load("paper-kintex7", {"hardware.interleave": 2}))
    >>> after = model.run({"ce": 1, "adc": [100, 50] * 20})
    >>> after["trapezoid"][model.latency_cycles - 1 :][:4, 0].tolist()
    [1603, 801, 3213, 1606]
    """

    def __init__(self, design: Design | StrPath) -> None:
        design = as_design(design)
        if not design.layout:
            cure = setting("hardware.channels", "2")
            raise InputError(
                f"the design is a plain filter; use CycleModel, or a key such as {cure}"
            )
        calibration = calibrate(design)
        self.channels: tuple[Design, ...] = calibration.channels  # pinned, as built in
        self.ports: Mapping[str, PortFormat] = port_formats(calibration.core)
        self.dsp_slices, self.latency_cycles = calibration.core.dsp_slices, calibration.core.latency
        self._engine = ArrayEngine(calibration.core)

    def run(self, inputs: Mapping[str, ArrayLike]) -> dict[str, NDArray[np.int64]]:
        """Give some edges, and return each output after each of them, as (clocks, lanes).

        An input is one value, one for each clock, or (clocks, lanes). Those left out are zero.
        """
        known = [name for name, form in self.ports.items() if form.is_input]
        given = {name: np.asarray(values) for name, values in inputs.items()}
        for name in given.keys() - set(known):
            raise InputError(f"the core has no input {name!r}; {suggest(name, known)}")
        clocks = max((len(values) for values in given.values() if values.ndim), default=1)
        words = {name: self._words(name, given.get(name, np.array(0)), clocks) for name in known}
        return self._engine.run(words)

    def _words(self, name: str, values: NDArray[np.generic], clocks: int) -> NDArray[np.int64]:
        form = self.ports[name]
        if values.shape not in ((), (clocks,), (clocks, form.lanes)):
            raise InputError(
                f"{name} has shape {values.shape}; give one value, ({clocks},) or "
                f"({clocks}, {form.lanes})"
            )
        low = -(1 << form.bits - 1) * form.signed
        high, words = low + (1 << form.bits) - 1, values.astype(np.int64)
        if values.dtype.kind not in "biu" or np.any((words < low) | (words > high)):
            raise InputError(f"{name} takes integers from {low} to {high}")
        return np.broadcast_to(words[:, None] if words.ndim == 1 else words, (clocks, form.lanes))
