"""Reads the ``[amplifier]`` table in any of its forms."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from deconv48.design.diagnostics import Origin
from deconv48.design.schema import AmplifierTable
from deconv48.filters import Amplifier, Factor, InverseFilter, discretise
from deconv48.filters.inverse import UnstableInverseError, paired
from deconv48.filters.polynomials import fixes_time_constants
from deconv48.support import units
from deconv48.support.errors import InputError

_LONGEST_DECAY_SAMPLES = 10**9
_REMEMBERED = 1024
_PLANE_OF_ROOTS = "these are roots in z, so give exp(s T) for a root in s, or use s_numerator"

# The keys that each form requires, and those it also allows.
FORMS = {
    ("decay",): ("weights", "plateau", "method", "gain_frequency"),
    ("s_numerator", "s_denominator"): ("inverse", "method", "gain_frequency"),
    ("z_numerator", "z_denominator"): ("inverse",),
    ("sos",): ("inverse",),
    ("zeros", "poles", "gain"): ("inverse",),
}


class AmplifierModel(NamedTuple):
    inverse: InverseFilter
    continuous: Amplifier | None = None  # unless it was given in z
    warnings: tuple[str, ...] = ()


_RECENT: dict[tuple[str, Fraction], AmplifierModel] = {}


def read_amplifier(table: AmplifierTable, period: Fraction, origin: Origin) -> AmplifierModel:
    # Root finding is slow, and a search makes thousands of designs with one amplifier.
    identity = table.model_dump_json(), period
    if identity not in _RECENT:
        if len(_RECENT) >= _REMEMBERED:
            _RECENT.clear()
        found = _RECENT[identity] = _read(table, period, origin)
        return found
    return _RECENT[identity]


def _read(table: AmplifierTable, period: Fraction, origin: Origin) -> AmplifierModel:
    key = f"amplifier.{_form(table, origin)}"
    if table.gain is not None:
        return _from_roots(table, table.gain, origin)
    if table.z_numerator and table.z_denominator:
        given = Factor(tuple(table.z_numerator), tuple(table.z_denominator))
        names = {key: given.numerator, "amplifier.z_denominator": given.denominator}
        with origin.blame(key):
            return _from_factors([given], bool(table.inverse), names)
    if table.sos:
        with origin.blame(key):
            return _from_sos(table.sos, bool(table.inverse))
    with origin.blame(key):
        amplifier = _continuous(table, period)
    method = table.method or "matched_z_gain"
    with origin.blame("amplifier.gain_frequency"):
        if table.gain_frequency and method != "matched_z_gain":
            raise InputError(f"has no effect on {method!r}; remove it or use 'matched_z_gain'")
        omega = _omega(table.gain_frequency, period)
    with origin.blame(key):
        return AmplifierModel(discretise(amplifier, period, method, omega), amplifier)


def _continuous(table: AmplifierTable, period: Fraction) -> Amplifier:
    if table.s_numerator and table.s_denominator:
        if table.inverse:
            return Amplifier.from_polynomials(table.s_denominator, table.s_numerator)
        return Amplifier.from_polynomials(table.s_numerator, table.s_denominator)
    decays = [units.seconds(decay, period) for decay in table.decay or ()]
    if not all(period / 10 <= d <= period * _LONGEST_DECAY_SAMPLES for d in decays):
        raise InputError(
            "a decay must last from 0.1 to 1e9 samples; check its unit and adc.sample_rate"
        )
    return Amplifier.from_decays(decays, table.weights, table.plateau or 0)


def _from_sos(rows: Sequence[Sequence[float]], is_inverse: bool) -> AmplifierModel:
    factors, names = [], {}
    for number, row in enumerate(rows, start=1):
        b, a = tuple(row[:3]), tuple(row[3:])
        for letter, side in (("b", b), ("a", a)):
            if not any(side):
                raise InputError(f"row {number} has {letter} = 0, 0, 0; for none, write 1, 0, 0")
            if not side[0]:
                raise InputError(
                    f"row {number} has {letter}0 = 0, a shift in time that has no inverse; "
                    f"move its {letter} to the left, and pad with zeros on the right"
                )
            names[f"amplifier.sos, {letter} of row {number}"] = _without_padding(side)
        factors.append(Factor(_without_padding(b), _without_padding(a)))
    return _from_factors(factors, is_inverse, names)


def _without_padding(side: tuple[float, ...]) -> tuple[float, ...]:
    return side if side[-1] else _without_padding(side[:-1])


def _from_factors(
    factors: Sequence[Factor], is_inverse: bool, names: Mapping[str, Sequence[float]]
) -> AmplifierModel:
    """``names`` has each of the factors' polynomials under the name that a warning gives it."""
    if not is_inverse:
        factors = [Factor(factor.denominator, factor.numerator) for factor in factors]
    warnings = tuple(
        f"{name}: rounding in the last digit of these coefficients can move a time constant by "
        "over 0.1%, or lose it; give the amplifier as decay, as zeros, poles and gain, or as sos "
        "with one slow root in each row"
        for name, polynomial in names.items()
        if polynomial[0] and not fixes_time_constants(polynomial)
    )
    try:
        return AmplifierModel(InverseFilter.from_factors(factors), warnings=warnings)
    except InputError as error:
        raise InputError("; ".join([str(error), *warnings[:1]])) from None


def _from_roots(table: AmplifierTable, gain: float, origin: Origin) -> AmplifierModel:
    # The amplifier's poles are the inverse filter's zeros.
    zero_key, pole_key = ("zeros", "poles") if table.inverse else ("poles", "zeros")
    roots = {}
    for key in (zero_key, pole_key):
        with origin.blame(f"amplifier.{key}"):
            roots[key] = paired([complex(root) for root in getattr(table, key)])
    if not 1e-6 <= abs(gain) <= 1e6:
        raise origin.error(
            "amplifier.gain", "must have a size of 1e-6 to 1e6; scale the amplifier to about one"
        )
    warnings = []
    if (largest := max(map(abs, roots[zero_key]), default=0)) > 1 + 1e-12:
        problem = f"a magnitude of {largest:.12g} makes the amplifier's pulses grow"
        if not table.inverse:
            raise origin.error("amplifier.poles", f"{problem}; {_PLANE_OF_ROOTS}")
        warnings.append(f"amplifier.zeros: {problem}; {_PLANE_OF_ROOTS}")
    try:
        inverse = InverseFilter.from_roots(
            roots[zero_key], roots[pole_key], gain if table.inverse else 1 / gain
        )
    except UnstableInverseError as error:
        raise origin.error(f"amplifier.{pole_key}", f"{error}; {_PLANE_OF_ROOTS}") from None
    except InputError as error:
        raise origin.error("amplifier.zeros", str(error)) from None
    return AmplifierModel(inverse, warnings=tuple(warnings))


def _form(table: AmplifierTable, origin: Origin) -> str:
    """Check that the keys make up one form, and return its first key."""
    given = table.model_dump(exclude_none=True).keys()
    forms = [form for form in FORMS if (given - {"gain"}) & set(form)]
    if len(forms) != 1:
        choices = "; ".join(" with ".join(form) for form in FORMS)
        raise origin.error("amplifier", f"give exactly one of: {choices}")
    (form,) = forms
    for key in form:
        if key not in given:
            raise origin.error(f"amplifier.{key}", "is missing; add it")
    for key in given:
        if key not in form + FORMS[form]:
            cure = "remove it"
            if key == "gain" and table.sos:
                cure = "multiply the first row's b0, b1 and b2 by it, and remove it"
            raise origin.error(f"amplifier.{key}", f"does not go with {form[0]}; {cure}")
    return form[0]


def _omega(text: str | None, period: Fraction) -> float | None:
    if text is None or text.lower() == "1/tau":
        return None
    if text.lower() in ("nyquist", "pi/t"):
        return math.pi / period
    per_radian = Fraction(1 / math.tau)
    hertz = units.quantity(text, units.FREQUENCY | {"rad/s": per_radian})
    if hertz * period > 0.5 + 1e-9:
        raise InputError(f"{text} is above half the sample rate; give 'nyquist' or less")
    return math.tau * hertz
