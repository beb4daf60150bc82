"""Times each benchmark in turn with its peer, so that both meet the same machine."""

import statistics
import time

import pytest
from ratios import fallen, processor, seconds_withheld, store, stored_ratios

MEASURED = {}
RATES = {}
WITHHELD = {}


def pytest_addoption(parser):
    parser.addoption("--store", action="store_true", help="keep these ratios for this processor")
    parser.addoption("--short", action="store_true", help="few rounds, and no gate")


@pytest.fixture
def ratio(benchmark, request):
    def measure(ours, peer, samples, peer_samples=None, rounds=25):
        """Record how many times the peer's samples a second ``ours`` does, by the medians."""
        peer_times = []

        def time_peer():
            peer()  # after a long wait it is up to twice as slow, which would flatter us
            start = time.perf_counter()
            peer()
            peer_times.append(time.perf_counter() - start)

        rounds = min(rounds, 7) if request.config.option.short else rounds
        withheld, began = seconds_withheld(), time.perf_counter()
        benchmark.pedantic(ours, setup=time_peer, rounds=rounds, warmup_rounds=1)
        name = request.node.name.removeprefix("test_")
        WITHHELD[name] = (seconds_withheld() - withheld) / (time.perf_counter() - began)
        RATES[name] = samples / benchmark.stats["median"]
        MEASURED[name] = RATES[name] * statistics.median(peer_times) / (peer_samples or samples)
        benchmark.extra_info["ratio"] = MEASURED[name]

    return measure


def gated():
    ours = {name: ratio for name, ratio in MEASURED.items() if not name.startswith("peer_")}
    return fallen(ours, stored_ratios().get(processor(), {}))


def pytest_sessionfinish(session):
    options = session.config.option
    if options.store:
        store(MEASURED)
    elif gated() and not options.short:
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_terminal_summary(terminalreporter):
    stored = stored_ratios().get(processor(), {})
    terminalreporter.section(f"against the peer, on {processor()}")
    for name, ratio in MEASURED.items():
        verdict = "FALLEN from" if name in gated() else "stored"
        before = f"{verdict} {stored[name]:g}" if name in stored else "none stored"
        if WITHHELD[name] > 0.02:
            before += f"; the host withheld {WITHHELD[name]:.0%} of the time"
        terminalreporter.line(f"{name:58} {ratio:9.3g}x {RATES[name] / 1e6:9.3g} MS/s  {before}")
