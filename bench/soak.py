"""Times `verify --soak` in Verilator, and measures the memory of its largest process.

python bench/soak.py [SAMPLES ...]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import deconv48

EXAMPLE = Path(__file__).resolve().parents[1] / "examples/core"


def soak(folder, samples):
    """Return the seconds of the whole command, and the most megabytes of any of its processes."""
    command = [sys.executable, "-m", "deconv48", "verify", "vectors", "--core", "core.toml"]
    command += ["--sim", "verilator", "--soak", str(samples)]
    environment = {name: value for name, value in os.environ.items() if name != "OBJCACHE"}
    started = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(command, cwd=folder, env=environment, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"the soak of {samples} samples did not pass")
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        deconv48.vectors(EXAMPLE / "design.toml", folder / "vectors", extras=())
        deconv48.draft_core([EXAMPLE / "shaper.v"], output=folder / "core.toml")
        for samples in map(int, sys.argv[1:] or [1 << 24, 10 << 24]):
            seconds, megabytes = soak(folder, samples)
            print(f"{samples} samples: {seconds:.0f} s, {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
