"""``deconv48 compare``"""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.printing import finish, table

_VALID_KINDS = {
    "enable": "an enable, which is high one clock ahead of its word",
    "strobe": "a strobe, which is high with its word",
}


def compare(
    case: arg.CaseFolder,
    dump: Annotated[
        Path, Argument(metavar="DUMP", help="Your output: words, CSV, ILA export, VCD, FST or GHW.")
    ],
    signal: Annotated[
        str | None, Option(metavar="NAME", help="The column or variable to compare.")
    ] = None,
    node: Annotated[
        str | None, Option(metavar="NAME", help="The node to equal; by default, the output.")
    ] = None,
    valid: Annotated[
        str | None, Option(metavar="NAME", help="Count only rows or clocks where this one is high.")
    ] = None,
    valid_is: Annotated[
        str | None,
        Option(metavar="enable|strobe", help="Whether --valid leads its word or comes with it."),
    ] = None,
    clock: Annotated[str | None, Option(metavar="NAME", help="The clock in a waveform.")] = None,
    radix: Annotated[
        str | None, Option(metavar="hex|dec|bin", help="By default, told from the digits.")
    ] = None,
    latency: Annotated[
        int | None,
        Option(min=0, metavar="N", help="Require this many words ahead of the first result."),
    ] = None,
    tolerance: Annotated[
        float | None,
        Option(metavar="CODES", help="Judge against the float chain, at any scale."),
    ] = None,
    bits: Annotated[
        int | None, Option(metavar="N", help="The width of the words, where the dump hides it.")
    ] = None,
    json: arg.Json = False,
) -> None:
    """Check your own output against a case, and name the mistake."""
    result = deconv48.compare(
        case,
        dump,
        signal=signal,
        node=node,
        valid=valid,
        clock=clock,
        radix=radix,
        latency=latency,
        tolerance=tolerance,
        bits=bits,
        valid_is=valid_is,
    )
    finish(result, json, _compare_lines(result), result.passed)


def _compare_lines(result: "deconv48.Comparison") -> Iterator[str]:
    yield f"{'PASS' if result.passed else 'FAIL'}: {result.message}."
    column = f"column {result.signal}" if result.signal else "the dump"
    yield f"Compared {column} with {result.node}, per {result.unit}."
    if result.valid_is:
        yield f"Valid was read as {_VALID_KINDS[result.valid_is]}."
    if result.latency is not None:
        yield f"Latency: {result.latency} words of the dump come ahead of the first result."
    if result.resets_checked is False and result.unit == "event":
        yield "Events ahead of the last reset were not checked."
    elif result.resets_checked is False:
        yield "The resets were not checked: the dump starts after the last. Play clock/ for them."
    if result.float_error:
        form = f"{result.bits}-bit two's complement" if result.bits else "plain numbers"
        yield f"Read as {form}, the dump is {result.float_error.describe()}."
    if result.context:
        yield ""
        yield from table(
            ("", "word", "in the dump", "expected", "got", "expected", "got"),
            (
                (
                    ">" if row.index == result.first_mismatch else "",
                    *(row.index, row.place, row.expected, row.got, row.expected_hex, row.got_hex),
                )
                for row in result.context
            ),
        )
        yield ""
    yield from _cause_lines(result)


def _cause_lines(result: "deconv48.Comparison") -> Iterator[str]:
    for number, cause in enumerate(result.causes):
        if cause.kind == "reset":  # inferred from where the words go wrong, and not simulated
            yield f"Likely cause: {cause.description}."
        else:
            yield f"{'Or equally' if number else 'This explains every word'}: {cause.description}."
    if result.observation:
        yield f"Seen: {result.observation}."
    if result.context and not result.causes and result.tolerance is None:
        yield "No single usual mistake explains the dump. Compare earlier nodes with --node."
        if result.has_spare_words and not result.valid_is and not result.resembles:
            yield "If the dump has clocks without a result, name its valid signal with --valid."
    if result.resembles:
        yield f"The dump is {result.resembles}."
        if result.tolerance is None:
            yield "If your arithmetic is meant to differ from the design's, use --tolerance."
