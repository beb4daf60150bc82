"""The sentences of a budget that speak of a whole core."""

from collections.abc import Iterator

from deconv48.accuracy.channels import ArrayFigures
from deconv48.accuracy.figures import BudgetFigures
from deconv48.design.devices import DEVICES
from deconv48.hardware.estimate.resources import RESOURCE_TITLES
from deconv48.support.wording import figure, listed, with_unit


def core_verdict(figures: BudgetFigures, core: ArrayFigures, errors: str) -> Iterator[str]:
    """``errors`` says how far off the worst channel is."""
    verdict, worst = figures.verdict, f"channel {core.worst_channel}"
    faults = [
        f"Channel {row.name} is refused: {problem}."
        for row in core.by_channel
        if row.name == core.worst_channel
        for problem in row.problems
    ]
    if "clock" in verdict.failures:
        rates = (
            with_unit(rate or 0, "Hz") for rate in (verdict.clock_estimate, verdict.required_clock)
        )
        faults.append("It is too slow, at an estimated {} where {} are needed.".format(*rates))
    if "size" in verdict.failures:
        faults.append(f"It does not fit the {verdict.part}.")
    if "spread" in verdict.failures:
        faults.append("Its words do not suit the whole spread.")
    outcome = "is good enough" if verdict.tolerance else "has no budget.tolerance to meet"
    opening = (
        f"On {DEVICES[figures.device].title} the core {outcome if verdict.passed else 'fails'}."
    )
    if len({row.design for row in core.by_channel}) > 1:
        whose = f"The errors are those of {worst}, the worst of its {core.channels}."
    else:
        whose = f"Its {core.channels} channels are alike." * (core.channels > 1)
    yield " ".join(filter(None, [opening, *faults, whose, errors]))
    if core.coefficients == "loadable":
        yield " ".join(_across_spread(core))


def _across_spread(core: ArrayFigures) -> Iterator[str]:
    yield (
        f"Its settings are loadable, for time constants and gains within {100 * core.spread:g}%, "
        f"M up to {core.longest_window} and N up to {core.longest_average}."
    )
    if core.never_overflows_across_spread:
        yield "It is proved that no such setting overflows, on any input and any baseline."
    elif nodes := core.too_narrow_for_spread:
        yield (
            f"There is no proof that {listed(nodes)} can hold them all; leave the words to the "
            "defaults, or lower hardware.spread or hardware.longest_window."
        )
    else:
        yield "With this structure, registers proves each setting free of overflow on its own."
    if core.corners:
        worst = max(core.corners, key=lambda row: row.severity)
        reason = f"it is refused: {worst.problems[0]}" if worst.problems else ""
        yield (
            f"At the worst corner of the spread ({worst.name}), "
            f"{reason or f'the trapezoid is off by up to {figure(worst.error)} codes'}."
        )


def core_cost(figures: BudgetFigures, core: ArrayFigures) -> str:
    def share(name: str) -> str:
        count, title = getattr(figures.resources, name), RESOURCE_TITLES[name]
        title += "s" * (name == "block_rams" and count != 1)
        return f"{count:,g} {title} ({figure(100 * core.share_of_part[name], 2)}%)"

    slices, *others = map(share, RESOURCE_TITLES)
    turns = f"{core.interleave} channels take turns on each set of slices. " * (core.interleave > 1)
    return (
        f"{turns}Of the {figures.verdict.part}, the whole core takes {slices} and an estimated "
        f"{listed(others)}. Its pipeline is {figures.latency_cycles} clocks long."
    )
