"""No command destroys an input, leaves litter, or blames the wrong thing for a bad output path."""

import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

import deconv48
from deconv48.design.saving import check_design_target, write_design
from deconv48.support.outputs import atomic_file, write_text

STUDY = 'base = "paper-kintex7"\n[[signals]]\nkind = "recording"\nfile = "out/results.csv"\n'


@pytest.fixture
def inputs(cli, built):
    np.save("x.npy", np.zeros(300, int))
    shutil.copytree(built / "vectors/impulse", "case")
    design = "# mine\n" + deconv48.load("paper-kintex7").to_toml()
    files = {"d.toml": design, "s.toml": STUDY, "out/results.csv": "0\n" * 300}
    for name, text in (files | {"out/impulse/manifest.json": design}).items():
        write_text(Path(name), text)
    Path("link.toml").symlink_to("d.toml")


def snapshot():
    return {path: path.read_bytes() for path in Path().rglob("[!.]*") if path.is_file()}


@pytest.mark.parametrize(
    "command",
    [
        "run d.toml x.npy -o d.toml",
        "run d.toml x.npy -o link.toml",
        "run d.toml x.npy -o y.npz --energies d.toml",
        "fit x.npy -o x.npy",
        "optimize d.toml --max-error 1 -o d.toml",
        "trace case -o case/input.hex",
        "trace case -o case/manifest.json",
        "vectors out/impulse/manifest.json -o out --extras none",
        "sweep s.toml -o out --workers 1",
    ],
)
def test_force_never_replaces_an_input(command, cli, inputs):
    before = snapshot()
    result = cli(*command.split(), "--force")
    assert (result.status, "is also an input" in result.err) == (2, True)
    assert snapshot() == before


def test_a_design_belongs_to_the_command_that_wrote_it(tmp_path):
    target, design = tmp_path / "f.toml", deconv48.load("paper-kintex7")
    write_design(target, design, ["Made by deconv48 optimize: 7 slices."])
    with pytest.raises(deconv48.InputError, match="force=True"):
        deconv48.fit(np.zeros(300), output=target)
    check_design_target(target, "optimize", force=False)
    write_design(target, design, ["Made by deconv48 fit from 9 pulses."])
    with pytest.raises(deconv48.InputError, match="force=True"):
        deconv48.optimize(design, 1, output=target)
    check_design_target(target, "optimize", force=False, start=[target])


@pytest.mark.parametrize(
    ("output", "words"),
    [("loop", "in a loop"), ("loop/x", "in a loop"), ("dangling", "gone/x, which does not exist")],
)
@pytest.mark.parametrize(
    "command", ["run d.toml x.npy", "fit x.npy", "build d.toml", "sweep s.toml", "trace case"]
)
def test_a_link_that_leads_nowhere(command, output, words, cli, inputs):
    Path("loop").symlink_to("loop")
    Path("dangling").symlink_to("gone/x")
    result = cli(*command.split(), "-o", output)
    assert (result.status, words in result.err, Path("gone").exists()) == (2, True, False)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="the system has no /dev/full")
@pytest.mark.parametrize("rows", [3, 3000])
def test_a_full_temporary_folder_is_named(rows, cli, built, monkeypatch):
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda: Path("/dev/full").open("w+b"))  # noqa: SIM115
    usage = shutil.disk_usage(".")._replace(free=0)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    Path("x.txt").write_text("1\n" * rows)
    for result in (cli("inspect", "x.txt"), cli("verify", built)):
        assert (result.status, "is full; make room there" in result.err) == (2, True)


STOPPED_WHILE_WRITING = """
import sys, time, deconv48.cli, deconv48.support.outputs
from pathlib import Path
@deconv48.cli.app.command()
def write():
    with deconv48.support.outputs.atomic_file(Path("out")) as path:
        path.write_text("half")
        print(flush=True)
        time.sleep(60)
import signal; signal.signal(signal.SIGHUP, signal.SIG_DFL)
deconv48.cli.main(["write"])
"""


@pytest.mark.parametrize("stop", [signal.SIGHUP, signal.SIGKILL])
def test_a_stopped_run_leaves_nothing_past_the_next(stop, tmp_path):
    def next_run():
        with atomic_file(tmp_path / "other") as path:
            path.write_text("whole")
        return len(list(tmp_path.iterdir()))

    command = [sys.executable, "-c", STOPPED_WHILE_WRITING]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        while_it_lives = next_run()
        process.send_signal(stop)
    assert while_it_lives == 2
    assert len(list(tmp_path.iterdir())) == 1 + (stop == signal.SIGKILL)
    assert next_run() == 1
