"""Designs of arrays, and ways to run them."""

import re
from pathlib import Path

import numpy as np
from hypothesis import reject
from hypothesis import strategies as st

import deconv48
from deconv48.implementation import implement
from deconv48.signals.portable_random import PortableRandom
from deconv48.verification.vectors.array_cases import make_array_set
from deconv48.verification.vectors.array_predictor import Filtered, KernelFilter
from deconv48.verification.vectors.array_run import ArrayRun
from deconv48.verification.vectors.array_stimuli import array_scripts
from support import any_design, on_any_device, small_design


def five_channels(device="kintex7", **hardware):
    """Another amplifier, shaper, baseline and polarity in each. The last group is not full."""
    amplifiers = [["500 samples", "30 samples"], ["450 samples", "33 samples"], ["560 samples"]]
    amplifiers += [["520 samples", "27 samples"], ["480 samples", "31 samples"]]
    tables = {
        str(k): {
            "amplifier": {"decay": decays, "weights": [1, 0.1][: len(decays)]},
            "shaper": {"window": 9 + 5 * k, "average": 3 + 2 * k},
            "adc": {"baseline": 100 * k - 150, "polarity": ["positive", "negative"][k % 2]},
        }
        for k, decays in enumerate(amplifiers)
    }
    design = small_design(tables["0"]["amplifier"], device=device)
    return design.with_settings(
        {"channels": tables, "hardware": {"channels": 5, "interleave": 3} | hardware}
    )


@st.composite
def any_core(draw, most_order=3):
    """Every structure and word, good filter or not, in every kind of array."""
    design = draw(on_any_device(any_design(most_order)))
    if design.tables.datapath.gain_position == "none":  # which an array refuses
        design = design.with_settings({"datapath.gain_position": "last"})
    channels = draw(st.integers(1, 8))
    hardware = {
        "channels": channels,
        "interleave": draw(st.integers(1, 8)),
        "interface": draw(st.sampled_from(["plain", "axi_stream"])),
        "overflow_flags": draw(st.sampled_from([True, True, False])),
    }
    if draw(st.booleans()):
        hardware |= {
            "coefficients": "loadable",
            "bus": draw(st.sampled_from(["write_port", "axi_lite"])),
            "spread": draw(st.sampled_from([0.0, 0.15])),
        }
    own = st.fixed_dictionaries(
        {},
        optional={
            "shaper": st.fixed_dictionaries(
                {"window": st.integers(1, 70), "average": st.integers(1, 40)}
            ),
            "adc": st.fixed_dictionaries({"polarity": st.sampled_from(["positive", "negative"])}),
            "amplifier": st.floats(0.85, 1.15).map(lambda share: _another(design, share)),
        },
    )
    tables = draw(st.dictionaries(st.integers(0, channels - 1).map(str), own, max_size=3))
    try:
        design = design.with_settings({"hardware": hardware, "channels": tables})
        if not design.layout:
            reject()
        _ = implement(design).circuit
    except deconv48.InputError:
        reject()
    return design


def _another(design, share):
    amplifier = design.to_dict()["amplifier"]
    if "decay" in amplifier:
        return {"decay": f"{float(amplifier['decay'].split()[0]) * share} samples"}
    return {"z_numerator": [b * share**k for k, b in enumerate(amplifier["z_numerator"])]}


def played(model, codes, **ports):
    """Return each channel's trapezoid from an array with plain ports, given (channels, samples)."""
    groups = model.ports["adc"].lanes
    beats = codes.reshape(groups, -1, codes.shape[1]).transpose(2, 1, 0).reshape(-1, groups)
    padded = np.vstack([beats, np.zeros((model.latency_cycles - 1, groups), int)])
    after = model.run({"ce": 1, "adc": padded, **ports})["trapezoid"][model.latency_cycles - 1 :]
    return after.reshape(codes.shape[1], -1, groups).transpose(2, 1, 0).reshape(codes.shape)


def reference_model(datapath, baseline):
    reference = deconv48.Reference(datapath, baseline)

    def run(codes):
        trapezoid, first, events = [], None, {}
        for sample, code in enumerate(codes.tolist()):
            trapezoid.append(reference.step(code))
            if first is None and any(reference.overflow_counts.values()):
                first = sample
            if datapath.has_trigger and reference.nodes["event"]:
                events[sample] = {name: reference.nodes[name] for name in datapath.outputs}
        return Filtered(np.array(trapezoid, np.int64), first, events)

    return run


def clocked_case(design, name, model=KernelFilter):
    """Return all ports on every clock of a default case. It must agree with the model."""
    array = implement(design).array
    ((_, _, script),) = array_scripts(array, 0, None, [name])
    return ArrayRun(array.circuit, name, model).play(script, PortableRandom(0)).signals


def write_vectors_and_rtl(design, folder, names=None):
    built = implement(design)
    make_array_set(built.array, Path(folder, "vectors"), 0, None, names)
    built.circuit.write_rtl(design, Path(folder, "rtl"))
    return folder


def plant(path, pattern, replacement):
    text, found = re.subn(
        pattern, replacement, path.read_text(), count=1, flags=re.DOTALL * ("?" in pattern)
    )
    assert found
    path.write_text(text)
