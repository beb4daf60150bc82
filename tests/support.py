"""Designs and helpers that several tests share."""

import os
import shutil
from dataclasses import astuple
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from hypothesis import reject, settings
from hypothesis import strategies as st

import deconv48
from deconv48.design.devices import DEVICES
from deconv48.fixed.word import OVERFLOWS, ROUNDINGS
from deconv48.hardware.hdl.rtl import write_rtl
from deconv48.kernel.lowering import lower
from deconv48.signals import synthetic
from deconv48.verification.simulation.simulators import SIMULATORS
from deconv48.verification.vectors.plain_cases import make_vector_set
from deconv48.verification.vectors.stimuli import synthetic_stimuli

ROOT = Path(__file__).resolve().parents[1]
THOROUGH = bool(os.environ.get("DECONV48_THOROUGH"))

PAPER_B = [1.002135293208258, -2.973956423901655, 2.941648719285271, -0.969827476438357]
PAPER_A = [1.0, -2.971825171464407, 2.943735466617156, -0.971910292848565]

PLAIN_PRESETS = [name for name in deconv48.presets() if not deconv48.load(name).layout]

GERMANIUM = """\
[adc]
sample_rate = "62.5 MHz"
bits = 16
signed = false
baseline = "auto"

[amplifier]
decay = "171 us"

[shaper]
window = 128
average = 64

[datapath]
device = "kintex7"
"""


def examples(share):
    """Scales the profile's number of examples."""
    return settings(max_examples=max(1, round(settings().max_examples * share)))


slow = pytest.mark.skipif(
    not (os.environ.get("CI") or THOROUGH), reason="slow, so it runs only with CI=true"
)

thorough = pytest.mark.skipif(not THOROUGH, reason="slow, so it runs only with DECONV48_THOROUGH")


def needs(*programs):
    """Skips without a tool, except in CI, where a missing tool must fail."""
    missing = [program for program in programs if not shutil.which(program)]
    return pytest.mark.skipif(
        bool(missing) and not os.environ.get("CI"), reason=f"needs {', '.join(missing)}"
    )


needs_bitwuzla = pytest.mark.skipif(
    not (find_spec("bitwuzla") or os.environ.get("CI")), reason="needs bitwuzla"
)
each_simulator = pytest.mark.parametrize(
    "simulator", [pytest.param(name, marks=needs(program)) for name, program in SIMULATORS.items()]
)


def assert_same(result, other):
    assert result.nodes == other.nodes
    for node, trace in result.traces.items():
        assert np.array_equal(trace, other.traces[node])


def small_design(amplifier=None, adc=None, shaper=None, **datapath):
    return deconv48.Design(
        {
            "adc": {"sample_rate": "100 MHz", "bits": 14} | (adc or {}),
            "amplifier": amplifier or {"decay": "500 samples"},
            "shaper": shaper or {"window": 16, "average": 8},
            "datapath": datapath,
        }
    )


def write_vectors_and_rtl(design, folder, names=None, extras=("clock",)):
    """The part of a build that simulators need."""
    stimuli = synthetic_stimuli(design, 0, names)
    make_vector_set(design, stimuli, folder / "vectors", 0, extras)
    write_rtl(design, folder / "rtl")
    return folder


@st.composite
def _polynomials(draw, most, may_integrate):
    roots = [1.0] if may_integrate and draw(st.booleans()) else []
    radius = st.sampled_from([0.5, 0.9, 0.97, 0.999]) | st.floats(0.05, 0.998)
    order = draw(st.integers(0 if may_integrate else 1, most))
    while len(roots) < order:
        if order - len(roots) >= 2 and draw(st.integers(0, 3)) == 3:
            root = draw(radius) * np.exp(1j * draw(st.floats(0.05, 3)))
            roots += [root, root.conjugate()]
        else:
            roots.append(draw(radius) * draw(st.sampled_from([1, 1, 1, -1])))
    return np.atleast_1d(np.poly(roots)).real.tolist()


@st.composite
def _pins(draw, section):
    """What optimize writes: coefficients near the plain ones, powers of two, or whole numbers."""

    def pin(tap):
        whole = max(-2, min(2, round(tap.value)))
        near = st.integers(-3, 3).map(lambda step: (tap.whole, tap.stored + step, tap.shift))
        power = st.tuples(st.just(whole), st.sampled_from([1, -1, 2]), st.integers(2, 30))
        choices = st.just(astuple(tap)) | power | st.just((whole, 0, 0))
        words = draw(near | choices if tap.stored else choices)
        return dict(zip(("whole", "stored", "shift"), words, strict=True))

    pins = {side: list(map(pin, getattr(section, side))) for side in ("feedforward", "feedback")}
    return pins | {"error_feedback": draw(st.none() | st.booleans())}


@st.composite
def _adcs(draw):
    bits = draw(st.sampled_from([14, 16, 12]) | st.integers(2, 32))
    signed = draw(st.booleans())
    lowest = -(1 << bits - 1) * signed
    return {
        "bits": bits,
        "signed": signed,
        "polarity": draw(st.sampled_from(["positive", "negative"])),
        "baseline": draw(st.integers(lowest, lowest + 2**bits - 1) | st.just("auto")),
        "baseline_samples": draw(st.integers(1, 9)),
    }


def any_design(most_order=4):
    """Every structure, option and width, whether or not it makes a good filter."""
    kinds = [sectioned_design(most_order)] * 3 + [one_decay_design()]
    return st.sampled_from(kinds).flatmap(lambda kind: kind)


@st.composite
def on_any_device(draw, designs):
    design = draw(designs).with_settings({"datapath.device": draw(st.sampled_from([*DEVICES]))})
    try:
        deconv48.quantise(design)
    except deconv48.InputError:
        reject()
    return design


@st.composite
def one_decay_design(draw):
    """Jordanov's or Stein's structure, with nodes that are too narrow, very wide, or rounded."""
    options = {
        "structure": draw(st.sampled_from(["jordanov", "stein"])),
        "device": draw(st.sampled_from(["kintex7", "spartan6"])),
        "sample_bits": draw(st.none() | st.integers(2, 48)),
        "coefficient_bits": draw(st.none() | st.integers(2, 48)),
        "multiplier_fraction_bits": draw(st.none() | st.integers(0, 24)),
        "rounding": draw(st.sampled_from(ROUNDINGS)),
        "overflow": draw(st.sampled_from(OVERFLOWS)),
    }
    decay = draw(st.sampled_from([500, 4.5, 10687.5]) | st.integers(1, 10**6))
    shaper = {"window": draw(st.integers(1, 70)), "average": draw(st.integers(1, 40))}
    try:
        design = small_design({"decay": f"{decay} samples"}, draw(_adcs()), shaper, **options)
        stages, nodes = deconv48.quantise(design).stages, {}
        for stage in draw(st.lists(st.sampled_from(stages[::-1]), max_size=3)):
            word, finer = stage.output.format, 2 * (stage.kind != "accumulator")
            own = {
                "bits": st.integers(max(word.bits - 8, 2), word.bits) | st.integers(2, 64),
                "fraction_bits": st.integers(word.fraction_bits - 12, word.fraction_bits + finer),
                "rounding": st.sampled_from(ROUNDINGS),
                "overflow": st.sampled_from(OVERFLOWS),
            }
            nodes[stage.name] = draw(st.fixed_dictionaries({}, optional=own))
        design = design.with_settings({"datapath.nodes": nodes})
        deconv48.quantise(design)
    except deconv48.InputError:
        reject()
    return design


@st.composite
def sectioned_design(draw, most_order=4):
    """A Cascade or a Direct Form."""
    gain = draw(st.sampled_from([1.0, 1.002, 0.3, 4.0, -1.1]))
    amplifier = {
        "inverse": True,
        "z_numerator": [gain * c for c in draw(_polynomials(most_order, False))],
        "z_denominator": draw(_polynomials(most_order, True)),
    }
    adc = draw(_adcs())
    width = st.sampled_from([25, 18]) | st.integers(2, 48)
    rounding = st.just("floor") | st.sampled_from(ROUNDINGS)
    options = {
        "device": draw(st.sampled_from(["kintex7", "spartan6"])),
        "structure": draw(st.sampled_from(["cascade", "cascade", "direct"])),
        "sample_bits": draw(width),
        "coefficient_bits": draw(width),
        "guard_bits": draw(st.just("auto") | st.integers(0, 6)),
        "output_bits": draw(st.just("sample") | width),
        "rounding": draw(rounding),
        "overflow": draw(st.sampled_from(OVERFLOWS)),
        "stage_register": draw(st.booleans()),
        "error_feedback": draw(st.booleans()),
        "roots": draw(st.sampled_from(["plain", "distance"])),
        "differentiator": draw(st.sampled_from(["last", "first", "modular"])),
        "gain_position": draw(st.sampled_from(["last", "first", "none"])),
    }
    if options["differentiator"] == "modular" and abs(sum(amplifier["z_denominator"])) > 1e-15:
        options["differentiator"] = "first"
    shaper = {"window": draw(st.integers(1, 70)), "average": draw(st.integers(1, 40))}
    own = st.fixed_dictionaries(
        {},
        optional={
            "bits": width,
            "fraction_bits": st.integers(-4, 30),
            "rounding": rounding,
            "overflow": st.sampled_from(OVERFLOWS),
        },
    )
    try:
        design = small_design(amplifier, adc, shaper, **options)
        order = st.none() | st.permutations(range(1, len(design.inverse.sections) + 1))
        if options["differentiator"] != "modular":  # which needs its integrator last
            design = design.with_settings({"datapath.section_order": draw(order)})
        design = design.with_settings({"datapath.zero_order": draw(order)})
        datapath = deconv48.quantise(design)
        nodes = draw(st.dictionaries(st.sampled_from(datapath.nodes), own, max_size=2))
        for section in draw(st.lists(st.sampled_from(datapath.sections), max_size=2)):
            nodes[section.name] = nodes.get(section.name, {}) | draw(_pins(section))
        design = design.with_settings({"datapath.nodes": nodes})
        deconv48.quantise(design)
    except deconv48.InputError:
        reject()
    return design


def is_compact(design):
    return lower(deconv48.quantise(design)).word_bits == 32


@st.composite
def narrow_cascade(draw, most_sections, adc, shaper, gain_position="last"):
    """Mostly within 32-bit words, with binary points that differ from node to node."""
    decays = draw(st.lists(st.integers(40, 50000), min_size=1, max_size=most_sections, unique=True))
    feeds_back = draw(st.booleans())
    own = st.fixed_dictionaries({"bits": st.integers(20, 25)})
    nodes = st.sampled_from(["gain", *[f"section{k + 1}" for k in range(len(decays))] * feeds_back])
    return small_design(
        {"decay": [f"{decay} samples" for decay in decays], "weights": [1] * len(decays)},
        adc,
        shaper,
        sample_bits=draw(st.integers(19, 24)),
        guard_bits=draw(st.integers(0, 2)),
        output_bits="sample",
        rounding=draw(st.sampled_from(["floor", *["half_up"] * feeds_back])),
        overflow=draw(st.sampled_from(OVERFLOWS)),
        error_feedback=feeds_back,
        differentiator=draw(st.sampled_from(["first", "last"])),
        gain_position=gain_position,
        nodes=draw(st.dictionaries(nodes, own, max_size=3)),
    )


@st.composite
def any_codes(draw, design, channels=None, longest=700):
    """Quiet, loud and railed stretches, so that blocks with and without overflow alternate."""
    adc, rest = design.adc, synthetic.resting_code(design)
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    pieces = []
    for _ in range(draw(st.integers(1, 3))):
        shape = (channels or 1, draw(st.integers(1, longest // 3)))
        swing = 2 ** draw(st.integers(0, adc.bits + 2))
        centre = draw(st.sampled_from([rest, rest, adc.minimum, adc.maximum]))
        pieces.append(centre + random.integers(-swing, swing + 1, shape))
    codes = np.clip(np.hstack(pieces), adc.minimum, adc.maximum)
    return codes if channels else codes[0]
