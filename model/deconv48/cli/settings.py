"""Reads ``--set``."""

from collections.abc import Iterable

from deconv48.support.errors import InputError
from deconv48.support.toml_reading import parse_toml


def parse_settings(assignments: Iterable[str] | None) -> dict[str, object]:
    """Read ``section.key=value`` texts. A value is TOML, or else text; none removes the key.

    >>> parse_settings(["adc.bits=12", "amplifier.decay=5 us", "datapath.nodes="])
    {'adc.bits': 12, 'amplifier.decay': '5 us', 'datapath.nodes': None}
    """
    settings: dict[str, object] = {}
    for assignment in assignments or ():
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not all(key.split(".")):
            raise InputError(f"--set {assignment}: write it as section.key=value")
        try:
            settings[key] = parse_toml(f"value = {text}")["value"]
        except ValueError:
            settings[key] = text or None
    return settings
