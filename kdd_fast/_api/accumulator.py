"""Identification from a log that comes in chunks."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.atomic import FilePath
from .._base.checks import whole_number
from .._base.grid import Grid
from .._core import threads as thread_pool
from .._estimators.fit import Criterion, Options, Support
from .._estimators.methods import check_method
from .._messages import InputError, announce
from .._model.arrays import (
    BETWEEN_STEPS,
    Arrays,
    ModelArrays,
    arrays_of,
    empty_arrays,
    inputs_of,
    measurements_of,
    model_arrays,
    require_model,
)
from .._model.linear import LinearModel
from .._model.noise.resolve import Noise, resolve
from .._summary.summary import MAX_MEMORY
from . import checkpoint as _checkpoint
from .estimate import Estimate
from .pipeline import GridChoice, Plan, estimate
from .stream import Settings, Stream


def _sizes(model: LinearModel) -> tuple[int, ...]:
    return model.n_x, model.n_z, model.n_u, model.n_w


class Accumulator:
    """Takes a log in chunks, in memory that does not grow, and gives an estimate at any time.

    A call that raises leaves the accumulator as it was. Use one accumulator from one thread at a time.

    Parameters
    ----------
    model : LinearModel
        The known matrices. Per-step ones cover the whole run, and each chunk takes its own rows of them.
    noise : Gaussian, GaussianMixture, Empirical, Density, SciPy distribution or list
        The sensor noise.
    start : int, default 0
        The step of the first row, for an accumulator that takes a later part of a log and is then merged into the one
        before it.
    method, components, support, grid, window, threads, max_memory : optional
        As for `identify`.

    Examples
    --------
    >>> import kdd_fast as kdd
    >>> model, noise = kdd.random_walk(), kdd.Gaussian(0.1)
    >>> z = kdd.simulate(model, kdd.Gaussian(1.0), noise, 5000, rng=0).z
    >>> accumulator = kdd.Accumulator(model, noise)
    >>> accumulator.update(z[:3000])
    >>> accumulator.update(z[3000:])
    >>> accumulator.estimate().n_residues
    4999
    """

    def __init__(
        self,
        model: LinearModel,
        noise: Noise,
        *,
        method: str = "auto",
        components: ArrayLike | None = None,
        support: Support = None,
        grid: GridChoice = None,
        window: int | None = None,
        start: int = 0,
        threads: int | None = None,
        max_memory: int = MAX_MEMORY,
    ) -> None:
        law, self._covs = resolve(noise, require_model(model).n_z)
        self._model, self._threads = model, threads
        d = model.n_w if components is None else np.size(components)
        plan = Plan(method, Options.checked(d, None, None, None, None, support), grid, window, max_memory)
        settings = Settings.of(empty_arrays(model, self._covs), law, components, plan)
        self._stream = Stream(settings, whole_number("start", start, 0), int(start))

    def __repr__(self) -> str:
        return f"<Accumulator for {self._stream.settings.plan.method}, {self.n_rows:,} rows>"

    @property
    def n_rows(self) -> int:
        """The number of rows taken so far: where to go on reading after `load`."""
        return self._stream.end - self._stream.start - len(self._stream.partings)

    def update(
        self, z: ArrayLike, u: ArrayLike | None = None, *, model: LinearModel | None = None, noise: Noise | None = None
    ) -> None:
        """Add the next rows of the log. The residue that spans two chunks is kept.

        Whatever is per step has a row for each row of `z`. The last leads into the next chunk, so only a run's last
        chunk may leave it out.

        Parameters
        ----------
        z : array_like, shape (m, n_z) or (m,)
            The measurements. NaN marks a missing value.
        u : array_like, shape (m, n_u) or (m,), optional
            The inputs; or one constant row.
        model : LinearModel, optional
            This chunk's own matrices.
        noise : Gaussian or GaussianMixture, optional
            This chunk's own noise, which may differ from the accumulator's in its covariances only.
        """
        stream, own = self._stream, self._model if model is None else model
        measurements = measurements_of(own, z)
        if _sizes(own) != stream.settings.sizes:
            raise InputError(
                f"This chunk's model has (n_x, n_z, n_u, n_w) = {_sizes(own)}, not {stream.settings.sizes}."
            )
        at, size = stream.step, len(measurements)
        if size == 0:
            return
        if noise is None:
            covs = _rows_of("cov", self._covs, at, size)
        else:
            law, covs = resolve(noise, own.n_z)
            if not stream.settings.law.matches(law.signature()):
                raise InputError("A chunk's noise may differ from the accumulator's in its covariances only.")
        matrices = model_arrays(own)
        if model is None:
            matrices = ModelArrays(*[_rows_of(name, array, at, size) for name, array in matrices._asdict().items()])
        arrays = arrays_of(measurements, inputs_of(own, u), matrices, covs, at)
        per_step = [name for name, matrix in model_arrays(own)._asdict().items() if len(matrix) > 1]
        axes_of_one_input = 0 if own.n_u == 1 else 1
        if u is not None and np.ndim(u) > axes_of_one_input:
            per_step.append("u")
        short = [name for name in per_step if len(getattr(arrays, name)) == size - 1]
        with thread_pool.limit(self._threads):
            if short:
                stream = replace(
                    stream.extended(arrays.sliced(0, size - 1)).extended(_last_row(arrays, short)), open_ended=True
                )
            else:
                stream = stream.extended(arrays)
        self._stream = stream

    def end_run(self) -> None:
        """Say that the next rows are a separate run of the same system. No residue spans the two."""
        with thread_pool.limit(self._threads):
            self._stream = self._stream.parted()

    def merge(self, other: "Accumulator") -> "Accumulator":
        """Add all that another accumulator has taken.

        Parameters
        ----------
        other : Accumulator
            It does not change. If its `start` is the step after this one's last, the two are one log. Otherwise they
            are separate runs.

        Returns
        -------
        Accumulator
            This one.
        """
        if not isinstance(other, Accumulator):
            raise InputError(f"Only an Accumulator can be merged, not {type(other).__name__}.")
        ours, theirs = self._stream.settings, other._stream.settings
        alike = {
            "model": ours.sizes == theirs.sizes,
            "noise": ours.law.matches(theirs.law.signature()),
            "components": ours.components == theirs.components,
            "method": ours.plan.weighted == theirs.plan.weighted,
            "support": np.array_equal(np.asarray(ours.plan.options.support), np.asarray(theirs.plan.options.support)),
            "window": ours.longest == theirs.longest,
            "grid": not isinstance(ours.plan.grid, Grid) or ours.plan.grid == theirs.plan.grid,
        }
        if differences := [name for name, same in alike.items() if not same]:
            raise InputError(f"The accumulators cannot be merged: they differ in their {' and '.join(differences)}.")
        with thread_pool.limit(self._threads):
            self._stream = self._stream.merged(other._stream)
        return self

    def estimate(
        self,
        *,
        method: str | None = None,
        bandwidth: ArrayLike | None = None,
        eps: float | None = None,
        kernel: str | None = None,
        criterion: Criterion | None = None,
    ) -> Estimate:
        """Return the estimate from all rows so far. More may be added afterwards.

        Parameters
        ----------
        method : str, optional
            It may differ from the accumulator's, unless one of the two is "paper", which counts differently.
        bandwidth, eps, kernel, criterion : optional
            As for `identify`.

        Returns
        -------
        Estimate
        """
        settings = self._stream.settings
        method = settings.plan.method if method is None else method
        options = Options.checked(
            len(settings.components), bandwidth, eps, kernel, criterion, settings.plan.options.support
        )
        with thread_pool.limit(self._threads):
            summary = self._stream.finished()
            check_method(method, options, len(settings.components), summary.form)
            if (method == "paper") != (settings.plan.method == "paper"):
                raise InputError(
                    f"An accumulator made for method={settings.plan.method!r} cannot give method={method!r}."
                )
            plan = replace(settings.plan, options=options)
            result = plan.finished(estimate(summary, method, options), self._stream.whole_log(), settings.law)
        announce(result.warnings)
        return result

    def save(self, path: FilePath) -> None:
        """Write the state, whole or not at all, and without pickle. The model and the noise are not saved.

        Parameters
        ----------
        path : str or path-like
            The file.
        """
        _checkpoint.save(self._stream, path)

    @classmethod
    def load(cls, path: FilePath, model: LinearModel, noise: Noise, *, threads: int | None = None) -> "Accumulator":
        """Read a saved accumulator, to go on from row `n_rows`.

        Parameters
        ----------
        path : str or path-like
            The file that `save` wrote.
        model, noise
            Those that it was made with.
        threads : int, optional
            The most threads to use.

        Returns
        -------
        Accumulator
        """
        stream = _checkpoint.load(path, resolve(noise, require_model(model).n_z)[0], _sizes(model))
        self = cls(
            model, noise, method=stream.settings.plan.method, components=stream.settings.components, threads=threads
        )
        self._stream = stream
        return self


def _rows_of(name: str, array: NDArray[Any], at: int, size: int) -> NDArray[Any]:
    """Return a chunk's rows of a matrix that was given for the whole run."""
    if len(array) == 1:
        return array
    if len(array) + (name in BETWEEN_STEPS) < at + size:
        raise InputError(f"{name} is given for {len(array):,} steps, but this chunk runs to step {at + size - 1:,}.")
    return array[at : at + size]


def _last_row(arrays: Arrays, short: list[str]) -> Arrays:
    """Return a chunk's last row, with NaN for what leads on from it and was left out."""
    return Arrays(
        *[np.full((1, *a.shape[1:]), np.nan) if name in short else a[-1:] for name, a in arrays.named().items()]
    )
