"""Searches for codes that drive each node to both ends of its proven range.

A linear node's worst input puts each sample on the rail that its impulse response favours. Floats
give only those signs. The bit-true model decides all else, so the codes are the same everywhere.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath import Datapath
from deconv48.datapath.linear import linear_upstream, signal_response
from deconv48.datapath.stages import Choice, Unit
from deconv48.fixed import signed_bits
from deconv48.kernel import simulate
from deconv48.signals.synthetic import Codes
from deconv48.verification.vectors.node_ranges import Ends, proven_words

Signs = NDArray[np.int8]  # for each sample: 1 for the upper rail, -1 for the lower, 0 for neither

_USUAL_SAMPLES = 1 << 11  # that one end may take, beyond the delays
_SAMPLES_FOR_A_TOP_BIT = 1 << 15  # that it may take if no shorter input needs the node's top bit
_MOST_WORDS = 1 << 28  # of all nodes, that the search simulates
_MOST_BORROWED_INPUTS = 8
_NEGLIGIBLE_WEIGHT = 2.0**-36  # of the largest; the sign of a smaller one may be float noise
_SMALL_GAIN = 128  # a longer input must gain one part in so many of the range's end
_TAIL = 64  # samples that let the last extreme show at the output, beyond the delays


class Aimed(NamedTuple):
    codes: Codes
    reached: dict[str, Ends]  # by node


def aimed_codes(
    datapath: Datapath, baseline: int, lead: int, reached: Mapping[str, Ends] | None = None
) -> Aimed:
    """Return codes that start with ``lead`` samples on the baseline, and end on it.

    They leave out the ends that other codes have already ``reached``.
    """
    search = _Search(datapath, baseline, lead, reached or {})
    # A late node's worst input is often that of earlier ones too.
    for node in reversed(aimed_nodes(datapath)):
        for sign in (1, -1):
            search.drive(node, sign)
    codes = np.append(search.codes, np.full(search.delays + _TAIL, baseline))
    return Aimed(codes, search.reached_with(codes))


def aimed_nodes(datapath: Datapath) -> list[str]:
    """Return the nodes that the input moves."""
    fixed = datapath.counters | {s.name for s in datapath.stages if isinstance(s, Unit)}
    return [node for node in datapath.nodes if node not in fixed]


def least_share(datapath: Datapath, reached: Mapping[str, Ends], baseline: int | None) -> str:
    """Say how near the nodes came to their ranges on a baseline, or with None on any."""
    proven = proven_words(datapath, baseline)
    shares = {
        node: 100 * (reached[node][1] - reached[node][0]) // (proven[node][1] - proven[node][0])
        for node in aimed_nodes(datapath)
        if proven[node] != (0, 0)
    }
    node = min(shares, key=shares.__getitem__)
    if shares[node] >= 100:
        return "every node spans all of its proven range"
    return f"every node spans {shares[node]}% of its proven range or more; the least is {node}"


class _Search:
    """Appends one worst input after another to ``codes``."""

    def __init__(
        self, datapath: Datapath, baseline: int, lead: int, reached: Mapping[str, Ends]
    ) -> None:
        self.datapath, self.baseline = datapath, baseline
        self.proven = proven_words(datapath, baseline)
        self.delays = _longest_delay(datapath)
        self.codes = np.full(lead, baseline, np.int64)
        self.reached = dict.fromkeys(datapath.nodes, (0, 0)) | dict(reached)
        self._words_left = _MOST_WORDS
        self._signs: dict[str, Signs] = {}

    def drive(self, node: str, sign: int) -> None:
        """Append the shortest input that takes a node about as far as any does, if that gains."""
        end, so_far = _towards(self.proven[node], sign), _towards(self.reached[node], sign)
        if so_far >= end or self._words_left <= 0:
            return
        inputs = self._worst_inputs(node, sign)
        tried = list(self._tried(inputs, _lengths(self.delays + 1, self.delays + _USUAL_SAMPLES)))
        chosen = self._nearly_furthest(node, sign, tried)
        best_so_far = chosen.reached if chosen else self.reached
        if not self._needs_top_bit(node, best_so_far):
            chosen = self._for_top_bit(node, inputs, tried) or chosen
        if chosen:
            self.codes, self.reached = chosen

    def reached_with(self, codes: Codes) -> dict[str, Ends]:
        self._words_left -= len(codes) * len(self.datapath.stages)
        reports = simulate(self.datapath, codes, baseline=self.baseline).nodes
        return {
            node: (min(low, reports[node].minimum), max(high, reports[node].maximum))
            for node, (low, high) in self.reached.items()
        }

    def _nearly_furthest(self, node: str, sign: int, tried: Sequence[Aimed]) -> Aimed | None:
        def extreme(trial: Aimed) -> int:
            return _towards(trial.reached[node], sign)

        end, so_far = _towards(self.proven[node], sign), _towards(self.reached[node], sign)
        furthest = max(map(extreme, tried), default=so_far)
        enough = end if furthest == end else furthest - end // _SMALL_GAIN
        if so_far >= enough:
            return None
        return next(trial for trial in tried if extreme(trial) >= enough)

    def _for_top_bit(
        self, node: str, inputs: Sequence[Signs], tried: Sequence[Aimed]
    ) -> Aimed | None:
        """A word that is one bit too narrow fails only on a value that needs the top bit."""

        def first(trials: Iterable[Aimed]) -> Aimed | None:
            return next((t for t in trials if self._needs_top_bit(node, t.reached)), None)

        if found := first(tried):
            return found
        shortest = self.delays + _USUAL_SAMPLES
        longest = self.delays + _SAMPLES_FOR_A_TOP_BIT - len(self.codes)
        slow = [signs for signs in inputs if len(signs) > shortest]
        if longest <= shortest or not first(self._tried(slow, [longest])):
            return None
        return first(self._tried(slow, _lengths(shortest, longest)))

    def _needs_top_bit(self, node: str, reached: Mapping[str, Ends]) -> bool:
        return signed_bits(*reached[node]) >= signed_bits(*self.proven[node])

    def _tried(self, inputs: Sequence[Signs], lengths: Iterable[int]) -> Iterator[Aimed]:
        """Append the end of each input in turn, from the shortest length to the longest."""
        adc, shorter = self.datapath.adc, 0
        levels = np.array([adc.minimum, self.baseline, adc.maximum], np.int64)
        for length in lengths:
            for signs in inputs:
                if len(signs) > shorter:
                    codes = np.append(self.codes, levels[signs[-length:] + 1])
                    yield Aimed(codes, self.reached_with(codes))
            shorter = length

    def _worst_inputs(self, node: str, sign: int) -> list[Signs]:
        """A node behind a selection or a wrap has no known worst input, so it gets several."""
        datapath = self.datapath
        upstream = datapath.upstream(node)
        own = self._linear_signs(node)
        if len(own) and len(linear_upstream(datapath, node)) == len(upstream):
            return [sign * own]
        sums = [stage.name for stage in reversed(upstream) if not isinstance(stage, Choice)]
        borrowed = [signs for signs in map(self._linear_signs, sums) if len(signs)]
        held = np.ones(self.delays + _SAMPLES_FOR_A_TOP_BIT, np.int8)
        inputs = [self._probed_signs(node, sign), held, -held]
        for signs in borrowed[:_MOST_BORROWED_INPUTS]:
            # The node may see a value only after its delays, as a peak detector's output does.
            padded = np.append(signs, np.zeros(self.delays, np.int8))
            inputs += [signs, -signs, padded, -padded]
        return list({signs.tobytes(): signs for signs in inputs}.values())

    def _linear_signs(self, node: str) -> Signs:
        """Return the input that raises a node most, by its linear paths from the ADC."""
        if node not in self._signs:
            response = signal_response(self.datapath, node)
            count = self.delays + _SAMPLES_FOR_A_TOP_BIT if response.ratio else len(response.head)
            weights = response.first(min(count, self.delays + _SAMPLES_FOR_A_TOP_BIT))
            is_sure = np.abs(weights) > _NEGLIGIBLE_WEIGHT * np.abs(weights).max()
            signs = (np.sign(weights) * is_sure).astype(np.int8)
            length = np.flatnonzero(signs).max(initial=-1) + 1
            self._signs[node] = signs[:length][::-1]
        return self._signs[node]

    def _probed_signs(self, node: str, sign: int) -> Signs:
        """For each age, take the level whose impulse moves the bit-true node furthest."""
        adc = self.datapath.adc
        probes = np.full((3, 2 * self.delays + _TAIL), self.baseline)
        probes[1:, self.delays] = adc.maximum, adc.minimum
        traces = simulate(self.datapath, probes, taps=node, baseline=self.baseline).traces
        best = (sign * traces[node][:, self.delays :].astype(np.int64)).argmax(axis=0)
        return np.array([0, 1, -1], np.int8)[best][::-1]


def _towards(ends: Ends, sign: int) -> int:
    """Return how far a range goes in one direction."""
    return ends[1] if sign > 0 else -ends[0]


def _lengths(shortest: int, longest: int) -> Iterator[int]:
    while shortest < longest:
        yield shortest
        shortest = max(2 * shortest, _TAIL)
    yield longest


def _longest_delay(datapath: Datapath) -> int:
    """Return the most samples of delay on any path from the ADC, with each loop taken once."""
    delays: dict[str, int] = {}
    for stage in datapath.stages:
        paths = (delays.get(term.node.name, 0) + term.age for term in stage.terms)
        delays[stage.name] = max(paths, default=0)
    return max(delays.values())
