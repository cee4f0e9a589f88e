"""Reading users' arrays: conversion without copies where possible, and errors that name the place."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._core.definite import first_indefinite
from ._core.jit import Floats, frozen

_CHECKED_ENTRIES = 2**18  # converted at a time


def numeric(name: str, value: Any) -> NDArray[Any]:
    """Return `value` as an array of real numbers. An array keeps its type and is not copied."""
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        array = np.asarray(value)
        if array.dtype == object:
            pandas = hasattr(value, "to_numpy")
            array = value.to_numpy(dtype=float, na_value=np.nan) if pandas else array.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "fiub" or value is None:
        found = "None" if value is None else f"values of type {array.dtype}"
        raise ValueError(f"{name} must hold real numbers, not {found}.")
    return array


def finite(name: str, value: Any) -> Floats:
    """Return a read-only float copy of `value`, which must be finite."""
    array = np.array(numeric(name, value), dtype=float)
    if not np.isfinite(array).all():
        place = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        raise ValueError(f"{name}{list(place) if place else ''} is {array[place]}; it must be finite.")
    return frozen(array)


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def one_of(name: str, value: Any, choices: Any) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def matrices(name: str, value: Any) -> NDArray[Any]:
    """Return a constant or per-step matrix as `(steps or 1, rows, columns)`.

    A constant one is checked and copied. A per-step one is checked as it is read.
    """
    array = numeric(name, value)
    if array.ndim > 3 or array.size == 0:
        raise ValueError(f"{name} must have shape (a, b), or (T, a, b) per step, not {array.shape}.")
    shape = array.shape if array.ndim == 3 else (1, *array.shape) if array.ndim == 2 else (array.size, 1, 1)
    return (finite(name, array) if shape[0] == 1 else array).reshape(shape)


def require_covariances(name: str, covs: NDArray[Any]) -> None:
    """Raise unless all of `(steps, components, n, n)` are symmetric and positive semidefinite."""
    steps, components, n = covs.shape[:3]
    chunk = max(_CHECKED_ENTRIES // (components * n * n), 1)
    for start in range(0, steps, chunk):
        index = first_indefinite(frozen(covs[start : start + chunk]).reshape(-1, n, n))
        if index >= 0:
            step, component = start + index // components, index % components
            place = (f" of component {component}" if components > 1 else "") + (
                f" at step {step:,}" if steps > 1 else ""
            )
            raise ValueError(
                f"{name}{place} is not a finite, symmetric, positive semidefinite matrix: "
                f"{covs[step, component].tolist()}."
            )


def axes_of(name: str, value: Any, size: int) -> tuple[int, ...]:
    """Return one index, or a sequence of distinct ones, as a tuple of indices below `size`."""
    array = np.atleast_1d(np.asarray(value))
    if array.ndim != 1 or array.size == 0 or array.dtype.kind not in "iu":
        raise ValueError(f"{name} must be an index or a list of indices, not {value!r}.")
    if array.min() < -size or array.max() >= size or np.unique(array % size).size < array.size:
        raise ValueError(f"{name} must be distinct indices from 0 to {size - 1}, not {array.tolist()}.")
    return tuple(int(i) for i in array % size)
