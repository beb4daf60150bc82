"""Sets the estimate beside Yosys, on the Kintex-7 presets and 20 random designs.

    PYTHONPATH=tests python tests/hardware/estimate_against_yosys.py

Each synthesis takes about 12 s.
"""

import random
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import deconv48
from deconv48.fixed.word import ROUNDINGS
from deconv48.hardware.estimate.figures import estimate
from deconv48.hardware.passes.mapping import map_datapath
from hardware.synthesis import synthesise

PRESETS = ("paper-kintex7", "tuned-kintex7", "paper-direct")
SEEDS = range(20)  # the estimate's rules were tuned on seeds 1000 to 1023, never on these
PATH_TOLERANCE, LUT_TOLERANCE = 0.15, 0.3


class Figures(NamedTuple):
    path: float
    luts: int
    logic_luts: int
    flip_flops: int
    block_rams: float
    dsp_slices: int
    fan_out: int


def random_design(seed):
    """A Kintex-7 design of any structure, with words and windows that a user might try."""
    draw = random.Random(seed)
    while True:
        structure = draw.choice(["cascade"] * 4 + ["direct", "jordanov", "stein"])
        order = draw.randint(1, 3) if structure in ("cascade", "direct") else 1
        decays = [f"{round(10 ** draw.uniform(1.5, 4.3))} samples" for _ in range(order)]
        window = round(2 ** draw.uniform(3, 11.5))
        datapath = {
            "structure": structure,
            "sample_bits": draw.choice([25, draw.randint(16, 25), draw.randint(16, 36)]),
            "coefficient_bits": draw.choice([18, draw.randint(10, 18), draw.randint(10, 28)]),
            "rounding": draw.choice(["floor", draw.choice(ROUNDINGS)]),
            "overflow": draw.choice(["wrap", "wrap", "saturate"]),
        }
        if structure == "jordanov":
            datapath["multiplier_fraction_bits"] = draw.randint(0, 8)
        elif structure != "stein":
            datapath |= {
                "stage_register": draw.random() < 0.75,
                "error_feedback": draw.random() < 0.5,
                "roots": draw.choice(["plain", "distance"]),
                "differentiator": draw.choice(["first", "last"]),
                "gain_position": draw.choice(["first", "last"]),
            }
        tables = {
            "adc": {
                "sample_rate": "100 MHz",
                "bits": draw.randint(10, 16),
                "signed": draw.random() < 0.5,
            },
            "amplifier": {"decay": decays, "weights": [1] * order},
            "shaper": {"window": window, "average": max(1, round(window * draw.uniform(0.2, 0.9)))},
            "datapath": datapath,
        }
        try:
            design = deconv48.Design(tables)
            deconv48.quantise(design)
        except deconv48.InputError:
            continue
        return design


def estimated(design):
    found = estimate(deconv48.quantise(design))
    used = found.resources
    logic = used.luts - used.memory_luts
    return Figures(
        found.path.delay,
        used.luts,
        logic,
        used.flip_flops,
        used.block_rams,
        used.dsp_slices,
        found.fan_out.loads,
    )


def synthesised(design):
    """Synthesise the Verilog that instantiates the slices.

    In some designs Yosys 0.23 loses slices and all that feeds them, unless they are marked to keep.
    """
    with tempfile.TemporaryDirectory() as name:
        found = synthesise(design, Path(name), "slices", timed=True)
        if found.slices < map_datapath(deconv48.quantise(design)).dsp_slices:
            found = synthesise(design, Path(name), "slices", timed=True, keep_slices=True)
    logic = found.count(r"LUT\d|INV")
    blocks = found.count("RAMB36E1") + found.count("RAMB18E1") / 2
    return Figures(
        found.path,
        logic + found.memory_luts,
        logic,
        found.flip_flops,
        blocks,
        found.slices,
        found.largest_fan_out,
    )


def agree(ours, theirs):
    return (
        abs(ours.path / theirs.path - 1) <= PATH_TOLERANCE
        and abs(ours.luts / theirs.luts - 1) <= LUT_TOLERANCE
        and abs(ours.fan_out / theirs.fan_out - 1) <= LUT_TOLERANCE
        and (ours.block_rams, ours.dsp_slices) == (theirs.block_rams, theirs.dsp_slices)
    )


def main():
    designs = {name: deconv48.load(name) for name in PRESETS}
    designs |= {f"seed {seed}": random_design(seed) for seed in SEEDS}
    print(f"{'ours / Yosys':24}", *(f"{field:>15}" for field in Figures._fields))
    pairs = {}
    for name, design in designs.items():
        pairs[name] = estimated(design), synthesised(design)
        cells = (f"{f'{a:g} / {b:g}':>15}" for a, b in zip(*pairs[name], strict=True))
        print(f"{name:14} {design.tables.datapath.structure:9}", *cells, flush=True)
    for k, field in enumerate(Figures._fields[:4]):
        errors = {name: ours[k] / theirs[k] - 1 for name, (ours, theirs) in pairs.items()}
        worst = max(errors, key=lambda name: abs(errors[name]))
        print(f"worst {field}: {errors[worst]:+.1%} on {worst}")
    outside = [name for name, pair in pairs.items() if not agree(*pair)]
    print("outside the tolerances:", ", ".join(outside) or "none")
    return bool(outside)


if __name__ == "__main__":
    sys.exit(main())
