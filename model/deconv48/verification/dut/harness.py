"""Keeps a DUT's compiled benches, and the latency that each showed."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from deconv48.support.errors import InputError, argument
from deconv48.verification.dut.bench import DutBench
from deconv48.verification.dut.bench_log import LoggedBurst
from deconv48.verification.dut.dut import Dut
from deconv48.verification.dut.probing import clearest, find_scale, find_timing, probe_bursts
from deconv48.verification.dut.script import Timing, script_steps
from deconv48.verification.scoreboard.bursts import Burst
from deconv48.verification.scoreboard.scoreboard import Scoreboard
from deconv48.verification.simulation.simulators import (
    SIMULATORS,
    CompileError,
    first_error,
    installed,
    installed_simulator,
)
from deconv48.verification.vectors.reader import StoredCase

_SIMULATORS_FOR = {
    "vhdl": ("ghdl",),
    "verilog": ("icarus", "verilator"),
    "systemverilog": ("verilator", "icarus"),
}


class Harness:
    """Settings that change a parameter get a bench of their own. All others share one.

    ``cases`` serve to probe the DUT. ``for_speed`` suits a run of many samples.
    """

    def __init__(
        self,
        dut: Dut,
        cases: Sequence[StoredCase],
        simulator: str | None,
        scratch: Path,
        tolerance: float | None = None,
        cocotb_module: Path | None = None,
        for_speed: bool = False,
    ) -> None:
        suited = _SIMULATORS_FOR[dut.top.language]
        if for_speed:
            suited = tuple(sorted(suited, key=lambda name: name != "verilator"))
        self.simulator = simulator or installed_simulator(suited)
        if self.simulator in set(SIMULATORS) - set(suited):
            cure = " or ".join(argument("simulator", name) for name in suited)
            raise InputError(f"{self.simulator} cannot simulate these sources; pass {cure}")
        self.refusal = ""  # of the simulator that was tried first
        self._fallbacks = [] if simulator else installed(suited)[1:]
        self._cases, self._scratch, self._tolerance = cases, scratch, tolerance
        self._cocotb, self._for_speed = cocotb_module, for_speed
        self._benches: dict[Hashable, DutBench] = {}
        self._timings: dict[Hashable, Timing | None] = {}

    def bench(self, dut: Dut) -> DutBench:
        """Compile a bench if there is none yet, and refuse values that do not fit their ports."""
        if dut.wiring not in self._benches:
            self._benches[dut.wiring] = self._compiled(dut)
            self._fallbacks = []
        bench = self._benches[dut.wiring]
        dut.check_widths(bench.port_limits)
        return bench

    def timing(self, dut: Dut) -> Timing | None:
        """Return None if the output never resembles the expected words."""
        if dut.when:  # events are matched in order, at any latency
            return Timing()
        if dut.wiring not in self._timings:
            scoreboard, burst, output, _ = self._probes(dut)
            probe = partial(self._probe, dut, Timing(), output)
            self._timings[dut.wiring] = find_timing(dut, scoreboard, burst, probe)
        return self._timings[dut.wiring]

    def scale(self, dut: Dut) -> float | None:
        """With a tolerance, return the codes that one unit of the output is worth."""
        timing = self.timing(dut)
        if timing is None or self._tolerance is None:
            return None
        scoreboard, _, output, bursts = self._probes(dut)
        probe = partial(self._probe, dut, timing, output)
        return dut.file.output.lsb or find_scale(scoreboard, bursts, probe, timing)

    def _probes(self, dut: Dut) -> tuple[Scoreboard, Burst, int, list[Burst]]:
        bursts = probe_bursts(self._cases, dut)
        scoreboards = [Scoreboard(dut.case, own.node, self._tolerance) for own in dut.outputs]
        output, burst = clearest(scoreboards, bursts)
        return scoreboards[output], burst, output, bursts

    def _probe(self, dut: Dut, timing: Timing, output: int, burst: Burst) -> LoggedBurst:
        log = self.bench(dut).play(script_steps([burst], dut, timing, ()), timing)
        return log.last_burst.of_output(output)

    def _compiled(self, dut: Dut) -> DutBench:
        """Each open simulator lacks a part of the language, so the next one gets a try."""
        scratch = self._scratch / f"bench{len(self._benches)}"
        scratch.mkdir(exist_ok=True)
        bench_in = partial(DutBench, dut, scratch, self._cocotb, self._for_speed)
        try:
            return bench_in(self.simulator)
        except CompileError as error:
            for other in self._fallbacks:
                with suppress(CompileError):
                    bench = bench_in(other)
                    said = first_error(str(error))
                    self.refusal = f"{other} ran, since {self.simulator} refused the DUT: {said}"
                    self.simulator = other
                    return bench
            raise
