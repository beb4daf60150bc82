"""Runs a study's points, and keeps a journal from which a killed run can resume."""

import csv
import fcntl
import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import deconv48
from deconv48.design.tables import UserValue
from deconv48.recordings import ReadOptions, open_recording
from deconv48.signals.recorded import excerpt
from deconv48.studies.points import Row, Work
from deconv48.studies.study import Study
from deconv48.studies.workers import run_locally, run_on_dask
from deconv48.support.errors import InputError
from deconv48.support.outputs import csv_text
from deconv48.support.process import cpu_count
from deconv48.support.results import Progress

Done = dict[int, list[Row]]  # by the point's number
Keep = Callable[[list[list[Row]]], None]


def run_points(
    study: Study,
    work: Work,
    done: Done,
    keep: Keep,
    workers: int | None,
    scheduler: str | None,
    progress: Progress,
    meanwhile: Callable[[], object],
) -> list[Row]:
    """Measure the points that are not ``done``, and return all rows in order."""
    todo = [point for point in study.points if point.number not in done]
    # The points of one draw share their amplifier, and so the signals that a worker has just made.
    draws = study.file.monte_carlo.draws if study.file.monte_carlo else 1
    todo.sort(key=lambda point: point.number % draws)
    batches = (
        run_on_dask(work, todo, scheduler, progress)
        if scheduler
        else run_locally(work, todo, workers or cpu_count())
    )
    done = dict(done)
    for number, batch in enumerate(batches):
        keep(batch)
        if number == 0:
            meanwhile()
        done |= {rows[0].point: rows for rows in batch}
        progress("sweeping", len(done) / len(study.points))
    return [row for point in study.points for row in done[point.number]]


def work_of(study: Study) -> tuple[Work, list[str], list[Path]]:
    """Return what the workers need, the warnings from reading it, and the files that were read."""
    file, recorded, warnings = study.file, {}, list(study.origin.warnings)
    inputs = [path for path in (study.origin.file, *study.base.files) if path]
    names = [table.name or table.kind for table in file.signals]
    names = [name if names.count(name) == 1 else f"{name}_{k + 1}" for k, name in enumerate(names)]
    tables = dict(zip(names, file.signals, strict=True))
    for name, table in tables.items():
        if table.file:
            channel = None if table.channel is None else str(table.channel)
            options = ReadOptions(channel=channel, signed=study.base.adc.signed)
            with open_recording(study.folder / table.file, options) as recording:
                recorded[name], _, notes = excerpt(study.base, recording)
            warnings += notes
            inputs += recording.files
    shared = bool(file.monte_carlo and file.monte_carlo.shared_coefficients)
    metrics = tuple(dict.fromkeys(file.metrics))
    work = Work(study.base, file.seed, metrics, tables, recorded, shared, study.asks_for_verdict)
    return work, warnings, inputs


def _fingerprint(study: Study, work: Work) -> str:
    """Name all that the results depend on, so that a changed study starts afresh."""
    digest = hashlib.sha256(repr((deconv48.__version__, study.file, study.base.to_dict())).encode())
    for codes in work.recorded.values():
        digest.update(codes.tobytes())
    return digest.hexdigest()[:16]


@contextmanager
def journal(study: Study, work: Work, folder: Path | None) -> Iterator[tuple[Done, Keep]]:
    """Yield the points of an earlier run, and the way to keep more. It is removed on success."""
    if folder is None:
        yield {}, lambda batch: None
        return
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f".deconv48-sweep-{_fingerprint(study, work)}.jsonl"
    with path.open("a+", encoding="ascii", errors="replace") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"this study is already running into {path.parent}; wait for it"
            ) from None
        file.seek(0)
        done = {}
        for line in file:
            try:
                rows = [Row(**row) for row in json.loads(line)]
            except (ValueError, TypeError):
                continue  # the line that was being written at the kill
            if rows[0].status != "failed":  # the fault may have been the machine's
                done[rows[0].point] = rows

        def keep(batch: list[list[Row]]) -> None:
            file.write("".join(json.dumps([vars(row) for row in rows]) + "\n" for rows in batch))
            file.flush()

        file.write("\n")
        yield done, keep
        path.unlink()


def columns_of(study: Study, rows: Sequence[Row]) -> dict[str, list[UserValue]]:
    """Return the table of results, in which a failed point has None for each metric."""
    varied = [study.points[row.point].columns for row in rows]
    return {
        "point": [row.point for row in rows],
        **{key: [values[key] for values in varied] for key in varied[0]},
        "signal": [row.signal for row in rows],
        "status": [row.status for row in rows],
        **{name: [row.metrics.get(name) for row in rows] for name in study.file.metrics},
        "message": [row.message for row in rows],
        "meets_tolerance": [row.meets_tolerance for row in rows],
    }


def write_csv(path: Path, columns: dict[str, list[UserValue]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*(map(_cell, column) for column in columns.values()), strict=True))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.9g}"
    if value is None or isinstance(value, str):
        return csv_text(value or "")
    return json.dumps(value, default=str)
