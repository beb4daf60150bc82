"""Draws up the whole error budget of a design, as plain data."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deconv48 import units
from deconv48.analysis import signals
from deconv48.analysis.measured import Measurement, measure
from deconv48.analysis.physics import physics_budget
from deconv48.analysis.ranges import overflow_onset, range_budget
from deconv48.analysis.roots import quiet_behaviour, root_movement
from deconv48.analysis.rounding import places, rounding_budget
from deconv48.analysis.signals import Codes
from deconv48.analysis.sources import coefficient_budget, discretisation_error, noise_budget
from deconv48.analysis.verdict import device_verdicts, working_tolerance
from deconv48.analysis.wording import summary_sentences
from deconv48.analysis.wordlengths import word_length_budget
from deconv48.datapath import bounds, quantise
from deconv48.datapath.checks import design_warnings
from deconv48.datapath.description import word_formats
from deconv48.design import Design
from deconv48.hardware.mapping import map_datapath, mapping_warnings

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Budget:
    figures: dict[str, Any]  # what budget.json holds
    measurement: Measurement
    witnesses: dict[str, Codes]


def draw_up(
    design: Design,
    codes: ArrayLike | None = None,
    label: str = "synthetic pulses",
    announce: Callable[[str], None] = lambda step: None,
) -> Budget:
    """Errors are in ADC codes. ``codes`` replaces the synthetic signal of the measured part."""
    datapath = quantise(design)
    netlist = map_datapath(datapath)
    if codes is None:
        codes = signals.pulse_records(design, signals.heights(design), 1, seed=0)
    measurement, verdicts = measure(design, codes), device_verdicts(design)
    announce("ranges")
    ranges, witnesses = range_budget(datapath)
    records, samples = np.atleast_2d(codes).shape
    figures: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "name": design.name,
        "device": datapath.device,
        "passed": verdicts[datapath.device]["passed"],
        "summary": [],
        "dsp_slices": netlist.dsp_slices,
        "latency_cycles": netlist.latency_cycles,
        "rounding_bound": bounds.rounding_bound(datapath).reach,
        "never_overflows": bounds.never_overflows(datapath),
        "fabric_bits": netlist.fabric_bits,
        "scales": scales(design),
        "formats": word_formats(datapath),
        "places": places(datapath),
        "warnings": [*design_warnings(design), *mapping_warnings(datapath), *_clipping(design)],
        "verdicts": verdicts,
        "measured": {"signal": label, "records": records, "samples": samples}
        | {"nodes": measurement.by_node()},
        "discretisation": discretisation_error(design),
        "coefficients": coefficient_budget(design),
        "noise": noise_budget(design),
        "ranges": ranges,
        "overflow_onset": overflow_onset(design),
        "roots": root_movement(design),
        "quiet": quiet_behaviour(datapath),
    }
    announce("rounding and word lengths")
    # The long signals run mostly without the GIL, and the many short ones mostly with it.
    with ThreadPoolExecutor(1) as pool:
        rounding, physics = (
            pool.submit(rounding_budget, design),
            pool.submit(physics_budget, design),
        )
        word_lengths = word_length_budget(design, working_tolerance(design))
    figures |= {"rounding": rounding.result(), "physics": physics.result()}
    figures |= {"sources": _sources(figures), "word_lengths": word_lengths}
    figures["summary"] = summary_sentences(figures)
    return Budget(figures, measurement, witnesses)


def _clipping(design: Design) -> list[str]:
    highest, room = signals.heights(design)[-1], signals.headroom(design)
    message = f"the ADC clips pulses above {room} codes, so those of {highest:g} are judged clipped"
    return [f"{message}; check budget.heights"] if highest > room else []


def scales(design: Design) -> dict[str, float]:
    """Return what one code is worth in each unit for which the design gives the scale."""
    adc, found = design._file.adc, {"codes": 1.0}
    if adc.full_scale:
        found["mV"] = float(units.quantity(adc.full_scale, units.VOLTAGE) * 1000 / 2**adc.bits)
    if adc.volts_per_code:
        found["mV"] = float(units.quantity(adc.volts_per_code, units.VOLTAGE) * 1000)
    if adc.energy_per_code:
        found["keV"] = float(units.quantity(adc.energy_per_code, units.ENERGY) / 1000)
    return found


def _sources(figures: dict[str, Any]) -> list[dict[str, Any]]:
    """List every source of error side by side, in each unit."""
    entries: list[tuple[str, str, str, dict[str, Any]]] = []
    if figures["discretisation"]:
        entries.append(("discretisation", "discretisation", "largest", figures["discretisation"]))
    coefficients = figures["coefficients"]
    for row in coefficients["each"]:
        entries.append(("coefficient", f"{row['node']} {row['name']}", "largest", row))
    entries.append(("coefficient", "all coefficients", "largest", coefficients["together"]))
    rounding = figures["rounding"]
    for name, row in [*((r["node"], r) for r in rounding["nodes"]), ("all", rounding["total"])]:
        bound = {place: row[place] and row[place]["horizon_bound"] for place in figures["places"]}
        entries.append(("rounding", f"{name} rounding", "bound", bound))
    entries.append(("noise", "ADC quantisation", "rms", figures["noise"]["adc_quantisation"]))
    entries.append(("noise", "input noise", "rms", figures["noise"]["input_noise"]))
    return [
        {"kind": kind, "source": source, "measure": how}
        | {
            place: None
            if values[place] is None
            else {unit: values[place] * scale for unit, scale in figures["scales"].items()}
            for place in figures["places"]
        }
        for kind, source, how, values in entries
    ]
