"""What a pass covered: how much was played, and how far each node went."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from deconv48.datapath import Datapath
from deconv48.datapath.stage import Stage
from deconv48.datapath.stages import Unit
from deconv48.kernel import Result, simulate
from deconv48.support.wording import counted, listed
from deconv48.verification.scoreboard.bursts import Burst
from deconv48.verification.settings import with_settings
from deconv48.verification.vectors.node_ranges import proven_words
from deconv48.verification.vectors.reader import StoredCase

Range = tuple[int, int]  # the least and the most, in raw words

_NAMED_NODES = 12


@dataclass(frozen=True)
class NodeRange:
    """The words that a node of the model held, and those that any input could give it."""

    reached: Range
    possible: Range
    share: float


@dataclass(frozen=True)
class Coverage:
    """What the checks that passed have played.

    Parameters
    ----------
    samples
        The samples in all, of each channel.
    settings
        The number of different settings.
    longest_pause
        The most idle clocks between two samples.
    longest_run
        The most samples without a reset.
    nodes
        For each node that a checked output depends on, the share of its range that was reached.
    """

    samples: int
    settings: int
    longest_pause: int
    longest_run: int
    nodes: Mapping[str, NodeRange]

    def describe(self) -> str:
        """Return the coverage as a few sentences."""
        pause = f"the longest pause {counted(self.longest_pause, 'clock')}"
        text = (
            f"This covers {counted(self.samples, 'sample')} at "
            f"{counted(self.settings, 'setting')}. The longest run without a reset had "
            f"{counted(self.longest_run, 'sample')}, and "
            f"{pause if self.longest_pause else 'no pause was played'}."
        )
        if not self.nodes:
            return text
        # Rounded down, so that 100% means both ends.
        percent = {name: int(100 * node.share) for name, node in self.nodes.items()}
        least_first = sorted(percent, key=percent.__getitem__)
        named, others = least_first[:_NAMED_NODES], least_first[_NAMED_NODES:]
        shares = [f"{name} {percent[name]}%" for name in percent if name in named]
        if others:
            shares.append(f"{counted(len(others), 'other')} at least {percent[others[0]]}%")
        return f"{text} The share of each node's range that was reached: {listed(shares)}."


def coverage_taps(datapath: Datapath) -> list[str]:
    """The event stage's fast loop keeps no ranges. A tap on an inner node runs it without."""
    return [stage.name for stage in datapath.event_stages if stage.part_of][:1]


class CoverageCounter:
    """Adds up runs, each from a reset."""

    def __init__(self) -> None:
        self._samples = self._longest_pause = self._longest_run = 0
        self._settings: set[Datapath] = set()
        self._proven: dict[tuple[Datapath, int | None], dict[str, Range]] = {}  # slow to work out
        self._reached: dict[str, Range] = {}
        self._possible: dict[str, Range] = {}

    def add_run(self, samples: int, longest_pause: int) -> None:
        self._samples += samples
        self._longest_run = max(self._longest_run, samples)
        self._longest_pause = max(self._longest_pause, longest_pause)

    def add_ranges(self, result: Result, outputs: Iterable[str], baseline: int | None) -> None:
        """Count a model's run. ``baseline`` is the only one that the RTL takes, or None for any."""
        datapath = result.datapath
        self._settings.add(datapath)
        if (datapath, baseline) not in self._proven:
            self._proven[datapath, baseline] = proven_words(datapath, baseline)
        possible = self._proven[datapath, baseline]
        seen = {stage for output in outputs for stage in datapath.upstream(output)}
        for stage in datapath.stages:
            if stage in seen and not stage.part_of and not _is_constant(datapath, stage):
                node = result.nodes[stage.name]
                _widen(self._reached, node.name, (node.minimum, node.maximum))
                _widen(self._possible, node.name, possible[node.name])

    def add_bursts(
        self,
        case: StoredCase,
        bursts: Iterable[Burst],
        outputs: Sequence[str],
        baseline: int | None,
    ) -> None:
        for burst in bursts:
            datapath = with_settings(case, burst.settings).datapath
            codes, taps = burst.from_reset().codes, coverage_taps(datapath)
            result = simulate(datapath, codes, taps=taps, baseline=burst.baseline)
            self.add_run(len(burst.codes), burst.longest_pause)
            self.add_ranges(result, outputs, baseline)

    def add(self, other: "CoverageCounter") -> None:
        self._samples += other._samples
        self._longest_run = max(self._longest_run, other._longest_run)
        self._longest_pause = max(self._longest_pause, other._longest_pause)
        self._settings |= other._settings
        for name, reached in other._reached.items():
            _widen(self._reached, name, reached)
            _widen(self._possible, name, other._possible[name])

    def coverage(self) -> Coverage:
        nodes = {}
        for name, (low, high) in self._reached.items():
            least, most = min(self._possible[name][0], low), max(self._possible[name][1], high)
            share = (high - low) / (most - least) if most > least else 1.0
            nodes[name] = NodeRange((low, high), (least, most), share)
        settings = len(self._settings)
        return Coverage(self._samples, settings, self._longest_pause, self._longest_run, nodes)


def _is_constant(datapath: Datapath, stage: Stage) -> bool:
    """Whether a stage reads no node but the one that is always 1."""
    units = {other.name for other in datapath.stages if isinstance(other, Unit)}
    return all(term.node.name in units for term in stage.terms)


def _widen(ranges: dict[str, Range], name: str, more: Range) -> None:
    low, high = ranges.get(name, more)
    ranges[name] = min(low, more[0]), max(high, more[1])
