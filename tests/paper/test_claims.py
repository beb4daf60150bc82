from pathlib import Path

import pytest

from deconv48.paper.experiments import decay_of_feedback


def test_paper(cli):
    found = cli("paper", "-o", "paper", "--json").json
    status = {claim["key"]: claim["status"] for claim in found["claims"]}
    assert found["coefficient_bits"]["direct"] == {"first_passing": 35, "all_pass_from": 35}
    by_record = {n: b["all_pass_from"] for n, b in found["direct_form_bits_by_record"].items()}
    assert by_record == {"1024": 31, "2048": 33, "4096": 35, "16384": 37}
    assert "31 at 1024, 33 at 2048" in Path("paper/report.html").read_text()
    assert found["direct_form_feedback"][0]["first_overflow"] == 2679
    assert [round(run["error"], 1) for run in found["direct_form_feedback"][1:]] == [18.9, 1.2]
    assert {key for key, result in status.items() if result == "differs"} == {
        "gain_formula",
        "b1",
        "b0",
        "signs",
        "cascade_18",
        "direct_feedback",
        "tilt",
    }
    assert status["kintex7"] == status["spartan6"] == "reproduced"
    (clocks,) = (claim for claim in found["claims"] if claim["status"] == "calibration")
    assert (clocks["holds"], clocks["ours"]) == (None, "estimates of 219, 294 and 167 MHz")


def test_the_decay_is_read_off_the_circuits_response():
    assert decay_of_feedback(1e6, 2e-12) == pytest.approx(2e-6, rel=1e-5)
