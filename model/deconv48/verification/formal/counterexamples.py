"""Looks for inputs that show a failed proof to be the RTL's fault.

The induction fails from some state, which the RTL may never reach. Only inputs that lead from a
reset to a wrong output are a counterexample.
"""

import shutil
import time
from collections.abc import Mapping
from pathlib import Path

from deconv48.datapath.graph import Datapath
from deconv48.hardware.ports import plain_ports
from deconv48.support.errors import InputError
from deconv48.support.outputs import temporary_folder
from deconv48.verification.formal.circuit import Frame, Inputs, State
from deconv48.verification.formal.equations import Equations, Specification
from deconv48.verification.formal.logic import ONE, Logic, Word, unsigned, value_of
from deconv48.verification.formal.reading import Module
from deconv48.verification.formal.solver import Solver
from deconv48.verification.formal.verdict import Clock, Counterexample
from deconv48.verification.simulation.build_bench import Bench
from deconv48.verification.simulation.simulators import CompileError
from deconv48.verification.vectors.reader import open_cases

_CLOCKS_PAST_THE_LATENCY = 4


def failing_case(
    build: Path, variant: str, datapath: Datapath, deadline: float
) -> Counterexample | None:
    """Play the build's vectors, as far as they are intact and belong to this datapath."""
    if not shutil.which("iverilog"):
        return None
    with temporary_folder() as scratch:
        try:
            cases = open_cases(build / "vectors")
            bench = Bench(build / "rtl", "icarus", variant, scratch)
        except (InputError, CompileError):
            return None
        for case in cases:
            if (
                time.monotonic() < deadline
                and case.datapath == datapath
                and not case.altered_files()
            ):
                outcome = bench.play(case.folder)
                if not outcome.passed and "FAIL: " in outcome.log:
                    description = f"the case {case.name} fails in Icarus: {outcome.message}"
                    return Counterexample(description, case=case.folder)
    return None


def bounded_search(module: Module, datapath: Datapath, deadline: float) -> Counterexample | None:
    """Try all inputs for the first few clocks after a reset."""
    logic, signed = Logic(), {port.name: port.signed for port in plain_ports(datapath)}
    specification, state = Specification(Equations(logic, datapath)), State.free(logic, module)
    solver, inputs = Solver(logic, deadline), Inputs.free(logic, datapath.adc.bits)
    played = [inputs._replace(rst=(ONE,))]
    frame = Frame(logic, module, state, played[0])
    while len(played) <= datapath.latency_cycles + _CLOCKS_PAST_THE_LATENCY:
        rst, ce, adc, baseline = played[-1]
        specification.clock(rst[0], ce[0], adc, baseline)
        played.append(Inputs.free(logic, datapath.adc.bits))
        frame = Frame(logic, module, frame.next_state(), played[-1])
        for port, expected in specification.outputs.items():
            outputs = [frame.output(port, len(expected)), expected]
            wanted = [*outputs, *(word for clock in played for word in clock)]
            if words := solver.example(logic.invert(logic.equal(*outputs)), wanted):
                return _described(port, words, signed)
    return None


def _described(output: str, words: list[Word], signed: Mapping[str, bool]) -> Counterexample:
    def number(word: Word, port: str = output) -> int:
        return value_of(word if signed[port] else unsigned(word)) or 0

    found, expected, *ports = words
    clocks = tuple(
        Clock(rst[0], ce[0], number(adc, "adc"), number(baseline, "baseline"))
        for rst, ce, adc, baseline in zip(*(ports[n::4] for n in range(4)), strict=True)
    )
    description = (
        f"in the last of these {len(clocks)} clocks {output} can be {number(found)}, "
        f"where the equations give {number(expected)}"
    )
    return Counterexample(description, clocks=clocks)
