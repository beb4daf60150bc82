"""Makes the vector cases of an array, from its cycle-true model."""

from collections.abc import Container, Iterator
from pathlib import Path

from deconv48.hardware.array.circuit import ArrayCircuit
from deconv48.hardware.port_engine import Signals
from deconv48.hardware.ports import port_table
from deconv48.search.channel_integers import QuantisedArray
from deconv48.signals.portable_random import PortableRandom
from deconv48.signals.recorded import Excerpt
from deconv48.verification.vectors.array_run import ArrayRun
from deconv48.verification.vectors.array_stimuli import array_scripts
from deconv48.verification.vectors.manifest import ARRAY_VERSION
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
    circuit, writer = array.circuit, SetWriter(folder, ARRAY_VERSION)
    for name, description, script in array_scripts(array, seed, recorded, names):
        run = ArrayRun(circuit, f"the case {name}")
        signals, spans = run.play(script, PortableRandom(seed, *name.encode()))
        case = VectorCase(
            name=name,
            samples=len(spans[-1].codes) // circuit.spec.layout.interleave,
            description=description,
            baseline=script.baselines[0],
            codes=spans[-1].codes,
            expected=spans[-1].trapezoid,
        )
        loads = [load for span in spans for load in span.loads]
        writer.add(case, _files(case, circuit, signals), clocks=len(signals["rst"]), loads=loads)
    writer.finish(
        seed=seed,
        latency_cycles=circuit.latency_cycles,
        ports=port_table(circuit.ports),
        core=circuit.spec,
        design=array.design,
    )
    return VectorSet(tuple(writer.cases), exercises={})


def _files(case: VectorCase, circuit: ArrayCircuit, signals: Signals) -> Iterator[File]:
    widest = circuit.spec.shared.widest
    yield "input.hex", hex_lines(case.codes, widest.adc.bits)
    yield "expected.hex", hex_lines(case.expected, widest.format(widest.output).bits)
    yield from clock_files(port_table(circuit.ports), signals)
