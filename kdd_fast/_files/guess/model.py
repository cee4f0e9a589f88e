"""The whole guess."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..model_file import file_options, override, tables_of
from ..readers.formats import open_table
from .draft import Draft
from .kind import guess_kind
from .measurements import guess_measurements
from .order import Readings, guess_order
from .sample import Sample
from .sigmas import guess_sigmas
from .timing import guess_timing
from .vocabulary import parsed


def _sample(path: Path, given: dict[str, Any]) -> Sample:
    tables = tables_of(given)
    options, columns = file_options(tables["file"]), tables["columns"]
    with open_table(path, replace(options, lenient=True)) as table:

        def named(key: str) -> list[int]:
            names = columns.names(key) if columns.values.get(key) else []
            return [int(i) for name in names for i in table.find(name, columns.key(key)).flat]

        places = [i for i in range(len(table.names)) if parsed(table.name(i)).axis == "latitude"]
        table.focus(named("latitude") + named("z") + places)
        return Sample(table, options, named("id"))


def _columns(path: Path, settings: Sequence[str]) -> Draft:
    """Return all of a model file but its kind of model."""
    given: dict[str, Any] = {}
    for setting in settings:
        override(given, setting)
    draft = Draft(given, _sample(path, given))
    measured = guess_measurements(draft)
    guess_sigmas(draft, measured.columns, measured.geodetic)
    readings = Readings(draft.sample, measured)
    guess_timing(draft, readings, measured, guess_order(draft, readings, measured.columns))
    return draft


def guess_model(path: Path, settings: Sequence[str], show: Callable[[str, float | None], None]) -> Draft:
    """Return a model file for the log. Each of `settings`, like "columns.z=x", fixes a key."""
    show("Looking at the columns", None)
    draft = _columns(path, settings)
    guess_kind(draft, show)
    return draft
