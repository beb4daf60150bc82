"""The figures of a version 1 ``budget.json`` that version 2 corrects, and so cannot be held to.

Version 1 followed a pulse for a short record only, and its arrays had a larger circuit for the same
bits. A place is a dotted path into the JSON, in which a star stands for every key or item.
"""

from collections.abc import Sequence

from deconv48.design.tables import Tables
from deconv48.support.results import Json

_OF_A_VERDICT = ("passed", "failures", "error", "by_height", "stream_error", "overflow_count")
_OF_A_STRUCTURE = ("passed", "error", "stream_error", "overflow_count")
_OF_A_CHANNEL = ("error", "stream_error", "problems")
_OF_ROUNDING = ("measured_bias", "measured_rms", "measured_max", "white_noise_holds")
_OF_A_CIRCUIT = ("clock_estimate", "resources", "channels_per_part", "scarcest_resource")
_PLACES = (
    "passed",
    "word_lengths",
    "sources",
    "coefficients.each.*.trapezoid",
    "coefficients.together.trapezoid",
    "rounding.signal.samples",
    "rounding.signal.ended_by_overflow",
    *(f"rounding.{rows}.*.{key}" for rows in ("nodes.*", "total") for key in _OF_ROUNDING),
    *(
        f"structures.{rows}.*.{key}"
        for rows in ("points", "by_fraction_bits")
        for key in _OF_A_STRUCTURE
    ),
    *(f"core.{rows}.*.{key}" for rows in ("by_channel", "corners") for key in _OF_A_CHANNEL),
    "core.worst_channel",
)


def corrected_places(budget: Tables, is_of_a_preset: bool = False) -> list[str]:
    """Return the corrected places that a version 1 budget has. The presets' tolerances are some."""
    own, verdicts = budget.get("device"), budget.get("verdicts")
    keys = (*_OF_A_VERDICT, "tolerance", "stream_tolerance") if is_of_a_preset else _OF_A_VERDICT
    places = [*_PLACES, *(f"verdicts.{own}.{key}" for key in keys)]
    if isinstance(budget.get("core"), dict):
        places += ["fabric_bits", "critical_path", "core.share_of_part", *_OF_A_CIRCUIT]
        places += [f"verdicts.{own}.{key}" for key in _OF_A_CIRCUIT]
        places.append(f"verdicts.{own}.channels")  # a float's rounding made some one too few
    if isinstance(verdicts, dict):  # another device is judged with other words
        places += [f"verdicts.{device}" for device in verdicts if device != own]
    return [place for place in places if without(budget, [place]) != budget]


def without(value: Json, places: Sequence[str]) -> Json:
    """Return a copy that lacks the keys at these places."""

    def below(key: object) -> list[str]:
        paths = (place.partition(".") for place in places)
        return [rest for first, _, rest in paths if rest and first in ("*", key)]

    if places and isinstance(value, dict):
        return {key: without(item, below(key)) for key, item in value.items() if key not in places}
    if places and isinstance(value, list):
        return [without(item, below("*")) for item in value]
    return value
