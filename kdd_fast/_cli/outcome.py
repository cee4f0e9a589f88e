"""Running a job on a log file, and putting its result in the file's terms."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .._files.model_file import ModelFile
from .._files.modelled_log import ModelledLog
from .._files.readers.formats import open_table
from .._messages import InputError, KddWarning
from .wording import Wording

Show = Callable[[str, float | None], None]


@dataclass(frozen=True)
class Outcome:
    """A result, with what was learnt about the file on the way."""

    result: Any  # an Estimate or Moments
    names: list[str]  # of the components of w
    sensors: list[str]
    file: dict[str, Any]
    noise_cov: Any = None  # R, if it was estimated
    setting: dict[str, Any] | None = None  # of a learned result: its model, and the units


@dataclass(frozen=True)
class Work:
    """What a job is given."""

    log: ModelledLog
    command: str
    threads: int | None
    show: Show

    def reading(self, share: float) -> None:
        self.show("Reading", share)

    def worded(self, message: str) -> str:
        return Wording(self.command, self.log.sensor.estimated).of(self.log.line_map.located(message))

    def outcome(self, result: Any, names: list[str], caught: list[str], **changes: Any) -> Outcome:
        """Return the result with these `changes`, the file's warnings, and lines of the file in its messages."""
        changes["warnings"] = self.log.warnings + list(dict.fromkeys(map(self.worded, caught + result.warnings)))
        if checks := getattr(result, "diagnostics", None):
            changes["diagnostics"] = {name: replace(c, message=self.worded(c.message)) for name, c in checks.items()}
        return Outcome(replace(result, **changes), names, self.log.sensors, file_record(self.log))


def file_record(log: ModelledLog) -> dict[str, Any]:
    return {
        "path": str(log.table.path),
        "rows": log.rows,
        "counted_in": f"{log.table.row_word}s",
        "first": log.lines[0],
        "last": log.lines[1],
        "step": log.clock.step,
        "time_unit": log.time_unit or None,
        "time_faults": {name: fault.count for name, fault in log.clock.faults.items()} if log.timed else None,
        "tracks": log.track_count,
        "left_out": log.arranger.left_out,
    }


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Keep the library's warnings from being printed, and list them once the block ends."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", KddWarning)
        yield messages
    messages += [item.message.args[0] for item in caught if isinstance(item.message, KddWarning)]


@contextmanager
def opened(path: Path, spec: ModelFile, command: str, threads: int | None, show: Show) -> Iterator[Work]:
    with open_table(path, spec.file) as table:
        work = Work(ModelledLog(spec, table), command, threads, show)
        try:
            yield work
        except InputError as error:
            raise InputError(work.worded(error.message)) from None


def track_by_track(work: Work, job: Callable[[Work], Outcome]) -> dict[str, Outcome | str]:
    """Return each track's outcome, or what kept it from having one."""
    if not work.log.columns.id:
        raise InputError("--each needs a column that tells the tracks apart: --id, or id under [columns].")
    parts, found = work.log.tracks(work.threads, work.reading).apart(), dict[str, Outcome | str]()
    for done, part in enumerate(parts):
        name = part.names[part.track[0]]
        work.show(f"Track {done + 1:,} of {len(parts):,}", done / len(parts))
        own = replace(work, log=work.log.of_part(part), show=lambda task, share: None)
        try:
            found[name] = job(own)
        except InputError as error:
            found[name] = own.worded(error.message)
    return found
