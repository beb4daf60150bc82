import multiprocessing
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import deconv48
from deconv48 import InputError
from deconv48.support import parallel, worker
from deconv48.support.errors import on_command_line
from deconv48.support.parallel import map_in_processes, run_in_background, run_isolated
from deconv48.support.process import child_python_path

STUDY = {"base": "paper-kintex7", "metrics": ["dsp_slices"], "grid": {"shaper.window": [100, 120]}}


@pytest.fixture
def two_cpus(monkeypatch):
    monkeypatch.setattr(parallel, "cpu_count", lambda: 2)
    monkeypatch.setattr(parallel, "_SECONDS_BETWEEN_REPORTS", 0.01)
    with on_command_line():
        if not worker.can_fork():
            pytest.skip("this system does not fork")
        yield


@pytest.mark.usefixtures("two_cpus")
def test_work_runs_elsewhere_with_progress_and_only_once_for_a_key(tmp_path):
    def work(report):
        report(0.25)
        while not (tmp_path / "seen").exists():
            time.sleep(0.01)
        return os.getpid()

    def progress(step, share):
        if (step, share) == ("step", 0.25):
            (tmp_path / "seen").touch()

    with run_in_background(work, "step", progress, key=tmp_path) as result:
        forked = result()
    with run_in_background(work, key=tmp_path) as result:
        assert result() == forked != os.getpid()


@pytest.mark.usefixtures("two_cpus")
def test_a_killed_worker_costs_only_time():
    ours = os.getpid()
    with run_in_background(
        lambda _: os.getpid() == ours or os.kill(os.getpid(), signal.SIGKILL)
    ) as result:
        assert result() is True


@pytest.mark.usefixtures("two_cpus")
def test_an_error_is_the_callers():
    def work(report):
        raise InputError("wrong")

    with run_in_background(work) as result, pytest.raises(InputError, match="wrong"):
        result()


@pytest.mark.usefixtures("two_cpus")
def test_a_worker_ends_with_its_block(tmp_path):
    def work(report):
        (tmp_path / str(os.getpid())).touch()
        time.sleep(600)

    with run_in_background(work):
        while not list(tmp_path.iterdir()):
            time.sleep(0.01)
    with pytest.raises(ProcessLookupError):
        os.kill(int(next(tmp_path.iterdir()).name), 0)


@pytest.mark.usefixtures("two_cpus")
def test_a_dead_worker_loses_only_the_item_that_it_worked_on():
    def square(number):
        if number in (0, 7):
            os.kill(os.getpid(), signal.SIGKILL)
        return number**2

    lost = []
    squares = sorted(map_in_processes(square, range(12), 2, lost))
    assert (squares, sorted(lost)) == ([n**2 for n in range(12) if n not in (0, 7)], [0, 7])
    assert worker.running_workers() == 0


@pytest.mark.usefixtures("two_cpus")
def test_each_worker_gets_one_of_few_items():
    assert len(set(map_in_processes(lambda _: os.getpid(), range(3), 3, []))) == 3


def test_an_isolated_call_returns_raises_crashes_or_times_out():
    assert run_isolated(abs, -3) == 3
    with pytest.raises(ValueError, match="invalid literal"):
        run_isolated(int, "x")
    with pytest.raises(worker.WorkerDiedError):
        run_isolated(signal.raise_signal, signal.SIGKILL)
    with pytest.raises(TimeoutError):
        run_isolated(time.sleep, 600, seconds=0.01)
    assert worker.running_workers() == 0


@pytest.mark.parametrize("fork", [True, False])
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_workers_end_with_their_parent_and_in_silence(fork, stop):
    program = f"""
import signal, time
from deconv48.support.worker import Worker
signal.signal(signal.SIGINT, lambda *_: exit())
with Worker(time.sleep, fork={fork}) as one, Worker(time.sleep, fork={fork}) as other:
    one.send(600), other.send(600)
    print(flush=True)
    one.receive()
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen([sys.executable, "-c", program], process_group=0, **pipes) as parent:
        parent.stdout.readline()
        (os.killpg if stop == signal.SIGINT else os.kill)(parent.pid, stop)  # Ctrl-C reaches all
        assert parent.communicate(timeout=120)[0] == b""  # the workers hold this pipe too


@pytest.fixture
def folder_with_modules(tmp_path, monkeypatch):
    """The current folder is on the path in each usual way, and its modules leave a mark."""
    for name in ("signal", "random", "numpy", "scipy", "sitecustomize"):
        (tmp_path / f"{name}.py").write_text("open('imported', 'w').close()")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", ["", ".", str(tmp_path), *sys.path])
    monkeypatch.setenv("PYTHONPATH", ":.")
    return tmp_path


def test_the_mat_reader_imports_nothing_from_the_current_folder(folder_with_modules):
    savemat("x.mat", {"x": np.arange(50)})
    assert deconv48.read("x.mat").records().tolist() == [list(range(50))]
    assert not Path("imported").exists()


def test_a_sweeps_workers_import_nothing_from_the_current_folder(folder_with_modules, monkeypatch):
    monkeypatch.setattr(parallel, "can_fork", lambda: False)
    assert deconv48.sweep(STUDY, workers=1).failed == 0
    assert not Path("imported").exists()


@pytest.mark.usefixtures("two_cpus")
def test_a_fork_imports_nothing_from_the_current_folder(folder_with_modules):
    Path("planted.py").touch()
    with pytest.raises(ModuleNotFoundError):
        list(map_in_processes(lambda name: __import__(name).__name__, ["planted"], 1, []))


def test_a_folder_that_a_child_needs_is_searched_last(folder_with_modules):
    folders = child_python_path(Path()).split(os.pathsep)
    assert folders.index(str(folder_with_modules.resolve())) == len(folders) - 1


def test_the_mat_reader_names_flags_on_the_command_line(cli):
    savemat("x.mat", {"a": np.arange(50), "b": np.arange(50)})
    assert "pass --dataset with one of a, b" in cli("inspect", "x.mat").err


@pytest.mark.skipif(sys.platform != "linux", reason="the pool forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_sweep_runs_within_a_pools_process():
    def sweep():
        sys.exit(deconv48.sweep(STUDY, workers=1).failed)

    daemon = multiprocessing.get_context("fork").Process(target=sweep, daemon=True)  # as in a Pool
    daemon.start()
    daemon.join()
    assert daemon.exitcode == 0
