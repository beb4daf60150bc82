"""The gate's arithmetic. Nothing is timed here."""

import runpy

from support import ROOT

fallen = runpy.run_path(str(ROOT / "bench/ratios.py"))["fallen"]


def test_half_the_speed_trips_the_gate_and_noise_does_not():
    stored = {"slower": 6.0, "noisy": 6.0, "faster": 6.0}
    assert fallen({"slower": 3.0, "noisy": 4.8, "faster": 9.0, "new": 0.1}, stored) == ["slower"]
