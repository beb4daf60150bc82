"""Whole commands, from the first import to the last byte, against ``sosfilt`` on 2^22 samples.

One over a ratio is the command's time in those units.
"""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from noise import noise

COMMANDS = {
    "build": ["build", "tuned-kintex7", "-o", "out"],
    "budget": ["budget", "tuned-kintex7"],
    "sweep": ["sweep", Path(__file__).parents[1] / "examples/word_lengths.toml", "-o", "out"],
}


@pytest.mark.parametrize("name", COMMANDS)
def test_command(ratio, name, tmp_path):
    def run():
        command = [sys.executable, "-m", "deconv48", *COMMANDS[name]]
        subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
        shutil.rmtree(tmp_path / "out", ignore_errors=True)

    codes, peer = noise("64ch")
    ratio(run, peer, codes.size, rounds=5)
