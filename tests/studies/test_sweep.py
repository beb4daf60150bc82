import base64
import csv
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import deconv48
from deconv48.accuracy.budget_signals import BudgetSignals
from deconv48.accuracy.mismatch import mismatch_error
from deconv48.accuracy.verdict import Requirements
from deconv48.studies import points, workers
from deconv48.studies.study import Point
from support import slow, small_design

STUDY = """
base = "paper-kintex7"
metrics = ["max_error", "dsp_slices", "rounding_bound"]
[grid]
datapath.sample_bits = [18, 25, 99]
"datapath.coefficient_bits" = {from = 16, to = 24, step = 2}
[monte_carlo]
draws = 12
vary.amplifier = {tolerance = 0.05}
vary.shaper.window = {uniform = [100, 150]}
[[signals]]
kind = "stream"
samples = 200000
count_rate = 1000
"""


def table(folder):
    with (folder / "results.csv").open() as file:
        return list(csv.DictReader(file))


def start(study, output, *flags):
    command = [sys.executable, "-m", "deconv48", "sweep", study, "-o", output, "--json", *flags]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)


def wait_for_some_points(output):
    for _ in range(6000):
        if any(path.stat().st_size > 10 for path in output.glob(".deconv48-sweep-*")):
            return
        time.sleep(0.01)
    pytest.fail("the sweep never wrote a point")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "study.toml"
    path.write_text(STUDY)
    with start(path, path.parent / "plain", "--workers", "1") as process:
        assert process.wait() == 0
    return path


def same_as_plain(study, output):
    return (output / "results.csv").read_bytes() == (
        study.parent / "plain/results.csv"
    ).read_bytes()


def test_a_failed_point_costs_only_itself(study):
    rows = table(study.parent / "plain")
    assert [row["status"] for row in rows] == ["ok"] * 120 + ["failed"] * 60
    assert "sample_bits" in rows[-1]["message"]
    assert len({row["time_constant_1"] for row in rows}) == 12
    assert all(0.95 <= float(row["time_constant_6"]) <= 1.05 for row in rows)


def test_a_row_is_the_models_figure(cli):
    Path("s.toml").write_text('base = "paper-spartan6"\ngrid.name = ["=cmd()"]\n')
    assert cli("sweep", "s.toml", "-o", "out").status == 0
    design = deconv48.load("paper-spartan6")
    (row,) = table(Path("out"))
    assert float(row["max_error"]) == pytest.approx(
        BudgetSignals.pulses(design).score(deconv48.quantise(design)).error
    )
    assert row["name"] == "'=cmd()"


@slow
def test_it_resumes_after_a_kill(study, tmp_path):
    with start(study, tmp_path, "--workers", "2") as process:
        wait_for_some_points(tmp_path)
        process.kill()
    assert not (tmp_path / "results.csv").exists()
    with start(study, tmp_path, "--workers", "3") as process:
        assert '"resumed": 0' not in process.communicate()[0]
    assert same_as_plain(study, tmp_path)


@pytest.mark.skipif(sys.platform != "linux", reason="finds the workers in /proc")
@slow
def test_it_outlives_a_killed_worker(study, tmp_path):
    with start(study, tmp_path, "--workers", "2") as process:
        wait_for_some_points(tmp_path)
        children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
        os.kill(int(children[0]), signal.SIGKILL)
        assert process.wait() == 0
    assert same_as_plain(study, tmp_path)


def test_points_whose_workers_died_run_again(tmp_path, monkeypatch):
    def killed(work, todo, count):
        yield points.measure_points(work, todo[:1])
        yield [work.failed(todo[1], "its worker died")]
        raise KeyboardInterrupt

    study = {"base": "paper-kintex7", "grid": {"datapath.sample_bits": [20, 25]}}
    with monkeypatch.context() as patched:
        patched.setattr("deconv48.studies.running.run_locally", killed)
        with pytest.raises(KeyboardInterrupt):
            deconv48.sweep(study, tmp_path)
    result = deconv48.sweep(study, tmp_path, workers=1)
    assert (result.resumed, result.failed) == (1, 0)


class Poison:
    def __reduce__(self):
        return os._exit, (1,)


def test_a_point_that_kills_its_worker_is_recorded(monkeypatch):
    monkeypatch.setattr(workers, "_ATTEMPTS", 1)
    work = points.Work(
        deconv48.load("paper-kintex7"),
        0,
        ["dsp_slices"],
        {"pulses": points.SignalTable()},
        {},
        False,
    )
    study = [Point(0, {"name": Poison()}), Point(1, {})]
    found = {
        rows[0].point: rows[0].status
        for batch in workers.run_locally(work, study, 1)
        for rows in batch
    }
    assert found == {0: "failed", 1: "ok"}


@slow
@pytest.mark.filterwarnings("ignore")
def test_dask_gives_the_same_even_if_a_worker_dies(study, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, processes=True, **options
        ) as cluster,
        start(study, tmp_path, "--scheduler", cluster.scheduler_address) as process,
    ):
        wait_for_some_points(tmp_path)
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        assert process.wait() == 0
    assert same_as_plain(study, tmp_path)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("grid.datapath.sample_bit = [18]", "did you mean 'sample_bits'"),
        ("grid.datapath.sample_bits = 18", "list of values"),
        ("grid.adc.bits = {from = 1, to = 1e9}", "1000000"),
        ('metrics = ["noise"]', "max_error"),
        ('metrics = ["added_width"]', 'needs "budget.count_rate"'),
        ('metrics = ["mismatch_shift"]', 'needs "budget.mismatch"'),
        ("[monte_carlo]\ndraws = 2\nvary.adc.bits = {gauss = 1}", "tolerance = 0.05"),
        ('[[signals]]\nkind = "recording"', "go together"),
    ],
)
def test_a_mistake_in_the_study_is_named(text, words, cli):
    Path("s.toml").write_text(f'base = "paper-kintex7"\n{text}')
    result = cli("sweep", "s.toml", "-o", "out")
    assert (result.status, words in result.err, Path("out").exists()) == (2, True, False)


def test_pins_are_not_swept_in_silence(cli):
    Path("s.toml").write_text('base = "tuned-kintex7"\ngrid.datapath.sample_bits = [12, 25]\n')
    result = cli("sweep", "s.toml", "-o", "out")
    assert (result.status, "datapath.nodes pins word lengths" in result.err) == (1, True)


def test_shared_coefficients_hold_for_any_key_of_the_amplifier():
    base = deconv48.load("paper-kintex7", {"amplifier.decay": "20 us"})
    design = points.Work(base, 0, [], {}, {}, True).design_of(
        Point(0, {"amplifier.decay": "22 us"})
    )
    assert design.zeros != base.zeros
    assert deconv48.quantise(design) == deconv48.quantise(base)


def test_a_metric_that_never_changes_has_no_plot(tmp_path):
    study = {
        "base": "paper-kintex7",
        "metrics": ["max_error", "latency_cycles"],
        "grid": {"datapath.rounding": ["floor", "half_even"]},
    }
    deconv48.sweep(study, tmp_path / "out", workers=1)
    page = (tmp_path / "out/report.html").read_text()
    assert "<td>latency_cycles</td>" in page
    assert re.findall(r'<img [^>]*alt="(\w+)', page) == ["max_error"]


def verdict_of(design):
    return Requirements(design).verdict(deconv48.quantise(design))


def test_the_verdicts_figures_are_metrics_and_its_keys_can_vary():
    same = ["stream_error", "error_bound", "count_rate_limit", "peak_shift", "added_width"]
    grid = {"budget.count_rate": [1000, 50000], "budget.guarantee": [0.5, 1]}
    metrics = ["pulse_error", *same, "mismatch_shift", "mismatch_width"]
    study = {
        "base": "tuned-kintex7",
        "metrics": metrics,
        "grid": grid | {"budget.mismatch": [0.03]},
    }
    columns = deconv48.sweep(study, workers=1).columns
    assert columns["meets_tolerance"] == [False, True] * 2
    assert columns["message"][:2] == ["misses the guarantee", ""]
    for row, rate in ((0, 1000), (2, 50000)):
        design = deconv48.load("tuned-kintex7", {"budget.count_rate": rate})
        verdict, mismatch = verdict_of(design), mismatch_error(design, 0.03, rate)
        figures = [verdict.error, *(getattr(verdict, name) for name in same)]
        figures += [mismatch.peak_shift, mismatch.added_width]
        assert [columns[metric][row] for metric in metrics] == figures


def test_a_row_that_drifts_says_that_it_misses_the_tolerance():
    study = {
        "base": "paper-kintex7",
        "grid": {"datapath.sample_bits": [16, 35]},
        "signals": [{"kind": "stream", "count_rate": 20000}],
        "set": {"datapath.coefficient_bits": 25},
    }
    result = deconv48.sweep(study, workers=1)
    drift, within = result.columns["message"]
    assert drift.startswith("misses the tolerance of 3.92 codes: off by")
    assert (within, result.columns["meets_tolerance"], result.missed) == ("", [False, True], 1)
    assert result.columns["status"] == ["ok", "ok"]


@pytest.mark.parametrize(
    ("most_unasked", "metric", "meets"),
    [(1, "max_error", False), (0, "pulse_error", False), (0, "max_error", None)],
)
def test_an_error_beyond_the_record_is_found_or_the_study_says_that_it_did_not_look(
    most_unasked, metric, meets, monkeypatch
):
    monkeypatch.setattr("deconv48.studies.study.MOST_JUDGED_UNASKED", most_unasked)
    study = {"base": "tuned-kintex7", "metrics": [metric], "set": {"budget.tolerance": 0.003}}
    result = deconv48.sweep(study, workers=1)
    assert result.columns["meets_tolerance"] == [meets]
    assert ("on the study's signals alone" in result.summary[0]) == (meets is None)


def test_a_design_without_limits_is_not_judged():
    result = deconv48.sweep({"base": small_design()}, workers=1)
    assert (result.columns["meets_tolerance"], result.missed) == ([None], 0)
    assert "No design is judged" in result.summary[0]


def test_an_array_misses_if_one_of_its_channels_does():
    tables = {"hardware.channels": 2, "budget.tolerance": 1, "channels.1.budget.tolerance": 1e-9}
    result = deconv48.sweep({"base": small_design().with_settings(tables)}, workers=1)
    assert result.columns["message"][0].startswith("misses the tolerance in a channel")


def test_the_smallest_word_is_the_verdicts_in_the_terminal_and_on_the_page(cli):
    changes = {"datapath.nodes": {}, "budget.tolerance": 0.05, "budget.guarantee": 0.3}
    widths = range(20, 27)
    designs = [
        deconv48.load("tuned-kintex7", changes | {"datapath.sample_bits": n}) for n in widths
    ]
    assert [n for n, one in zip(widths, designs, strict=True) if verdict_of(one).passed] == [
        21,
        22,
        26,
    ]
    Path("s.toml").write_text(
        'base = "tuned-kintex7"\nmetrics = ["max_error"]\n'
        "set = {datapath.nodes = {}, budget.tolerance = 0.05, budget.guarantee = 0.3}\n"
        f"grid.datapath.sample_bits = {[*widths, 99]}\n"
    )
    result, sentence = (
        cli("sweep", "s.toml", "-o", "out"),
        "21 is the first to pass, and all pass from 26.",
    )
    page = Path("out/report.html").read_text()
    assert sentence in result.out
    assert sentence in page
    assert b"tolerance: 0.05" in base64.b64decode(re.search('base64,([^"]*)', page)[1])


def test_each_choice_of_the_other_keys_has_its_own_smallest_word():
    grid = {"datapath.sample_bits": [16, 20, 30], "budget.tolerance": [1e-9, 0.1, 100]}
    words = deconv48.sweep({"base": small_design(), "grid": grid}, workers=1).smallest_words
    found = [(word.settings["budget.tolerance"], word.all_pass_from) for word in words]
    assert found == [(100, 16), (0.1, 20), (1e-9, None)]
