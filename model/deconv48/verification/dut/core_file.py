"""The keys of ``core.toml``, in which a team describes its DUT."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    FiniteFloat,
    PlainValidator,
    ValidationError,
)

from deconv48.datapath import Datapath
from deconv48.design.diagnostics import Origin, explain
from deconv48.design.loading import read_toml
from deconv48.design.schema import Choice, Table
from deconv48.design.tables import Settings, Tables, plain_copy
from deconv48.hardware.ports import EVENT_PORT, OUTPUT_PORT, VALID_PORT, data_ports
from deconv48.support.errors import InputError

MOST_LATENCY = 4096
SLICED = re.compile(r"(\w[\w$]*)(?:\[(\d{1,4})(?::(\d{1,4}))?\])?", re.ASCII)

T = TypeVar("T")


def _matching(pattern: str, what: str) -> Callable[[str], str]:
    def check(text: str) -> str:
        if len(text) > 200 or not re.fullmatch(pattern, text, re.ASCII):
            raise InputError(f"{text[:60]!r} is not {what}")
        return text

    return check


# These are the only texts of a description that reach HDL or a command.
check_name = _matching(r"[A-Za-z_][\w$]*", "a plain HDL name")
Name = Annotated[str, AfterValidator(check_name)]
Word = Annotated[str, AfterValidator(_matching(r"\w[\w.]*", "made of letters, digits, _ and ."))]
check_port_bits = _matching(SLICED.pattern, "a port's name, or its bits as name[25:0]")
DataPort = Annotated[str, AfterValidator(check_port_bits)]


def _check_output_data(given: object) -> str | dict[str, str]:
    if isinstance(given, str):
        return check_port_bits(given)
    if isinstance(given, dict) and given and all(isinstance(p, str) for p in given.values()):
        return {str(node): check_port_bits(port) for node, port in given.items()}
    raise InputError('give a port, or a port for each node, as in { height = "m_data[25:0]" }')


def _check_range(given: object) -> tuple[str, str]:
    match given:
        case [int() | str() as least, int() | str() as most]:
            return str(least), str(most)
        case dict():
            raise InputError('put a name with a dot in quotes, as in "section1.A1" = [0, 100]')
    raise InputError("give the least and the most that the DUT accepts, as in [8, 255]")


OneOrMore = Annotated[list[T], BeforeValidator(lambda v: v if isinstance(v, list) else [v])]
Clocks = Annotated[int, Field(ge=0, le=1 << 20)]
Latency = Annotated[int, Field(ge=0, le=MOST_LATENCY)]
Values = dict[str, int | bool | str]


class Text(Table):
    text: Word


class ResetTable(Table):
    port: Name
    active: Choice[Literal["high", "low"]] = "high"
    clocks: Annotated[Clocks, Field(ge=1)] = 1
    wait: Clocks = 4
    needs_enable: bool = False


class InputTable(Table):
    data: DataPort
    valid: Name | None = None
    ready: Name | None = None
    enable: Name | None = None
    spacing: Annotated[int, Field(ge=1, le=1024)] = 1


class OutputTable(Table):
    data: Annotated[str | dict[str, str], PlainValidator(_check_output_data)]
    node: str | None = None
    valid: Name | None = None
    ready: Name | None = None
    latency: Latency | None = None
    discard: Latency | None = None
    lsb: FiniteFloat | None = None


class CoreFile(Table):
    version: Literal[1] = 1
    sources: Annotated[OneOrMore[str], Field(min_length=1)]
    top: Name
    parameters: dict[str, int | bool | FiniteFloat | str | Text] = Field(default={})
    includes: OneOrMore[str] = Field(default=[])
    defines: dict[str, int] = Field(default={})
    libraries: dict[str, OneOrMore[str]] = Field(default={})
    files: OneOrMore[str] = Field(default=[])
    clock: Annotated[OneOrMore[Name], Field(min_length=1)]
    reset: ResetTable | None = None
    input: InputTable
    output: OutputTable
    tie: Values = Field(default={})
    setup: Annotated[list[Values], Field(max_length=4096)] = Field(default=[])
    vary: dict[str, Annotated[tuple[str, str], PlainValidator(_check_range)]] = Field(default={})


def read_core_file(given: Path | Settings) -> tuple[CoreFile, Origin, Path]:
    """Return a description, its place for messages, and the folder that its paths start from."""
    if isinstance(given, Path):
        (tables, origin), folder = read_toml(given), given.parent
    else:
        tables, origin, folder = plain_copy(given), Origin("core"), Path()
    if "generics" in tables and "parameters" not in tables:
        tables["parameters"] = tables.pop("generics")
    if isinstance(tables.get("reset"), str):
        tables["reset"] = {"port": tables["reset"]}
    if "latency" in tables and isinstance(output := tables.get("output"), dict):
        tables["output"] = {"latency": tables.pop("latency")} | output
    try:
        return CoreFile.model_validate(tables), origin, folder
    except ValidationError as error:
        raise explain(error, CoreFile, origin) from None


def generated_ports(name: str, datapath: Datapath | None = None) -> Tables:
    """Return the description of the RTL that a build holds, all but its sources.

    Without the ``datapath``, it is taken to have one output and no events.
    """
    output: Tables = {"data": OUTPUT_PORT}
    if datapath and datapath.further_outputs:
        output["data"] = {node: port for port, node in data_ports(datapath).items()}
    if datapath and datapath.has_trigger:  # checked in every sample, with the trapezoid
        output["data"][datapath.when] = EVENT_PORT
    elif datapath and datapath.when:
        output["valid"] = VALID_PORT
    return {
        "top": f"{name}_top",
        "clock": "clk",
        "reset": {"port": "rst"},
        "input": {"data": "adc", "enable": "ce"},
        "output": output,
        "tie": {"baseline": "baseline"},
    }
