"""Says where the RTL keeps each register of the equations.

Only this part of the proof knows the netlist, and none of it is trusted: the induction checks
every claim, so a wrong one ends in "unproven".
"""

from collections.abc import Iterator
from dataclasses import replace

from deconv48.datapath.graph import Datapath
from deconv48.hardware.netlist.cells import Add, Field, Register, Slice
from deconv48.hardware.netlist.elaboration import elaborate
from deconv48.hardware.passes.mapping import arranged_netlist, map_datapath
from deconv48.hardware.passes.split_products import arrange
from deconv48.verification.formal.circuit import Frame
from deconv48.verification.formal.equations import Line, Registers
from deconv48.verification.formal.logic import ONE, ZERO, Bit, Word, constant, resized, unsigned
from deconv48.verification.formal.reading import UnprovenError
from deconv48.verification.formal.slices import INPUT_REGISTERS


class Invariant:
    def __init__(self, datapath: Datapath, on_slices: bool) -> None:
        self._datapath = datapath
        self._printed = map_datapath(datapath) if on_slices else arranged_netlist(datapath)
        # Arranging splits and scales the sums. This copy keeps the nets that put them together.
        whole = elaborate(datapath)
        kept = {cell.name: cell.name for cell in whole.cells if isinstance(cell, Register)}
        self._cells = arrange(replace(whole, outputs=kept)).by_name
        # The RTL resets its sums to zero, and a flag stands for the bit of the first residue.
        self._flags: dict[str, tuple[str, int]] = {}
        for stage in datapath.sections:
            passed = ("forward", "sum") if stage.residue_delay == 2 else ("sum",)
            for register, flag in zip(passed, ("fresh", "fresh_2"), strict=False):
                if (net := f"{stage.name}_{flag}") in self._printed.by_name:
                    self._flags[f"{stage.name}_{register}"] = net, stage.drop - 1

    def has_net(self, name: str) -> bool:
        """Whether the RTL should have a net. It leaves out those that nothing reads."""
        return name in self._printed.by_name

    def equalities(self, frame: Frame, registers: Registers) -> Iterator[tuple[str, Word, Word]]:
        """Yield a net's name, its word, and the word whose low bits it has."""
        for name, word in registers.items():
            if (found := self._held(frame, name)) is not None:
                yield name, found[: len(word)], word
        for flag, _ in self._flags.values():
            yield flag, frame.net(flag)[1:], constant(0)
        for cell in self._printed.cells:
            if isinstance(cell, Slice):
                pins = INPUT_REGISTERS[self._printed.device.slice_name]
                for pin, net in zip(pins, (cell.a_register, cell.b_register), strict=True):
                    if net:
                        name = f"{cell.name}_slice.{pin}"
                        yield name, frame.net(name), self._piece(net, registers)

    def conditions(self, frame: Frame, registers: Registers) -> Iterator[tuple[str, Bit]]:
        """Yield a net's name, and a bit that is set if its value is a possible one."""
        for stage in self._datapath.sections:
            if (fresh := f"{stage.name}_fresh") in self._printed.by_name:
                sums = ["sum", "forward"] if stage.stage_register else ["sum"]
                words = [self._net(frame, f"{stage.name}_{name}") or () for name in sums]
                words += [
                    registers[f"{stage.name}_y{n + 1}"] for n in range(1, len(stage.feedback))
                ]
                cleared = frame.logic.invert(frame.logic.any(b for word in words for b in word))
                yield fresh, frame.logic.implies(frame.net(fresh)[0], cleared)

    def _held(self, frame: Frame, name: str) -> Word | None:
        word = self._net(frame, name)
        if word and name in self._flags:
            flag, place = self._flags[name]
            half = frame.logic.either(word[place], frame.net(flag)[0])
            return (*word[:place], half, *word[place + 1 :])
        return word

    def _net(self, frame: Frame, name: str) -> Word | None:
        """Return None for a register that nothing reads."""
        if name in self._printed.by_name:
            return frame.net(name)
        if isinstance(cell := self._cells.get(name), Add):
            net, shift, _ = cell.terms[0]
            return resized((ZERO,) * shift + (self._net(frame, net) or (ZERO,)), cell.bits)
        return None

    def _piece(self, net: str, registers: Registers) -> Word:
        if not isinstance(cell := self._cells[net], Field):
            return registers[net]
        word = resized(registers[cell.source][cell.low :], cell.bits - cell.unsigned)
        return unsigned(word) if cell.unsigned else word


class HeldLine:
    """A delay line as the RTL holds it in one frame."""

    def __init__(self, frame: Frame, line: Line) -> None:
        self._frame, self._line = frame, line
        self.name = f"{line.name}_line"
        self.output = frame.net(f"{line.name}_delayed")

    def is_consistent(self) -> Bit:
        if self._line.length == 1:
            return ONE
        return self._frame.logic.less(
            unsigned(self._net("cursor")), constant(self._line.length - 1)
        )

    def sample(self, age: Word) -> Word:
        """Return the sample that entered ``age`` enabled clocks ago, from 1 to the length."""
        logic, length, bits = self._frame.logic, self._line.length, len(self.output)
        if length == 1:
            return self.output
        cursor = unsigned(self._net("cursor"))
        memories = [cell for cell in self._frame.module.memories if self._has(cell.name)]
        if memories:
            behind = logic.sum((1, cursor), (-1, age))
            address = logic.sum((1, behind), (length - 1, (behind[-1], ZERO)))
            stored = self._frame.read(memories[0], address)
        else:
            stored, words = constant(0), self._net("words")
            for place, low in enumerate(range(0, len(words), bits), start=1):
                stored = logic.mux(
                    logic.equal(age, constant(place)), words[low : low + bits], stored
                )
        written = logic.implies(logic.less(cursor, age), self._net("filled")[0])
        inside = logic.mux(written, stored, constant(0))
        return logic.mux(logic.equal(age, constant(length)), self.output, inside)

    def _has(self, name: str) -> bool:
        return name.startswith(f"{self.name}.")

    def _net(self, name: str) -> Word:
        """Versions of Yosys name the generate blocks in between differently."""
        for net in self._frame.module.nets:
            if self._has(net) and net.endswith(f".{name}"):
                return self._frame.net(net)
        raise UnprovenError(f"the proof needs {name} in {self.name}, as today's build writes it")
