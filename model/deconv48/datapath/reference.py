"""The plain model in Python integers. Every other implementation is held equal to it."""

from collections import deque
from collections.abc import Iterable, Mapping
from operator import index

from deconv48.datapath.graph import ADC, Datapath
from deconv48.datapath.stage import Stage, Term
from deconv48.datapath.stages import RAW_CODE, Code, overflow_bit, watched_nodes
from deconv48.fixed import round_off
from deconv48.support.errors import InputError


def _zeros(length: int, value: int = 0) -> deque[int]:
    """Return a delay line: ``appendleft`` shifts it, and item k is k samples old."""
    return deque([value] * length, maxlen=length)


class StageModel:
    """One stage's state. ``total`` and ``overflowed`` describe the latest sample."""

    def __init__(self, stage: Stage) -> None:
        self.stage = stage
        self.total = 0
        self.overflowed = False
        self.residues = _zeros(stage.residue_delay, stage.first_residue)
        self.past = {
            stage.operand_of(node.name): _zeros(1 + stage.oldest(node.name))
            for node in stage.inputs
        }
        if isinstance(stage, Code):
            self.past[RAW_CODE] = _zeros(1)
        self.outputs = _zeros(stage.oldest(stage.name))  # item 0 is one sample old

    def advance(self, nodes: Mapping[str, int]) -> int:
        """Take this sample's word of each input, by its name, and return the stage's own.

        An input that comes later in a loop has no word yet, and is given to ``close_loop``.
        """
        stage = self.stage
        for name, past in self.past.items():
            past.appendleft(nodes.get(name, 0))

        total = self.sum_of_terms()
        if stage.keeps_sum:
            total += self.total
        if stage.residue_delay:
            total += self.residues[-1]
        rounded = round_off(total, stage.drop, stage.output.rounding)
        y = stage.output.limit(rounded)

        self.total, self.overflowed = total, y != rounded
        self.outputs.appendleft(y)
        if stage.residue_delay:
            self.residues.appendleft(total - (rounded << stage.drop))
        return y

    def close_loop(self, nodes: Mapping[str, int]) -> None:
        """Take this sample's words again, once all nodes of a loop have theirs."""
        for name, past in self.past.items():
            past[0] = nodes[name]

    def sum_of_terms(self) -> int:
        if isinstance(self.stage, Code):
            return self.past[RAW_CODE][0]
        products = zip(self.stage.weights, self.stage.terms, strict=True)
        return self.stage.total([weight * self.operand(term) for weight, term in products])

    def operand(self, term: Term) -> int:
        if self.stage.feeds_back(term):
            return self.outputs[term.age - 1]
        return self.past[self.stage.operand_of(term.node.name)][term.age]


class Reference:
    """The bit-true model, one sample at a time."""

    def __init__(self, datapath: Datapath, baseline: int | None = None) -> None:
        self.datapath = datapath
        chosen = self.datapath.adc.baseline if baseline is None else baseline
        if chosen is None:
            raise InputError('the design has baseline = "auto"; pass the baseline as a code')
        self.baseline = self._code(chosen)
        self.reset()

    def reset(self) -> None:
        """Clear all state, as the hardware's reset does."""
        self._models = [StageModel(stage) for stage in self.datapath.stages]
        in_loops = {stage.name for group in self.datapath.groups if group[1:] for stage in group}
        self._in_loops = [model for model in self._models if model.stage.name in in_loops]
        self._watched = watched_nodes(self.datapath.stages)
        self.nodes = dict.fromkeys(self.datapath.nodes, 0)
        self.overflow_counts = dict.fromkeys(self.datapath.nodes, 0)

    def step(self, code: int) -> int:
        """Take one sample, and return the output. ``nodes`` then holds every node.

        Parameters
        ----------
        code : int
            The ADC's code.
        """
        code = self._code(code)
        words = {RAW_CODE: code, ADC: code - self.baseline}
        for model in self._models:
            name = model.stage.name
            words[name] = self.nodes[name] = model.advance(words)
            if name in self._watched:
                words[overflow_bit(name)] = int(model.overflowed)
            if model.overflowed and name not in self.datapath.modular_nodes:
                self.overflow_counts[name] += 1
        for model in self._in_loops:
            model.close_loop(words)
        return words[self.datapath.output]

    def run(self, codes: Iterable[int]) -> list[int]:
        """Step through samples, and return the output for each.

        Parameters
        ----------
        codes : iterable of int
            The ADC's codes.
        """
        return [self.step(code) for code in codes]

    def _code(self, value: int) -> int:
        adc = self.datapath.adc
        if getattr(value, "ndim", 0):
            raise InputError("the Reference takes one channel; give it one row of the codes")
        if not hasattr(value, "__index__") or not adc.minimum <= value <= adc.maximum:
            raise InputError(
                f"{value!r} is no code of this {adc} ADC; "
                f"give an integer from {adc.minimum} to {adc.maximum}"
            )
        return index(value)
