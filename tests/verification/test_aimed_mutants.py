"""bench/mutation.py leans on the insides of ``verify``, so a small run keeps it working."""

import re
import subprocess
import sys

from support import ROOT, needs, slow


@slow
@needs("yosys", "verilator")
def test_the_cases_kill_the_mutants_that_a_soak_kills():
    flags = ["handshakes", "--mutants", "20", "--soak", "8192"]
    done = subprocess.run(
        [sys.executable, ROOT / "bench/mutation.py", *flags], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    both, by_soak = map(int, re.findall(r"kill (\d+) of the (\d+) mutants", done.stdout)[0])
    assert 10 <= both == by_soak < 20  # some mutants are equivalent to the core
