"""Exit codes, and errors as a line of text."""

import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

import click

from .._messages import InputError
from .._version import __version__
from .wording import Wording

WARNED, SOME_FAILED, INTERNAL, INTERRUPTED = 3, 4, 5, 130  # click's own: 1 for wrong input, 2 for wrong usage
_USERS_TO_MEND = (InputError, OSError, MemoryError, ModuleNotFoundError)


def explained(error: BaseException, command: str) -> str:
    if isinstance(error, InputError):
        message = Wording(command).of(error.message)
    elif isinstance(error, OSError) and error.filename is not None:
        message = f"{error.filename}: {error.strerror}."
    elif isinstance(error, MemoryError):
        message = f"There is not enough memory. {error}"
    elif isinstance(error, _USERS_TO_MEND):
        message = str(error)
    else:
        message = f"Internal error, a fault of kdd-fast {__version__} and not of your input: {error!r}"
    return printable(message)


def printable(text: str) -> str:
    """Return text from a file with escapes for whatever would steer a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", lambda match: ascii(match[0])[1:-1], text)


@contextmanager
def as_exit_codes(context: click.Context) -> Iterator[None]:
    """End with a message and an exit code. Only a fault of this package has a traceback, for its report."""
    try:
        yield
    except (BrokenPipeError, click.ClickException, click.exceptions.Exit, click.Abort):
        raise  # click ends these itself
    except _USERS_TO_MEND as error:
        raise click.ClickException(explained(error, context.invoked_subcommand or "")) from None
    except Exception as error:
        click.echo(printable(traceback.format_exc()) + explained(error, ""), err=True)
        raise SystemExit(INTERNAL) from None
    except KeyboardInterrupt:
        click.echo("Interrupted.", err=True)
        raise SystemExit(INTERRUPTED) from None
