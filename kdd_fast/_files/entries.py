"""Matrices whose entries are numbers, columns of the log, or formulas in the step length dt and in unknowns."""

import ast
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._messages import InputError
from .section import Section, is_real
from .table import Block, Floats, Table

_OPERATORS: dict[Any, Callable[..., Any]] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power,
    ast.USub: np.negative, "sqrt": np.sqrt, "exp": np.exp, "sin": np.sin, "cos": np.cos,
}  # fmt: skip
_ROUNDING = 1e-4  # of a step: Unix times in floats are this far off at 400 Hz


def _evaluate(node: ast.expr, names: Mapping[str, Any]) -> Any:
    match node:
        case ast.Name(name):
            return names[name]
        case ast.Constant(int() | float() as value):
            return float(value)
        case ast.BinOp(left, operator, right):
            return _OPERATORS[type(operator)](_evaluate(left, names), _evaluate(right, names))
        case ast.UnaryOp(operator, operand):
            return _OPERATORS[type(operator)](_evaluate(operand, names))
        case ast.Call(ast.Name(name), [argument], []):
            return _OPERATORS[name](_evaluate(argument, names))
    raise KeyError(node)


@dataclass(frozen=True)
class Column:
    index: int


@dataclass(frozen=True)
class Formula:
    node: ast.expr
    names: frozenset[str]  # dt and the unknowns that it uses
    column: int | None  # that holds dt, if the log has one of that name


class Need(NamedTuple):
    """A column without whose value these sensors' measurements cannot be used."""

    column: int
    sensors: list[int]
    between: bool = False  # it leads to the next row, and concerns each sensor rather than their pair


Entry = float | Column | Formula


def _column_of(entry: Entry) -> int | None:
    return entry.index if isinstance(entry, Column) else entry.column if isinstance(entry, Formula) else None


def steadied(dt: Floats | float) -> Floats | float:
    """Return one length for steps that differ only by rounding, so that the model is time-invariant."""
    if np.ndim(dt) and np.ptp(dt) <= _ROUNDING * np.min(dt):
        return float(f"{np.mean(dt):.12g}")
    return dt


def _value_of(entry: Entry, block: Block, names: dict[str, Any]) -> Any:
    if isinstance(entry, Formula):
        own = {} if entry.column is None else {"dt": steadied(block.values[entry.column])}
        return _evaluate(entry.node, names | own)
    return block.values[entry.index] if isinstance(entry, Column) else entry


def entry_of(value: Any, table: Table, key: str, unknowns: Collection[str] = ()) -> Entry:
    if is_real(value) and math.isfinite(value):
        return float(value)
    if not isinstance(value, str):
        raise InputError(f"An entry of {key} must be a finite number or a column's name, not {value!r}.")
    used = frozenset(re.findall(r"\w+", value)) & {"dt", *unknowns}
    if value.strip() in used or (used and table.lookup(value) is None):
        try:
            formula = ast.parse(value.strip().replace("^", "**"), mode="eval").body
            with np.errstate(all="ignore"):
                _evaluate(formula, dict.fromkeys(used, 1.0))
        except (SyntaxError, KeyError, ValueError, OverflowError, RecursionError):
            raise InputError(
                f"{value!r} in {key} is neither a column nor a formula of dt, [unknowns], numbers, + - * / ^, "
                "sqrt, exp, sin and cos."
            ) from None
        own = table.lookup("dt") if "dt" in used else None
        return Formula(formula, used, None if own is None else own.item(0))
    if re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", value) and table.lookup(value) is None:
        raise InputError(f"{value!r} in {key} is in quotes, which makes it a column's name. Write a number without.")
    found = table.find(value, key)
    if found.size > 1:
        raise InputError(
            f"{value!r} in {key} has {found.size} columns. Name one, such as {table.name(found.item(0))!r}."
        )
    return Column(found.item())


@dataclass(frozen=True)
class Matrix:
    rows: list[list[Entry]]

    @classmethod
    def of(
        cls,
        section: Section,
        key: str,
        table: Table,
        height: int,
        width: int | None = None,
        unknowns: Collection[str] = (),
    ) -> "Matrix":
        """Read a matrix. A lone entry is that multiple of the identity; `height` and `width` shape a flat list."""
        value, where = section.values[key], section.key(key)
        if (
            isinstance(value, str)
            and value not in unknowns
            and (array := table.lookup(value)) is not None
            and array.size > 1
        ):
            rows: list[list[Entry]] = [[Column(i) for i in row] for row in array.reshape(len(array), -1).tolist()]
            return cls(rows) if array.ndim > 1 else cls._flat([row[0] for row in rows], section, key, height, width)
        if not isinstance(value, list):
            entry = entry_of(value, table, where, unknowns)
            return cls([[entry if i == j else 0.0 for j in range(height)] for i in range(height)])
        if not any(isinstance(row, list) for row in value):
            return cls._flat([entry_of(item, table, where, unknowns) for item in value], section, key, height, width)
        if not all(isinstance(row, list) and row and len(row) == len(value[0]) for row in value):
            raise section.wrong(key, "a list of rows of equal length")
        return cls([[entry_of(item, table, where, unknowns) for item in row] for row in value])

    @classmethod
    def _flat(cls, entries: list[Entry], section: Section, key: str, height: int, width: int | None) -> "Matrix":
        if height == 1 and entries and width in (None, len(entries)):
            return cls([entries])
        if len(entries) == height and width in (None, 1):
            return cls([[entry] for entry in entries])
        raise section.wrong(key, "a list of rows, such as [[1.0, 0.0], [0.0, 1.0]]")

    @classmethod
    def vector(cls, section: Section, key: str, table: Table) -> "Matrix":
        """Read a list of entries as one column. An array's name stands for all its elements."""
        value, entries = section.values.get(key, []), list[Entry]()
        for item in value if isinstance(value, list) else [value]:
            array = table.lookup(item) if isinstance(item, str) else None
            entries += (
                [entry_of(item, table, section.key(key))] if array is None else map(Column, array.ravel().tolist())
            )
        return cls([[entry] for entry in entries])

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Entry]:
        return (entry for row in self.rows for entry in row)

    @property
    def columns(self) -> list[int]:
        """The log's columns that it takes entries from."""
        return [column for entry in self if (column := _column_of(entry)) is not None]

    def needs(self, sensors: list[list[int]], between: bool = False) -> list[Need]:
        """Return its columns, given the sensors that each entry concerns."""
        pairs = zip(self, sensors, strict=True)
        return [Need(column, own, between) for entry, own in pairs if (column := _column_of(entry)) is not None]

    @property
    def names(self) -> set[str]:
        """The names in its formulas."""
        return {name for entry in self if isinstance(entry, Formula) for name in entry.names}

    @property
    def uses_dt(self) -> bool:
        return "dt" in self.names

    def at(self, block: Block, dt: Floats | float, unknowns: Mapping[str, float] | None = None) -> Floats:
        """Return it for these rows: `(a, b)` if it is constant, else `(T, a, b)`."""
        names = {"dt": dt, **(unknowns or {})}
        with np.errstate(all="ignore"):  # the library names a value that is not finite
            values = [_value_of(entry, block, names) for entry in self]
        return stacked(values).reshape(*np.broadcast_shapes(*map(np.shape, values)), len(self), -1)


def stacked(values: Sequence[Any]) -> Floats:
    """Return numbers and series side by side, on a last axis."""
    return np.asarray(values[0])[..., None] if len(values) == 1 else np.stack(np.broadcast_arrays(*values), axis=-1)
