"""Says what was seen where no cause is known: when the first error came, and how large it was.

These are facts for the reader to weigh. None of them is a cause, and none gives advice.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath import Datapath
from deconv48.fixed import signed_bits
from deconv48.kernel import simulate
from deconv48.support.wording import counted
from deconv48.verification.scoreboard.bursts import ALWAYS, Burst
from deconv48.verification.scoreboard.events import EventFault
from deconv48.verification.scoreboard.scoreboard import Expected, Scoreboard
from deconv48.verification.scoreboard.words import OutputWords

_RESULTS_FOLLOWED = 4096  # from the first error on
_IN_FLIGHT = 16  # samples that a pause can still spoil, since they are in the pipeline
_LONG_PAUSE = 16  # clocks
_LEAST_COUNT = 256  # any smaller number is near some power of two
_ALWAYS_READY = (ALWAYS, 0)  # a phase of Burst.throttle
_SPARE_BITS = 2  # that a word may have left when it counts as nearly full
_SAMPLES_TO_SHOW = 2  # until a node's wrong word reaches the output


def observe(
    scoreboard: Scoreboard, bursts: Sequence[Burst], words: OutputWords, expected: Expected
) -> str | None:
    """Describe the first error of the last burst. ``words`` start with its first result."""
    is_right = scoreboard.agrees(words, expected)
    if is_right.all():
        return None
    first = int(is_right.argmin())
    followed = slice(first, min(first + _RESULTS_FOLLOWED, len(is_right)))
    error = _error(scoreboard, words[followed], expected[followed])
    opening = f"right for {counted(first, 'result')}, then" if first else "the first result is"
    facts = _circumstances(scoreboard.case.datapath, scoreboard.node, bursts, first)
    return "; ".join([f"{opening} {error}", *facts])


def observe_event(datapath: Datapath, bursts: Sequence[Burst], fault: EventFault) -> str | None:
    """Add to the description of a faulty event of the last burst, if there is more to say."""
    facts = [f"{node} is {_too_high_or_low(error)}" for node, error in fault.errors.items()]
    if fault.sample is not None and 0 <= fault.sample < len(bursts[-1].codes):
        node = next(iter(fault.errors), datapath.when)
        assert node
        facts += _circumstances(datapath, node, bursts, fault.sample)
    return "; ".join(facts) or None


def memory_of(datapath: Datapath) -> int:
    """Return the samples for which a wrong word can hide in the delay lines."""
    return datapath.window + datapath.average


def pause_near(burst: Burst, result: int, datapath: Datapath) -> int | None:
    """Return the sample behind the longest pause that is near enough to have spoilt a result."""
    near = range(result - memory_of(datapath), result + _IN_FLIGHT + 1)
    paused = (sample for sample in near if sample in burst.gaps)
    return max(paused, key=lambda sample: len(burst.gaps[sample]), default=None)


def _circumstances(
    datapath: Datapath, node: str, bursts: Sequence[Burst], sample: int
) -> Iterator[str]:
    burst = bursts[-1]
    yield from _count(sample + burst.idle_samples, memory_of(datapath))
    yield from _pause(bursts, sample, datapath)
    yield from _back_pressure(burst, sample)
    yield from _extreme_value(datapath, node, burst, sample)


def _error(scoreboard: Scoreboard, words: OutputWords, expected: Expected) -> str:
    if not words.defined[0]:
        return "undefined"
    if not scoreboard.is_exact:
        return "outside the tolerance"
    defined = int(np.append(words.defined, False).argmin())
    # Python's integers, since two words of 64 bits can differ by more than that holds.
    errors = words.values[:defined].astype(object) - expected[:defined].astype(object)
    size = _too_high_or_low(int(errors[0]))
    return f"{size}, {_course(errors)}" if defined > 1 else size


def _too_high_or_low(error: int) -> str:
    return f"too {'high' if error > 0 else 'low'} by {_amount(abs(error))}"


def _amount(size: int) -> str:
    """
    >>> _amount(1), _amount(1000), _amount(1024)
    ('1', '1000', '2^10')
    """
    return f"2^{size.bit_length() - 1}" if size > 1 and size.bit_count() == 1 else str(size)


def _course(errors: NDArray[np.object_]) -> str:
    """Say what becomes of an error. The first of at least two is not zero."""
    steady = _leading(errors == errors[0])
    if steady == len(errors):
        return f"which stays for the next {counted(steady - 1, 'result')}"
    wrong = _leading(errors != 0)
    if wrong == steady or (not errors[wrong:].any() and wrong < len(errors)):
        again = ", and comes back later" if errors[wrong:].any() else ""
        return f"which goes away after {counted(wrong, 'result')}{again}"
    slopes = np.diff(errors)
    if slopes[0] * errors[0] > 0 and _leading(slopes == slopes[0]) > 1:
        return f"which grows by {_amount(abs(int(slopes[0])))} with each result"
    largest = int(np.abs(errors).max())
    change = f"grows to {_amount(largest)}" if largest > abs(errors[0]) else "varies"
    start = f"stays for {steady} results and then " if steady > 1 else ""
    return f"which {start}{change} within {counted(len(errors), 'result')}"


def _leading(marks: NDArray[np.bool_]) -> int:
    """Return how many marks are set ahead of the first that is not."""
    return int(np.append(marks, False).argmin())


def _count(samples: int, memory: int) -> Iterator[str]:
    """A counter that wraps shows at once, or when a delay line gives its wrong word back."""
    exponent = (samples + _SAMPLES_TO_SHOW).bit_length() - 1
    power = 1 << exponent
    late = samples - power
    if power < _LEAST_COUNT or late > min(memory + _SAMPLES_TO_SHOW, power // 32):
        return
    distance = f"{abs(late)} {'more' if late > 0 else 'fewer'} than" if late else "exactly"
    yield f"the count of samples since the reset is {distance} 2^{exponent} there"


def _pause(bursts: Sequence[Burst], first: int, datapath: Datapath) -> Iterator[str]:
    *earlier, burst = bursts
    if (sample := pause_near(burst, first, datapath)) is None:
        return
    clocks = len(burst.gaps[sample])
    before = [len(gap) for other in earlier for gap in other.gaps.values()]
    before += [len(gap) for at, gap in burst.gaps.items() if at < sample]
    text = f"a pause of {counted(clocks, 'clock')} came ahead of sample {sample}"
    if not before:
        yield f"{text}, and none before it"
    elif clocks > max(before):
        yield f"{text}, and the longest before it had {max(before)}"
    elif clocks >= _LONG_PAUSE:
        yield text


def _back_pressure(burst: Burst, first: int) -> Iterator[str]:
    begun = [sample for sample in burst.throttle if sample <= first + _IN_FLIGHT]
    if not begun or burst.throttle[max(begun)] == _ALWAYS_READY:
        return
    _, stall = burst.throttle[max(begun)]
    text = "the output was under back-pressure"
    if stall:
        text += f", with ready low for {counted(stall, 'clock')} at sample {max(begun)}"
    yield text


def _extreme_value(datapath: Datapath, node: str, burst: Burst, first: int) -> Iterator[str]:
    """Name the first node that nearly fills its word there, as it never did before."""
    end = first + burst.idle_samples + 1
    start, codes = end - 1 - _SAMPLES_TO_SHOW, burst.from_reset().codes[:end]
    if start <= 0:
        return
    for stage in (stage for stage in datapath.upstream(node) if not stage.part_of):
        # One node at a time, which keeps a long burst small.
        trace = simulate(datapath, codes, taps=stage.name, baseline=burst.baseline).traces
        before, there = (
            signed_bits(int(part.min()), int(part.max()))
            for part in np.split(trace[stage.name], [start])
        )
        bits, sign = stage.output.format.bits, 0 if stage.output.signed else 1
        if there > max(before, _SPARE_BITS) and there >= bits - _SPARE_BITS:
            yield (
                f"{stage.name} needs {there - sign} of its {bits - sign} bits there, "
                "for the first time since the reset"
            )
            return
