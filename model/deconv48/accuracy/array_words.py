"""Tries the words of an array, which must suit all its channels and its whole spread."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from deconv48.accuracy.channels import ArrayFigures
from deconv48.accuracy.limits import ErrorLimits
from deconv48.accuracy.resizing import resized, with_stages
from deconv48.accuracy.words import (
    Change,
    Trial,
    WordRange,
    Words,
    WordTrials,
    coarser_than,
    finer_than,
    on_any_baseline,
    with_best_choice,
    with_node_resized,
    word_range,
)
from deconv48.datapath import Datapath, quantise
from deconv48.datapath.array.shared import SharedDatapath, coefficient_setting
from deconv48.datapath.array.shared import coefficients_by_setting as settings_of
from deconv48.datapath.array.spread import reach_across, too_narrow
from deconv48.datapath.stage import Stage, Term
from deconv48.design import Design
from deconv48.hardware.array.circuit import ArrayCircuit, make_array
from deconv48.hardware.circuit import Circuit
from deconv48.support.errors import InputError
from deconv48.support.parallel import Report


class ArrayWordTrials(WordTrials):
    """A trial is judged on the worst channel, and on the corners of the spread."""

    def __init__(
        self, limits: ErrorLimits, circuit: ArrayCircuit, nominal: Design, array: ArrayFigures
    ) -> None:
        super().__init__(limits, circuit)
        self._spec, self._shared, self._nominal = circuit.spec, circuit.spec.shared, nominal
        self.watches_overflow = self._spec.layout.loadable and array.overflow_flags
        # The worst corner goes first, since it is the likeliest to end a trial.
        corners = sorted(array.corners, key=lambda row: row.severity, reverse=True)
        self._corners = [row.design for row in corners]
        members = {row.design for row in (*array.by_channel, *corners)}
        self._integers = [
            {name: tap.stored for name, tap in settings_of(quantise(member)).items()}
            for member in members
        ]
        for row in (row for row in corners if not row.problems):  # these are judged already
            self._judged[row.design, quantise(row.design)] = Trial(
                row.error, None, row.never_overflows
            )
        self._reach = self._reach_of(self._shared.widest)

    def words(self, report: Report) -> Words:
        # One corner after the other, since only the last two keep their simulated streams.
        hopeful = [change for change in self._low_bits_off() if self._passes(self.design, change)]
        for corner in self._corners:
            hopeful = [change for change in hopeful if self._passes(corner, change)]
        return super().words(report)

    def _low_bits_off(self) -> Iterator[Change]:
        for stage in self.datapath.stages:
            yield partial(with_node_resized, stage.name, 0, -1)
            for term in self.terms(stage):
                yield partial(with_best_choice, stage.name, term.label, coarser_than)

    def _passes(self, channel: Design, change: Change) -> bool:
        try:
            return not self.judge_channel(channel, change(channel)).failure
        except InputError:
            return False

    def judge(self, change: Change, widest: Datapath | None = None) -> Trial:
        worst = self._with_proof(super().judge(change))
        if worst.failure:
            return worst
        reach = self._reach_of(widest) if widest else self._reach
        if reach and too_narrow(widest or self._shared.widest, reach):
            return replace(worst, failure="spread", never_overflows=False)
        for corner in self._corners:
            trial = self._with_proof(self.judge_channel(corner, change(corner)))
            if trial.failure:
                return replace(trial, at_corner=True)
        return worst

    def terms(self, stage: Stage) -> Iterator[Term]:
        rounded = list(super().terms(stage))
        return (term for term in stage.terms if term in rounded or self.register(stage, term))

    def range(self, node: str) -> WordRange:
        widest = self._shared.widest
        if self._reach:
            reach = self._reach[node] / widest.scales[node]
            bits = widest.format(node).integer_bits - 1
            spare = None if math.isinf(reach) else bits - math.frexp(reach)[1]
            return WordRange(2.0**bits, reach, spare, "spread")
        # These have each channel's coefficients, with the longest M and N.
        paths = (on_any_baseline(self._shared.datapath(values)) for values in self._integers)
        ranges = [word_range(path, node, "channels") for path in paths]
        return max(ranges, key=lambda each: each.reach)

    def register(self, stage: Stage, term: Term) -> tuple[int, int] | None:
        name = coefficient_setting(stage.name, term.label)
        if name not in self._shared.names:
            return None
        needed = max(replace(term.coefficient, stored=own[name]).bits for own in self._integers)
        return self._shared.settings[self._shared.names.index(name)].bits, needed

    def widest_with_node(self, node: str, top: int, low: int) -> Datapath:
        return resized(self.design, self._shared.widest, node, top, low)

    def circuit_with_node_bit(self, node: str) -> Circuit:
        shared = replace(self._shared, widest=self.widest_with_node(node, 0, 1))
        return make_array(replace(self._spec, shared=shared))

    def circuit_with_coefficient_bit(self, stage: Stage, term: Term) -> Circuit:
        name, widest = coefficient_setting(stage.name, term.label), self._shared.widest
        common, (bits, needed) = widest.stage(stage.name), self.register(stage, term) or (0, 0)
        tap, settings = common.coefficients[term.label], self._shared.settings
        finer = replace(tap, shift=tap.shift + 1)
        if needed == bits:  # or else its register has room
            finer = finer_than(tap)[0 if tap.stored < 0 and bits else -1]
            settings = tuple(
                replace(field, bits=bits + 1) if field.name == name else field for field in settings
            )
        widest = with_stages(self.design, widest, common.with_coefficients({term.label: finer}))
        return make_array(replace(self._spec, shared=SharedDatapath(widest, settings)))

    def _reach_of(self, widest: Datapath) -> dict[str, float] | None:
        layout = self._spec.layout
        return reach_across(self._nominal, widest, layout.spread) if layout.loadable else None

    def _with_proof(self, trial: Trial) -> Trial:
        """A loadable array takes only settings that are proved never to overflow."""
        if self._spec.layout.loadable and not trial.failure and not trial.never_overflows:
            return replace(trial, failure="channel")
        return trial
