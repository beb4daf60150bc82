"""NumPy's .npz: a zip of .npy files."""

import zipfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from deconv48.recordings.arrays import choose_dataset
from deconv48.recordings.formats.npy import open_array, read_header
from deconv48.recordings.recording import ReadOptions, Recording
from deconv48.recordings.text.names import may_hold_samples


def open_file(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    archive = files.enter_context(zipfile.ZipFile(path))
    members = {m.filename[:-4]: m for m in archive.infolist() if m.filename.endswith(".npy")}
    names = list(members)
    if options.dataset is None and len(names) > 1:
        # What stands beside the samples, such as a rate or energies, is not offered as a choice.
        for name, member in members.items():
            with archive.open(member) as file:
                shape = read_header(file)[0]
                if np.prod(shape) == 1 or (len(shape) == 1 and not may_hold_samples(name)):
                    names.remove(name)
    member = members[choose_dataset(path, names, options.dataset)]
    return open_array(
        path, "npz", files.enter_context(archive.open(member)), member.file_size, options.layout
    )
