"""The gate on speed is timed, so only the gate on error runs here."""

import shutil
import subprocess
import sys

import pytest

from support import ROOT, slow


@slow
@pytest.mark.parametrize(("bits", "summary"), [(25, "2 passed"), (20, "1 failed, 1 passed")])
def test_the_example_gate_fails_on_a_narrower_word(bits, summary, tmp_path):
    folder = shutil.copytree(ROOT / "examples/gate", tmp_path / "gate")
    design = folder / "filter.toml"
    design.write_text(design.read_text().replace("sample_bits = 25", f"sample_bits = {bits}"))
    command = [sys.executable, "-m", "pytest", "-q", "--benchmark-disable"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.stdout.splitlines()[-1].startswith(summary), done.stdout
