"""``registers``: the writes that load an array's channels."""

import csv
import io
import json
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from deconv48.accuracy.channels import judge_channel
from deconv48.accuracy.count_rate import LimitedBy
from deconv48.accuracy.events.checks import trigger_findings, trigger_kind
from deconv48.accuracy.settling import settling_samples
from deconv48.api.arguments import input_files, optional_path
from deconv48.datapath import quantise
from deconv48.datapath.array.channels import TooNarrowError, for_built_array
from deconv48.datapath.array.sizing import size_array
from deconv48.datapath.array.trigger import with_shared_trigger, with_trigger_for
from deconv48.design import Design, as_design, load
from deconv48.hardware.array.register_map import Register, RegisterMap, Write
from deconv48.hardware.hdl.rtl import environment
from deconv48.search.channel_integers import (
    Stream,
    channel_in_array,
    channel_warnings,
    on_each_stream,
    settings_of,
)
from deconv48.support.errors import InputError, argument, setting
from deconv48.support.outputs import StrPath, csv_text, output_folder, write_text
from deconv48.support.results import JsonResult, Progress, no_progress
from deconv48.support.textfile import read_text

FORMAT_VERSION = 1

_SETTLED_WITHOUT_TOLERANCE = 0.1  # in codes


@dataclass(frozen=True)
class ChannelLoad:
    """A channel that has ``problems`` is refused, and gets no ``writes``.

    ``design`` has the array's words and the channel's integers, so ``simulate`` gives its bits.
    After a commit, discard ``settling_samples`` results. The later ones lack at most
    ``settling_error`` codes, whatever came before the commit. None means that it never settles.
    """

    channel: int
    name: str
    problems: tuple[str, ...]
    never_overflows: bool = False
    error: float | None = None  # in codes, on the whole pulses of [budget]
    stream_error: float | None = None  # the larger one, if the design and the array state a stream
    trapezoid_lsb: float | None = None
    settings: Mapping[str, int] = field(default_factory=dict)
    writes: tuple[Write, ...] = ()
    design: Design | None = field(default=None, repr=False)
    error_bound: float | None = None  # in codes, for any input
    count_rate_limit: float | None = None  # in Hz, up to which the stream's tolerance holds
    count_rate_limited_by: LimitedBy | None = None
    settling_samples: int | None = None
    settling_error: float | None = None


@dataclass(frozen=True)
class Registers(JsonResult):
    """It has ``passed`` if no channel is refused.

    ``status`` has the registers for ``out_of_turn``, which share addresses with those in ``map``.
    """

    format_version: int
    name: str
    passed: bool
    identity: int
    map: tuple[Register, ...]
    channels: tuple[ChannelLoad, ...]
    warnings: tuple[str, ...]
    status: tuple[Register, ...] = ()
    address_bits: int = 0  # of the bus

    def to_csv(self) -> str:
        """Return the writes, in their order."""
        text = io.StringIO()
        rows = csv.writer(text, lineterminator="\n")
        rows.writerow(("channel", "name", "register", "address", "data"))
        rows.writerows(
            (own.channel, csv_text(own.name), w.register, f"0x{w.address:02X}", f"0x{w.data:08X}")
            for own in self.channels
            for w in own.writes
        )
        return text.getvalue()


def registers(
    design: Design | StrPath,
    output: StrPath | None = None,
    *,
    core: Design | StrPath | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> Registers:
    """Choose each channel's integers, prove them free of overflow, and check their error.

    A channel is judged as ``budget`` would, and on the stream of the array as well.

    Parameters
    ----------
    design
        A design, or the name of a preset or a file, with the channels to load.
    output
        A folder for the writes as JSON, CSV and a C header. It is written if no channel is refused.
    core
        The array to load: a build's folder or a design. By default it is the design's own.
    force
        Replace files that deconv48 did not write.
    progress
        Called with what is being done, and the share that is finished or None.
    """
    design = as_design(design)
    if design.equations:
        cure = "their constants are built in, so change them and build again"
        raise design.error("datapath.structure", f"equations have no registers; {cure}")
    path = None if isinstance(core, Design) else optional_path(core)
    build = path if path and path.is_dir() else None
    built = _design_of(build) if build else as_design(design if core is None else core)
    if not (layout := built.layout) or not layout.loadable:
        cure = setting("hardware.coefficients", "loadable")
        raise built.error(
            "hardware.coefficients",
            f"an array with constant coefficients has no registers; use {cure}, or name a loadable "
            f"array with {argument('core')}",
        )
    sizing = size_array(built.without_trigger())
    if built.trigger:
        sizing = with_shared_trigger(built, sizing)
    register_map = RegisterMap.of(sizing.shared, layout)
    if build:
        register_map = _as_built(register_map, build)
    designs, stream = list(sizing.channels), None
    if core is not None:
        designs, stream = for_built_array(design, sizing.nominal, layout), Stream.of(sizing.nominal)
        suited = {own: with_trigger_for(sizing.nominal, own) for own in dict.fromkeys(designs)}
        designs = [suited[own] for own in designs]
    known: dict[Design, ChannelLoad] = {}
    channels = []
    for number, (name, own) in enumerate(zip(layout.names, designs, strict=True)):
        progress(f"channel {name}", number / layout.channels)
        found = known[own] = known.get(own) or _load(register_map, own, stream)
        writes = () if found.problems else register_map.writes(number, found.settings)
        channels.append(replace(found, channel=number, name=name, writes=writes))
    channels, doubts = _with_checked_triggers(channels)
    result = Registers(
        format_version=FORMAT_VERSION,
        name=design.name,
        passed=not any(own.problems for own in channels),
        identity=register_map.identity,
        map=register_map.registers,
        channels=tuple(channels),
        warnings=(*channel_warnings(layout, sizing.shared, designs), *doubts),
        status=register_map.status_registers,
        address_bits=register_map.address_bits,
    )
    if result.passed and (target := optional_path(output)):
        with output_folder(target, "registers", force, input_files(design, None)) as folder:
            write_registers(result, built.with_settings({"name": design.name}), folder)
    return result


def write_registers(result: Registers, array: Design, folder: Path) -> None:
    header = environment(array).get_template("array/registers.h.j2").render(vars(result))
    write_text(folder / f"{array.hardware_name}_registers.h", header)
    write_text(folder / "registers.csv", result.to_csv())
    write_text(folder / "registers.json", result.to_json())


def _load(register_map: RegisterMap, design: Design, stream: Stream | None) -> ChannelLoad:
    try:
        pinned = channel_in_array(register_map.shared, design, True, stream)
    except TooNarrowError as error:
        return ChannelLoad(0, "", (str(error),))
    streams = on_each_stream(pinned.without_trigger(), stream)
    judged = [judge_channel(held, needs_proof=True) for held in streams]
    found = min(judged, key=lambda row: row.count_rate_limit)
    datapath = quantise(pinned.without_trigger())
    stream_errors = [row.stream_error for row in judged if row.stream_error is not None]
    settling_error = _settling_error(pinned.tables.budget.tolerance, found.error)
    return ChannelLoad(
        channel=0,
        name="",
        problems=tuple(dict.fromkeys(problem for row in judged for problem in row.problems)),
        never_overflows=found.never_overflows,
        error=found.error,
        stream_error=max(stream_errors, default=None),
        trapezoid_lsb=datapath.lsb(datapath.output),
        settings=settings_of(register_map.shared, pinned),
        design=pinned,
        error_bound=found.error_bound,
        count_rate_limit=found.count_rate_limit,
        count_rate_limited_by=found.count_rate_limited_by,
        settling_samples=settling_samples(datapath, settling_error),
        settling_error=settling_error,
    )


def _with_checked_triggers(loads: Sequence[ChannelLoad]) -> tuple[list[ChannelLoad], list[str]]:
    """Refuse the channels whose trigger does not suit their pulses. Returns warnings too."""
    first_of_kind: dict[Hashable, Design] = {}
    checked, warnings = [], []
    for own in loads:
        problems = list(own.problems)
        if own.design and own.design.trigger:
            kind = trigger_kind(own.design)
            is_first = kind not in first_of_kind
            for finding in trigger_findings(first_of_kind.setdefault(kind, own.design)):
                if finding.failure:
                    problems.append(finding.message)
                elif is_first:
                    warnings.append(f"in channel {own.name}, {finding.message}")
        writes = () if problems else own.writes
        checked.append(replace(own, problems=tuple(problems), writes=writes))
    return checked, warnings


def _settling_error(tolerance: float | None, error: float) -> float:
    """Return what the tolerance leaves beside the channel's own error, but a tenth at least."""
    return max(tolerance - error, tolerance / 10) if tolerance else _SETTLED_WITHOUT_TOLERANCE


def _design_of(build: Path) -> Design:
    if not (build / "design.toml").is_file():
        raise InputError(f"{build} has no design.toml; give a folder that build has written")
    return load(build / "design.toml")


def _as_built(register_map: RegisterMap, build: Path) -> RegisterMap:
    """Return the map with the identity and the status that the build's hardware has."""
    path = build / "registers/registers.json"
    try:
        loads = json.loads(read_text(path, 1 << 26))
        identity = loads["identity"]
        signs = {register["name"]: register["signed"] for register in loads["map"]}
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is missing or damaged; restore it, or build again") from None
    if "status" not in loads:
        register_map = replace(register_map, has_status=False)
    for candidate in (register_map, replace(register_map, first_identity=True)):
        # The first identity is blind to the sign of the codes, but the stored map is not.
        signs_agree = all(signs.get(r.name) == r.signed for r in candidate.registers)
        if candidate.identity == identity and signs_agree:
            return candidate
    raise InputError(
        f"{build / 'design.toml'} no longer describes the array that was built; "
        "restore the file, or build again"
    )
