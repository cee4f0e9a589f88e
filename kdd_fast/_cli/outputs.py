"""The files that a command writes. They are checked before any work is spent."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._messages import InputError

if TYPE_CHECKING:
    from .outcome import Outcome, Work


def _same(a: Path, b: Path) -> bool:
    return a.samefile(b) if a.exists() and b.exists() else os.path.realpath(a) == os.path.realpath(b)


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path]) -> None:
    """Raise if an output has no folder to go in, or would replace an input or another output."""
    taken = dict.fromkeys(inputs, "an input")
    for path in filter(None, outputs):
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist.")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"Cannot write {path}: permission is denied.")
        for other, role in taken.items():
            if _same(path, other):
                raise InputError(f"Cannot write {path}: it is also {role}. Choose another name.")
        taken[path] = "another output"


@dataclass(frozen=True)
class Outputs:
    """What is to be made of an estimate, beside its summary."""

    out: Path | None
    exports: tuple[Path, ...]
    report: Path | None
    families: str | None = None

    def check(self, inputs: Iterable[Path], each: bool) -> None:
        if each and (self.out or self.exports or self.report or self.families):
            raise InputError(
                "--each prints a table, and has no one result to save, export, draw or fit families to.",
                remedy="Choose a track for those with --set columns.tracks=ID.",
            )
        check_outputs([self.out, self.report, *self.exports], inputs)
        for path in self.exports:
            if path.suffix.lower() not in (".csv", ".mat", ".json"):
                raise InputError(f"--export {path} must end in .csv or .mat (a grid), or .json (a mixture).")
        if self.report is not None and find_spec("matplotlib") is None:
            raise InputError('--report needs matplotlib, which is not installed. Run: pip install "kdd-fast[plot]"')

    def written(self, outcome: "Outcome", work: "Work") -> dict[str, Any]:
        """Write the files, and return the estimate's record."""
        from .outcome import collected_warnings
        from .records import estimate_record, family_records, worded_bounds

        estimate, record = outcome.result, estimate_record(outcome)
        work.show("Bounding the tails", None)
        record["bounds"] = worded_bounds(outcome, work)
        with collected_warnings() as caught:
            if self.out:
                estimate.save(self.out)
            if self.report:
                work.show("Drawing the report", None)
                estimate.report(self.report, names=outcome.names, title=work.log.table.path.name)
            for path in self.exports:
                estimate.export(path, names=outcome.names)
            if self.families is not None:
                work.show("Fitting families", None)
                chosen = None if self.families == "common" else self.families.replace(",", " ").split()
                record["families"] = family_records(estimate.rank_families(chosen))
        record["warnings"] += map(work.worded, caught)
        return record
