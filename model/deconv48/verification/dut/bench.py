"""Writes the bench for a DUT, compiles it, and runs scripts through it."""

import re
import sys
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

from deconv48.datapath import Datapath
from deconv48.support.errors import InputError
from deconv48.support.outputs import write_text
from deconv48.support.process import child_python_path
from deconv48.support.templating import templates_of
from deconv48.verification.dut import vhdl
from deconv48.verification.dut.bench_log import BenchLog, read_log
from deconv48.verification.dut.core_file import generated_ports
from deconv48.verification.dut.dut import Control, Dut, word_limits
from deconv48.verification.dut.ports import Parameter, Port
from deconv48.verification.dut.script import Steps, Timing, as_bytes, as_text, whole_script
from deconv48.verification.dut.vary import SettingsSpace
from deconv48.verification.simulation.feeding import Feed
from deconv48.verification.simulation.simulators import CompileError, Finished, Simulation

_DRIVERS = {
    "input.valid": "d48_in_valid",
    "input.enable": "d48_enable",
    "output.ready": "d48_out_ready",
}
_TEMPLATES = templates_of("deconv48.verification.dut")
_STREAM = "deconv48.stream"


class HungError(Exception):
    """The simulator had to be stopped. The argument says why."""


def write_scoreboard(name: str, folder: Path, datapath: Datapath | None = None) -> None:
    """``name`` is the prefix of the build's own modules."""
    entries = "".join(
        f"        {key!r}: {value!r},\n" for key, value in generated_ports(name, datapath).items()
    )
    text = _TEMPLATES.get_template("scoreboard.py.j2").render(own_ports=f"{{\n{entries}    }}")
    write_text(folder / "scoreboard.py", text)


def write_bench(dut: Dut, folder: Path, default_script: str) -> Path:
    top, reset = dut.top, dut.file.reset
    single_bits = [(pin.port, "d48_clk") for pin in dut.clocks]
    single_bits += [(dut.pins[key].port, name) for key, name in _DRIVERS.items() if key in dut.pins]
    if reset:
        source = "d48_reset" if reset.active == "high" else "not d48_reset"
        single_bits.append((dut.pins["reset.port"].port, source))
    used = {pin.port for pin in dut.all_pins} | set(dut.unmentioned_inputs)
    used |= {port for port in top.ports if port.unconstrained}  # which VHDL cannot leave open
    suffix = "vhd" if top.language == "vhdl" else "v"
    controls: dict[Port, list[Control]] = {}
    for control in dut.controls:
        controls.setdefault(control.pin.port, []).append(control)

    path = folder / f"deconv48_bench.{suffix}"
    text = _TEMPLATES.get_template(f"bench.{suffix}.j2").render(
        dut=dut,
        top=top,
        pins=dut.pins,
        connected=[port for port in top.ports if port in used],
        single_bits=single_bits,
        parameters=_parameter_literals(dut),
        controls=controls,
        control_count=max((control.words.stop for control in dut.controls), default=1),
        default_script=default_script,
        timeout_cycles=timeout_cycles(dut),
        open_width=partial(_open_width, dut),
        escaped=lambda name: name if re.fullmatch(r"[A-Za-z_][\w$]*", name) else f"\\{name} ",
    )
    write_text(path, text)
    return path


def _open_width(dut: Dut, port: Port) -> int:
    """Choose the width of a VHDL port that states none."""
    whole = dict.fromkeys((*dut.clocks, *dut.pins.values()), 1)
    whole[dut.pins["input.data"]] = dut.datapath.adc.bits
    whole |= {output.pin: dut.datapath.format(output.node).bits for output in dut.outputs}
    pins = (pin for pin in dut.all_pins if pin.port == port)
    return max((pin.low + (pin.bits or whole.get(pin, 32)) for pin in pins), default=32)


def _parameter_literals(dut: Dut) -> dict[Parameter, str] | dict[str, str]:
    if dut.top.language == "vhdl":
        return vhdl.generic_values(dut.top, dut.parameters)
    from deconv48.verification.dut.verilog import literal  # slang is slow to load

    return {name: literal(value) for name, value in dut.parameters.items()}


def timeout_cycles(dut: Dut) -> int:
    """Return the clocks without progress after which a DUT has hung. It may clear a memory."""
    longest = dut.with_settings(SettingsSpace(dut).highest)  # one bench may serve all settings
    return 8192 + 2 * max(own.datapath.window + own.datapath.average for own in (dut, longest))


class DutBench:
    """A ``cocotb_module`` drives the adapter in place of the HDL bench.

    ``port_limits`` has the least and the most that each port takes.
    """

    def __init__(
        self, dut: Dut, scratch: Path, cocotb_module: Path | None, for_speed: bool, simulator: str
    ) -> None:
        self._dut, self._scratch, self._log = dut, scratch, scratch / "deconv48.log"
        self._vpi, self._environment = None, dict[str, str]()
        is_vhdl = dut.top.language == "vhdl"
        if not is_vhdl:
            self.port_limits = {port.name: word_limits(port.bits or 1) for port in dut.top.ports}
            dut.check_widths(self.port_limits)
        if cocotb_module:
            self._vpi, self._environment = _cocotb_setup(dut, simulator, cocotb_module)
        sources = replace(dut.sources, files=[write_bench(dut, scratch, ""), *dut.sources.files])
        top = "deconv48_adapter" if cocotb_module else "deconv48_bench"
        is_system_verilog = dut.top.language == "systemverilog"
        self._simulation = Simulation(
            simulator, sources, top, scratch, is_system_verilog, for_speed
        )
        if is_vhdl:
            self.port_limits = self._vhdl_limits()

    def play(self, steps: Iterable[Steps], timing: Timing) -> BenchLog:
        """Play a script to its end, and log every clock."""
        return self._read_log(self._run("".join(map(as_text, whole_script(steps, timing)))))

    def stream(self, steps: Iterable[Steps], timing: Timing) -> BenchLog:
        """Play steps as they are made, up to the first error. Only the verdict is logged."""
        script = whole_script(steps, timing, stops=True)
        if self._dut.top.language == "vhdl":
            key, pieces = "SCRIPT", (as_text(piece).encode() for piece in script)
        else:
            key, pieces = "RAW_SCRIPT", (as_bytes(piece) for piece in script)
        feed = Feed([_STREAM], ({_STREAM: piece} for piece in pieces))
        self._log.unlink(missing_ok=True)
        arguments = {key: _STREAM, "LOG": self._log.name}
        return self._read_log(self._simulation.run(arguments, feed=feed))

    def _run(self, script: str) -> Finished:
        self._log.unlink(missing_ok=True)
        write_text(self._scratch / "deconv48.script", script)
        arguments = {} if self._vpi else {"SCRIPT": "deconv48.script", "LOG": self._log.name}
        return self._simulation.run(arguments, self._log, self._vpi, self._environment)

    def _read_log(self, done: Finished) -> BenchLog:
        """The verdict comes from the log, so that nothing a DUT prints can pass for it."""
        if done.stopped:
            raise HungError(done.stopped)
        text = self._log.read_text(errors="replace") if self._log.exists() else ""
        return read_log(text, len(self._dut.outputs), done.output)

    def _vhdl_limits(self) -> dict[str, tuple[int, int]]:
        """The adapter prints its ports' widths as it starts."""
        done = self._run("0 0 0 0\n")
        limits = {port.name: word_limits(port.bits) for port in self._dut.top.ports if port.bits}
        for name, bits in re.findall(r"^bits (\w+) (\d+)$", done.output, re.MULTILINE):
            limits[name] = word_limits(max(int(bits), 1))
        for name, least, most in re.findall(
            r"^range (\w+) (\S+) (\S+)$", done.output, re.MULTILINE
        ):
            limits[name] = int(least), int(most)
        if any(pin.port.name not in limits for pin in self._dut.all_pins):
            raise CompileError(done.stopped or done.output[-2000:])  # it did not elaborate
        return limits


def _cocotb_setup(dut: Dut, simulator: str, cocotb_module: Path) -> tuple[str, dict[str, str]]:
    try:
        from cocotb_tools import config
        from find_libpython import find_libpython
    except ImportError:
        raise InputError("the scoreboard needs cocotb; install deconv48's extra 'cocotb'") from None
    if simulator == "verilator":
        raise InputError("the cocotb scoreboard runs in icarus or ghdl; choose one of those")
    if not cocotb_module.is_file():
        raise InputError(f"{cocotb_module} does not exist; give a build's rtl/cocotb/scoreboard.py")
    libpython = str(find_libpython())
    environment = {
        "COCOTB_TOPLEVEL": "deconv48_adapter",
        "COCOTB_TEST_MODULES": cocotb_module.stem,
        "TOPLEVEL_LANG": "vhdl" if simulator == "ghdl" else "verilog",
        "LIBPYTHON_LOC": libpython,
        "PYGPI_PYTHON_BIN": sys.executable,
        "PYTHONPATH": child_python_path(cocotb_module.resolve().parent),
        "PYTHONDONTWRITEBYTECODE": "1",
        "DECONV48_SCRIPT": "deconv48.script",
        "DECONV48_LOG": "deconv48.log",
        "DECONV48_HAS_VALID": str(int("output.valid" in dut.pins)),
        "DECONV48_EVENTS": str(int(bool(dut.when))),
        "DECONV48_OUTPUTS": ",".join(output.node for output in dut.outputs),
        "DECONV48_PATIENCE": str(timeout_cycles(dut)),
    }
    if hasattr(config, "pygpi_entry_point"):  # from cocotb 2.1
        environment["GPI_USERS"] = f"{libpython};{config.pygpi_entry_point()}"
        return config.lib_entry("vpi", simulator), environment
    return str(config.lib_name_path("vpi", simulator)), environment
