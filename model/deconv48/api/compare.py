"""``compare``: a dump of a team's own RTL against a vector case."""

import math
from numbers import Integral, Real

from deconv48.support.errors import InputError, argument
from deconv48.support.outputs import StrPath, user_path
from deconv48.verification.dumps.reading import DumpOptions, check_options
from deconv48.verification.dumps.waveforms import WIDEST_WORD
from deconv48.verification.scoreboard.comparison import Comparison, compare_dump
from deconv48.verification.vectors.reader import open_case

_MOST_LATENCY = 1 << 31


def compare(
    case: StrPath,
    dump: StrPath,
    *,
    signal: str | None = None,
    node: str = "trapezoid",
    valid: str | None = None,
    clock: str | None = None,
    radix: str | None = None,
    latency: int | None = None,
    tolerance: float | None = None,
    bits: int | None = None,
    valid_is: str | None = None,
) -> Comparison:
    """Hold a dump of your own RTL against a vector case, and name the likely mistake.

    ``latency`` requires that many words of the dump ahead of the first result. With a
    ``tolerance`` in codes, the words may have any scale, and are judged against the float chain.
    ``bits`` is their width. ``valid_is`` says whether ``valid`` is an "enable" or a "strobe".
    """
    for name, path in (("case", case), ("dump", dump)):
        if not isinstance(path, str) and not hasattr(path, "__fspath__"):
            raise InputError(f"the {name} is of type {type(path).__name__}; give its path")
    if not isinstance(node, str):
        raise InputError(f"{argument('node', node)} is no name; give it as text")
    if tolerance is not None:
        given: object = tolerance
        if isinstance(given, bool) or not isinstance(given, Real) or not 0 < tolerance < math.inf:
            raise InputError(
                f"{argument('tolerance', tolerance)} is no error in codes; give a number above 0"
            )
        tolerance = float(tolerance)
    latency = _whole("latency", latency, 0, _MOST_LATENCY)
    options = DumpOptions(
        signal, valid, clock, radix, _whole("bits", bits, 2, WIDEST_WORD), valid_is
    )
    check_options(options)
    return compare_dump(
        open_case(user_path(case)), user_path(dump), options, node, latency, tolerance
    )


def _whole(name: str, value: object, lowest: int, highest: int) -> int | None:
    if value is None:
        return None
    number = int(value) if isinstance(value, Integral) and not isinstance(value, bool) else -1
    if lowest <= number <= highest:
        return number
    raise InputError(
        f"{argument(name, value)} is not possible; give a whole number from {lowest} to {highest}"
    )
