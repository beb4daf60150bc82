"""With [trigger], run and pulse_heights give the event stage's own events."""

from pathlib import Path

import numpy as np
import pytest

import deconv48
from deconv48.recordings import recording as records
from pulses.detectors import digitised, poisson
from support import slow

TABLES = """\
[adc]
sample_rate = "100 MHz"
bits = 14
signed = false
baseline = 1000
energy_per_code = "0.5 keV"
[amplifier]
decay = "500 samples"
[shaper]
window = 48
average = 32
[budget]
rise = 10
[trigger]
threshold = 30
time_bits = 16
"""
FLAGS = {"pile_up": "pile_up", "clipped": "clipped", "overflow": "overflow"}
FLAGS["in_baseline"] = "unsettled"


@pytest.fixture
def design(tmp_path):
    (tmp_path / "events.toml").write_text(TABLES)
    return deconv48.load(tmp_path / "events.toml")


def stream(length, gap=700, seed=0):
    """A few of the pulses clip."""
    signal, _, _ = poisson(length, gap, [*[400, 1500] * 10, 20000], 500, seed)
    return np.clip(digitised(signal, 2), 0, 16383)


def assert_are_the_events(table, designs, codes):
    """Hold a table to the traces of each record. Returns the true counts at the last events."""
    counts = np.zeros(3, int)
    for record, (design, row) in enumerate(zip(designs, codes, strict=True)):
        result, own = (
            deconv48.simulate(design, row, taps=["above", "trigger"]),
            table.record == record,
        )
        traces = result.traces
        at = np.flatnonzero(traces["event"])
        assert np.array_equal(table.sample[own], at)
        assert np.array_equal(table.start[own], at - design.trigger.pick_off)
        assert np.array_equal(table.height[own], traces["height"][at] * result.trapezoid_lsb)
        for column, node in FLAGS.items():
            assert np.array_equal(table[column][own], traces[node][at])
        if len(at):
            end = at[-1] + 1
            is_dead = (traces["above"] == 1) | np.isin(row, design.rails)
            counts += traces["trigger"][:end].sum(), end, end - is_dead[: end - 1].sum()
    return counts.tolist()


@pytest.mark.parametrize("shape", [(1, 80_000), (2, 40_000), (80, 1000)])
def test_any_split_gives_the_events_and_their_counts(shape, design, monkeypatch):
    monkeypatch.setattr(records, "BLOCK_SAMPLES", 5000)
    codes = stream(80_000).reshape(shape)
    codes[0, 9000:21_000] = 1000  # whole pieces without an event
    table = deconv48.pulse_heights(design, codes, threads=3)
    expected = assert_are_the_events(table, [design] * len(codes), codes)
    counts = table.counts[""]
    assert [counts.triggers, counts.samples, counts.live_samples] == expected
    assert counts.events == len(table) > 50
    assert table.pile_up.any()
    assert table.clipped.any()
    assert np.array_equal(table.energy_keV, table.height / 2)
    assert (counts.count_rate is None) == (len(codes) > 1)


def test_a_crop_starts_the_stage_anew(design):
    codes = stream(20_000)
    table = deconv48.pulse_heights(design, codes, crop="3000:-100")
    assert_are_the_events(table, [design], [codes[3000:-100]])
    assert len(table) > 10


def test_channels_have_their_own_tables_and_the_threshold_sets_all(design):
    codes = stream(30_000).reshape(3, -1)
    design = design.with_settings({"channels.1.trigger": {"threshold": 900, "pick_off": 41}})
    table = deconv48.pulse_heights(design, codes)
    assert_are_the_events(table, [design.for_channel(row) for row in range(3)], codes)
    assert table.height[(table.record == 1) & ~table.pile_up & ~table.in_baseline].min() > 900
    table = deconv48.pulse_heights(design, codes, threshold=200)
    lowered = [design.for_channel(row, {"trigger.threshold": 200}) for row in range(3)]
    assert_are_the_events(table, lowered, codes)
    assert table.thresholds == {"": 200}


def test_a_trigger_for_only_some_channels_is_refused(design):
    design = design.without_trigger().with_settings({"channels.1.trigger.threshold": 50})
    with pytest.raises(deconv48.InputError, match="only some of the recording's channels"):
        deconv48.pulse_heights(design, stream(3000).reshape(3, -1))


@slow
def test_the_count_rate_is_corrected_after_the_counter_has_wrapped(design):
    signal, starts, _ = poisson(14_000_000, 170, [300], 500)
    counts = deconv48.pulse_heights(design, digitised(signal, 2)).counts[""]
    assert counts.events < 0.85 * len(starts)
    assert counts.triggers > 1 << 16
    assert counts.count_rate == pytest.approx(1e8 * len(starts) / len(signal), rel=0.02)


def test_run_stores_the_trapezoid_and_a_row_for_each_event(design, cli):
    codes = stream(70_000)
    np.save("stream.npy", codes)
    Path("d.toml").write_text(TABLES)
    for _ in range(2):  # its own files are replaced
        ran = cli("run", "d.toml", "stream.npy", "-o", "out.npz", "--energies", "out.csv")
        assert (ran.status, "corrected rate" in ran.out) == (0, True)
    traces = deconv48.simulate(design, codes).traces
    with np.load("out.npz") as stored:
        assert [name for name in stored if stored[name].size >= len(codes)] == ["trapezoid"]
        assert np.array_equal(stored["trapezoid"].ravel(), traces["trapezoid"])
        events, lsb = stored["events"], stored["height_lsb"]
    at = np.flatnonzero(traces["event"])
    assert np.array_equal(events["sample"], at)
    assert np.array_equal(events["time"], at % 65536)
    assert at[-1] > 65536
    for name in events.dtype.names[2:]:
        assert np.array_equal(events[name], traces[name][at])
    listed = np.genfromtxt("out.csv", delimiter=",", names=True)
    assert listed["height"] == pytest.approx(events["height"] * lsb, rel=1e-9)


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"trigger.longest": 5}, "as pile_up; if the pulses stand alone"),
        ({"trigger.settling": 30_000}, "as in_baseline; the restorer needs"),
        ({"trigger.threshold": 16_000}, "no event was found"),
    ],
)
def test_useless_events_come_with_a_cure(settings, warning, design, tmp_path):
    codes = digitised(poisson(20_000, 1000, [500], 500)[0], 2)
    assert deconv48.pulse_heights(design, codes).warnings == ()
    ran = deconv48.run(
        design.with_settings(settings), codes, tmp_path / "o.npz", energies=tmp_path / "o.csv"
    )
    assert [warning in line for line in ran.warnings] == [True]


@slow
def test_an_array_gives_the_events_of_its_own_integers(design):
    own = {"amplifier": {"decay": "470 samples"}, "trigger": {"threshold": 600}}
    array = design.with_settings(
        {"hardware.channels": 2, "hardware.coefficients": "loadable", "channels.1": own}
    )
    codes = stream(20_000).reshape(2, -1)
    table = deconv48.pulse_heights(array, codes)
    assert_are_the_events(table, deconv48.CoreModel(array).channels, codes)
    assert set(table.record) == {0, 1}
