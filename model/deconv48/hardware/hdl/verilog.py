"""Prints a netlist's cells as Verilog-2005, with every operand at its exact width."""

from collections.abc import Collection, Iterable, Sequence
from itertools import groupby
from typing import assert_never

from deconv48.design.devices import SLICE_SUM_BITS
from deconv48.fixed import Format
from deconv48.hardware.hdl.instances import (
    DO_NOT_MERGE,
    Pin,
    attributes,
    by_process,
    control_pins,
    data_pins,
    idle_pins,
    rows,
    storage_flags,
    sum_expression,
    words_parameter,
)
from deconv48.hardware.netlist.cells import (
    Add,
    Cell,
    Combinational,
    Compare,
    Constant,
    Delay,
    Field,
    Join,
    Logic,
    Memory,
    Multiply,
    Mux,
    Netlist,
    Number,
    Port,
    PostAdd,
    Register,
    Round,
    Slice,
    Term,
)
from deconv48.hardware.netlist.pipes import Pipe, find_pipes

_DO_NOT_MERGE = ", ".join(f'{name} = "{value}"' for name, value in DO_NOT_MERGE.items())


def literal(value: int, bits: int) -> str:
    sign = "-" if value < 0 else ""
    base = "sd" if value < 1 << bits - 1 else "d"
    return f"{sign}{bits}'{base}{abs(value)}"


def words_literal(words: Sequence[int], bits: int) -> str:
    if bits == 1:
        return f"{len(words)}'b{''.join(str(word & 1) for word in words)}"
    return f"{{{', '.join(literal(word, bits) for word in words)}}}"


class Verilog:
    """The body of a module, for a template to lay out.

    ``prefix`` is that of the modules' names. The ``parameters`` are the memories whose words come
    from a parameter of the module.

    Attributes
    ----------
    blocks
        The lines of each stage.
    shared
        The declarations of nets that an earlier stage reads, which go ahead of all blocks.
    outputs
        What to assign to each output port.
    uses_post_add
        Whether the module needs the function in post_add.v.j2.
    uses_reset
        Whether any register is reset.
    """

    def __init__(self, netlist: Netlist, prefix: str, parameters: Collection[str] = ()) -> None:
        self._netlist = netlist
        self._prefix = prefix
        self._parameters = parameters
        self._read_so_far: set[str] = set()
        self._lengths: dict[str, int] = {}  # the symbols of delay lines that are declared
        self._unread_bits = {cell.name: set(range(cell.bits)) for cell in netlist.cells}
        self._cascaded = {cell.pcin for cell in netlist.cells if isinstance(cell, Slice)}
        self._pipes = find_pipes(netlist)
        self.shared: list[str] = []
        self.uses_post_add = False
        self.uses_reset = any(isinstance(cell, Register) and cell.resets for cell in netlist.cells)
        self.blocks = {stage: self._block(netlist.cells_of(stage)) for stage in netlist.stages}
        self.outputs = {port: self._whole(net) for port, net in netlist.outputs.items()}
        for stage, lines in self.blocks.items():
            lines += self._unused_wire(stage)

    def _block(self, cells: list[Cell]) -> list[str]:
        constants, declarations, statements = [], [], []
        read_by_earlier_stages = set(self._read_so_far)
        registers = [c for c in cells if isinstance(c, Register) and c.name not in self._pipes]
        for cell in cells:
            if cell.name in read_by_earlier_stages:
                self.shared += self._constants(cell) + self._declarations(cell)
            else:
                constants += self._constants(cell)
                declarations += self._declarations(cell)
            statements += self._statements(cell, registers)
            self._read_so_far.update(cell.inputs)
        return constants + declarations + statements

    def _constants(self, cell: Cell) -> list[str]:
        if isinstance(cell, Constant) and not isinstance(cell, Number):
            return [f"localparam {_typed(cell)} = {literal(cell.value, cell.bits)};"]
        if isinstance(cell, Delay) and cell.symbol not in self._lengths:
            self._lengths[cell.symbol] = cell.length
            return [f"localparam {cell.symbol} = {cell.length};"]
        if isinstance(cell, Delay) and self._lengths[cell.symbol] != cell.length:
            raise ValueError(f"{cell.symbol} names the lengths of two delay lines that differ")
        return []

    def _declarations(self, cell: Cell) -> list[str]:
        if isinstance(cell, Port | Constant):
            return []
        if pipe := self._pipes.get(cell.name):
            return [f"wire {_typed(cell)};"] if cell.name == pipe.name else []
        if isinstance(cell, Register):
            power_up = "" if cell.resets else f" = {literal(cell.initial, cell.bits)}"
            return [f"{self._attribute(cell)}reg  {_typed(cell)}{power_up};"]
        if isinstance(cell, Combinational) and cell.name not in self._read_so_far:
            return []  # its assignment declares it
        if cell.name in self._cascaded:
            return [f"wire {_typed(cell)}, {cell.name}_cascade;"]
        return [f"wire {_typed(cell)};"]

    def _attribute(self, register: Register) -> str:
        if register.is_copy:
            return f"(* {_DO_NOT_MERGE} *) "
        is_p_register = isinstance(self._netlist.by_name[register.source], PostAdd)
        if is_p_register and not register.resets and self._feeds_a_factor(register.name):
            # Or Yosys may give it to the next slice, and leave a copy in the fabric.
            return "`ifdef YOSYS (* keep *) `endif "
        return ""

    def _feeds_a_factor(self, net: str) -> bool:
        """Return whether only wires lie between a net and a multiplier's input register."""
        readers = self._netlist.readers
        for reader in readers[net]:
            if isinstance(reader, Register):
                if any(isinstance(cell, Multiply) for cell in readers[reader.name]):
                    return True
            elif _is_wiring(reader) and self._feeds_a_factor(reader.name):
                return True
        return False

    def _statements(self, cell: Cell, registers: list[Register]) -> list[str]:
        """The stage's ``registers`` are printed together, in the place of the last."""
        match cell:
            case Port() | Constant():
                return []
            case Register() if pipe := self._pipes.get(cell.name):
                return self._pipe(pipe, cell.bits) if cell.name == pipe.name else []
            case Register():
                return self._always(registers) if cell is registers[-1] else []
            case Delay():
                return self._delay(cell)
            case Slice():
                return self._slice(cell)
            case Memory():
                return self._memory(cell)
            case Field() | Add() | Multiply() | Compare() | Mux() | Logic() | Join() | Round():
                is_declared = cell.name in self._read_so_far
                target = f"assign {cell.name}" if is_declared else f"wire {_typed(cell)}"
                return [f"{target} = {self._logic(cell)};"]
            case _:
                assert_never(cell)

    def _logic(self, cell: Combinational) -> str:
        bits = cell.bits
        match cell:
            case Field() if cell.unsigned:
                return _joined(["1'b0", *self._parts(cell.source, bits - 1, cell.low)])
            case Field():
                return self._bits(cell.source, bits, cell.low)
            case Add():
                return self._add(cell)
            case Multiply():
                return f"{self._whole(cell.a)} * {self._whole(cell.b)}"
            case Compare():
                width = max(self._netlist.by_name[net].bits for net in cell.inputs)
                return f"{self._bits(cell.a, width)} == {self._bits(cell.b, width)}"
            case Mux():
                choices = f"{self._bits(cell.if_set, bits)} : {self._bits(cell.if_clear, bits)}"
                return f"{self._whole(cell.select)} ? {choices}"
            case Logic():
                operator = " & " if cell.operation == "and" else " | "
                return operator.join(map(self._logic_operand, cell.terms))
            case Join():
                return _joined([self._whole(net) for net in cell.parts])
            case Round():
                up = _joined([*_zeros(bits - 1), f"({self._rounds_up(cell)})"])
                return f"{self._bits(cell.source, bits, cell.drop)} + {up}"
            case _:
                assert_never(cell)

    def _logic_operand(self, term: Term) -> str:
        return f"~{self._whole(term.net)}" if term.sign < 0 else self._whole(term.net)

    def _add(self, cell: Add) -> str:
        is_slice_wide = isinstance(cell, PostAdd) and cell.bits == SLICE_SUM_BITS
        if is_slice_wide and (zeros := self._netlist.low_zeros(cell.inputs[-1])):
            self.uses_post_add = True
            *addends, product = (self._term(term, cell.bits) for term in cell.terms)
            return f"post_add({' + '.join(addends)}, {product}, {zeros})"
        return sum_expression(cell, self._term, or_operator="|")

    def _rounds_up(self, cell: Round) -> str:
        """Return the condition under which rounding adds one to the bits that it keeps."""
        net, drop = cell.source, cell.drop

        def negative() -> str:
            return self._bits(net, 1, self._netlist.by_name[net].bits - 1)

        def half_and(tie: str) -> str:
            more = f" || |{self._bits(net, drop - 1)}" if drop > 1 else ""
            return f"{self._bits(net, 1, drop - 1)} && ({tie}{more})"

        match cell.rounding:
            case "floor":
                return "1'b0"
            case "toward_zero":
                return f"{negative()} && |{self._bits(net, drop)}"
            case "half_up":
                return self._bits(net, 1, drop - 1)
            case "half_away":
                return half_and(f"!{negative()}")
            case "half_even":
                return half_and(self._bits(net, 1, drop))
            case _:
                assert_never(cell.rounding)

    def _always(self, registers: list[Register]) -> list[str]:
        lines = []
        for group in by_process(registers):
            first = group[0]
            condition = "" if first.enable else f"if ({self._enable()}) "
            attribute = "(* keep *) " if first.is_copy else ""  # where Yosys looks for it
            lines.append(f"{attribute}always @(posedge clk)")
            if first.resets:
                lines.append("    if (rst) begin")
                lines += [f"        {r.name} <= {literal(r.initial, r.bits)};" for r in group]
                lines.append(f"    end else {condition}begin")
            else:
                lines.append(f"    {condition}begin")
            lines += [*(f"        {self._update(r)}" for r in group), "    end"]
        return lines

    def _enable(self) -> str:
        return self._whole(self._netlist.enable) if self._netlist.enable else "ce"

    def _pipe(self, pipe: Pipe, bits: int) -> list[str]:
        for inner in pipe.registers[:-1]:
            self._unread_bits[inner].clear()
        pins = f"clk, {self._enable()}, {self._bits(pipe.source, bits)}, {pipe.name}"
        return [f"{self._prefix}_pipe #({bits}, {pipe.length}) {pipe.name}_pipe ({pins});"]

    def _update(self, register: Register) -> str:
        assignment = f"{register.name} <= {self._bits(register.source, register.bits)};"
        if enable := self._netlist.own_enable(register):
            return f"if ({self._whole(enable)}) {assignment}"
        return assignment

    def _memory(self, cell: Memory) -> list[str]:
        parameters = [f".BITS({cell.bits})", f".ADDRESS_BITS({cell.address_bits})"]
        if cell.words:
            words = words_literal(cell.words, cell.bits)
            if cell.name in self._parameters:
                words = words_parameter(cell.name)
            # As separate items, so that a long list can break over lines.
            parameters += [f".COUNT({len(cell.words)})", *f".WORDS({words})".split(", ")]
        parameters += [f".{flag}(1)" for flag in storage_flags(cell)]
        pins = [f".address({self._bits(cell.address, cell.address_bits)})", f".q({cell.name})"]
        if write := cell.write:
            pins += [
                ".clk(clk)",
                f".write({self._whole(write.enable) if write.enable else self._enable()})",
                f".d({self._bits(write.data, cell.bits)})",
                f".write_address({self._bits(write.address, cell.address_bits)})",
            ]
        kind = "ram" if cell.write else "rom"
        return instance(f"{self._prefix}_{kind}", parameters, f"{cell.name}_{kind}", pins)

    def _delay(self, cell: Delay) -> list[str]:
        parameters = [f".BITS({cell.bits})", f".LENGTH({cell.symbol})"]
        parameters += [f".{flag}(1)" for flag in storage_flags(cell)]
        data = f".d({self._bits(cell.source, cell.bits)}), .q({cell.name})"
        return [
            f"{self._prefix}_delay #({', '.join(parameters)}) {cell.stem}_line (",
            f"    .clk(clk), .rst(rst), .ce(ce), {data}",
            ");",
        ]

    def _slice(self, cell: Slice) -> list[str]:
        device = self._netlist.device
        pins = {pin.name: self._pin(pin) for pin in data_pins(cell, device)}
        pins |= {"PCIN": f"{cell.pcin}_cascade" if cell.pcin else "48'd0", "P": cell.name}
        if cell.name in self._cascaded:
            pins["PCOUT"] = f"{cell.name}_cascade"
        controls = control_pins(device, self._enable(), "rst" if cell.resets else "1'b0")
        idle = {pin.name: self._pin(pin) for pin in idle_pins(device)}
        parameters = [f".{name}({value})" for name, value in attributes(cell, device).items()]
        others = [f".{name}({net})" for name, net in (controls | idle).items()]
        return [
            f"{device.slice_name} #(",
            *(f"    {row}" for row in rows(parameters)),
            f") {cell.name}_slice (",
            *(f"    .{name}({net})," for name, net in pins.items()),
            *(f"    {row}" for row in rows(others)),
            ");",
        ]

    def _pin(self, pin: Pin) -> str:
        if isinstance(pin.driver, str):
            return self._bits(pin.driver, pin.bits)
        return f"{pin.bits}'b{pin.driver:0{pin.bits}b}" if pin.driver else f"{pin.bits}'d0"

    def _unused_wire(self, stage: str) -> list[str]:
        """Gather the bits that nothing reads in a wire named *_unused, which lint tools accept."""
        parts = []
        for cell in self._netlist.cells_of(stage):
            if isinstance(cell, Number):
                continue
            unread = self._unread_bits[cell.name]
            for is_unread, run in groupby(reversed(range(cell.bits)), unread.__contains__):
                if is_unread:
                    indices = list(run)
                    parts.append(self._select(cell.name, indices[0], indices[-1]))
        if not parts:
            return []
        lines = rows([f"wire {stage}_unused = &{{1'b0", *parts])
        lines[-1] += "};"
        return [lines[0], *(f"    {line}" for line in lines[1:])]

    def _term(self, term: Term, width: int) -> str:
        shift = min(term.shift, width)
        return _joined([*self._parts(term.net, width - shift), *_zeros(shift)])

    def _whole(self, net: str) -> str:
        return self._bits(net, self._netlist.by_name[net].bits)

    def _bits(self, net: str, width: int, low: int = 0) -> str:
        return _joined(self._parts(net, width, low))

    def _parts(self, net: str, width: int, low: int = 0) -> list[str]:
        """Return ``width`` bits from ``low`` up, sign-extended, and note that they are read."""
        cell = self._netlist.by_name[net]
        if isinstance(cell, Number) and width > 0:
            return [f"{width}'d{(Format(cell.bits).wrap(cell.value) >> low) % (1 << width)}"]
        top = cell.bits - 1
        kept = max(0, min(width, top + 1 - low))
        parts = []
        if repeats := width - kept:
            sign = f"{net}[{top}]"
            parts.append(sign if repeats == 1 else f"{{{repeats}{{{sign}}}}}")
            self._unread_bits[net].discard(top)
        if kept:
            parts.append(self._select(net, low + kept - 1, low))
            self._unread_bits[net].difference_update(range(low, low + kept))
        return parts

    def _select(self, net: str, high: int, low: int) -> str:
        if high - low + 1 == self._netlist.by_name[net].bits:
            return net
        return f"{net}[{high}:{low}]" if high > low else f"{net}[{low}]"


def instance(module: str, parameters: list[str], name: str, pins: Iterable[str]) -> list[str]:
    """Return the lines that instantiate a module."""
    if parameters:
        heading = rows([f"{module} #({parameters[0]}", *parameters[1:]])
        heading[-1] += f") {name} ("
    else:
        heading = [f"{module} {name} ("]
    first, *others = heading + rows(list(pins))
    return [first, *(f"    {row}" for row in others), ");"]


def _is_wiring(cell: Cell) -> bool:
    return isinstance(cell, Field) or (type(cell) is Add and len(cell.terms) == 1)


def _typed(cell: Cell) -> str:
    return f"signed [{cell.bits - 1}:0] {cell.name}"


def _zeros(count: int) -> list[str]:
    return [f"{count}'d0"] if count > 0 else []


def _joined(parts: list[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{{{', '.join(parts)}}}"
