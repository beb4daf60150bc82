"""The registers of a loadable core, behind a write port or AXI4-Lite."""

from collections.abc import Sequence
from typing import NamedTuple

from deconv48.design.layout import Layout
from deconv48.fixed import bits_for
from deconv48.hardware.array.register_map import (
    COMMIT,
    WORD_BITS,
    WORD_BYTES,
    Register,
    RegisterMap,
)
from deconv48.hardware.array.shell import Shell
from deconv48.hardware.netlist.cells import Field, Memory, Mux

_SLVERR = 0b10


class _Write(NamedTuple):
    enable: str
    word: str  # the address, in words
    data: str


def add_registers(
    shell: Shell, layout: Layout, registers: RegisterMap, flags: Sequence[str], clocks: int
) -> dict[str, Sequence[str]]:
    """Return each group's nets for loading. A write reaches them ``clocks`` clocks later."""
    is_axi = layout.bus == "axi_lite"
    write = _axi_write(shell, registers) if is_axi else _port_write(shell, registers)
    number = shell.add(Field("channel_number", bits_for(layout.channels), write.data))
    beyond = shell.add(
        Field(
            "channel_beyond",
            WORD_BITS - shell.cells[number].bits,
            write.data,
            shell.cells[number].bits,
        )
    )
    groups, turns = zip(
        *(divmod(k, layout.interleave) for k in range(layout.channels)), strict=True
    )
    is_channel = _table(shell, "is_channel", number, [1] * layout.channels)
    is_commit = shell.equals("is_commit", write.word, COMMIT // WORD_BYTES)
    commits = shell.all_of("commits", is_commit, is_channel, shell.equals("is_small", beyond, 0))
    late = {
        "written": write.enable,
        "written_word": write.word,
        "written_data": write.data,
        "committed": shell.all_of("commit", write.enable, commits),
        "load_group": _table(shell, "group_of", number, groups, layout.groups),
        "load_turn": _table(shell, "turn_of", number, turns, layout.interleave),
    }
    for name, net in late.items():
        for left in reversed(range(clocks)):
            net = shell.register(name + "_early" * left, shell.cells[late[name]].bits, net)
    lanes: dict[str, Sequence[str]] = {"load_turn": ["load_turn"] * layout.groups}
    lanes["load"] = [
        shell.all_of(f"load{k}", "committed", shell.equals(f"load_group_is_{k}", "load_group", k))
        for k in range(layout.groups)
    ]
    for register, _, _ in registers.pieces:
        name = register.name
        is_named = shell.equals(f"is_{name}", "written_word", register.address // WORD_BYTES)
        enable = shell.all_of(f"write_{name}", "written", is_named)
        shell.register(f"staged_{name}", register.bits, "written_data", enable)
    for setting in registers.shared.settings:
        parts = [f"staged_{p.register.name}" for p in registers.pieces if p.setting == setting]
        net = shell.join(f"staged_{setting.name}", *parts[::-1]) if parts[1:] else parts[0]
        lanes[f"new_{setting.name}"] = [net] * layout.groups
    if is_axi:
        _axi_response(shell, registers, write, commits)
        _axi_read(shell, registers, flags)
    return lanes


def _table(shell: Shell, name: str, index: str, words: Sequence[int], count: int = 2) -> str:
    """The words number ``count`` things."""
    return shell.add(Memory(name, bits_for(count), index, shell.cells[index].bits, tuple(words)))


def _word(shell: Shell, name: str, port: str, registers: RegisterMap) -> str:
    address = shell.input(port, registers.address_bits)
    return shell.add(Field(name, registers.address_bits - 2, address, 2))


def _port_write(shell: Shell, registers: RegisterMap) -> _Write:
    enable, word = shell.input("write_enable"), _word(shell, "word", "write_address", registers)
    return _Write(enable, word, shell.input("write_data", WORD_BITS))


def _axi_write(shell: Shell, registers: RegisterMap) -> _Write:
    """The address and the data are taken together, once both are there."""
    word, has_address = (
        _word(shell, "word", "s_axi_awaddr", registers),
        shell.input("s_axi_awvalid"),
    )
    shell.output("s_axi_awready", shell.register("write_ready", 1, "write_waits"))
    data, strobes = shell.input("s_axi_wdata", WORD_BITS), shell.input("s_axi_wstrb", WORD_BYTES)
    has_data = shell.input("s_axi_wvalid")
    shell.output("s_axi_wready", "write_ready")
    shell.all_of("write_waits", has_address, has_data, "~write_ready", "~write_answered")
    is_whole = shell.equals("is_whole_word", strobes, (1 << WORD_BYTES) - 1)
    return _Write(shell.all_of("whole_write", "write_ready", is_whole), word, data)


def _axi_response(shell: Shell, registers: RegisterMap, write: _Write, commits: str) -> None:
    staged = [int(register.access == "read and write") for register in registers.registers]
    is_known = shell.any_of("is_known", _table(shell, "is_setting", write.word, staged), commits)
    _answer(shell, "write", "b", shell.all_of("write_is_good", is_known, "is_whole_word"))


def _axi_read(shell: Shell, registers: RegisterMap, flags: Sequence[str]) -> None:
    word = _word(shell, "read_word", "s_axi_araddr", registers)
    shell.all_of("read_waits", shell.input("s_axi_arvalid"), "~read_ready", "~read_answered")
    shell.output("s_axi_arready", shell.register("read_ready", 1, "read_waits"))

    def content(register: Register) -> str:
        name = f"{register.name}_word"
        if register.name in ("commit", "identity"):
            return shell.constant(registers.identity * (register.name == "identity"), WORD_BITS)
        net = f"staged_{register.name}"
        if register.access == "read":
            own = flags[WORD_BITS * int(register.name.removeprefix("overflow")) :][:WORD_BITS]
            net = shell.join(f"{register.name}_flags", *own[::-1])
        if register.signed:
            return shell.add(Field(name, WORD_BITS, net))
        return shell.unsigned(name, net, WORD_BITS)

    chosen = shell.choose("word_read", word, [content(each) for each in registers.registers])
    shell.output(
        "s_axi_rdata", shell.register("read_data", WORD_BITS, chosen, "read_ready"), "s_axi_rvalid"
    )
    _answer(shell, "read", "r", _table(shell, "is_register", word, [1] * len(registers.registers)))


def _answer(shell: Shell, kind: str, channel: str, is_good: str) -> None:
    """Hold a response from the clock that takes the request until the master takes it."""
    okay, error, valid = shell.constant(0, 2), shell.constant(_SLVERR, 2), f"s_axi_{channel}valid"
    code = shell.add(Mux(f"{kind}_code", 2, is_good, okay, error))
    shell.output(
        f"s_axi_{channel}resp", shell.register(f"{kind}_response", 2, code, f"{kind}_ready"), valid
    )
    shell.output(valid, shell.register(f"{kind}_answered", 1, f"{kind}_answers"))
    is_left = shell.all_of(
        f"{kind}_left", f"{kind}_answered", f"~{shell.input(f's_axi_{channel}ready')}"
    )
    shell.any_of(f"{kind}_answers", f"{kind}_ready", is_left)
