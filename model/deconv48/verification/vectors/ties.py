"""Searches for a stimulus whose sums land exactly half-way, where rounding modes part."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import cycle, product

import numpy as np

from deconv48.datapath import Datapath, quantise
from deconv48.datapath.graph import ADC
from deconv48.datapath.stage import Stage
from deconv48.design import Design
from deconv48.fixed.word import Rounding
from deconv48.kernel import simulate
from deconv48.signals.portable_random import PortableRandom
from deconv48.signals.synthetic import Codes, headroom, lead, resting_code
from deconv48.support.wording import listed
from deconv48.verification.node_names import in_the_users_words
from deconv48.verification.vectors.coverage import Traces, dropped_bits, is_tie

_MOST_BITS_BY_CHANCE = 20  # a tie comes once in 2**drop samples
_MOST_BITS_BY_AIM = 40
_PIECE = 24
_CANDIDATES = 2048
_ATTEMPTS = 40
_WORK_LIMIT = 40_000_000  # samples simulated, in each of the two searches
_TO_NEAREST: tuple[Rounding, ...] = ("half_up", "half_away", "half_even")


def tie_stimulus(design: Design, random: PortableRandom) -> Codes:
    """Return codes that give each node a tie of either sign, above an odd and an even word."""
    search = _Search(design, random)
    search.by_chance()
    search.by_aim()
    quiet = np.full(design.window + design.average, search.rest)
    return np.concatenate([search.codes, search.wobble(_PIECE), quiet])


class _Search:
    """Piece by piece, it tries many continuations and keeps the one with most new ties."""

    def __init__(self, design: Design, random: PortableRandom) -> None:
        self._datapath, self._adc, self._random = quantise(design), design.adc, random
        self._swing = max(2, headroom(design) // 4)
        self.rest = resting_code(design)
        self.codes = np.full(lead(design), self.rest)
        rounding = (stage for stage in self._datapath.stages if stage.drop > 0)
        self._wanted = {stage: set(product((0, 1), repeat=2)) for stage in rounding}

    def wobble(self, count: int) -> Codes:
        codes = self.rest + self._random.integers(-self._swing, self._swing, count)
        return np.clip(codes, self._adc.minimum, self._adc.maximum)

    def by_chance(self) -> None:
        stages, work = [s for s in self._wanted if s.drop <= _MOST_BITS_BY_CHANCE], 0
        for _ in range(_ATTEMPTS):
            work += _CANDIDATES * len(self.codes)
            if not any(self._wanted[stage] for stage in stages) or work > _WORK_LIMIT:
                break
            pieces = self.wobble(_CANDIDATES * _PIECE).reshape(-1, _PIECE)
            self._keep_best(self._continued(pieces), stages)

    def by_aim(self) -> None:
        """Go on where a tie decides the word, and chance has not brought them all."""
        stages = [s for s in self._wanted if _tie_matters(s) and s.drop <= _MOST_BITS_BY_AIM]
        work, hold = 0, self._datapath.window
        for age, stage in cycle(product((1, 0), stages)):
            if not any(self._wanted[stage] for stage in stages) or work > _WORK_LIMIT:
                break
            if self._wanted[stage]:
                length = len(self.codes) + hold + _PIECE
                count = max(2, min(_CANDIDATES, _WORK_LIMIT // 16 // length))
                work += count * length
                # A held level takes a moving sum through its whole range.
                levels = self._random.integers(self._adc.minimum, self._adc.maximum, count)
                wobbles = self.wobble(count * 4).reshape(count, -1)
                tries = self._continued(np.hstack([np.tile(levels[:, None], hold), wobbles]))
                if len(aimed := self._aimed(tries, stage, age)):
                    self._keep_best(aimed, [stage])

    def _aimed(self, tries: Codes, stage: Stage, age: int) -> Codes:
        """Return the tries in which another code, ``age`` samples from the end, makes a tie.

        The last sum mostly moves by a fixed step for each code, so that is one congruence.
        """
        adc, modulus, place = self._adc, 1 << stage.drop, -1 - age
        moved = tries[:9].copy()
        tries[:, place], moved[:, place] = adc.minimum, adc.minimum + 1
        low, high = (
            dropped_bits(stage, _recent(stage, self._traces(rows)))[:, -1]
            for rows in (tries, moved)
        )
        step = int(np.sort((high - low[: len(high)]) % modulus)[len(high) // 2])
        common = math.gcd(step, modulus)
        period, lacking = modulus // common, (modulus // 2 - low) % modulus
        first = (lacking // common * pow(step // common, -1, period) % period).astype(np.int64)
        room = adc.maximum - adc.minimum - first
        laps = self._random.integers(0, 1 << 30, len(tries)) % np.maximum(room // period + 1, 1)
        tries[:, place] += first + laps * period
        return tries[(lacking % common == 0) & (room >= 0)]

    def _continued(self, pieces: Codes) -> Codes:
        return np.hstack([np.tile(self.codes, (len(pieces), 1)), pieces])

    def _traces(self, tries: Codes) -> Traces:
        traces = simulate(self._datapath, tries, taps="all", baseline=self.rest).traces
        first = self._datapath.stages[0]
        # Only its own ties need the input stage's input, which is a large array.
        return traces | {ADC: tries - self.rest} if first.drop > 0 else traces

    def _keep_best(self, tries: Codes, stages: Sequence[Stage]) -> None:
        traces, hits = self._traces(tries), {}
        for stage in filter(self._wanted.get, stages):
            ties = is_tie(stage, _recent(stage, traces))[:, -_PIECE:]
            y = traces[stage.name][:, -_PIECE:]
            # Rounding to even hides the parity, and then a tie of the right sign has to do.
            either = stage.output.rounding == "half_even"
            for negative, odd in self._wanted[stage]:
                suits = ((y < 0) == negative) & ((y >> either) % 2 == odd)
                hits[stage, (negative, odd)] = (ties & suits).any(axis=1)
        best = int(np.sum(list(hits.values()), axis=0).argmax())
        for (stage, kind), rows in hits.items():
            if rows[best]:
                self.codes = tries[best]
                self._wanted[stage].remove(kind)


def _recent(stage: Stage, traces: Traces) -> Traces:
    """Return the traces as far back as the stage's sums in the last piece depend on them."""
    if stage.keeps_sum or stage.residue_delay:
        return traces
    needed = _PIECE + max(term.age for term in stage.terms)
    return {node: trace[:, -needed:] for node, trace in traces.items()}


def _tie_matters(stage: Stage) -> bool:
    """Whether the stage rounds to the nearest, and its weights do not rule a tie out."""
    if stage.drop <= 0 or stage.output.rounding not in _TO_NEAREST:
        return False
    if stage.is_recursive or not stage.coefficients:
        return True
    # A lone product is half-way only if its operand has enough trailing zeros.
    reach = [
        (weight & -weight) * -term.node.minimum
        for weight, term in zip(stage.weights, stage.terms, strict=True)
        if weight % (1 << stage.drop)
    ]
    return len(reach) > 1 or 2 * sum(reach) >= 1 << stage.drop


def tie_warnings(
    datapath: Datapath, records: Sequence[tuple[Codes, int]], nodes: Sequence[str] = ()
) -> Iterator[str]:
    """Name each wrong rule for ties that gives the right results on all (codes, baseline).

    ``nodes`` are those that are checked, by default the outputs.
    """
    nodes = nodes or datapath.outputs

    def results(model: Datapath, record: int) -> list[bytes]:
        codes, rest = records[record]
        traces = simulate(model, codes, taps=nodes, baseline=rest).traces
        return [traces[node].tobytes() for node in nodes]

    right = cache(partial(results, datapath))

    def shows(stage: Stage, rounding: Rounding) -> bool:
        wrong = replace(stage, output=replace(stage.output, rounding=rounding))
        other = datapath.with_stages(wrong)
        return any(results(other, record) != right(record) for record in range(len(records)))

    for stage in filter(_tie_matters, datapath.stages):
        own = stage.output.rounding
        alike: list[str] = [rule for rule in _TO_NEAREST if rule != own and not shows(stage, rule)]
        if alike and shows(stage, "floor"):  # or else nothing is ever rounded off
            text = (
                f"no case tells {own} from {listed(alike)} at {stage.name}, since a tie there is "
                "rare or does not show in the output; check that rule in the RTL itself"
            )
            yield in_the_users_words(text, datapath)
