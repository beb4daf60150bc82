"""Spreads a study's points over local processes or a Dask cluster, and outlives a dead worker."""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence, Sized
from functools import partial

from deconv48.studies.points import Row, Work, measure_points
from deconv48.studies.study import Point
from deconv48.support.errors import InputError, argument
from deconv48.support.parallel import map_in_processes
from deconv48.support.results import Progress, no_progress

Results = Iterator[list[list[Row]]]

_LARGEST_BATCH = 16
_ATTEMPTS = 3
_SECONDS_TO_CONNECT = 10
_SECONDS_BETWEEN_LOOKS = 0.1
_LOOKS_UNTIL_WARNING = 50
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


def _wait_for_result(
    is_ready: Callable[[], bool], workers: Callable[[], Sized], address: str, progress: Progress
) -> None:
    """An adaptive cluster starts its workers once it has work, so having none is no error."""
    waiting, looks = f"waiting for a worker, as the cluster at {address} has none", 0
    while not is_ready():
        if not workers():
            progress(waiting, None)
            looks += 1
            if looks == _LOOKS_UNTIL_WARNING and progress is no_progress:
                warnings.warn(waiting, stacklevel=1)
        time.sleep(_SECONDS_BETWEEN_LOOKS)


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
            _wait_for_result(finished.has_ready, client.nthreads, address, progress)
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
