"""Runs scripts through an array's cycle-true model, and holds that to the predictor."""

from typing import NamedTuple

import numpy as np

from deconv48.hardware.array.circuit import ArrayCircuit
from deconv48.hardware.port_engine import Signals
from deconv48.signals.portable_random import PortableRandom
from deconv48.verification.vectors.array_driver import ArrayScript, Driver
from deconv48.verification.vectors.array_event_checker import EventChecker
from deconv48.verification.vectors.array_predictor import (
    KernelFilter,
    Model,
    OutputChecker,
    Predictor,
    ResetSpan,
)


class Clocked(NamedTuple):
    """A script as it was played."""

    signals: Signals  # every port, in each clock
    ports: Signals  # the same, behind the last clock of the script before, if there was one
    spans: list[ResetSpan]  # whose clocks are rows of ``ports``


class ArrayRun:
    """A case is one script, and a soak is many in a row. The first starts with a reset."""

    def __init__(self, circuit: ArrayCircuit, name: str, model: Model = KernelFilter) -> None:
        self._name, self._driver, self._engine = name, Driver(circuit), circuit.engine()
        self.predictor = Predictor(circuit.spec, model)
        self._checkers: list[OutputChecker | EventChecker] = [OutputChecker(circuit)]
        if circuit.spec.shared.widest.has_trigger:
            self._checkers.append(EventChecker(circuit))
        self._last_clock: Signals = {}

    def play(self, script: ArrayScript, junk: PortableRandom) -> Clocked:
        inputs = self._driver.drive(script, junk)
        signals = ports = inputs | self._engine.run(inputs)
        if self._last_clock:
            ports = {name: np.vstack([self._last_clock[name], signals[name]]) for name in signals}
        self._last_clock = {name: words[-1:].copy() for name, words in signals.items()}
        spans = self.predictor.predict(ports)
        for checker in self._checkers:
            if faults := checker.disagreements(ports, spans):
                raise AssertionError(f"deconv48's models disagree in {self._name}: {faults[0]}")
        return Clocked(signals, ports, spans)
