"""What the slice classes share: checking attributes and ports, and stepping the C model."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deconv48.hardware import _hardware
from deconv48.support.errors import InputError, suggest

Attribute = int | str
Words = NDArray[np.int64]
Cycles = NDArray[np.bool_]
Violation = tuple[str, Cycles, str]  # the port, the cycles that break a rule, the rule

FLAG = (0, 1)


def _last(traces: Mapping[str, Words]) -> dict[str, int]:
    return {name: int(trace[-1]) for name, trace in traces.items()}


class SliceModel:
    """Attributes and ports bear the vendor's names. A port keeps its value until it is set again.

    Clock enables start high and all else low. Data outputs are signed.
    """

    # For each attribute, its default and its legal values, whose order the C model relies on.
    _ATTRIBUTES: ClassVar[Mapping[str, tuple[Attribute, Sequence[Attribute]]]]
    _INPUT_BITS: ClassVar[Mapping[str, int]]
    _OUTPUTS: ClassVar[tuple[str, ...]]
    _NAME: ClassVar[str]

    def __init__(self, **attributes: Attribute) -> None:
        self._attributes = {name: default for name, (default, _) in self._ATTRIBUTES.items()}
        for name, value in attributes.items():
            if name not in self._ATTRIBUTES:
                cure = suggest(name, self._ATTRIBUTES)
                raise InputError(f"{self._NAME} has no attribute {name}; {cure}")
            default, legal = self._ATTRIBUTES[name]
            if isinstance(default, str):
                value = str(value).upper()
            if (
                not isinstance(value, type(default) | np.integer)
                or type(default)(value) not in legal
            ):
                choices = "48 bits" if isinstance(legal, range) else " or ".join(map(str, legal))
                raise InputError(f"{self._NAME}: {name} = {value!r} is illegal; give {choices}")
            self._attributes[name] = type(default)(value)
        self._complete(set(attributes))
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
        self._held = np.array([name.startswith("CE") for name in self._INPUT_BITS], np.int64)

    def settle(self, **inputs: int) -> dict[str, int]:
        """Set inputs, and return the outputs without a clock edge."""
        return _last(self._drive(inputs, False))

    def step(self, **inputs: int) -> dict[str, int]:
        """Set inputs, give one rising edge, and return the outputs after it."""
        return _last(self._drive(inputs, True))

    def run(self, **inputs: ArrayLike) -> dict[str, Words]:
        """Step once for each element of the inputs; a single number holds for all cycles."""
        return self._drive(inputs, True)

    def _complete(self, given: set[str]) -> None:
        """Fill in attributes that follow others, and refuse illegal combinations."""

    def _violations(self, ports: Mapping[str, Words]) -> Iterator[Violation]:
        """Yield the rules whose breach is refused."""
        raise NotImplementedError

    def _cautions(self, ports: Mapping[str, Words]) -> Iterator[Violation]:
        """Yield the rules whose breach draws a warning, but runs."""
        return iter(())

    def _breaches(self, rules: Iterator[Violation], ports: Mapping[str, Words]) -> Iterator[str]:
        for port, broken, rule in rules:
            if broken.any():
                cycle = int(broken.argmax())
                value = format(ports[port][cycle], f"0{self._INPUT_BITS[port]}b")
                yield f"{self._NAME}: {port} = {value} in cycle {cycle}: {rule}"

    def _drive(self, inputs: Mapping[str, ArrayLike], edge: bool) -> dict[str, Words]:
        columns = {name: self._column(name, value) for name, value in inputs.items()}
        lengths = {len(column) for column in columns.values() if column.ndim}
        if len(lengths) > 1:
            raise InputError(f"{self._NAME}: the inputs differ in length: {sorted(lengths)}")
        table = np.tile(self._held, (lengths.pop() if lengths else 1, 1))
        ports = dict(zip(self._INPUT_BITS, table.T, strict=True))
        for name, column in columns.items():
            ports[name][:] = column
        for message in self._breaches(self._violations(ports), ports):
            raise InputError(message)
        for message in self._breaches(self._cautions(ports), ports):
            warnings.warn(message, stacklevel=3)
        outputs = np.empty((len(table), len(self._OUTPUTS)), np.int64)
        _hardware.run_slice(self._NAME, self._codes, self._registers, table, outputs, edge)
        if len(table):
            self._held = table[-1].copy()
        return dict(zip(self._OUTPUTS, outputs.T, strict=True))

    def _column(self, name: str, value: ArrayLike) -> Words:
        if name not in self._INPUT_BITS:
            raise InputError(f"{self._NAME} has no input {name}; {suggest(name, self._INPUT_BITS)}")
        bits, column = self._INPUT_BITS[name], np.asarray(value)
        lowest = -(1 << bits - 1) if bits >= 18 else 0  # data may be signed or a bit pattern
        if column.size and (
            column.dtype.kind not in "iub"
            or column.ndim > 1
            or not lowest <= int(column.min()) <= int(column.max()) < 1 << bits
        ):
            raise InputError(
                f"{self._NAME}: {name} has {bits} bits; give integers, {lowest} to {2**bits - 1}"
            )
        return column.astype(np.int64)
