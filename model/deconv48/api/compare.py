"""``compare``: a dump of a team's own RTL against a vector case."""

import math
from numbers import Integral, Real

from deconv48.support.errors import InputError, argument
from deconv48.support.outputs import StrPath, user_path
from deconv48.verification.dumps.comparison import compare_dump
from deconv48.verification.dumps.reading import DumpOptions, check_options
from deconv48.verification.dumps.report import Comparison
from deconv48.verification.dumps.waveforms import WIDEST_WORD
from deconv48.verification.vectors.reader import open_case

_MOST_LATENCY = 1 << 31


def compare(
    case: StrPath,
    dump: StrPath,
    *,
    signal: str | None = None,
    node: str | None = None,
    valid: str | None = None,
    clock: str | None = None,
    radix: str | None = None,
    latency: int | None = None,
    tolerance: float | None = None,
    bits: int | None = None,
    valid_is: str | None = None,
) -> Comparison:
    """Hold a dump of your own RTL against a vector case, and name the likely mistake.

    Parameters
    ----------
    case : path
        The folder of one vector case.
    dump : path
        Your output: a word on each line, a table, an ILA export, or a VCD, FST or GHW file.
    signal : str, optional
        The column or variable to compare. By default, the one that is named like the node.
    node : str, optional
        The node that the words should equal. By default, the output, and any further
        outputs that the dump holds under their own names.
    valid : str, optional
        Only the rows or clocks in which this signal is high count.
    clock : str, optional
        The clock in a waveform.
    radix : {"hex", "dec", "bin"}, optional
        By default, it is told from the digits.
    latency : int, optional
        Require so many words ahead of the first result. By default, any number may come.
    tolerance : float, optional
        Judge against the float chain, at any scale, and allow this error in codes.
    bits : int, optional
        The width of the words, where the dump hides it.
    valid_is : {"enable", "strobe"}, optional
        Whether ``valid`` is high one clock ahead of its word, or with it. By default, try both.

    Returns
    -------
    Comparison
    """
    for name, path in (("case", case), ("dump", dump)):
        if not isinstance(path, str) and not hasattr(path, "__fspath__"):
            raise InputError(f"the {name} is of type {type(path).__name__}; give its path")
    if not isinstance(node, str | None):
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
