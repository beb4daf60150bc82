"""``sweep``: runs a study into a CSV and a page, keeping a journal from which it can resume."""

import csv
import fcntl
import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import deconv48
from deconv48.analysis.sweep.points import Row, Work
from deconv48.analysis.sweep.study import Study
from deconv48.analysis.sweep.workers import local_cores, run_locally, run_on_dask
from deconv48.errors import InputError
from deconv48.jobs.inputs import excerpt
from deconv48.outputs import csv_text, output_folder, write_text
from deconv48.recordings import ReadOptions, open_recording


def sweep(
    study: Study,
    folder: Path,
    output: Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    advance: Callable[[int], None] = lambda points: None,
) -> dict[str, Any]:
    """``folder`` is the study file's, from which it names recordings."""
    work, warnings = _work(study, folder)
    if output.exists() and not output.is_dir():
        raise InputError(f"{output} is a file; give a folder for the output")
    with _journal(output / f".deconv48-sweep-{_fingerprint(study, work)}.jsonl") as (journal, done):
        resumed, todo = len(done), [point for point in study.points if point.number not in done]
        advance(resumed)
        batches = (
            run_on_dask(work, todo, scheduler)
            if scheduler
            else run_locally(work, todo, workers or local_cores())
        )
        for batch in batches:
            journal.write("".join(json.dumps(rows) + "\n" for rows in batch))
            journal.flush()
            done |= {rows[0]["point"]: rows for rows in batch}
            advance(len(batch))
        rows = [point.columns | row for point in study.points for row in done[point.number]]
        from deconv48.report.sweep_page import sweep_page

        with output_folder(output, "sweep", force) as staged:
            _write_csv(staged / "results.csv", study, rows)
            write_text(staged / "report.html", sweep_page(study, rows))
    failed = [rows[0] for _, rows in sorted(done.items()) if rows[0]["status"] == "failed"]
    if failed:
        warnings.append(
            f"{len(failed)} points failed; the first, {failed[0]['point']}: {failed[0]['message']}"
        )
    return {
        "output": output,
        "points": len(study.points),
        "failed": len(failed),
        "resumed": resumed,
        "warnings": warnings,
    }


def _work(study: Study, folder: Path) -> tuple[Work, list[str]]:
    file, recorded, warnings = study.file, {}, []
    names = [table.name or table.kind for table in file.signals]
    names = [name if names.count(name) == 1 else f"{name}_{k + 1}" for k, name in enumerate(names)]
    tables = dict(zip(names, file.signals, strict=True))
    for name, table in tables.items():
        if table.file:
            channel = None if table.channel is None else str(table.channel)
            options = ReadOptions(channel=channel, signed=study.base.adc.signed)
            with open_recording(folder / table.file, options) as recording:
                recorded[name], _, notes = excerpt(study.base, recording)
            warnings += notes
    shared = bool(file.monte_carlo and file.monte_carlo.shared_coefficients)
    return Work(
        study.base, file.seed, tuple(dict.fromkeys(file.metrics)), tables, recorded, shared
    ), warnings


def _fingerprint(study: Study, work: Work) -> str:
    """Name all that the results depend on, so that a changed study starts afresh."""
    digest = hashlib.sha256(repr((deconv48.__version__, study.file, study.base.to_dict())).encode())
    for codes in work.recorded.values():
        digest.update(codes.tobytes())
    return digest.hexdigest()[:16]


@contextmanager
def _journal(path: Path) -> Iterator[tuple[IO[str], dict[int, list[Row]]]]:
    """Yield the open journal and the points that it holds. It is removed on success."""
    path.parent.mkdir(parents=True, exist_ok=True)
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
                rows = json.loads(line)
            except ValueError:
                continue  # the line that was being written at the kill
            done[rows[0]["point"]] = rows
        file.write("\n")
        yield file, done
        path.unlink()


def _write_csv(path: Path, study: Study, rows: list[Row]) -> None:
    metrics = dict.fromkeys(study.file.metrics)
    names = ["point", *study.points[0].columns, "signal", "status", *metrics, "message"]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(names)
        writer.writerows([_cell(row.get(name, "")) for name in names] for row in rows)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.9g}"
    return csv_text(value) if isinstance(value, str) else json.dumps(value, default=str)
