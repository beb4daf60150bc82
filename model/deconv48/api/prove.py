"""``prove``: a formal proof that a build's Verilog computes its design's equations."""

import math
import shutil
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from deconv48.design import load
from deconv48.support.errors import InputError, argument, suggest
from deconv48.support.outputs import StrPath, user_path
from deconv48.support.results import JsonResult, Progress, no_progress
from deconv48.verification.formal.verdict import VariantProof
from deconv48.verification.simulation.build_bench import VARIANTS


@dataclass(frozen=True)
class Proof(JsonResult):
    """It is ``proved`` only if each of the ``variants`` is."""

    proved: bool
    name: str
    variants: tuple[VariantProof, ...]


def prove(
    folder: StrPath,
    *,
    variant: str | None = None,
    time_limit: float = 300,
    progress: Progress = no_progress,
) -> Proof:
    """Prove a build's Verilog files equal to its ``design.toml`` for all inputs, stalls and resets.

    Parameters
    ----------
    folder
        A build of a plain filter.
    variant
        "behavioural" or "slices"; by default both.
    time_limit
        The seconds that each variant may take.
    progress
        Called with what is being done, and the share that is finished or None.
    """
    folder = user_path(folder)
    if variant not in (None, *VARIANTS):
        raise InputError(f"{argument('variant', variant)}: {suggest(str(variant), VARIANTS)}")
    if not 0 < time_limit < math.inf:
        raise InputError(f"{argument('time_limit', time_limit)}: give seconds above zero")
    design = load(_part_of_build(folder / "design.toml"))
    if design.layout:
        raise InputError(
            f"{folder} is a whole array, and the proof is for the plain filter of one channel; "
            "use verify"
        )
    top, files = f"{design.hardware_name}_top", {}
    for name in [variant] if variant else VARIANTS:
        rtl = folder / ("rtl/slices/verilog" if name == "slices" else "rtl/verilog")
        _part_of_build(rtl / f"{top}.v")
        files[name] = sorted(rtl.glob("*.v"))
    if not shutil.which("yosys"):
        raise InputError("yosys is not on the PATH; install it (apt install yosys)")
    if not find_spec("bitwuzla"):
        raise InputError("the proof needs Bitwuzla; install deconv48's extra 'prove'")
    from deconv48.verification.formal.proving import prove_variant

    seconds = min(time_limit, 1e6)  # more would overflow the timers
    variants = tuple(
        prove_variant(folder, design, name, files[name], seconds, progress) for name in files
    )
    return Proof(all(v.status == "proved" for v in variants), design.name, variants)


def _part_of_build(path: Path) -> Path:
    if not path.is_file():
        raise InputError(f"{path} is missing; give a folder that build has written")
    return path
