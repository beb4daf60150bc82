"""Makes the vector cases of an array, from its cycle-true model."""

from collections.abc import Container, Iterator
from pathlib import Path

from deconv48.hardware.array.circuit import ArrayCircuit
from deconv48.hardware.port_engine import Signals
from deconv48.hardware.ports import port_table
from deconv48.search.channel_integers import QuantisedArray
from deconv48.signals.portable_random import PortableRandom
from deconv48.signals.recorded import Excerpt
from deconv48.signals.synthetic import resting_code
from deconv48.verification.vectors.array_predictor import Predictor, ResetSpan
from deconv48.verification.vectors.array_run import ArrayRun
from deconv48.verification.vectors.array_stimuli import LONGEST_RECORDING, array_scripts
from deconv48.verification.vectors.manifest import ARRAY_VERSION
from deconv48.verification.vectors.stimuli import recording_warnings
from deconv48.verification.vectors.word_files import hex_lines
from deconv48.verification.vectors.writer import File, SetWriter, VectorCase, VectorSet, clock_files


def make_array_set(
    array: QuantisedArray,
    folder: Path | None,
    seed: int,
    recorded: Excerpt | None = None,
    names: Container[str] | None = None,
) -> VectorSet:
    """Clock all cases, or those named. Each must agree with the bit-true model of its channels."""
    writer = SetWriter(folder, ARRAY_VERSION)
    for name, description, script in array_scripts(array, seed, recorded, names):
        run = ArrayRun(array.circuit, f"the case {name}")
        signals, _, spans = run.play(script, PortableRandom(seed, *name.encode()))
        _add_case(writer, array.circuit, name, description, signals, spans, script.baselines[0])
    _finish(writer, array, seed)
    channels = array.spec.layout.channels
    cut = tuple(recording_warnings(recorded, channels, LONGEST_RECORDING)) if recorded else ()
    return VectorSet(tuple(writer.cases), exercises={}, warnings=cut)


def write_array_case(
    array: QuantisedArray, folder: Path, name: str, description: str, seed: int, signals: Signals
) -> None:
    """Write a set of one case, from every port's words in each clock."""
    writer, spans = SetWriter(folder, ARRAY_VERSION), Predictor(array.spec).predict(signals)
    _add_case(
        writer, array.circuit, name, description, signals, spans, resting_code(array.channels[0])
    )
    _finish(writer, array, seed)


def _add_case(
    writer: SetWriter,
    circuit: ArrayCircuit,
    name: str,
    description: str,
    signals: Signals,
    spans: list[ResetSpan],
    baseline: int,
) -> None:
    case = VectorCase(
        name=name,
        samples=len(spans[-1].codes) // circuit.spec.layout.interleave,
        description=description,
        baseline=baseline,
        codes=spans[-1].codes,
        expected=spans[-1].trapezoid,
    )
    loads = [load for span in spans for load in span.loads]
    writer.add(case, _files(case, circuit, signals), clocks=len(signals["rst"]), loads=loads)


def _finish(writer: SetWriter, array: QuantisedArray, seed: int) -> None:
    writer.finish(
        seed=seed,
        latency_cycles=array.circuit.latency_cycles,
        ports=port_table(array.circuit.ports),
        core=array.spec,
        design=array.design,
    )


def _files(case: VectorCase, circuit: ArrayCircuit, signals: Signals) -> Iterator[File]:
    widest = circuit.spec.shared.widest
    yield "input.hex", hex_lines(case.codes, widest.adc.bits)
    yield "expected.hex", hex_lines(case.expected, widest.format(widest.output).bits)
    yield from clock_files(port_table(circuit.ports), signals)
