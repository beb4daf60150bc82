"""What goes wrong around a command: kills, full disks, closed pipes and other commands."""

import errno
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import deconv48
from deconv48.studies import workers
from deconv48.support import outputs
from deconv48.support.results import no_progress
from deconv48.support.tools import running_tool
from support import ROOT, needs, slow

COMMAND = f"{sys.executable} -m deconv48"


def is_gone(pid):
    """Whether a process has ended within a few seconds. Nobody may be left to collect it."""
    for _ in range(200):
        state = subprocess.run(
            ["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, check=False
        )
        if state.stdout.strip()[:1] in (b"", b"Z"):
            return True
        time.sleep(0.05)
    return False


@needs("ps")
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM])
def test_a_tool_and_its_children_die_with_their_parent(stop):
    script = (
        "from deconv48.support.tools import running_tool\n"
        "with running_tool(['sh', '-c', 'sleep 60 & echo $$ $!; wait']) as tool: tool.wait()"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        tool, child = parent.stdout.readline().split()
        parent.send_signal(stop)
    assert is_gone(int(tool))
    assert is_gone(int(child))


def test_a_tool_that_ends_keeps_its_status():
    with running_tool(["sh", "-c", "exit 3"]) as tool:
        tool.wait()
    assert tool.returncode == 3


def test_a_compiler_without_room_is_not_the_rtls_fault(cli, built, tmp_path, monkeypatch):
    tool = tmp_path / "bin/verilator"
    outputs.write_text(tool, "#!/bin/sh\necho 'fatal error: No space left on device'; exit 1\n")
    tool.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tool.parent}{os.pathsep}{os.environ['PATH']}")
    result = cli("verify", built, "--sim", "verilator")
    assert (result.status, result.out) == (2, "")
    assert "is full; make room there, or name another in TMPDIR" in result.err


@slow
@needs("verilator")
def test_a_limit_on_the_size_of_files_is_not_the_rtls_fault(built):
    line = f"ulimit -f 16; {COMMAND} verify {built} --sim verilator --case impulse"
    done = subprocess.run(["bash", "-c", line], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (2, "")
    assert "raise ulimit -f" in done.stderr


def test_a_temporary_folder_that_takes_no_more_files_is_full(monkeypatch):
    def refuse(**options):
        raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    with pytest.raises(deconv48.InputError, match="is full"), outputs.temporary_folder():
        pass


def test_a_deeply_nested_ledger_counts_as_none(tmp_path):
    (tmp_path / ".deconv48-files.json").write_text("[" * 100_000)
    with outputs.output_folder(tmp_path, "build") as folder:
        (folder / "a").write_text("new")
    assert (tmp_path / "a").read_text() == "new"


def test_two_commands_that_finish_at_once_leave_one_whole_result(tmp_path, monkeypatch):
    """Each waits for the other after its first file, as long as that can come."""
    target, both, move = tmp_path / "out", threading.Barrier(2), Path.replace

    def write(text):
        with outputs.output_folder(target, "build") as folder:
            for name in ("a", "b", text):
                (folder / name).write_text(text)

    def slowly(path, to):
        if path.name == "b":
            with pytest.raises(threading.BrokenBarrierError):
                both.wait(0.3)
        return move(path, to)

    write("old")
    monkeypatch.setattr(Path, "replace", slowly)
    threads = [threading.Thread(target=write, args=(text,)) for text in ("one", "two")]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    files = {path.name: path.read_text() for path in target.glob("[!.]*")}
    assert files in [dict.fromkeys(("a", "b", text), text) for text in ("one", "two")]


@pytest.mark.parametrize(
    "text",
    [
        ".".join(["a"] * 20000) + " = 1",
        "[" + " . ".join(['"a"'] * 20000) + "]",
        "a = " + "[" * 20000 + "]" * 20000,
        "a = " + "{b.c.d.e = " * 20 + "1" + "}" * 20,
    ],
    ids=["key", "table", "lists", "both"],
)
def test_deep_nesting_is_refused(cli, text):
    Path("deep.toml").write_text(text)
    result = cli("show", "deep.toml")
    assert (result.status, "deep.toml: " in result.err, "nested" in result.err) == (2, True, True)


def test_a_deep_setting_is_refused(cli):
    result = cli("show", "paper-kintex7", "--set", ".".join(["a"] * 20000) + "=1")
    assert (result.status, "nested over" in result.err) == (2, True)


def test_a_name_may_hold_any_kind_of_space():
    name = "Strip\N{NO-BREAK SPACE}1\N{THIN SPACE}a"
    assert deconv48.load("paper-kintex7", {"name": name}).name == name
    with pytest.raises(deconv48.InputError, match="line break"):
        deconv48.load("paper-kintex7", {"name": "a\N{LINE SEPARATOR}b"})


@slow
@pytest.mark.parametrize(
    ("command", "status"),
    [
        ("show paper-kintex7 >&-", 0),
        ("show paper-kintex7 <&- >&- 2>&-", 0),
        ("show paper-kintex7 | true", 0),
        ("--help | true", 0),
        ("check {built} | true", 0),
        ("check {built} --set shaper.window=100 --design paper-kintex7 | true", 1),
        ("show nothing 2>&1 | true", 2),
        ("show paper-kintex7 >/dev/full", 2),
        ("show nothing --json >/dev/full 2>&1", 2),
    ],
)
def test_a_closed_output_leaves_the_status_as_it_is(built, command, status):
    line = f"set -o pipefail; {COMMAND} {command.format(built=built)}"
    done = subprocess.run(["bash", "-c", line], capture_output=True, text=True, check=False)
    assert (done.returncode, "Traceback" in done.stderr) == (status, False)


@needs("make")
@pytest.mark.parametrize(("setting", "flag"), [("1", "--compile"), ("", "--no-compile")])
def test_make_compiles_the_libraries_where_python_may_not(tmp_path, setting, flag):
    command = ["make", "-n", "demo", f"VENV={tmp_path}"]
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": setting}
    steps = subprocess.check_output(command, cwd=ROOT, env=environment, text=True)
    assert f"install --quiet {flag} --requirement" in steps
    assert ("compileall" in steps) == bool(setting)


@slow
@pytest.mark.filterwarnings("ignore")
def test_a_cluster_without_workers_says_that_it_waits():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, threads_per_worker=1, **options) as cluster:
        said = []

        def progress(step, share):
            if "waiting for a worker" in step and not said:
                said.append(step)
                cluster.scale(1)

        study = {"base": "paper-kintex7", "grid": {"datapath.sample_bits": [24, 25]}}
        result = deconv48.sweep(study, scheduler=cluster.scheduler_address, progress=progress)
    assert said
    assert result.columns["status"] == ["ok", "ok"]


def test_a_caller_without_progress_is_warned_once_of_the_wait(monkeypatch):
    monkeypatch.setattr(workers, "_SECONDS_BETWEEN_LOOKS", 0)
    is_ready = iter([False] * 200 + [True]).__next__
    with pytest.warns(UserWarning, match="waiting for a worker") as said:
        workers._wait_for_result(is_ready, dict, "the address", no_progress)
    assert len(said) == 1
