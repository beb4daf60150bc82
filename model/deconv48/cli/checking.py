"""The commands that hold RTL, or a stored build, against the model."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from deconv48.cli import options as arg
from deconv48.cli.printing import Summary, finish, progress, table

BuildFolder = Annotated[Path, Argument(metavar="DIR", help="A folder that build has written.")]


def verify(
    folder: BuildFolder,
    sim: Annotated[
        str | None,
        Option(
            metavar="ghdl|icarus|verilator", help="The simulator; by default one that is installed."
        ),
    ] = None,
    variant: Annotated[
        str, Option(metavar="behavioural|slices", help="The RTL to run.")
    ] = "behavioural",
    case: Annotated[
        list[str] | None, Option(metavar="NAME", help="Run this case only; repeatable.")
    ] = None,
    junit: arg.JUnit = None,
    json: arg.Json = False,
) -> None:
    """Run a build's RTL against its vectors in an HDL simulator."""
    from deconv48.jobs.junit import check_junit_target, write_junit
    from deconv48.jobs.verify import verify

    check_junit_target(junit)
    with progress("compiling") as meter:
        summary = verify(
            folder, sim, variant, case or (), lambda name: meter.describe(f"simulating {name}")
        )
    if junit:
        write_junit(junit, f"deconv48.verify.{summary['simulator']}", summary["checks"])
    finish(summary, json, check_lines, summary["passed"])


def check_lines(summary: Summary) -> Iterator[str]:
    checks = summary["checks"]
    width = max(len(check["name"]) for check in checks)
    for check in checks:
        yield (
            f"{'pass' if check['passed'] else 'FAIL'}  {check['name']:{width}}  {check['message']}"
        )
    passed = sum(check["passed"] for check in checks)
    yield f"\n{passed} of {len(checks)} checks passed."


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
    """Check your own output against a case, and name the slip."""
    from deconv48.verify.compare import compare
    from deconv48.verify.dumps import DumpOptions
    from deconv48.verify.vectors import open_case

    summary = compare(
        open_case(case), dump, DumpOptions(signal, valid, clock, radix), node, latency
    )
    finish(summary, json, _compare_lines, summary["passed"])


def _compare_lines(summary: Summary) -> Iterator[str]:
    yield f"{'PASS' if summary['passed'] else 'FAIL'}: {summary['message']}."
    column = f"column {summary['signal']}" if summary["signal"] else "the dump"
    yield f"Compared {column} with {summary['node']}, per {summary['unit']}."
    if summary["latency"] is not None:
        yield f"Latency: {summary['latency']} words of the dump come ahead of the first result."
    if summary["context"]:
        yield ""
        yield from table(
            ("", summary["unit"], "in the dump", "expected", "got", "expected", "got"),
            (
                (
                    ">" * (row["index"] == summary["first_mismatch"]),
                    *(
                        row[key]
                        for key in ("index", "place", "expected", "got", "expected_hex", "got_hex")
                    ),
                )
                for row in summary["context"]
            ),
        )
        yield ""
        for number, cause in enumerate(summary["causes"]):
            yield (
                f"{'Or equally' if number else 'This explains every word'}: {cause['description']}."
            )
        if not summary["causes"]:
            yield "No single usual slip explains the dump. Compare earlier nodes with --node."


def trace(
    case: arg.CaseFolder,
    output: arg.OutputFile,
    node: Annotated[
        list[str] | None, Option(metavar="NAME", help="Show this node, not all; repeatable.")
    ] = None,
    force: arg.Force = False,
    json: arg.Json = False,
) -> None:
    """Write a case's nodes, clock by clock, as a VCD."""
    from deconv48.jobs.trace import trace

    summary = trace(case, output, node or (), force)
    finish(summary, json, lambda _: [f"Wrote {output}: {summary['clocks']} clocks."])


def check(
    folder: Annotated[Path, Argument(metavar="DIR", help="A stored build, or a vector set.")],
    design: Annotated[
        str | None,
        Option(metavar="DESIGN", help="Today's design; by default the one stored in DIR."),
    ] = None,
    channel: arg.Channel = None,
    settings: arg.Settings = None,
    junit: arg.JUnit = None,
    json: arg.Json = False,
) -> None:
    """Hold a stored build against today's model; exit 1 on drift."""
    from deconv48.design import Design
    from deconv48.design.loading import parse_settings
    from deconv48.jobs.check import check
    from deconv48.jobs.junit import check_junit_target, write_junit
    from deconv48.verify.vectors import open_cases

    check_junit_target(junit)
    is_build = (folder / "vectors").is_dir()
    cases = open_cases(folder / "vectors" if is_build else folder)
    if design or is_build:
        chosen = arg.design_from(design or str(folder / "design.toml"), settings, channel)
    else:
        chosen = Design(cases[0].design_tables).with_settings(parse_settings(settings or []))
    with progress("checking"):
        summary = check(folder, cases, chosen)
    if junit:
        write_junit(junit, "deconv48.check", summary["checks"])
    finish(summary, json, check_lines, summary["passed"])
