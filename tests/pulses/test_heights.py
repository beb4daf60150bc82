import csv
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import deconv48
from deconv48.pulses.heights import _may_clip
from deconv48.recordings import recording
from deconv48.signals import synthetic
from deconv48.signals.portable_random import PortableRandom
from support import any_codes, any_design, examples

DESIGN = deconv48.load("tuned-kintex7")
# (start, height, piled up)
PULSES = [
    (500, 400, 0),
    (1990, 1500, 0),
    (4000, 900, 1),
    (4060, 300, 1),
    (5000, 50, 0),
    (6000, 800, 0),
    (6200, 700, 0),
]


def energies(cli, codes, *flags):
    np.save("in.npy", codes)
    assert (
        cli("run", "tuned-kintex7", "in.npy", "-o", "out.npz", "--energies", "e.csv", *flags).status
        == 0
    )
    with Path("e.csv").open() as file:
        return list(csv.DictReader(file))


def record(pulses, length=8000):
    return synthetic.record(DESIGN, synthetic.charge(length, pulses), 2, PortableRandom(0))


@pytest.mark.parametrize("block", [1 << 21, 2000, 333])
def test_heights_and_pile_up_in_any_blocks(block, cli, monkeypatch):
    monkeypatch.setattr(recording, "BLOCK_SAMPLES", block)
    rows = energies(
        cli, np.tile(record([pulse[:2] for pulse in PULSES]), (2, 1)), "--threshold", 10
    )
    assert [(int(row["record"]), int(row["pile_up"])) for row in rows] == [
        (n, p[2]) for n in (0, 1) for p in PULSES
    ]
    for row, (start, height, piled_up) in zip(rows, PULSES, strict=False):
        assert abs(int(row["start"]) - start) <= 1
        assert piled_up or float(row["height"]) == pytest.approx(height, abs=1.5)


@pytest.mark.parametrize(("block", "threads"), [(1 << 21, 1), (8000, 2), (4500, 1), (333, 2)])
@pytest.mark.parametrize(("longest", "flags"), [(8000, [1, 1, 1, 1]), (7999, [0, 0, 1, 1])])
def test_overflow_flags_in_any_blocks(block, threads, longest, flags, monkeypatch):
    """The third pulse overflows in one record ahead of its flat top, and in another behind it."""
    monkeypatch.setattr(recording, "BLOCK_SAMPLES", block)
    monkeypatch.setattr(recording, "LONGEST_TRIGGERED_RECORD", longest)
    narrow = DESIGN.with_settings({"datapath.nodes.input": {"bits": 12, "fraction_bits": 0}})
    starts = [500, 4000, 5000, 7000]
    codes = [record([(start, 400) for start in starts]) for _ in range(3)]
    codes[0][5050] = codes[2][5400] = 3000
    found = deconv48.pulse_heights(narrow, codes, threshold=200, threads=threads)
    placed = np.abs(found.start[:, None] - starts).min(axis=1) <= 1
    late = [*flags[:2], flags[0], 1]
    assert found.overflow[placed].tolist() == [*flags, 0, 0, 0, 0, *late]
    assert "first in record 0 at sample 5050" in found.warnings[0]


def test_an_overflow_changes_no_other_record(monkeypatch):
    """Pulses close to the threshold show which trigger has found them."""
    monkeypatch.setattr("deconv48.pulses.heights.SAMPLES_TO_MEASURE", 8000)
    design, random = deconv48.load("paper-kintex7"), PortableRandom(1)
    charges = [synthetic.charge(1000, [(300, 3 + k / 20)]) for k in range(100)]
    codes = np.array([synthetic.record(design, charge, 2, random) for charge in charges])
    clean = deconv48.pulse_heights(design, codes)
    codes[-1, 64:] = 8191
    found = deconv48.pulse_heights(design, codes)
    assert set(found.record[found.overflow]) == {99}
    for name in found:
        assert np.array_equal(found[name][found.record < 99], clean[name][clean.record < 99])


def test_flags_and_energies(cli):
    pulses = [(500, 1000), (525, 1000), (3000, 9000), (7950, 500)]
    rows = energies(cli, record(pulses), "--set", "adc.energy_per_code=500 eV")
    assert all(row["pile_up"] == "1" for row in rows[:-2])
    assert [row["clipped"] for row in rows[-3:]] == ["0", "1", "0"]
    assert rows[-1]["height"] == rows[-1]["energy_keV"] == ""
    assert float(rows[0]["energy_keV"]) == pytest.approx(float(rows[0]["height"]) / 2)


def test_noise_alone_has_no_pulses(cli):
    assert energies(cli, record([], 50000)) == []


def test_a_list_with_notes_is_kept(cli):
    assert len(energies(cli, record([(500, 400)]))) == len(energies(cli, record([(600, 400)]))) == 1
    Path("e.csv").write_text(Path("e.csv").read_text() + "my note\n")
    assert cli("run", "tuned-kintex7", "in.npy", "-o", "out.npz", "--energies", "e.csv").status == 2


def test_a_pulse_inside_the_automatic_baseline_is_flagged(cli):
    codes = [record([(start, 2000)], 2000) for start in (10, 500, 500, 500)]
    rows = energies(cli, codes, "--set", "adc.baseline=auto")
    assert [row["in_baseline"] for row in rows] == ["1", "0", "0", "0"]


@examples(1)
@given(any_design(2), st.data())
def test_no_code_at_a_rail_is_ruled_out(design, data):
    codes = data.draw(any_codes(design, 3, longest=30))
    rails = [int(codes.min()), design.adc.maximum], [design.adc.minimum, int(codes.max())]
    for low, high in rails:
        if low < high:
            railed = design.with_settings({"adc.rails": [low, high]})
            assert _may_clip(railed, deconv48.simulate(railed, codes))


def test_codes_far_from_the_rails_are_ruled_out():
    assert not _may_clip(DESIGN, deconv48.simulate(DESIGN, [-8000, 8000]))
