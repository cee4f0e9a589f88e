"""Filling Numba's disk cache of the kernels, and keeping it right: after an edit, and when processes share it."""

import gc
import re
import sys
import zlib
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

from numba.core import event
from numba.core.caching import IndexDataCacheFile

_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8")
    except OSError:
        return ""


@cache
def _imports(path: Path) -> set[Path]:
    """Return the package's own files that this one imports at its top level."""
    found = set()
    for dots, module, names in _RELATIVE_IMPORT.findall(_text(path)):
        source = path.parents[len(dots) - 1].joinpath(*module.split("."))
        if source.is_dir():  # the names may be modules
            found |= {source / f"{name}.py" for name in ["__init__", *re.findall(r"\w+", names)]}
        else:
            found.add(source.with_suffix(".py"))
    return {file for file in found if file.is_file()}


@cache
def checksum(filename: str) -> int:
    """Return a checksum of a module and of all that it imports from the package, directly or not.

    That covers whatever its kernels compile from: helpers, overloads, constants and tuple types.
    """
    reached, waiting = set(), {Path(filename)}
    while waiting:
        reached |= waiting
        waiting = {file for path in waiting for file in _imports(path)} - reached
    return zlib.crc32("".join(map(_text, sorted(reached))).encode())


class _Compiling(event.Listener):
    """Tells a terminal when the first kernel compiles, and pauses the garbage collector, which would add a tenth."""

    def __init__(self) -> None:
        self._told = False
        self._paused_for: object = None

    def on_start(self, compilation: Any) -> None:
        dispatcher = compilation.data["dispatcher"]
        if not str(dispatcher.py_func.__module__).startswith("kdd_fast."):
            return
        if not self._told and sys.stderr is not None and sys.stderr.isatty():
            print("kdd_fast is compiling its kernels for this machine. Later runs reuse them.", file=sys.stderr)
        self._told = True
        if gc.isenabled():
            gc.disable()
            self._paused_for = dispatcher

    def on_end(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] is self._paused_for:
            self._paused_for = None
            gc.enable()


event.register("numba:compile", _Compiling())


class _FilePerSignature:
    """Stands in for the index that Numba keeps of a kernel's signatures.

    Numba numbers a kernel's compiled forms in the order in which they are saved, without a lock. Two processes that
    save different forms at once can take the same number, and the index then leads one form to the other's code.
    """

    def __init__(self, numba_cache: Any) -> None:
        self._folder, self._name = numba_cache.cache_path, numba_cache._impl.filename_base
        self._stamp = numba_cache._impl.locator.get_source_stamp()

    def _index(self, key: Any) -> Any:
        digest = sha256(repr(key).encode()).hexdigest()[:12]
        return IndexDataCacheFile(self._folder, f"{self._name}.{digest}", self._stamp)

    def load(self, key: Any) -> Any:
        return self._index(key).load(key)

    def save(self, key: Any, compiled: Any) -> None:
        self._index(key).save(key, compiled)

    def flush(self) -> None:
        for index in Path(self._folder).glob(f"{self._name}.*.nbi"):
            index.unlink(missing_ok=True)


def make_safe_to_share(dispatcher: Any) -> None:
    """Let several processes fill this kernel's cache at once. A Numba that is built otherwise keeps its own way."""
    numba_cache: Any = getattr(dispatcher, "_cache", None)
    if isinstance(getattr(numba_cache, "_cache_file", None), IndexDataCacheFile):
        numba_cache._cache_file = _FilePerSignature(numba_cache)
