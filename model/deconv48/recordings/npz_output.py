"""Writes an .npz whose arrays arrive in pieces and need not fit in memory."""

import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike, NDArray


class NpzWriter(ExitStack):
    """A zip takes one member at a time, so all arrays but the first wait in temporary files."""

    def __init__(self, file: IO[bytes], shape: tuple[int, ...]) -> None:
        super().__init__()
        self._folder, self._shape = Path(file.name).parent, shape
        self._archive = self.enter_context(zipfile.ZipFile(file, "w"))
        self._files: dict[str, IO[bytes]] = {}

    def append(self, name: str, piece: NDArray[np.generic]) -> None:
        """Add the next elements of an array, in row order."""
        if name not in self._files:
            file = self._spool() if self._files else self._member(name)
            self._files[name] = self.enter_context(file)
            descr = npy.dtype_to_descr(piece.dtype)
            header = {"descr": descr, "fortran_order": False, "shape": self._shape}
            npy.write_array_header_1_0(file, header)
        self._files[name].write(np.ascontiguousarray(piece).ravel().view(np.uint8).data)

    def finish(self, small_arrays: Mapping[str, ArrayLike]) -> None:
        first, *others = self._files
        self._files[first].close()
        for name in others:
            self._files[name].seek(0)
            with self._member(name) as member:
                shutil.copyfileobj(self._files[name], member)
        for name, value in small_arrays.items():
            with self._member(name) as member:
                npy.write_array(member, np.asarray(value))
        self._archive.comment = _seal(self._archive)

    def _spool(self) -> IO[bytes]:
        return tempfile.TemporaryFile(dir=self._folder)

    def _member(self, name: str) -> IO[bytes]:
        return self._archive.open(f"{name}.npy", "w", force_zip64=True)


def _seal(archive: zipfile.ZipFile) -> bytes:
    members = repr([(member.filename, member.CRC) for member in archive.infolist()])
    return f"deconv48 {zlib.crc32(members.encode()):08x}".encode()


def is_untouched_npz(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.comment == _seal(archive)
    except zipfile.BadZipFile:
        return False
