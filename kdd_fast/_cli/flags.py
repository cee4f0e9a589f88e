"""The flags that several commands share."""

import json
import math
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

INPUT = click.Path(exists=False, readable=False, path_type=Path)  # a missing file is wrong input, not wrong usage
OUTPUT = click.Path(dir_okay=False, readable=False, path_type=Path)
COUNT = click.IntRange(min=1)
Command = Callable[..., None]

log = click.argument("log", type=INPUT)
model = click.option("--model", required=True, type=INPUT, metavar="MODEL.toml", help="The model file.")
method = click.option(
    "--method",
    type=click.Choice(["auto", "kdd", "paper", "smooth", "mixture"], case_sensitive=False),
    help="The estimator.  [default: the model file's, or auto]",
)
settings = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="TABLE.KEY=VALUE",
    help="Replace a key of the model file, as in estimate.components=0. Repeatable.",
)
each = click.option("--each", is_flag=True, help="Report the tracks one by one, instead of pooling them.")
threads = click.option("--threads", type=COUNT, metavar="N", help="The most threads to use.  [default: all cores]")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of the summary.")
strict = click.option("--strict", is_flag=True, help="Exit with code 3 if there is a warning.")


def optional_model(otherwise: str) -> Callable[[Command], Command]:
    return click.option("--model", type=INPUT, metavar="MODEL.toml", help=f"The model file.  [default: {otherwise}]")


def _with(command: Command, *options: Callable[[Command], Command]) -> Command:
    for option in reversed(options):
        command = option(command)
    return command


def outputs(command: Command) -> Command:
    return _with(
        command,
        click.option("--out", type=OUTPUT, help="Save the result, for kdd_fast.load."),
        click.option(
            "--export",
            "exports",
            type=OUTPUT,
            multiple=True,
            help="Write the density as .csv, .mat or .json. Repeatable.",
        ),
        click.option("--report", type=OUTPUT, metavar="FILE.html", help="Write a page with plots and diagnostics."),
    )


def _sigma(text: str) -> str | float:
    try:
        return float(text) if math.isfinite(float(text)) else text
    except ValueError:
        return text


def _setting(key: str, given: tuple[str, ...]) -> str:
    if key in ("time", "id", "height", "sigma") and given == ("none",):
        return f"columns.{key}=false"
    values = [*map(_sigma, given)] if key == "sigma" else [*given]
    lone = len(values) == 1 and key not in ("z", "sigma")
    return f"columns.{key}={json.dumps(values[0] if lone else values, ensure_ascii=False)}"


_COLUMN_FLAGS = {
    "z": "A measured column, by name or number. Repeatable.",
    "latitude": "The latitude, in degrees.",
    "longitude": "The longitude, in degrees.",
    "height": "The height beside them, in metres, or 'none'.",
    "sigma": "The sensor's sigma: a column's name, a value, or 'none'. Repeatable.",
    "time": "The time column, or 'none'.",
    "id": "The column that tells tracks apart, or 'none'.",
}


def columns(command: Command) -> Command:
    """Add the flags that stand for keys of the model file. The command gets them among its `settings`."""

    @wraps(command)
    def with_settings(
        settings: tuple[str, ...], kind: str | None, time_unit: str | None, track: tuple[str, ...], **given: Any
    ) -> None:
        named = {key: given.pop(key) for key in _COLUMN_FLAGS} | {"tracks": track}
        more = [_setting(key, values) for key, values in named.items() if values]
        more += [
            f"{key}={json.dumps(value)}" for key, value in (("model.kind", kind), ("time.unit", time_unit)) if value
        ]
        command(settings=(*settings, *more), **given)

    kinds = click.Choice(["random_walk", "constant_velocity", "constant_acceleration"], case_sensitive=False)
    return _with(
        with_settings,
        click.option("--kind", type=kinds, metavar="KIND", help=f"The model: {', '.join(kinds.choices)}."),
        *(click.option(f"--{key}", multiple=True, metavar="COLUMN", help=text) for key, text in _COLUMN_FLAGS.items()),
        click.option("--time-unit", metavar="UNIT", help="Of the time column: s, ms, us, ns, or a name such as d."),
        click.option("--track", multiple=True, metavar="ID", help="Use only this track. Repeatable."),
        settings,
    )
