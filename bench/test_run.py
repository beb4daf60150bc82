"""``run`` on a large file, from the first import to the last byte, against ``sosfilt``.

The file is synthetic, and has a pulse in every 1024 samples: in records of that length, or in one
long record. dspeed's chain runs beside ours only if you install it.
"""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from noise import noise

import deconv48
from deconv48.signals.portable_random import PortableRandom
from deconv48.signals.synthetic import charge, pulse_records, record

DESIGN, LENGTH, BATCH = "tuned-kintex7", 1024, 4096
MOST_BYTES = 500e6
RUN = [sys.executable, "-m", "deconv48", "run", DESIGN, "in.npy"]
# A child starts with its parent's peak of memory, so a small process stands between.
PRINT_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(peak * (1 if sys.platform == "darwin" else 1024))
"""


def stream_of(design, heights):
    """It goes on without pulses until their tails have gone, so that it can be repeated."""
    starts = LENGTH * np.arange(len(heights)) + LENGTH // 4
    collected = charge(BATCH * LENGTH, zip(starts, heights, strict=True))
    # This amplifier keeps a part of each pulse for ever, so a steady leak takes the charge away.
    collected -= np.interp(np.arange(len(collected)), [0, starts[-1]], [0, heights.sum()])
    return record(design, collected, design.tables.budget.noise, PortableRandom(0))


@pytest.fixture(scope="module")
def recording(tmp_path_factory, request):
    """The file, and the height of each pulse."""
    batches = (1 << (23 if request.config.option.short else 29)) // (BATCH * LENGTH)
    heights = np.random.default_rng(0).uniform(300, 3000, BATCH)
    if getattr(request, "param", None) == "one_record":
        heights, shape = heights[:-32], (batches * BATCH * LENGTH,)
        batch = stream_of(deconv48.load(DESIGN), heights).astype("<i2")
    else:
        shape = batches * BATCH, LENGTH
        batch = pulse_records(deconv48.load(DESIGN), heights, 1, seed=0)[:, :LENGTH].astype("<i2")
    path = tmp_path_factory.mktemp("run") / "in.npy"
    with path.open("wb") as file:
        header = {"descr": "<i2", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines([batch.tobytes()] * batches)
    yield path, np.tile(heights, batches)
    path.unlink()


@pytest.fixture
def command(ratio, recording, request):
    path, _ = recording
    output, (codes, sosfilt) = path.with_name("out"), noise("64ch")

    def measure(arguments, rounds=5):
        """Time a command that ends with its output's name. Return that, and the most memory."""

        def run(*launcher):
            output.unlink(missing_ok=True)
            return subprocess.check_output([*launcher, *arguments, output], cwd=path.parent)

        rounds = 1 if request.config.option.short else rounds
        ratio(run, sosfilt, np.load(path, "r").size, codes.size, rounds)
        return output, int(run(sys.executable, "-c", PRINT_PEAK))

    yield measure
    output.unlink(missing_ok=True)


def test_run_to_heights(command, recording):
    output, memory = command([*RUN, "--energies"])
    heights = np.loadtxt(output, delimiter=",", skiprows=1, usecols=4)
    assert np.abs(heights - recording[1]).max() < 3
    assert memory < MOST_BYTES


@pytest.mark.parametrize("recording", ["records", "one_record"], indirect=True)
def test_run_to_events(command, recording):
    output, memory = command([*RUN, "--set", "trigger.threshold=100", "--energies"])
    heights = np.loadtxt(output, delimiter=",", skiprows=1, usecols=4)
    assert np.quantile(np.abs(heights - recording[1]), 0.99) < 3  # the restorer has to settle
    assert memory < MOST_BYTES


def test_run_to_traces(command):
    assert command([*RUN, "-o"])[1] < MOST_BYTES


@pytest.mark.skipif(not find_spec("dspeed"), reason="dspeed is not installed")
def test_peer_dspeed_to_heights(command, recording):
    script = Path(__file__).with_name("heights_against_dspeed.py")
    output, _ = command([sys.executable, script, "--list", "in.npy"], rounds=2)
    # It undoes one decay of the amplifier's three, so its heights have another scale.
    scales = np.loadtxt(output) / recording[1]
    assert np.abs(scales / scales.mean() - 1).max() < 0.02
