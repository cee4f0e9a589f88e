"""Exit codes, and the library's messages in the command line's terms."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import click

WARNED, SOME_FAILED, INTERRUPTED = 3, 4, 130  # click's own: 1 for wrong input, 2 for wrong usage
EXPECTED = (ValueError, OSError, MemoryError, ModuleNotFoundError)

_TERMS = {
    r"\b(components|support|grid|window|bandwidth|eps|kernel|criterion|max_memory)=(?!\S*\w)": r"[estimate] \1",
    r"\b(?:rank_families|fit_family)\b": "--families",
    r"\bnoise_gain=": "[model] noise_gain",
    r"\bmethod='(\w+)'": r"method \1",
    r"\bestimate it with kdd\.estimate_noise\b": "set estimate = true under [noise]",
    r"\bkdd\.estimate_noise\b": "estimate = true under [noise]",
    r"\bkdd\.estimate_moments\b": "kdd-fast moments",
    r"\bpass diagonal=True": "pass --diagonal (or set diagonal = true under [noise])",
    r", with None for an open end": ", with inf or -inf for an open end",
}


def translated(message: str) -> str:
    """Return one of the library's messages with keys of the model file in place of Python's arguments."""
    for pattern, replacement in _TERMS.items():
        message = re.sub(pattern, replacement, message)
    return message


def explained(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename is not None:
        message = f"{error.filename}: {error.strerror}."
    elif isinstance(error, MemoryError):
        message = f"There is not enough memory. {error}"
    else:
        message = translated(str(error)) if isinstance(error, EXPECTED) else f"{type(error).__name__}: {error}"
    return printable(message)


def printable(text: str) -> str:
    """Return text from a file with escapes for whatever would steer a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", lambda match: ascii(match[0])[1:-1], text)


@contextmanager
def without_tracebacks() -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise  # click ends quietly
    except EXPECTED as error:
        raise click.ClickException(explained(error)) from None
    except KeyboardInterrupt:
        click.echo("Interrupted.", err=True)
        raise SystemExit(INTERRUPTED) from None
