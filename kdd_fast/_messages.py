"""Errors and warnings as data: a cause, with its place, and a remedy.

A message is a list of parts. Plain text reads the same everywhere. The other parts name something that has one
name in Python and another on the command line, which words them in its own way.
"""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class At:
    """A place in the log: one or more steps, counted from 0."""

    steps: tuple[int, ...]

    def __str__(self) -> str:
        return "at step " + "; ".join(f"{step:,}" for step in self.steps)


@dataclass(frozen=True)
class Option:
    """An argument, with a value if one is meant: `Option("components")`, `Option("method", "mixture")`."""

    name: str
    value: Any = None

    def __str__(self) -> str:
        return f"{self.name}=" if self.value is None else f"{self.name}={self.value!r}"


@dataclass(frozen=True)
class Call:
    """A public function or method, as a Python user would write it: `Call("kdd.estimate_noise")`."""

    name: str

    def __str__(self) -> str:
        return self.name


Part = str | At | Option | Call
Wording = Callable[[At | Option | Call], str]


def _flat(parts: Part | Iterable[Part]) -> tuple[Part, ...]:
    """Return the parts, with those of any message among them in its place."""
    flat: list[Part] = []
    for part in [parts] if isinstance(parts, Part) else parts:
        flat += part.parts if isinstance(part, Message) else [part]
    return tuple(flat)


class Message(str):
    """Text for Python users that remembers its parts.

    Cutting or joining it gives a plain string. To add to a message, make it a part of a new one.
    """

    cause: tuple[Part, ...]
    remedy: tuple[Part, ...]

    def __new__(cls, *cause: Part, remedy: Part | Iterable[Part] = ()) -> "Message":
        causes, remedies = _flat(cause), _flat(remedy)
        if cause and isinstance(last := cause[-1], Message) and not remedies:  # a prefix leaves the remedy as it was
            causes, remedies = _flat([*cause[:-1], *last.cause]), last.remedy
        message = super().__new__(cls, "".join(map(str, _joined(causes, remedies))))
        message.cause, message.remedy = causes, remedies
        return message

    @property
    def parts(self) -> tuple[Part, ...]:
        return _joined(self.cause, self.remedy)

    @property
    def place(self) -> At | None:
        return next((part for part in self.cause if isinstance(part, At)), None)

    def worded(self, wording: Wording) -> str:
        """Return the text, with `wording` for each part that is not plain text."""
        return "".join(part if isinstance(part, str) else wording(part) for part in self.parts)


def _joined(cause: tuple[Part, ...], remedy: tuple[Part, ...]) -> tuple[Part, ...]:
    return (*cause, " ", *remedy) if remedy else cause


class InputError(ValueError):
    """The user's input is wrong. Any other `ValueError` is a fault of this package."""

    def __init__(self, *cause: Part, remedy: Part | Iterable[Part] = ()) -> None:
        self.message = Message(*cause, remedy=remedy)
        super().__init__(self.message)


class KddWarning(UserWarning):
    """The log breaks an assumption of the method, or cannot support the estimate."""


def announce(messages: list[str], depth: int = 1) -> None:
    """Issue each message as a warning, at the user's call, which is `depth` calls above the caller."""
    for message in messages:
        warnings.warn(KddWarning(message), stacklevel=2 + depth)
