"""The table of a budget's words, in the text that the report and the terminal both show."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from deconv48.accuracy.figures import BudgetFigures
from deconv48.accuracy.near_misses import digits_apart, error_and_limit
from deconv48.accuracy.words import CoefficientWord, Cost, NodeWord, Trial, is_enough
from deconv48.datapath import bounds, quantise
from deconv48.datapath.stage import Coefficient, Stage
from deconv48.datapath.structures import structure_of
from deconv48.design.devices import SLICE_SUM_BITS
from deconv48.support.wording import counted, figure

_MISSES = {"pulse_error": "misses", "stream_error": "stream misses", "guarantee": "bound misses"}
_NO_FIGURE = {
    "overflow": "overflows",
    "unstable": "unstable",
    "spread": "fails: may overflow",
    "channel": "fails: may overflow",
}


@dataclass(frozen=True)
class WordRow:
    """``finding`` is a word or two, which ``reason`` explains."""

    word: str
    format: str
    finding: str
    reason: str
    error: str
    without_top_bit: str
    without_low_bit: str
    with_low_bit: str
    more_slices: str
    more_fabric_bits: str

    @property
    def cells(self) -> tuple[str, ...]:
        """All but the finding and the reason."""
        shorter = self.without_top_bit, self.without_low_bit
        longer = self.with_low_bit, self.more_slices, self.more_fabric_bits
        return self.word, self.format, self.error, *shorter, *longer


@dataclass(frozen=True)
class WordTable:
    introduction: str
    nodes: tuple[WordRow, ...]
    rounding: str  # what all nodes add together
    coefficients: tuple[WordRow, ...]
    coefficient_error: str
    note: str


def word_table(figures: BudgetFigures) -> WordTable:
    writer, words = _Writer(figures), figures.words
    return WordTable(
        introduction=writer.introduction(),
        nodes=tuple(map(writer.node, words.nodes)),
        rounding=writer.all_rounding(),
        coefficients=tuple(map(writer.coefficient, words.coefficients)),
        coefficient_error=writer.all_coefficients(),
        note=writer.note(),
    )


class _Writer:
    def __init__(self, figures: BudgetFigures) -> None:
        self._figures, self._array, self._own = figures, figures.core, figures.words.own
        self._datapath, self._options = quantise(figures.design), figures.design.tables.datapath
        self._by_bounds = structure_of(figures.design).sizes_words_by_bounds
        self._rounded = {(row.node, row.name): row for row in figures.coefficients.each}
        self._has_limit = figures.verdict.has_limit
        self._is_good = self._has_limit and not self._own.failure

    def introduction(self) -> str:
        verdict, array = self._figures.verdict, self._array
        own = "has no bound for the design as it is"
        if math.isfinite(verdict.error):
            unit = "codes for the design as it is"
            own = f"is {error_and_limit(verdict.error, verdict.tolerance, unit)}"
        text = (
            "Each trial changes one word and keeps all else. It gives the error on single pulses, "
            f"which {own}."
        )
        if not array:
            return text
        shaper = f"M up to {array.longest_window} and N up to {array.longest_average}"
        if array.coefficients != "loadable":
            return f"{text} All channels share these words, with {shaper}, on any baseline."
        return (
            f"{text} The words must suit any setting that can be loaded: time constants and gains "
            f"within a spread of {100 * array.spread:g}%, {shaper}, and any baseline."
        )

    def note(self) -> str:
        text = (
            "sW.F is a signed word of W bits, F of them fraction. B1 weighs a section's last "
            "input, and A1 its last output. Fabric bits are those of registers, adders and "
            'memories outside the DSP slices. A word that "passes, may overflow" holds the test '
            "signals, but not the worst input. Errors can cancel, so a shorter word may happen to "
            "do better. Words that could each be shorter may not all be so at once. deconv48 "
            "optimize searches for the cheapest set that passes, but does not trim every spare "
            "bit. A trial does not check the clock rate."
        )
        if self._array:
            text += (
                " It is judged on the worst channel and at the ends of the spread, and priced for "
                "the whole array."
            )
        return text

    def all_rounding(self) -> str:
        bound = self._figures.rounding_bound
        if not bound:
            return "None is rounded, so they add no error."
        if math.isinf(bound):
            return "Their rounding adds up without a bound."
        return f"On any input their shares of the error add up to at most {figure(bound)} codes."

    def all_coefficients(self) -> str:
        found = self._figures.coefficients
        together = found.together.trapezoid
        if math.isinf(together):
            return "Together they cause an error that grows without end."
        pulse = f"a pulse of {figure(found.height)} codes"
        text = f"Together they put {pulse} off by {figure(together)}"
        if any(row.trapezoid > 2 * together for row in found.each):
            text += "; some would do more alone, but their errors cancel"
        if any(row.whole for row in found.each):
            text += ". In 1 + k / 2^s, only the integer k is stored and takes bits"
        return f"{text}."

    def node(self, word: NodeWord) -> WordRow:
        stage = self._datapath.stage(word.node)
        return WordRow(
            word.node,
            str(stage.output.format),
            self._node_finding(word, stage),
            " ".join([self._integer_bits(word, stage), *self._fraction_bits(word, stage)]),
            figure(word.rounding_bound),
            self._top_bit(word),
            self._outcome(word.without_low_bit),
            *self._longer(word.with_low_bit, word.cost),
        )

    def _node_finding(self, word: NodeWord, stage: Stage) -> str:
        if not is_enough(word.range):
            return "May overflow"
        if self._is_cure(word.with_low_bit):
            return "Too short"
        if is_enough(word.range, 1):
            return "Could be shorter"
        if stage.drop == 0 and not (self._is_good and _passes(word.without_low_bit)):
            return "Exact"
        return self._low_bit_finding(word.without_low_bit, word.fills_port)

    def _low_bit_finding(self, shorter: Trial | None, fills_port: bool) -> str:
        if self._is_good:
            return "Could be shorter" if _passes(shorter) else "Needed"
        return "Fills the port" if fills_port else "As chosen"

    def _is_cure(self, longer: Trial | None) -> bool:
        return bool(self._own.failure) and _passes(longer)

    def _integer_bits(self, word: NodeWord, stage: Stage) -> str:
        found, spare = word.range, word.range.spare_bits
        if found.basis == "modular":
            return "It wraps by design, and needs only the range of the difference that follows."
        if spare is None:
            return "No width is proved to hold every input."
        where = {
            "any_baseline": "on any baseline",
            "own_baseline": "on this design's baseline",
            "channels": "on any baseline, with the longest M and N",
            "spread": "for any setting",
        }[found.basis]
        subject = "It"
        if found.holds != 2.0 ** (stage.output.format.integer_bits - 1):
            subject = "Its binary point moves with N. At the longest N it"
        reach = f"the worst input gives up to {_number(found.reach)} {where}"
        text = f"{subject} holds ±{_number(found.holds)}, and {reach}"
        if spare == 0:
            return f"{text}, which sets its integer bits."
        if spare < 0:
            text += f", which needs {counted(-spare, 'bit')} more."
        else:
            text += f", which leaves {counted(spare, 'integer bit')} spare."
        if bounds.always_fits(stage):
            return f"{text} It is sized for any value of the word before it."
        guard_bits = stage.node.integer_bits - self._datapath.adc.bits
        if guard_bits == self._options.guard_bits and not self._by_bounds:
            return f"{text} Its integer bits are the ADC's and datapath.guard_bits."
        return text

    def _fraction_bits(self, word: NodeWord, stage: Stage) -> Iterator[str]:
        shorter = word.without_low_bit
        if stage.drop == 0:
            yield "It keeps each bit of the sum." if stage.keeps_sum else "Nothing is rounded."
            if shorter and math.isinf(shorter.error) and math.isfinite(self._own.error):
                yield "A rounding error here would add up without end."
            if self._is_good and _passes(shorter):
                yield "It would pass with its low bit rounded off."
            return
        if stage.drop < 0:
            yield f"It ends in {counted(-stage.drop, 'zero bit')}, for the stage that follows."
        elif self._is_cure(word.with_low_bit):
            yield "With one more low bit the design would pass."
        elif self._is_good and _passes(shorter):
            yield "It would pass with a low bit less."
        elif self._is_good:
            yield "The tolerance needs its last bit."
        if source := self._source_of_width(word, stage):
            yield source

    def _source_of_width(self, word: NodeWord, stage: Stage) -> str:
        bits, options = stage.node.bits, self._options
        output = self._datapath.stage(self._datapath.output)
        if word.fills_port:
            return f"It fills the multiplier's {bits}-bit port, at no cost in slices."
        if word.fills_sum:
            return f"With one more bit, its sum would outgrow the slice's {SLICE_SUM_BITS} bits."
        if (table := options.nodes.get(stage.name)) and table.bits:
            return f"Its width is pinned in [datapath.nodes.{stage.name}]."
        if bits == options.sample_bits:
            return "Its width is datapath.sample_bits."
        if output.node.bits == options.output_bits and not self._by_bounds:
            if stage is output:
                return "Its width is datapath.output_bits."
            if stage.node in output.inputs and not output.drop:
                return "It has what the sum of N samples leaves of datapath.output_bits."
        return ""

    def _top_bit(self, word: NodeWord) -> str:
        trial = word.without_top_bit
        if trial is None or (trial.failure in _NO_FIGURE and not trial.same_output):
            return self._outcome(trial)
        if trial.same_output:
            return "no change"
        if word.fits_without_top_bit:
            return "fits" if is_enough(word.range, 1) else "fits this baseline"
        if self._has_limit and _passes(trial):
            return "passes, may overflow"
        return "fails: may overflow" if self._is_good else "may overflow"

    def coefficient(self, word: CoefficientWord) -> WordRow:
        tap = self._datapath.stage(word.node).coefficients[word.name]
        rounded = self._rounded.get((word.node, word.name))
        is_spare = word.needed_bits < word.bits
        if self._is_cure(word.with_low_bit):
            finding = "Too short"
        elif is_spare:
            finding = "Could be shorter"
        else:
            finding = self._low_bit_finding(word.without_low_bit, word.fills_port)
        return WordRow(
            f"{word.node} {word.name}",
            counted(word.bits, "bit"),
            finding,
            " ".join([self._stored(word, tap), *self._shift(word, tap), *self._last_bit(word)]),
            figure(rounded.trapezoid if rounded else 0),
            "no change" if is_spare else "does not fit",
            self._outcome(word.without_low_bit),
            *self._longer(word.with_low_bit, word.cost),
        )

    def _stored(self, word: CoefficientWord, tap: Coefficient) -> str:
        value = f"{tap.stored} / 2^{tap.shift}" if tap.shift else str(tap.stored)
        if tap.whole:
            value = f"{tap.whole} {'-' if tap.stored < 0 else '+'} {value.removeprefix('-')}"
        if not tap.shift and (row := self._rounded.get((word.node, word.name))):
            value += f", for an ideal {row.ideal:.9g}"
        text = f"It is {value}."
        if not word.is_register or not self._array:
            return text
        needs = "all" if word.needed_bits == word.bits else f"{word.needed_bits} of the"
        who = "The spread needs" if self._array.corners else "The channels need"
        return f"{text} {who} {needs} {word.bits} bits of its register."

    def _shift(self, word: CoefficientWord, tap: Coefficient) -> Iterator[str]:
        siblings = self._datapath.stage(word.node).coefficients.values()
        if not tap.shift:
            yield "The design asks for a whole number, whose size sets its bits."
        elif word.fills_port and word.needed_bits == word.bits:
            yield "Its shift is the finest that fits the multiplier's port, at no cost in slices."
        elif word.fills_sum:
            yield f"Its shift is the finest that fits the slice's {SLICE_SUM_BITS}-bit sum."
        elif self._is_pinned(word):
            yield f"It is pinned in [datapath.nodes.{word.node}]."
        elif word.bits == self._options.coefficient_bits:
            yield "Its width is datapath.coefficient_bits."
        elif any(other.shift == tap.shift and other.bits > word.bits for other in siblings):
            yield "It shares its shift with a larger coefficient of its section."

    def _is_pinned(self, word: CoefficientWord) -> bool:
        table = self._options.nodes.get(word.node)
        if table is None:
            return False
        return bool(table.feedback if word.name.startswith("A") else table.feedforward)

    def _last_bit(self, word: CoefficientWord) -> Iterator[str]:
        shorter = word.without_low_bit
        if self._is_cure(word.with_low_bit):
            yield "With one more bit the design would pass."
        elif shorter and shorter.same_output:
            yield "Its last bit is zero, and could go."
        elif self._is_good and _passes(shorter):
            yield "It would pass with a low bit less."
        elif self._is_good:
            yield "The tolerance needs its last bit."

    def _outcome(self, trial: Trial | None) -> str:
        if trial is None:
            return "cannot be built"
        if trial.same_output:
            return "no change"
        if trial.failure in _NO_FIGURE:
            return _NO_FIGURE[trial.failure]
        if trial.failure:
            miss = "misses in the spread" if trial.at_corner else _MISSES[trial.failure]
            digits = digits_apart(trial.error, self._figures.verdict.tolerance)
            return f"{figure(trial.error, digits)}, {miss}"
        return f"{figure(trial.error)}, passes" if self._has_limit else figure(trial.error)

    def _longer(self, trial: Trial | None, cost: Cost | None) -> tuple[str, str, str]:
        if trial is None:
            return "-", "", ""
        error = figure(trial.error)
        if trial.failure in ("overflow", "unstable"):
            error = _NO_FIGURE[trial.failure]
        if not cost:
            return error, "-", "-"
        return error, f"{cost.dsp_slices:+}", f"{cost.fabric_bits:+}"


def _passes(trial: Trial | None) -> bool:
    return trial is not None and not trial.failure


def _number(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e12 else figure(value)
