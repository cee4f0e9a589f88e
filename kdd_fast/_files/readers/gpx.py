"""GPX tracks. Waypoints and routes are plans, not readings, and are passed over."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa

from ..._base.optional import needing
from ..._messages import InputError
from ..table import FileOptions
from .arrow import ParsedTable
from .source import EXTRA, whole_text

_MOST_COLUMNS = 200


def _tag(element: Any) -> str:
    return str(element.tag).rpartition("}")[2]


def _points(text: bytes) -> Iterator[dict[str, str | None]]:
    """Yield the fields of each track point, with those of its extensions."""
    from defusedxml.ElementTree import XMLParser, iterparse

    tracks = segments = 0
    for _, element in iterparse(io.BytesIO(text), parser=XMLParser(encoding="utf-8")):
        tag = _tag(element)
        if tag == "trkpt":
            fields = {_tag(leaf): leaf.text for leaf in element.iter() if leaf is not element and not len(leaf)}
            place = {"track": str(tracks + 1), "segment": str(segments + 1)}
            yield fields | place | {"lat": element.get("lat", "none given"), "lon": element.get("lon", "none given")}
        tracks += tag == "trk"
        segments += tag == "trkseg"
        if tag in ("trkpt", "trkseg", "wpt", "rte"):
            element.clear()


def gpx_table(path: Path, stream: BinaryIO, options: FileOptions) -> ParsedTable:
    with needing("defusedxml", f"Reading {path}", EXTRA):
        from defusedxml import DefusedXmlException
        from defusedxml.ElementTree import ParseError

    # Only numbers and dates are read, so a name in a legacy code page need not stop the parser.
    text = whole_text(stream, path).decode("utf-8", "replace").lstrip().encode()
    try:
        points = list(_points(text))
    except DefusedXmlException:
        raise InputError(f"{path} declares XML entities, which are never read.", remedy="Delete its DOCTYPE.") from None
    except ParseError as error:
        raise InputError(f"{path} is damaged or cut short: {error}.") from None
    if not points:
        raise InputError(f"{path} has no track points (trkpt). Waypoints and routes are not readings.")
    names = dict.fromkeys(["track", "segment", "lat", "lon", *(name for point in points for name in point)])
    columns = {name: pa.array([p.get(name) for p in points], pa.string()) for name in list(names)[:_MOST_COLUMNS]}
    return ParsedTable(path, columns, range(1, len(points) + 1), "point", options)
