"""Prints a netlist's cells as VHDL that is valid under both the 1993 and the 2008 standard."""

from collections.abc import Collection, Sequence
from textwrap import TextWrapper
from typing import NamedTuple, assert_never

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
    Register,
    Round,
    Slice,
    Term,
)
from deconv48.hardware.netlist.pipes import Pipe, find_pipes

_ZERO = "(others => '0')"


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
    """The body of an architecture, for a template to lay out.

    ``prefix`` is that of the entities' names, and the package has the ``published`` constants.
    The ``generics`` are the memories whose words come from a generic of the entity.

    Attributes
    ----------
    blocks
        The declarations and statements of each stage.
    shared
        The declarations of nets that are seen outside their stage's block.
    """

    def __init__(
        self,
        netlist: Netlist,
        prefix: str,
        published: Collection[str] = (),
        generics: Collection[str] = (),
    ) -> None:
        self._netlist = netlist
        self._prefix = prefix
        self._generics = generics
        self._pipes = find_pipes(netlist)
        self._enable = f"{netlist.enable}(0)" if netlist.enable else "ce"
        self.shared: list[str] = []
        self.blocks = {stage: Block([], []) for stage in netlist.stages}
        for stage, block in self.blocks.items():
            cells = netlist.cells_of(stage)
            registers = [c for c in cells if isinstance(c, Register) and c.name not in self._pipes]
            for cell in cells:
                if cell.name not in published:
                    place = self.shared if self._is_shared(cell) else block.declarations
                    place.extend(self._declarations(cell))
                block.statements.extend(self._statements(cell, registers))

    def _is_shared(self, cell: Cell) -> bool:
        netlist = self._netlist
        if cell.name in (*netlist.node_nets.values(), *netlist.outputs.values(), netlist.enable):
            return True
        stage = netlist.stage_of[cell.name]
        return any(netlist.stage_of[reader.name] != stage for reader in netlist.readers[cell.name])

    def _declarations(self, cell: Cell) -> list[str]:
        typed = f"{cell.name} : signed({cell.bits - 1} downto 0)"
        if isinstance(cell, Port | Number):
            return []
        if isinstance(cell, Constant):
            return [f"constant {typed} := {literal(cell.value, cell.bits)};"]
        if cell.name in self._pipes and cell.name != self._pipes[cell.name].name:
            return []
        lines = [f"signal {typed} := {_initial(cell)};"]
        if isinstance(cell, Register) and cell.is_copy:
            lines += [
                f'attribute {name} of {cell.name} : signal is "{value}";'
                for name, value in DO_NOT_MERGE.items()
            ]
        if isinstance(cell, Slice):
            lines.append(
                f"signal {cell.name}_p, {cell.name}_cascade : std_logic_vector(47 downto 0);"
            )
        return lines

    def _statements(self, cell: Cell, registers: list[Register]) -> list[str]:
        """The stage's ``registers`` are printed together, in the place of the last."""
        match cell:
            case Port() | Constant():
                return []
            case Register() if pipe := self._pipes.get(cell.name):
                return self._pipe(pipe, cell.bits) if cell.name == pipe.name else []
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
            case Field() if cell.unsigned:
                return f"'0' & {self._bits(cell.source, bits - 1, cell.low)}"
            case Field():
                return self._bits(cell.source, bits, cell.low)
            case Add():
                return sum_expression(cell, self._term, or_operator="or")
            case Multiply():
                return f"wrap({self._whole(cell.a)} * {self._whole(cell.b)}, {bits})"
            case Compare():
                return f'"1" when {self._whole(cell.a)} = {self._whole(cell.b)} else "0"'
            case Mux():
                chosen, other = self._bits(cell.if_set, bits), self._bits(cell.if_clear, bits)
                return f"{chosen} when {cell.select}(0) = '1' else {other}"
            case Logic():
                return f" {cell.operation} ".join(map(self._logic_operand, cell.terms))
            case Join():
                return " & ".join(map(self._whole, cell.parts))
            case Round():
                source = self._whole(cell.source)
                return f"wrap(round_off({source}, {cell.drop}, {cell.rounding}), {bits})"
            case _:
                assert_never(cell)

    def _logic_operand(self, term: Term) -> str:
        return f"not {self._whole(term.net)}" if term.sign < 0 else self._whole(term.net)

    def _process(self, registers: list[Register]) -> list[str]:
        lines = []
        for group in by_process(registers):
            first, updates = group[0], [self._update(register) for register in group]
            if first.resets:
                body = [
                    "if rst = '1' then",
                    *(f"  {r.name} <= {_initial(r)};" for r in group),
                    "else" if first.enable else f"elsif {self._enable} = '1' then",
                    *(f"  {update}" for update in updates),
                    "end if;",
                ]
            else:
                body = updates
            is_enabled = "" if first.resets or first.enable else f" and {self._enable} = '1'"
            lines += [
                "process (clk) begin",
                f"  if rising_edge(clk){is_enabled} then",
                *(f"    {line}" for line in body),
                "  end if;",
                "end process;",
            ]
        return lines

    def _pipe(self, pipe: Pipe, bits: int) -> list[str]:
        entity = f"entity work.{self._prefix}_pipe"
        return [
            f"{pipe.name}_pipe : {entity} generic map ({bits}, {pipe.length})",
            f"  port map (clk, {self._enable}, {pipe.source}, {pipe.name});",
        ]

    def _update(self, register: Register) -> str:
        assignment = f"{register.name} <= {self._bits(register.source, register.bits)};"
        if enable := self._netlist.own_enable(register):
            return f"if {enable}(0) = '1' then {assignment} end if;"
        return assignment

    def _memory(self, cell: Memory) -> list[str]:
        generics = [f"BITS => {cell.bits}", f"ADDRESS_BITS => {cell.address_bits}"]
        if cell.words:
            words = words_literal(cell.words, cell.bits)
            if cell.name in self._generics:
                words = words_parameter(cell.name)
            generics.append(f"WORDS => {words}")
        generics += [f"{flag} => true" for flag in storage_flags(cell)]
        address_range = f"({cell.address_bits - 1} downto 0)"
        pins = [f"address => {cell.address}{address_range}", f"q => {cell.name}"]
        if write := cell.write:
            pins += [
                "clk => clk",
                f"write => {write.enable}(0)" if write.enable else f"write => {self._enable}",
                f"d => {write.data}",
                f"write_address => {write.address}{address_range}",
            ]
        kind = "ram" if cell.write else "rom"
        return instance(f"{self._prefix}_{kind}", generics, f"{cell.name}_{kind}", pins)

    def _delay(self, cell: Delay) -> list[str]:
        generics = [f"BITS => {cell.bits}", f"LENGTH => {cell.symbol}"]
        generics += [f"{flag} => true" for flag in storage_flags(cell)]
        return [
            f"{cell.stem}_line : entity work.{self._prefix}_delay",
            f"  generic map ({', '.join(generics)})",
            f"  port map (clk => clk, rst => rst, ce => ce, d => {cell.source}, q => {cell.name});",
        ]

    def _slice(self, cell: Slice) -> list[str]:
        """VHDL-93 takes only signals and constants as actuals, so the data pins get signals."""
        device, name = self._netlist.device, cell.name
        block = self.blocks[self._netlist.stage_of[name]]
        lines = []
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
        pins |= {"P": f"{name}_p", "PCOUT": f"{name}_cascade"}
        pins |= control_pins(device, self._enable, "rst" if cell.resets else "'0'")
        pins |= {pin.name: _number(pin) for pin in idle_pins(device)}
        generics = [f"{key} => {value}" for key, value in attributes(cell, device).items()]
        return [
            *lines,
            f"{name}_slice : {device.slice_name}",
            "  generic map (",
            *(f"    {row}" for row in rows(generics)),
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
        """Return ``width`` bits from ``low`` up, sign-extended."""
        cell, whole = self._netlist.by_name[net], self._whole(net)
        if isinstance(cell, Number) and width > cell.bits and not low:
            return literal(Format(cell.bits).wrap(cell.value), width)
        if width == cell.bits and not low:
            return whole
        if low + width <= cell.bits and whole == net:  # only a name can be sliced
            return f"{net}({low + width - 1} downto {low})"
        return f"wrap(shift_right({whole}, {low}), {width})" if low else f"wrap({whole}, {width})"


def instance(entity: str, generics: list[str], name: str, pins: list[str]) -> list[str]:
    """Return the lines that instantiate an entity."""
    lines = [f"{name} : entity work.{entity}"]
    for opening, items in (("generic map", generics), ("port map", pins)):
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
