"""Spreads a study's points over local processes or a Dask cluster, and outlives a dead worker."""

import time
from collections.abc import Iterator, Sequence
from functools import partial

from deconv48.studies.points import Row, Work, measure_points
from deconv48.studies.study import Point
from deconv48.support.errors import InputError, argument
from deconv48.support.parallel import map_in_processes
from deconv48.support.results import Progress

Results = Iterator[list[list[Row]]]

_LARGEST_BATCH = 16
_ATTEMPTS = 3
_SECONDS_TO_CONNECT = 10
_SECONDS_BETWEEN_LOOKS = 0.1
_KILLED = "its worker died each time, perhaps for want of memory"


def _batches(points: Sequence[Point], workers: int) -> list[Sequence[Point]]:
    size = max(1, min(_LARGEST_BATCH, len(points) // (4 * workers)))
    return [points[start : start + size] for start in range(0, len(points), size)]


def run_locally(work: Work, points: Sequence[Point], workers: int) -> Results:
    """A dead worker's points run again one by one. The last attempt has the memory to itself."""
    batches = _batches(points, workers)
    for attempt in range(1, _ATTEMPTS + 1):
        lost: list[Sequence[Point]] = []
        processes = 1 if attempt == _ATTEMPTS else workers
        yield from map_in_processes(partial(measure_points, work), batches, processes, lost)
        batches = [[point] for batch in lost for point in batch]
    for (point,) in batches:
        yield [work.failed(point, _KILLED)]


def run_on_dask(work: Work, points: Sequence[Point], address: str, progress: Progress) -> Results:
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
        while futures:
            while not finished.has_ready():
                if not client.nthreads():  # an adaptive cluster starts them once it has work
                    progress(f"waiting for a worker, as the cluster at {address} has none", None)
                time.sleep(_SECONDS_BETWEEN_LOOKS)
            future = next(finished)
            batch = futures.pop(future)
            try:
                yield future.result()
            except distributed.KilledWorker:
                if len(batch) == 1:
                    yield [work.failed(batch[0], _KILLED)]
                    continue
                for point in batch:
                    alone = client.submit(measure_points, work, [point], pure=False)
                    futures[alone] = [point]
                    finished.add(alone)
            except Exception as error:
                raise InputError(
                    f"the cluster at {address} failed ({type(error).__name__}: {error}); "
                    "see that its workers have this deconv48, and run the command again to resume"
                ) from None
