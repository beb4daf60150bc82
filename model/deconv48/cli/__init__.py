"""The command line. Each command parses its flags, calls one public function, and prints.

Public names load on first use, so ``--help`` answers at once.
"""

import json
import signal
import sys
from contextlib import suppress
from typing import Annotated

import typer

import deconv48
from deconv48.cli import (
    budget,
    build,
    check,
    compare,
    draft,
    fit,
    inspect,
    optimize,
    paper,
    prove,
    registers,
    run,
    show,
    sweep,
    trace,
    vectors,
    verify,
)
from deconv48.cli.printing import printable
from deconv48.cli.streams import forgive_closed_streams
from deconv48.support.errors import InputError, on_command_line
from deconv48.support.process import tune_for_short_life

app = typer.Typer(
    help="A bit-true and cycle-true model of pulse deconvolution on DSP48 slices.",
    epilog="Exit status: 0 done, 1 a check failed, 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _command in (
    build.build,
    run.run,
    budget.budget,
    optimize.optimize,
    registers.registers,
    inspect.inspect,
    fit.fit,
    draft.draft,
    verify.verify,
    prove.prove,
    compare.compare,
    check.check,
    sweep.sweep,
    trace.trace,
    vectors.vectors,
    show.show,
    paper.paper,
):
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"deconv48 {deconv48.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print it.")
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        arguments = sys.argv[1:]
        tune_for_short_life()
        forgive_closed_streams()
    # As an exception, a request to stop lets temporary files be removed.
    for stop in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(stop) != signal.SIG_IGN:  # as under nohup
            signal.signal(stop, lambda number, _: sys.exit(128 + number))
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    try:
        with on_command_line():
            app(arguments, prog_name="deconv48")
    except (InputError, OSError, MemoryError) as error:
        message = str(error) or "out of memory; give a smaller input"
        if isinstance(error, OSError) and error.strerror:
            message = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
        with suppress(OSError):  # a full stream must not turn the status into a failed check's
            print(printable(f"error: {message}"), file=sys.stderr)
        if "--json" in arguments:
            with suppress(OSError):
                print(json.dumps({"error": message}))
        sys.exit(2)
