"""The model file, checked as far as it can be without a log."""

import keyword
import math
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._messages import InputError
from .names import decode, shown, suggestion
from .readers.source import pieces
from .section import Section, is_real
from .table import FileOptions

METHODS = ("auto", "kdd", "paper", "smooth", "mixture")
KINDS = ("random_walk", "constant_velocity", "constant_acceleration")
MATRICES = ("F", "H", "G", "noise_gain")
_KEYS = {
    "model": ("kind", *MATRICES),
    "columns": (
        *("z", "u", "time", "sigma", "corr", "held", "unit"),
        *("latitude", "longitude", "height", "angles", "hemispheres"),
        *("id", "tracks", "moving"),
    ),
    "scale": (),  # its keys, and those of the next two, are the user's own
    "wrap": (),
    "unknowns": (),
    "noise": (),  # they depend on the kind of noise
    "time": ("step", "max_step", "scale", "uneven", "unit", "sort", "skip_empty"),
    "learn": ("terms", "noise_terms", "persistence", "colour", "fixed_noise", "hypotheses"),
    "file": ("delimiter", "decimal", "header", "day_first", "missing", "every", "sheet"),
    "estimate": (
        "method",
        "components",
        "support",
        "grid",
        "window",
        "bandwidth",
        "eps",
        "kernel",
        "criterion",
        "max_memory",
    ),
}
SECONDS = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9}  # the units of time that are converted
CLOCK_DIGITS, DATE_DIGITS, STAMP_DIGITS = "hhmmss", "yyyymmdd", "yyyymmddhhmmss"
DIGITS = {CLOCK_DIGITS: "s", DATE_DIGITS: "d", STAMP_DIGITS: "s"}  # and the unit that each is converted to
_LARGEST = 2**24


@dataclass(frozen=True)
class TimeOptions:
    """The [time] table. Lengths are in the time column's units times `scale`."""

    step: float | None = None
    max_step: float | None = None
    scale: float = 1.0
    uneven: bool = False
    unit: str = ""  # of those lengths
    digits: str | None = None  # one of DIGITS, for stamps like 235959.5 or 20240131
    sort: bool | None = None
    skip_empty: bool | None = None


@dataclass(frozen=True)
class ModelFile:
    path: Path
    document: dict[str, Any]
    model: Section
    columns: Section
    noise: list[Section]  # none, one for all sensors, or one for each
    estimate: Section
    time: TimeOptions
    file: FileOptions
    scale: Section
    wrap: Section
    learn: Section
    unknowns: dict[str, float]  # where the search for each starts
    tracks: list[str]  # the only ones to use, if any are named

    @property
    def method(self) -> str:
        return self.estimate.choice("method", METHODS) or "auto"

    @property
    def calibration_files(self) -> list[Path]:
        names = [section.values.get("samples") for section in self.noise]
        return [self.path.parent / name for name in names if isinstance(name, str)]


def _parse(path: Path) -> dict[str, Any]:
    data = b""
    with path.open("rb") as file:
        for piece in pieces(file, path):
            if len(data := data + piece) > _LARGEST:
                raise InputError("this is too large for a model file. Are the log and the model swapped?")
    lines = [
        "" if line.startswith("```") else line for line in re.split(r"\r*\n|\r", decode(data).replace("\u00a0", " "))
    ]
    try:
        return tomllib.loads("\n".join(lines))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = shown(lines[int(place[1]) - 1]).strip()[:100] if place else ""
        hint = ""
        if re.search("[\u2018\u2019\u201c\u201d\u201e]", line):
            hint = ' Use straight quotes (").'
        elif "\\" in line:
            hint = " Put text with a backslash in single quotes."
        elif re.search(r"[=\[, ]-?\.\d|\d\.[\], ]|\d\.$", line):
            hint = " A number needs a digit on each side of its point, as in 0.5 and 1.0."
        elif "Invalid value" in str(error):
            hint = " A name needs quotes, and a matrix is written like [[1, 0], [0, 1]]."
        raise InputError(f"this is not valid TOML: {error}{f': {line}' if line else ''}.{hint}") from None


def override(document: dict[str, Any], setting: str) -> None:
    place, equals, text = setting.partition("=")
    table, dot, key = place.strip().partition(".")
    if not (equals and dot) or not isinstance(document.setdefault(table, {}), dict):
        raise InputError(f"--set needs TABLE.KEY=VALUE, such as estimate.eps=1e-3, not {setting!r}.")
    try:
        document[table][key] = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:  # the shell took the quotes off a word
        document[table][key] = text.strip()


def file_options(section: Section) -> FileOptions:
    delimiter, missing = section.values.get("delimiter"), section.values.get("missing", [])
    if delimiter is not None and not re.fullmatch(
        r"[\t !#-/:-@\[-`{-~]", delimiter if isinstance(delimiter, str) else ""
    ):
        raise section.wrong("delimiter", r'one character, such as ",", ";", "\t" or " "')
    missing = missing if isinstance(missing, list) else [missing]
    if not all(isinstance(item, str) or is_real(item) for item in missing):
        raise section.wrong("missing", 'a list of numbers and words, such as [-999, "ERR"]')
    return FileOptions(
        delimiter=delimiter,
        decimal=section.choice("decimal", (".", ",")),
        header=0 if section.values.get("header") is False else section.whole("header", 1),
        day_first=section.flag("day_first"),
        missing=tuple(missing),
        every=section.whole("every", 1) or 1,
        sheet=str(section.values["sheet"]) if "sheet" in section else None,
    )


def _time_options(section: Section) -> TimeOptions:
    if not isinstance(unit := section.values.get("unit", ""), str):
        raise section.wrong("unit", 'a name such as "s", "ms" or "d"')
    unit = {"µs": "us", "μs": "us"}.get(unit, unit)
    return TimeOptions(
        step=section.positive("step"),
        max_step=section.positive("max_step"),
        scale=(section.positive("scale") or 1.0) * SECONDS.get(unit, 1.0),
        uneven=bool(section.flag("uneven")),
        unit=(dict.fromkeys(SECONDS, "s") | DIGITS).get(unit, unit),
        digits=unit if unit in DIGITS else None,
        sort=section.flag("sort"),
        skip_empty=section.flag("skip_empty"),
    )


def _unknowns(section: Section) -> dict[str, float]:
    for name, start in section.values.items():
        if not name.isidentifier() or keyword.iskeyword(name) or name == "dt":
            raise InputError(f"[unknowns] cannot have the name {shown(name)!r}. Use letters, digits and _, and not dt.")
        if not is_real(start) or not math.isfinite(start):
            raise section.wrong(name, "a number, at which the search starts")
    return {name: float(start) for name, start in section.values.items()}


def _tracks(columns: Section) -> list[str]:
    given = columns.values.get("tracks", [])
    if given and "id" not in columns:
        raise InputError("[columns] tracks needs id beside it: the column that tells the tracks apart.")
    return [str(name) for name in (given if isinstance(given, list) else [given])]


def tables_of(document: dict[str, Any]) -> dict[str, Section]:
    """Return all tables but [noise], once their titles and keys are checked."""
    for title in document:
        if title not in _KEYS:
            homes = [f"[{table}]" for table, keys in _KEYS.items() if title in keys]
            hint = f"Put it under {homes[0]}." if homes else suggestion(title, _KEYS, "tables")
            raise InputError(f"{shown(title)!r} is not a table of a model file. {hint}")
    tables = {}
    for title, keys in _KEYS.items():
        if keys:
            tables[title] = Section(f"[{title}]", document.get(title, {}))
            for key in set(tables[title].values) - set(keys):
                if homes := [table for table in _KEYS if key in _KEYS[table]]:
                    raise InputError(f"{key} belongs under [{homes[0]}], not [{title}].")
            tables[title].allow(keys)
    return tables | {title: Section(f"[{title}]", document.get(title, {})) for title in ("scale", "wrap", "unknowns")}


def checked(path: Path, document: dict[str, Any]) -> ModelFile:
    """Return a model file's contents. Calibration files are looked for beside `path`."""
    tables = tables_of(document)
    named = tables["columns"].values
    tables["columns"].values = {key: value for key, value in named.items() if value is not False}  # as if absent
    model, columns, time, noise = tables["model"], tables["columns"], tables["time"], document.get("noise", [])
    if ("latitude" in columns) != ("longitude" in columns) or ("height" in columns and "latitude" not in columns):
        raise InputError("[columns] latitude and longitude go together, and height needs both.")
    if not columns.names("z") and "latitude" not in columns:
        raise InputError('[columns] must name the measurements, as in z = ["x"]. kdd-fast init LOG writes a start.')
    if model.choice("kind", KINDS) is None and not ("F" in model and "H" in model):
        raise InputError(f"[model] needs F and H, or a kind: {', '.join(KINDS)}.")
    if "kind" in model and ("F" in model or "H" in model):
        raise InputError("[model] kind sets F and H. Give either the kind or the matrices.")
    if ("G" in model) != ("u" in columns):
        raise InputError("an input needs both G under [model] and u under [columns].")
    if "time" not in columns and (needless := set(time.values) - {"step", "unit", "skip_empty"}):
        raise InputError(f"[time] {needless.pop()} needs a time column: name it under [columns].")
    if len(columns.names("time")) > 2:
        raise columns.wrong("time", "one column, or a date's and a time of day's")
    sections = (
        [Section(f"[[noise]] number {i + 1}", table) for i, table in enumerate(noise)]
        if isinstance(noise, list)
        else [Section("[noise]", noise)]
    )
    tables["estimate"].choice("method", METHODS)
    noises = [section for section in sections if section.values or len(sections) > 1]
    return ModelFile(
        path=path,
        document=document,
        model=model,
        columns=columns,
        noise=noises,
        estimate=tables["estimate"],
        time=_time_options(time),
        file=file_options(tables["file"]),
        scale=tables["scale"],
        wrap=tables["wrap"],
        learn=tables["learn"],
        unknowns=_unknowns(tables["unknowns"]),
        tracks=_tracks(columns),
    )


def read_model_file(path: Path, settings: Sequence[str] = ()) -> ModelFile:
    """Read a model file. Each of `settings`, like "estimate.eps=1e-3", replaces a key of it."""
    try:
        document = _parse(path)
        for setting in settings:
            override(document, setting)
        return checked(path, document)
    except InputError as error:
        raise InputError(f"{path}: ", error.message) from None
