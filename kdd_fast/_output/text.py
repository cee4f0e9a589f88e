"""Users' text, on its way into files that other programs interpret."""

import re
from collections.abc import Iterable

from .._messages import InputError

Names = str | Iterable[str] | None

_UNSHOWABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def spreadsheet_safe(text: str) -> str:
    """Return `text` for a CSV cell, with an apostrophe in front if a spreadsheet would take it for a formula."""
    formula = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(tuple("=+-@\uff1d\uff0b\uff0d\uff20"))
    return "'" + text if formula else text


def visible(text: str) -> str:
    """Return `text` with escapes in place of the characters that would break or reorder a page."""
    return _UNSHOWABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def axis_names(names: Names, ndim: int) -> list[str]:
    """Return a name for each component of w: the user's, checked, or else w, or w[0], w[1] and so on."""
    if names is None:
        return ["w"] if ndim == 1 else [f"w[{axis}]" for axis in range(ndim)]
    given = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if len(given) != ndim or not all(isinstance(name, str) for name in given):
        raise InputError(f"names must hold {ndim} string(s), one for each component of w, not {names!r}.")
    return [str(name) for name in given]
