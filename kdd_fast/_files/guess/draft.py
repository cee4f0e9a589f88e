"""A model file in the making: the keys that the user gave, and those that were guessed, each with its reason."""

import json
import math
import re
from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

from ..model_file import tables_of
from ..names import shown
from .sample import Sample

_ORDER = ("model", "unknowns", "columns", "scale", "wrap", "noise", "time", "file", "learn", "estimate")
_LISTED = 100


def _toml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_key(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, float) and not math.isfinite(value):
        return repr(value)
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _toml(key)


def _remark(text: str) -> str:
    return "# " + re.sub(r"[\x00-\x1f\x7f]", " ", text)


class Draft:
    def __init__(self, given: dict[str, Any], sample: Sample) -> None:
        self.document, self.sample = deepcopy(given), sample
        self.reasons: dict[tuple[str, str], str] = {}  # by table and key, for all that was guessed
        self.doubts: list[str] = []  # what the user should check
        self._given = tables_of(given)["columns"]
        for key in ("z", "longitude", "latitude", "height", "time", "id"):  # as the file spells them
            if names := list(map(sample.reference, self.given(key) or [])):
                self.document["columns"][key] = names if key == "z" or len(names) > 1 else names[0]

    @property
    def path(self) -> Path:
        """What stands for its path in messages."""
        return Path("the guessed model")

    def get(self, table: str, key: str) -> Any:
        return self.document.get(table, {}).get(key)

    def put(self, table: str, key: str, value: Any, reason: str) -> None:
        """Set a key, unless the user has."""
        if self.get(table, key) is None:
            self.document.setdefault(table, {})[key] = value
            self.reasons[table, key] = reason

    def put_columns(self, key: str, columns: Sequence[int], reason: str, listed: bool = False) -> None:
        names = list(map(self.sample.reference, columns))
        self.put("columns", key, names if listed or len(names) > 1 else names[0], reason)

    def put_factor(self, table: str, column: int, factor: float, reason: str) -> None:
        """Set a column's entry under [scale] or [wrap], unless the user has, by whatever name."""
        if self.factor(table, column) is None:
            self.put(table, self.sample.reference(column), factor, reason)

    def factor(self, table: str, column: int) -> float | None:
        entries = self.document.get(table, {}).items()
        return next((value for name, value in entries if column in self.sample.find(name, f"[{table}]")), None)

    def add_missing(self, marks: Sequence[float]) -> None:
        known = self.get("file", "missing") or []
        known = known if isinstance(known, list) else [known]
        if new := [mark for mark in marks if mark not in known]:
            self.document.setdefault("file", {})["missing"] = known + new
            self.reasons["file", "missing"] = "these stand for a missing value"

    def given(self, key: str) -> list[int] | None:
        """Return the columns that the user named: none if the key is false, and None if it is absent."""
        if key not in self._given:
            return None
        names = [] if self._given.values[key] is False else self._given.names(key)
        return [int(i) for name in names for i in self.sample.find(name, self._given.key(key)).flat]

    def text(self) -> str:
        """Return the model file."""
        sample = self.sample
        lines = [
            _remark(f"A first model for {_toml(shown(sample.path.name))}. Check every line: it is a guess."),
            _remark(f"Columns of numbers: {_toml(list(map(sample.reference, sample.numeric[:_LISTED])))[1:-1]}"),
            *map(_remark, self.doubts),
        ]
        for table in (table for table in _ORDER if self.document.get(table)):
            lines += ["", f"[{table}]"]
            for key, value in self.document[table].items():
                reason = self.reasons.get((table, key))
                lines.append(f"{_key(key)} = {_toml(value)}" + (f"  {_remark(reason)}" if reason else ""))
        return "\n".join(lines) + "\n"
