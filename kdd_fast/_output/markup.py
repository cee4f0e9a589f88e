"""The pieces of HTML that the report is made of. All text that goes through them stays text."""

import base64
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

import numpy as np

from .._version import __version__
from . import figures
from .text import visible

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff; max-width: 60rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.7rem; margin-bottom: 0; }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #d5d9de; break-after: avoid; }
img { width: 100%; }
.table { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-size: .92rem; font-variant-numeric: tabular-nums; }
th, td { padding: .3rem .6rem; border-bottom: 1px solid #eceef1; text-align: left; vertical-align: top;
  overflow-wrap: normal; }
th { font-weight: 600; max-width: 12rem; overflow-wrap: break-word; }
.numbers td { white-space: nowrap; }
.numbers td, .numbers thead th { text-align: right; }
.verdict { padding: .1rem 1rem; border-left: 5px solid #2e7d32; background: #eef7ee; }
.verdict.doubt { border-color: #b3261e; background: #fdf0ef; }
footer { color: #59636e; font-size: .85rem; margin-top: 2rem; }
"""


def tag(name: str, text: str) -> str:
    return f"<{name}>{escape(visible(text))}</{name}>"


def words(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return words(value.item() if value.size == 1 else value.tolist())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(words, value))}]"
    if isinstance(value, dict):
        return "; ".join(f"{key}: {words(item)}" for key, item in value.items())
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "unknown" if np.isnan(value) else f"{value:.4g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def table(header: list[str], rows: Iterable[Iterable[Any]], kind: str = "numbers") -> str:
    """Return a table whose first column names its rows."""
    head = "".join(tag("th", text) for text in header)
    body = "".join(
        f"<tr>{''.join(tag('td' if i else 'th', words(cell)) for i, cell in enumerate(row))}</tr>" for row in rows
    )
    return f'<div class="table {kind}"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'


def picture(description: str, draw: Callable[..., None], *arguments: Any) -> str:
    content = base64.b64encode(figures.svg(draw, *arguments)).decode()
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{content}">'


def page(title: str, sections: list[str]) -> str:
    lines = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        tag("title", title),
        f"<style>{_STYLE}</style>\n</head>\n<body>",
        tag("h1", title),
        *sections,
        tag("footer", f"Written by kdd_fast {__version__}."),
        "</body>\n</html>\n",
    ]
    return "\n".join(lines)
