"""Prints a netlist's cells as VHDL that is valid under both the 1993 and the 2008 standard."""

from collections.abc import Collection, Sequence
from textwrap import TextWrapper
from typing import NamedTuple, assert_never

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
    Register,
    Round,
    Slice,
    Term,
)

_ZERO = "(others => '0')"
_STORAGE = {
    "shift_register": ", SHIFT_REGISTER => true",
    "lut_ram": "",
    "block_ram": ", BLOCK_RAM => true",
}


class Block(NamedTuple):
    declarations: list[str]
    statements: list[str]


def literal(value: int, bits: int) -> str:
    if abs(value) < 2**31:  # the range that every tool's integer has
        is_signed = value < 1 << bits - 1
        return (
            f"to_signed({value}, {bits})" if is_signed else f"signed(to_unsigned({value}, {bits}))"
        )
    return f'signed\'("{value % (1 << bits):0{bits}b}")'


def words_literal(words: Sequence[int], bits: int) -> str:
    if bits == 1:
        return f'"{"".join(str(word & 1) for word in words)}"'
    return " & ".join(literal(word, bits) for word in words)


class Vhdl:
    """``shared`` declares the nets that leave their stage's block.

    ``prefix`` is that of the entities' names, and the package has the ``published`` constants.
    The ``generics`` are the memories whose words come from a generic of the entity, NAME_WORDS.
    """

    def __init__(
        self,
        netlist: Netlist,
        prefix: str,
        published: Collection[str] = (),
        generics: Collection[str] = (),
    ) -> None:
        self._netlist, self._prefix, self._generics = netlist, prefix, generics
        self.shared: list[str] = []
        self.blocks = {stage: Block([], []) for stage in netlist.stages}
        for stage, block in self.blocks.items():
            cells = netlist.cells_of(stage)
            registers = [cell for cell in cells if isinstance(cell, Register)]
            for cell in cells:
                if cell.name not in published:
                    place = self.shared if self._leaves(cell, stage) else block.declarations
                    place.extend(self._declarations(cell))
                block.statements.extend(self._statements(cell, registers))

    def _leaves(self, cell: Cell, stage: str) -> bool:
        netlist = self._netlist
        stages = {netlist.stage_of[reader.name] for reader in netlist.readers[cell.name]}
        kept = (*netlist.node_nets.values(), *netlist.outputs.values())
        return cell.name in kept or bool(stages - {stage})

    def _declarations(self, cell: Cell) -> list[str]:
        typed = f"{cell.name} : signed({cell.bits - 1} downto 0)"
        if isinstance(cell, Port | Number):
            return []
        if isinstance(cell, Constant):
            return [f"constant {typed} := {literal(cell.value, cell.bits)};"]
        pins = f"signal {cell.name}_p, {cell.name}_cascade : std_logic_vector(47 downto 0);"
        return [f"signal {typed} := {_initial(cell)};", *[pins] * isinstance(cell, Slice)]

    def _statements(self, cell: Cell, registers: list[Register]) -> list[str]:
        match cell:
            case Port() | Constant():
                return []
            case Register():
                return self._process(registers) if cell is registers[-1] else []
            case Delay():
                return self._delay(cell)
            case Slice():
                return self._slice(cell)
            case Memory():
                return self._memory(cell)
            case Field() | Add() | Multiply() | Compare() | Mux() | Logic() | Join() | Round():
                return [f"{cell.name} <= {self._logic(cell)};"]
            case _:
                assert_never(cell)

    def _logic(self, cell: Combinational) -> str:
        bits = cell.bits
        match cell:
            case Field():
                kept = self._bits(cell.source, bits - cell.unsigned, cell.low)
                return "'0' & " * cell.unsigned + kept
            case Add():
                first, *rest = sorted(cell.terms, key=lambda term: -term.sign)
                text = "-" * (first.sign < 0) + self._term(first, bits)
                for term in rest:
                    sign = "or" if cell.disjoint else "+" if term.sign > 0 else "-"
                    text += f" {sign} {self._term(term, bits)}"
                return text
            case Multiply():
                return f"wrap({self._whole(cell.a)} * {self._whole(cell.b)}, {bits})"
            case Compare():
                return f'"1" when {self._whole(cell.a)} = {self._whole(cell.b)} else "0"'
            case Mux():
                chosen, other = self._bits(cell.if_set, bits), self._bits(cell.if_clear, bits)
                return f"{chosen} when {cell.select}(0) = '1' else {other}"
            case Logic():
                operands = ("not " * (term.sign < 0) + self._whole(term.net) for term in cell.terms)
                return f" {cell.operation} ".join(operands)
            case Join():
                return " & ".join(map(self._whole, cell.parts))
            case Round():
                source = self._whole(cell.source)
                return f"wrap(round_off({source}, {cell.drop}, {cell.rounding}), {bits})"
            case _:
                assert_never(cell)

    def _process(self, registers: list[Register]) -> list[str]:
        def update(r: Register) -> str:
            text = f"{r.name} <= {self._bits(r.source, r.bits)};"
            if condition := self._netlist.condition(r):
                text = f"if {condition}(0) = '1' then {text} end if;"
            return f"      {text}"

        lines = []
        for has_own_enable in (False, True):
            if alike := [r for r in registers if bool(r.enable) == has_own_enable]:
                lines += [
                    "process (clk) begin",
                    "  if rising_edge(clk) then",
                    "    if rst = '1' then",
                    *(f"      {r.name} <= {_initial(r)};" for r in alike),
                    "    else" if has_own_enable else "    elsif ce = '1' then",
                    *map(update, alike),
                    "    end if;",
                    "  end if;",
                    "end process;",
                ]
        return lines

    def _memory(self, cell: Memory) -> list[str]:
        settings = [f"BITS => {cell.bits}", f"ADDRESS_BITS => {cell.address_bits}"]
        pins = [f"address => {cell.address}({cell.address_bits - 1} downto 0)", f"q => {cell.name}"]
        if cell.words:
            words = words_literal(cell.words, cell.bits)
            words = f"{cell.name.upper()}_WORDS" if cell.name in self._generics else words
            settings.append(f"WORDS => {words}")
        if write := cell.write:
            settings += ["REGISTERED => true"] * cell.registered
            settings += ["BLOCK_RAM => true"] * (cell.storage == "block_ram")
            pins += ["clk => clk", f"write => {f'{write.enable}(0)' if write.enable else 'ce'}"]
            pins += [f"d => {write.data}", f"write_address => {write.address}"]
            pins[-1] += f"({cell.address_bits - 1} downto 0)"
        kind = "ram" if cell.write else "rom"
        return instance(f"{self._prefix}_{kind}", settings, f"{cell.name}_{kind}", pins)

    def _delay(self, cell: Delay) -> list[str]:
        return [
            f"{cell.name.removesuffix('_delayed')}_line : entity work.{self._prefix}_delay",
            f"  generic map (BITS => {cell.bits}, LENGTH => {cell.symbol}{_STORAGE[cell.storage]})",
            f"  port map (clk => clk, rst => rst, ce => ce, d => {cell.source}, q => {cell.name});",
        ]

    def _slice(self, cell: Slice) -> list[str]:
        """VHDL-93 takes only signals and constants as actuals, so the data pins get signals."""
        device, name = self._netlist.device, cell.name
        block, lines = self.blocks[self._netlist.stage_of[name]], []
        pins = {}
        for pin in data_pins(cell, device):
            if isinstance(pin.driver, str):
                pins[pin.name] = signal = f"{name}_{pin.name.lower()}"
                block.declarations.append(
                    f"signal {signal} : std_logic_vector({pin.bits - 1} downto 0) := {_ZERO};"
                )
                lines.append(f"{signal} <= std_logic_vector({self._bits(pin.driver, pin.bits)});")
            else:
                pins[pin.name] = _number(pin)
        pins |= {"PCIN": f"{cell.pcin}_cascade" if cell.pcin else _ZERO}
        pins |= {"P": f"{name}_p", "PCOUT": f"{name}_cascade"} | control_pins(device)
        pins |= {n: _number(Pin(n, bits, 0)) for n, bits in device.primitive.idle_inputs.items()}
        settings = [f"{key} => {value}" for key, value in attributes(cell, device).items()]
        return [
            *lines,
            f"{name}_slice : {device.slice_name}",
            "  generic map (",
            *(f"    {row}" for row in rows(settings)),
            "  ) port map (",
            *(f"    {row}" for row in rows([f"{key} => {net}" for key, net in pins.items()])),
            "  );",
            f"{name} <= signed({name}_p);",
        ]

    def _term(self, term: Term, width: int) -> str:
        if term.shift:
            return f"wrap({self._whole(term.net)}, {width}, {term.shift})"
        return self._bits(term.net, width)

    def _whole(self, net: str) -> str:
        cell = self._netlist.by_name[net]
        if isinstance(cell, Number):
            return literal(cell.value, cell.bits)
        return f"signed({net})" if isinstance(cell, Port) else net

    def _bits(self, net: str, width: int, low: int = 0) -> str:
        whole, own = self._whole(net), self._netlist.by_name[net].bits
        if isinstance(cell := self._netlist.by_name[net], Number) and width > own and not low:
            return literal(Format(own).wrap(cell.value), width)
        if (width, low) == (own, 0):
            return whole
        if low + width <= own and whole == net:
            return f"{net}({low + width - 1} downto {low})"
        return f"wrap(shift_right({whole}, {low}), {width})" if low else f"wrap({whole}, {width})"


def instance(entity: str, settings: list[str], name: str, pins: list[str]) -> list[str]:
    lines = [f"{name} : entity work.{entity}"]
    for opening, items in (("generic map", settings), ("port map", pins)):
        if items:
            first, *more = rows([f"{opening} ({items[0]}", *items[1:]])
            lines += [f"  {first}", *(f"    {row}" for row in more)]
            lines[-1] += ")"
    lines[-1] += ";"
    wrapper = TextWrapper(96, subsequent_indent=" " * 6, break_long_words=False)
    return [row for line in lines for row in wrapper.wrap(line)]


def _initial(cell: Cell) -> str:
    value = cell.initial if isinstance(cell, Register) else 0
    return literal(value, cell.bits) if value else _ZERO


def _number(pin: Pin) -> str:
    if pin.bits == 1:
        return f"'{pin.driver}'"
    return f'"{pin.driver:0{pin.bits}b}"' if pin.driver else _ZERO
