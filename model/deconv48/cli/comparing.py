"""The command that holds a dump of a team's own RTL against a vector case."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.printing import finish, table


def compare(
    case: arg.CaseFolder,
    dump: Annotated[
        Path, Argument(metavar="DUMP", help="Your output: hex, decimal, CSV, VCD or an ILA export.")
    ],
    signal: Annotated[
        str | None, Option(metavar="NAME", help="The column or VCD variable to compare.")
    ] = None,
    node: Annotated[
        str, Option(metavar="NAME", help="The node that it should equal.")
    ] = "trapezoid",
    valid: Annotated[
        str | None, Option(metavar="NAME", help="Count only rows or clocks where this one is high.")
    ] = None,
    clock: Annotated[str | None, Option(metavar="NAME", help="The clock in a VCD.")] = None,
    radix: Annotated[
        str | None, Option(metavar="hex|decimal|binary", help="By default, told from the digits.")
    ] = None,
    latency: Annotated[
        int | None,
        Option(min=0, metavar="N", help="Require this many words ahead of the first result."),
    ] = None,
    json: arg.Json = False,
) -> None:
    """Check your own output against a case, and name the mistake."""
    result = deconv48.compare(
        case, dump, signal=signal, node=node, valid=valid, clock=clock, radix=radix, latency=latency
    )
    finish(result, json, _compare_lines(result), result.passed)


def _compare_lines(result: "deconv48.Comparison") -> Iterator[str]:
    yield f"{'PASS' if result.passed else 'FAIL'}: {result.message}."
    column = f"column {result.signal}" if result.signal else "the dump"
    yield f"Compared {column} with {result.node}, per {result.unit}."
    if result.latency is not None:
        yield f"Latency: {result.latency} words of the dump come ahead of the first result."
    if result.context:
        yield ""
        yield from table(
            ("", result.unit, "in the dump", "expected", "got", "expected", "got"),
            (
                (
                    ">" * (row.index == result.first_mismatch),
                    *(row.index, row.place, row.expected, row.got, row.expected_hex, row.got_hex),
                )
                for row in result.context
            ),
        )
        yield ""
        for number, cause in enumerate(result.causes):
            yield (
                f"{'Or equally' if number else 'This explains every word'}: {cause.description}."
            )
        if not result.causes:
            yield "No single usual mistake explains the dump. Compare earlier nodes with --node."
