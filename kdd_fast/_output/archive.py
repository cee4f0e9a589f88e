"""The container of everything that is saved: a ZIP file of one JSON header and NumPy arrays, with no pickle."""

import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .._base.atomic import FilePath, as_path, write_atomically
from .._messages import Call, InputError

_FORMAT = "kdd_fast"
_HEADER = "header.json"
_LOADERS = {"result": "kdd.load", "accumulator": "kdd.Accumulator.load"}
_UPGRADE = "Upgrade kdd-fast."
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError, TypeError, ValueError)


def _member(name: str) -> zipfile.ZipInfo:
    info = zipfile.ZipInfo(name)  # its date is fixed, so equal contents give equal bytes
    info.compress_type, info.external_attr = zipfile.ZIP_DEFLATED, 0o644 << 16
    return info


def write_archive(
    path: FilePath, kind: str, version: int, header: dict[str, Any], arrays: dict[str, NDArray[Any]]
) -> None:
    """Write `header`, which must suit `json.dumps`, and the arrays to exactly `path`, atomically."""
    label = {"format": _FORMAT, "kind": kind, "version": version, "arrays": list(arrays), "content": header}
    text = json.dumps(label, indent=1)
    with write_atomically(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_member(_HEADER), text)
        for name, array in arrays.items():
            with archive.open(_member(f"{name}.npy"), "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def damaged(path: FilePath, cause: object) -> InputError:
    return InputError(f"{path} is truncated or damaged ({cause}).", remedy="Copy it or save it again.")


@contextmanager
def _reading(path: FilePath) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        cause = "its table of contents is missing" if "not a zip file" in str(error) else error
        raise damaged(path, cause) from None


def _read_array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    with archive.open(name) as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        if member.read(1):  # reaching the end also compares the checksum
            raise InputError(f"{name} is longer than its shape says")
    return array


def _check_label(path: FilePath, label: Any, kind: str, newest_version: int) -> None:
    if not isinstance(label, dict) or label.get("format") != _FORMAT:
        raise InputError(f"{path} is not a file that kdd_fast saved.")
    found, version = str(label.get("kind")), label.get("version")
    if found != kind:
        remedy = ("Open it with ", Call(_LOADERS[found]), ".") if found in _LOADERS else _UPGRADE
        raise InputError(f"{path} holds a saved {found}, where a saved {kind} is needed.", remedy=remedy)
    if type(version) is not int or version < 1 or not isinstance(label.get("content"), dict):
        raise damaged(path, "its header is incomplete")
    if version > newest_version:
        raise InputError(
            f"{path} was saved in format version {version} by a newer kdd_fast; this one reads up to version "
            f"{newest_version}.",
            remedy=_UPGRADE,
        )


def _read_label(file: BinaryIO) -> Any:
    if not b"PK\x03\x04".startswith(file.read(4)):  # an empty file passes, and counts as truncated
        return None
    with zipfile.ZipFile(file) as archive:
        return json.loads(archive.read(_HEADER)) if _HEADER in archive.namelist() else None


def read_archive(path: FilePath, kind: str, newest_version: int) -> tuple[int, dict[str, Any], dict[str, NDArray[Any]]]:
    """Return the version, header and arrays that `write_archive` was given.

    Raises:
        ValueError: The file is damaged, foreign, of another kind, or newer than `newest_version`.
        OSError: It cannot be opened.
    """
    with open(as_path(path), "rb") as file:
        with _reading(path):
            label = _read_label(file)
        _check_label(path, label, kind, newest_version)
        with _reading(path), zipfile.ZipFile(file) as archive:
            arrays = {name: _read_array(archive, f"{name}.npy") for name in label["arrays"]}
    return label["version"], label["content"], arrays
