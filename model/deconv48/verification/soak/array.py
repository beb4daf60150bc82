"""The soak of an array, through the per-clock bench that came with its build."""

import json
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from deconv48.design import Design
from deconv48.hardware.port_engine import Signals
from deconv48.hardware.ports import port_table
from deconv48.implementation import implement
from deconv48.search.channel_integers import QuantisedArray
from deconv48.signals.portable_random import PortableRandom
from deconv48.support.errors import InputError, argument
from deconv48.support.results import Progress
from deconv48.support.wording import counted
from deconv48.verification.checks import Check
from deconv48.verification.covered import CoverageCounter
from deconv48.verification.simulation.build_bench import Bench, BenchResult
from deconv48.verification.simulation.simulators import LOG_CHARACTERS
from deconv48.verification.soak.array_coverage import ArrayCoverage
from deconv48.verification.soak.array_failure import WrongWord, locate
from deconv48.verification.soak.array_shrinking import Trial, shrunk, signals_of
from deconv48.verification.soak.array_stimulus import soak_pieces
from deconv48.verification.soak.request import SOAK, Soak, SoakRequest, save_failure
from deconv48.verification.vectors.array_cases import write_array_case
from deconv48.verification.vectors.array_predictor import Predictor
from deconv48.verification.vectors.array_run import ArrayRun
from deconv48.verification.vectors.reader import StoredCase
from deconv48.verification.vectors.word_files import clock_file, hex_lines

_HANDSHAKES = ("ready", "valid")
_MOST_COUNTED = 1 << 31  # by a bench's integers
_MOST_CLOCKS_FOR_A_BEAT = 3  # on average, with the pauses


def soak_array(
    bench: Bench,
    cases: Sequence[StoredCase],
    request: SoakRequest,
    counter: CoverageCounter,
    progress: Progress,
) -> tuple[Check, Soak]:
    """Soak the array that ``cases`` were built for. If it passes, add that to ``counter``."""
    started, covered = time.perf_counter(), CoverageCounter()
    player = _Player(bench, built_array(cases[0]), request, progress)
    outcome = player.play_soak(covered)
    soak, message = Soak(request.samples, request.seed), outcome.message
    if outcome.passed:
        counter.add(covered)
    else:
        if wrong := WrongWord.in_message(message):
            message, soak = player.hand_back(wrong)
        message += f"; {soak.failure_note()}"
    log = "" if outcome.passed else outcome.log[-LOG_CHARACTERS:]
    return Check(SOAK, outcome.passed, message, time.perf_counter() - started, log), soak


def count_array_cases(cases: Sequence[StoredCase], counter: CoverageCounter) -> None:
    """Add what stored cases play to ``counter``."""
    try:
        circuit = built_array(cases[0]).circuit
    except InputError:  # the verdict on stored words stands without a model of them
        return
    for case in cases:
        # Of the outputs, only the handshakes are read.
        names = [n for n, port in case.ports.items() if port.is_input or n.endswith(_HANDSHAKES)]
        ports, coverage = case.signals(names), ArrayCoverage(circuit, counter)
        predictor = Predictor(circuit.spec, coverage.start_filter)
        coverage.add(ports, predictor.predict(ports), predictor)
        coverage.finish()


def built_array(case: StoredCase) -> QuantisedArray:
    """Return the array that a case was made for. An older build may have older registers."""
    array = implement(Design(case.design_tables)).array
    today = array and (port_table(array.circuit.ports), array.circuit.latency_cycles)
    if not array or today != (case.ports, case.latency_cycles):
        raise InputError(
            f"the design in {case.folder} does not give that case's ports and latency; build again"
        )
    stored, spec = _stored_registers(case.folder.parent.parent), array.spec
    older = replace(spec, first_identity=True)
    if spec.registers.identity != stored.get("identity") == older.registers.identity:
        spec = older
    if stored and "status" not in stored:
        spec = replace(spec, without_status=True)
    return array if spec == array.spec else replace(array, spec=spec)


def _stored_registers(build: Path) -> dict[str, object]:
    try:
        return dict(json.loads((build / "registers/registers.json").read_bytes()))
    except (OSError, ValueError, TypeError):  # a fixed array has no registers
        return {}


class _Player:
    def __init__(
        self, bench: Bench, array: QuantisedArray, request: SoakRequest, progress: Progress
    ) -> None:
        self._bench, self._array, self._request, self._progress = bench, array, request, progress
        self._ports = port_table(array.circuit.ports)
        self._check_length()

    def play_soak(self, counter: CoverageCounter) -> BenchResult:
        return self._play(self._soak_signals(counter))

    def hand_back(self, wrong: WrongWord) -> tuple[str, Soak]:
        """Return what was seen, and the soak with a small case that shows it."""
        array, request = self._array, self._request
        self._progress("finding the failure", None)
        failure = locate(array.circuit, soak_pieces(array, request.samples, request.seed), wrong)
        place = wrong.port
        if failure.channel is not None and failure.channel < array.spec.layout.channels:
            place += f" of channel {failure.channel}"
        elif failure.channel is not None:
            place += f" of lane {wrong.lane}, in a time slot without a channel,"
        seen = (
            f"{place} is wrong in clock {wrong.line}, "
            f"{counted(failure.samples_since_reset, 'sample')} after a reset: {wrong.words}"
        )
        soak = Soak(request.samples, request.seed, dict(failure.settings))
        smallest = failure.trial and shrunk(array, failure.trial, self._clocks_to_failure)
        if not smallest:
            return f"{seen}; no run that is short enough for a case shows it", soak
        case, samples = self._save(smallest, seen)
        return seen, replace(soak, case=case, case_samples=samples)

    def _check_length(self) -> None:
        """A bench counts its clocks, and the words that it checks. In VHDL neither may wrap."""
        counted_in_a_clock = 1
        if self._bench.simulator == "ghdl":
            counted_in_a_clock = sum(p.lanes for p in self._ports.values() if not p.is_input)
        clocks_for_a_sample = self._array.spec.layout.interleave * _MOST_CLOCKS_FOR_A_BEAT
        most = _MOST_COUNTED // (counted_in_a_clock * clocks_for_a_sample)
        if self._request.samples > most:
            raise InputError(
                f"{argument('soak', self._request.samples)}: in {self._bench.simulator}, this "
                f"array's bench can count up to {most} samples; run several seeds instead"
            )

    def _soak_signals(self, counter: CoverageCounter) -> Iterator[Signals]:
        circuit, request = self._array.circuit, self._request
        coverage, samples = ArrayCoverage(circuit, counter), 0
        run = ArrayRun(circuit, f"the soak of seed {request.seed}", coverage.start_filter)
        for script, junk_seed in soak_pieces(self._array, request.samples, request.seed):
            self._progress("soaking", samples / request.samples)
            signals, ports, spans = run.play(script, PortableRandom(*junk_seed))
            coverage.add(ports, spans, run.predictor)
            samples += (script.beats or 0) // circuit.spec.layout.interleave
            yield signals
        coverage.finish()

    def _play(self, pieces: Iterable[Signals]) -> BenchResult:
        """A bench has passed only if it took every piece, and checked every valid word."""
        words, is_whole = 0, False

        def texts() -> Iterator[Mapping[str, bytes]]:
            nonlocal words, is_whole
            for signals in pieces:
                words += self._valid_words(signals)
                yield {
                    clock_file(name): hex_lines(signals[name], port.bits).encode()
                    for name, port in self._ports.items()
                }
            is_whole = True

        outcome = self._bench.play_pieces(list(map(clock_file, self._ports)), texts())
        if not outcome.passed:
            return outcome
        if not is_whole or (outcome.words - words) % (2 * _MOST_COUNTED):
            wanted = words if is_whole else f"at least {words}"
            message = f"the bench checked {outcome.words} of {wanted} words"
            return BenchResult(False, message, outcome.log)
        return BenchResult(True, f"{words} words", outcome.log, words)

    def _valid_words(self, signals: Signals) -> int:
        return sum(
            port.lanes * (int(signals[port.valid].sum()) if port.valid else len(signals["rst"]))
            for port in self._ports.values()
            if not port.is_input
        )

    def _clocks_to_failure(self, signals: Signals) -> int | None:
        self._progress("shrinking the failure", None)
        wrong = WrongWord.in_message(self._play([signals]).message)
        return max(wrong.line, 2) if wrong else None  # a case has a clock beside its reset

    def _save(self, trial: Trial, seen: str) -> tuple[Path, int]:
        """Return the case's folder, and its samples of each channel."""
        array, seed = self._array, self._request.seed
        signals = signals_of(array, trial)
        beats = sum(len(span.taken) for span in Predictor(array.spec).predict(signals))
        description = f"Synthetic: shrunk from the soak of seed {seed}, in which {seen}."

        def write(folder: Path, name: str) -> None:
            write_array_case(array, folder, name, description, seed, signals)

        return save_failure(self._request, write), -(-beats // array.spec.layout.interleave) or 1
