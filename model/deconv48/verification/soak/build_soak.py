"""The soak and the coverage of a build's own RTL. Each kind of circuit has its own stimuli."""

from collections.abc import Sequence

from deconv48.support.outputs import temporary_folder
from deconv48.support.results import Progress
from deconv48.verification.checks import Check
from deconv48.verification.covered import CoverageCounter
from deconv48.verification.dut.player import DutPlayer
from deconv48.verification.scoreboard.bursts import bursts_of
from deconv48.verification.simulation.build_bench import Bench
from deconv48.verification.simulation.playing import as_dut
from deconv48.verification.soak.dut_soak import DutSoak
from deconv48.verification.soak.request import Soak, SoakRequest
from deconv48.verification.vectors.reader import StoredCase


def soak_build(
    bench: Bench,
    cases: Sequence[StoredCase],
    request: SoakRequest,
    counter: CoverageCounter,
    progress: Progress,
) -> tuple[Check, Soak]:
    """The plain filter is soaked like any DUT."""
    if not cases[0].channel:
        from deconv48.verification.soak.array import soak_array

        return soak_array(bench, cases, request, counter, progress)
    with temporary_folder() as scratch:
        description = as_dut(bench.name, bench.sources, cases[0].datapath)
        player = DutPlayer(description, cases, bench.simulator, scratch, for_speed=request.is_long)
        return DutSoak(player, request, progress).run(counter)


def count_own_cases(cases: Sequence[StoredCase], counter: CoverageCounter) -> None:
    if cases and not cases[0].channel:
        from deconv48.verification.soak.array import count_array_cases

        count_array_cases(cases, counter)
        return
    for case in cases:
        counter.add_bursts(case, bursts_of(case), case.datapath.results, baseline=None)
