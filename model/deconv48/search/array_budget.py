"""The budget of a core: that of its worst channel, with the cost and the verdict of the whole."""

from collections.abc import Callable
from dataclasses import replace

from deconv48.accuracy.budget import make_budget
from deconv48.accuracy.channels import ArrayFigures, ChannelFigures, judge_channel
from deconv48.accuracy.figures import BudgetFigures
from deconv48.accuracy.summary import summary_sentences
from deconv48.accuracy.verdict import clock_warnings
from deconv48.datapath import quantise
from deconv48.datapath.array.spread import corners, reach_across, too_narrow
from deconv48.design import Design
from deconv48.hardware.array.estimate import estimate_array
from deconv48.hardware.estimate.resources import Resources, part_capacity
from deconv48.hardware.passes.mapping import mapping_warnings
from deconv48.search.channel_integers import Calibration, calibrate, channel_in_array
from deconv48.signals.recorded import Excerpt
from deconv48.support.results import Progress, no_progress


def whole_budget(
    design: Design,
    recorded: Excerpt | None = None,
    progress: Progress = no_progress,
    calibration: Calibration | None = None,
    meanwhile: Callable[[], object] = lambda: None,
) -> BudgetFigures:
    """Return the budget of a plain filter, or of a core, whose ``calibration`` may be at hand."""
    if not design.layout:
        return make_budget(design, recorded, progress, meanwhile)
    calibration = calibration or calibrate(design, progress)
    core, circuit = calibration.core, estimate_array(calibration.core)
    figures = _core_figures(calibration, circuit.resources, progress)
    worst = next(row for row in figures.by_channel if row.name == figures.worst_channel)
    own = make_budget(worst.design.with_settings({"hardware": None}), recorded, progress, meanwhile)
    clock = design.clock if design.clock_is_stated else None
    failed = {
        "channel": any(row.problems for row in figures.by_channel),
        "spread": figures.too_narrow_for_spread or any(row.problems for row in figures.corners),
        "clock": circuit.misses(clock),
        "size": max(figures.share_of_part.values()) > 1,
    }
    failures = (*own.verdict.failures, *(name for name, fails in failed.items() if fails))
    slices = figures.share_of_part["dsp_slices"]
    verdict = replace(
        own.verdict,
        passed=not failures,
        failures=failures,
        dsp_slices=core.dsp_slices,
        channels=int(figures.channels / slices) if slices else None,
        required_clock=clock,
        clock_estimate=circuit.clock,
        resources=circuit.resources,
        channels_per_part=circuit.part_fit.channels,
        scarcest_resource=circuit.part_fit.limited_by,
    )
    of_the_plain_filter = mapping_warnings(quantise(worst.design))
    warnings = (warning for warning in own.warnings if warning not in of_the_plain_filter)
    whole = replace(
        own,
        passed=verdict.passed,
        latency_cycles=core.latency,
        never_overflows=all(row.never_overflows for row in figures.by_channel),
        fabric_bits=core.flattened().fabric_bits,
        critical_path=circuit.path,
        warnings=(*warnings, *clock_warnings(design), *calibration.warnings),
        verdicts={own.device: verdict},
        core=figures,
        dsp_slices=core.dsp_slices,
        clock_estimate=circuit.clock,
        resources=circuit.resources,
        channels_per_part=verdict.channels_per_part,
        scarcest_resource=verdict.scarcest_resource,
    )
    return replace(whole, summary=summary_sentences(whole))


def _core_figures(
    calibration: Calibration, resources: Resources, progress: Progress
) -> ArrayFigures:
    spec, nominal = calibration.core.spec, calibration.nominal
    layout, widest = spec.layout, spec.shared.widest

    def judged(name: str, design: Design) -> ChannelFigures:
        return replace(judge_channel(design, needs_proof=layout.loadable), name=name)

    channels: list[ChannelFigures] = []
    for name, design in zip(layout.names, calibration.channels, strict=True):
        progress("judging the channels", len(channels) / layout.channels)
        channels.append(judged(name, design))
    ends = corners(nominal, layout.spread)
    reach = reach_across(nominal, widest, layout.spread) if layout.loadable else None
    narrow = tuple(too_narrow(widest, reach)) if reach else ()
    capacity = part_capacity(calibration.core.shell.device)
    return ArrayFigures(
        channels=layout.channels,
        interleave=layout.interleave,
        groups=layout.groups,
        coefficients="loadable" if layout.loadable else "constant",
        interface=layout.interface,
        bus=layout.bus,
        overflow_flags=layout.overflow_flags,
        spread=layout.spread,
        longest_window=widest.window,
        longest_average=widest.average,
        never_overflows_across_spread=not narrow if reach else None,
        too_narrow_for_spread=narrow,
        worst_channel=max(channels, key=lambda row: row.severity).name,
        by_channel=tuple(channels),
        corners=tuple(
            judged(name, channel_in_array(spec.shared, end, True)) for name, end in ends.items()
        ),
        share_of_part={name: getattr(resources, name) / has for name, has in capacity.items()},
    )
