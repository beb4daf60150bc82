"""Whether a design meets its tolerance, on its own device and on the other."""

from typing import Any

from deconv48.analysis import signals
from deconv48.analysis.wordlengths import unpinned
from deconv48.analysis.yardstick import Yardstick
from deconv48.datapath import Datapath, quantise
from deconv48.datapath.checks import is_usable
from deconv48.design import Design
from deconv48.design.devices import DEVICES
from deconv48.errors import InputError
from deconv48.hardware.mapping import count_slices

ASSUMED_TOLERANCE = 0.01  # of the smallest pulse, where word lengths need one and none is set


def working_tolerance(design: Design) -> float:
    return design._file.budget.tolerance or ASSUMED_TOLERANCE * signals.heights(design)[0]


class Judge:
    """Holds datapaths against a design's ``[budget]``."""

    def __init__(self, design: Design) -> None:
        self._table, self._heights = design._file.budget, signals.heights(design)
        self._pulses = Yardstick.pulses(design)
        rate = self._table.count_rate
        self._stream = Yardstick.stream(design, rate) if rate else None

    def verdict(self, datapath: Datapath) -> dict[str, Any]:
        table, pulses = self._table, self._pulses.score(datapath)
        stream = self._stream.score(datapath) if self._stream else None
        stream_tolerance = table.stream_tolerance or table.tolerance
        overflows = pulses.overflow_count + (stream.overflow_count if stream else 0)
        failures = {
            "unstable": not all(map(is_usable, datapath.sections)),
            "overflow": overflows > 0,
            "pulse_error": table.tolerance is not None and pulses.error > table.tolerance,
            "stream_error": stream and stream_tolerance and stream.error > stream_tolerance,
        }
        by_height = pulses.errors.reshape(len(self._heights), -1).max(axis=1)
        slices, device = count_slices(datapath), DEVICES[datapath.device]
        return {
            "device": datapath.device,
            "passed": not any(failures.values()),
            "failures": [name for name, failed in failures.items() if failed],
            "tolerance": table.tolerance,
            "error": pulses.error,
            "by_height": [
                {"height": h, "error": e} for h, e in zip(self._heights, by_height, strict=True)
            ],
            "records": len(pulses.errors) // len(self._heights),
            "samples": self._pulses.codes.shape[1],
            "count_rate": table.count_rate,
            "stream_tolerance": stream_tolerance if stream else None,
            "stream_error": stream.error if stream else None,
            "overflow_count": overflows,
            "sample_bits": max(s.output.format.bits for s in datapath.sections if s.name != "gain"),
            "dsp_slices": slices,
            "part": device.part,
            "channels": device.part_slices // slices if slices else None,
        }


def device_verdicts(design: Design) -> dict[str, dict[str, Any]]:
    """Judge the design as it is, then with the other device's own word lengths."""
    judge, own = Judge(design), design._file.datapath
    verdicts: dict[str, dict[str, Any]] = {own.device: judge.verdict(quantise(design))}
    for name, device in DEVICES.items():
        if name != own.device:
            options: dict[str, Any] = {"device": name, "sample_bits": device.wide_port_bits}
            if own.nodes:  # short coefficients may have been good only as pinned
                options["coefficient_bits"] = max(
                    own.coefficient_bits or 0, device.narrow_port_bits
                )
            try:
                moved = quantise(unpinned(design, **options))
            except InputError:  # modular arithmetic may not fit the shorter word
                moved = quantise(unpinned(design, differentiator="first", **options))
            verdicts[name] = judge.verdict(moved)
    return verdicts
