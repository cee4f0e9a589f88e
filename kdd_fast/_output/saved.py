"""The format of a saved result. docs/results.md describes it; a change to it needs a new version.

Every field of `Result` and of `LogDigest` is saved under its name. A field that version 1 lacks needs a default, and
a new type of value needs a line in `_RECORDS`.
"""

import math
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.atomic import FilePath
from .._base.grid import Grid
from .._core.jit import frozen
from .._density.grid import GridDensity
from .._density.mixture import MixtureDensity
from .._density.product import ProductDensity
from .._estimators.fit import Tuning
from .._filter.noises import Noises, Source
from .._messages import At, Call, InputError, Message, Option
from .._result.learned import Learned
from .._result.result import LogDigest, Result
from .._trust.bounds.brackets import Brackets
from .._trust.diagnostics import Diagnostic
from .._trust.filter_data import Timeline
from .._trust.score import Score
from .._types import Floats
from .._version import __version__
from .archive import damaged, read_archive, write_archive

VERSION = 2

# By its tag in the file: a type, and the attributes that it is saved as and that its constructor takes by name.
_RECORDS: dict[str, tuple[type, tuple[str, ...]]] = {
    "grid": (Grid, ("lower", "upper", "shape", "basis")),
    "mixture": (MixtureDensity, ("weights", "means", "covs")),
    "product": (ProductDensity, ("sources", "matrix")),
    "tuning": (Tuning, ("criterion", "parameter", "values", "scores", "chosen")),
    "diagnostic": (Diagnostic, ("passed", "value", "message")),
    "at": (At, ("steps",)),
    "option": (Option, ("name", "value")),
    "call": (Call, ("name",)),
    "brackets": (Brackets, tuple(field.name for field in fields(Brackets))),
    **{
        tag: (kind, tuple(field.name for field in fields(kind)))
        for tag, kind in (
            ("score", Score),
            ("learned", Learned),
            ("noises", Noises),
            ("source", Source),
            ("timeline", Timeline),
        )
    },
}

Arrays = dict[str, NDArray[Any]]


def _encode(value: Any, place: str, arrays: Arrays) -> Any:
    """Return `value` as strict JSON, with its arrays moved to `arrays`. What JSON lacks is an object with a "$"."""

    def parts(items: dict[str, Any]) -> dict[str, Any]:
        return {key: _encode(item, f"{place}/{key}", arrays) for key, item in items.items()}

    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return {"$": "float", "text": repr(value)}
    if isinstance(value, Message):
        return {"$": "message", **parts({"cause": list(value.cause), "remedy": list(value.remedy)})}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray):
        arrays[place] = value
        return {"$": "array", "name": place}
    if isinstance(value, list | tuple):
        items = [_encode(item, f"{place}/{i}", arrays) for i, item in enumerate(value)]
        return items if isinstance(value, list) else {"$": "tuple", "items": items}
    if isinstance(value, dict) and all(isinstance(key, str) and key != "$" for key in value):
        return parts(value)
    if isinstance(value, GridDensity):
        return {"$": "grid_density", **parts({"grid": value.grid, "masses": value._masses})}
    for tag, (kind, names) in _RECORDS.items():
        if isinstance(value, kind):
            return {"$": tag, **parts({name: getattr(value, name) for name in names})}
    raise InputError(f"The result's {place} cannot be saved: the format has no place for {value!r}.")


def _grid_density(grid: Grid, masses: Floats) -> GridDensity:
    GridDensity(grid, masses)  # checks them, but its scaling would change their last bits
    if abs(masses.sum() - 1) > 1e-6:
        raise InputError(f"the density's masses sum to {masses.sum()}")
    return GridDensity._of(grid, frozen(masses))


def _decode(value: Any, arrays: Arrays) -> Any:
    if isinstance(value, list):
        return [_decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    parts = {key: _decode(item, arrays) for key, item in value.items() if key != "$"}
    match value.get("$"):
        case None:
            return parts
        case "float":
            return float(parts["text"])
        case "array":
            return arrays[parts["name"]]
        case "tuple":
            return tuple(parts["items"])
        case "message":
            return Message(*parts["cause"], remedy=parts["remedy"])
        case "grid_density":
            return _grid_density(**parts)
        case tag:
            return _RECORDS[tag][0](**parts)


def _contents(record: Any, kind: type) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(kind)}


def _rebuilt(kind: type, content: dict[str, Any]) -> Any:
    """Return a `kind` from its saved fields. Those that an older version lacks take their defaults."""
    return kind(**{field.name: content[field.name] for field in fields(kind) if field.name in content})


def save(result: Result, digest: LogDigest, path: FilePath) -> None:
    content = _contents(result, Result) | _contents(digest, LogDigest) | {"written_by": __version__}
    arrays: Arrays = {}
    header = {name: _encode(value, name, arrays) for name, value in content.items()}
    write_archive(path, "result", VERSION, header, arrays)


def read(path: FilePath) -> tuple[Result, LogDigest]:
    _, header, arrays = read_archive(path, "result", VERSION)
    try:
        content = _decode(header, arrays)
        result, digest = _rebuilt(Result, content), _rebuilt(LogDigest, content)
        if result.cov.shape != (result.density.ndim,) * 2 or result.mean.shape != (result.density.ndim,):
            raise InputError("its moments do not match its density")
    except KeyError as error:
        raise damaged(path, f"{error} is missing or unknown") from None
    except (AttributeError, TypeError, ValueError) as error:
        raise damaged(path, error) from None
    return result, digest
