"""Counts the instructions of four jobs with Valgrind, and holds them to the stored counts.

Exits 1 if a count has moved, and 2 if the jobs could not be counted.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
STORE = HERE / "instructions.json"
JOBS = HERE / "counted_jobs.py"
# A fall fails too: a gain that is not stored would hide a later loss.
TOLERANCE = 0.05
STORE_COMMAND = "make instructions INSTRUCTIONS_FLAGS=--store"
# Idle BLAS threads spin, and the order of a set follows the hash seed.
STEADY = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "PYTHONHASHSEED": "0"}

Stored = dict[str, dict[str, int]]  # by toolchain, then by job


@dataclass(frozen=True)
class Count:
    job: str
    toolchain: str
    instructions: int


def count_jobs(script: Path) -> list[Count]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        counter = folder / "counter.so"
        subprocess.run(["cc", "-shared", "-fPIC", "-o", counter, HERE / "counter.c"], check=True)
        callgrind = ["valgrind", "--quiet", "--tool=callgrind", "--instr-atstart=no"]
        command = [*callgrind, sys.executable, script, counter]
        toolchains = json.loads(
            subprocess.check_output(command, cwd=folder, env=os.environ | STEADY)
        )
        totals = {}
        for dump in folder.glob("callgrind.out.*.*"):
            text = dump.read_text()
            job = re.findall(r"^desc: Trigger: Client Request: (.+)$", text, re.MULTILINE)[0]
            totals[job] = int(re.findall(r"^totals: (\d+)$", text, re.MULTILINE)[0])
    return [Count(job, toolchain, totals[job]) for job, toolchain in toolchains.items()]


def judge(count: Count, stored: Stored) -> tuple[str, str]:
    """Return "passed", "FAILED" or "skipped", and the reason."""
    before = stored.get(count.toolchain, {}).get(count.job)
    if before is None:
        return "skipped", f"none stored for {count.toolchain}"
    change = count.instructions / before - 1
    return "passed" if abs(change) <= TOLERANCE else "FAILED", f"{change:+.2%} from {before:,}"


def report(counts: list[Count], stored: Stored) -> int:
    """Print each job's verdict, and return the exit status."""
    statuses = []
    for count in counts:
        status, reason = judge(count, stored)
        statuses.append(status)
        print(f"{status:8} {count.job:20} {count.instructions:15,} instructions, {reason}")
    print(", ".join(f"{statuses.count(status)} {status}" for status in sorted(set(statuses))))
    if "skipped" in statuses:
        print(f"To store counts for this toolchain, run: {STORE_COMMAND}")
    if "FAILED" in statuses:
        print(f"A count may move by {TOLERANCE:.0%}. If more is intended, run: {STORE_COMMAND}")
        return 1
    return 0


def store(counts: list[Count], stored: Stored) -> None:
    for count in counts:
        stored.setdefault(count.toolchain, {})[count.job] = count.instructions
        print(f"stored   {count.job:20} {count.instructions:15,} for {count.toolchain}")
    STORE.write_text(json.dumps(stored, indent=2, sort_keys=True) + "\n")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--store", action="store_true", help="keep the counts for this toolchain")
    options = parser.parse_args()
    if not shutil.which("valgrind"):
        print("error: valgrind is missing; install the package of that name", file=sys.stderr)
        return 2
    try:
        counts = count_jobs(JOBS)
    except subprocess.CalledProcessError as error:
        print(f"error: {error.cmd[0]} failed, so nothing was counted", file=sys.stderr)
        return 2
    stored = json.loads(STORE.read_text())
    if options.store:
        store(counts, stored)
        return 0
    return report(counts, stored)


if __name__ == "__main__":
    sys.exit(main())
