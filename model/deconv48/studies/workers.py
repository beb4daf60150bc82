"""Spreads a study's points over local processes or a Dask cluster, and outlives a dead worker."""

import multiprocessing
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from types import ModuleType

from deconv48.studies.points import Row, Work, measure_points
from deconv48.studies.study import Point
from deconv48.support.errors import InputError, argument
from deconv48.support.parallel import become_a_helper, can_fork, forking

Results = Iterator[list[list[Row]]]

_LARGEST_BATCH = 16
_ATTEMPTS = 3
_SECONDS_TO_CONNECT = 10
_KILLED = "its worker died each time, perhaps for want of memory"


def _batches(points: Sequence[Point], workers: int) -> list[Sequence[Point]]:
    size = max(1, min(_LARGEST_BATCH, len(points) // (4 * workers)))
    return [points[start : start + size] for start in range(0, len(points), size)]


def run_locally(work: Work, points: Sequence[Point], workers: int) -> Results:
    pending, deaths = _batches(points, workers), 0
    while pending:
        before = len(pending)
        if deaths < _ATTEMPTS:
            yield from _until_a_death(work, pending, workers)
            deaths = deaths + 1 if len(pending) == before else 1
            continue
        # Nothing gets through any more, so find the point that kills by running each alone.
        for batch in [pending.pop(0) for _ in range(min(workers, len(pending)))]:
            for point in batch:
                alone: list[Sequence[Point]] = [[point]]
                yield from _until_a_death(work, alone, 1)
                if alone:
                    yield [work.failed(point, _KILLED)]
        deaths = 0


def _until_a_death(work: Work, pending: list[Sequence[Point]], workers: int) -> Results:
    """Run the batches, and leave in ``pending`` those that did not finish."""
    context = multiprocessing.get_context("fork" if can_fork() else "spawn")
    pool = ProcessPoolExecutor(min(workers, len(pending)), context, become_a_helper)
    unfinished = dict(enumerate(pending))
    try:
        with _main_script_hidden(), forking():
            futures = {pool.submit(measure_points, work, b): k for k, b in unfinished.items()}
        for future in as_completed(futures):
            if not isinstance(future.exception(), BrokenExecutor):
                del unfinished[futures[future]]
                yield future.result()
    except BrokenExecutor:
        pass  # it died while the batches were being handed out
    finally:
        pool.shutdown(cancel_futures=True)
    pending[:] = unfinished.values()


@contextmanager
def _main_script_hidden() -> Iterator[None]:
    """A new worker would run the user's script again, and with it any unguarded ``sweep``."""
    script = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script


def run_on_dask(work: Work, points: Sequence[Point], address: str) -> Results:
    """The scheduler itself reruns what a dead worker had."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            f"{argument('scheduler')} needs Dask; install deconv48's extra 'dask'"
        ) from None
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address}: {error}; check the address"
        ) from None
    with client:
        batches = _batches(points, max(1, sum(client.nthreads().values())))
        futures = {
            client.submit(measure_points, work, batch, pure=False): batch for batch in batches
        }
        finished = distributed.as_completed(futures)
        for future in finished:
            batch = futures.pop(future)
            try:
                yield future.result()
            except distributed.KilledWorker:
                if len(batch) == 1:
                    yield [work.failed(batch[0], _KILLED)]
                for point in batch if len(batch) > 1 else ():
                    futures[alone := client.submit(measure_points, work, [point], pure=False)] = [
                        point
                    ]
                    finished.add(alone)
            except Exception as error:
                raise InputError(
                    f"the cluster at {address} failed ({type(error).__name__}: "
                    f"{error}); see that its "
                    "workers have this deconv48, and run the command again to resume"
                ) from None
