"""``deconv48 prove``"""

from collections.abc import Iterator
from typing import Annotated

from typer import Option

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.printing import finish, progress, table


def prove(
    folder: arg.BuildFolder,
    variant: Annotated[
        str | None, Option(metavar="behavioural|slices", help="Prove this one only, not both.")
    ] = None,
    time_limit: Annotated[
        float, Option(metavar="SECONDS", help="Give up on a variant after this long.")
    ] = 300,
    json: arg.Json = False,
) -> None:
    """Prove a build's Verilog right for all inputs; exit 0 only if proved."""
    with progress() as shown:
        result = deconv48.prove(folder, variant=variant, time_limit=time_limit, progress=shown)
    finish(result, json, _lines(result), result.proved)


def _lines(proof: "deconv48.Proof") -> Iterator[str]:
    for variant in proof.variants:
        model = f", on {variant.slice_model}" if variant.slice_model else ""
        yield f"{variant.variant}: {variant.status}{model}"
        yield from (f"  not proved: {reason}" for reason in variant.unproven)
        if found := variant.counterexample:
            yield f"  counterexample: {found.description}"
            rows = [(n, c.rst, c.ce, c.adc, c.baseline) for n, c in enumerate(found.clocks)]
            lines = table(("clock", "rst", "ce", "adc", "baseline"), rows) if rows else []
            yield from (f"    {line}" for line in lines)
        elif variant.status == "unproven":
            yield "  No counterexample was found, so the RTL may be right or wrong."
    if proof.proved:
        yield f"\nThis Verilog computes {proof.name}'s equations for all inputs, stalls and resets."
