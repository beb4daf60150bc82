"""Arguments that several commands share, and what turns them into objects."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

if TYPE_CHECKING:
    from deconv48.design import Design

DesignName = Annotated[
    str,
    Argument(
        metavar="DESIGN",
        help="A design file, or a preset: paper-kintex7, paper-spartan6, paper-direct, "
        "tuned-kintex7, tuned-spartan6.",
    ),
]
RecordingFile = Annotated[Path, Argument(metavar="FILE", help="A recording.")]
CaseFolder = Annotated[Path, Argument(metavar="CASE", help="A case, such as DIR/vectors/impulse.")]
OutputFolder = Annotated[Path, Option("-o", "--output", metavar="DIR", help="The folder to write.")]
OutputFile = Annotated[Path, Option("-o", "--output", metavar="FILE", help="The file to write.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="SECTION.KEY=VALUE", help="Change a key of the design; repeatable."),
]
Channel = Annotated[
    str | None, Option(metavar="NAME", help="The channel, in the recording and in the design.")
]
InputFile = Annotated[
    Path | None,
    Option("--input", metavar="FILE", help="A recording to measure on and add as cases."),
]
Seed = Annotated[
    int, Option(min=0, max=2**63, metavar="N", help="Seeds the synthetic vector cases.")
]
Extras = Annotated[
    str,
    Option(
        metavar="LIST",
        help="Files beside input.hex and expected.hex: all, none, or some of "
        "nodes,clock,dec,csv,npz,coe,fix.",
    ),
]
JUnit = Annotated[Path | None, Option("--junit", metavar="FILE", help="Also write JUnit XML.")]
Force = Annotated[bool, Option("--force", help="Replace files that deconv48 did not write.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]


def design_from(name: str, settings: list[str] | None, channel: str | None = None) -> "Design":
    """``--set`` has the last word, also over the channel's own table."""
    from deconv48.design.loading import load, parse_settings

    changes = parse_settings(settings or [])
    design = load(name, changes)
    if channel is None or not design.channels:
        return design
    if channel not in design.channels:
        known = ", ".join(design.channels)
        print(
            f"warning: the design has tables for channels {known}, and none for {channel}",
            file=sys.stderr,
        )
    own = {key: value for key, value in changes.items() if not key.startswith("channels")}
    return design.for_channel(channel).with_settings(own)


def extras_from(text: str) -> list[str]:
    from deconv48.verify.vectors import chosen_extras

    return chosen_extras([word.strip().lower() for word in text.split(",")])
