"""Writing a file whole or not at all."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from .._messages import InputError

FilePath = str | os.PathLike[str]


def as_path(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"path must be the name of a file, not {path!r}.")
    return Path(path)


@contextmanager
def write_atomically(path: FilePath) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` when the block ends. If the block fails, `path` stays as it was.

    Raises:
        OSError: The file cannot be written; the message names `path` and the cause.
    """
    given = as_path(path)
    target = Path(os.path.realpath(given))  # a link stays a link
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")
    try:
        if given.is_dir() or os.fspath(path).endswith(os.sep):
            raise OSError(errno.EISDIR, "it is a folder; give the name of a file")
        if given.exists() and not given.is_file():  # a pipe or a device must not be replaced
            with open(given, "wb") as stream:
                yield stream
            return
        if not target.parent.is_dir():
            raise OSError(errno.ENOENT, f"the folder {target.parent} does not exist")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, "it is read-only")
        try:
            with open(draft, "xb") as file:
                if target.exists():
                    shutil.copymode(target, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(draft), str(given), str(target)):
            raise  # it concerns another file, which the block used
        failure = type(error)(f"Cannot write {given}: {error.strerror}.")
        failure.errno = error.errno
        raise failure from None
