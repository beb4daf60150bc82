"""Shrinks the part of an array's soak that failed."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from deconv48.hardware.port_engine import Signals
from deconv48.search.channel_integers import QuantisedArray
from deconv48.signals.portable_random import PortableRandom
from deconv48.verification.soak.array_stimulus import Piece, clocks_to_flush
from deconv48.verification.soak.shrinking import Shrinker
from deconv48.verification.vectors.array_driver import STEADY, ArrayScript, Flags
from deconv48.verification.vectors.array_predictor import ClockNumbers
from deconv48.verification.vectors.array_run import ArrayRun

_CLOCKS_TO_START = 1024  # what a trial costs beside its clocks

# Plays every port's words, and returns the number of clocks up to the first failure, if any.
Play = Callable[[Signals], int | None]
Change = Callable[[ArrayScript, int, int], ArrayScript | None]  # of the items from start to stop


@dataclass(frozen=True)
class Trial:
    """Pieces from a reset on. Once they have been played, they end with the one that failed."""

    pieces: Sequence[Piece]
    clocks: Sequence[int]  # of each piece; the last one's end at the failure
    taken: ClockNumbers  # the clocks in which the last piece's beats were taken

    def stretches(self) -> list[slice]:
        starts = [number for number, piece in enumerate(self.pieces) if piece.resets]
        return [slice(*ends) for ends in pairwise([*starts, len(self.pieces)])]


def signals_of(array: QuantisedArray, trial: Trial) -> Signals:
    """Return every port's words, up to the failure."""
    return _joined([signals for signals, _ in _clocked(array, trial.pieces)], sum(trial.clocks))


def shrunk(array: QuantisedArray, failing: Trial, play: Play) -> Trial | None:
    """Return the smallest trial that was found to fail, or None if none fails by itself."""

    def play_trial(trial: Trial) -> Trial | None:
        return _played(array, trial, play)

    # Most failures need only their own stretch. The effort is then measured by that.
    last = len(failing.stretches()) - 1
    alone = _without_stretches(failing, 0, last)
    start = (alone and play_trial(alone)) or play_trial(failing)
    if start is None:
        return None
    shrinker = Shrinker(start, play_trial, lambda trial: sum(trial.clocks) + _CLOCKS_TO_START)
    shrinker.simplify_parts(lambda trial: len(trial.stretches()) - 1, _without_stretches)
    if shrinker.accepts(_merged(array, shrinker.smallest)):
        _LastStretch(array, shrinker).shrink()
    return shrinker.smallest


def _clocked(
    array: QuantisedArray, pieces: Sequence[Piece]
) -> Iterator[tuple[Signals, ClockNumbers]]:
    run = ArrayRun(array.circuit, "a part of the soak")
    for script, junk_seed in pieces:
        signals, _, spans = run.play(script, PortableRandom(*junk_seed))
        rows_ahead = spans[-1].clocks.stop - len(signals["rst"]) if spans else 0
        yield signals, spans[-1].taken - rows_ahead if spans else np.zeros(0, np.intp)


def _joined(parts: Sequence[Signals], clocks: int | None = None) -> Signals:
    return {name: np.vstack([part[name] for part in parts])[:clocks] for name in parts[0]}


def _played(array: QuantisedArray, trial: Trial, play: Play) -> Trial | None:
    parts, taken = zip(*_clocked(array, trial.pieces), strict=True)
    left, clocks = play(_joined(parts)), []
    if left is None:
        return None
    for part in parts:
        clocks.append(min(len(part["rst"]), left))
        if not (left := left - clocks[-1]):
            break
    return Trial(trial.pieces[: len(clocks)], clocks, taken[len(clocks) - 1])


def _without_stretches(trial: Trial, start: int, stop: int) -> Trial | None:
    if start == stop:
        return None
    stretches = trial.stretches()
    first, last = stretches[start].start, stretches[stop].start
    pieces = [*trial.pieces[:first], *trial.pieces[last:]]
    return Trial(pieces, [*trial.clocks[:first], *trial.clocks[last:]], trial.taken)


def _merged(array: QuantisedArray, trial: Trial) -> Trial:
    """Make one script of the last stretch. It has the same samples and pauses, but other junk."""
    last = trial.stretches()[-1]
    scripts, lengths = [piece.script for piece in trial.pieces[last]], trial.clocks[last]
    starts = np.cumsum([0, *lengths]).tolist()
    parts = list(zip(scripts, starts, lengths, strict=False))
    flags = {
        name: np.concatenate([getattr(script, name)[:clocks] for script, _, clocks in parts])
        for name in STEADY
    }
    accesses = [
        access._replace(clock=start + access.clock)
        for script, start, clocks in parts
        for access in script.accesses
        if access.clock < clocks
    ]
    codes = np.hstack([script.codes for script in scripts if script.offers.any()])
    script = ArrayScript(codes, scripts[0].baselines, accesses=accesses, beats=None, **flags)
    return _with_last(array, trial, last.start, script)


def _with_last(array: QuantisedArray, trial: Trial, kept: int, script: ArrayScript) -> Trial:
    """Put a script behind so many pieces. It gets more clocks, in case the failure comes later."""
    more = clocks_to_flush(array)
    script = _with_flags(script, lambda name, flags: np.append(flags, [STEADY[name]] * more))
    pieces = [*trial.pieces[:kept], Piece(script, trial.pieces[kept].junk_seed)]
    return Trial(pieces, [*trial.clocks[:kept], len(script.offers)], trial.taken)


def _with_flags(script: ArrayScript, changed: Callable[[str, Flags], Flags]) -> ArrayScript:
    flags = {name: changed(name, getattr(script, name)) for name in STEADY}
    return ArrayScript(
        script.codes, script.baselines, accesses=script.accesses, beats=script.beats, **flags
    )


class _LastStretch:
    """Simplifies the last script of a shrinker's trial."""

    def __init__(self, array: QuantisedArray, shrinker: Shrinker[Trial]) -> None:
        self._array, self._shrinker = array, shrinker
        self._interleave = array.spec.layout.interleave

    def shrink(self) -> None:
        """First try what takes one trial each, since the effort is limited."""

        def clocks(script: ArrayScript) -> int:
            return len(script.offers)

        def samples(script: ArrayScript) -> int:
            return script.codes.shape[1]

        simplifications: list[tuple[Callable[[ArrayScript], int], Change]] = [
            (lambda script: len(script.accesses), _without_accesses),
            (clocks, _without_pauses),
            (lambda script: len(script.codes), _with_quiet_channels),
            (samples, _with_quiet_samples),
        ]
        for length, change in simplifications[:3]:
            trial = self._shrinker.smallest
            self._shrinker.accepts(self._changed(trial, change, 0, length(self._script(trial))))
        shorten = clocks, self._without_clocks
        for length, change in (shorten, *simplifications, shorten):
            self._in_parts(length, change)

    def _in_parts(self, length: Callable[[ArrayScript], int], change: Change) -> None:
        self._shrinker.simplify_parts(
            lambda trial: length(self._script(trial)),
            lambda trial, start, stop: self._changed(trial, change, start, stop),
        )

    def _changed(self, trial: Trial, change: Change, start: int, stop: int) -> Trial | None:
        # If the failure has moved into an earlier stretch, its piece may not stand alone.
        if not trial.pieces[-1].resets or trial.pieces[-1].script.beats:
            return None
        script = change(self._script(trial), start, stop)
        if script is None:
            return None
        return _with_last(self._array, trial, len(trial.pieces) - 1, script)

    def _script(self, trial: Trial) -> ArrayScript:
        """Return the last script as far as it was played."""
        script, clocks = trial.pieces[-1].script, trial.clocks[-1]
        samples = 1 + int(np.searchsorted(trial.taken, clocks)) // self._interleave
        return replace(
            _with_flags(script, lambda _, flags: flags[:clocks]),
            codes=script.codes[:, :samples],
            accesses=[access for access in script.accesses if access.clock < clocks],
        )

    def _without_clocks(self, script: ArrayScript, start: int, stop: int) -> ArrayScript | None:
        """Their samples go too. Their accesses stay, as later samples may need those settings."""
        start = max(start, 1)  # the reset stays
        beats = np.searchsorted(self._shrinker.smallest.taken, [start, stop])
        first, last = (beats // self._interleave).tolist()
        if start >= stop:
            return None
        accesses = [
            access._replace(clock=min(access.clock, max(start, access.clock - (stop - start))))
            for access in script.accesses
        ]
        return replace(
            _with_flags(script, lambda _, flags: np.delete(flags, slice(start, stop))),
            codes=np.delete(script.codes, slice(first, min(last, script.codes.shape[1] - 1)), 1),
            accesses=accesses,
        )


def _without_accesses(script: ArrayScript, start: int, stop: int) -> ArrayScript | None:
    if start == stop:
        return None
    return replace(script, accesses=[*script.accesses[:start], *script.accesses[stop:]])


def _without_pauses(script: ArrayScript, start: int, stop: int) -> ArrayScript | None:
    if (script.offers & script.receives & script.takes_events & ~script.strays)[start:stop].all():
        return None

    def steadied(name: str, flags: Flags) -> Flags:
        steady = flags.copy()
        if name != "resets":
            steady[start:stop] = STEADY[name]
        return steady

    return _with_flags(script, steadied)


def _with_quiet_channels(script: ArrayScript, start: int, stop: int) -> ArrayScript | None:
    return _on_the_baseline(script, slice(start, stop), slice(None))


def _with_quiet_samples(script: ArrayScript, start: int, stop: int) -> ArrayScript | None:
    return _on_the_baseline(script, slice(None), slice(start, stop))


def _on_the_baseline(script: ArrayScript, channels: slice, samples: slice) -> ArrayScript | None:
    codes = script.codes.copy()
    codes[channels, samples] = np.array(script.baselines)[channels, None]
    return None if np.array_equal(codes, script.codes) else replace(script, codes=codes)
