"""Plays vector cases through a team's DUT, and keeps the bench that did so."""

import re
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from deconv48.design.tables import Settings
from deconv48.support.errors import InputError, argument
from deconv48.support.outputs import write_text
from deconv48.support.results import Progress
from deconv48.support.wording import listed
from deconv48.verification.checks import Check, skipped
from deconv48.verification.dut.bench import DutBench, write_bench
from deconv48.verification.dut.bench_log import BenchLog, LoggedBurst
from deconv48.verification.dut.causes import likely_cause
from deconv48.verification.dut.dut import Dut
from deconv48.verification.dut.probing import find_scale, find_timing, probe_cases
from deconv48.verification.dut.scenarios import (
    Scenario,
    scenario_of,
    under_back_pressure,
)
from deconv48.verification.dut.script import Timing, script_steps, script_text
from deconv48.verification.scoreboard.bursts import Burst
from deconv48.verification.scoreboard.scoreboard import Scoreboard
from deconv48.verification.scoreboard.tolerance import FloatError
from deconv48.verification.simulation.simulators import (
    LOG_CHARACTERS,
    CompileError,
    installed,
    installed_simulator,
)
from deconv48.verification.vectors.reader import StoredCase
from deconv48.verification.vectors.ties import tie_warnings

_SIMULATORS_FOR = {
    "vhdl": ("ghdl",),
    "verilog": ("icarus", "verilator"),
    "systemverilog": ("verilator", "icarus"),
}
_MOST_DIAGNOSES = 3  # each simulates hundreds of mistakes


class _HungError(Exception):
    pass


def _first_error(output: str) -> str:
    """Return the simulator's first error, or else its last line."""
    lines = output.strip().splitlines() or ["it printed nothing; does the core call $finish?"]
    errors = (line for line in lines if re.search("error|failure|fatal", line, re.IGNORECASE))
    return next(errors, lines[-1])[:300]


class DutPlayer:
    """``cases`` is the whole vector set, which also serves to find the latency and the scale."""

    def __init__(
        self,
        description: Path | Settings,
        cases: Sequence[StoredCase],
        simulator: str | None,
        scratch: Path,
        tolerance: float | None = None,
        cocotb_module: Path | None = None,
    ) -> None:
        ((typical_baseline, _),) = Counter(case.baseline for case in cases).most_common(1)
        self.dut = Dut(description, cases[0].datapath, typical_baseline)
        suited = _SIMULATORS_FOR[self.dut.top.language]
        self.simulator = simulator or installed_simulator(suited)
        self._fallbacks = [] if simulator else installed(suited)[1:]
        self._refusal = ""  # of the simulator that was tried first
        if self.simulator in {*_SIMULATORS_FOR["vhdl"], *_SIMULATORS_FOR["verilog"]} - set(suited):
            cure = " or ".join(argument("simulator", name) for name in suited)
            raise InputError(f"{self.simulator} cannot simulate these sources; pass {cure}")
        self.timing: Timing | None = None
        self.scale: float | None = None
        self._intact = [case for case in cases if not case.altered_files()]
        self._scratch, self._tolerance, self._cocotb = scratch, tolerance, cocotb_module
        self._played: list[Scenario] = []
        self._was_pushed = False
        self._diagnoses = 0

    @property
    def latency(self) -> int | None:
        """In clocks, for a DUT without output.valid."""
        if self.timing is None or self.dut.file.output.valid:
            return None
        return self.timing.clocks + self.timing.discard * self.dut.file.input.spacing

    def play(
        self, cases: Sequence[StoredCase], progress: Progress, back_pressure: bool = False
    ) -> list[Check]:
        self._bench = self._compiled()
        changed = "missing or changed since the build"
        checks = [
            Check(case.name, False, f"{', '.join(altered)}: {changed}")
            for case in cases
            if (altered := case.altered_files())
        ]
        scenarios = [self._scenario(case) for case in cases if case in self._intact]
        if back_pressure and self.dut.file.output.ready and self._intact:
            noise = next((case for case in self._intact if case.name == "noise"), self._intact[0])
            scenarios.append(under_back_pressure(noise, self.dut))
        done = len(checks)
        try:
            progress("finding the latency and the scale", None)
            if scenarios:
                self._find_timing_and_scale()
            for number, scenario in enumerate(scenarios):
                progress(f"simulating {scenario.name}", number / len(scenarios))
                checks.append(self._check(scenario))
        except _HungError as hung:
            first, *rest = scenarios[len(checks) - done :]
            checks.append(Check(first.name, False, str(hung)))
            checks += [
                skipped(other.name, "the simulation hung on an earlier case") for other in rest
            ]
        return checks

    def warnings(self) -> Iterator[str]:
        dut = self.dut
        yield from dut.warnings
        if self._refusal:
            yield self._refusal
        if self._tolerance is None and any(played.name == "ties" for played in self._played):
            bursts = [burst for scenario in self._played for burst in scenario.bursts]
            yield from tie_warnings(dut.datapath, [(one.codes, one.baseline) for one in bursts])
        if self.scale and self.scale < 0 and not dut.file.output.lsb:
            yield "the core's output is inverted; if it should not be, check adc.polarity"
        if names := [port.name for port in dut.unmentioned_inputs]:
            yield f"the description does not mention {listed(names)}, which the bench holds at 0"
        if dut.datapath.adc.baseline is None and not dut.takes_baseline:
            yield (
                "no port is given the baseline, "
                f"so the core is held to a baseline of {dut.baseline}; "
                'if it has such a port, tie that to "baseline"'
            )
        if (
            dut.file.output.valid
            and dut.file.output.discard is None
            and self.timing
            and self.timing.discard
        ):
            yield (
                f"the core's trapezoid comes {self.timing.discard} valid words late; "
                "if that is by design, state it as output.discard"
            )
        if self._was_pushed and dut.file.input.valid:
            yield (
                "the core's last results come out only when further samples push them; "
                "if a stream can end, those would stay inside"
            )

    def keep(self, folder: Path) -> None:
        """Write the bench with a script for each case, and one for all if the DUT has a reset."""
        scripts = {scenario.name: [scenario] for scenario in self._played}
        if self.dut.file.reset:
            scripts = {"all": self._played} | scripts
        for name, scenarios in scripts.items():
            write_text(folder / "cases" / f"{name}.script", self._script(scenarios))
        write_bench(self.dut, folder, f"cases/{next(iter(scripts), 'all')}.script")

    def _compiled(self) -> DutBench:
        """Each open simulator lacks a part of the language, so the next one gets a try."""
        try:
            return DutBench(self.dut, self.simulator, self._scratch, self._cocotb)
        except CompileError as error:
            for other in self._fallbacks:
                with suppress(CompileError):
                    bench = DutBench(self.dut, other, self._scratch, self._cocotb)
                    said = _first_error(str(error))
                    self._refusal = f"{other} ran, since {self.simulator} refused the core: {said}"
                    self.simulator = other
                    return bench
            raise

    def _scenario(self, case: StoredCase) -> Scenario:
        return scenario_of(case, self.dut, exact=self._tolerance is None)

    def _find_timing_and_scale(self) -> None:
        probes = probe_cases([self._scenario(case) for case in self._intact])
        bursts = [probe.bursts[0] for probe in probes]
        scoreboard = self._scoreboard(probes[0])
        self.timing = find_timing(self.dut, scoreboard, bursts[0], self._probe)
        if self.timing and not scoreboard.is_exact:
            stated = self.dut.file.output.lsb
            self.scale = stated or find_scale(scoreboard, bursts, self._probe, self.timing)

    def _probe(self, burst: Burst) -> LoggedBurst:
        timing = self.timing or Timing()
        log, _ = self._run(script_text(script_steps([burst], self.dut, timing, None), timing))
        return log.last_burst

    def _scoreboard(self, scenario: Scenario) -> Scoreboard:
        case = scenario.case
        return Scoreboard(case, case.datapath.output, self._tolerance, self.scale)

    def _script(self, scenarios: list[Scenario]) -> str:
        timing = self.timing or Timing()
        steps = (script_steps(s.bursts, self.dut, timing, self._scoreboard(s)) for s in scenarios)
        return script_text((step for own in steps for step in own), timing)

    def _run(self, script: str) -> tuple[BenchLog, str]:
        log, done = self._bench.play(script)
        if done.stopped:
            raise _HungError(done.stopped)
        return log, done.output[-LOG_CHARACTERS:]

    def _check(self, scenario: Scenario) -> Check:
        if scenario.skipped:
            return skipped(scenario.name, scenario.skipped)
        started, scoreboard = time.perf_counter(), self._scoreboard(scenario)
        timing = self.timing or Timing()
        log, output = self._run(self._script([scenario]))
        self._played.append(scenario)
        self._was_pushed |= log.passed and log.pushed > 0
        message = log.message or f"the simulation ended without a verdict: {_first_error(output)}"
        # What has no latency or scale is no trapezoid, even if a tolerance is wide enough for it.
        is_trapezoid = self.timing is not None and (scoreboard.is_exact or self.scale is not None)
        error = _largest_error(scoreboard, scenario, log, timing) if self.scale else None
        if error:
            message += f"; {error.describe()}"
        if log.message and not is_trapezoid:
            message = (
                "the output does not follow the trapezoid at any latency or scale, "
                f"so check reset.active and the values given to the core; {message}"
            )
        if not log.passed and (self._diagnoses < _MOST_DIAGNOSES or scenario.case.has_controls()):
            self._diagnoses += 1
            cause = likely_cause(self.dut, scoreboard, scenario.bursts, log, timing)
            message += f"; likely cause: {cause}" if cause else ""
        passed = log.passed and is_trapezoid
        seconds = time.perf_counter() - started
        return Check(scenario.name, passed, message, seconds, "" if passed else output, error=error)


def _largest_error(
    scoreboard: Scoreboard, scenario: Scenario, log: BenchLog, timing: Timing
) -> FloatError | None:
    errors = [
        scoreboard.judge(words, scoreboard.expected(burst)).float_error
        for burst, seen in zip(scenario.bursts, log.bursts, strict=False)
        if len(words := seen.words(timing.discard))
    ]
    return max(filter(None, errors), key=lambda error: error.largest, default=None)
