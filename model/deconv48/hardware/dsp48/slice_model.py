"""What the slice classes share: checking attributes and ports, and stepping the C model."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deconv48.hardware import _hardware
from deconv48.support.errors import InputError, suggest

Attribute = int | str
Trace = NDArray[np.int64]  # a port's value in each cycle
Mask = NDArray[np.bool_]

OFF_OR_ON = (0, 1)
_NARROWEST_DATA_BITS = 18  # narrower ports are controls, which take no negative numbers


class Rule(NamedTuple):
    """One of the vendor's rules for a port, and the cycles that break it."""

    port: str
    broken: Mask
    text: str


def _last(traces: Mapping[str, Trace]) -> dict[str, int]:
    return {name: int(trace[-1]) for name, trace in traces.items()}


class SliceModel:
    """Attributes and ports bear the vendor's names. A port keeps its value until it is set again.

    Clock enables start high and all else low. Data outputs are signed.
    """

    # The C model in ext/hardware/ relies on the order of each table, and of the legal values.
    _ATTRIBUTES: ClassVar[Mapping[str, tuple[Attribute, Sequence[Attribute]]]]  # default, legal
    _INPUT_BITS: ClassVar[Mapping[str, int]]
    _OUTPUTS: ClassVar[tuple[str, ...]]
    _NAME: ClassVar[str]

    def __init__(self, **attributes: Attribute) -> None:
        self._attributes = {name: default for name, (default, _) in self._ATTRIBUTES.items()}
        for name, value in attributes.items():
            self._attributes[name] = self._checked_attribute(name, value)
        self._complete_attributes(set(attributes))
        codes = [self._ATTRIBUTES[name][1].index(value) for name, value in self._attributes.items()]
        self._codes = np.array(codes, np.int64)
        self.reset()

    @property
    def attributes(self) -> dict[str, Attribute]:
        """Every attribute, defaults included."""
        return dict(self._attributes)

    def reset(self) -> None:
        """Return to the state at power-up."""
        self._registers = np.zeros(_hardware.register_count(self._NAME), np.int64)
        self._last_inputs = np.array([name.startswith("CE") for name in self._INPUT_BITS], np.int64)

    def settle(self, **inputs: int) -> dict[str, int]:
        """Set inputs, and return the outputs without a clock edge.

        Parameters
        ----------
        **inputs
            A value for each input port that changes.
        """
        return _last(self._drive(inputs, edge=False))

    def step(self, **inputs: int) -> dict[str, int]:
        """Set inputs, give one rising edge, and return the outputs after it.

        Parameters
        ----------
        **inputs
            A value for each input port that changes.
        """
        return _last(self._drive(inputs, edge=True))

    def run(self, **inputs: ArrayLike) -> dict[str, Trace]:
        """Give one rising edge for each element of the inputs, and return the outputs after each.

        Parameters
        ----------
        **inputs
            For each input port that changes, a value for each cycle or one for all cycles.
        """
        return self._drive(inputs, edge=True)

    def _checked_attribute(self, name: str, value: Attribute) -> Attribute:
        if name not in self._ATTRIBUTES:
            cure = suggest(name, self._ATTRIBUTES)
            raise InputError(f"{self._NAME} has no attribute {name}; {cure}")
        default, legal = self._ATTRIBUTES[name]
        kind = type(default)
        if kind is str:
            value = str(value).upper()
        if not isinstance(value, kind | np.integer) or kind(value) not in legal:
            choices = "48 bits" if isinstance(legal, range) else " or ".join(map(str, legal))
            raise InputError(f"{self._NAME}: {name} = {value!r} is illegal; give {choices}")
        return kind(value)

    def _complete_attributes(self, given: set[str]) -> None:
        """Fill in attributes that follow from others, and refuse illegal combinations."""

    def _error_rules(self, ports: Mapping[str, Trace]) -> Iterator[Rule]:
        """Yield the rules that inputs must keep."""
        raise NotImplementedError

    def _warning_rules(self, ports: Mapping[str, Trace]) -> Iterator[Rule]:
        """Yield the rules that inputs may break, with a warning."""
        return iter(())

    def _messages(self, rules: Iterator[Rule], ports: Mapping[str, Trace]) -> Iterator[str]:
        """Yield a message for each rule that is broken."""
        for port, broken, text in rules:
            if broken.any():
                cycle = int(broken.argmax())
                value = format(ports[port][cycle], f"0{self._INPUT_BITS[port]}b")
                yield f"{self._NAME}: {port} = {value} in cycle {cycle}: {text}"

    def _drive(self, inputs: Mapping[str, ArrayLike], edge: bool) -> dict[str, Trace]:
        columns = {name: self._column(name, value) for name, value in inputs.items()}
        lengths = {len(column) for column in columns.values() if column.ndim}
        if len(lengths) > 1:
            raise InputError(f"{self._NAME}: the inputs differ in length: {sorted(lengths)}")
        table = np.tile(self._last_inputs, (lengths.pop() if lengths else 1, 1))
        ports = dict(zip(self._INPUT_BITS, table.T, strict=True))
        for name, column in columns.items():
            ports[name][:] = column
        for message in self._messages(self._error_rules(ports), ports):
            raise InputError(message)
        for message in self._messages(self._warning_rules(ports), ports):
            warnings.warn(message, stacklevel=3)
        outputs = np.empty((len(table), len(self._OUTPUTS)), np.int64)
        _hardware.run_slice(self._NAME, self._codes, self._registers, table, outputs, edge)
        if len(table):
            self._last_inputs = table[-1].copy()
        return dict(zip(self._OUTPUTS, outputs.T, strict=True))

    def _column(self, name: str, value: ArrayLike) -> Trace:
        if name not in self._INPUT_BITS:
            raise InputError(f"{self._NAME} has no input {name}; {suggest(name, self._INPUT_BITS)}")
        bits, column = self._INPUT_BITS[name], np.asarray(value)
        lowest = -(1 << bits - 1) if bits >= _NARROWEST_DATA_BITS else 0
        if column.size and (
            column.dtype.kind not in "iub"
            or column.ndim > 1
            or not lowest <= int(column.min()) <= int(column.max()) < 1 << bits
        ):
            raise InputError(
                f"{self._NAME}: {name} has {bits} bits; give integers, {lowest} to {2**bits - 1}"
            )
        return column.astype(np.int64)
