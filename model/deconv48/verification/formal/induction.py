"""The proof. From any state, a reset makes the invariant true. A stall and an enabled clock keep
it true. And where it is true, the outputs are those of the equations."""

from collections.abc import Iterator

from deconv48.datapath.graph import Datapath
from deconv48.verification.formal.circuit import Frame, Inputs, State
from deconv48.verification.formal.equations import Equations, Line, Registers
from deconv48.verification.formal.invariant import HeldLine, Invariant
from deconv48.verification.formal.logic import ONE, ZERO, Logic, Word, constant, unsigned
from deconv48.verification.formal.reading import Module, UnprovenError
from deconv48.verification.formal.solver import Solver

Claim = tuple[str, bool]  # what is claimed, and whether it is proved


class Induction:
    def __init__(
        self, module: Module, datapath: Datapath, on_slices: bool, deadline: float
    ) -> None:
        self._module, self._datapath = module, datapath
        self._logic = logic = Logic()
        self._solver = Solver(logic, deadline)
        self._equations = Equations(logic, datapath)
        self._invariant = Invariant(datapath, on_slices)
        self._registers = self._equations.any_state()
        self._state = State.free(logic, module)
        self._now = self._frame(self._state)
        # One sample of any age stands for all that a line holds.
        self._ages = {
            line: unsigned(logic.free(line.length.bit_length()))
            for line in self._equations.lines
            if self._invariant.has_net(f"{line.name}_delayed")
        }

    def claims(self) -> Iterator[Claim]:
        """Decide the claims in turn. The RTL is right if all of them hold."""
        logic, equations, inputs = self._logic, self._equations, self._free_inputs()
        zeros = dict.fromkeys(self._ages, constant(0))
        yield from self._clock("a reset", inputs._replace(rst=(ONE,)), equations.after_reset, zeros)

        self._assume_invariant()
        for name, word in equations.nodes(self._registers).items():
            yield self._rounding(f"{name}_out", word)
        for port, word in equations.outputs(self._registers).items():
            holds = self._solver.always(logic.equal(self._now.output(port, len(word)), word))
            yield f"the port {port} is the output node", holds

        lines = {line: HeldLine(self._now, line) for line in self._ages}
        held = {line: lines[line].sample(age) for line, age in self._ages.items()}
        stall = inputs._replace(rst=(ZERO,), ce=(ZERO,))
        yield from self._clock("a stall", stall, self._registers, held)

        # A line that the RTL leaves out must make no difference, whatever it holds.
        delayed = {
            line.name: logic.free(line.bits) for line in equations.lines if line not in lines
        }
        delayed |= {line.name: lines[line].sample(constant(line.length)) for line in lines}
        stepped = equations.step(self._registers, inputs.adc, inputs.baseline, delayed)
        yield from self._within_loops(stepped)
        sources = equations.words(self._registers)
        shifted = {
            line: logic.mux(
                logic.equal(age, constant(1)),
                sources[line.source],
                lines[line].sample(logic.sum((1, age), (-1, constant(1)))),
            )
            for line, age in self._ages.items()
        }
        yield from self._clock("an enabled clock", stall._replace(ce=(ONE,)), stepped, shifted)

    def _rounding(self, net: str, word: Word) -> Claim:
        found = self._now.net(net)
        holds = len(found) == len(word) and self._solver.always(self._logic.equal(found, word))
        # Even if it failed, so that one fault does not fail the claims behind it as well.
        self._solver.assume_equal(found, word)
        return f"{net} is its sum, rounded and limited", holds

    def _within_loops(self, stepped: Registers) -> Iterator[Claim]:
        """Settle each word that a loop reads in the same clock, so that later sums can cancel."""
        for stage in self._datapath.stages:
            if self._invariant.has_net(f"{stage.name}_now_out"):
                total = stepped[f"{stage.name}_sum"]
                found = self._now.net(f"{stage.name}_next")[: len(total)]
                yield f"{stage.name}_next is its sum", self._solver.always_equal(found, total)
                self._solver.assume_equal(found, total)
                yield self._rounding(f"{stage.name}_now_out", self._equations.node(stage, total))

    def _assume_invariant(self) -> None:
        for _, found, word in self._invariant.equalities(self._now, self._registers):
            self._solver.assume_equal(found, word)
        for _, bit in self._invariant.conditions(self._now, self._registers):
            self._solver.assume(bit)
        for line in self._ages:
            self._solver.assume(HeldLine(self._now, line).is_consistent())
        if self._solver.example(ONE) is None:
            raise UnprovenError("no state meets the invariant, so it would prove anything")

    def _clock(
        self, event: str, inputs: Inputs, registers: Registers, samples: dict[Line, Word]
    ) -> Iterator[Claim]:
        """Claim the invariant after an edge, given what the equations then hold."""
        logic, solver = self._logic, self._solver
        after = self._frame(Frame(logic, self._module, self._state, inputs).next_state())
        for name, found, word in self._invariant.equalities(after, registers):
            yield f"{name} is right after {event}", solver.always_equal(found, word)
        for name, bit in self._invariant.conditions(after, registers):
            yield f"{name} is possible after {event}", solver.always(bit)
        for line, age in self._ages.items():
            held = HeldLine(after, line)
            inside = logic.both(logic.any(age), logic.less(age, constant(line.length + 1)))
            right = logic.implies(inside, logic.equal(held.sample(age), samples[line]))
            holds = solver.always(logic.both(held.is_consistent(), right))
            yield f"{held.name} is right after {event}", holds

    def _frame(self, state: State) -> Frame:
        """The invariant speaks of a state whatever the inputs are, so each frame has its own."""
        return Frame(self._logic, self._module, state, self._free_inputs())

    def _free_inputs(self) -> Inputs:
        return Inputs.free(self._logic, self._datapath.adc.bits)
