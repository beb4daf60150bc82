"""ROOT's trees and RNTuples, CoMPASS's among them, through uproot."""

import re
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from deconv48.recordings.arrays import choose_dataset
from deconv48.recordings.events import Events, channel_key, recording_of_events
from deconv48.recordings.recording import (
    BLOCK_SAMPLES,
    NoWaveformsError,
    ReadOptions,
    Recording,
    all_rows,
)
from deconv48.recordings.storage import spool
from deconv48.recordings.text.names import may_hold_samples
from deconv48.support.errors import InputError
from deconv48.support.wording import counted, listed

_TREES = ("TTree", "TNtuple", "ROOT::RNTuple")
_PLOTS = ("TGraph", "TMultiGraph", "TH1", "TH2", "TProfile", "TCanvas")
_PROBED_ENTRIES = 64
_LEAST_SAMPLES = 8  # shorter arrays are lists of hits or channels


def open_file(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    """Each entry of a branch of arrays is a record, or with two axes a record of each channel."""
    try:
        import uproot
    except ImportError:
        raise InputError(
            f"{path} is a ROOT file, which needs uproot; install deconv48 with its extra 'root'"
        ) from None
    # Given a name, uproot would take a colon in it for an object's, or for a URL's.
    with path.open("rb") as file, uproot.open(file, array_cache=None) as root:
        kinds = root.classnames(cycle=False)
        trees = [name for name, kind in kinds.items() if kind in _TREES]
        branches = {
            f"{tree}/{name}": (root[tree], name) for tree in trees for name in _names(root[tree])
        }
        tree, name = branches[_choose(path, branches, options.dataset, Counter(kinds.values()))]
        return _copied(path, tree, name, options.channel, files)


def _names(tree: Any) -> list[str]:
    return list(tree.keys()) if tree.num_entries else []


def _choose(
    path: Path, branches: dict[str, tuple[Any, str]], wanted: str | None, kinds: Counter[str]
) -> str:
    if wanted is not None:
        part = f"/{wanted.replace(':', '/').strip('/')}/"
        named = [key for key in branches if part in f"/{key}/" and _longest(*branches[key])]
        if len(named) == 1:
            return named[0]
        if named:
            branches, wanted = {key: branches[key] for key in named}, None
    found = [
        key
        for key, (tree, name) in branches.items()
        if may_hold_samples(name) and _longest(tree, name) >= _LEAST_SAMPLES
    ]
    plots = [counted(n, f"{kind} object") for kind, n in kinds.items() if kind.startswith(_PLOTS)]
    if plots and not found:
        raise NoWaveformsError(
            f"{path} has {listed(plots)}, and only trees of arrays are read; if those "
            "are the pulses, save their values as a branch of arrays, or as the rows of a .npy"
        )
    if not found:
        reason = "no branch holds arrays of samples" if branches else "it has no tree of events"
        raise NoWaveformsError(path, f"{reason}; record it with waveforms on")
    return choose_dataset(path, found, wanted)


def _longest(tree: Any, name: str) -> int:
    """Return the length of the longest array of numbers among a branch's first entries."""
    import awkward as ak

    try:
        entries = tree[name].array(entry_stop=_PROBED_ENTRIES)
        if entries.ndim not in (2, 3) or entries.fields:
            return 0
        is_numeric = ak.to_numpy(ak.ravel(entries)).dtype.kind in "iuf"
        return int(ak.max(ak.num(entries, axis=-1), axis=None) or 0) if is_numeric else 0
    except Exception:
        if re.search(r"sample|wave|trace", name, re.IGNORECASE) and _is_plain(tree[name]):
            raise
        return 0  # a class that uproot cannot read is no waveform of ours


def _is_plain(branch: Any) -> bool:
    return bool(re.search(r"TArray|\[|vector<", branch.typename))


def _copied(path: Path, tree: Any, name: str, channel: str | None, files: ExitStack) -> Recording:
    """Unpack the branch once, since its baskets are compressed."""
    import awkward as ak

    all_rows(path, tree.num_entries, 1)
    stored, lengths, channels = spool(files), [], []
    labels = {key.lower(): key for key in _names(tree)}
    step = max(1, BLOCK_SAMPLES // _longest(tree, name))
    for start in range(0, tree.num_entries, step):
        span = {"entry_start": start, "entry_stop": min(start + step, tree.num_entries)}
        entries = tree[name].array(**span)
        board, number = np.zeros((2, len(entries)), int)
        for key, column in (("board", board), ("channel", number)):
            if key in labels and (found := tree[labels[key]].array(**span)).ndim == 1:
                column[:] = ak.to_numpy(found)
        if has_channels := entries.ndim == 3:
            number = ak.to_numpy(ak.ravel(ak.local_index(entries, axis=1)))
            board = np.zeros_like(number)
            entries = ak.flatten(entries)
        samples = ak.to_numpy(ak.ravel(entries))
        stored.write(samples.tobytes())
        lengths.append(ak.to_numpy(ak.num(entries)))
        channels.append(channel_key(board, number))
    sizes = np.concatenate(lengths)
    events = Events((np.cumsum(sizes) - sizes) * samples.itemsize, sizes, np.concatenate(channels))
    has_channels = has_channels or "channel" in labels
    recording = recording_of_events(
        path, "root", stored, samples.dtype, events, channel if has_channels else None
    )
    recording = replace(recording, unit=None if samples.dtype.kind == "f" else "code")
    return recording if has_channels else replace(recording, channel_names=(), channel_of_row=None)
