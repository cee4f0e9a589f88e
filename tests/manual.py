"""Running a page of the manual, and comparing what it prints with what it shows.

docs/development.md says how to write a page for this.
"""

import contextlib
import io
import re
import shlex
import textwrap
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from click.testing import CliRunner

from kdd_fast._cli import main

_BLOCK = re.compile(r"^ *```(\w*) *\n(.*?)^ *``` *$", re.MULTILINE | re.DOTALL)
_NUMBER = r"-?\d+\.\d+(?:e[-+]?\d+)?"
_PRINTED_NUMBER = r"-?\d+\.\d*(?:e[-+]?\d+)?"  # NumPy drops trailing zeros
_FILE_NAME = re.compile(r"# (\S+\.toml)\n")


@dataclass(frozen=True)
class Block:
    language: str
    text: str
    line: int  # of its first line, from 1


def blocks_of(page):
    text = page.read_text("utf-8")
    found = [Block(m[1], textwrap.dedent(m[2]), text.count("\n", 0, m.start(2)) + 1) for m in _BLOCK.finditer(text)]
    assert 2 * len(found) == len(re.findall(r"^ *```", text, re.MULTILINE)), "a block is not closed"
    return found


def _last_place(number):
    digits, _, exponent = number.partition("e")
    return 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))


def agree(shown, printed):
    """Return whether the texts are the same, but for spacing, `...` for any text, and 1 in a decimal's last place."""
    pattern, numbers = "", []
    for piece in re.split(rf"(\.\.\.|{_NUMBER}|\s+)", shown.strip()):
        if re.fullmatch(_NUMBER, piece):
            pattern += rf"\s*+({_PRINTED_NUMBER})\s*+"
            numbers.append(piece)
        elif piece == "...":
            pattern += ".*?"
        else:
            pattern += r"\s*+" if piece.isspace() else re.escape(piece)
    match = re.fullmatch(pattern, printed.strip(), re.DOTALL)
    return bool(match) and all(
        abs(float(ours) - float(theirs)) < 1.5 * _last_place(ours)
        for ours, theirs in zip(numbers, match.groups(), strict=True)
    )


def _run_python(block, page, namespace):
    above = "\n" * (block.line - 1)  # so that a traceback gives the page's line
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(above + block.text, str(page), "exec"), namespace)
    return printed.getvalue()


def _run_console(block):
    """Yield what the block shows for each command, and what the command prints."""
    for entry in re.split(r"^\$ ", block.text.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
        command, _, shown = entry.partition("\n")
        program, *arguments = shlex.split(command, comments=True)
        assert program in ("kdd-fast", "cat"), f"cannot run {program}"
        if program == "cat":
            yield shown, Path(*arguments).read_text("utf-8")
        else:
            yield shown, CliRunner().invoke(main, arguments, prog_name=program, catch_exceptions=False).output


def outputs(page):
    """Run a page in the current folder. Yield the line, the text shown and the text printed for each output."""
    blocks, namespace = blocks_of(page), {"__name__": "__main__"}
    for before, block in pairwise(blocks):
        assert block.language != "text" or before.language == "python", f"nothing prints line {block.line}"
    for block, following in zip(blocks, [*blocks[1:], None], strict=False):
        if block.language == "python":
            printed = _run_python(block, page, namespace)
            if following and following.language == "text":
                yield following.line, following.text, printed
            else:
                yield block.line, "", printed
        elif block.language == "console":
            yield from ((block.line, *pair) for pair in _run_console(block))
        elif block.language == "toml" and (named := _FILE_NAME.match(block.text)):
            Path(named[1]).write_text(block.text, "utf-8")
