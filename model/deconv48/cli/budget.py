"""``deconv48 budget``"""

import textwrap
from collections.abc import Iterator

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.printing import finish, paragraphs, progress, table

_WIDTH = 96
_INDENT = "    "
_HEADINGS = (
    ("", "", "its", "one bit less:", "", "one bit", "more:", ""),
    ("word", "format", "error", "at the top", "at the low end", "error", "slices", "bits"),
)


def budget(
    design: arg.DesignName,
    channel: arg.Channel = None,
    settings: arg.Settings = None,
    json: arg.Json = False,
) -> None:
    """Print the error budget; exit 1 if it misses the tolerance or the clock."""
    chosen = arg.design_from(design, settings, channel)
    with progress() as shown:
        result = deconv48.budget(chosen, progress=shown)
    finish(result, json, [*budget_lines(result), *_longest_path(result)], result.passed)


def budget_lines(figures: "deconv48.Budget | deconv48.EquationsBudget") -> Iterator[str]:
    verdict, *findings = figures.summary
    yield from paragraphs([verdict])
    if isinstance(figures, deconv48.EquationsBudget):
        yield from _lines_of_equations(figures)
    else:
        yield from _events(figures)
        yield from _words(figures)
        yield from _competition(figures)
    yield from paragraphs(findings)


def _lines_of_equations(figures: "deconv48.EquationsBudget") -> Iterator[str]:
    headings, *rows = figures.line_table
    yield from table(headings, rows)
    yield ""
    yield from paragraphs([figures.line_note])


def _events(figures: "deconv48.Budget") -> Iterator[str]:
    if found := figures.event_table:
        yield from paragraphs([f"Events against count rate. {found.introduction}"])
        if found.rows:
            yield from (*table(found.headings, found.rows), "")
        yield from paragraphs([found.note])


def _words(figures: "deconv48.Budget") -> Iterator[str]:
    """Each row has its figures on one line, and its reason below."""
    words = figures.word_table
    groups = {
        f"Nodes. {words.rounding}": words.nodes,
        f"Coefficients. {words.coefficient_error}": words.coefficients,
    }
    indented = textwrap.TextWrapper(_WIDTH, initial_indent=_INDENT, subsequent_indent=_INDENT)
    cells = [row.cells for rows in groups.values() for row in rows]
    lines = iter(table(_HEADINGS[0], [_HEADINGS[1], *cells]))
    yield from paragraphs([words.introduction])
    yield from (next(lines) for _ in _HEADINGS)
    for title, rows in groups.items():
        if rows:
            yield from ("", *textwrap.wrap(title, _WIDTH))
        for row in rows:
            yield next(lines)
            yield from indented.wrap(f"{row.finding}: {row.reason}")
    yield ""
    yield from paragraphs([words.note])


def _competition(figures: "deconv48.Budget") -> Iterator[str]:
    found = figures.competition_table
    yield from paragraphs([f"What the arithmetic competes with. {found.introduction}"])
    for unit in found.units:
        rows = ((row.source, row.measure, *row.by_unit[unit]) for row in found.rows)
        yield from table((f"in {unit}", "", *found.count_rates), rows)
        yield ""


def _longest_path(figures: "deconv48.Budget | deconv48.EquationsBudget") -> list[str]:
    if not figures.critical_path:
        return []
    steps = figures.critical_path.steps
    return table(
        ("longest path", "through", "estimate (ns)", "so far"),
        ((step.cell, step.through, step.delay, step.arrival) for step in steps),
    )
