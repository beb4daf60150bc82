"""``paper``: recomputes the paper's claims and figures."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from deconv48.analysis.claims import claims, needed_bits
from deconv48.analysis.experiments import run_experiments
from deconv48.outputs import output_folder, to_json, write_text
from deconv48.report.paper_page import paper_page


def paper(output: Path, force: bool = False) -> dict[str, Any]:
    with output_folder(output, "paper", force) as folder:
        found = run_experiments()
        checked = claims(found)
        summary = {
            "claims": [asdict(claim) | {"status": claim.status} for claim in checked],
            "coefficient_bits": {
                name: needed_bits(found, name) for name in found.coefficient_errors
            },
            "direct_form_feedback": [
                {"sample_bits": bits, "error": run.error, "first_overflow": run.first_overflow}
                for bits, run in found.direct_feedback.items()
            ],
        }
        write_text(folder / "report.html", paper_page(found, checked))
        write_text(folder / "claims.json", to_json(summary))
    return summary | {"output": output}
