"""The keys of a design file, their types and their limits."""

import cmath
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Literal, TypeGuard, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    FiniteFloat,
)

from deconv48.design.devices import DeviceName
from deconv48.design.tables import Tables, plain_copy
from deconv48.filters import Method
from deconv48.filters.inverse import MAX_ORDER
from deconv48.fixed import Overflow, Rounding
from deconv48.support import units
from deconv48.support.errors import InputError

FORMAT_VERSION = 1
MAX_WORD_BITS = 48
MAX_NODE_BITS = 64  # of the Jordanov and Stein structures; the others stop at MAX_WORD_BITS + 1
MAX_MULTIPLIER_SHIFT = 51  # so that a float holds 1 + K exactly
MAX_ADC_BITS = 32
MAX_SHAPER_SAMPLES = 65536
MAX_CHANNELS = 256
MAX_TAIL_SHIFT = 6
MAX_INTERLEAVE = 32

StructureName = Literal[
    "cascade", "direct", "jordanov", "stein", "equations"
]  # each in datapath/structures/
# Where it is not the device's narrow port. 35 bits are the most that two slices multiply.
DEFAULT_COEFFICIENT_BITS: dict[StructureName, int] = {"direct": 35}

Interface = Literal["plain", "axi_stream"]
Bus = Literal["write_port", "axi_lite"]

T = TypeVar("T")


def _lower_case(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _root(value: object) -> object:
    """Return a real root as a float, and a complex one as text."""
    root = None
    with suppress(ValueError, OverflowError):
        if isinstance(value, str):
            root = complex(re.sub(r"\s*([+-])\s*", r"\1", value).replace("i", "j"))
        elif _is_number(value):
            root = complex(value)
        elif isinstance(value, list) and len(value) == 2 and all(map(_is_number, value)):
            root = complex(*value)
    if root is None or not cmath.isfinite(root) or max(abs(root.real), abs(root.imag)) > 1e30:
        raise InputError(
            f'{repr(value)[:60]} is no root in z; give a number, "0.9+0.1j" or [0.9, 0.1]'
        )
    return plain_copy(root)


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _sos_rows(value: object) -> object:
    """A single row needs no brackets of its own."""
    rows = [value] if isinstance(value, list) and value and all(map(_is_number, value)) else value
    for number, row in enumerate(rows if isinstance(rows, list) else (), start=1):
        if not isinstance(row, list) or len(row) != 6:
            raise InputError(
                f"row {number} should be the six numbers b0, b1, b2, a0, a1, a2; "
                "a first-order section has b2 = a2 = 0"
            )
    return rows


def _with_unit(known: units.Units) -> Callable[[str], str]:
    def check(text: str) -> str:
        units.quantity(text, known)
        return text

    return check


def _one_line(text: str) -> str:
    # Python calls no space printable but the plain one.
    if not all(letter.isprintable() or unicodedata.category(letter) == "Zs" for letter in text):
        raise InputError("holds a line break or control character; keep it to one line of text")
    return text


def _identifier(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", text):
        raise InputError(
            f"{text!r} cannot begin a name in VHDL and Verilog; start with a letter, and go on "
            "with letters, digits and single underscores between them"
        )
    return text


Choice = Annotated[T, BeforeValidator(_lower_case)]
WordBits = Annotated[int, Field(ge=2, le=MAX_WORD_BITS)]
ShaperLength = Annotated[int, Field(ge=1, le=MAX_SHAPER_SAMPLES)] | str
Polynomial = Annotated[list[FiniteFloat], Field(min_length=1, max_length=MAX_ORDER + 1)]
# Roots at the origin, and those that cancel, do not count towards the order.
Roots = Annotated[
    list[Annotated[float | str, BeforeValidator(_root)]],
    Field(max_length=4 * MAX_ORDER),
    BeforeValidator(_as_list),
]
Sos = Annotated[
    list[list[FiniteFloat]],
    Field(min_length=1, max_length=2 * MAX_ORDER),
    BeforeValidator(_sos_rows),
]
Positive = Annotated[FiniteFloat, Field(gt=0, le=1e12)]
Shift = Annotated[int, Field(ge=0, le=60)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)


class AdcTable(Table):
    sample_rate: Annotated[str, AfterValidator(_with_unit(units.RATE))]
    bits: Annotated[int, Field(ge=2, le=MAX_ADC_BITS)]
    signed: bool = True
    polarity: Choice[Literal["positive", "negative"]] = "positive"
    baseline: Choice[int | Literal["auto"]] = 0
    resting_code: int | None = None
    baseline_samples: Annotated[int, Field(ge=1, le=1 << 20)] = 32
    rails: Annotated[list[int], Field(min_length=2, max_length=2)] | None = None
    full_scale: Annotated[str, AfterValidator(_with_unit(units.VOLTAGE))] | None = None
    volts_per_code: Annotated[str, AfterValidator(_with_unit(units.VOLTAGE))] | None = None
    energy_per_code: Annotated[str, AfterValidator(_with_unit(units.ENERGY))] | None = None


class AmplifierTable(Table):
    decay: (
        Annotated[list[str], Field(min_length=1, max_length=MAX_ORDER), BeforeValidator(_as_list)]
        | None
    ) = None
    weights: list[FiniteFloat] | None = None
    plateau: FiniteFloat | None = None
    s_numerator: Polynomial | None = None
    s_denominator: Polynomial | None = None
    z_numerator: Polynomial | None = None
    z_denominator: Polynomial | None = None
    sos: Sos | None = None
    zeros: Roots | None = None
    poles: Roots | None = None
    gain: FiniteFloat | None = None
    inverse: bool | None = None
    method: Choice[Method] | None = None
    gain_frequency: str | None = None


class ShaperTable(Table):
    window: ShaperLength
    average: ShaperLength


class PinnedCoefficient(Table):
    """whole + stored / 2**shift"""

    whole: Annotated[int, Field(ge=-2, le=2)] = 0
    stored: Annotated[int, Field(ge=-(1 << MAX_WORD_BITS - 1), lt=1 << MAX_WORD_BITS - 1)] = 0
    shift: Shift = 0


class NodeTable(Table):
    """What one stage does otherwise than ``[datapath]`` says."""

    bits: Annotated[int, Field(ge=2, le=MAX_NODE_BITS)] | None = None
    fraction_bits: Annotated[int, Field(ge=-32, le=60)] | None = None
    rounding: Choice[Rounding] | None = None
    overflow: Choice[Overflow] | None = None
    error_feedback: bool | None = None
    feedforward: (
        Annotated[list[PinnedCoefficient], Field(min_length=1, max_length=MAX_ORDER + 1)] | None
    ) = None
    feedback: Annotated[list[PinnedCoefficient], Field(max_length=MAX_ORDER)] | None = None


class DatapathTable(Table):
    """``None`` stands for a default that depends on the device or the structure."""

    device: Choice[DeviceName] = "kintex7"
    structure: Choice[StructureName] = "cascade"
    sample_bits: WordBits | None = None
    coefficient_bits: WordBits | None = None
    guard_bits: Choice[Annotated[int, Field(ge=0, le=32)] | Literal["auto"]] = "auto"
    output_bits: Choice[WordBits | Literal["sample"]] = 31
    rounding: Choice[Rounding] = "floor"
    overflow: Choice[Overflow] = "wrap"
    stage_register: bool = True
    error_feedback: bool = True
    roots: Choice[Literal["distance", "plain"]] = "distance"
    differentiator: Choice[Literal["first", "last", "modular"]] = "first"
    gain_position: Choice[Literal["first", "last", "none"]] = "last"
    sections: Annotated[int, Field(ge=1, le=MAX_ORDER)] | None = None
    section_order: list[int] | None = None
    zero_order: list[int] | None = None
    multiplier: Annotated[int, Field(ge=0, lt=1 << MAX_WORD_BITS - 1)] | None = None
    multiplier_fraction_bits: Annotated[int, Field(ge=0, le=MAX_MULTIPLIER_SHIFT)] | None = None
    equations: str | None = None
    constants: Annotated[dict[str, int], Field(max_length=256)] | None = None
    outputs: (
        Annotated[list[str], Field(min_length=1, max_length=16), BeforeValidator(_as_list)] | None
    ) = None
    when: str | None = None
    nodes: dict[str, NodeTable] = Field(default_factory=dict)


class BudgetTable(Table):
    """The signals on which a design is judged, and the error allowed on them, in codes."""

    tolerance: Positive | None = None
    heights: (
        Annotated[list[Positive], Field(min_length=1, max_length=16), BeforeValidator(_as_list)]
        | None
    ) = None
    noise: Annotated[FiniteFloat, Field(ge=0, le=1e9)] = 2.0
    rise: ShaperLength = 1
    horizon: Annotated[int, Field(ge=16, le=1 << 20)] | None = None
    count_rate: Annotated[FiniteFloat, Field(gt=0, le=1e12)] | None = None
    stream_tolerance: Positive | None = None
    guarantee: Positive | None = None
    mismatch: Annotated[FiniteFloat, Field(ge=0, le=0.9)] | None = None


class TriggerTable(Table):
    """``None`` stands for a default from the amplifier, the shaper and ``budget.rise``."""

    threshold: Positive
    fall: Positive | None = None
    fast_length: ShaperLength | None = None
    tail_shift: Annotated[int, Field(ge=0, le=MAX_TAIL_SHIFT)] | None = None
    pick_off: ShaperLength | None = None
    hold: ShaperLength | None = None
    longest: ShaperLength | None = None
    baseline_time: ShaperLength | None = None
    settling: ShaperLength | None = None
    time_bits: Annotated[int, Field(ge=16, le=MAX_WORD_BITS)] = 32


class HardwareTable(Table):
    name: Annotated[str, Field(max_length=64), AfterValidator(_identifier)] | None = None
    clock: Annotated[str, AfterValidator(_with_unit(units.FREQUENCY))] | None = None
    channels: Annotated[int, Field(ge=1, le=MAX_CHANNELS)] | None = None
    interleave: Annotated[int, Field(ge=1, le=MAX_INTERLEAVE)] | None = None
    coefficients: Choice[Literal["constant", "loadable"]] | None = None
    interface: Choice[Interface] | None = None
    overflow_flags: bool | None = None
    bus: Choice[Bus] | None = None
    spread: Annotated[FiniteFloat, Field(ge=0, le=0.9)] | None = None
    longest_window: ShaperLength | None = None
    longest_average: ShaperLength | None = None


class DesignFile(Table):
    version: int = FORMAT_VERSION
    name: Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_one_line)]
    adc: AdcTable
    amplifier: AmplifierTable
    shaper: ShaperTable
    datapath: DatapathTable = DatapathTable()
    trigger: TriggerTable | None = None
    budget: BudgetTable = BudgetTable()
    hardware: HardwareTable = HardwareTable()
    channels: dict[str, Tables] = Field(default_factory=dict)
