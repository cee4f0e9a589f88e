"""A log bound to its model and noise: the form of its residues, and any of them on demand."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.checks import axes_of, numeric, whole_number
from .._core.jit import frozen
from .._core.residues import emit
from .._core.rows import FAULT, Recipe, Rows, ScalarRows
from .._messages import At, InputError, Option
from .._model.arrays import Arrays, arrays_of, as_rows, columns, inputs_of, measurements_of, model_arrays, take
from .._model.linear import LinearModel, require_recoverable
from .._model.noise.law import Law
from .._model.noise.resolve import Noise, resolve
from .._types import Floats, Ints
from .faults import check_window
from .loadings import OneValue
from .scales import rank, typical_variances
from .window import MAX_WINDOW, Window, shortest_window

_RIDGE = 1e-8
_STRETCH = 2**14  # residues that are held at a time in the search for a fault


@dataclass(frozen=True)
class Residues:
    """Some residues in full."""

    values: Floats  # (m, d)
    covs: Floats  # (m, d, d) of the sensor noise in them
    taps: Floats  # (m, L, d, n_z)
    status: NDArray[np.uint8]

    def where(self, keep: NDArray[np.bool_]) -> "Residues":
        return self if keep.all() else Residues(*(array[keep] for array in vars(self).values()))

    def joined(self, other: "Residues") -> "Residues":
        return Residues(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


def _metric(typical: Floats, tall: bool, weighted: bool) -> Floats:
    """Return `Recipe.metric` for the left inverse of H or of the gain, whose rows have these typical variances."""
    if not tall:  # a square matrix has one inverse, so the weights only scale its rows
        return typical
    if weighted:  # by the noise itself, to which this adds a ridge
        return _RIDGE * typical
    return np.ones_like(typical)


class Log:
    """Nothing of the log's length is copied.

    Where H has full column rank, the kernel derives each residue's taps from two rows of the model.
    Otherwise `form` holds constant taps over a longer window.
    """

    def __init__(
        self, arrays: Arrays, law: Law, components: ArrayLike | None, weighted: bool, form: Window | None = None
    ) -> None:
        self.arrays, self.law, self.weighted = arrays, law, weighted
        self.z, self.covs = arrays.z, arrays.cov
        u, F, H, gain = arrays.u, arrays.F, arrays.H, arrays.noise_gain
        self.n_z, n_x = H.shape[1:]
        self.n_w = gain.shape[2] or n_x
        require_recoverable(self.n_w, n_x)
        self.components = tuple(range(self.n_w)) if components is None else axes_of("components", components, self.n_w)
        sensors, states = (np.ones(1), np.ones(1)) if H[0].size == 1 else typical_variances(law, self.covs, H)
        if form is None and n_x > 1 and (self.n_z < n_x or (len(H) == 1 and rank(H[0], sensors) < n_x)):
            form = shortest_window(F, H, gain, sensors, self.components)
        invariant = self.n_z == n_x and len(F) == len(H) == len(gain) == 1
        self.constant_noise = len(self.covs) == 1 and (form is not None or invariant)
        self.form = form or Window(np.empty((0, self.n_w, self.n_z)), np.empty((0, self.n_w, n_x)))
        self.window = len(self.form.taps) or 2
        self.n_residues = max(len(self.z) - self.window + 1, 0)
        self.first_step = 0  # of a longer log, for messages
        self._kind = ScalarRows if H.size == 1 and gain.size <= 1 and u.shape[1] <= 1 else Rows
        self._metric = np.concatenate(
            [_metric(sensors, self.n_z > n_x, weighted), _metric(states, 0 < gain.shape[2] < n_x, weighted)]
        )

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
        measurements = measurements_of(model, z)
        law, covs = resolve(noise, model.n_z)
        return cls(arrays_of(measurements, inputs_of(model, u), model_arrays(model), covs), law, components, weighted)

    @classmethod
    def of_samples(cls, samples: ArrayLike, noise: Noise, components: ArrayLike | None) -> "Log":
        """Treat `samples = w + noise` as residues with a window of one row."""
        array = numeric("samples", samples)
        if array.ndim not in (1, 2) or (array.ndim == 2 and not 0 < array.shape[1] < max(len(array), 2)):
            raise InputError(f"samples must have shape (m,) or (m, n), one sample a row, not {array.shape}.")
        n = 1 if array.ndim == 1 else array.shape[1]
        law, covs = resolve(noise, n)
        model = LinearModel(np.zeros((n, n)), np.eye(n))
        arrays = arrays_of(columns("samples", array, n, ""), inputs_of(model, None), model_arrays(model), covs)
        return cls(arrays, law, components, False, Window(np.eye(n)[None], np.empty((0, n, n))))

    def with_window(self, length: int) -> "Log":
        """Return the same log with residues of this many rows, which may be more than the fewest."""
        if length == self.window:
            return self
        if isinstance(self.form.loadings, OneValue):
            raise InputError(
                f"This model's residues span {self.window} rows; ", Option("window"), " cannot change that."
            )
        if not self.window <= whole_number("window", length) <= MAX_WINDOW:
            raise InputError(f"window must be from {self.window} to {MAX_WINDOW} rows for this model, not {length}.")
        log = Log(self.arrays, self.law, self.components, self.weighted, self.form.lengthened(length))
        log.first_step = self.first_step
        return log

    @property
    def ndim(self) -> int:
        return len(self.components)

    def recipe(self, matrix: Floats | None = None, offset: Floats | None = None) -> Recipe:
        """Return the recipe for the residues `matrix @ r - offset`, or else for r in the user's units."""
        output = np.zeros((self.ndim, self.n_w))
        output[:, self.components] = np.eye(self.ndim) if matrix is None else matrix
        weights, spread, mean = map(frozen, (self.law.weights, self.law.spread, self.law.mean))
        taps, drives, shift = frozen(self.form.taps), frozen(self.form.drives), np.zeros(self.ndim)
        return Recipe(
            weights,
            spread,
            mean,
            self._metric,
            self.weighted,
            output,
            shift if offset is None else shift + offset,
            taps,
            drives,
        )

    def rows(self, start: int, stop: int) -> Rows:
        """Return the rows behind residues `start` to `stop`."""
        return as_rows(self.arrays.sliced(start, stop + self.window - 1), self._kind)

    def _windows(self, indices: Ints) -> Ints:
        return (indices[:, None] + np.arange(self.window)).ravel()

    def residues(self, recipe: Recipe, indices: Ints) -> Residues:
        """Return the residues with these numbers."""
        steps, m, d = self._windows(indices), len(indices), self.ndim
        rows = as_rows(self.arrays.at(steps), self._kind)
        out = Residues(
            np.empty((m, d)), np.empty((m, d, d)), np.empty((m, self.window, d, self.n_z)), np.empty(m, np.uint8)
        )
        emit(rows, recipe, self.window, out.values, out.covs, out.taps, out.status)
        if m and out.status.max() == FAULT:
            self.require_sound()
        return out

    def sensor_covs(self, indices: Ints) -> Floats:
        """Return `Steps.covs` for the residues with these numbers."""
        if len(self.covs) == 1:
            return np.asarray(self.covs[None], float)
        covs = np.nan_to_num(take(self.covs, self._windows(indices)).astype(float))  # NaN: a missing sensor
        return covs.reshape(len(indices), self.window, *self.covs.shape[1:])

    def require_sound(self) -> None:
        """Raise for the first residue that cannot be computed."""
        recipe, d = self.recipe(), self.ndim
        for start in range(0, self.n_residues, _STRETCH):
            m = min(_STRETCH, self.n_residues - start)
            values, covs, status = np.empty((m, d)), np.empty((0, d, d)), np.empty(m, np.uint8)
            emit(self.rows(start, start + m), recipe, 1, values, covs, np.empty((m, 0, d, 0)), status)
            if status.max() == FAULT:
                self.explain_fault(start + int(status.argmax()))

    def explain_fault(self, index: int) -> NoReturn:
        """Raise the error that says why this residue cannot be computed."""
        check_window(self.arrays, index, self.window, self.first_step, None if len(self.form.taps) else self._metric)
        raise InputError(
            "The residue ",
            At((self.first_step + index + 1,)),
            " cannot be computed: the numbers overflow, or H or "
            "noise_gain, weighted by the sensor noise, has nearly dependent columns.",
        )
