"""Results to standard output; warnings and progress to standard error."""

import re
import sys
import textwrap
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import typer

import deconv48
from deconv48.support.results import JsonResult, Progress
from deconv48.support.wording import figure

Cell = str | float | None

_SECONDS_BETWEEN_LINES = 5
_PARAGRAPH_WIDTH = 96
_CONTROL = re.compile(r"[\0-\b\v-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    r"""Keep text from a user's file from acting on the terminal.

    >>> print(printable("CH1\x1b[2J"))
    CH1\x1b[2J
    """
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(printable(f"warning: {warning}"), file=sys.stderr)


def finish(result: JsonResult, as_json: bool, lines: Iterable[str], passed: bool = True) -> None:
    warn(getattr(result, "warnings", ()))
    text = result.to_json() if as_json else printable("".join(f"{line}\n" for line in lines))
    sys.stdout.write(text)
    if not passed:
        raise typer.Exit(1)


def paragraphs(texts: Iterable[str]) -> Iterator[str]:
    for text in texts:
        yield from (*textwrap.wrap(text, _PARAGRAPH_WIDTH), "")


def table(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> list[str]:
    """Return aligned lines: text to the left, and columns that hold numbers to the right."""
    body = [list(row) for row in rows]
    numeric = [any(isinstance(row[k], int | float) for row in body) for k in range(len(header))]
    cells = [list(header)] + [
        [printable(str(cell)) if isinstance(cell, str | int) else figure(cell) for cell in row]
        for row in body
    ]
    widths = [max(len(row[k]) for row in cells) for k in range(len(header))]
    return [
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in cells
    ]


@contextmanager
def progress() -> Iterator[Progress]:
    """Show a bar on a terminal, and in a log a line every few seconds."""
    if not sys.stderr.isatty():
        yield _LoggedProgress()
        return
    from rich import progress as bars
    from rich.console import Console

    text = bars.TextColumn("{task.description}", markup=False)
    columns = (text, bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeElapsedColumn())
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda step, share: bar.update(
            task, description=printable(step), completed=share, total=None if share is None else 1
        )


class _LoggedProgress:
    def __init__(self) -> None:
        self._last_line = time.monotonic()

    def __call__(self, step: str, share: float | None) -> None:
        if time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES:
            done = "..." if share is None else f"{share:.0%}"
            print(printable(step), done, file=sys.stderr, flush=True)
            self._last_line = time.monotonic()


def check_lines(checks: Sequence["deconv48.Check"]) -> Iterator[str]:
    width = max(len(check.name) for check in checks)
    for check in checks:
        word = {"passed": "pass", "failed": "FAIL", "skipped": "skip"}[check.status]
        yield f"{word}  {check.name:{width}}  {check.message}"
    passed, skipped = sum(check.passed for check in checks), sum(c.skipped for c in checks)
    others = f", and {skipped} skipped" if skipped else ""
    yield f"\n{passed} of {len(checks)} checks passed{others}."
