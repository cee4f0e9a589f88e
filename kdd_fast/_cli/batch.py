"""Many logs, one table."""

import csv
import glob
import io
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

from .._base.atomic import write_atomically
from .._output.text import spreadsheet_safe, visible
from .errors import explained, printable
from .journal import Journal, Record
from .outputs import check_outputs
from .workers import Task, cores, in_workers, record_of

_FIRST = ("file", "status", "method", "n_residues", "n_dropped")
_LAST = ("warnings", "error")
_LISTED = 10


@dataclass(frozen=True)
class BatchCounts:
    logs: int
    kept: int  # from an earlier run
    warned: int
    failures: dict[Path, str]

    def summary(self, out: Path) -> str:
        failed = [f"Failed: {log}: {error}" for log, error in self.failures.items()]
        counts = (
            f"Wrote {out}: {self.logs:,} log(s), {self.warned:,} with warnings, {len(failed):,} failed, "
            f"{self.kept:,} kept from an earlier run."
        )
        return printable("\n".join([*failed[:_LISTED], *["..."] * (len(failed) > _LISTED), counts]))


def _expanded(logs: Sequence[Path]) -> list[Path]:
    """Expand the patterns that no shell did."""
    found = []
    for log in logs:
        matches = [] if log.exists() else sorted(glob.glob(str(log), recursive=True))
        found += [Path(name) for name in matches if os.path.isfile(name)] or [log]
    return list(dict.fromkeys(found))


def _learned_cells(record: Record) -> dict[str, Any]:
    """Return what `learn` adds. A guess can differ from log to log, so each row says what its figures are of."""
    pairs = combinations_with_replacement(range(len(record["sensors"])), 2)
    return {
        **{f"noise_cov_{i}_{j}": record["noise_cov"][i][j] for i, j in pairs},
        "gain": record["score"]["gain"],
        "gain_error": record["score"]["error"],
        **{f"unknown_{name}": value for name, value in record["learned"]["unknowns"].items()},
        "kind": record["model"]["model"].get("kind", ""),
        "names": ", ".join(record["names"]),
        "step": record["file"]["step"],
    }


def _row(log: Path, record: Record) -> dict[str, Any]:
    if "error" in record:
        return {"file": str(log), "status": "error", "error": record["error"]}
    axes = range(len(record["names"]))
    return {
        "file": str(log),
        "status": "warning" if record["warnings"] else "ok",
        "method": record["method"],
        "n_residues": record["n_residues"],
        "n_dropped": sum(record["dropped"].values()),
        **{f"mean_{i}": record["mean"][i] for i in axes},
        **{f"cov_{i}_{j}": record["cov"][i][j] for i, j in combinations_with_replacement(axes, 2)},
        **{f"q{level}_{i}": values[i] for i in axes for level, values in record["density"]["quantiles"].items()},
        **(_learned_cells(record) if "score" in record else {}),
        "warnings": " | ".join(record["warnings"]),
    }


def _write_table(out: Path, rows: list[dict[str, Any]]) -> None:
    figures = dict.fromkeys(key for row in rows for key in row if key not in _FIRST + _LAST)
    text = io.StringIO()
    writer = csv.DictWriter(text, [*_FIRST, *figures, *_LAST], quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow({key: spreadsheet_safe(visible(v)) if isinstance(v, str) else v for key, v in row.items()})
    with write_atomically(out) as file:
        file.write(text.getvalue().encode())


def _results(logs: list[Path], task: Task, jobs: int | None) -> Iterator[tuple[Path, Record]]:
    most = jobs or cores()
    if min(most, len(logs)) > 1:
        threads = max(most // len(logs), 1)
        return in_workers(partial(record_of, task=task, threads=threads), logs, min(most, len(logs)), threads)
    return ((log, record_of(log, task, most)) for log in logs)


def run_batch(
    given: Sequence[Path], task: Task, out: Path, jobs: int | None, show: Callable[[str, float | None], None]
) -> BatchCounts:
    journal_path, inputs = (
        out.with_name(out.name + ".journal"),
        [task.spec.path, *task.spec.calibration_files] if task.spec else [],
    )
    own, logs = {os.path.realpath(path) for path in (out, journal_path)}, _expanded(given)
    if journal_path.exists():  # the table is then an earlier run's, which *.csv has picked up
        logs = [log for log in logs if os.path.realpath(log) not in own]
    check_outputs([out, journal_path], [*logs, *inputs])
    journal, keys, records = Journal(journal_path, task), {}, {}
    for done, log in enumerate(logs):
        show("Checking the logs", done / len(logs))
        try:
            keys[log] = journal.key(log)
        except OSError as error:
            records[log] = {"error": explained(error, "batch")}
    kept = {log: journal.records[key] for log, key in keys.items() if key in journal.records}
    records |= kept
    journal.rewrite(journal.records)  # without a torn last line, so that more can follow
    show(f"{len(records):,} of {len(logs):,} logs", len(records) / max(len(logs), 1))
    for log, record in _results([log for log in logs if log not in records], task, jobs):
        records[log] = record
        if "error" not in record:
            journal.add(keys[log], record)
        show(f"{len(records):,} of {len(logs):,} logs", len(records) / len(logs))
    _write_table(out, [_row(log, records[log]) for log in logs])
    failures = {log: records[log]["error"] for log in logs if "error" in records[log]}
    return BatchCounts(len(logs), len(kept), sum(bool(record.get("warnings")) for record in records.values()), failures)
