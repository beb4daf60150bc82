"""Reads vector sets back."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from deconv48.datapath import Datapath
from deconv48.datapath.storage import restore
from deconv48.design.tables import Tables
from deconv48.hardware.port_engine import Signals
from deconv48.hardware.ports import PortTable, plain_ports, port_table
from deconv48.support.errors import InputError, argument, suggest
from deconv48.support.outputs import checksum
from deconv48.verification.vectors.manifest import PLAIN_VERSION, read_manifest
from deconv48.verification.vectors.stimuli import Clocks, Stimulus
from deconv48.verification.vectors.word_files import (
    clock_file,
    expected_file,
    port_bits,
    read_hex,
    read_lanes,
)


@dataclass(frozen=True)
class StoredChannel:
    """The filter that turns ``input.hex`` into ``expected.hex``, whatever today's defaults."""

    datapath: Datapath
    baseline: int


@dataclass(frozen=True)
class StoredCase:
    """A case on disk.

    Every case can be played clock by clock, through its ``ports``. One with a ``channel`` can also
    be played sample by sample, at any latency. An array's case has none, and so refuses to give
    ``datapath``, ``baseline``, ``codes()`` and ``expected()``.
    """

    folder: Path
    checksums: dict[str, str]
    design_tables: Tables
    latency_cycles: int
    set_cases: tuple[str, ...]
    ports: PortTable
    interleave: int
    channel: StoredChannel | None

    @property
    def name(self) -> str:
        return self.folder.resolve().name

    @property
    def constants(self) -> dict[str, int]:
        """Those of the design's equations."""
        return dict(self.design_tables.get("datapath", {}).get("constants") or {})

    def altered_files(self) -> list[str]:
        """Return the files that are missing or differ from their checksums."""
        return [
            name
            for name, expected in self.checksums.items()
            if not _is_intact(self.folder / name, expected)
        ]

    # Clock by clock.

    def signals(self, ports: Iterable[str]) -> Signals:
        """Return the stored words of some ports."""
        signals: Signals = {}
        for name in ports:
            port, path = self.ports[name], self.folder / clock_file(name)
            words = read_lanes(path, port.lanes, port.bits, port.signed)
            if any(len(other) != len(words) for other in signals.values()):
                raise InputError(f"{path} is not as long as the others; build the vectors again")
            signals[name] = words
        return signals

    def inputs(self) -> Signals:
        """Return the stored inputs or, if there are none, the samples played without a pause."""
        if clock_file("rst") in self.checksums:
            return self.signals(name for name, port in self.ports.items() if port.is_input)
        clocks = Stimulus(self.name, "", self.codes(), self.baseline).played(self.latency_cycles)
        return {name: words[:, None] for name, words in clocks._asdict().items()}

    # Sample by sample.

    @property
    def datapath(self) -> Datapath:
        return self._required_channel().datapath

    @property
    def baseline(self) -> int:
        return self._required_channel().baseline

    def codes(self) -> NDArray[np.int64]:
        adc = self.datapath.adc
        return read_hex(self.folder / "input.hex", adc.bits, adc.signed)

    def expected(self, node: str | None = None) -> NDArray[np.int64]:
        """Return the stored words of one of the datapath's results, by default the output."""
        stage = self.datapath.stage(node or self.datapath.output)
        path = self.folder / expected_file(self.datapath, stage.name)
        return read_hex(path, port_bits(stage.output), stage.output.signed)

    def clocks(self) -> Clocks:
        """Return ``inputs()`` in the form that the plain filter's model takes."""
        self._required_channel()
        return Clocks(**{name: words[:, 0] for name, words in self.inputs().items()})

    def has_controls(self) -> bool:
        """Whether the case's clocks hold a reset or a stall."""
        clocks = self.clocks()
        return bool(clocks.rst.any() or not clocks.ce.all())

    def _required_channel(self) -> StoredChannel:
        if self.channel is None:
            raise InputError(
                f"{self.folder} is a case for a whole array, and this takes those of one plain "
                f"channel; build the design with {argument('channel')}, or without its "
                "[hardware] layout"
            )
        return self.channel


def _is_intact(path: Path, expected: str) -> bool:
    # A checkout on Windows may have changed the line ends, and no word with them.
    return path.is_file() and expected in (checksum(path), checksum(path, plain_newlines=True))


def open_case(folder: Path) -> StoredCase:
    with read_manifest(folder) as manifest:
        if manifest["format_version"] == PLAIN_VERSION:
            channel = StoredChannel(restore(manifest["datapath"]), int(manifest["baseline"]))
            ports, interleave = port_table(plain_ports(channel.datapath)), 1
        else:
            channel = None
            ports = TypeAdapter(PortTable).validate_python(manifest["ports"])
            interleave = int(manifest["core"]["layout"]["interleave"])
        return StoredCase(
            folder=folder,
            checksums=dict(manifest["checksums"]),
            design_tables=dict(manifest["design"]),
            latency_cycles=int(manifest["latency_cycles"]),
            set_cases=tuple(map(str, manifest.get("set_cases", ()))),
            ports=ports,
            interleave=interleave,
            channel=channel,
        )


def open_cases(folder: Path, names: Sequence[str] = ()) -> list[StoredCase]:
    """Open a vector set's cases, all or those named."""
    found = sorted(path.name for path in folder.glob("[!.]*") if path.is_dir())
    if not found:
        raise InputError(f"{folder} holds no vector cases; give a folder that build has written")
    for name in names:
        if name not in found:
            raise InputError(f"{folder} has no case {name!r}; {suggest(name, found)}")
    return [open_case(folder / name) for name in names or found]


def missing_cases(cases: Sequence[StoredCase]) -> list[str]:
    """Return the cases that the manifests list for the set, and that are not among these."""
    listed = {name for case in cases for name in case.set_cases}
    return sorted(listed - {case.name for case in cases})
