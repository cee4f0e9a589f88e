"""Results as a few lines for people."""

import shutil
import textwrap
from collections.abc import Sequence
from typing import Any

from .errors import printable

Record = dict[str, Any]
_CAUSES = {
    "time_gap": "across gaps in time",
    "irregular_time": "across irregular times",
    "missing_measurement": "with a missing measurement",
    "too_few_sensors": "with too few sensors",
    "missing_input": "with a missing input",
    "first_state": "that start a run",
    "outlier": "with an outlier",
    "no_id": "without an ID",
    "other_track": "of other tracks",
    "parked": "of tracks that hardly move",
    "no_time": "without a time",
    "no_reading": "without a reading",
    "no_fix": "without a fix",
    "same_time": "merged into an earlier one of the same time",
    "held": "that repeat the reading before",
}
_SHOWN_FAMILIES = 5


def _number(value: float | None) -> str:
    return "unknown" if value is None else f"{value:.4g}"


def table(header: Sequence[str], names: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    cells = [list(header), *([printable(name), *row] for name, row in zip(names, rows, strict=True))]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in cells]
    return ["", *lines]


def _matrix(title: str, names: Sequence[str], values: Any, errors: Any = None) -> list[str]:
    rows = [[_number(value) for value in row] for row in values]
    for row, spreads in zip(rows, errors or [], strict=False):
        row[:] = [cell + _error(error) for cell, error in zip(row, spreads, strict=True)]
    return table([title, *map(printable, names)], names, rows)


def _error(error: float | None) -> str:
    return "" if error is None else f" +- {error:.2g}"


def wrapped(text: str, indent: str = "  ") -> str:
    width = min(shutil.get_terminal_size((100, 0)).columns, 100)
    return textwrap.fill(
        printable(text), max(width, 40), subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
    )


def _counted(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {_CAUSES.get(cause, cause)}" for cause, count in counts.items() if count)


def _what_was_read(file: Record) -> list[str]:
    parts = [f"{file['path']}: {file['rows']:,} rows ({file['counted_in']} {file['first']:,} to {file['last']:,})"]
    if file["tracks"] > 1:
        parts.append(f"{file['tracks']:,} tracks")
    if file["step"] is not None:
        parts.append(f"time step {file['step']:.6g} {file['time_unit'] or ''}".rstrip())
    left_out = [wrapped(f"Rows not used: {_counted(file['left_out'])}")] if file["left_out"] else []
    return [printable(", ".join(parts)), *left_out]


def heading(record: Record, used: str, unused: str = "dropped") -> list[str]:
    return [*_what_was_read(record["file"]), wrapped(f"{used}; {unused}: {_counted(record['dropped']) or 'none'}")]


def warning_lines(record: Record) -> list[str]:
    return ["", *([wrapped(f"Warning: {message}") for message in record["warnings"]] or ["No warnings."])]


def _families(fits: list[Record]) -> list[str]:
    shown = fits[:_SHOWN_FAMILIES]
    rows = [
        [
            ", ".join(f"{name} {_number(value)}" for name, value in fit["parameters"].items()),
            _number(fit["p_value"]),
            "yes" if fit["fits"] else "no",
        ]
        for fit in shown
    ]
    return table(["Family", "parameters", "p", "fits"], [fit["name"] for fit in shown], rows)


def _bounds(bounds: Record, names: Sequence[str]) -> list[str]:
    if bounds["refused"]:
        return ["", wrapped(bounds["refused"])]
    outer = [min(bounds["quantiles"], key=float), max(bounds["quantiles"], key=float)]
    header = [f"{100 * bounds['confidence']:g}% bounds", *(f"{100 * float(level):g}% quantile" for level in outer)]
    limits = [[_range(*bounds["quantiles"][level][axis]) for level in outer] for axis in range(len(names))]
    overbounds = [[*map(_number, found.values())] if found else ["none"] * 5 for found in bounds["overbound"]]
    sides = ["left mean", "sigma", "right mean", "sigma", "down to"]
    return table(header, names, limits) + table(["Paired overbound", *sides], names, overbounds)


def _range(low: float | None, high: float | None) -> str:
    return f"{'-inf' if low is None else _number(low)} to {'inf' if high is None else _number(high)}"


def estimate_summary(record: Record) -> str:
    names, density = record["names"], record["density"]
    rows = [
        [density["mean"][i], density["cov"][i][i] ** 0.5, *(values[i] for values in density["quantiles"].values())]
        for i in range(len(names))
    ]
    header = ["Density of w", "mean", "std", *(f"{100 * float(level):g}%" for level in density["quantiles"])]
    lines = heading(record, f"{record['n_residues']:,} residues, method {record['method']}")
    lines += table(header, names, [[_number(value) for value in row] for row in rows])
    lines += _matrix("Q, unbiased", names, record["cov"])
    if record["noise_cov"] is not None:
        lines += _matrix("R, estimated", record["sensors"], record["noise_cov"])
    if "bounds" in record:
        lines += _bounds(record["bounds"], names)
    if "families" in record:
        lines += _families(record["families"])
    return "\n".join(lines + warning_lines(record))


def states_summary(record: Record) -> str:
    lines = _what_was_read(record["file"])
    if record["loglik"] is not None:
        lines.append(f"Mean log-density of a row's readings: {record['loglik']:.4g} nats.")
    if record["out"]:
        lines.append(wrapped(f"Wrote {record['out']}: {', '.join(record['states'])}."))
    return "\n".join(lines + warning_lines(record))


def _spreads(cov: list[list[float | None]] | None) -> list[str]:
    variances = [row[i] for i, row in enumerate(cov or [])]
    return [_number(None if variance is None or variance < 0 else variance**0.5) for variance in variances]


def tracks_summary(record: Record) -> str:
    tracks = [track for track in record["tracks"] if "error" not in track]
    first = tracks[0]
    header = ["Track", "rows", "step", *(f"w {name}" for name in first["names"])]
    header += [f"v {name}" for name in first["sensors"] if first["noise_cov"] is not None]
    rows = [
        [
            f"{track['file']['rows']:,}",
            "" if track["file"]["step"] is None else _number(track["file"]["step"]),
            *_spreads(track["density"]["cov"]),
            *_spreads(track["noise_cov"]),
            str(len(track["warnings"])),
        ]
        for track in tracks
    ]
    lines = [*_what_was_read(record["file"]), "Standard deviations by track. --json has the rest, and each warning."]
    lines += table([*map(printable, header), "warnings"], [track["track"] for track in tracks], rows)
    return "\n".join(lines + (warning_lines(record) if record["warnings"] else []))


def moments_summary(record: Record) -> str:
    names = record["names"]
    means = [[_number(mean) + _error(error)] for mean, error in zip(record["mean"], record["mean_error"], strict=True)]
    lines = heading(record, f"{record['n_windows']:,} windows of {record['window']} rows")
    lines += table(["w", "mean"], names, means) + _matrix("Q", names, record["cov"], record["cov_error"])
    if record["noise_cov"] is not None:
        lines += _matrix("R", record["sensors"], record["noise_cov"], record["noise_cov_error"])
    return "\n".join(lines + warning_lines(record))
