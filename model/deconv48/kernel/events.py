"""The samples in which a datapath's outputs count."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath.graph import Datapath
from deconv48.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Events:
    """The samples in which ``when`` is not zero, sorted by channel and then by time.

    Parameters
    ----------
    channel : ndarray
        Each event's row of the codes.
    sample : ndarray
        Its sample, counted from the start of the record.
    words : mapping of str to ndarray
        Its raw word for each of the datapath's ``outputs``.
    """

    channel: NDArray[np.int64]
    sample: NDArray[np.int64]
    words: Mapping[str, NDArray[np.int64]]

    def __len__(self) -> int:
        return len(self.sample)


def check_has_events(datapath: Datapath) -> None:
    if not datapath.when:
        raise InputError(
            "the design has no events; add [trigger] to it, or datapath.when to its equations"
        )


def events_in(
    datapath: Datapath, traces: Mapping[str, NDArray[np.signedinteger]], start: int
) -> Events:
    """Pick the events from the results' traces, which begin at the record's sample ``start``."""
    assert datapath.when
    channel, sample = np.nonzero(np.atleast_2d(traces[datapath.when]))
    words = {
        node: np.atleast_2d(traces[node])[channel, sample].astype(np.int64)
        for node in datapath.outputs
    }
    return Events(channel.astype(np.int64), start + sample.astype(np.int64), words)
