"""Reads Verilog files through Yosys, as one flat list of cells, and refuses what has no meaning
as a circuit on one clock."""

import json
import re
import subprocess
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from deconv48.support.outputs import temporary_folder
from deconv48.support.tools import check_had_room, running_tool

Wire = int | str  # Yosys's number for one bit, or "0", "1", "x" or "z"
Wires = tuple[Wire, ...]

# No pass here optimises, as that would pick a value for an X or lean on an initial value.
# insbuf makes a cell of each assignment outside the slices, so that no second driver is lost.
_SCRIPT = (
    "read_verilog -defer -I folder {files}; hierarchy -check -top {top}; proc -norom -noopt; "
    "setattr -unset keep_hierarchy; setattr -mod -unset keep_hierarchy; "
    "delete t:$meminit*; insbuf *DSP48[AE]1 %n; flatten; memory_collect; write_json circuit.json"
)


class UnprovenError(Exception):
    """The proof cannot go on. The argument says why."""


@dataclass(frozen=True)
class Cell:
    kind: str  # Yosys's, less the $
    name: str
    place: str  # the file and the line
    numbers: Mapping[str, int]  # its parameters
    inputs: Mapping[str, Wires]
    output: Wires


@dataclass(frozen=True)
class Module:
    inputs: Mapping[str, Wires]
    outputs: Mapping[str, Wires]
    nets: Mapping[str, Wires]
    flip_flops: Sequence[Cell]
    memories: Sequence[Cell]
    drivers: Mapping[Wire, Cell]


def read_module(files: Sequence[Path], models: str, top: str, deadline: float) -> Module:
    """``models`` is the Verilog of the slices."""
    with temporary_folder() as scratch:
        # Yosys splits its script at blanks and semicolons, so it sees only our own file names.
        links = {f"source{n}.v": path for n, path in enumerate(files)}
        for link, path in (links | {"folder": files[0].parent}).items():
            (scratch / link).symlink_to(path.resolve())
        (scratch / "slices.v").write_text(models)
        script = _SCRIPT.format(files=" ".join(["slices.v", *links]), top=top)
        command, pipe = ["yosys", "-q", "-p", script], subprocess.PIPE
        with running_tool(command, cwd=scratch, stdout=pipe, stderr=pipe) as done:
            try:
                _, errors = done.communicate(timeout=deadline - time.monotonic())
            except subprocess.TimeoutExpired:
                raise TimeoutError from None
        text = errors.decode(errors="replace")
        check_had_room(text)
        if not done.returncode:
            text = (scratch / "circuit.json").read_text()

    def named(message: str) -> str:
        return re.sub(r"source\d+\.v", lambda m: links.get(m[0], Path(m[0])).name, message)

    if done.returncode:
        last_line = (text.strip().splitlines() or ["it stopped"])[-1]
        if models and "defparam" in last_line:  # its words for setting a localparam
            raise UnprovenError("a slice has an attribute that its model may ignore")
        raise UnprovenError(f"Yosys cannot read the files: {named(last_line)}")
    found, cells = json.loads(text)["modules"][top], []
    for name, cell in found["cells"].items():
        directions, pins = cell.get("port_directions", {}), cell["connections"]
        inputs = {pin: tuple(pins[pin]) for pin in pins if directions.get(pin) == "input"}
        output = tuple(wire for pin in pins if pin not in inputs for wire in pins[pin])
        numbers = {
            key: int(bits, 2)
            for key, bits in cell["parameters"].items()
            if re.fullmatch("[01]+", bits)
        }
        place = named(cell["attributes"].get("src", top).split("|")[0]).rsplit("-", 1)[0]
        cells += [Cell(cell["type"].removeprefix("$"), name, place, numbers, inputs, output)]
    ports = {name: tuple(port["bits"]) for name, port in found["ports"].items()}
    outputs = [name for name, port in found["ports"].items() if port["direction"] == "output"]
    nets = {n: tuple(net["bits"]) for n, net in found["netnames"].items() if not net["hide_name"]}
    return _connected([cell for cell in cells if cell.output], ports, outputs, nets)


def _connected(
    cells: list[Cell], ports: dict[str, Wires], outputs: list[str], nets: dict[str, Wires]
) -> Module:
    inputs = {name: wires for name, wires in ports.items() if name not in outputs}
    driven: set[Wire] = {"0", "1", "x", "z"}
    for wires in (*inputs.values(), *(cell.output for cell in cells)):
        for wire in wires:
            if wire in driven:
                names = [name for name in nets if wire in nets[name]]
                raise UnprovenError(f"{min(names, key=len, default='a net')} has two drivers")
            driven.add(wire)
    buffered = {cell.output[0]: cell.inputs["A"][0] for cell in cells if cell.kind == "_BUF_"}

    def source(wire: Wire) -> Wire:
        for _ in range(len(buffered) + 1):
            if wire not in buffered:
                return wire if wire in driven else "x"
            wire = buffered[wire]
        raise UnprovenError("a net is assigned to itself")

    def sources(named: Mapping[str, Wires]) -> dict[str, Wires]:
        return {name: tuple(map(source, wires)) for name, wires in named.items()}

    cells = [
        Cell(c.kind, c.name, c.place, c.numbers, sources(c.inputs), c.output)
        for c in cells
        if c.kind != "_BUF_"
    ]
    for cell in cells:
        _check_clock(cell, inputs.get("clk", ()))
    return Module(
        inputs=inputs,
        outputs=sources({name: ports[name] for name in outputs}),
        nets=sources(nets),
        flip_flops=[cell for cell in cells if cell.kind == "dff"],
        memories=[cell for cell in cells if cell.kind == "mem_v2"],
        drivers={wire: cell for cell in cells for wire in cell.output},
    )


def _check_clock(cell: Cell, clock: Wires) -> None:
    if cell.kind == "dff":
        right = cell.inputs["CLK"] == clock and cell.numbers["CLK_POLARITY"] == 1
    elif cell.kind == "mem_v2":
        edges = [cell.numbers.get(key) for key in ("WR_CLK_ENABLE", "WR_CLK_POLARITY")]
        right = cell.inputs["WR_CLK"] == clock and edges == [1, 1]
        if not right or cell.numbers["RD_CLK_ENABLE"]:
            raise UnprovenError(
                f"{cell.place}: a memory needs one write port, on clk's rising edge"
            )
    else:
        right = not re.search("ff|latch", cell.kind)
    if not right:
        raise UnprovenError(
            f"{cell.place}: a register changes at other times than clk's rising edge"
        )
    if any(set(clock) & set(wires) for pin, wires in cell.inputs.items() if "CLK" not in pin):
        raise UnprovenError(f"{cell.place}: logic reads the clock")
