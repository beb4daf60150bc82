"""Plays vector cases through a team's DUT, and keeps the bench that did so."""

import re
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from deconv48.design.tables import Settings
from deconv48.support.errors import InputError, argument
from deconv48.support.outputs import write_text
from deconv48.support.results import Progress
from deconv48.support.wording import counted, listed
from deconv48.verification.checks import Check, all_passed, skipped
from deconv48.verification.dut.bench import DutBench, write_bench
from deconv48.verification.dut.bench_log import BenchLog, LoggedBurst
from deconv48.verification.dut.causes import event_failure, likely_cause
from deconv48.verification.dut.dut import Dut, Output
from deconv48.verification.dut.probing import clearest, find_scale, find_timing, probe_cases
from deconv48.verification.dut.scenarios import (
    Scenario,
    scenario_of,
    under_back_pressure,
)
from deconv48.verification.dut.script import Timing, script_steps, script_text
from deconv48.verification.node_names import node_title
from deconv48.verification.scoreboard.bursts import Burst
from deconv48.verification.scoreboard.scoreboard import Expected, Scoreboard
from deconv48.verification.scoreboard.tolerance import FloatError, scale_within
from deconv48.verification.scoreboard.words import OutputWords
from deconv48.verification.simulation.simulators import (
    LOG_CHARACTERS,
    CompileError,
    installed,
    installed_simulator,
)
from deconv48.verification.vectors.reader import StoredCase
from deconv48.verification.vectors.selections import no_event_warning
from deconv48.verification.vectors.ties import tie_warnings

_SIMULATORS_FOR = {
    "vhdl": ("ghdl",),
    "verilog": ("icarus", "verilator"),
    "systemverilog": ("verilator", "icarus"),
}
_MOST_DIAGNOSES = 3  # each simulates hundreds of mistakes
_BROKEN_HANDSHAKE = re.compile("ready|valid is undefined")  # in a bench's message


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
        self.dut = Dut(description, cases[0], typical_baseline)
        if tolerance is not None and (self.dut.when or len(self.dut.outputs) > 1):
            raise self.dut.error(
                "output",
                f"{argument('tolerance')} judges one node in every sample, and no events; "
                "name that node as output.node, or drop the tolerance",
            )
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
        self._measured: list[tuple[OutputWords, Expected]] = []  # against the float chain
        self._was_pushed = False
        self._diagnoses = self._events = 0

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
            scenarios.append(under_back_pressure(self._busiest_case(), self.dut))
        done = len(checks)
        try:
            progress("finding the latency and the scale", None)
            if scenarios:
                self._find_timing_and_scale()
            for number, scenario in enumerate(scenarios):
                progress(f"simulating {scenario.name}", number / len(scenarios))
                checks.append(self._check(scenario))
            if not all_passed(checks[done:]) and (scale := self._better_scale()):
                self.scale, self._played, self._measured, checks = scale, [], [], checks[:done]
                checks += map(self._check, scenarios)
        except _HungError as hung:
            first, *rest = scenarios[len(checks) - done :]
            checks.append(Check(first.name, False, str(hung)))
            checks += [
                skipped(other.name, "the simulation hung on an earlier case") for other in rest
            ]
        if self.dut.when and all_passed(checks) and not self._events:
            checks.append(Check("events", False, no_event_warning(self.dut.when)))
        return checks

    def _busiest_case(self) -> StoredCase:
        if when := self.dut.when:
            return max(self._intact, key=lambda case: np.count_nonzero(case.expected(when)))
        return next((case for case in self._intact if case.name == "noise"), self._intact[0])

    def warnings(self) -> Iterator[str]:
        dut, nodes = self.dut, [output.node for output in self.dut.outputs]
        yield from dut.warnings
        if self._refusal:
            yield self._refusal
        if self._tolerance is None and any(played.name == "ties" for played in self._played):
            bursts = [burst for scenario in self._played for burst in scenario.bursts]
            records = [(burst.codes, burst.baseline) for burst in bursts]
            yield from tie_warnings(dut.datapath, records, nodes)
        yield from self._output_warnings()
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
                f"the core's {nodes[0]} comes {self.timing.discard} valid words late; "
                "if that is by design, state it as output.discard"
            )
        if self._was_pushed and dut.file.input.valid:
            yield (
                "the core's last results come out only when further samples push them; "
                "if a stream can end, those would stay inside"
            )

    def _output_warnings(self) -> Iterator[str]:
        dut, nodes = self.dut, [output.node for output in self.dut.outputs]
        unchecked = [node for node in dut.datapath.outputs if node not in nodes]
        if unchecked and not dut.file.output.node:
            yield f"output.data has no port for {listed(unchecked)}, which is not checked"
        for output in dut.outputs:
            bits = output.pin.bits or output.pin.port.bits
            if bits and self._needs_no_sign(output, bits):
                yield (
                    f"{output.pin.port.name} is read as signed, since nothing proves that "
                    f"{output.node} is never negative; if the port is unsigned, write "
                    f"{output.node}: u{bits} = ..."
                )

    def _needs_no_sign(self, output: Output, bits: int) -> bool:
        """Whether a line's words in all that was played fit its port only without a sign."""
        stage = self.dut.datapath.stage(output.node)
        if output.is_unsigned or not stage.text or bits >= stage.output.format.bits:
            return False
        played = ((s.case, burst) for s in self._played for burst in s.bursts)
        traces = [Scoreboard(case, output.node).expected(burst) for case, burst in played]
        words = np.concatenate([[0], *traces])
        return bool(words.min() >= 0 and words.max() >> bits - 1 == 1)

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
        if self.dut.when:  # events are matched in order, at any latency
            self.timing = Timing()
            return
        probes = probe_cases([self._scenario(case) for case in self._intact])
        bursts = [probe.bursts[0] for probe in probes]
        scoreboards = self._scoreboards(probes[0])
        output, burst = clearest(scoreboards, bursts)
        scoreboard, probe = scoreboards[output], partial(self._probe, output)
        self.timing = find_timing(self.dut, scoreboard, burst, probe)
        if self.timing and not scoreboard.is_exact:
            stated = self.dut.file.output.lsb
            self.scale = stated or find_scale(scoreboard, bursts, probe, self.timing)

    def _better_scale(self) -> float | None:
        """The probes show only some cases. Any one scale at which all of them pass will do."""
        if not self._measured or self._tolerance is None or self.dut.file.output.lsb:
            return None
        words = np.concatenate([words.values for words, _ in self._measured])
        expected = np.concatenate([expected for _, expected in self._measured])
        return scale_within(words, expected, self._tolerance)

    def _probe(self, output: int, burst: Burst) -> LoggedBurst:
        timing = self.timing or Timing()
        log, _ = self._run(script_text(script_steps([burst], self.dut, timing, ()), timing))
        return log.last_burst.of_output(output)

    def _scoreboards(self, scenario: Scenario) -> list[Scoreboard]:
        nodes = (output.node for output in self.dut.outputs)
        return [Scoreboard(scenario.case, node, self._tolerance, self.scale) for node in nodes]

    def _script(self, scenarios: list[Scenario]) -> str:
        timing = self.timing or Timing()
        steps = (script_steps(s.bursts, self.dut, timing, self._scoreboards(s)) for s in scenarios)
        return script_text((step for own in steps for step in own), timing)

    def _run(self, script: str) -> tuple[BenchLog, str]:
        log, done = self._bench.play(script)
        if done.stopped:
            raise _HungError(done.stopped)
        return log, done.output[-LOG_CHARACTERS:]

    def _check(self, scenario: Scenario) -> Check:
        if scenario.skipped:
            return skipped(scenario.name, scenario.skipped)
        started = time.perf_counter()
        log, output = self._run(self._script([scenario]))
        self._played.append(scenario)
        self._was_pushed |= log.passed and log.pushed > 0
        message = log.message or f"the simulation ended without a verdict: {_first_error(output)}"
        judge = self._judge_events if self.dut.when else self._judge_words
        check = judge(scenario, log, message)
        seconds = time.perf_counter() - started
        return replace(check, seconds=seconds, log="" if check.passed else output)

    def _judge_events(self, scenario: Scenario, log: BenchLog, message: str) -> Check:
        if not log.passed:
            failure = event_failure(self.dut, scenario, log, self._may_diagnose(scenario))
            if failure and _BROKEN_HANDSHAKE.search(message):
                failure = f"{message}; {failure}"
            return Check(scenario.name, False, failure or message)
        count = sum(int(burst.is_word.sum()) for burst in log.bursts)
        self._events += count
        message = counted(count, "event") if count else "no event, and none was due"
        return Check(scenario.name, True, message)

    def _judge_words(self, scenario: Scenario, log: BenchLog, message: str) -> Check:
        scoreboards, timing = self._scoreboards(scenario), self.timing or Timing()
        first = scoreboards[0]
        # What has no latency or scale is not the node, even if a tolerance is wide enough for it.
        follows = self.timing is not None and (first.is_exact or self.scale is not None)
        error = self._largest_error(first, scenario, log, timing) if self.scale else None
        if error:
            message += f"; {error.describe()}"
        if log.message and not follows:
            title = node_title(self.dut.datapath, first.node)
            message = (
                f"the output does not follow {title} at any latency or scale, "
                f"so check reset.active and the values given to the core; {message}"
            )
        if not log.passed and self._may_diagnose(scenario):
            cause = likely_cause(self.dut, scoreboards, scenario.bursts, log, timing)
            message += f"; likely cause: {cause}" if cause else ""
        return Check(scenario.name, log.passed and follows, message, error=error)

    def _may_diagnose(self, scenario: Scenario) -> bool:
        self._diagnoses += 1
        return self._diagnoses <= _MOST_DIAGNOSES or scenario.case.has_controls()

    def _largest_error(
        self, scoreboard: Scoreboard, scenario: Scenario, log: BenchLog, timing: Timing
    ) -> FloatError | None:
        errors = []
        for burst, seen in zip(scenario.bursts, log.bursts, strict=False):
            if len(words := seen.words(timing.discard)[: len(burst.codes)]):
                expected = scoreboard.expected(burst)
                self._measured.append((words, expected[: len(words)]))
                errors.append(scoreboard.judge(words, expected).float_error)
        return max(filter(None, errors), key=lambda error: error.largest, default=None)
