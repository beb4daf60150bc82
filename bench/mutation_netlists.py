"""Mutates a Verilog core with Yosys, and wraps the mutants so that they look like one DUT."""

import json
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

TOP = "mutants"
SELECT_BITS = 16
# A gate in a clock is a race in the simulator. A read port without a clock can have no controls.
LEFT_OUT = re.compile(r"-port (\w*CLK|\w*ARST|RD_SRST|RD_EN)\b")
START_AT_ZERO = "setundef -zero -init"


@dataclass(frozen=True)
class Port:
    name: str
    direction: str
    bits: int
    signed: bool

    def declared(self, kind):
        return f"{kind} {'signed ' if self.signed else ''}[{self.bits - 1}:0] {self.name}"


class Mutants:
    """Numbered from 1; number 0 is the core itself. All registers and memories start at zero."""

    def __init__(self, sources, top, count, seed, folder):
        self.folder = folder
        names = " ".join(f'"{source}"' for source in sources)
        self._yosys(
            f"read_verilog {names}",
            f"prep -flatten -top {top}",
            "rename -top core",
            "setundef -zero -params",
            "write_rtlil core.il",
            "write_json core.json",
            f"mutate -list {2 * count} -seed {seed} -o mutations.ys",
        )
        lines = (folder / "mutations.ys").read_text().splitlines()
        usable = [line for line in lines if not LEFT_OUT.search(line)]
        if len(usable) < count:
            raise SystemExit(f"{top} has only {len(usable)} mutations")
        self.mutations = dict(enumerate(usable[:count], start=1))
        ports = json.loads((folder / "core.json").read_text())["modules"]["core"]["ports"]
        self.ports = [
            Port(name, port["direction"], len(port["bits"]), bool(port.get("signed")))
            for name, port in ports.items()
        ]

    def select(self, number):
        """Choose the mutant that ``one_at_a_time`` is in the next simulation."""
        (self.folder / "selected.hex").write_text(f"{number:x}\n")

    def one_at_a_time(self):
        """Return the sources of one netlist with all mutations, each behind a control value."""
        self._yosys(
            "read_rtlil core.il",
            *(
                line.replace("mutate", f"mutate -ctrl mutant {SELECT_BITS} {number}", 1)
                for number, line in self.mutations.items()
            ),
            "opt_clean",
            START_AT_ZERO,
            "write_verilog -noattr selectable.v",
        )
        connections = ", ".join(f".{port.name}({port.name})" for port in self.ports)
        wrapper = self._wrapper(
            "selector.v",
            f"reg [{SELECT_BITS - 1}:0] selected [0:0];",
            f'initial $readmemh("{self.folder / "selected.hex"}", selected);',
            f"core core ({connections}, .mutant(selected[0]));",
        )
        return [str(self.folder / "selectable.v"), str(wrapper)]

    def side_by_side(self, numbers, description):
        """Return the sources of the core, with some mutants beside it that get the same inputs.

        After a simulation, ``differing`` has those whose outputs were ever not the core's.
        """
        commands = ["read_rtlil core.il", "design -save plain"]
        for number in (0, *numbers):
            commands += ["design -load plain", self.mutations.get(number, ""), START_AT_ZERO]
            commands += [f"rename core core{number}", f"write_verilog -noattr core{number}.v"]
        self._yosys(*commands)
        connections = ", ".join(f".{port.name}({port.name})" for port in self.ports)
        lines = [
            f"core0 core ({connections});",
            "integer report;",
            f'initial report = $fopen("{self.folder / "differing.txt"}", "a");',
        ]
        for number in numbers:
            lines += self._watched(number, description)
        files = [self.folder / f"core{number}.v" for number in (0, *numbers)]
        (self.folder / "differing.txt").write_text("")
        return list(map(str, [*files, self._wrapper("side_by_side.v", *lines)]))

    def differing(self):
        return sorted(set(map(int, (self.folder / "differing.txt").read_text().split())))

    def _watched(self, number, description):
        outputs = [port for port in self.ports if port.direction == "output"]
        own = {port.name: port.name for port in self.ports}
        own |= {port.name: f"{port.name}_{number}" for port in outputs}
        valid, ready = description["output"].get("valid"), description["input"].get("ready")
        data = description["output"]["data"]
        tests = [f"{flag} != {own[flag]}" for flag in (valid, ready) if flag]
        for field in data.values() if isinstance(data, dict) else [data]:
            name, bracket, bits = field.partition("[")
            tests.append(f"{valid or 1} && {field} != {own[name]}{bracket}{bits}")
        connections = ", ".join(f".{name}({wire})" for name, wire in own.items())
        return [
            *(f"{port.declared('wire')}_{number};" for port in outputs),
            f"core{number} mutant{number} ({connections});",
            f"reg differs{number} = 0;",
            f"always @(posedge {description['clock']})",
            f"    if (!differs{number} && ({' || '.join(tests)})) begin",
            f'        differs{number} <= 1; $fdisplay(report, "{number}"); $fflush(report);',
            "    end",
        ]

    def _wrapper(self, name, *lines):
        ports = ", ".join(port.declared(f"{port.direction} wire") for port in self.ports)
        path = self.folder / name
        path.write_text("\n    ".join([f"module {TOP} ({ports});", *lines]) + "\nendmodule\n")
        return path

    def _yosys(self, *commands):
        Path(self.folder, "script.ys").write_text("\n".join(commands) + "\n")
        subprocess.run(["yosys", "-q", "-q", "script.ys"], cwd=self.folder, check=True)
