"""A log's arrays, each as `(T or 1, rows, columns)`, with their shapes checked against each other."""

from math import isinf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.checks import numeric
from .._core.jit import frozen
from .._core.rows import Rows
from .._messages import At, InputError
from .._types import Ints
from .linear import LinearModel

BETWEEN_STEPS = ("u", "F", "G", "noise_gain")
_CHUNK = 2**20  # residues per kernel call
_FEWEST_ROWS = 2**10
_FLOAT = np.dtype(float)
_COPY_BYTES = 2**24  # of inputs converted to C-ordered float64 at a time
ONE_RUN = frozen(np.zeros((1, 1, 1)))


class ModelArrays(NamedTuple):
    """A model's matrices. One that is absent has no columns."""

    F: NDArray[Any]
    G: NDArray[Any]
    H: NDArray[Any]
    noise_gain: NDArray[Any]


class Arrays(NamedTuple):
    """A stretch of a log, with its model and noise. What is constant has a first axis of length 1."""

    z: NDArray[Any]  # (T, n_z, 1)
    u: NDArray[Any]  # (T, n_u, 1)
    F: NDArray[Any]
    G: NDArray[Any]
    H: NDArray[Any]
    noise_gain: NDArray[Any]
    cov: NDArray[Any]  # (T, terms, n_z, n_z) of the sensor noise
    run_starts: NDArray[Any] = ONE_RUN  # (T, 1, 1): true at the first row of each run but the first

    @property
    def steps(self) -> int:
        return len(self.z)

    def named(self) -> dict[str, NDArray[Any]]:
        return dict(zip(self._fields, self, strict=True))

    def sliced(self, start: int, stop: int | None) -> "Arrays":
        return Arrays(self.z[start:stop], *[a if len(a) == 1 else a[start:stop] for a in self[1:]])

    def at(self, steps: Ints) -> "Arrays":
        """Return a copy of these rows."""
        return Arrays(*[a if len(a) == 1 else take(a, steps) for a in self])


def columns(name: str, value: ArrayLike, width: int, owner: str) -> NDArray[Any]:
    array = numeric(name, value)
    if array.ndim == 1 and width == 1:
        return array[:, None, None]
    if array.ndim != 2 or array.shape[1] != width:
        hint = " Time is the first axis: transpose it." if array.ndim == 2 and len(array) == width else ""
        raise InputError(f"{name} has shape {array.shape}, but {owner}: it must be (T, {width}).{hint}")
    return array[:, :, None]


def inputs_of(model: LinearModel, u: ArrayLike | None) -> NDArray[Any]:
    """Return the input as `(T or 1, n_u, 1)`."""
    if (u is None) != (model.G is None):
        raise InputError(
            "u is given, but the model has no G." if model.G is None else "The model has G, so u is needed."
        )
    if u is None:
        return np.empty((1, 0, 1))
    array = numeric("u", u)
    constant = array.ndim < 2 and array.size == model.n_u
    return columns("u", array.reshape(1, -1) if constant else array, model.n_u, f"G has {model.n_u} column(s)")


def model_arrays(model: LinearModel) -> ModelArrays:
    absent = np.empty((1, model.n_x, 0))
    G, gain = (absent if matrix is None else matrix for matrix in (model.G, model.noise_gain))
    return ModelArrays(model.F, G, model.H, gain)


def check_lengths(arrays: Arrays, steps: int) -> None:
    """Raise unless each array but z is constant or has the log's length."""
    for name, array in zip(arrays._fields[1:], arrays[1:], strict=True):
        between = name in BETWEEN_STEPS
        if len(array) not in (1, steps, steps - between):
            allowed = f"{steps:,} or {steps - 1:,}" if between else f"{steps:,}"
            raise InputError(
                f"{name} is given for {len(array):,} steps, but the log has {steps:,}. Per step it needs "
                f"{allowed} rows, with time as the first axis; a constant matrix needs two axes."
            )


def require_finite_end(name: str, array: NDArray[Any], first_step: int = 0) -> None:
    """The pass finds infinities as it goes, but a last row may enter no residue."""
    if array.size and (isinf(array.item(-1)) if array.size == len(array) else np.isinf(array[-1]).any()):
        raise InputError(f"{name} is infinite ", At((first_step + len(array) - 1,)), ".")


def arrays_of(
    z: NDArray[Any], u: NDArray[Any], matrices: ModelArrays, covs: NDArray[Any], first_step: int = 0
) -> Arrays:
    """Return a log's arrays, having checked their lengths against z's."""
    arrays = Arrays(z, u, *matrices, covs)
    check_lengths(arrays, len(z))
    for name, array in zip(arrays._fields, arrays, strict=True):
        if len(array) > 1 or name in ("z", "u"):  # constant matrices are already checked
            require_finite_end(name, array, first_step)
    return arrays


def empty_arrays(model: LinearModel, covs: NDArray[Any]) -> Arrays:
    """Return the arrays of a log without rows, which is enough to tell the form of its residues."""
    return Arrays(np.empty((0, model.n_z, 1)), np.zeros((1, model.n_u, 1)), *model_arrays(model), covs)


def require_model(model: LinearModel) -> LinearModel:
    if not isinstance(model, LinearModel):
        raise InputError(f"model must be a kdd.LinearModel, not {type(model).__name__}.")
    return model


def measurements_of(model: LinearModel, z: ArrayLike) -> NDArray[Any]:
    return columns("z", z, require_model(model).n_z, f"H has {model.n_z} row(s)")


def as_rows(arrays: Arrays) -> Rows:
    """Return the arrays as the kernels take them. Those that are not C-ordered float64 are copied."""
    z, u, F, G, H, gain, covs, run_starts = map(frozen, arrays)
    return Rows(z, u, F, G, H, gain, covs.reshape(len(covs), covs.shape[1] * covs.shape[2], covs.shape[3]), run_starts)


def _in_place(array: NDArray[Any]) -> bool:
    flags = array.flags
    return array.dtype == _FLOAT and flags.c_contiguous and flags.aligned


def copied_entries(arrays: Arrays) -> int:
    """Return how many numbers of each row `as_rows` has to copy."""
    return sum([array[0].size for array in arrays if len(array) > 1 and not _in_place(array)])


def chunk_for(arrays: Arrays) -> int:
    """Return the number of rows to hand to a kernel at a time."""
    copied = copied_entries(arrays) if arrays.steps > _FEWEST_ROWS else 0
    return min(_CHUNK, max(1 << (_COPY_BYTES // (8 * copied)).bit_length() >> 1, _FEWEST_ROWS)) if copied else _CHUNK


def take(array: NDArray[Any], steps: Ints) -> NDArray[Any]:
    if array.flags.c_contiguous:
        return array.take(steps, axis=0, mode="clip")
    return array[np.minimum(steps, len(array) - 1)]  # `take` would first copy all of it
