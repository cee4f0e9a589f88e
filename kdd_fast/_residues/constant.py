"""Per-step matrices that differ only by rounding, as those made from a log's time stamps do."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._messages import Call, InputError, Option
from .._model.arrays import BETWEEN_STEPS, Arrays

_ROUNDING = 1e-6  # of an entry's size
_ROUNDING_OF_STATE = 1e-12  # on F's diagonal, which multiplies positions that may be huge
_JITTER = 0.05


class VaryingModelError(InputError):
    """A model with few sensors varies from step to step, so its residues have no one form."""


def with_constant_model(arrays: Arrays) -> Arrays:
    """Return the arrays with one F, H and noise gain for all steps, as a model with few sensors needs."""
    constants = {}
    for name in ("F", "H", "noise_gain"):
        if len(array := getattr(arrays, name)) > 1:
            low, high = _range(array, arrays.run_starts if name in BETWEEN_STEPS else None)
            size = np.maximum(np.abs(low), np.abs(high))
            with np.errstate(invalid="ignore"):
                change = (high - low) / np.where(size > 0, size, 1.0)
            allowed = np.full(change.shape, _ROUNDING)
            if name == "F":
                np.fill_diagonal(allowed, _ROUNDING_OF_STATE)
            if not (change <= allowed).all():
                raise _varies(name, float(change.max()), *arrays.H.shape[1:])
            constants[name] = ((low + high) / 2)[None]
    return arrays._replace(**constants)


def _range(array: NDArray[Any], run_starts: NDArray[Any] | None) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return each entry's least and greatest value. With `run_starts`, rows that lead nowhere are passed over."""
    counted: Any = True
    if run_starts is not None and len(run_starts) > 1 and not run_starts[1:].all():
        array, counted = array[: len(run_starts) - 1], run_starts[1:] == 0
    elif run_starts is not None and np.isnan(array[-1]).any():
        array = array[:-1]
    low = np.fmin.reduce(array, axis=0, dtype=float, where=counted, initial=np.inf)
    return low, np.fmax.reduce(array, axis=0, dtype=float, where=counted, initial=-np.inf)


def _varies(name: str, change: float, n_z: int, n_x: int) -> InputError:
    amount = f", by up to {change:.2g} of an entry's size" if np.isfinite(change) else ""
    jitter = "If that is only a clock's jitter, state one constant step. " if change < _JITTER else ""
    return VaryingModelError(
        f"With {n_z} sensor(s) for {n_x} states, residues need constant F, H and noise_gain, but {name} varies from "
        f"step to step{amount}.",
        remedy=(
            f"{jitter}For a model that varies, give the whole log in memory to ",
            Call("kdd.identify"),
            " with ",
            Option("method", "auto"),
            " and no support, grid or window; or use ",
            Call("kdd.learn"),
            "; or ",
            Call("kdd.estimate_moments"),
            " for the mean and covariance alone.",
        ),
    )
