"""Checking the files to be written, before any work is spent."""

import os
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path

from .._messages import InputError


def _same(a: Path, b: Path) -> bool:
    return a.samefile(b) if a.exists() and b.exists() else os.path.realpath(a) == os.path.realpath(b)


def check_kinds(exports: Iterable[Path], report: Path | None) -> None:
    """Raise if an output is of a kind that cannot be made."""
    for path in exports:
        if path.suffix.lower() not in (".csv", ".mat", ".json"):
            raise InputError(f"--export {path} must end in .csv or .mat (a grid), or .json (a mixture).")
    if report is not None and find_spec("matplotlib") is None:
        raise InputError('--report needs matplotlib, which is not installed. Run: pip install "kdd-fast[plot]"')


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
