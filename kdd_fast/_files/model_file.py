"""The model file, checked as far as it can be without a log."""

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
    "columns": ("z", "u", "time", "sigma", "corr"),
    "noise": (),  # they depend on the kind of noise
    "time": ("step", "max_step", "scale", "uneven"),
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
_LARGEST = 2**24


@dataclass(frozen=True)
class TimeOptions:
    """The [time] table. Lengths are in the time column's units times `scale`."""

    step: float | None = None
    max_step: float | None = None
    scale: float = 1.0
    uneven: bool = False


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


def _override(document: dict[str, Any], setting: str) -> None:
    place, equals, text = setting.partition("=")
    table, dot, key = place.strip().partition(".")
    if not (equals and dot) or not isinstance(document.setdefault(table, {}), dict):
        raise InputError(f"--set needs TABLE.KEY=VALUE, such as estimate.eps=1e-3, not {setting!r}.")
    try:
        document[table][key] = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:  # the shell took the quotes off a word
        document[table][key] = text.strip()


def _file_options(section: Section) -> FileOptions:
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


def _checked(path: Path, document: dict[str, Any]) -> ModelFile:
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
    model, columns, time, noise = tables["model"], tables["columns"], tables["time"], document.get("noise", [])
    if not columns.names("z"):
        raise InputError('[columns] must name the measurements, as in z = ["x"]. kdd-fast init LOG writes a start.')
    if model.choice("kind", KINDS) is None and not ("F" in model and "H" in model):
        raise InputError(f"[model] needs F and H, or a kind: {', '.join(KINDS)}.")
    if "kind" in model and ("F" in model or "H" in model):
        raise InputError("[model] kind sets F and H. Give either the kind or the matrices.")
    if ("G" in model) != ("u" in columns):
        raise InputError("an input needs both G under [model] and u under [columns].")
    if "time" not in columns and (needless := set(time.values) - {"step"}):
        raise InputError(f"[time] {needless.pop()} needs a time column: name it under [columns].")
    if len(columns.names("time")) > 2:
        raise columns.wrong("time", "one column, or a date's and a time of day's")
    sections = (
        [Section(f"[[noise]] number {i + 1}", table) for i, table in enumerate(noise)]
        if isinstance(noise, list)
        else [Section("[noise]", noise)]
    )
    times = TimeOptions(
        time.positive("step"), time.positive("max_step"), time.positive("scale") or 1.0, bool(time.flag("uneven"))
    )
    tables["estimate"].choice("method", METHODS)
    noises = [section for section in sections if section.values or len(sections) > 1]
    return ModelFile(path, document, model, columns, noises, tables["estimate"], times, _file_options(tables["file"]))


def read_model_file(path: Path, settings: Sequence[str] = ()) -> ModelFile:
    """Read a model file. Each of `settings`, like "estimate.eps=1e-3", replaces a key of it."""
    try:
        document = _parse(path)
        for setting in settings:
            _override(document, setting)
        return _checked(path, document)
    except InputError as error:
        raise InputError(f"{path}: ", error.message) from None
