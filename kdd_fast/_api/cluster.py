"""Work on Dask. Each task runs on one thread, as Dask already fills the cores with tasks."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.checks import is_dask_array, numeric
from .._core import threads as thread_pool
from .._messages import Call, InputError
from .._model.arrays import (
    Arrays,
    ModelArrays,
    arrays_of,
    check_lengths,
    empty_arrays,
    inputs_of,
    measurements_of,
    model_arrays,
)
from .._model.linear import LinearModel
from .._model.noise.resolve import Noise, resolve
from .._residues.runs import run_starts
from .._summary.summary import Summary
from .estimate import Estimate
from .pipeline import Plan, estimate
from .stream import PILOT_ROWS, Settings, Stream

_FAN_IN = 8  # summaries that one task merges


@dataclass(frozen=True, eq=False)
class _Part:
    """A task that summarises rows `start` to `stop`, given their z and u."""

    settings: Settings
    start: int
    stop: int
    matrices: ModelArrays  # for these rows
    covs: NDArray[Any]
    run_starts: NDArray[Any]

    def __call__(self, z: NDArray[Any], u: NDArray[Any], seed: Summary | None) -> Stream:
        z, u = numeric("z", z), numeric("u", u)
        u = u.reshape(len(u), -1, 1) if u.size else np.empty((1, 0, 1))
        arrays = arrays_of(z.reshape(len(z), -1, 1), u, self.matrices, self.covs, self.start)
        arrays = arrays._replace(run_starts=self.run_starts)
        # What leads on from the log's last row may be left out. It enters no residue.
        arrays = Arrays(*[np.concatenate([a, a[-1:]]) if 1 < len(a) < len(z) else a for a in arrays])
        with thread_pool.limit(1):
            return Stream(self.settings, self.start, self.start, seed).extended(arrays)


def _seed(first: Stream) -> Summary | None:
    """Return an empty summary on the first part's grid, so that all parts merge exactly."""
    if first.summary is None or first.head is None:
        return None
    return first.settings.plan.empty(first.settings.log(first.head, 0, first.summary.window), first.summary.frame)


def _merge(total: Stream, *later: Stream) -> Stream:
    with thread_pool.limit(1):
        for stream in later:
            total = total.merged(stream)
    return total


def _stand_in(name: str, array: Any) -> NDArray[Any]:
    """Return zeros of a Dask array's shape, to check it by. Its values are checked chunk by chunk."""
    if np.isnan(array.shape).any():
        raise InputError(
            f"The Dask array {name} has chunks of unknown size.",
            remedy=["Call ", Call(f"{name}.compute_chunk_sizes()"), " first."],
        )
    return np.broadcast_to(0.0, array.shape)


def identify_array(
    model: LinearModel, z: Any, noise: Noise, u: Any, components: ArrayLike | None, plan: Plan, runs: ArrayLike | None
) -> Estimate:
    """Identify from a Dask array: summarise each chunk where it lies, and merge the summaries in a tree."""
    import dask

    measurements_of(model, _stand_in("z", z))
    lazy = is_dask_array(u) and _stand_in("u", u).size > model.n_u  # a constant row is computed at once
    inputs = inputs_of(model, _stand_in("u", u) if lazy else u)
    law, covs = resolve(noise, model.n_z)
    empty, starts = empty_arrays(model, covs), run_starts(runs, len(z))
    check_lengths(empty._replace(u=inputs), len(z))
    settings = Settings.of(empty._replace(run_starts=starts), law, components, plan)
    bounds = [0]
    for stop in np.cumsum(z.chunks[0]).tolist():  # small chunks are taken together
        if min(stop - bounds[-1], len(z) - stop) >= PILOT_ROWS or stop == len(z) > bounds[-1]:
            bounds.append(stop)
    if len(bounds) == 1:
        raise InputError("Too few steps: z has no rows.")
    parts: list[Any] = []
    seed = None
    for start, stop in pairwise(bounds):
        own_u, *matrices, own_covs, own_starts = (
            a if len(a) == 1 else a[start:stop] for a in (u if lazy else inputs, *model_arrays(model), covs, starts)
        )
        parts.append(
            dask.delayed(
                _Part(settings, start, stop, ModelArrays(*matrices), own_covs, own_starts), pure=False, traverse=False
            )(z[start:stop], own_u, seed)
        )
        seed = dask.delayed(_seed)(parts[0]) if seed is None else seed
    while len(parts) > 1:
        parts = [dask.delayed(_merge)(*parts[start : start + _FAN_IN]) for start in range(0, len(parts), _FAN_IN)]
    whole = parts[0].compute()
    return plan.finished(estimate(whole.finished(), plan.method, plan.options), whole.whole_log(), law)
