"""The registers of a loadable array, behind a write port or AXI4-Lite."""

from collections.abc import Sequence
from typing import NamedTuple

from deconv48.design.layout import Layout
from deconv48.fixed import bits_for
from deconv48.hardware.array.event_word import EVENTS_DROPPED
from deconv48.hardware.array.interfaces import clocks_behind_ports
from deconv48.hardware.array.register_map import (
    CLEAR,
    COMMIT,
    OUT_OF_TURN,
    WORD_BITS,
    WORD_BYTES,
    Register,
    RegisterMap,
)
from deconv48.hardware.array.shell import Group, Shell
from deconv48.hardware.netlist.cells import Compare, Field, Mux

_OKAY, _SLVERR = 0b00, 0b10
_BYTE_ADDRESS_BITS = 2


class _WriteNets(NamedTuple):
    enable: str
    word_address: str
    data: str


def add_registers(
    shell: Shell, group: Group, layout: Layout, registers: RegisterMap, flags: Sequence[str]
) -> None:
    """Add the bus and the staged settings, which a write to ``commit`` loads into a channel.

    ``flags`` are the channels' overflow flags, which AXI4-Lite can read.
    """
    is_axi = layout.bus == "axi_lite"
    write = _axi_write(shell, registers) if is_axi else _port_write(shell, registers)
    channel, commits = _decode_commit(shell, layout, write)
    commands = [commits]
    if registers.has_status:
        commands.append(_decode_clear(shell, write))
    elif layout.interface == "axi_stream":
        shell.add(Field("clears_out_of_turn", 1, shell.constant(0, 1)))
    groups = [k // layout.interleave for k in range(layout.channels)]
    time_slots = [k % layout.interleave for k in range(layout.channels)]
    to_delay = {
        "written": write.enable,
        "written_word": write.word_address,
        "written_data": write.data,
        "committed": shell.all_of("commit", write.enable, commits),
        "load_group": shell.rom("group_of", channel, groups, layout.groups),
        "load_turn": shell.rom("turn_of", channel, time_slots, layout.interleave),
    }
    for name, net in to_delay.items():
        _delay(shell, name, net, 1 + clocks_behind_ports(layout))

    is_addressed = Compare("is_load_group", 1, group.shared("load_group"), group.number())
    group.all_of("load", group.shared("committed"), group.add(is_addressed))
    group.shared("load_turn")
    for setting, net in _stage_settings(shell, registers).items():
        group.shared(net, f"new_{setting}")
    if is_axi:
        _axi_write_response(shell, registers, write, commands)
        _axi_read(shell, registers, flags)


def _decode_clear(shell: Shell, write: _WriteNets) -> str:
    """Drive ``clears_out_of_turn``. Returns a flag for the address and the word that do that."""
    is_clear = shell.equals("is_clear", write.word_address, CLEAR // WORD_BYTES)
    clears = shell.all_of("clears", is_clear, shell.equals("is_one", write.data, OUT_OF_TURN))
    shell.all_of("clears_out_of_turn", write.enable, clears)
    return clears


def _decode_commit(shell: Shell, layout: Layout, write: _WriteNets) -> tuple[str, str]:
    """Return the channel in the written data, and a flag for a commit to a channel that exists."""
    bits = bits_for(layout.channels)
    channel = shell.add(Field("channel_number", bits, write.data))
    high_bits = shell.add(Field("channel_beyond", WORD_BITS - bits, write.data, bits))
    is_channel = shell.rom("is_channel", channel, [1] * layout.channels)
    is_commit = shell.equals("is_commit", write.word_address, COMMIT // WORD_BYTES)
    is_small = shell.equals("is_small", high_bits, 0)
    return channel, shell.all_of("commits", is_commit, is_channel, is_small)


def _delay(shell: Shell, name: str, net: str, clocks: int) -> None:
    """Drive ``name`` with the net of so many clocks before. NAME_early is one clock ahead of it."""
    for clocks_left in reversed(range(clocks)):
        net = shell.register(name + "_early" * clocks_left, shell.cells[net].bits, net)


def _stage_settings(shell: Shell, registers: RegisterMap) -> dict[str, str]:
    """Add the registers that hold written settings until a commit. Returns each setting's net."""
    words: dict[str, list[str]] = {}  # of each setting, lowest first
    for piece in registers.pieces:
        name, address = piece.register.name, piece.register.address
        is_addressed = shell.equals(f"is_{name}", "written_word", address // WORD_BYTES)
        enable = shell.all_of(f"write_{name}", "written", is_addressed)
        staged = shell.register(f"staged_{name}", piece.register.bits, "written_data", enable)
        words.setdefault(piece.setting.name, []).append(staged)
    return {
        setting: shell.join(f"staged_{setting}", *reversed(nets)) if len(nets) > 1 else nets[0]
        for setting, nets in words.items()
    }


def _word_address(shell: Shell, name: str, port: str, registers: RegisterMap) -> str:
    """Add a port for an address in bytes, and return that address in words."""
    address = shell.input(port, registers.address_bits)
    bits = registers.address_bits - _BYTE_ADDRESS_BITS
    return shell.add(Field(name, bits, address, _BYTE_ADDRESS_BITS))


def _port_write(shell: Shell, registers: RegisterMap) -> _WriteNets:
    enable = shell.input("write_enable")
    address = _word_address(shell, "word", "write_address", registers)
    return _WriteNets(enable, address, shell.input("write_data", WORD_BITS))


def _axi_write(shell: Shell, registers: RegisterMap) -> _WriteNets:
    """The AW and W channels. The address and the data are taken together, once both are valid."""
    address = _word_address(shell, "word", "s_axi_awaddr", registers)
    has_address = shell.input("s_axi_awvalid")
    shell.output("s_axi_awready", shell.register("write_ready", 1, "write_waits"))
    data = shell.input("s_axi_wdata", WORD_BITS)
    strobes = shell.input("s_axi_wstrb", WORD_BYTES)
    has_data = shell.input("s_axi_wvalid")
    shell.output("s_axi_wready", "write_ready")
    shell.all_of("write_waits", has_address, has_data, "~write_ready", "~write_answered")
    is_whole = shell.equals("is_whole_word", strobes, (1 << WORD_BYTES) - 1)
    return _WriteNets(shell.all_of("whole_write", "write_ready", is_whole), address, data)


def _axi_write_response(
    shell: Shell, registers: RegisterMap, write: _WriteNets, commands: Sequence[str]
) -> None:
    """The B channel. Only a whole word to a setting, or one of the ``commands``, is OKAY."""
    writable = [int(register.access == "read and write") for register in registers.registers]
    is_setting = shell.rom("is_setting", write.word_address, writable)
    is_known = shell.any_of("is_known", is_setting, *commands)
    _axi_respond(shell, "write", "b", shell.all_of("write_is_good", is_known, "is_whole_word"))


def _axi_read(shell: Shell, registers: RegisterMap, flags: Sequence[str]) -> None:
    """The AR and R channels."""
    address = _word_address(shell, "read_word", "s_axi_araddr", registers)
    shell.all_of("read_waits", shell.input("s_axi_arvalid"), "~read_ready", "~read_answered")
    shell.output("s_axi_arready", shell.register("read_ready", 1, "read_waits"))
    words = [_read_back(shell, each, registers, flags) for each in registers.registers]
    word = shell.mux("word_read", address, words)
    data = shell.register("read_data", WORD_BITS, word, "read_ready")
    shell.output("s_axi_rdata", data, "s_axi_rvalid")
    _axi_respond(shell, "read", "r", shell.rom("is_register", address, [1] * len(words)))


def _read_back(
    shell: Shell, register: Register, registers: RegisterMap, flags: Sequence[str]
) -> str:
    """Return the word that a read of the register gives."""
    if register.name == "commit" and registers.has_status:
        return shell.unsigned("status_word", "has_dropped", WORD_BITS)
    if register.name == "commit":
        return shell.constant(0, WORD_BITS)
    if register.name == "identity":
        return shell.constant(registers.identity, WORD_BITS)
    if register.name == EVENTS_DROPPED:
        return "drop_count"
    if register.access == "read":
        first = WORD_BITS * int(register.name.removeprefix("overflow"))
        net = shell.join(f"{register.name}_flags", *reversed(flags[first : first + WORD_BITS]))
    else:
        net = f"staged_{register.name}"
    if register.signed:
        return shell.add(Field(f"{register.name}_word", WORD_BITS, net))
    return shell.unsigned(f"{register.name}_word", net, WORD_BITS)


def _axi_respond(shell: Shell, kind: str, channel: str, is_good: str) -> None:
    """Hold a response from the clock that takes the request until the master takes it."""
    okay, error = shell.constant(_OKAY, 2), shell.constant(_SLVERR, 2)
    code = shell.add(Mux(f"{kind}_code", 2, is_good, okay, error))
    response = shell.register(f"{kind}_response", 2, code, f"{kind}_ready")
    valid_port = f"s_axi_{channel}valid"
    shell.output(f"s_axi_{channel}resp", response, valid_port)
    answered = shell.register(f"{kind}_answered", 1, f"{kind}_answers")
    shell.output(valid_port, answered)
    ready = shell.input(f"s_axi_{channel}ready")
    not_taken = shell.all_of(f"{kind}_left", answered, f"~{ready}")
    shell.any_of(f"{kind}_answers", f"{kind}_ready", not_taken)
