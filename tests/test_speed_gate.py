"""The gates on speed ratios and on instruction counts. Nothing is timed here."""

import runpy
from types import SimpleNamespace

import pytest

from support import ROOT, needs, slow

fallen = runpy.run_path(str(ROOT / "bench/ratios.py"))["fallen"]
gate = SimpleNamespace(**runpy.run_path(str(ROOT / "bench/instructions.py")))

# Makes each job's entry point filter some samples twice, at a cost of 15%. Then it runs the jobs.
PLANTED_SLOWDOWN = """
import runpy

import numpy

import deconv48

simulate, run_clocks, run_file = deconv48.simulate, deconv48.CycleModel.run, deconv48.run


def part(codes):
    return codes[..., : codes.shape[-1] * 15 // 100]


def slow_simulate(design, codes, **options):
    simulate(design, part(codes).copy(), **options)
    return simulate(design, codes, **options)


def slow_run_clocks(model, codes):
    run_clocks(model, part(codes))
    return run_clocks(model, codes)


def slow_run_file(design, recording, **options):
    records = numpy.load(recording.path, mmap_mode="r")
    simulate(design, records[: int(len(records) * {share_of_records})])
    return run_file(design, recording, **options)


deconv48.simulate, deconv48.run = slow_simulate, slow_run_file
deconv48.CycleModel.run = slow_run_clocks
runpy.run_path({jobs!r}, run_name="__main__")
"""


def test_half_the_speed_trips_the_gate_and_noise_does_not():
    stored = {"slower": 6.0, "noisy": 6.0, "faster": 6.0}
    assert fallen({"slower": 3.0, "noisy": 4.8, "faster": 9.0, "new": 0.1}, stored) == ["slower"]


@pytest.mark.parametrize(("instructions", "status"), [(1150, 1), (1040, 0), (960, 0), (900, 1)])
def test_a_count_that_has_moved_either_way_fails(instructions, status):
    counts = [gate.Count("steady", "GCC 12", 50), gate.Count("job", "GCC 12", instructions)]
    assert gate.report(counts, {"GCC 12": {"steady": 50, "job": 1000}}) == status


def test_an_unknown_toolchain_is_skipped_with_the_command_that_stores_it(capsys):
    assert gate.report([gate.Count("job", "GCC 99", 1000)], {"GCC 12": {"job": 1000}}) == 0
    out = capsys.readouterr().out
    assert "passed" not in out
    assert "1 skipped" in out
    assert "GCC 99" in out
    assert gate.STORE_COMMAND in out


@slow
@needs("valgrind", "cc")
def test_a_planted_slowdown_of_15_percent_fails_each_job(tmp_path):
    """It is held to counts made here, so that this runs on any toolchain."""
    stored, before = {}, {}
    for count in gate.count_jobs(gate.JOBS):
        stored.setdefault(count.toolchain, {})[count.job] = count.instructions
        before[count.job] = count.instructions
    # Both jobs have the same number of samples.
    share = 0.15 * before["files_to_heights"] / before["kernel_64_channels"]
    script = tmp_path / "planted.py"
    script.write_text(PLANTED_SLOWDOWN.format(jobs=str(gate.JOBS), share_of_records=share))
    counts = gate.count_jobs(script)
    assert [gate.judge(count, stored)[0] for count in counts] == ["FAILED"] * 5
    assert gate.report(counts, stored) == 1
    for count in counts:  # it fails for the planted work, and for nothing much larger
        assert 1.12 < count.instructions / before[count.job] < 1.22, count
