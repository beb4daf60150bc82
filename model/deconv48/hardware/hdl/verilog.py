"""Prints a netlist's cells as Verilog-2005, with every operand at its exact width."""

from collections.abc import Collection, Iterable, Sequence
from itertools import groupby
from typing import assert_never

from deconv48.design.devices import SLICE_SUM_BITS
from deconv48.fixed import Format
from deconv48.hardware.hdl.instances import Pin, attributes, control_pins, data_pins, rows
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

_STORAGE = {"shift_register": ", .SHIFT_REGISTER(1)", "lut_ram": "", "block_ram": ", .BLOCK_RAM(1)"}


def literal(value: int, bits: int) -> str:
    is_signed = value < 1 << bits - 1
    return f"{'-' * (value < 0)}{bits}'{'s' * is_signed}d{abs(value)}"


def words_literal(words: Sequence[int], bits: int) -> str:
    if bits == 1:
        return f"{len(words)}'b{''.join(str(word & 1) for word in words)}"
    return f"{{{', '.join(literal(word, bits) for word in words)}}}"


class Verilog:
    """``blocks`` has the lines of each stage, and ``shared`` declares what an earlier one reads.

    ``prefix`` is that of the modules' names. The ``parameters`` are the memories whose words come
    from a parameter of the module, NAME_WORDS.
    """

    def __init__(self, netlist: Netlist, prefix: str, parameters: Collection[str] = ()) -> None:
        self._netlist, self._prefix, self._parameters = netlist, prefix, parameters
        self.shared: list[str] = []
        self._read: set[str] = set()
        self._unread = {cell.name: set(range(cell.bits)) for cell in netlist.cells}
        self._unread |= {cell.name: set() for cell in netlist.cells if isinstance(cell, Number)}
        self._cascaded = {cell.pcin for cell in netlist.cells if isinstance(cell, Slice)}
        self.uses_post_add = False
        self.blocks = {stage: self._block(netlist.cells_of(stage)) for stage in netlist.stages}
        self.outputs = {port: self._whole(net) for port, net in netlist.outputs.items()}
        for stage, lines in self.blocks.items():
            lines += self._unused(stage)

    def _block(self, cells: list[Cell]) -> list[str]:
        own_constants: list[str] = []
        own_declarations: list[str] = []
        body, read_by_earlier = [], set(self._read)
        registers = [cell for cell in cells if isinstance(cell, Register)]
        for cell in cells:
            constants, declarations = own_constants, own_declarations
            if cell.name in read_by_earlier:
                constants = declarations = self.shared
            signal = f"signed [{cell.bits - 1}:0] {cell.name}"
            match cell:
                case Port() | Number():
                    pass
                case Constant():
                    constants.append(f"localparam {signal} = {literal(cell.value, cell.bits)};")
                case Register():
                    declarations.append(f"reg  {signal};")
                    body += self._always(registers) if cell is registers[-1] else []
                case Delay():
                    constants.append(f"localparam {cell.symbol} = {cell.length};")
                    declarations.append(f"wire {signal};")
                    body += self._delay(cell)
                case Slice():
                    cascade = f", {cell.name}_cascade" * (cell.name in self._cascaded)
                    declarations.append(f"wire {signal}{cascade};")
                    body += self._slice(cell)
                case Memory():
                    declarations.append(f"wire {signal};")
                    body += self._memory(cell)
                case Field() | Add() | Multiply() | Compare() | Mux() | Logic() | Join() | Round():
                    ahead = cell.name in self._read
                    declarations += [f"wire {signal};"] * ahead
                    target = f"assign {cell.name}" if ahead else f"wire {signal}"
                    body.append(f"{target} = {self._logic(cell)};")
                case _:
                    assert_never(cell)
            self._read.update(cell.inputs)
        return [*own_constants, *own_declarations, *body]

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
                operands = ("~" * (term.sign < 0) + self._whole(term.net) for term in cell.terms)
                return {"and": " & ", "or": " | "}[cell.operation].join(operands)
            case Join():
                return _joined([self._whole(net) for net in cell.parts])
            case Round():
                up = _joined([*[f"{bits - 1}'d0"] * (bits > 1), f"({self._rounds_up(cell)})"])
                return f"{self._bits(cell.source, bits, cell.drop)} + {up}"
            case _:
                assert_never(cell)

    def _add(self, cell: Add) -> str:
        terms = sorted(cell.terms, key=lambda term: -term.sign)
        operands = [self._term(term, cell.bits) for term in terms]
        is_whole = isinstance(cell, PostAdd) and cell.bits == SLICE_SUM_BITS
        if is_whole and (zeros := self._netlist.low_zeros(terms[-1].net)):
            self.uses_post_add = True
            return f"post_add({' + '.join(operands[:-1])}, {operands[-1]}, {zeros})"
        signs = ["|" if cell.disjoint else "+" if term.sign > 0 else "-" for term in terms]
        rest = (f" {sign} {text}" for sign, text in zip(signs[1:], operands[1:], strict=True))
        return "-" * (terms[0].sign < 0) + operands[0] + "".join(rest)

    def _rounds_up(self, cell: Round) -> str:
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
        def update(r: Register) -> str:
            condition = self._netlist.condition(r)
            guard = f"if ({self._whole(condition)}) " if condition else ""
            return f"        {guard}{r.name} <= {self._bits(r.source, r.bits)};"

        lines = []
        for has_own_enable in (False, True):
            if alike := [r for r in registers if bool(r.enable) == has_own_enable]:
                lines += [
                    "always @(posedge clk)",
                    "    if (rst) begin",
                    *(f"        {r.name} <= {literal(r.initial, r.bits)};" for r in alike),
                    f"    end else {'if (ce) ' * (not has_own_enable)}begin",
                    *map(update, alike),
                    "    end",
                ]
        return lines

    def _memory(self, cell: Memory) -> list[str]:
        settings = [f".BITS({cell.bits})", f".ADDRESS_BITS({cell.address_bits})"]
        pins = [f".address({self._bits(cell.address, cell.address_bits)})", f".q({cell.name})"]
        if cell.words:
            words = words_literal(cell.words, cell.bits)
            words = f"{cell.name.upper()}_WORDS" if cell.name in self._parameters else words
            settings += [f".COUNT({len(cell.words)})", *f".WORDS({words})".split(", ")]
        if write := cell.write:
            settings += [".REGISTERED(1)"] * cell.registered
            settings += [".BLOCK_RAM(1)"] * (cell.storage == "block_ram")
            enable = self._whole(write.enable) if write.enable else "ce"
            pins += [".clk(clk)", f".write({enable})", f".d({self._bits(write.data, cell.bits)})"]
            pins.append(f".write_address({self._bits(write.address, cell.address_bits)})")
        kind = "ram" if cell.write else "rom"
        return instance(f"{self._prefix}_{kind}", settings, f"{cell.name}_{kind}", pins)

    def _delay(self, cell: Delay) -> list[str]:
        parameters = f".BITS({cell.bits}), .LENGTH({cell.symbol}){_STORAGE[cell.storage]}"
        data = f".d({self._bits(cell.source, cell.bits)}), .q({cell.name})"
        return [
            f"{self._prefix}_delay #({parameters}) {cell.name.removesuffix('_delayed')}_line (",
            f"    .clk(clk), .rst(rst), .ce(ce), {data}",
            ");",
        ]

    def _slice(self, cell: Slice) -> list[str]:
        device = self._netlist.device
        pins = {pin.name: self._pin(pin) for pin in data_pins(cell, device)}
        pins |= {"PCIN": f"{cell.pcin}_cascade" if cell.pcin else "48'd0", "P": cell.name}
        pins |= {"PCOUT": f"{cell.name}_cascade"} if cell.name in self._cascaded else {}
        idle = {name: f"{bits}'d0" for name, bits in device.primitive.idle_inputs.items()}
        settings = [f".{name}({value})" for name, value in attributes(cell, device).items()]
        others = [f".{name}({net})" for name, net in (control_pins(device) | idle).items()]
        return [
            f"{device.slice_name} #(",
            *(f"    {row}" for row in rows(settings)),
            f") {cell.name}_slice (",
            *(f"    .{name}({net})," for name, net in pins.items()),
            *(f"    {row}" for row in rows(others)),
            ");",
        ]

    def _pin(self, pin: Pin) -> str:
        if isinstance(pin.driver, str):
            return self._bits(pin.driver, pin.bits)
        return f"{pin.bits}'b{pin.driver:0{pin.bits}b}" if pin.driver else f"{pin.bits}'d0"

    def _unused(self, stage: str) -> list[str]:
        """Lint tools pass over a wire of this name, and so over the bits that it takes."""
        parts = []
        for cell in self._netlist.cells_of(stage):
            unread = self._unread[cell.name]
            for is_unread, run in groupby(range(cell.bits - 1, -1, -1), unread.__contains__):
                indices = list(run)
                parts += [self._select(cell.name, indices[0], indices[-1])] * is_unread
        lines = rows([f"wire {stage}_unused = &{{1'b0", *parts])
        lines[-1] += "};"
        return [lines[0], *(f"    {line}" for line in lines[1:])] if parts else []

    def _term(self, term: Term, width: int) -> str:
        zeros = min(term.shift, width)
        return _joined([*self._parts(term.net, width - zeros), *[f"{zeros}'d0"] * (zeros > 0)])

    def _whole(self, net: str) -> str:
        return self._bits(net, self._netlist.by_name[net].bits)

    def _bits(self, net: str, width: int, low: int = 0) -> str:
        return _joined(self._parts(net, width, low))

    def _parts(self, net: str, width: int, low: int = 0) -> list[str]:
        """Return ``width`` bits from ``low`` up, which repeat the sign above the net's top."""
        cell = self._netlist.by_name[net]
        if isinstance(cell, Number) and width > 0:
            return [f"{width}'d{(Format(cell.bits).wrap(cell.value) >> low) % (1 << width)}"]
        top = cell.bits - 1
        kept = max(0, min(width, top + 1 - low))
        self._unread[net] -= {*range(low, low + kept), *[top] * (width > kept)}
        sign = f"{net}[{top}]" if width - kept == 1 else f"{{{width - kept}{{{net}[{top}]}}}}"
        return [sign] * (width > kept) + [self._select(net, low + kept - 1, low)] * (kept > 0)

    def _select(self, net: str, high: int, low: int) -> str:
        if high - low + 1 == self._netlist.by_name[net].bits:
            return net
        return f"{net}[{high}:{low}]" if high > low else f"{net}[{low}]"


def instance(module: str, settings: list[str], name: str, pins: Iterable[str]) -> list[str]:
    first, *more = rows([f"{module} #({settings[0]}", *settings[1:]]) if settings else [module]
    heading = [first, *(f"    {row}" for row in more)]
    heading[-1] += f"{')' * bool(settings)} {name} ("
    return [*heading, *(f"    {row}" for row in rows(list(pins))), ");"]


def _joined(parts: list[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{{{', '.join(parts)}}}"
