"""Measures the strength of the default cases: of the mutants that a soak kills, how many do they?

    python bench/mutation.py [CORE ...] [--mutants 300] [--seed 1] [--soak 4194304]

It needs Yosys and Verilator. docs/reference/test-vectors.md has the method and the figures.
"""

import argparse
import re
import tempfile
import tomllib
from dataclasses import dataclass
from pathlib import Path

from mutation_netlists import TOP, Mutants

import deconv48
from deconv48.hardware.hdl.rtl import write_rtl
from deconv48.support.results import no_progress
from deconv48.verification.checks import Check
from deconv48.verification.covered import CoverageCounter
from deconv48.verification.dut.core_file import generated_ports
from deconv48.verification.dut.player import DutPlayer
from deconv48.verification.soak.dut_soak import DutSoak
from deconv48.verification.soak.request import SOAK, SoakRequest
from deconv48.verification.vectors.reader import open_cases

ROOT = Path(__file__).resolve().parents[1]
LEAST_SHARE = 0.97


def generated(preset, folder):
    design = deconv48.load(preset)
    write_rtl(design, folder / "rtl")
    sources = sorted((folder / "rtl/verilog").glob("*.v"))
    return design, generated_ports(design.hardware_name) | {"sources": sources}


def described(example):
    description = tomllib.loads((example / "core.toml").read_text())
    sources = [example / description["sources"]]
    return deconv48.load(example / "design.toml"), description | {"sources": sources}


# Each gives a design, and the description of its core.
CORES = {
    "cascade": lambda folder: generated("tuned-kintex7", folder),
    "handshakes": lambda _: described(ROOT / "bench/mutation_cores"),
    "events": lambda _: described(ROOT / "examples/events"),
}


@dataclass(frozen=True)
class Outcome:
    mutations: dict[int, str]
    by_cases: dict[int, str]  # the mutants that they kill, each with the first case that does
    by_soak: set[int]

    @property
    def share(self):
        return len(self.by_soak & self.by_cases.keys()) / len(self.by_soak)


class Bench(DutPlayer):
    """Plays what ``verify`` plays, but only up to the first error, and seeks no cause."""

    def __init__(self, description, sources, cases, folder):
        folder.mkdir()
        wrapped = description | {"top": TOP, "sources": sources}
        super().__init__(wrapped, cases, "verilator", folder, for_speed=True)
        self.play(cases, no_progress, back_pressure=True)

    def _play_all(self, scenarios, progress):
        """Only keep the scripts, since each mutant plays the same."""
        self.timing = self.harness.timing(self.dut)
        played = (scenario for scenario in scenarios if not scenario.skipped)
        self.scripts = {scenario.name: list(self._steps(scenario)) for scenario in played}
        return []

    def first_failing_case(self):
        bench = self.harness.bench(self.dut)
        names = sorted(self.scripts, key=lambda name: name != "noise")  # which kills most
        return next((n for n in names if not bench.stream(self.scripts[n], self.timing).passed), "")

    def passes(self, soak):
        check, _ = UnshrunkSoak(self, soak, no_progress).run(CoverageCounter())
        return check.passed


class UnshrunkSoak(DutSoak):
    def _failure(self, run, log, soak):
        return Check(SOAK, False, log.message), soak


def measure(core, count, seed, samples, folder):
    design, description = CORES[core](folder)
    cases = open_cases(deconv48.vectors(design, folder / "vectors", extras=()).output)
    soak = SoakRequest(samples, seed, folder / "failures")
    mutants = Mutants(description["sources"], description["top"], count, seed, folder)

    mutants.select(0)
    bench = Bench(description, mutants.one_at_a_time(), cases, folder / "one_at_a_time")
    if failed := bench.first_failing_case():
        raise SystemExit(f"{core} fails {failed} without any mutation")
    by_cases = {}
    for number in mutants.mutations:
        mutants.select(number)
        if failed := bench.first_failing_case():
            by_cases[number] = failed
    print(f"{core}: the cases kill {len(by_cases)} of {count} mutants", flush=True)

    # Most survivors are equivalent to the core. One soak of them all finds those that are not.
    survivors = [number for number in mutants.mutations if number not in by_cases]
    sources = mutants.side_by_side(survivors, description)
    if not Bench(description, sources, cases, folder / "side_by_side").passes(soak):
        raise SystemExit(f"{core} fails the soak without any mutation")
    print(f"{core}: {len(mutants.differing())} others differ from the core in the soak", flush=True)

    by_soak = set()
    for number in [*mutants.differing(), *by_cases]:
        mutants.select(number)
        if not bench.passes(soak):
            by_soak.add(number)
    return Outcome(mutants.mutations, by_cases, by_soak)


def report(core, outcome):
    both = outcome.by_soak & outcome.by_cases.keys()
    for number, mutation in outcome.mutations.items():
        if number not in both:
            killer = "the soak" if number in outcome.by_soak else outcome.by_cases.get(number)
            verdict = f"only {killer}" if killer else "neither"
            mutation = re.sub(r"^mutate | -module core|[^\s$]*/", "", mutation)
            print(f"  {number:3} {verdict}: {mutation}")
    print(
        f"{core}: the cases kill {len(both)} of the {len(outcome.by_soak)} mutants that the soak "
        f"kills, or {outcome.share:.1%}, and {len(outcome.by_cases) - len(both)} that it misses",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cores", nargs="*", metavar="CORE", help=f"of {', '.join(CORES)}")
    parser.add_argument("--mutants", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1, help="of the mutations and of the soak")
    parser.add_argument("--soak", type=int, default=1 << 22, metavar="SAMPLES")
    given = parser.parse_args()
    if unknown := set(given.cores) - CORES.keys():
        parser.error(f"there is no core {min(unknown)}")
    shares = []
    for core in given.cores or CORES:
        with tempfile.TemporaryDirectory() as folder:
            outcome = measure(core, given.mutants, given.seed, given.soak, Path(folder))
        report(core, outcome)
        shares.append(outcome.share)
    raise SystemExit(min(shares) < LEAST_SHARE)


if __name__ == "__main__":
    main()
