"""A log bound to its model and noise: the form of its residues, and any of them on demand."""

from functools import cache
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.cached import cached
from .._base.checks import axes_of, numeric, whole_number
from .._core import relay
from .._core.buffers import work_rows
from .._core.emit import emit, fetch
from .._core.jit import frozen
from .._core.matrix_residues import matrix_residues
from .._core.memory import aligned
from .._core.rows import FAULT, Recipe, Rows, tile_rows
from .._core.scalar_residues import WORK_ROWS, scalar_residues
from .._core.tally import TILE
from .._messages import At, InputError, Option
from .._model.arrays import (
    Arrays,
    arrays_of,
    as_rows,
    chunk_for,
    columns,
    copied_entries,
    inputs_of,
    measurements_of,
    model_arrays,
    require_finite_end,
    take,
)
from .._model.linear import LinearModel, require_recoverable
from .._model.noise.law import Law
from .._model.noise.resolve import Noise, resolve
from .._types import Floats, Ints
from .constant import with_constant_model
from .faults import check_window
from .loadings import OneValue
from .runs import run_starts
from .scales import rank, typical_variances
from .window import MAX_WINDOW, Window, shortest_window

_RIDGE = 1e-8
_STRETCH = 2**14  # residues that are held at a time in the search for a fault
_SHORT = 2**15  # residues of a log whose rows are converted for the kernels whole, and only once
_ONE = np.ones(1)

_addresses: dict[bool, int] = {}  # of the residue kernels, by whether they are the scalar one


class Residues(NamedTuple):
    """Some residues in full."""

    values: Floats  # (m, d)
    covs: Floats  # (m, d, d) of the sensor noise in them
    taps: Floats  # (m, L, d, n_z), or no rows
    status: NDArray[np.uint8]

    def where(self, keep: NDArray[np.bool_]) -> "Residues":
        return self if keep.all() else Residues._make(a[keep] if len(a) else a for a in self)

    def joined(self, other: "Residues") -> "Residues":
        return Residues._make(map(np.concatenate, zip(self, other, strict=True)))


@cache
def _derived_form(n_w: int, n_z: int, n_x: int) -> Window:
    """Return the form that has the kernel derive each residue's taps."""
    return Window(frozen(np.empty((0, n_w, n_z))), frozen(np.empty((0, n_w, n_x))))


def _metric(typical: Floats, tall: bool, weighted: bool) -> Floats:
    """Return `Recipe.metric` for the left inverse of H or of the gain, whose rows have these typical variances."""
    if not tall:  # a square matrix has one inverse, so the weights only scale its rows
        return typical
    if weighted:  # by the noise itself, to which this adds a ridge
        return _RIDGE * typical
    return np.ones_like(typical)


def bound_arrays(
    model: LinearModel, z: ArrayLike, noise: Noise, u: ArrayLike | None, runs: ArrayLike | None
) -> tuple[Arrays, Law]:
    """Return a log's arrays, checked against its model, and the law of its sensor noise."""
    measurements = measurements_of(model, z)
    law, covs = resolve(noise, model.n_z)
    arrays = arrays_of(measurements, inputs_of(model, u), model_arrays(model), covs)
    if runs is not None:
        arrays = arrays._replace(run_starts=run_starts(runs, arrays.steps))
    return arrays, law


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
        sensors, states = (_ONE, _ONE) if H[0].size == 1 else typical_variances(law, self.covs, H)
        if form is None and n_x > 1 and (self.n_z < n_x or (len(H) == 1 and rank(H[0], sensors) < n_x)):
            self.arrays = arrays = with_constant_model(arrays)
            F, H, gain = arrays.F, arrays.H, arrays.noise_gain
            form = shortest_window(F, H, gain, sensors, self.components)
        invariant = self.n_z == n_x and len(F) == len(H) == len(gain) == 1
        self.constant_noise = len(self.covs) == 1 and (form is not None or invariant)
        self.form = form or _derived_form(self.n_w, self.n_z, n_x)
        self.window = len(self.form.taps) or 2
        self.n_residues = max(len(self.z) - self.window + 1, 0)
        self.ndim = len(self.components)
        self.first_step = 0  # of a longer log, for messages
        self._scalar = H.size == 1 and gain.size <= 1 and u.shape[1] <= 1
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
        runs: ArrayLike | None = None,
    ) -> "Log":
        return cls(*bound_arrays(model, z, noise, u, runs), components, weighted)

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
    def is_small(self) -> bool:
        """Whether it is so short and plain that to set it up takes a good part of the time."""
        return self._scalar and self.n_residues <= _SHORT

    def with_readings(self, z: NDArray[Any]) -> "Log":
        """Return a small log with other readings of the same shape. The two share all that does not depend on those."""
        require_finite_end("z", z)
        log, rows = Log.__new__(Log), Rows(frozen(z), *self._all_rows[1:])
        vars(log).update(vars(self), plain_recipe=self.plain_recipe, chunk=self.chunk)
        log.z, log.arrays, log._all_rows = z, Arrays(z, *self.arrays[1:]), rows
        return log

    @cached
    def chunk(self) -> int:
        """The number of residues to hand to a kernel at a time."""
        return chunk_for(self.arrays)

    @cached
    def plain_recipe(self) -> Recipe:
        """The recipe for the residues in the user's units."""
        output = np.zeros((self.ndim, self.n_w))
        for axis, component in enumerate(self.components):
            output[axis, component] = 1.0
        law, form = self.law, self.form
        weights, spread, mean, taps, drives = map(frozen, (law.weights, law.spread, law.mean, form.taps, form.drives))
        return Recipe(weights, spread, mean, self._metric, self.weighted, output, np.zeros(self.ndim), taps, drives)

    def recipe(self, matrix: Floats, offset: Floats) -> Recipe:
        """Return the recipe for the residues `matrix @ r - offset`."""
        weights, spread, mean, metric, weighted, output, _, taps, drives = self.plain_recipe
        return Recipe(weights, spread, mean, metric, weighted, matrix.dot(output), offset, taps, drives)

    def kernel_address(self) -> int:
        """Return the address of the residue kernel for this log, which is compiled or loaded on first use."""
        if self._scalar not in _addresses:
            kernel, rows = scalar_residues if self._scalar else matrix_residues, as_rows(self.arrays.sliced(0, 2))
            _addresses[self._scalar] = kernel(rows, self.plain_recipe, -1, 0, False, np.empty((0, 0)))
        return _addresses[self._scalar]

    def scratches(self, workers: int, more_rows: int, width: int) -> Floats:
        """Return each worker's scratch array for the residue kernel, valid until this thread asks again.

        A width that 8 divides aligns all its rows.
        """
        rows = more_rows + tile_rows(self.ndim, self.window, self.n_z)
        if self._scalar:
            rows += WORK_ROWS
        else:
            n_x, n_u = self.arrays.G.shape[1:]
            rows += work_rows(n_x, self.n_z, n_u, self.n_w, self.law.weights.size, self.ndim, self.window)
        return aligned(workers * rows * width).reshape(workers, rows, width)

    @cached
    def _all_rows(self) -> Rows:
        return as_rows(self.arrays)

    def rows(self, start: int, stop: int) -> Rows:
        """Return the rows behind residues `start` to `stop`."""
        if start == 0 and stop == self.n_residues and stop <= _SHORT:
            return self._all_rows
        return as_rows(self.arrays.sliced(start, stop + self.window - 1))

    def _windows(self, indices: Ints) -> Ints:
        return (indices[:, None] + np.arange(self.window)).ravel()

    def _emitted(self, rows: Rows, recipe: Recipe, starts: Ints, taps: bool) -> Residues:
        m, d, window = len(starts), self.ndim, self.window
        out = Residues(
            np.empty((m, d)),
            np.empty((m, d, d)),
            np.empty((m if taps else 0, window, d, self.n_z)),
            np.empty(m, np.uint8),
        )
        width = (min(TILE, len(rows.z)) + window + 8) // 8 * 8
        relay.call(emit, self.kernel_address(), rows, recipe, starts, self.scratches(1, 0, width)[0], *out)
        return out

    def residues(self, recipe: Recipe, indices: Ints, taps: bool = True, checked: bool = True) -> Residues:
        """Return the residues with these numbers. If `checked`, raise should one of them be faulty."""
        if self._scalar and (self.n_residues <= _SHORT or not copied_entries(self.arrays)):
            if self.n_residues > _SHORT:
                fetch(self._all_rows, indices)
            found = self._emitted(self._all_rows, recipe, indices, taps)
        else:
            rows = as_rows(self.arrays.at(self._windows(indices)))
            found = self._emitted(rows, recipe, np.arange(0, len(indices) * self.window, self.window), taps)
        if checked and FAULT in found.status.tobytes():
            self.require_sound()
        return found

    def sensor_covs(self, indices: Ints) -> Floats:
        """Return `Steps.covs` for the residues with these numbers."""
        if len(self.covs) == 1:
            return np.asarray(self.covs[None], float)
        covs = np.nan_to_num(take(self.covs, self._windows(indices)).astype(float))  # NaN: a missing sensor
        return covs.reshape(len(indices), self.window, *self.covs.shape[1:])

    def require_sound(self) -> None:
        """Raise for the first residue that cannot be computed."""
        for start in range(0, self.n_residues, _STRETCH):
            m = min(_STRETCH, self.n_residues - start)
            status = self._emitted(self.rows(start, start + m), self.plain_recipe, np.arange(m), taps=False).status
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
