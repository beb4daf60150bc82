"""``deconv48 paper``"""

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.printing import finish, table


def paper(output: arg.OutputFolder, force: arg.Force = False, json: arg.Json = False) -> None:
    """Recompute the paper's claims and figures."""
    result = deconv48.paper_claims(output, force=force)
    rows = table(("result", "claim"), ((claim.status, claim.claim) for claim in result.claims))
    fitted = [
        f"The clock rates calibrate our {claim.ours}, so they are not reproduced."
        for claim in result.claims
        if claim.is_calibration
    ]
    finish(result, json, [*rows, "", *fitted, f"Wrote {output / 'report.html'} and claims.json."])
