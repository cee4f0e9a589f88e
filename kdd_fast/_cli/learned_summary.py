"""What `learn` found, on one screen."""

import re
from itertools import zip_longest

from .errors import printable
from .summary import Record, heading, table, warning_lines, wrapped

_ROLES = ("longitude", "latitude", "height", "hemispheres", "z", "sigma", "u", "time", "id")
_ROUNDING = 1e-9
_MEANINGS = {
    "random_walk": "the change in one step",
    "constant_velocity": "the acceleration during a step",
    "constant_acceleration": "the change of acceleration in a step",
}


def _figure(value: float, size: float) -> str:
    """Return three digits, or 0 for what is only rounding beside `size`."""
    return "0" if abs(value) <= _ROUNDING * size else f"{value:.3g}"


def _how_it_was_read(record: Record) -> list[str]:
    model, guessed = record["model"], record["guessed"] or {"keys": {}, "doubts": []}
    columns = []
    for key, value in model["columns"].items():
        if key in _ROLES and value is not False:
            names = dict.fromkeys(map(str, value if isinstance(value, list) else [value]))
            columns.append(f"{key} = {', '.join(names)}")
    lines = [wrapped(f"Columns{', guessed' if record['guessed'] else ''}: {'; '.join(columns)}")]
    kind, why = model["model"].get("kind"), guessed["keys"].get("model.kind")
    meaning = f"{kind}, where w is {_MEANINGS[kind]}" if kind in _MEANINGS else "as in the model file"
    uneven = "; uneven steps" if model.get("time", {}).get("uneven") else ""
    if "noise_gain" in model["model"] and kind:
        uneven += f"; noise_gain = {model['model']['noise_gain']}"
    lines.append(wrapped(f"Model: {meaning}{uneven}." + (f" Guessed, as {why}." if why else "")))
    factors = [f"{name} x {factor:.6g}" for name, factor in model.get("scale", {}).items()]
    factors += [f"{name} wraps at {period:.6g}" for name, period in model.get("wrap", {}).items()]
    factors += [f"angles in {angles}"] if (angles := model["columns"].get("angles")) else []
    factors += [f"missing = {model['file']['missing']}"] if "file.missing" in guessed["keys"] else []
    lines += [wrapped(f"Values: {'; '.join(factors)}")] if factors else []
    doubts = list(guessed["doubts"])
    if record["guessed"]:
        doubts.append("To change the guess, use --z, --time, --id or --kind, or edit what kdd-fast init writes.")
    return lines + list(map(wrapped, doubts))


def _without_unit(name: str, unit: str) -> str:
    """Return a column's name without its unit in brackets, which the table has a column for."""
    return (re.sub(r"\s*[\[(](?![\d,]+[\])])[^\])]*[\])]$", "", name) or name) if unit else name


def _noises(record: Record) -> list[str]:
    """Return a row for each axis of w and of v. Stated sigmas are put back into v at their usual size."""
    names, rows = [], []
    sigmas = record["usual_sigmas"] or [1.0] * len(record["sensors"])
    for symbol, axes, density, scales in (
        ("w", record["names"], record["density"], [1.0] * len(record["names"])),
        ("v", record["sensors"], record["noise_density"], sigmas),
    ):
        for i, (axis, unit, scale) in enumerate(zip(axes, record["units"][symbol], scales, strict=True)):
            std = density["cov"][i][i] ** 0.5
            figures = [density["mean"][i], std]
            figures += [values[i] for level, values in density["quantiles"].items() if level != "0.5"]
            label = symbol if len(axes) == 1 else f"{symbol}[{i}]"  # messages count the axes
            names.append(label if axis == label else f"{label} {_without_unit(axis, unit)}")
            rows.append([printable(unit), *(_figure(scale * figure, scale * std) for figure in figures)])
    levels = [f"{100 * float(level):g}%" for level in record["density"]["quantiles"] if level != "0.5"]
    return table(["Noise", "unit", "mean", "std", *levels], names, rows)


def _for_a_kalman_filter(record: Record) -> list[str]:
    def rows(matrix: list[list[float]]) -> list[str]:
        stds = [abs(row[i]) ** 0.5 for i, row in enumerate(matrix)]
        cells = [[_figure(value, stds[i] * stds[j]) for j, value in enumerate(row)] for i, row in enumerate(matrix)]
        width = max(len(cell) for row in cells for cell in row)
        return ["[" + " ".join(cell.rjust(width) for cell in row) + "]" for row in cells]

    Q, R = rows(record["learned"]["Q"]), rows(record["learned"]["R"])
    lines = [
        f"{'Q =' if i == 0 else '':3} {q:{len(Q[0])}}   {'R =' if i == 0 else '':3} {r}".rstrip()
        for i, (q, r) in enumerate(zip_longest(Q, R, fillvalue=""))
    ]
    usual = "; R is for the usual sigmas" if "sigma" in record["model"]["columns"] and record["usual_sigmas"] else ""
    return ["", f"Best for a Kalman filter, in the squares of those units{usual}:", *lines]


def learned_summary(record: Record) -> str:
    lines = heading(record, f"{record['n_residues']:,} rows scored", "not scored") + _how_it_was_read(record)
    lines += _noises(record) + _for_a_kalman_filter(record)
    lines += ["", wrapped(" ".join(record["learned"]["description"]), ""), wrapped(record["score"]["message"], "")]
    return "\n".join(lines + warning_lines(record))
