"""Many series of one system."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import length_hint
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._core import relay
from .._core import threads as thread_pool
from .._estimators.fit import Criterion, Options, Support
from .._estimators.methods import check_method
from .._messages import InputError, announce
from .._model.arrays import (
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
from .._model.noise.law import Law
from .._model.noise.resolve import Noise, resolve
from .._residues.constant import VaryingModelError
from .._residues.log import Log
from .._summary.summary import MAX_MEMORY, is_gaussian
from .estimate import Estimate
from .pipeline import GridChoice, Plan

BLOCK = 128  # series that are sent to a worker together
_THREADED_FROM = 2**17  # rows a series, times the entries of H

Outcome = Estimate | ValueError


class Item(NamedTuple):
    place: int
    z: Any
    u: Any
    model: LinearModel


@dataclass(frozen=True)
class Job:
    """What all the series of a batch share."""

    law: Law
    covs: NDArray[Any]
    components: ArrayLike | None
    plan: Plan
    shared_model: bool
    shared_input: bool

    def _arrays(self, item: Item, z: NDArray[Any]) -> Arrays:
        model, u = item.model, inputs_of(item.model, item.u)
        rows = max(len(z), 2)  # per-step arrays that all series share serve each with their first rows
        matrices = ModelArrays(*[matrix[:rows] if self.shared_model else matrix for matrix in model_arrays(model)])
        return arrays_of(z, u[:rows] if self.shared_input else u, matrices, self.covs[:rows])

    def _template(self, item: Item) -> Log | None:
        """Return a series' log, if those of its length can share all but their readings with it."""
        if not (self.shared_model and self.shared_input):
            return None
        try:
            arrays = self._arrays(item, measurements_of(item.model, item.z))
            log = Log(arrays, self.law, self.components, self.plan.weighted)
        except ValueError:  # the series reports it
            return None
        return log if log.is_small else None

    def _identify(self, template: Log | None, item: Item) -> Outcome:
        try:
            z = measurements_of(item.model, item.z)
            if template is not None and len(z) == len(template.z):
                return self.plan.run(template.with_readings(z))
            return self.plan.identify(self._arrays(item, z), self.law, self.components)
        except InputError as error:
            return InputError(f"Series {item.place}: ", error.message)
        except ValueError as error:  # it costs no other result either, but is not the user's mistake
            fault = ValueError(f"Series {item.place} met a fault of kdd_fast, not of the input: {error}")
            fault.__cause__ = error
            return fault

    def _has_short_kernels(self, items: list[Item]) -> bool:
        """Say whether threads would lose more in passing the GIL than they gain."""
        model = items[0].model
        scalar = (model.n_w if self.components is None else np.size(self.components)) == 1
        filtered = self.plan.method == "auto" and model.n_z < model.n_x
        own_noise_sums = not (self.shared_model or is_gaussian(self.law)) and max(len(model.F), len(self.covs)) > 1
        entries = model.n_x * model.n_z * sum([length_hint(item.z) for item in items])
        return scalar and not (filtered or own_noise_sums) and entries < _THREADED_FROM * len(items)

    def run(self, items: list[Item]) -> list[Outcome]:
        if len(items) > 1 and self._has_short_kernels(items) and relay.is_available():
            return relay.run_each(partial(self._identify, self._template(items[0])), items)
        return thread_pool.run_each(self._identify, [(None, item) for item in items])


class _Block:
    """A task with its series inside it: Dask does not search it for other tasks, and can run it again."""

    def __init__(self, job: Job, items: list[Item]) -> None:
        self.job, self.items = job, items

    def __call__(self) -> list[Outcome]:
        with thread_pool.limit(1):
            return self.job.run(self.items)


def _on_cluster(client: Any, job: Job, items: list[Item]) -> list[Outcome]:
    if not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise InputError(f"client must be a distributed.Client, not {type(client).__name__}.")
    size = min(max(len(items) // (4 * max(sum(client.nthreads().values()), 1)), 1), BLOCK)
    futures = [
        client.submit(_Block(job, items[start : start + size]), pure=False) for start in range(0, len(items), size)
    ]
    try:
        return [result for block in client.gather(futures) for result in block]
    finally:
        client.cancel(futures)


def _one_each(u: Any, count: int, n_u: int) -> bool:
    """Say whether `u` lists the series' inputs. The entries of one shared input are numbers or rows of n_u."""
    if not (isinstance(u, list | tuple | np.ndarray) and np.iterable(u) and len(u)) or np.shape(u[0]) in ((), (n_u,)):
        return False
    if len(u) != count:
        raise InputError(
            f"u has {len(u)} entries of shape {np.shape(u[0])}, but there are {count} series and {n_u} input(s)."
        )
    return True


def identify_many(
    model: LinearModel | Sequence[LinearModel],
    series: Iterable[ArrayLike],
    noise: Noise,
    u: Any = None,
    *,
    method: str | None = None,
    components: ArrayLike | None = None,
    support: Support = None,
    grid: GridChoice = None,
    window: int | None = None,
    bandwidth: ArrayLike | None = None,
    eps: float | None = None,
    kernel: str | None = None,
    criterion: Criterion | None = None,
    client: Any = None,
    threads: int | None = None,
    max_memory: int = MAX_MEMORY,
) -> list[Estimate | ValueError]:
    """Identify each of many series on its own.

    Parameters
    ----------
    model : LinearModel or list of LinearModel
        One model, or one for each series. A series that is shorter than the per-step arrays takes their first rows.
    series : iterable of array_like, each of shape (T, n_z) or (T,)
        The measurements, of any lengths.
    noise : Gaussian, GaussianMixture, Empirical, Density, SciPy distribution or list
        The sensor noise of them all.
    u : array_like or list of array_like, optional
        One input for all, or one for each series.
    method : str, optional
        As for `identify`, but by default "kdd", or "mixture" with too few sensors, or "auto" if such a model varies.
    components, support, grid, window, bandwidth, eps, kernel, criterion, threads, max_memory : optional
        As for `identify`.
    client : distributed.Client, optional
        A cluster to run on, in place of this process's threads.

    Returns
    -------
    list of Estimate or ValueError
        In the order of `series`. A bad series has an error in its place, and costs no other result.

    Examples
    --------
    >>> import kdd_fast as kdd
    >>> model, noise = kdd.random_walk(), kdd.Gaussian(0.1)
    >>> series = [kdd.simulate(model, kdd.Gaussian(q), noise, 20_000, rng=0).z for q in (1.0, 4.0)]
    >>> [round(est.cov.item()) for est in kdd.identify_many(model, series, noise)]
    [1, 4]
    """
    logs = list(series)
    shared = not isinstance(model, list | tuple)
    models: list[Any] = [model] * max(len(logs), 1) if shared else list(model)  # type: ignore[arg-type]
    if not models or (logs and len(models) != len(logs)):
        raise InputError(f"There are {len(models)} models for {len(logs)} series.")
    if len({(require_model(own).n_z, own.n_u) for own in models}) > 1:
        raise InputError("The models must all have the same numbers of sensors and inputs.")
    law, covs = resolve(noise, models[0].n_z)
    d = models[0].n_w if components is None else np.size(components)
    options = Options.checked(d, bandwidth, eps, kernel, criterion, support)
    try:
        empty = Log(empty_arrays(models[0], covs), law, components, True)
    except VaryingModelError:
        if (method := method or "auto") != "auto":
            raise
    else:
        method = method or ("kdd" if empty.form.loadings.count == 1 else "mixture")
        check_method(method, options, empty.ndim, empty.form)
    listed = _one_each(u, len(logs), models[0].n_u)
    job = Job(law, covs, components, Plan(method, options, grid, window, max_memory), shared, not listed)
    items = [Item(i, z, u[i] if listed else u, models[i]) for i, z in enumerate(logs)]
    if not items:
        return []
    if client is None:
        with thread_pool.limit(threads):
            results = job.run(items)
    else:
        results = _on_cluster(client, job, items)
    failed = [i for i, result in enumerate(results) if isinstance(result, ValueError)]
    doubtful = [i for i, result in enumerate(results) if isinstance(result, Estimate) and result.warnings]
    notes = (
        [f"{len(failed):,} of {len(results):,} series failed, and have an error in their place. {results[failed[0]]}"]
        if failed
        else []
    )
    if doubtful:
        notes.append(
            f"{len(doubtful):,} of {len(results):,} results have warnings, the first at index {doubtful[0]}. Read each "
            "result's .warnings."
        )
    announce(notes)
    return results
