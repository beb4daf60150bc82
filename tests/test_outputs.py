from functools import partial

import pytest

from deconv48 import InputError
from deconv48.support.outputs import atomic_file, output_folder, write_text


def write(target, files, force=False, command="build"):
    with output_folder(target, command, force) as folder:
        for name, text in files.items():
            write_text(folder / name, text)


def read(target):
    return {
        p.relative_to(target).as_posix(): p.read_text()
        for p in target.rglob("[!.]*")
        if p.is_file()
    }


def test_earlier_output_is_replaced_and_a_users_files_stay(tmp_path):
    write(tmp_path / "out", {"a": "1", "old/b": "1", "old2/c": "1"})
    (tmp_path / "out/notes").write_text("mine")
    (tmp_path / "out/old2/c").write_text("edited")
    write(tmp_path / "out", {"a": "2"})
    assert read(tmp_path / "out") == {"a": "2", "notes": "mine", "old2/c": "edited"}
    assert not (tmp_path / "out/old").exists()


def test_an_edited_file_stops_everything_unless_forced(tmp_path):
    write(tmp_path, {"a": "1", "b": "1"})
    (tmp_path / "b").write_text("edited")
    with pytest.raises(InputError, match="force=True"):
        write(tmp_path, {"a": "2", "b": "2"})
    assert read(tmp_path) == {"a": "1", "b": "edited"}
    write(tmp_path, {"a": "2", "b": "2"}, force=True)
    assert read(tmp_path) == {"a": "2", "b": "2"}


def test_a_failure_leaves_nothing_behind(tmp_path):
    def fail(writer):
        with writer(tmp_path / "out") as path:
            write_text(path / "a" if path.is_dir() else path, "half")
            raise KeyboardInterrupt

    for writer in (partial(output_folder, command="build"), atomic_file):
        with pytest.raises(KeyboardInterrupt):
            fail(writer)
    assert list(tmp_path.iterdir()) == []


def test_another_commands_output_is_neither_removed_nor_replaced(tmp_path):
    write(tmp_path, {"design": "1", "report": "1"})
    write(tmp_path, {"cases": "2"}, command="vectors")
    with pytest.raises(InputError, match="report"):
        write(tmp_path, {"report": "3"}, command="sweep")
    write(tmp_path, {"design": "4", "report": "4"})
    assert read(tmp_path) == {"design": "4", "report": "4", "cases": "2"}
