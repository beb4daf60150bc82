"""What the tests of generated RTL share."""

import subprocess
import tempfile
from pathlib import Path

from deconv48.design.devices import DEVICES
from deconv48.hardware.hdl.instances import control_pins
from deconv48.hardware.hdl.rtl import write_rtl
from equation_designs import equation_design

LONG_LOOPS = """
a: s18 = x[n] + 3 * b[n-40] - (a[n-9] >> 1) + 77
b: u11 = half_even(-5 * a[n] + a[n-1] - a[n-3] + a[n-35] + b[n-2], 2)
unread = 1000 if a[n] == -b[n] else -a[n-6]
c      = 3 * (x[n] << 7)
"""


# Keywords, ports, what the libraries' names start with, and the endings of a's nets.
AWKWARD_NAMES = """
    signal begin wire baseline trapezoid clk ce rst out valid latency deconv48 turns overflow slot
    group0 to shift round post std toward always zero verilator synthesis trapezoid_valid a_output
    a a_sum a_out a_next a_x1 a_max a_holds a_next_then a_sum_q a_late1 sum next
    a_name_as_long_as_any_name_can_b
""".split()  # noqa: SIM905
AWKWARD_OUTPUTS = ["out", "trapezoid", "valid", "a", "sum", "clk", AWKWARD_NAMES[-1]]
BODIES = (
    "12345 * {before}[n] - 777 * {name}[n-1] + {before}[n-20] + 99",
    "-{before}[n-1] if {before}[n] == -{after}[n-1] else 1000",
    "half_even(5 * {before}[n] + max({name}[n-9], 77), 3)",
)


def awkward_design(shift=0, names=AWKWARD_NAMES, **options):
    names, lines = ["x", *names, "x"], []
    for k, (before, name, after) in enumerate(zip(names, names[1:], names[2:], strict=False)):
        body = BODIES[(k + shift) % 3].format(before=before, name=name, after=after)
        lines.append(f"{name}: {'u16' if k % 2 else 's30'} = {body} ")
    keys = {"outputs": AWKWARD_OUTPUTS, "when": "valid"}
    return equation_design("\n".join(lines), **keys | options)


def run(command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def check_lint(design):
    with tempfile.TemporaryDirectory() as name:
        folder, device = Path(name), DEVICES[design.tables.datapath.device]
        write_rtl(design, folder)
        # The ports of the slice alone, which is not ours to lint.
        pins = {"A": device.primitive.a_bits, "B": 18, "C": 48, "PCIN": 48}
        pins |= {"OPMODE": device.primitive.opmode_bits} | dict.fromkeys(control_pins(device), 1)
        ports = [f"input [{n - 1}:0] {p}" for p, n in (pins | device.primitive.idle_inputs).items()]
        used = sum(device.primitive.register_attributes.values(), device.primitive.idle_registers)
        (folder / f"{device.slice_name}.v").write_text(
            f"/* verilator lint_off UNUSED */ /* verilator lint_off UNDRIVEN */\n"
            f"module {device.slice_name} #(parameter {', '.join(f'{a} = 0' for a in used)})"
            f"({', '.join(ports)}, output [47:0] P, PCOUT);\nendmodule\n"
        )
        for variant in (".", "slices"):
            files = sorted((folder / variant / "verilog").glob("*.v"))
            assert not any("WIDTH" in file.read_text() for file in files)
            flags = ["--lint-only", "-Wall", "--default-language", "1364-2005"]
            run(["verilator", *flags, *files], folder)
