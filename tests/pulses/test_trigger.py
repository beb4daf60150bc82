import csv
import io
import math
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import deconv48
from deconv48.pulses._trigger import SPAN, STRIDE, Scanner
from deconv48.pulses.height_file import row_lines
from deconv48.pulses.heights import PulseTable
from deconv48.pulses.trigger import Trigger
from deconv48.recordings import recording
from deconv48.signals.synthetic import pulse_records
from deconv48.support.threads import BackgroundFile
from pulses.detectors import amplified, current_of, digitised, germanium_noise, poisson

WORDS = st.integers(-(2**31), 2**31 - 1)
SHAPES = st.tuples(st.integers(0, 3), st.integers(0, 90))
TRACES = arrays(np.int32, SHAPES, elements=st.integers(-40, 90) | WORDS)


def long_shaper(decay=5000, baseline="auto", window=600, average=450):
    adc = {"sample_rate": "100 MHz", "bits": 16, "baseline": baseline}
    shaper = {"window": window, "average": average}
    return deconv48.Design(
        {"adc": adc, "amplifier": {"decay": f"{decay} samples"}, "shaper": shaper}
    )


def plain_crossings(trace, threshold, widest):
    """A state for each sample: quiet, in a crossing, or in the dip behind one."""
    state, sign, since, tops = "quiet", 1, 0, []
    for n, value in enumerate(trace):
        if state == "crossing" and 2 * sign * value < sign * trace[tops[-1][0]]:
            state, since = "dip", n
        if state == "dip":
            since = n if sign * value < sign * trace[since] else since
            if 3 * sign * value <= threshold or sign * (value - trace[since]) > threshold:
                state = "quiet"
        if state == "quiet" and abs(value) > threshold:
            state, sign = "crossing", 1 if value > 0 else -1
            tops.append([n, since])
        if state == "crossing" and sign * value > sign * trace[tops[-1][0]]:
            tops[-1][0] = n
    for top, since in tops:
        span, peak = range(max(since, top - widest), min(top + widest + 1, len(trace))), trace[top]

        def run(share, span=span, top=top, peak=peak):
            low = [n for n in span if share * trace[n] * np.sign(peak) < abs(peak)]
            first = max((n + 1 for n in low if n < top), default=span.start)
            return range(first, min((n for n in low if n > top), default=span.stop))

        yield [run(2).start, peak, len(run(2)), len(run(10))]


@given(
    TRACES,
    st.integers(-9, 9) | WORDS,
    st.integers(0, 30) | st.integers(0, 2**40),
    st.integers(0, 40),
)
def test_crossings_equal_the_plain_ones(traces, level, threshold, widest):
    expected = [
        [row, *crossing]
        for row, trace in enumerate((traces.astype(int) - level).tolist())
        for crossing in plain_crossings(trace, threshold, widest)
    ]
    assert (
        Scanner(traces, None, None).threshold_crossings((level, threshold, widest))[0].tolist()
        == expected
    )


def test_more_crossings_than_there_was_room_for():
    scanner = Scanner(np.tile(np.int32([0] * 15 + [90]), (3, 2000)), None, (1, 1, 1 / 8))
    fast, slow = scanner.threshold_crossings((0, 4, 5), (40, 9, 5))
    assert fast.tolist() == [[row, n, 90, 1, 1] for row in range(3) for n in range(15, 32000, 16)]
    alone = Scanner(scanner.both_traces()[1], None, None).threshold_crossings((40, 9, 5))[0]
    assert (len(slow) > 10000, slow.tolist()) == (True, alone.tolist())


def trapezoids(steps, window, average):
    kernel = np.convolve(np.r_[1, [0] * (window - 1), -1], np.ones(average)).astype(int)
    rows = [np.convolve(np.append(row, 0), kernel)[: len(row)] for row in steps]
    return np.reshape(rows, steps.shape).astype(np.int32)


@given(TRACES, st.tuples(*[st.integers(SPAN, 40)] * 2), st.tuples(*[st.integers(1, 45)] * 2))
def test_a_shortened_trapezoid_is_exact(steps, long, short):
    found = Scanner(trapezoids(steps, *long), (*long, *short), None).both_traces()[0]
    assert np.array_equal(found, trapezoids(steps, *short))


@given(TRACES, st.integers(1, 9), st.integers(1, 5), st.floats(0, 1))
def test_the_slow_trace_equals_two_moving_sums(traces, window, average, scale):
    found = Scanner(traces, None, (window, average, scale)).both_traces()[1]
    kernel = np.convolve(np.ones(average * STRIDE, int), np.ones(window * STRIDE, int))
    for trace, slow in zip(traces, found, strict=True):
        sums = np.convolve(np.append(trace, 0), kernel)[STRIDE - 1 : len(trace) : STRIDE]
        assert slow.tolist() == np.clip(sums * scale, -(2**31), 2**31 - 1).astype(int).tolist()
    shortened = Scanner(trapezoids(traces, 30, 17), (30, 17, 2, 2), (window, average, scale))
    own = trapezoids(traces, window * STRIDE, average * STRIDE)[:, STRIDE - 1 :: STRIDE]
    assert np.array_equal(shortened.both_traces()[1], (own * scale).astype(int))


def test_the_shortcut_is_taken_only_where_it_finds_the_same():
    design = deconv48.load("tuned-kintex7")
    codes = pulse_records(design, [8, 30, 900, 7000], 8, 0)
    trigger = Trigger.measure(design, codes)
    plain, short = trigger.find(codes), trigger.shortcut.find(codes)
    assert short.record.tolist() == plain.record.tolist() == list(range(32))
    assert short.start[8:].tolist() == plain.start[8:].tolist()
    coarse = deconv48.load("paper-kintex7", {"datapath.output_bits": 16})
    assert Trigger.measure(coarse, codes).shortcut is None


def test_an_overflow_makes_no_false_pulses(monkeypatch):
    monkeypatch.setattr("deconv48.pulses.heights.SAMPLES_TO_MEASURE", 4096)
    design = deconv48.load("paper-kintex7")
    codes = pulse_records(design, [500] * 8, 1, 0)
    codes[6, 64:] = 8191
    found = deconv48.pulse_heights(design, codes)
    assert found.record[found.overflow].tolist() == [6]
    assert found.record.tolist() == list(range(8))


def test_a_failed_write_in_the_background_is_raised(tmp_path):
    file = BackgroundFile(tmp_path / "out")
    with (tmp_path / "out").open("rb") as read_only:
        os.dup2(read_only.fileno(), file.fileno())
    file.write(b"lost")
    with pytest.raises(OSError, match="Bad file descriptor"):
        file.close()


@given(
    st.lists(
        st.tuples(
            st.text('a,"\n µ=', max_size=4),
            st.integers(0, 2**40),
            st.floats(-1e14, 1e14)
            | WORDS.map(lambda n: n / 2048)
            | st.floats(1, 9999)
            | st.just(math.nan),
        )
    )
)
def test_rows_are_those_of_the_csv_module(rows):
    rows = [(name.replace("\0", "").lstrip("=+-@\t\r"), *rest) for name, *rest in rows]
    names, starts, heights = (np.array([row[k] for row in rows]) for k in range(3))
    flags = starts % 2 == 1
    table = PulseTable(starts, names, starts, starts, heights, flags, flags, flags, flags, None)
    assert list(csv.reader(io.StringIO(row_lines(table).decode(), newline=""))) == [
        [str(n), name, str(n), str(n), text, *[str(n % 2)] * 4]
        for name, n, h in rows
        for text in ["" if math.isnan(h) else str(int(h)) if h >= 0 and h % 1 == 0 else f"{h:.10g}"]
    ]


@pytest.mark.parametrize("rise", [1, 4, 10, 40])
@pytest.mark.parametrize("heights", [(2000, 2000), (2000, 100), (100, 2000)])
def test_no_sum_goes_unflagged_from_three_rise_times_apart(rise, heights):
    """Each record runs alone, so that only its own two pulses show the rise."""
    for gap in (3 * rise, 5 * rise, 200):
        signal = amplified(current_of((1, 4000), 0, [2000, 2000 + gap], heights, rise), 5000)
        found = deconv48.pulse_heights(long_shaper(), digitised(signal, 2))
        assert found.pile_up.tolist() in ([True], [True, True])
        assert found.resolving_samples[""] <= max(3 * rise, 4)


def test_close_pulses_are_parted_from_the_resolving_time_on():
    gaps = np.r_[[3000] * 200, np.arange(6, 60)]
    rows = np.arange(len(gaps))[:, None]
    starts = 500 + gaps[:, None] * [0, 1]
    codes = digitised(amplified(current_of((len(gaps), 1500), rows, starts, 2000), 5000))
    found = deconv48.pulse_heights(long_shaper(), codes)
    assert np.array_equal(found.pile_up, found.record >= 200)
    assert np.all(np.bincount(found.record)[200:][gaps[200:] >= found.resolving_samples[""]] == 2)


@pytest.mark.parametrize("length", [2500, 100_000])
def test_pulses_below_the_fast_threshold_are_found(length):
    starts = np.arange(40) * 2500 + 1200
    codes = digitised(amplified(current_of((1, 100_000), 0, starts, 6), 500), 3).reshape(-1, length)
    found = deconv48.pulse_heights(long_shaper(500, baseline=1000), codes)
    assert (found.record * length + found.start).tolist() == pytest.approx(starts + 5, abs=40)
    assert found.height.tolist() == pytest.approx([6] * 40, abs=1)
    assert len(deconv48.pulse_heights(long_shaper(500, baseline=1000), codes, threshold=4)) == 40
    assert len(deconv48.pulse_heights(long_shaper(500, baseline=1000), codes, threshold=8)) == 0


def test_a_poisson_stream(monkeypatch):
    gap, lines = 1667, np.r_[np.geomspace(30, 3000, 30), [1000] * 10]
    signal, starts, heights = poisson(800 * gap, gap, lines, 5000)
    noise = germanium_noise((1, 1 << 20), 3, 0.03, 0.2, 5000)[0]
    codes = digitised(signal + np.resize(np.r_[noise, noise[::-1]], len(signal)), 1)
    design = long_shaper(baseline=1000, window=200, average=170)
    sigma = deconv48.simulate(design, digitised(noise, 1)).codes()[1000:].std()
    found = deconv48.pulse_heights(design, codes)
    good = ~found.pile_up & np.isfinite(found.height)
    nearest = np.abs(found.start[good, None] - starts - 5).argmin(axis=1)
    assert np.mean(np.abs(found.height[good] - heights[nearest]) < 5 * sigma) >= 0.99
    isolated = 1 + np.flatnonzero(np.minimum(np.diff(starts)[1:], np.diff(starts)[:-1]) > 220)
    assert np.mean(np.isin(isolated, nearest)) >= 0.99
    monkeypatch.setattr(recording, "BLOCK_SAMPLES", 50_001)
    in_pieces = deconv48.pulse_heights(design, codes)
    assert all(np.array_equal(found[name], in_pieces[name], name == "height") for name in found)


def test_any_threads_and_blocks_give_the_same_files(cli, monkeypatch):
    signal = poisson(300 * 400, 500, [300, 900], 900)[0].reshape(300, 400)
    np.save("in.npy", digitised(signal, baseline=0))
    run = ["run", "tuned-kintex7", "in.npy", "--json", "--energies"]
    alone = cli(*run, "alone.csv", "--threads", 1).json
    assert (alone["output"], alone["energies"]["pulses"] > 100) == (None, True)
    monkeypatch.setattr(recording, "BLOCK_SAMPLES", 8000)
    assert cli(*run, "both.csv", "--threads", 5, "-o", "o.npz").json["nodes"] == alone["nodes"]
    assert Path("both.csv").read_bytes() == Path("alone.csv").read_bytes()
    expected = deconv48.simulate(deconv48.load("tuned-kintex7"), np.load("in.npy")).trapezoid
    with np.load("o.npz") as stored:
        assert np.array_equal(stored["trapezoid"], expected)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "give -o FILE or --energies"),
        (["--energies", "e", "--tap", "step"], "-o FILE for --tap"),
    ],
)
def test_run_needs_something_to_write(flags, words, cli):
    np.save("in.npy", [1, 2, 3])
    result = cli("run", "paper-kintex7", "in.npy", *flags)
    assert (result.status, words in result.err) == (2, True)
