"""Makes the vector cases of the plain filter, from the bit-true and the cycle-true model."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath import Datapath, quantise
from deconv48.datapath.description import word_formats
from deconv48.design import Design
from deconv48.hardware import CycleModel
from deconv48.hardware.ports import plain_ports, port_table
from deconv48.kernel import Result, simulate
from deconv48.verification.vectors import word_files
from deconv48.verification.vectors.coverage import Exercises, NodeCoverage, combined, coverage
from deconv48.verification.vectors.manifest import PLAIN_VERSION
from deconv48.verification.vectors.selections import selection_warnings
from deconv48.verification.vectors.stimuli import Clocks, Stimulus
from deconv48.verification.vectors.ties import tie_warnings
from deconv48.verification.vectors.word_files import clock_file, expected_file, hex_lines, port_bits
from deconv48.verification.vectors.worst_error import WORST_ERROR
from deconv48.verification.vectors.writer import (
    EXTRAS,
    File,
    SetWriter,
    VectorCase,
    VectorSet,
    clock_files,
)


def make_vector_set(
    design: Design,
    stimuli: Iterable[Stimulus],
    folder: Path | None,
    seed: int | None,
    extras: Sequence[str] = EXTRAS,
    datapath: Datapath | None = None,
) -> VectorSet:
    """Run the stimuli through a ``datapath``, by default the design's own."""
    datapath = datapath or quantise(design)
    writer = SetWriter(folder, PLAIN_VERSION)
    coverages, on_other_baselines = [], []
    for stimulus in stimuli:
        result = simulate(datapath, stimulus.codes, taps="all", baseline=stimulus.baseline)
        own = coverage(result, stimulus.codes)
        earlier = list(_earlier_coverage(datapath, stimulus))
        if stimulus.name != WORST_ERROR:  # so the others' manifests do not depend on its length
            coverages.append(own)
            on_other_baselines += earlier
        case = VectorCase(
            name=stimulus.name,
            samples=len(stimulus.codes),
            description=stimulus.description,
            baseline=stimulus.baseline,
            codes=stimulus.codes,
            expected=result.traces[datapath.output],
        )
        exercised = _exercises(combined([*earlier, own]))
        writer.add(case, _files(stimulus, result, extras), exercises=exercised)
    exercises, adc = _exercises(combined(coverages + on_other_baselines)), datapath.adc
    writer.finish(
        seed=seed,
        latency_cycles=datapath.latency_cycles,
        formats={"adc": {"bits": adc.bits, "signed": adc.signed}, **word_formats(datapath)},
        set_exercises=exercises,
        design=design,
        datapath=datapath,
    )
    records = [(case.codes, case.baseline) for case in writer.cases]
    warnings = [*tie_warnings(datapath, records, datapath.results)]
    warnings += selection_warnings(datapath, combined(coverages))  # which any DUT can play
    return VectorSet(tuple(writer.cases), exercises, warnings=tuple(warnings))


def clocked(
    datapath: Datapath, clocks: Clocks, taps: Sequence[str] | str = ()
) -> dict[str, NDArray[np.int64]]:
    """Return the ``taps`` and the output node after each edge, by the cycle-true model."""
    nodes = [*datapath.tapped(taps), datapath.output]
    traces = CycleModel(datapath).run(**clocks._asdict(), taps=nodes)
    return {node: traces[node] for node in nodes}


def _earlier_coverage(datapath: Datapath, stimulus: Stimulus) -> Iterator[dict[str, NodeCoverage]]:
    for codes, baseline in stimulus.earlier:
        yield coverage(simulate(datapath, codes, taps="all", baseline=baseline), codes)


def _exercises(nodes: dict[str, NodeCoverage]) -> dict[str, Exercises]:
    return {name: node.exercises() for name, node in nodes.items()}


def _files(stimulus: Stimulus, result: Result, extras: Sequence[str]) -> Iterator[File]:
    yield from _input_and_output_files(stimulus, result, extras)
    yield from _node_files(stimulus, result, extras)
    yield from stimulus.files.items()
    if stimulus.clocks or "clock" in extras:
        yield from _per_clock_files(stimulus, result.datapath, every_node="nodes" in extras)


def _input_and_output_files(
    stimulus: Stimulus, result: Result, extras: Sequence[str]
) -> Iterator[File]:
    datapath = result.datapath
    adc = datapath.adc
    yield "baseline.hex", hex_lines([stimulus.baseline], adc.bits)
    if datapath.when:
        samples = np.flatnonzero(result.traces[datapath.when])
        fields = {node: result.traces[node][samples] for node in datapath.outputs}
        yield "events.csv", word_files.csv_table({"n": samples} | fields)
    files = [("input", stimulus.codes, adc.bits, 0, adc.signed)]
    for node in datapath.results:
        name, word = expected_file(datapath, node).removesuffix(".hex"), datapath.stage(node).output
        files.append(
            (name, result.traces[node], port_bits(word), word.format.fraction_bits, word.signed)
        )
    for name, words, bits, fraction_bits, signed in files:
        yield f"{name}.hex", hex_lines(words, bits)
        if "dec" in extras:
            yield f"{name}.dec", word_files.decimal_lines(words)
        if "coe" in extras:
            yield f"{name}.coe", word_files.coe_text(words, bits)
        if "fix" in extras:
            yield f"{name}.fix", word_files.fix_text(words, bits, fraction_bits, signed)


def _node_files(stimulus: Stimulus, result: Result, extras: Sequence[str]) -> Iterator[File]:
    traces = {node: result.traces[node] for node in result.datapath.nodes}
    columns = {"adc": stimulus.codes} | traces
    if "csv" in extras:
        yield "samples.csv", word_files.csv_table(columns)
    if "npz" in extras:
        yield "samples.npz", word_files.npz_archive(columns)
    if "nodes" in extras:
        for node, trace in traces.items():
            yield f"nodes/{node}.hex", hex_lines(trace, result.datapath.format(node).bits)


def _per_clock_files(stimulus: Stimulus, datapath: Datapath, every_node: bool) -> Iterator[File]:
    clocks = stimulus.played(datapath.latency_cycles)
    ports, inputs = port_table(plain_ports(datapath)), clocks._asdict()
    yield from clock_files(ports, inputs | CycleModel(datapath).run(**inputs))
    for node, trace in clocked(datapath, clocks, "all").items() if every_node else ():
        if node not in ports:  # the bench needs the port's file of that name
            yield clock_file(node), hex_lines(trace, datapath.format(node).bits)
