"""``paper_claims``: the paper's claims and figures, recomputed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from deconv48.accuracy.word_lengths import Thresholds
from deconv48.paper.claims import Claim, claims, needed_bits
from deconv48.paper.experiments import run_experiments
from deconv48.support.outputs import StrPath, output_folder, user_path, write_text
from deconv48.support.results import IN_JSON_IF_SET, JsonResult


@dataclass(frozen=True)
class DirectFormRun:
    sample_bits: int
    error: float
    first_overflow: int | None


@dataclass(frozen=True)
class PaperClaims(JsonResult):
    """The paper's claims beside our figures, and the word lengths that its experiments need."""

    claims: tuple[Claim, ...]
    coefficient_bits: Mapping[str, Thresholds]  # by structure
    direct_form_bits_by_record: Mapping[str, Thresholds]  # by the record's length in samples
    direct_form_feedback: tuple[DirectFormRun, ...]
    output: Path | None = field(default=None, metadata=IN_JSON_IF_SET)


def paper_claims(output: StrPath | None = None, *, force: bool = False) -> PaperClaims:
    """Hold each claim of the paper against our figure.

    Parameters
    ----------
    output
        A folder for the report and ``claims.json``.
    force
        Replace files that deconv48 did not write.
    """
    found = run_experiments()
    result = PaperClaims(
        tuple(claims(found)),
        {structure: needed_bits(errors) for structure, errors in found.coefficient_errors.items()},
        {str(samples): needed_bits(errors) for samples, errors in found.direct_errors.items()},
        tuple(
            DirectFormRun(bits, run.error, run.first_overflow)
            for bits, run in found.direct_feedback.items()
        ),
    )
    if output is None:
        return result
    from deconv48.report.paper_page import paper_page

    with output_folder(user_path(output), "paper", force) as folder:
        write_text(folder / "report.html", paper_page(found, list(result.claims)))
        write_text(folder / "claims.json", result.to_json())
    return replace(result, output=user_path(output))
