"""A log bound to its model and noise: shapes checked, and rows handed to the kernels a stretch at a time."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._checks import axes_of, numeric
from ._core.jit import Floats, Ints, frozen
from ._core.residues import FAULT, Recipe, Rows, ScalarRows, emit
from ._model import LinearModel
from ._noise.law import Law
from ._noise.resolve import Noise, resolve

_CHUNK = 2**20  # residues per kernel call
_COPY_BYTES = 2**24  # of inputs converted to C-ordered float64 at a time
_NAMES = ("z", "u", "F", "G", "H", "noise_gain", "cov")
_BETWEEN_STEPS = ("u", "F", "G", "noise_gain")


@dataclass(frozen=True)
class Residues:
    """Some residues in full."""

    values: Floats  # (m, d)
    covs: Floats  # (m, d, d) of the sensor noise in them
    taps: Floats  # (m, L, d, n_z)
    status: Ints

    def where(self, keep: NDArray[np.bool_]) -> "Residues":
        return self if keep.all() else Residues(*(array[keep] for array in vars(self).values()))

    def joined(self, other: "Residues") -> "Residues":
        return Residues(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


def _columns(name: str, value: ArrayLike, width: int, owner: str) -> NDArray[Any]:
    array = numeric(name, value)
    if array.ndim == 1 and width == 1:
        return array[:, None, None]
    if array.ndim != 2 or array.shape[1] != width:
        hint = " Time is the first axis: transpose it." if array.ndim == 2 and len(array) == width else ""
        raise ValueError(f"{name} has shape {array.shape}, but {owner}: it must be (T, {width}).{hint}")
    return array[:, :, None]


def inputs_of(model: LinearModel, u: ArrayLike | None) -> NDArray[Any]:
    """Return the input as `(T or 1, n_u, 1)`."""
    if (u is None) != (model.G is None):
        raise ValueError(
            "u is given, but the model has no G." if model.G is None else "The model has G, so u is needed."
        )
    if u is None:
        return np.empty((1, 0, 1))
    array = numeric("u", u)
    constant = array.ndim < 2 and array.size == model.n_u
    return _columns("u", array.reshape(1, -1) if constant else array, model.n_u, f"G has {model.n_u} column(s)")


def arrays_of(model: LinearModel, z: NDArray[Any], u: NDArray[Any], covs: NDArray[Any]) -> list[NDArray[Any]]:
    """Return a log's arrays in the order of `Rows`, having checked their lengths against z's."""
    absent = np.empty((1, model.n_x, 0))
    G, gain = (absent if matrix is None else matrix for matrix in (model.G, model.noise_gain))
    arrays, steps = [z, u, model.F, G, model.H, gain, covs], len(z)
    for name, array in zip(_NAMES, arrays, strict=True):
        between = name in _BETWEEN_STEPS
        if len(array) not in (1, steps, steps - between):
            allowed = f"{steps:,} or {steps - 1:,}" if between else f"{steps:,}"
            raise ValueError(
                f"{name} is given for {len(array):,} steps, but the log has {steps:,}. Per step it needs "
                f"{allowed} rows, with time as the first axis; a constant matrix needs two axes."
            )
    return arrays


class Log:
    """The arrays of one log, and the form of its residues. Nothing of the log's length is copied."""

    def __init__(
        self,
        arrays: list[NDArray[Any]],
        law: Law,
        components: ArrayLike | None,
        weighted: bool,
        taps: Floats | None = None,
        drives: Floats | None = None,
    ) -> None:
        self.arrays, self.law, self.weighted = arrays, law, weighted
        self.z, _, F, _, self.H, self.gain, self.covs = arrays
        self.n_z, self.n_x = self.z.shape[1], F.shape[1]
        self.n_w = self.gain.shape[2] or self.n_x
        self.components = tuple(range(self.n_w)) if components is None else axes_of("components", components, self.n_w)
        self.taps = frozen(np.empty((0, self.n_w, self.n_z)) if taps is None else taps)
        self.drives = frozen(np.empty((0, self.n_w, self.n_x)) if drives is None else drives)
        self.window = len(self.taps) or 2
        self.n_residues = max(len(self.z) - self.window + 1, 0)
        self.first_step = 0  # of a longer log, for messages
        self.constant_noise = len(self.covs) == 1 and (
            taps is not None or (self.n_z == self.n_x and len(F) == len(self.H) == len(self.gain) == 1)
        )
        self._kind = ScalarRows if self.H.size == 1 and self.gain.size <= 1 and arrays[1].shape[1] <= 1 else Rows
        self._metric = frozen(self._typical_variances())

    @classmethod
    def of_model(
        cls,
        model: LinearModel,
        z: ArrayLike,
        noise: Noise,
        u: ArrayLike | None,
        components: ArrayLike | None,
        weighted: bool,
    ) -> "Log":
        if not isinstance(model, LinearModel):
            raise ValueError(f"model must be a kdd.LinearModel, not {type(model).__name__}.")
        measurements = _columns("z", z, model.n_z, f"H has {model.n_z} row(s)")
        law, covs = resolve(noise, model.n_z)
        arrays = arrays_of(model, measurements, inputs_of(model, u), covs)
        for name, array in zip(_NAMES, arrays, strict=True):
            if len(array) and np.isinf(array[-1]).any():  # the last row may enter no residue
                raise ValueError(f"{name} is infinite at step {len(array) - 1:,}.")
        if model.n_z < model.n_x:
            raise ValueError(f"H has {model.n_z} row(s) but the state has {model.n_x} components: too few sensors.")
        return cls(arrays, law, components, weighted)

    @classmethod
    def of_samples(cls, samples: ArrayLike, noise: Noise, components: ArrayLike | None) -> "Log":
        """Treat `samples = w + noise` as residues with a window of one row."""
        array = numeric("samples", samples)
        if array.ndim not in (1, 2) or (array.ndim == 2 and not 0 < array.shape[1] < max(len(array), 2)):
            raise ValueError(f"samples must have shape (m,) or (m, n), one sample a row, not {array.shape}.")
        n = 1 if array.ndim == 1 else array.shape[1]
        law, covs = resolve(noise, n)
        model = LinearModel(np.zeros((n, n)), np.eye(n))
        arrays = arrays_of(model, _columns("samples", array, n, ""), inputs_of(model, None), covs)
        return cls(arrays, law, components, False, taps=np.eye(n)[None])

    def _typical_variances(self) -> Floats:
        """Return `Recipe.metric`: a variance for each sensor and state that follows their units."""
        tall_H, tall_gain = self.n_z > self.n_x, 0 < self.gain.shape[2] < self.n_x
        if self.n_z == 1 or len(self.taps):
            return np.ones(self.n_z + self.n_x)
        covs, H = (np.asarray(a[:: len(a) // 64 + 1], float) for a in (self.covs, self.H))
        sensors = _typical(np.einsum("c,kcii->ki", self.law.weights, covs) + np.diag(self.law.spread))
        rows = _typical((H**2).sum(axis=2))
        rows[rows == 0] = 1.0
        noisy = sensors > 0  # a perfect sensor is weighted as if 1000 times finer than the best other one
        sensors = np.where(noisy, sensors, rows * (1e-6 * (sensors / rows)[noisy].min() if noisy.any() else 1.0))
        information = _typical((H**2 / sensors[:, None]).sum(axis=1))
        states = 1.0 / np.where(information > 0, information, 1.0)
        return np.concatenate(
            [
                typical if not tall else 1e-8 * typical if self.weighted else np.ones_like(typical)
                for typical, tall in ((sensors, tall_H), (states, tall_gain))
            ]
        )

    @property
    def ndim(self) -> int:
        return len(self.components)

    @property
    def chunk(self) -> int:
        """The number of residues to compute at a time."""
        copied = sum(a[0].size for a in self.arrays if len(a) > 1 and not (a.dtype == float and a.flags.c_contiguous))
        return min(_CHUNK, 1 << max((_COPY_BYTES // (8 * copied)).bit_length() - 1, 10)) if copied else _CHUNK

    def recipe(self, matrix: Floats, offset: Floats) -> Recipe:
        """Return the recipe for the residues `matrix @ r - offset`."""
        output = np.zeros((self.ndim, self.n_w))
        output[:, self.components] = matrix
        weights, spread, mean = (frozen(array) for array in (self.law.weights, self.law.spread, self.law.mean))
        return Recipe(
            weights, spread, mean, self._metric, self.weighted, output, np.array(offset), self.taps, self.drives
        )

    def _rows(self, parts: list[NDArray[Any]]) -> Rows:
        covs = frozen(parts[-1])
        return self._kind(*map(frozen, parts[:-1]), covs.reshape(len(covs), -1, self.n_z))  # type: ignore[call-arg]

    def rows(self, start: int, stop: int) -> Rows:
        """Return the rows behind residues `start` to `stop`."""
        return self._rows([a if len(a) == 1 else a[start : stop + self.window - 1] for a in self.arrays])

    def _windows(self, indices: Ints) -> Ints:
        return (indices[:, None] + np.arange(self.window)).ravel()

    def residues(self, recipe: Recipe, indices: Ints) -> Residues:
        """Return the residues with these numbers."""
        steps, m, d = self._windows(indices), len(indices), self.ndim
        rows = self._rows([a if len(a) == 1 else _take(a, steps) for a in self.arrays])
        out = Residues(
            np.empty((m, d)), np.empty((m, d, d)), np.empty((m, self.window, d, self.n_z)), np.empty(m, np.int64)
        )
        emit(rows, recipe, self.window, out.values, out.covs, out.taps, out.status)
        if m and out.status.max() == FAULT:
            self._explain_first_fault(recipe, int(indices[out.status == FAULT].min()))
        return out

    def sensor_covs(self, indices: Ints) -> Floats:
        """Return `Steps.covs` for the residues with these numbers."""
        if len(self.covs) == 1:
            return np.asarray(self.covs[None], float)
        covs = np.nan_to_num(_take(self.covs, self._windows(indices)).astype(float))  # NaN: a missing sensor
        return covs.reshape(len(indices), self.window, *self.covs.shape[1:])

    def _explain_first_fault(self, recipe: Recipe, known: int) -> NoReturn:
        for start in range(0, known + 1, 2**14):
            m, d = min(2**14, known + 1 - start), self.ndim
            status = np.empty(m, np.int64)
            emit(
                self.rows(start, start + m),
                recipe,
                1,
                np.empty((m, d)),
                np.empty((m, d, d)),
                np.empty((m, 0, d, 0)),
                status,
            )
            if status.max() == FAULT:
                self.explain_fault(start + int(status.argmax()))
        self.explain_fault(known)

    def explain_fault(self, index: int) -> NoReturn:
        """Raise the error that says why this residue cannot be computed."""
        for step in range(index, index + self.window):
            at, between = f"at step {self.first_step + step:,}", step < index + self.window - 1
            row = {
                name: np.asarray(a[min(step, len(a) - 1)], float) for name, a in zip(_NAMES, self.arrays, strict=True)
            }
            seen = ~np.isnan(row["z"][:, 0])
            row |= {"z": row["z"][seen], "H": row["H"][seen], "cov": row["cov"][:, seen][:, :, seen]}
            for name, value in row.items():
                if between or name not in _BETWEEN_STEPS:
                    label = "samples" if self.window == 1 and name == "z" else name
                    if np.isinf(value).any():
                        raise ValueError(f"{label} is infinite {at}. To mark a measurement as missing, use NaN in z.")
                    if name != "u" and np.isnan(value).any():
                        raise ValueError(f"{label} is NaN {at}, where z is not. Mark that step's z as missing (NaN).")
            if not len(self.taps) and seen.all() and (rank := _rank(row["H"], self._metric[: self.n_z])) < self.n_x:
                remedy = " Mark that step's measurement as missing (NaN)." if len(self.H) > 1 else ""
                raise ValueError(f"H has rank {rank} {at} but the state has {self.n_x} component(s).{remedy}")
            if (
                between
                and self.gain.shape[2]
                and (rank := _rank(row["noise_gain"], self._metric[self.n_z :])) < self.n_w
            ):
                raise ValueError(
                    f"noise_gain has rank {rank} {at} but {self.n_w} column(s). It needs full column rank."
                )
        raise ValueError(
            f"The residue at step {self.first_step + index + 1:,} cannot be computed: the numbers overflow, or H or "
            "noise_gain, weighted by the sensor noise, has nearly dependent columns."
        )


def _take(array: NDArray[Any], steps: Ints) -> NDArray[Any]:
    if array.flags.c_contiguous:
        return array.take(steps, axis=0, mode="clip")
    return array[np.minimum(steps, len(array) - 1)]  # `take` would first copy all of it


def _typical(values: Floats) -> Floats:
    """Return the geometric mean of each column's positive finite entries, or zero if it has none."""
    good = np.isfinite(values) & (values > 0)
    mean = np.log(np.where(good, values, 1.0)).sum(axis=0) / np.maximum(good.sum(axis=0), 1)
    return np.where(good.any(axis=0), np.exp(mean), 0.0)


def _rank(matrix: Floats, variances: Floats) -> int:
    scaled = matrix / np.sqrt(variances)[:, None]
    lengths = np.linalg.norm(scaled, axis=0)
    return int(np.linalg.matrix_rank(scaled / np.where(lengths > 0, lengths, 1.0), tol=1e-9))
