"""The exception that stands for a user's mistake."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A design, recording or argument is wrong. The message names the place and the cure."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the cure for an unknown word: the likely one, or else all of them."""
    known = list(choices)
    by_lower_case = {choice.lower(): choice for choice in known}
    if close := get_close_matches(word.lower(), by_lower_case, n=1, cutoff=0.7):
        return f"did you mean {by_lower_case[close[0]]!r}?"
    return f"choose from {', '.join(known)}"
