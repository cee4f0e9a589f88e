"""The finished logs of a batch: one line of JSON each, added as each one ends."""

import hashlib
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._base.atomic import write_atomically
from .._messages import InputError
from .._version import __version__
from .workers import Task

Record = dict[str, Any]
_MARK = b'{"kdd_fast_journal": 1}\n'


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:32]


def _contents(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Journal:
    """Results by key. A key changes with the log's bytes, the model file, its options, and the library's version."""

    def __init__(self, path: Path, task: Task) -> None:
        self.path = path
        spec, learning = task.spec, [["learn", task.settings]] if task.learns else []
        model = [spec.document, [_contents(file) for file in spec.calibration_files]] if spec else []
        self._setting = _digest(__version__, *model, *learning)
        self.records: dict[str, Record] = {}
        lines = path.read_bytes().splitlines(keepends=True) if path.exists() else []
        if lines and lines[0] != _MARK:
            raise InputError(f"{path} is not the journal of a batch. Move it away, or choose another --out.")
        for line in lines[1:]:
            try:
                key, record, check = json.loads(line)
            except (ValueError, TypeError):  # a kill tore this line; its log is done again
                continue
            if check == _digest(key, record):
                self.records[key] = record

    def key(self, log: Path) -> str:
        return _digest(self._setting, str(log), _contents(log))

    def _line(self, key: str) -> bytes:
        return json.dumps([key, self.records[key], _digest(key, self.records[key])]).encode() + b"\n"

    def rewrite(self, keys: Iterable[str]) -> None:
        """Keep only these results."""
        with write_atomically(self.path) as file:
            file.writelines([_MARK, *(self._line(key) for key in keys if key in self.records)])

    def add(self, key: str, record: Record) -> None:
        self.records[key] = record
        with self.path.open("ab") as file:
            file.write(self._line(key))
            file.flush()
            os.fsync(file.fileno())
