"""The soak of a DUT, or of a build of one channel, through the transaction bench."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from deconv48.kernel import Stream
from deconv48.support.errors import InputError
from deconv48.support.results import Progress
from deconv48.support.wording import counted
from deconv48.verification.checks import Check
from deconv48.verification.covered import CoverageCounter, coverage_taps
from deconv48.verification.dut.bench import DutBench, HungError
from deconv48.verification.dut.bench_log import BenchLog
from deconv48.verification.dut.player import DutPlayer
from deconv48.verification.dut.scenarios import Scenario, scenario_of
from deconv48.verification.dut.script import Results, ScriptWriter, Steps, Timing
from deconv48.verification.settings import described
from deconv48.verification.simulation.simulators import CompileError
from deconv48.verification.soak.dut_failure import smallest_failure, write_failure
from deconv48.verification.soak.plan import Stretch, plan_soak
from deconv48.verification.soak.request import SOAK, Soak, SoakRequest, save_failure
from deconv48.verification.vectors.reader import open_case
from deconv48.verification.vectors.selections import no_event_warning

_SAMPLES_FOR_A_DIAGNOSIS = 1024


class DutSoak:
    """Plans a soak at once, so that a setting that does not fit is refused ahead of any case."""

    def __init__(self, player: DutPlayer, request: SoakRequest, progress: Progress) -> None:
        self._player, self._harness, self._space = player, player.harness, player.settings_space
        self._request, self._progress = request, progress
        self._plan = plan_soak(player.dut, self._space, request.samples, request.seed)
        self._counter, self._samples_made = CoverageCounter(), 0
        self._harness.bench(player.dut)  # so that a fault at its own setting is not laid to vary
        for stretch in self._plan.stretches:
            if stretch.dut.wiring == player.dut.wiring:
                self._bench(stretch)

    @property
    def warnings(self) -> list[str]:
        plan = self._plan
        if plan.corners_played == plan.corners:
            return []
        return [
            f"the soak is too short for all corners of vary, and plays {plan.corners_played} "
            f"of {plan.corners}; ask for more samples"
        ]

    def run(self, counter: CoverageCounter) -> tuple[Check, Soak]:
        """Play the soak. If it passes, add what it covered to the ``counter``."""
        started = time.perf_counter()
        check, soak = self._checked(Soak(self._request.samples, self._request.seed))
        if check.passed:
            counter.add(self._counter)
        return replace(check, seconds=time.perf_counter() - started), soak

    def _checked(self, soak: Soak) -> tuple[Check, Soak]:
        words, when = 0, self._player.dut.when
        for run in self._runs():
            try:
                log = self._play(run)
                if not log.passed:
                    return self._failure(run, log, soak)
            except HungError as hung:
                return Check(SOAK, False, f"{hung}; {soak.failure_note()}"), soak
            words += log.checked
        if when and not words:
            return Check(SOAK, False, no_event_warning(when)), soak
        checked = counted(words, "event" if when else "word")
        runs = counted(len(self._plan.stretches), "run")
        return Check(SOAK, True, f"{checked} in {runs}, with seed {soak.seed}"), soak

    def _runs(self) -> Iterator[list[Stretch]]:
        """The simulator starts anew for other parameters, and where only that resets the DUT."""
        has_reset = self._player.dut.file.reset
        for _, run in groupby(
            self._plan.stretches, lambda s: s.dut.wiring if has_reset else s.seed
        ):
            yield list(run)

    def _bench(self, stretch: Stretch) -> DutBench:
        """Return a stretch's bench. If there can be none, the error names the setting."""
        try:
            return self._harness.bench(stretch.dut)
        except InputError as error:
            raise self._space.refusal(stretch.settings, error) from None
        except CompileError as error:
            raise CompileError(f"with {described(stretch.settings)}: {error}") from None

    def _play(self, run: Sequence[Stretch]) -> BenchLog:
        dut = run[0].dut
        bench, timing = self._bench(run[0]), self._harness.timing(dut) or Timing()
        steps = (
            piece
            for stretch in run
            for piece in self._steps(stretch, timing, stretch is run[0], stretch is run[-1])
        )
        return bench.stream(steps, timing)

    def _steps(
        self, stretch: Stretch, timing: Timing, is_first: bool, is_last: bool
    ) -> Iterator[Steps]:
        """Make the stimulus and its results piece by piece, as the simulator asks for them."""
        dut, longest_pause = stretch.dut, 0
        writer, nodes = ScriptWriter(dut, timing), [output.node for output in dut.outputs]
        taps = [*nodes, *coverage_taps(dut.datapath)]
        model = Stream(dut.datapath, taps=taps, baseline=stretch.baseline)
        for number, piece in enumerate(stretch.pieces()):
            if number == 0:
                model.feed(np.full(piece.idle_samples, piece.baseline))
                yield writer.start(piece, power_up=is_first)
            result = model.feed(piece.codes)
            yield writer.samples(piece, Results.exactly(dut, result.traces))
            longest_pause = max(longest_pause, piece.longest_pause)
            self._samples_made += len(piece.codes)
            self._progress("soaking", self._samples_made / self._request.samples)
        self._counter.add_run(stretch.samples, longest_pause)
        self._counter.add_ranges(result, nodes, dut.only_baseline)
        if stretch.is_cut_off and not is_last:
            yield writer.cut_off(piece)
        else:
            tail = model.feed(np.full(timing.tail_samples, piece.codes[-1]))
            yield writer.drain(int(piece.codes[-1]), Results.exactly(dut, tail.traces))

    def _failure(self, run: Sequence[Stretch], log: BenchLog, soak: Soak) -> tuple[Check, Soak]:
        if log.stop:
            history = run[: log.stop.resets + 1]
            soak = replace(soak, settings=history[-1].settings)
            note, soak = self._hand_back(history, log.stop.samples, soak)
        else:
            note = soak.failure_note()
        return Check(SOAK, False, f"{log.verdict}; {note}", log=log.transcript), soak

    def _hand_back(self, history: Sequence[Stretch], samples: int, soak: Soak) -> tuple[str, Soak]:
        """Shrink a failure and write its case. Return how to see it again, and why it fails."""
        self._progress("shrinking the failure", None)
        bursts = smallest_failure(self._player, history, samples, self._progress)
        if bursts is None:
            reason = "it did not recur in a shorter run, so only the seed shows it"
            return f"{soak.failure_note()}; {reason}", soak

        def write(folder: Path, name: str) -> None:
            write_failure(self._player.dut.case, bursts, self._request, folder, name)

        try:
            case = save_failure(self._request, write)
        except InputError as error:
            return f"{soak.failure_note()}; its case was not written: {error}", soak
        soak = replace(soak, case=case, case_samples=sum(len(burst.codes) for burst in bursts))
        note, shrunk = soak.failure_note(), bursts[-1].settings
        if shrunk != soak.settings:
            note += f", with {described(shrunk)}"
        stored = open_case(case)
        scenario = scenario_of(stored, self._player.dut.for_case(stored), exact=True)
        self._player.keep_also(scenario)
        if diagnosis := self._diagnosis(scenario, history[-1]):
            note += f" ({diagnosis})"
        return note, replace(soak, settings=shrunk)

    def _diagnosis(self, scenario: Scenario, stretch: Stretch) -> str | None:
        """The case ends at its first wrong word, and it takes more to tell faults apart."""
        *earlier, last = scenario.bursts
        codes = np.append(last.codes, stretch.signal().take(_SAMPLES_FOR_A_DIAGNOSIS))
        longer = replace(scenario, bursts=(*earlier, replace(last, codes=codes)))
        return self._player.diagnose(longer)
