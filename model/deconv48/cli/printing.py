"""Results to standard output; warnings and progress to standard error."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import typer

from deconv48.outputs import to_json

Summary = dict[str, Any]

_SECONDS_BETWEEN_LINES = 5


def finish(
    summary: Summary, as_json: bool, lines: Callable[[Summary], Iterable[str]], passed: bool = True
) -> None:
    for warning in summary.get("warnings", ()):
        print(f"warning: {warning}", file=sys.stderr)
    sys.stdout.write(
        to_json(summary) if as_json else "".join(f"{line}\n" for line in lines(summary))
    )
    if not passed:
        raise typer.Exit(1)


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> list[str]:
    """Return aligned lines: text to the left, and columns that hold numbers to the right."""
    from deconv48.analysis.wording import figure

    body = [list(row) for row in rows]
    numeric = [any(isinstance(row[k], int | float) for row in body) for k in range(len(header))]
    cells = [list(header)] + [
        [str(cell) if isinstance(cell, str | int) else figure(cell) for cell in row] for row in body
    ]
    widths = [max(len(row[k]) for row in cells) for k in range(len(header))]
    return [
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in cells
    ]


class Meter:
    """Progress: a bar on a terminal, and in a log a line every few seconds."""

    def __init__(self, update: Callable[..., None]) -> None:
        self._update = update

    def advance(self, amount: int = 1) -> None:
        self._update(advance=amount)

    def describe(self, text: str) -> None:
        self._update(description=text)


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Meter]:
    if not sys.stderr.isatty():
        yield Meter(_LogMeter(description, total).update)
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    text = TextColumn("{task.description}", markup=False)
    columns = (text, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(description, total=total)
        yield Meter(lambda **change: bar.update(task, **change))


class _LogMeter:
    def __init__(self, description: str, total: int | None) -> None:
        self._description, self._total, self._done = description, total, 0
        self._last_line = time.monotonic()

    def update(self, advance: int = 0, description: str | None = None) -> None:
        self._done += advance
        self._description = description or self._description
        if time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES:
            share = f"{100 * self._done // self._total}%" if self._total else "..."
            print(f"{self._description} {share}", file=sys.stderr, flush=True)
            self._last_line = time.monotonic()
