"""``compare``: a dump of a team's own RTL against a vector case."""

from pathlib import Path

from deconv48.outputs import StrPath
from deconv48.verification.comparison import Comparison, compare_dump
from deconv48.verification.dumps import DumpOptions
from deconv48.verification.stored import open_case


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
) -> Comparison:
    """Hold a dump of your own RTL against a vector case, and name the likely mistake.

    ``latency`` requires that many words of the dump ahead of the first result.
    """
    options = DumpOptions(signal, valid, clock, radix)
    return compare_dump(open_case(Path(case)), Path(dump), options, node, latency)
