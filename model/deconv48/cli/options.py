"""Arguments that several commands share, and what turns them into objects."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import deconv48
from deconv48.cli.printing import warn
from deconv48.cli.settings import parse_settings

DesignName = Annotated[
    str,
    Argument(
        metavar="DESIGN",
        help="A design file, or a preset: paper-kintex7, paper-spartan6, paper-direct, "
        "tuned-kintex7, tuned-spartan6, array-kintex7, array-spartan6.",
    ),
]
RecordingFile = Annotated[
    Path, Argument(metavar="FILE", help="A recording: a file, a folder, or a pattern in quotes.")
]
BuildFolder = Annotated[Path, Argument(metavar="DIR", help="A folder that build has written.")]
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

_OUTSIDE_THE_ARRAY = (
    "this is channel {} as a plain filter; it has the array's bits only if the design pins them, "
    "as the design.toml of the array's build does"
)


def design_from(name: str, settings: list[str] | None, channel: str | None) -> "deconv48.Design":
    """Return the design or, where it has tables for channels, the plain filter of one."""
    changes = parse_settings(settings)
    design = deconv48.load(name, changes)
    if channel is None:
        return design
    if not design.channels:
        if design.layout:
            warn(["the array has no tables for channels, so --channel chooses only in a recording"])
        return design
    _check_channel(design, channel)
    own = design.for_channel(channel, changes)
    if design.layout and not own.layout:
        warn([_OUTSIDE_THE_ARRAY.format(channel)])
    return own


def whole_design_from(
    name: str, settings: list[str] | None, channel: str | None
) -> "deconv48.Design":
    """The same, but an array stays whole, since all its channels decide each one's words."""
    changes = parse_settings(settings)
    design = deconv48.load(name, changes)
    if not design.layout:
        return design_from(name, settings, channel)
    if channel is None or not design.channels:
        return design
    _check_channel(design, channel)
    if channel not in design.channels:
        return design
    # The flags have the last word over the channel's table.
    tables = design.tables.channels[channel]
    own = {key: value for key, value in changes.items() if key.partition(".")[0] in tables}
    return design.with_settings({f"channels.{channel}.{key}": own[key] for key in own})


def _check_channel(design: "deconv48.Design", channel: str) -> None:
    if channel not in design.channels:
        known = ", ".join(design.channels)
        warn([f"the design has tables for channels {known}, and none for {channel}"])
