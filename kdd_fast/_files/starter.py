"""A first model file for a log, from the names of its columns and its first rows."""

import json
import re
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from .._messages import InputError
from .names import shown
from .table import Block, Floats, Table

_TIME = re.compile(
    r"(?:^|[^a-z])(?:time\w*|\w*stamp|date\w*|epoch|m?jd|year|secs?|seconds|millis|utc|zeit)\b|^t\b"
).search
_SIGMA = re.compile(r"(?:^|[^a-z])(?:sig(?:ma)?|std(?:ev)?|sd|err(?:or)?|unc\w*)(?![a-z])")
_INDEX = re.compile(r"(?:index|idx|id|k|n|no|row|step|sample|frame|seq|column 1|#)$").match
_TICKS = {19: 1e-9, 16: 1e-6, 13: 1e-3}  # the seconds in a tick of a Unix time with so many digits


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _reference(table: Table, column: int) -> str:
    """Return the column's name in TOML, or its position where the name would not do."""
    name = table.name(column)
    sound = sum(shown(other) == name for other in table.names) == 1 and "\ufffd" not in name
    return _quoted(name if sound else f"column {column + 1}")


def _listed(table: Table, columns: Sequence[int]) -> str:
    return f"[{', '.join(_reference(table, column) for column in columns)}]"


def _words(name: str) -> list[str]:
    """Return the words of a name, without its unit."""
    return re.findall(r"[^\W_]+", re.sub(r"[\[(].*", "", name).lower())


def _stem(table: Table, column: int) -> str:
    return "".join(_words(_SIGMA.sub(" ", table.name(column).lower())))


def _sigma_for(table: Table, column: int, sigmas: list[int]) -> int | None:
    """Return the one column that is named as this column's sigma: x_sigma for x, or sig_e for east."""
    name = "".join(_words(table.name(column)))
    for fits in (name.__eq__, name.startswith):
        if len(found := [other for other in sigmas if fits(_stem(table, other))]) == 1:
            return found[0]
    return None


def _time_of(table: Table, block: Block, skipped: Sequence[int]) -> list[int]:
    for column in table.dated:
        pair = [column, column + 1]
        if column + 1 in table.dated and [_words(table.name(i)) for i in pair] == [["date"], ["time"]]:
            return pair
    rising = []
    for column, values in block.values.items():
        steps = np.diff(values[~np.isnan(values)])
        if column not in skipped and steps.size and (steps > 0).mean() > 0.95:
            even = np.mean(np.abs(steps / np.median(steps) - 1) < 0.25) > 0.8
            named = bool(_TIME(table.name(column).lower().replace("_", " ")))
            if named or (even and column == 0):
                rising.append((not named, not even, column))
    return [min(rising)[-1]] if rising and not (min(rising)[0] and table.dated) else table.dated[:1]


def _counts(values: Floats) -> bool:
    """Say whether a column is a counter or a part of the calendar: its steps are nearly all 0 or 1."""
    return bool(np.isin(np.diff(values), (0, 1)).mean() > 0.9 and (values % 1 == 0).all())


def _measurements_of(table: Table, block: Block, skipped: Sequence[int], sigmas: list[int]) -> list[int]:
    moving = [
        column
        for column, values in block.values.items()
        if column not in (*skipped, *sigmas) and len(np.unique(values[~np.isnan(values)])) > 2
    ]
    named = [c for c in moving if not (_INDEX(table.name(c).lower()) or _counts(block.values[c]))] or moving
    if not named:
        raise InputError(f"{table.path} has no column of changing numbers. Name the measurements with --z.")
    paired = {_sigma_for(table, column, sigmas): column for column in named}  # of e0 and east, the later
    return [column for sigma, column in paired.items() if sigma is not None][:3] or named[:1]


def _noise_lines(table: Table, z: list[int], sigmas: list[int]) -> list[str]:
    found = [sigma for column in z if (sigma := _sigma_for(table, column, sigmas)) is not None]
    if len(found) < len(z):
        return [
            "",
            "[noise]",
            "estimate = true  # R is estimated from the log. A known noise is better: replace this line with",
            "# cov = 0.01     # the sensor's variance, or a matrix; or name sigma under [columns]",
        ]
    lines = [f"sigma = {_listed(table, found)}  # each row's standard deviation of the sensor noise"]
    stems = {_stem(table, column): column for column in table.numeric}
    pairs = [stems.get(f"corr{_stem(table, a)}{_stem(table, b)}") for a, b in combinations(found, 2)]
    if pairs and None not in pairs:
        lines.append(f"corr = {_listed(table, [column for column in pairs if column is not None])}")
    return lines


def starter(table: Table, kind: str, z_names: Sequence[str], time_name: str | None) -> str:
    """Return the text of a model file. The columns that are not named are guessed."""
    z = [int(i) for name in z_names for i in table.find(name, "--z").flat]
    time = [int(table.find(time_name, "--time").flat[0])] if time_name else []
    columns = table.numeric if not z or not time else z + [column for column in time if column in table.numeric]
    block = next(table.read(columns), None) if columns else None
    if block is None:
        raise InputError(f"{table.path} has no column of numbers.")
    sigmas = [column for column in table.numeric if _SIGMA.search(table.name(column).lower()) and column not in z]
    time = time or _time_of(table, block, z)
    z = z or _measurements_of(table, block, time, sigmas)
    meaning = "the change in one step" if kind == "random_walk" else "as for kdd_fast." + kind
    lines = [
        f"# A first model for {_quoted(shown(table.path.name))}. Check every line: the columns are a guess.",
        f"# Columns of numbers: {_listed(table, table.numeric[:100])[1:-1]}",
        "",
        "[model]",
        f'kind = "{kind}"  # w is {"the acceleration" if kind == "constant_velocity" else meaning}; or give F and H',
        "",
        "[columns]",
        f"z = {_listed(table, z)}  # the measurements",
        f"time = {_listed(table, time) if len(time) > 1 else _reference(table, time[0])}"
        if time
        else '# time = "..."  # without it, the rows are taken as evenly spaced',
        *_noise_lines(table, z, sigmas),
    ]
    if time and time[0] in block.values and (scale := _TICKS.get(len(f"{np.fmax.reduce(block.values[time[0]]):.0f}"))):
        lines += ["", "[time]", f"scale = {scale}  # makes seconds of the stamps, which look like Unix times"]
    return "\n".join(lines) + "\n"
