"""Matching the names that people type with those in a file.

Bytes that are not UTF-8 are kept in a name as surrogates. No code page is guessed for them: a name matches if
any common code page makes it the one that was asked for.
"""

import difflib
import unicodedata
from collections.abc import Iterable
from contextlib import suppress

_CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "iso8859-2", "koi8-r", "cp437",
    "cp850", "mac-roman", "cp932", "gbk", "cp949", "big5",
)  # fmt: skip
_LISTED = 30


def decode(data: bytes) -> str:
    return data.decode("utf-8", "surrogateescape")


def _raw(name: str) -> bytes:
    return name.encode("utf-8", "surrogateescape")


def shown(text: str) -> str:
    """Return the text fit to print: stray bytes are read as Windows' Western code page."""
    return "".join(_raw(c).decode("cp1252", "replace") if "\udc80" <= c <= "\udcff" else c for c in text)


def _folded(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def readings(name: str) -> set[str]:
    """Return what the name may be, without regard to letter case, spaces, Unicode form or code page."""
    found = {_folded(shown(name))}
    if shown(name) != name:
        for page in _CODE_PAGES:
            with suppress(UnicodeDecodeError):
                found.add(_folded(_raw(name).decode(page)))
    return found


def suggestion(name: str, known: Iterable[str], noun: str) -> str:
    """Return a sentence with the near matches of an unknown name, or else with the names that there are."""
    by_form = {_folded(shown(item)): shown(item) for item in known if item}
    wanted = _folded(shown(name))
    near = difflib.get_close_matches(wanted, by_form, 4) or [form for form in by_form if wanted and wanted in form][:4]
    if near:
        return f"Did you mean {' or '.join(repr(by_form[form]) for form in near)}?"
    listed = list(by_form.values())
    return f"The {noun} are {', '.join(map(repr, listed[:_LISTED]))}{', ...' if len(listed) > _LISTED else ''}."
