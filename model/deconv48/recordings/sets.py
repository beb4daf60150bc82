"""A folder or a pattern as one recording: its files' records, in natural order."""

import glob
import re
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from deconv48.recordings.formats import FORMATS
from deconv48.recordings.npz_output import is_untouched_npz
from deconv48.recordings.recording import (
    NoWaveformsError,
    Rails,
    Recording,
    Rows,
    Samples,
    all_rows,
    find_channel,
    same_period,
)
from deconv48.recordings.storage import reader_at, spool
from deconv48.support.errors import InputError, argument
from deconv48.support.results import Progress

_NO_RECORDING = re.compile(
    r"(readme|license|licence|thumbs\.db|desktop\.ini).*|\..*"
    r"|.*\.(md|pdf|png|jpe?g|bmp|svg|html|xml|json|toml|ya?ml|ini|cfg|set|info|log|py|ipynb|zip)"
)
_SMALL_FILE_SAMPLES = 1 << 20
_MOST_OPEN_FILES = 32
_MOST_ODD_SHARE = 0.1


def natural_order(path: Path) -> list[list[int | str]]:
    """
    >>> [p.name for p in sorted(map(Path, ["a_10.csv", "a_2.csv", "a.csv"]), key=natural_order)]
    ['a.csv', 'a_2.csv', 'a_10.csv']
    """
    return [
        [int(piece) if k % 2 else piece for k, piece in enumerate(re.split(r"([0-9]+)", name))]
        for name in map(str.casefold, (*path.parent.parts, path.stem, path.suffix))
    ]


def is_set(source: Path) -> bool:
    return source.is_dir() or (not source.exists() and bool(re.search(r"[*?[]", str(source))))


def files_of(source: Path) -> tuple[list[Path], list[str]]:
    """Return a set's files, and warnings. Of a folder, the suffix with the most bytes is taken."""
    if source.is_dir():
        listed = list(source.iterdir())
    else:
        listed = list(map(Path, glob.glob(str(source.expanduser()), recursive=True)))  # noqa: PTH207
    files = sorted(filter(_may_be_a_recording, listed), key=lambda p: (natural_order(p), p))
    if not files:
        inner = min((path for path in listed if path.is_dir()), default=None)
        cure = f"give a folder within, such as {inner}" if inner else "check the path"
        raise InputError(f"{source} has no file that could be a recording; {cure}")
    sizes: Counter[str] = Counter()
    for path in files:
        sizes[path.suffix.lower()] += path.stat().st_size
    if len(sizes) == 1 or not source.is_dir():
        return files, []
    suffix, *others = (f"*{suffix}" for suffix, _ in sizes.most_common())
    note = f"{source}: only {suffix} is read, not {', '.join(others[:8])}; else give a pattern"
    return [path for path in files if f"*{path.suffix.lower()}" == suffix], [note]


def _may_be_a_recording(path: Path) -> bool:
    is_our_output = path.suffix == ".npz" and path.is_file() and is_untouched_npz(path)
    return path.is_file() and not _NO_RECORDING.fullmatch(path.name.lower()) and not is_our_output


def open_set(
    source: Path,
    open_file: Callable[[Path], Recording],
    channel: str | None,
    files: ExitStack,
    progress: Progress,
) -> Recording:
    """Join the files that have waveforms, or those that have the ``channel``."""
    paths, notes = files_of(source)
    open_files, parts = _OpenFiles(open_file, files), []
    for done, path in enumerate(paths):
        try:
            if path.stat().st_size == 0:
                raise NoWaveformsError(path, "it is empty")
            parts.append(open_files.add(path))
        except NoWaveformsError as error:
            if not parts and path == paths[-1]:
                raise
            notes.append(f"{str(error).partition('; ')[0]}, so it is left out")
        progress("opening files", (done + 1) / len(paths))
    parts = _with_boards(parts)
    names = list(dict.fromkeys(name for part in parts for name in part.channels))
    if channel is not None and names and not FORMATS[parts[0].format].selects_channel:
        name = find_channel(source, names, channel)
        parts = [part.select(name) for part in parts if name in part.channels]
    parts = _of_one_kind(source, parts, notes)
    notes += (warning for part in parts for warning in part.warnings)
    return replace(
        joined(source, parts), files=tuple(paths), warnings=_merged_warnings(notes, paths)
    )


class _OpenFiles:
    """Keeps few files open: small ones are copied into one, and large ones are opened again."""

    def __init__(self, open_file: Callable[[Path], Recording], files: ExitStack) -> None:
        self._open_file, self._copies = open_file, spool(files)
        self._open: OrderedDict[Path, Recording] = OrderedDict()
        files.callback(lambda: [part.close() for part in self._open.values()])

    def add(self, path: Path) -> Recording:
        part = self._opened(path)
        line_of = part.line_of and (lambda row, k: self._line(path, row, k))
        if part.record_count * part.samples > _SMALL_FILE_SAMPLES:
            return replace(
                part, read_rows=lambda *span: self._opened(path).read_rows(*span), line_of=line_of
            )
        samples, first, rows = part.read(), self._copies.seek(0, 2), part.rows
        self._copies.write(samples.tobytes())
        self._open.pop(path).close()
        stride = samples[0].nbytes
        read = reader_at(
            self._copies, samples.dtype, lambda r: first + rows.searchsorted(r) * stride, str(path)
        )
        return replace(part, read_rows=read, line_of=line_of)

    def _line(self, path: Path, row: int, sample: int) -> int:
        line_of = self._opened(path).line_of
        return line_of(row, sample) if line_of else 0

    def _opened(self, path: Path) -> Recording:
        if path not in self._open:
            if len(self._open) == _MOST_OPEN_FILES:
                self._open.popitem(last=False)[1].close()
            self._open[path] = self._open_file(path)
        return self._open[path]


def _with_boards(parts: list[Recording]) -> list[Recording]:
    """Keep apart the channels of several digitizers, as within one file."""
    if len({part.board for part in parts}) < 2:
        return parts
    return [
        part
        if part.board is None
        else replace(part, channel_names=tuple(f"{part.board}:{n}" for n in part.channel_names))
        for part in parts
    ]


def _of_one_kind(source: Path, parts: list[Recording], notes: list[str]) -> list[Recording]:
    """Leave out a few files of another length, and refuse any greater difference."""
    length, count = Counter(part.samples for part in parts).most_common(1)[0]
    if count >= (1 - _MOST_ODD_SHARE) * len(parts):
        notes += (
            f"{part.path} has records of {part.samples} samples, not {length}, so it is left out"
            for part in parts
            if part.samples != length
        )
        parts = [part for part in parts if part.samples == length]
    first = parts[0]
    for part in parts:
        if differs := _difference(first, part):
            raise InputError(
                f"{source}: {first.path.name} and {part.path.name} differ in {differs}; "
                f"give a pattern that matches one kind, or pass {argument('channel')}"
            )
    return parts


def _difference(one: Recording, other: Recording) -> str | None:
    """Name what keeps two files from being one recording."""
    if one.samples != other.samples:
        return f"length ({one.samples} and {other.samples} samples)"
    if "V" in (one.unit, other.unit) and one.unit != other.unit:
        return "unit"
    period, other_period = one.sample_period, other.sample_period
    if period and other_period and not same_period(period, other_period):
        return "sample rate"
    if bool(one.channel_names) != bool(other.channel_names):
        return "whether they name channels"
    return None


def joined(path: Path, parts: Sequence[Recording]) -> Recording:
    """Put recordings of one length one after another. Channels of one name become one."""
    counts = [part.record_count for part in parts]
    rows = all_rows(path, sum(counts), parts[0].samples)
    owner, own_row = np.repeat(np.arange(len(parts)), counts), np.hstack([p.rows for p in parts])
    numbers: defaultdict[str, int] = defaultdict(lambda: len(numbers))
    channels = [
        np.array([numbers[name] for name in part.channel_names])[part.channel_of_row[part.rows]]
        for part in parts
        if part.channel_of_row is not None
    ]

    def read(wanted: Rows, start: int, stop: int) -> Samples:
        runs = np.split(wanted, np.flatnonzero(np.diff(owner[wanted])) + 1)
        return np.concatenate([parts[owner[r[0]]].read_rows(own_row[r], start, stop) for r in runs])

    def line_of(row: int, sample: int) -> int:
        own = parts[owner[row]].line_of
        return own(own_row[row], sample) if own else 0

    in_one_file = all(part.path == path for part in parts)
    return replace(
        parts[0],
        path=path,
        rows=rows,
        read_rows=read,
        channel_names=tuple(numbers),
        channel_of_row=np.concatenate(channels) if channels else None,
        flat=False,
        flat_channels=False,
        rails=_innermost_rails(parts),
        line_of=line_of if all(part.line_of for part in parts) else None,
        file_of=None if in_one_file else lambda row: (parts[owner[row]].path, int(own_row[row])),
    )


def _innermost_rails(parts: Sequence[Recording]) -> dict[str, Rails]:
    rails: dict[str, Rails] = {}
    for part in parts:
        for name, own in part.rails.items():
            low, high = rails.get(name, own)
            rails[name] = max(low, own[0]), min(high, own[1])
    return rails


def _merged_warnings(warnings: Iterable[str], paths: Sequence[Path]) -> tuple[str, ...]:
    """Say once what holds for many files."""
    kinds: dict[str, list[str]] = defaultdict(list)
    for warning in warnings:
        wording = re.sub(r"^\S+|[\d.+-]+", "", warning.removeprefix(str(paths[0].parent)))
        kinds[wording].append(warning)
    return tuple(
        f"{first} (and likewise {len(more)} more)" if more else first
        for first, *more in kinds.values()
    )
