"""``draft_core``: a first description of a DUT, from its sources."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from deconv48.api.arguments import optional_path
from deconv48.design import Design, as_design
from deconv48.support.errors import InputError, argument
from deconv48.support.outputs import (
    StrPath,
    atomic_file,
    check_replaceable,
    user_path,
    write_text,
)
from deconv48.support.results import JsonResult
from deconv48.verification.dut.drafting.guessing import Drafter, Known, known_from
from deconv48.verification.dut.drafting.reading import Rtl
from deconv48.verification.dut.drafting.text import draft_text, marked
from deconv48.verification.dut.ports import UnknownTopError
from deconv48.verification.dut.sources import hdl_sources, matching_files


@dataclass(frozen=True)
class CoreDraft(JsonResult):
    """A first description of a DUT.

    Parameters
    ----------
    top : str
        The module or entity that it describes.
    text : str
        The description, as TOML.
    output : Path or None
        The file that it was written to.
    warnings : tuple of str
        What needs an edit, and behind "GUESS:" what may. The text has them as comments.
    """

    top: str
    text: str
    output: Path | None
    warnings: tuple[str, ...]


def draft_core(
    sources: Sequence[StrPath] | StrPath,
    top: str | None = None,
    *,
    design: Design | StrPath | None = None,
    output: StrPath | None = None,
    force: bool = False,
) -> CoreDraft:
    """Draft the description that ``verify`` needs, and mark what is only a guess.

    Ports get their roles by their names. The reset's polarity is read from the logic, and a port
    gets a value only if it is wide enough.

    Parameters
    ----------
    sources : path or sequence of paths
        The DUT's Verilog, SystemVerilog or VHDL. Patterns such as ``rtl/*.v`` work.
    top : str, optional
        The top module or entity, where the sources have several.
    design : Design or path, optional
        The DUT's design. Ports and parameters that are named like its constants get those, and
        each of its outputs gets the port of that name.
    output : path, optional
        The file to write, such as ``core.toml``.
    force : bool
        Replace that file even if it holds something else.

    Returns
    -------
    CoreDraft
    """
    patterns = [sources] if isinstance(sources, str | os.PathLike) else sources
    matches = matching_files([str(user_path(one)) for one in patterns], Path())
    files, target = hdl_sources(matches), optional_path(output)
    rtl = Rtl(files, [path.parent for path in matches])
    try:
        found = rtl.top(top, {})
    except UnknownTopError as error:
        raise InputError(f"{argument('top')}: {error}") from None
    known = Known() if design is None else known_from(as_design(design))
    draft = Drafter(rtl, found, known).draft()
    text = draft_text(draft, files, target.parent if target else Path())
    if target:
        check_replaceable(target, lambda path: path.read_bytes() == text.encode(), force, files)
        with atomic_file(target) as path:
            write_text(path, text)
    return CoreDraft(found.name, text, target, tuple(map(marked, draft.doubts)))
