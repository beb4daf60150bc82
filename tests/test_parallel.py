import os
import signal
import time

import pytest

from deconv48 import InputError
from deconv48.support import parallel
from deconv48.support.errors import on_command_line
from deconv48.support.parallel import run_in_background


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(parallel, "cpu_count", lambda: 2)
    monkeypatch.setattr(parallel, "_SECONDS_BETWEEN_REPORTS", 0.01)
    with on_command_line():
        if not parallel.can_fork():
            pytest.skip("this system does not fork")
        yield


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
        helper = result()
    with run_in_background(work, key=tmp_path) as result:
        assert result() == helper != os.getpid()


def test_a_killed_helper_costs_only_time():
    ours = os.getpid()
    with run_in_background(
        lambda _: os.getpid() == ours or os.kill(os.getpid(), signal.SIGKILL)
    ) as result:
        assert result() is True


def test_an_error_is_the_callers():
    def work(report):
        raise InputError("wrong")

    with run_in_background(work) as result, pytest.raises(InputError, match="wrong"):
        result()


def test_a_helper_ends_with_its_block(tmp_path):
    def work(report):
        (tmp_path / str(os.getpid())).touch()
        time.sleep(600)

    with run_in_background(work):
        while not list(tmp_path.iterdir()):
            time.sleep(0.01)
    with pytest.raises(ProcessLookupError):
        os.kill(int(next(tmp_path.iterdir()).name), 0)
