"""Plays vector cases through a team's DUT, and keeps the bench that did so."""

import re
import time
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from deconv48.design.tables import Settings
from deconv48.support.errors import argument
from deconv48.support.outputs import write_text
from deconv48.support.results import Progress
from deconv48.support.wording import counted
from deconv48.verification.checks import Check, all_passed, skipped
from deconv48.verification.covered import CoverageCounter
from deconv48.verification.dut.bench import HungError, write_bench
from deconv48.verification.dut.bench_log import BenchLog
from deconv48.verification.dut.causes import event_failure, failure_note
from deconv48.verification.dut.doubts import description_doubts
from deconv48.verification.dut.dut import Dut
from deconv48.verification.dut.harness import Harness
from deconv48.verification.dut.scenarios import Scenario, scenario_of, under_back_pressure
from deconv48.verification.dut.script import Steps, Timing, as_text, script_steps, whole_script
from deconv48.verification.dut.vary import SettingsSpace
from deconv48.verification.node_names import node_title
from deconv48.verification.scoreboard.bursts import is_from_a_soak
from deconv48.verification.scoreboard.scoreboard import Expected, Scoreboard
from deconv48.verification.scoreboard.tolerance import FloatError, scale_within
from deconv48.verification.scoreboard.words import OutputWords
from deconv48.verification.vectors.reader import StoredCase
from deconv48.verification.vectors.selections import no_event_warning
from deconv48.verification.vectors.ties import tie_warnings

_MOST_DIAGNOSES = 3  # each simulates hundreds of mistakes
_BROKEN_HANDSHAKE = re.compile("ready|valid is undefined")  # in a bench's message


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
        for_speed: bool = False,
    ) -> None:
        ((typical_baseline, _),) = Counter(case.baseline for case in cases).most_common(1)
        typical = min(cases, key=is_from_a_soak)
        self.dut = Dut(description, typical, typical_baseline)
        if tolerance is not None and (self.dut.when or len(self.dut.outputs) > 1):
            raise self.dut.error(
                "output",
                f"{argument('tolerance')} judges one node in every sample, and no events; "
                "name that node as output.node, or drop the tolerance",
            )
        self.settings_space = SettingsSpace(self.dut)
        self._intact = [case for case in cases if not case.altered_files()]
        self.harness = Harness(
            self.dut, self._intact, simulator, scratch, tolerance, cocotb_module, for_speed
        )
        self.timing: Timing | None = None
        self.scale: float | None = None
        self.has_hung = False
        self._tolerance = tolerance
        self._played: list[Scenario] = []
        self._passed: list[Scenario] = []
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
        self.harness.bench(self.dut)
        checks, scenarios = [], []
        for case in cases:
            if case not in self._intact and (altered := case.altered_files()):
                changed = f"{', '.join(altered)}: missing or changed since the build"
                checks.append(Check(case.name, False, changed))
            else:
                scenarios.append(
                    scenario_of(case, self.dut.for_case(case), self._tolerance is None)
                )
        if back_pressure and self.dut.file.output.ready and (busiest := self._busiest_case()):
            scenarios.append(under_back_pressure(busiest, self.dut))
        return checks + self._play_all(scenarios, progress) if scenarios else checks

    def lack_of_events(self) -> Check | None:
        """Cases that cause no event check no output. A soak's case needs none to show its fault."""
        is_regression = all(is_from_a_soak(scenario.case) for scenario in self._played)
        if self.dut.when and not self._events and not is_regression:
            return Check("events", False, no_event_warning(self.dut.when))
        return None

    def count_coverage(self, counter: CoverageCounter) -> None:
        nodes = [output.node for output in self.dut.outputs]
        for scenario in self._passed:
            counter.add_bursts(scenario.case, scenario.bursts, nodes, self.dut.only_baseline)

    def diagnose(self, scenario: Scenario) -> str | None:
        """Play a scenario that is known to fail, and return why it does."""
        return self._note(scenario, self._play(scenario))

    def keep_also(self, scenario: Scenario) -> None:
        """Give the kept bench a script for a scenario that was played elsewhere."""
        if all(played.name != scenario.name for played in self._played):
            self._played.append(scenario)

    def warnings(self) -> Iterator[str]:
        dut, nodes = self.dut, [output.node for output in self.dut.outputs]
        yield from dut.warnings
        if self.harness.refusal:
            yield self.harness.refusal
        if self._tolerance is None and any(played.name == "ties" for played in self._played):
            bursts = [burst for scenario in self._played for burst in scenario.bursts]
            records = [(burst.codes, burst.baseline) for burst in bursts]
            yield from tie_warnings(dut.datapath, records, nodes)
        yield from description_doubts(dut, self._played)
        if self.scale and self.scale < 0 and not dut.file.output.lsb:
            yield "the DUT's output is inverted; if it should not be, check adc.polarity"
        late = self.timing.discard if self.timing else 0
        if late and dut.file.output.valid and dut.file.output.discard is None:
            yield (
                f"the DUT's {nodes[0]} comes {late} valid words late; "
                "if that is by design, state it as output.discard"
            )
        if self._was_pushed and dut.file.input.valid:
            yield (
                "the DUT's last results come out only when further samples push them; "
                "if a stream can end, those would stay inside"
            )

    def keep(self, folder: Path) -> None:
        """Write the bench. A case that needs other parameters gets a folder with its own."""
        by_wiring: dict[Hashable, list[Scenario]] = {self.dut.wiring: []}
        for scenario in self._played:
            by_wiring.setdefault(self.dut.for_case(scenario.case).wiring, []).append(scenario)
        self._keep(self.dut, by_wiring.pop(self.dut.wiring), folder)
        for scenarios in by_wiring.values():
            first = scenarios[0]
            self._keep(self.dut.for_case(first.case), scenarios, folder / first.name)

    def _keep(self, dut: Dut, played: list[Scenario], folder: Path) -> None:
        """Write a script for each case, and one for all if the DUT has a reset."""
        scripts = {scenario.name: [scenario] for scenario in played}
        if dut.file.reset:
            scripts = {"all": played} | scripts
        timing = (played and self.harness.timing(dut)) or Timing()
        for name, scenarios in scripts.items():
            steps = (piece for scenario in scenarios for piece in self._steps(scenario))
            text = "".join(map(as_text, whole_script(steps, timing)))
            write_text(folder / "cases" / f"{name}.script", text)
        write_bench(dut, folder, f"cases/{next(iter(scripts), 'all')}.script")

    def _play_all(self, scenarios: list[Scenario], progress: Progress) -> list[Check]:
        checks: list[Check] = []
        try:
            progress("finding the latency and the scale", None)
            self.timing, self.scale = self.harness.timing(self.dut), self.harness.scale(self.dut)
            for number, scenario in enumerate(scenarios):
                progress(f"simulating {scenario.name}", number / len(scenarios))
                checks.append(self._check(scenario))
            if not all_passed(checks) and (scale := self._better_scale()):
                self.scale, checks = scale, []
                self._played, self._passed, self._measured = [], [], []
                checks += map(self._check, scenarios)
        except HungError as hung:
            self.has_hung = True
            first, *rest = scenarios[len(checks) :]
            checks.append(Check(first.name, False, str(hung)))
            checks += [skipped(own.name, "the simulation hung on an earlier case") for own in rest]
        return checks

    def _busiest_case(self) -> StoredCase | None:
        cases = [case for case in self._intact if not is_from_a_soak(case)]
        if when := self.dut.when:
            return max(cases, key=lambda case: np.count_nonzero(case.expected(when)), default=None)
        return max(cases, key=lambda case: case.name == "noise", default=None)

    def _better_scale(self) -> float | None:
        """The probes show only some cases. Any one scale at which all of them pass will do."""
        if not self._measured or self._tolerance is None or self.dut.file.output.lsb:
            return None
        words = np.concatenate([words.values for words, _ in self._measured])
        expected = np.concatenate([expected for _, expected in self._measured])
        return scale_within(words, expected, self._tolerance)

    def _scoreboards(self, scenario: Scenario) -> list[Scoreboard]:
        nodes = (output.node for output in self.dut.outputs)
        return [Scoreboard(scenario.case, node, self._tolerance, self.scale) for node in nodes]

    def _timing(self, scenario: Scenario) -> Timing | None:
        return self.harness.timing(self.dut.for_case(scenario.case))

    def _steps(self, scenario: Scenario) -> Iterator[Steps]:
        dut, timing = self.dut.for_case(scenario.case), self._timing(scenario) or Timing()
        return script_steps(scenario.bursts, dut, timing, self._scoreboards(scenario))

    def _play(self, scenario: Scenario) -> BenchLog:
        bench = self.harness.bench(self.dut.for_case(scenario.case))
        return bench.play(self._steps(scenario), self._timing(scenario) or Timing())

    def _check(self, scenario: Scenario) -> Check:
        if scenario.skipped:
            return skipped(scenario.name, scenario.skipped)
        started = time.perf_counter()
        log = self._play(scenario)
        self._played.append(scenario)
        self._was_pushed |= log.passed and log.pushed > 0
        judge = self._judge_events if self.dut.when else self._judge_words
        check = judge(scenario, log, log.verdict)
        if check.passed:
            self._passed.append(scenario)
        seconds = time.perf_counter() - started
        return replace(check, seconds=seconds, log="" if check.passed else log.transcript)

    def _judge_events(self, scenario: Scenario, log: BenchLog, message: str) -> Check:
        if not log.passed:
            failure = self._note(scenario, log, self._may_diagnose(scenario))
            if failure and _BROKEN_HANDSHAKE.search(message):
                failure = f"{message}; {failure}"
            return Check(scenario.name, False, failure or message)
        count = sum(int(burst.is_word.sum()) for burst in log.bursts)
        self._events += count
        message = counted(count, "event") if count else "no event, and none was due"
        return Check(scenario.name, True, message)

    def _judge_words(self, scenario: Scenario, log: BenchLog, message: str) -> Check:
        first, timing = self._scoreboards(scenario)[0], self._timing(scenario)
        # What has no latency or scale is not the node, even if a tolerance is wide enough for it.
        follows = timing is not None and (first.is_exact or self.scale is not None)
        error = self._largest_error(first, scenario, log) if self.scale else None
        if error:
            message += f"; {error.describe()}"
        if log.message and not follows:
            title = node_title(self.dut.datapath, first.node)
            message = f"the output does not follow {title} at any latency or scale; {message}"
        if not log.passed and self._may_diagnose(scenario) and (note := self._note(scenario, log)):
            message += f"; {note}"
        return Check(scenario.name, log.passed and follows, message, error=error)

    def _note(self, scenario: Scenario, log: BenchLog, with_cause: bool = True) -> str | None:
        dut, timing = self.dut.for_case(scenario.case), self._timing(scenario) or Timing()
        if dut.when:
            return event_failure(dut, scenario, log, with_cause)
        return failure_note(dut, self._scoreboards(scenario), scenario.bursts, log, timing)

    def _may_diagnose(self, scenario: Scenario) -> bool:
        self._diagnoses += 1
        return self._diagnoses <= _MOST_DIAGNOSES or scenario.case.has_controls()

    def _largest_error(
        self, scoreboard: Scoreboard, scenario: Scenario, log: BenchLog
    ) -> FloatError | None:
        errors, timing = [], self._timing(scenario) or Timing()
        for burst, seen in zip(scenario.bursts, log.bursts, strict=False):
            if len(words := seen.words(timing.discard)[: len(burst.codes)]):
                expected = scoreboard.expected(burst)
                self._measured.append((words, expected[: len(words)]))
                errors.append(scoreboard.judge(words, expected).float_error)
        return max(filter(None, errors), key=lambda error: error.largest, default=None)
