"""Proves one variant of a build, and looks for a counterexample if that fails."""

import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from deconv48.datapath.stages import Datapath
from deconv48.design.devices import DEVICES
from deconv48.results import Progress
from deconv48.verification.proof.counterexamples import bounded_search, failing_case
from deconv48.verification.proof.induction import Induction
from deconv48.verification.proof.invariant import SLICE_REGISTERS
from deconv48.verification.proof.reading import UnprovenError, read_module
from deconv48.verification.proof.verdict import Status, VariantProof
from deconv48.verification.simulators import slice_models

_SECONDS_OF_SEARCH = 20


def prove_variant(
    build: Path,
    variant: str,
    files: Sequence[Path],
    top: str,
    datapath: Datapath,
    time_limit: float,
    progress: Progress,
) -> VariantProof:
    started, on_slices = time.monotonic(), variant == "slices"
    slice_name, deadline = DEVICES[datapath.device].slice_name, started + time_limit
    if on_slices and slice_name not in SLICE_REGISTERS:
        reason = f"Yosys has no model of the {slice_name}"
        return VariantProof(variant, "skipped", 0, (reason,), None, tuple(files), 0.0)
    proved, unproven, module, counterexample = 0, [], None, None
    progress(f"proving {variant}", None)
    try:
        module = read_module(files, slice_models() if on_slices else "", top, deadline)
        for claim, holds in Induction(module, datapath, on_slices, deadline).claims():
            proved += holds
            unproven += [f"that {claim}"] * (not holds)
    except UnprovenError as error:
        unproven.append(str(error))
    except TimeoutError:
        unproven.append(f"the time limit of {time_limit:g} s ran out")
    if unproven and time.monotonic() < deadline:
        progress("looking for a counterexample", None)
        counterexample = failing_case(build, variant, datapath, deadline)
        if module and not counterexample:
            with suppress(UnprovenError, TimeoutError):
                soon = min(deadline, time.monotonic() + _SECONDS_OF_SEARCH)
                counterexample = bounded_search(module, datapath, soon)
    status: Status = "refuted" if counterexample else "unproven" if unproven else "proved"
    seconds = time.monotonic() - started
    return VariantProof(
        variant, status, proved, tuple(unproven), counterexample, tuple(files), seconds
    )
