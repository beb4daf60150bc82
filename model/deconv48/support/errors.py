"""The exception that stands for a user's mistake, and the words of its cure."""

import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches

_ON_COMMAND_LINE = ContextVar("on_command_line", default=False)


class InputError(ValueError):
    """A design, recording or argument is wrong. The message names the place and the cure."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the cure for an unknown word: the likely one, or else all of them."""
    known = list(choices)
    by_lower_case = {choice.lower(): choice for choice in known}
    if close := get_close_matches(word.lower(), by_lower_case, n=1, cutoff=0.7):
        return f"did you mean {by_lower_case[close[0]]!r}?"
    return f"choose from {', '.join(known)}"


@contextmanager
def on_command_line() -> Iterator[None]:
    """Within this block, messages name flags instead of Python's arguments."""
    token = _ON_COMMAND_LINE.set(True)
    try:
        yield
    finally:
        _ON_COMMAND_LINE.reset(token)


def is_on_command_line() -> bool:
    return _ON_COMMAND_LINE.get()


def spelling(for_a_command: str, for_python: str) -> str:
    return for_a_command if _ON_COMMAND_LINE.get() else for_python


def argument(name: str, value: object = None) -> str:
    """Spell an argument as the user would write it.

    >>> argument("sample_rate"), argument("layout", "rows"), argument("force", True)
    ('sample_rate=', "layout='rows'", 'force=True')
    >>> with on_command_line():
    ...     argument("sample_rate"), argument("layout", "rows"), argument("force", True)
    ('--sample-rate', '--layout rows', '--force')
    """
    flag = f"--{name.replace('_', '-')}" + ("" if value is None or value is True else f" {value}")
    return spelling(flag, f"{name}={'' if value is None else repr(value)}")


def set_flag(assignment: str) -> str:
    """Spell "key=value" for a shell, in a report that reads the same however it was made."""
    return f"--set {shlex.quote(assignment)}"


def setting(key: str, value: str | None = None) -> str:
    """Spell the way to change a design's key, or without a value to remove it."""
    flag = f"--set {key}=" if value is None else f"--set '{key}={value}'"
    return spelling(flag, f"with_settings({{{key!r}: {value!r}}})")
