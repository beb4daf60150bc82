"""Stored speed ratios, for each processor its own, and the rule for a fall."""

import json
import os
import platform
import re
import subprocess
from pathlib import Path

STORE = Path(__file__).with_name("ratios.json")
# On a shared machine a ratio strays up to a quarter from its median; half the speed must trip.
LEAST_SHARE = 0.68


def processor() -> str:
    if platform.system() == "Darwin":
        command = ["sysctl", "-n", "machdep.cpu.brand_string"]
        return subprocess.check_output(command, text=True).strip()
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    keys = ("model name", "model", "CPU implementer", "CPU part")  # x86's, then ARM's
    found = (re.search(rf"^{key}\s*: (.*)", text, re.MULTILINE) for key in keys)
    return ", model ".join(match[1] for match in found if match) or platform.machine()


def seconds_withheld() -> float:
    """Return how long this virtual machine's processors have waited for their host, if known."""
    stat = Path("/proc/stat")
    return int(stat.read_text().split()[8]) / os.sysconf("SC_CLK_TCK") if stat.exists() else 0.0


def stored_ratios() -> dict[str, dict[str, float]]:
    return json.loads(STORE.read_text()) if STORE.exists() else {}


def store(measured: dict[str, float]) -> None:
    everything = stored_ratios()
    rounded = {name: float(f"{ratio:.3g}") for name, ratio in measured.items()}
    everything[processor()] = everything.get(processor(), {}) | rounded
    STORE.write_text(json.dumps(everything, indent=2, sort_keys=True) + "\n")


def fallen(measured: dict[str, float], stored: dict[str, float]) -> list[str]:
    return [name for name, ratio in measured.items() if ratio < LEAST_SHARE * stored.get(name, 0)]
