"""What ``[hardware]`` says of an array: a circuit with channels, loadable settings or a stream."""

from dataclasses import dataclass

from deconv48.design.diagnostics import Origin
from deconv48.design.schema import MAX_CHANNELS, Bus, DesignFile, HardwareTable, Interface

LAYOUT_KEYS = tuple(key for key in HardwareTable.model_fields if key not in ("name", "clock"))

_ONLY_IF_LOADABLE = ("bus", "spread", "longest_window", "longest_average")
_USUAL_SPREAD = 0.1


@dataclass(frozen=True)
class Layout:
    """``interleave`` consecutive channels are a group, and share its slices in time."""

    names: tuple[str, ...]  # of the channels, as in [channels], by their number in the array
    interleave: int
    loadable: bool
    interface: Interface
    overflow_flags: bool
    bus: Bus | None
    spread: float

    @property
    def channels(self) -> int:
        return len(self.names)

    @property
    def groups(self) -> int:
        return -(-self.channels // self.interleave)


def read_layout(file: DesignFile, origin: Origin) -> Layout | None:
    """Return None for the plain filter of one channel."""
    table = file.hardware
    loadable = table.coefficients == "loadable"
    for key in _ONLY_IF_LOADABLE:
        if getattr(table, key) is not None and not loadable:
            raise origin.error(
                f"hardware.{key}", 'needs coefficients = "loadable"; add that, or remove this'
            )
    interleave, interface = table.interleave or 1, table.interface or "plain"
    is_plain = (table.channels or 1, interleave, interface) == (1, 1, "plain")
    if is_plain and not loadable and not table.overflow_flags:
        return None
    spread = table.spread
    if spread is None:
        spread = _USUAL_SPREAD if loadable else 0.0
    return Layout(
        names=_channel_names(file, table.channels or len(file.channels) or interleave, origin),
        interleave=interleave,
        loadable=loadable,
        interface=interface,
        overflow_flags=table.overflow_flags is not False,
        bus=(table.bus or "write_port") if loadable else None,
        spread=spread,
    )


def _channel_names(file: DesignFile, count: int, origin: Origin) -> tuple[str, ...]:
    """Tables with the array's own numbers keep them. Others take the channels in their order."""
    numbers = tuple(map(str, range(min(count, MAX_CHANNELS))))
    if set(file.channels) <= set(numbers):
        return numbers
    if len(file.channels) != len(numbers):
        raise origin.error(
            "hardware.channels",
            f"the array has {len(numbers)} channels, and [channels] has {len(file.channels)} "
            f"tables with other names than 0 to {len(numbers) - 1}; give one table for each "
            "channel, or name the tables by those numbers",
        )
    return tuple(file.channels)
