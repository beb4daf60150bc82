"""Proves one variant of a build, and looks for a counterexample if that fails."""

import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from deconv48.datapath import quantise
from deconv48.design import Design
from deconv48.design.devices import DEVICES
from deconv48.support.results import Progress
from deconv48.verification.formal.counterexamples import bounded_search, failing_case
from deconv48.verification.formal.induction import Induction
from deconv48.verification.formal.reading import UnprovenError, read_module
from deconv48.verification.formal.slices import slice_model
from deconv48.verification.formal.verdict import Status, VariantProof

_SECONDS_OF_SEARCH = 20


def prove_variant(
    build: Path,
    design: Design,
    variant: str,
    files: Sequence[Path],
    time_limit: float,
    progress: Progress,
) -> VariantProof:
    started, datapath, on_slices = time.monotonic(), quantise(design), variant == "slices"
    deadline, top = started + time_limit, f"{design.hardware_name}_top"
    title, models = slice_model(design, DEVICES[datapath.device]) if on_slices else (None, "")
    proved, unproven, module, counterexample = 0, [], None, None
    progress(f"proving {variant}", None)
    try:
        module = read_module(files, models, top, deadline)
        for claim, holds in Induction(module, datapath, on_slices, deadline).claims():
            if holds:
                proved += 1
            else:
                unproven.append(f"that {claim}")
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
        variant, status, proved, tuple(unproven), counterexample, tuple(files), title, seconds
    )
