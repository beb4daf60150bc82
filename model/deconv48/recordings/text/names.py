"""Tells by its name whether a column holds samples, or something about each event."""

import re

_OF_AN_EVENT = re.compile(
    r"(cal(ib\w*)?|trap|daq)?_?energ(y|ies|ie)\w*|[eq]_?(long|short)|psd|charge|area|integral"
    r"|(pulse_?)?heights?|pile_?up|flags?|time_?tags?|(event|evt|trigger)s?_?(n[a-z]*|id|time)?"
    r"|board|baseline|bin"
)
_OF_A_PLACE = re.compile(r"t|times?|time_?stamps?|ts|(channel|chan|ch)s?|index|counts")
_OF_SAMPLES = re.compile(
    r"(adc|wave|wf|trace|signal|volt|sample[s\d_]|data|value|raw|code).*|ampl|[uvy]"
    r"|(channel|ch|c|s)_?(\d+|[a-h])"
)


def _plain(name: str) -> str:
    """``raw/Energy (keV)`` is ``energy``."""
    bare = re.sub(r"\s*[(\[].*", "", name).rpartition("/")[2]
    return re.sub(r"[\s-]+", "_", bare.strip().lower())


def describes_events(name: str) -> bool:
    return bool(_OF_AN_EVENT.fullmatch(_plain(name)))


def may_hold_samples(name: str) -> bool:
    return not (describes_events(name) or _OF_A_PLACE.fullmatch(_plain(name)))


def is_event_list(names: list[str]) -> bool:
    """Whether columns of these names are a list of events, or a spectrum, with no samples.

    >>> is_event_list(["Timestamp", "Energy (keV)"]), is_event_list(["event", "sample", "adc"])
    (True, False)
    """
    plain = list(map(_plain, names))
    is_spectrum = plain in (["channel", "counts"], ["ch", "counts"])
    has_samples = any(map(_OF_SAMPLES.fullmatch, plain))
    return is_spectrum or (any(map(describes_events, names)) and not has_samples)
