"""Shrinks the stimulus on which a DUT failed a soak, and writes it as a vector case."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from deconv48.support.results import Progress
from deconv48.verification.dut.bench_log import BenchLog
from deconv48.verification.dut.player import DutPlayer
from deconv48.verification.dut.script import Timing, script_steps
from deconv48.verification.scoreboard.bursts import (
    DRIVER_FILE,
    Burst,
    Gaps,
    driver_file,
    held,
    joined,
)
from deconv48.verification.scoreboard.scoreboard import Scoreboard
from deconv48.verification.settings import described, design_of, with_settings
from deconv48.verification.soak.plan import Stretch
from deconv48.verification.soak.request import SoakRequest
from deconv48.verification.soak.shrinking import Shrinker
from deconv48.verification.vectors.plain_cases import make_vector_set
from deconv48.verification.vectors.reader import StoredCase
from deconv48.verification.vectors.stimuli import Clocks, Stimulus
from deconv48.verification.vectors.writer import EXTRAS

Bursts = tuple[Burst, ...]  # the last is the one that fails

_LONGEST_CASE = 5_000_000
_LONGEST_WITH_ALL_FILES = 1 << 15


def smallest_failure(
    player: DutPlayer, history: Sequence[Stretch], samples: int, progress: Progress
) -> Bursts | None:
    """The last stretch of the ``history`` failed after so many ``samples``.

    Return None if no stimulus that is short enough for a case fails again.
    """
    play = partial(_failing_part, player, progress)
    failing = next(filter(None, map(play, _longer_and_longer(history, samples))), None)
    if failing is None:
        return None
    shrinker = Shrinker(failing, play, _clocks)
    while True:
        before = _size(shrinker.smallest)
        for index in reversed(range(len(shrinker.smallest))):
            _simplify_handshakes(shrinker, index)
        _simplify_settings(shrinker, player)
        for index in reversed(range(len(shrinker.smallest))):
            _simplify_samples(shrinker, index)
        if _size(shrinker.smallest) == before:
            return _with_its_wrong_result(player, shrinker.smallest)


def write_failure(
    own: StoredCase, bursts: Bursts, request: SoakRequest, folder: Path, name: str
) -> None:
    """The case has the last burst's settings as its design."""
    *earlier, last = bursts
    case = with_settings(own, last.settings)
    settings = f", with {described(last.settings)}" if last.settings else ""
    stimulus = Stimulus(
        name,
        f"Synthetic: shrunk from a soak of {request.samples} samples that failed{settings}.",
        last.codes,
        last.baseline,
        _as_clocks(bursts) if earlier or last.gaps else None,
        files={DRIVER_FILE: driver_file([*earlier, replace(last, settings={})])},
    )
    extras = EXTRAS if _clocks(bursts) <= _LONGEST_WITH_ALL_FILES else ()
    make_vector_set(design_of(case), [stimulus], folder, request.seed, extras, case.datapath)


def _play(player: DutPlayer, bursts: Bursts) -> BenchLog:
    dut = player.dut.with_settings(bursts[-1].settings)
    timing = player.harness.timing(dut) or Timing()
    scoreboards = [Scoreboard(player.dut.case, output.node) for output in dut.outputs]
    steps = script_steps(bursts, player.dut, timing, scoreboards)
    return player.harness.bench(dut).stream(steps, timing)


def _with_its_wrong_result(player: DutPlayer, bursts: Bursts) -> Bursts:
    """The bench repeats the last code to empty a pipeline. Other benches need those samples."""
    *earlier, last = bursts
    wrong = _play(player, bursts).wrong_sample or 0
    return *earlier, held(last, max(wrong + 1 - len(last.codes), 0))


def _failing_part(player: DutPlayer, progress: Progress, bursts: Bursts) -> Bursts | None:
    """Play bursts from power-up, and return them up to their first error."""
    progress(f"shrinking the failure: trying {_clocks(bursts)} clocks", None)
    stop = _play(player, bursts).stop
    if stop is None:
        return None
    return *bursts[: stop.resets], bursts[stop.resets][: max(stop.samples, 1)]


def _longer_and_longer(history: Sequence[Stretch], samples: int) -> Iterator[Bursts]:
    """Yield more and more of what led to a failure: its last samples, then earlier stretches."""
    *earlier, last = history
    samples = min(max(samples, 1), last.samples)
    length = 2 * (last.dut.datapath.window + last.dut.datapath.average) + 256
    while length < min(samples, _LONGEST_CASE):
        yield (_part_of(last, samples - length, samples),)
        length *= 8
    burst = _part_of(last, max(samples - _LONGEST_CASE, 0), samples)
    yield (burst,)
    count = 1
    while count < 2 * len(earlier):
        if sum(stretch.samples for stretch in earlier[-count:]) + samples <= _LONGEST_CASE:
            yield *(_part_of(stretch, 0, stretch.samples) for stretch in earlier[-count:]), burst
        count *= 2


def _part_of(stretch: Stretch, start: int, stop: int) -> Burst:
    parts, position = [], 0
    for piece in stretch.pieces():
        if position + len(piece.codes) > start:
            parts.append(piece[max(start - position, 0) : stop - position])
        position += len(piece.codes)
        if position >= stop:
            break
    return joined(parts)


def _simplify_handshakes(shrinker: Shrinker[Bursts], index: int) -> None:
    def own() -> Burst:
        return _at(shrinker.smallest, index)

    def with_gaps(gaps: Gaps) -> Bursts | None:
        return _with(shrinker.smallest, index, replace(own(), gaps=gaps))

    def without_throttle(_: Bursts, start: int, stop: int) -> Bursts | None:
        changes = list(own().throttle.items())
        throttle = dict(changes[:start] + changes[stop:])
        return _with(shrinker.smallest, index, replace(own(), throttle=throttle))

    def without_pauses(_: Bursts, start: int, stop: int) -> Bursts | None:
        gaps = list(own().gaps.items())
        return with_gaps(dict(gaps[:start] + gaps[stop:]))

    if most := own().longest_pause:  # of all pauses, the longest is likeliest to matter
        longest = {n: junk for n, junk in own().gaps.items() if len(junk) == most}
        if not shrinker.accepts(with_gaps({})) and len(longest) < len(own().gaps):
            shrinker.accepts(with_gaps(longest))
    shrinker.simplify_parts(lambda _: len(own().throttle), without_throttle)
    shrinker.simplify_parts(lambda _: len(own().gaps), without_pauses)
    if len(own().gaps) == 1:
        ((sample, junk),) = own().gaps.items()
        shrinker.lower(len(junk), lambda clocks: with_gaps({sample: junk[:clocks]}))


def _simplify_settings(shrinker: Shrinker[Bursts], player: DutPlayer) -> None:
    """Move each value towards the design's own, as long as that needs no other bench."""
    space = player.settings_space

    def with_value(name: str, value: int) -> Bursts | None:
        *earlier, last = shrinker.smallest
        settings = {**last.settings, name: value}
        if settings == last.settings or not space.accepts(settings):
            return None
        wirings = {space.dut_with(own).wiring for own in (settings, last.settings)}
        return (*earlier, replace(last, settings=settings)) if len(wirings) == 1 else None

    def move_towards(name: str, own: int) -> None:
        distance = shrinker.smallest[-1].settings[name] - own
        if distance and not shrinker.accepts(with_value(name, own)):
            sign = 1 if distance > 0 else -1
            shrinker.lower(abs(distance), lambda steps: with_value(name, own + sign * steps))

    for name, own in space.own.items():
        move_towards(name, own)


def _simplify_samples(shrinker: Shrinker[Bursts], index: int) -> None:
    def length(bursts: Bursts) -> int:
        return len(_at(bursts, index).codes)

    def flattened(bursts: Bursts, start: int, stop: int) -> Bursts | None:
        burst = _at(bursts, index)
        codes = burst.codes.copy()
        codes[start:stop] = burst.baseline
        is_new = not np.array_equal(codes, burst.codes)
        return _with(bursts, index, replace(burst, codes=codes)) if is_new else None

    def shortened(bursts: Bursts, start: int, stop: int) -> Bursts | None:
        burst = _at(bursts, index)
        if stop - start < len(burst.codes):
            return _with(bursts, index, joined([burst[:start], burst[stop:]]))
        return bursts[:index] + bursts[index + 1 :] if index < len(bursts) - 1 else None

    whole = _at(shrinker.smallest, index)
    shrinker.lower(len(whole.codes), lambda count: _with(shrinker.smallest, index, whole[-count:]))
    shrinker.simplify_parts(length, flattened)
    shrinker.simplify_parts(length, shortened)


def _at(bursts: Bursts, index: int) -> Burst:
    """A trial may fail in an earlier burst, which then is the last."""
    return bursts[min(index, len(bursts) - 1)]


def _with(bursts: Bursts, index: int, burst: Burst) -> Bursts | None:
    return (*bursts[:index], burst, *bursts[index + 1 :]) if index < len(bursts) else None


def _clocks(bursts: Bursts) -> int:
    return sum(len(burst.codes) + sum(map(len, burst.gaps.values())) for burst in bursts)


def _size(bursts: Bursts) -> tuple[int, int, int]:
    """Return the clocks, the samples off the baseline, and the changes of the receiver's pace."""
    off_baseline = sum(int(np.count_nonzero(burst.codes != burst.baseline)) for burst in bursts)
    return _clocks(bursts), off_baseline, sum(len(burst.throttle) for burst in bursts)


def _as_clocks(bursts: Bursts) -> Clocks:
    """Return the ports of the plain filter, which ``bursts_of`` turns into these bursts again."""
    parts = []
    for number, burst in enumerate(bursts):
        if number:
            parts.append(np.array([[1], [burst.enabled_in_reset], [0], [burst.baseline]]))
        places = [sample for sample, junk in burst.gaps.items() for _ in junk]
        adc = np.insert(burst.codes, places, [n for junk in burst.gaps.values() for n in junk])
        ce = np.insert(np.ones_like(burst.codes), places, 0)
        parts.append(np.array([np.zeros_like(ce), ce, adc, np.full_like(ce, burst.baseline)]))
    return Clocks(*np.hstack(parts))
