"""A design with ``[trigger]`` has the errors of its filter, and the cost of its whole circuit."""

import json

import deconv48
from deconv48.implementation import implement
from support import slow

FILTER = deconv48.Design(
    {
        "name": "small",
        "adc": {"sample_rate": "100 MHz", "bits": 14},
        "amplifier": {"decay": "500 samples"},
        "shaper": {"window": 48, "average": 16},
        "budget": {"rise": 6},
    }
)
WITH_TRIGGER = FILTER.with_settings({"trigger.threshold": 30})
OF_THE_CIRCUIT = {
    "summary",
    "verdicts",
    "latency_cycles",
    "fabric_bits",
    "clock_estimate",
    "critical_path",
    "resources",
    "channels_per_part",
    "scarcest_resource",
}


@slow
def test_the_budget_differs_only_in_the_circuit():
    whole, alone = deconv48.budget(WITH_TRIGGER), deconv48.budget(FILTER)
    figures = json.loads(whole.to_json())
    differing = {key for key, own in json.loads(alone.to_json()).items() if figures[key] != own}
    assert differing <= OF_THE_CIRCUIT
    assert whole.resources == implement(WITH_TRIGGER).circuit.estimate.resources
    assert whole.latency_cycles > alone.latency_cycles
    for device, verdict in whole.verdicts.items():
        assert verdict.error == alone.verdicts[device].error
        assert verdict.resources.luts > alone.verdicts[device].resources.luts


def test_the_trapezoid_error_is_the_filters():
    codes = [400] * 200
    error = deconv48.trapezoid_error(FILTER, codes)
    assert deconv48.trapezoid_error(WITH_TRIGGER, codes) == error > 0


@slow
def test_optimize_keeps_the_table_and_prices_the_whole_circuit(tmp_path):
    found = deconv48.optimize(WITH_TRIGGER, 0.5, output=tmp_path / "cheap.toml")
    written = deconv48.load(tmp_path / "cheap.toml")
    assert written.trigger == WITH_TRIGGER.trigger
    assert found.best.luts == implement(written).circuit.estimate.resources.luts
    assert found.best.formats == deconv48.optimize(FILTER, 0.5).best.formats


def test_a_sweep_varies_the_triggers_keys():
    study = {
        "base": WITH_TRIGGER,
        "grid": {"trigger.time_bits": [16, 48]},
        "metrics": ["max_error", "fabric_bits"],
    }
    columns = deconv48.sweep(study, workers=1).columns
    assert columns["max_error"][0] == columns["max_error"][1]
    assert columns["fabric_bits"][0] < columns["fabric_bits"][1]
