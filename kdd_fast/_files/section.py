"""One table of a TOML file, with errors that name the key."""

import math
from collections.abc import Collection, Iterable
from typing import Any

from .._messages import InputError
from .names import readings, shown, suggestion


def is_real(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _shape(value: Any) -> tuple[int, ...] | None:
    """Return the shape of a number or of evenly nested lists of numbers, or None for anything else."""
    if not isinstance(value, list):
        return () if is_real(value) else None
    shapes = set(map(_shape, value))
    return (len(value), *inner) if len(shapes) == 1 and (inner := shapes.pop()) is not None else None


class Section:
    def __init__(self, title: str, values: Any, keys: Collection[str] | None = None) -> None:
        if not isinstance(values, dict):
            raise InputError(f"{title} must be a table, with its keys on the lines below it, not {values!r}.")
        self.title, self.values = title, values
        if keys is not None:
            self.allow(keys)

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def allow(self, keys: Collection[str], context: str = "") -> None:
        for key in self.values:
            if key not in keys:
                raise InputError(f"{self.title} has no key {shown(key)!r}{context}. {suggestion(key, keys, 'keys')}")

    def key(self, key: str) -> str:
        return f"{self.title} {key}"

    def wrong(self, key: str, wanted: str) -> InputError:
        found = f", not {self.values[key]!r}" if key in self else ", and is missing"
        return InputError(f"{self.key(key)} must be {wanted}{found}.")

    def flag(self, key: str) -> bool | None:
        if not isinstance(value := self.values.get(key), bool | None):
            raise self.wrong(key, "true or false")
        return value

    def positive(self, key: str) -> float | None:
        if key in self and not (is_real(self.values[key]) and self.values[key] > 0):
            raise self.wrong(key, "a positive number")
        if self.values.get(key) == math.inf and key != "max_step":
            raise self.wrong(key, "finite")
        return self.values.get(key)

    def whole(self, key: str, least: int) -> int | None:
        if key in self and not (type(self.values[key]) is int and self.values[key] >= least):
            raise self.wrong(key, f"a whole number of at least {least}")
        return self.values.get(key)

    def numbers(self, key: str) -> Any:
        """Return a number, or lists of numbers to any depth."""
        if _shape(self.values.get(key)) is None:
            raise self.wrong(key, "a number, a list of numbers, or a list of equally long lists")
        return self.values[key]

    def choice(self, key: str, choices: Iterable[str]) -> str | None:
        if key not in self:
            return None
        value = str(self.values[key])
        for choice in choices:
            if readings(choice) & readings(value):
                return choice
        raise InputError(f"{self.key(key)} cannot be {shown(value)!r}. {suggestion(value, choices, 'choices')}")

    def names(self, key: str) -> list[str]:
        """Return one name or a list of names as a list, which is empty if the key is absent."""
        value = self.values.get(key, [])
        names = value if isinstance(value, list) else [value]
        if not all(isinstance(name, str) and name.strip() for name in names) or (key in self and not names):
            raise self.wrong(key, 'a column\'s name in quotes, or a list of names ("column 2" is the second column)')
        return names
