"""``draft_core``: a first description of a DUT, from its ports."""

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
from deconv48.support.wording import listed
from deconv48.verification.dut.drafting import (
    Known,
    draft_text,
    guess_roles,
    known_from,
    unknown_inputs,
)
from deconv48.verification.dut.ports import UnknownTopError
from deconv48.verification.dut.sources import hdl_sources, matching_files, read_top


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
        What could not be guessed, and needs an edit.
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
    """Draft the description that ``verify`` needs, by guessing what each port is from its name.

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
    try:
        found = read_top(files, top, {}, [path.parent for path in matches], {}, [])
    except UnknownTopError as error:
        raise InputError(f"{argument('top')}: {error}") from None
    roles = guess_roles(found, Known() if design is None else known_from(as_design(design)))
    text = draft_text(found, roles, files, target.parent if target else Path())
    if target:
        check_replaceable(target, lambda path: path.read_bytes() == text.encode(), force, files)
        with atomic_file(target) as path:
            write_text(path, text)
    required = {
        "clock": roles.clock,
        "input.data": roles.input.get("data"),
        "output.data": roles.output.get("data"),
    }
    if isinstance(fields := roles.output.get("data"), dict):
        required |= {f"output.data.{node}": None for node, port in fields.items() if port == "?"}
    warnings = [
        f'no port looks like {key}; replace its "?"' for key, port in required.items() if not port
    ]
    warnings += [
        f'{p.name} has no default; replace its "?"'
        for p in found.parameters
        if p.default is None and p.name not in roles.parameters
    ]
    if names := unknown_inputs(roles):
        warnings.append(f"the draft ties {listed(names)} to 0; if that is wrong, edit tie")
    return CoreDraft(found.name, text, target, tuple(warnings))
