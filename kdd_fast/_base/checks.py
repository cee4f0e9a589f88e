"""Reading users' arrays: conversion without copies where possible, and errors that name the place."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.definite import first_indefinite
from .._core.jit import frozen
from .._messages import At, InputError, Part
from .._types import Floats

_CHECKED_ENTRIES = 2**18  # converted at a time


def is_dask_array(value: Any) -> bool:
    return type(value).__module__.startswith("dask") and hasattr(value, "chunks")


def _unmasked(value: Any) -> Any:
    """Return the value with NaN for what it masks. `np.asarray` would give whatever lies under the mask."""
    if isinstance(value, list | tuple) and any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, value))):
        return [_unmasked(item) for item in value]
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(float), np.nan) if value.dtype.kind in "fiubO" else value
    return value


def _floats(objects: NDArray[Any]) -> Floats:
    """Convert decimals and nullable numbers. None and pandas' NA become NaN."""
    if pandas := sys.modules.get("pandas"):
        objects = np.where(pandas.isna(objects), np.nan, objects)
    return objects.astype(float)


def numeric(name: str, value: Any) -> NDArray[Any]:
    """Return `value` as an array of real numbers. An array keeps its type and is not copied."""
    if type(value) is np.ndarray and value.dtype.kind == "f":
        return value
    if hasattr(value, "__dask_graph__"):
        value = value.compute()
    try:
        array = np.asarray(_unmasked(value))
        if array.dtype == object:
            array = _floats(array)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "fiub" or value is None:
        found = "None" if value is None else f"values of type {array.dtype}"
        raise InputError(f"{name} must hold real numbers, not {found}.")
    return array


def finite(name: str, value: Any) -> Floats:
    """Return a read-only float copy of `value`, which must be finite."""
    array = np.array(numeric(name, value), dtype=float)
    if not np.isfinite(array).all():
        place = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        raise InputError(f"{name}{list(place) if place else ''} is {array[place]}; it must be finite.")
    return frozen(array)


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def one_of(name: str, value: Any, choices: Any) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def matrices(name: str, value: Any) -> NDArray[Any]:
    """Return a constant or per-step matrix as `(steps or 1, rows, columns)`.

    A constant one is checked and copied. A per-step one is checked as it is read.
    """
    array = numeric(name, value)
    if array.ndim > 3 or array.size == 0:
        raise InputError(f"{name} must have shape (a, b), or (T, a, b) per step, not {array.shape}.")
    shape = (array.size, 1, 1) if array.ndim < 2 else (1, *array.shape)[-3:]
    is_constant = shape[0] == 1
    return (finite(name, array) if is_constant else array).reshape(shape)


def _plain_variances(covs: NDArray[Any]) -> bool:
    """Say whether all of `(terms, n, n)` are diagonal, finite and not negative."""
    variances = covs.diagonal(0, 1, 2)
    return np.count_nonzero(covs) == np.count_nonzero((variances > 0) & (variances < np.inf))


def require_covariances(name: str, covs: NDArray[Any]) -> None:
    """Raise unless all of `(steps, terms, n, n)` are symmetric and positive semidefinite."""
    steps, terms, n = covs.shape[:3]
    if steps == 1 and _plain_variances(covs[0]):  # the usual case, for which no kernel need be compiled or loaded
        return
    chunk = max(_CHECKED_ENTRIES // (terms * n * n), 1)
    for start in range(0, steps, chunk):
        index = first_indefinite(frozen(covs[start : start + chunk]).reshape(-1, n, n))
        if index >= 0:
            step, term = divmod(start * terms + index, terms)
            subject = f"{name} of component {term} of the mixture" if terms > 1 else name
            place: list[Part] = [" ", At((step,))] if steps > 1 else []
            found = covs[step, term].tolist()
            raise InputError(subject, *place, f" is not a finite, symmetric, positive semidefinite matrix: {found}.")


def axes_of(name: str, value: Any, size: int) -> tuple[int, ...]:
    """Return one index, or a sequence of distinct ones, as a tuple of indices below `size`."""
    array = np.atleast_1d(np.asarray(value))
    if array.ndim != 1 or array.size == 0 or array.dtype.kind not in "iu":
        raise InputError(f"{name} must be an index or a list of indices, not {value!r}.")
    if array.min() < -size or array.max() >= size or np.unique(array % size).size < array.size:
        raise InputError(f"{name} must be distinct indices from 0 to {size - 1}, not {array.tolist()}.")
    return tuple(int(i) for i in array % size)


def mixture_arrays(weights: Any, means: Any, covs: Any) -> tuple[Floats, Floats, NDArray[Any]]:
    """Return a mixture's weights `(K,)`, means `(K, n)` and covs `(K, n, n)` or `(T, K, n, n)`, checked."""
    shares, centres, spreads = finite("weights", weights), finite("means", means), numeric("covs", covs)
    if shares.ndim != 1 or (shares < 0).any() or abs(shares.sum() - 1) > 1e-6:
        raise InputError(f"weights must be a list of numbers, none negative, that sum to 1, not {shares.tolist()}.")
    if centres.ndim not in (1, 2) or len(centres) != shares.size:
        raise InputError(f"means must have shape ({shares.size}, n_z), a row per weight, not {centres.shape}.")
    centres = centres.reshape(shares.size, -1)
    k, n = centres.shape
    full = spreads[..., None, None] if n == 1 and spreads.ndim <= 2 else spreads
    if full.shape == (k, 1, 1, 1):
        full = full[..., 0]
    if full.ndim > 4 or full.shape[-3:] != (k, n, n):
        raise InputError(f"covs must have shape ({k}, {n}, {n}), or (T, {k}, {n}, {n}), not {spreads.shape}.")
    full = finite("covs", full) if full.ndim == 3 else full
    require_covariances("The measurement noise's cov (R)", full if full.ndim == 4 else full[None])
    return shares, centres, full
