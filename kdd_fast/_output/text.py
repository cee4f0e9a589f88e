"""Users' text, on its way into files that other programs interpret."""


def spreadsheet_safe(text: str) -> str:
    """Return `text` for a CSV cell, with an apostrophe in front if a spreadsheet would take it for a formula."""
    formula = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(tuple("=+-@\uff1d\uff0b\uff0d\uff20"))
    return "'" + text if formula else text
