"""Reads the ``[amplifier]`` table in any of its three forms."""

import math
from fractions import Fraction

from deconv48.design.diagnostics import Origin
from deconv48.design.schema import AmplifierTable
from deconv48.filters import Amplifier, InverseFilter, discretise
from deconv48.support import units
from deconv48.support.errors import InputError

_LONGEST_DECAY_SAMPLES = 10**9
_REMEMBERED = 1024
_RECENT: dict[tuple[str, Fraction], tuple[Amplifier | None, InverseFilter]] = {}

# The keys that each form requires, and those it also allows.
FORMS = {
    ("decay",): ("weights", "plateau", "method", "gain_frequency"),
    ("s_numerator", "s_denominator"): ("inverse", "method", "gain_frequency"),
    ("z_numerator", "z_denominator"): ("inverse",),
}


def read_amplifier(
    table: AmplifierTable, period: Fraction, origin: Origin
) -> tuple[Amplifier | None, InverseFilter]:
    """Return the amplifier in continuous time, if it was given so, and its inverse."""
    # Root finding is slow, and a search makes thousands of designs with one amplifier.
    identity = table.model_dump_json(), period
    if identity not in _RECENT:
        if len(_RECENT) >= _REMEMBERED:
            _RECENT.clear()
        found = _RECENT[identity] = _read(table, period, origin)
        return found
    return _RECENT[identity]


def _read(
    table: AmplifierTable, period: Fraction, origin: Origin
) -> tuple[Amplifier | None, InverseFilter]:
    key = f"amplifier.{_form(table, origin)}"
    direction = -1 if table.inverse else 1
    if table.z_numerator and table.z_denominator:
        with origin.blame(key):
            sides = (table.z_denominator, table.z_numerator)[::direction]
            return None, InverseFilter.from_polynomials(*sides)
    with origin.blame(key):
        if table.s_numerator and table.s_denominator:
            sides = (table.s_numerator, table.s_denominator)[::direction]
            amplifier = Amplifier.from_polynomials(*sides)
        else:
            decays = [units.seconds(decay, period) for decay in table.decay or ()]
            if not all(period / 10 <= d <= period * _LONGEST_DECAY_SAMPLES for d in decays):
                raise InputError(
                    "a decay must last from 0.1 to 1e9 samples; check its unit and adc.sample_rate"
                )
            amplifier = Amplifier.from_decays(decays, table.weights, table.plateau or 0)
    method = table.method or "matched_z_gain"
    with origin.blame("amplifier.gain_frequency"):
        if table.gain_frequency and method != "matched_z_gain":
            raise InputError(f"has no effect on {method!r}; remove it or use 'matched_z_gain'")
        omega = _omega(table.gain_frequency, period)
    with origin.blame(key):
        return amplifier, discretise(amplifier, period, method, omega)


def _form(table: AmplifierTable, origin: Origin) -> str:
    """Check that the keys make up one form, and return its first key."""
    given = table.model_dump(exclude_none=True).keys()
    forms = [form for form in FORMS if given & set(form)]
    if len(forms) != 1:
        choices = "; ".join(" with ".join(form) for form in FORMS)
        raise origin.error("amplifier", f"give exactly one of: {choices}")
    (form,) = forms
    for key in form:
        if key not in given:
            raise origin.error(f"amplifier.{key}", "is missing; add it")
    for key in given:
        if key not in form + FORMS[form]:
            raise origin.error(f"amplifier.{key}", f"does not go with {form[0]}; remove it")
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
