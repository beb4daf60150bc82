"""The registers of a loadable array, and the writes that load a channel."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from deconv48.datapath.array.shared import (
    AVERAGE,
    BASELINE,
    INVERT,
    WINDOW,
    RegisterField,
    SharedDatapath,
    Values,
    coefficients_by_setting,
)
from deconv48.design.layout import Layout
from deconv48.hardware.array.event_word import EVENTS_DROPPED
from deconv48.support.results import to_json

WORD_BITS, WORD_BYTES = 32, 4
COMMIT, IDENTITY = 0x0, 0x4
# A map can fill all its addresses. So these two share theirs with registers that go the other way.
STATUS, CLEAR = COMMIT, IDENTITY
OUT_OF_TURN = 0x1  # in both

_FIRST_SETTING = 0x8
_MEANINGS = {
    BASELINE: "the ADC's code at rest",
    INVERT: "1 for negative pulses",
    WINDOW: "M - 1",
    AVERAGE: "N - 1",
    "threshold": "what the fast filter must exceed",
    "fall": "how far below zero a tail may pull the fast filter",
    "pick_off": "samples from the fast filter's peak to the height",
    "hold": "samples from that peak until the baseline is averaged again",
    "separation": "a trigger sooner after that peak is piled up",
    "too_long": "so many samples with the trigger on are piled up",
    "settling": "samples that are averaged until the baseline has settled",
}


@dataclass(frozen=True)
class Register:
    """A word of the map. Its ``bits`` lowest count, and a read repeats the sign of a signed one."""

    name: str
    address: int  # in bytes
    bits: int
    signed: bool
    access: str
    meaning: str


class Piece(NamedTuple):
    """The bits of a setting, from ``low`` up, that a register has."""

    register: Register
    setting: RegisterField
    low: int


@dataclass(frozen=True)
class Write:
    register: str
    address: int
    data: int  # 32 bits, as an unsigned number


@dataclass(frozen=True)
class RegisterMap:
    shared: SharedDatapath
    channels: int
    overflow_flags: bool
    first_identity: bool = False  # as older builds have it: blind to the sign and the flags
    has_status: bool = False  # an array on AXI4-Stream has, unless it is an older build

    @classmethod
    def of(cls, shared: SharedDatapath, layout: Layout) -> "RegisterMap":
        has_status = layout.interface == "axi_stream"
        return cls(shared, layout.channels, layout.overflow_flags, has_status=has_status)

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        """The trigger's lie behind the flags, so that the filter's map is the same without them."""
        filters = self._pieces(self.shared.without_trigger.settings, _FIRST_SETTING)
        behind_flags = _FIRST_SETTING + WORD_BYTES * (len(filters) + len(self._first_flags))
        return filters + self._pieces(self.shared.trigger_settings, behind_flags)

    @property
    def _first_flags(self) -> range:
        """The first channel in each register of overflow flags."""
        return range(0, self.channels if self.overflow_flags else 0, WORD_BITS)

    def _pieces(self, settings: Sequence[RegisterField], address: int) -> tuple[Piece, ...]:
        found: list[Piece] = []
        for setting in settings:
            for low in range(0, setting.bits, WORD_BITS):
                name, meaning = setting.name, self._meaning(setting)
                is_top = low + WORD_BITS >= setting.bits
                if low:
                    name, meaning = f"{name}_high", f"{meaning}; from bit {low} up"
                elif not is_top:
                    name = f"{name}_low"
                register = Register(
                    name=name,
                    address=address + WORD_BYTES * len(found),
                    bits=min(setting.bits - low, WORD_BITS),
                    signed=setting.signed and is_top,
                    access="read and write",
                    meaning=meaning,
                )
                found.append(Piece(register, setting, low))
        return tuple(found)

    @cached_property
    def registers(self) -> tuple[Register, ...]:
        """In the order of their addresses, which leave no gap."""
        commit = "a channel's number: that channel takes all the settings below, and restarts"
        identity = f"0x{self.identity:08X}, a checksum of the words and shifts"
        found = [
            Register("commit", COMMIT, WORD_BITS, False, "write", commit),
            Register("identity", IDENTITY, WORD_BITS, False, "read", identity),
        ]
        triggers = self.shared.trigger_settings
        found += (piece.register for piece in self.pieces if piece.setting not in triggers)
        for first in self._first_flags:
            name, bits = f"overflow{first // WORD_BITS}", min(self.channels - first, WORD_BITS)
            meaning = f"the overflow flags from channel {first} up"
            found.append(Register(name, WORD_BYTES * len(found), bits, False, "read", meaning))
        if triggers:
            found += (piece.register for piece in self.pieces if piece.setting in triggers)
            address, meaning = WORD_BYTES * len(found), "the events dropped since the reset"
            found.append(Register(EVENTS_DROPPED, address, WORD_BITS, False, "read", meaning))
        return tuple(found)

    @property
    def status_registers(self) -> tuple[Register, ...]:
        """They have the addresses of ``commit`` and ``identity``."""
        if not self.has_status:
            return ()
        return (
            Register("status", STATUS, 1, False, "read", "1 if a beat has come out of turn"),
            Register("clear", CLEAR, WORD_BITS, False, "write", "the word 1 clears out_of_turn"),
        )

    @property
    def address_bits(self) -> int:
        return (WORD_BYTES * len(self.registers) - 1).bit_length()

    @property
    def identity(self) -> int:
        """Arrays that have the same one have the same map, and take the same writes."""
        widest = self.shared.widest
        words = [(stage.name, stage.output.format.bits, stage.drop) for stage in widest.stages]
        taps = [(k, tap.whole, tap.shift) for k, tap in coefficients_by_setting(widest).items()]
        settings = [(setting.name, setting.bits) for setting in self.shared.settings]
        described: list[object] = [self.channels, words, taps, settings]
        # Only what is unusual is added, so that the usual arrays keep the identity they have.
        if not self.first_identity:
            if not widest.adc.signed:
                described.append("unsigned codes")
            if not self.overflow_flags:
                described.append("no overflow registers")
        if widest.has_trigger:
            described.append([stage.samples for stage in widest.event_stages])
        return zlib.crc32(to_json(described).encode())

    def writes(self, channel: int, values: Values) -> tuple[Write, ...]:
        settings = (
            Write(register.name, register.address, (values[setting.name] >> low) % (1 << WORD_BITS))
            for register, setting, low in self.pieces
        )
        return (*settings, Write("commit", COMMIT, channel))

    def _meaning(self, setting: RegisterField) -> str:
        if setting.name in _MEANINGS:
            return _MEANINGS[setting.name]
        tap = coefficients_by_setting(self.shared.widest)[setting.name]
        whole = f"{tap.whole} + " if tap.whole else ""
        return f"the coefficient is {whole}this / 2^{tap.shift}"
