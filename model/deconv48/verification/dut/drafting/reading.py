"""What the sources say of a DUT, in whichever language."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from deconv48.verification.dut.drafting import vhdl_facts
from deconv48.verification.dut.drafting.polarity import Polarity, polarities
from deconv48.verification.dut.drafting.vhdl_facts import Limits
from deconv48.verification.dut.drafting.vhdl_logic import vhdl_logic
from deconv48.verification.dut.dut import word_limits
from deconv48.verification.dut.ports import Top
from deconv48.verification.dut.sources import is_vhdl, read_top


@dataclass(frozen=True)
class Rtl:
    files: Sequence[Path]
    includes: Sequence[Path]

    def top(self, name: str | None, parameters: Mapping[str, int]) -> Top:
        return read_top(self.files, name, parameters, self.includes, {}, [])

    def port_limits(self, top: Top, parameters: Mapping[str, int]) -> dict[str, Limits]:
        """Return what each port takes under these parameters, where the sources show it."""
        if is_vhdl(self.files):
            return vhdl_facts.port_limits(top, self.files, parameters)
        ports = self.top(top.name, parameters).ports if parameters else top.ports
        return {port.name: word_limits(port.bits) for port in ports if port.bits}

    def reset_uses(self, top: Top, port: str) -> list[Polarity]:
        if is_vhdl(self.files):
            return polarities(vhdl_logic(self.files), top.name.lower(), port.lower())
        from deconv48.verification.dut.drafting.verilog_logic import verilog_logic

        return polarities(verilog_logic(self.files, self.includes), top.name, port)

    def libraries(self) -> dict[str, list[Path]]:
        return vhdl_facts.named_libraries(self.files) if is_vhdl(self.files) else {}
