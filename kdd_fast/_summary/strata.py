"""Strata: residues whose sensor noise has a similar size, with their counts and the law of that noise."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.linalg import symmetric_power
from .._model.noise.law import Law, Steps
from .._model.noise.mixture import MixtureLaw
from .._types import Floats, Ints

SAMPLE = 4096  # a stratum's noise sum is exact up to this many steps; beyond, over half as many or more
GAUSSIAN_SAMPLE = 512  # in 1-D, where a stratum's Gaussians differ by a factor of 2 in variance and nothing else


@dataclass(frozen=True)
class StepSample:
    """An evenly spread sample of steps. A first axis of length 1 stands for all of them."""

    ranks: Ints  # see `labels.sample_steps`
    values: Floats
    taps: Floats
    covs: Floats

    def thinned(self, depth: int) -> "StepSample":
        return self.where(self.ranks >= depth)

    def where(self, keep: NDArray[np.bool_]) -> "StepSample":
        return self if keep.all() else StepSample(*(a[keep] if len(a) == len(keep) else a for a in vars(self).values()))

    def joined(self, other: "StepSample") -> "StepSample":
        sizes = len(self.ranks), len(other.ranks)
        if 0 in sizes:
            return other if sizes[0] == 0 else self

        def join(a: NDArray[Any], b: NDArray[Any], shared: bool) -> NDArray[Any]:
            if shared and len(a) == len(b) == 1 and np.array_equal(a, b):
                return a
            rest = np.broadcast_shapes(a.shape[1:], b.shape[1:])
            return np.concatenate([np.broadcast_to(x, (n, *rest)) for x, n in zip((a, b), sizes, strict=True)])

        return StepSample(**{k: join(a, getattr(other, k), k in ("taps", "covs")) for k, a in vars(self).items()})


def depth_for(steps: int, capacity: int) -> int:
    """Return log2 of the thinning that leaves about `capacity` steps or fewer."""
    return (max(steps - 1, 0) // capacity).bit_length()


@dataclass(frozen=True)
class Stratum:
    counts: NDArray[np.integer]  # (folds, cells)
    steps: int  # on the grid or off it
    cov_sum: Floats  # of their sensor noise
    sample: StepSample
    blur_sum: Floats | float = 0.0  # the same for what moving the counts between grids has added

    def joined(self, other: "Stratum", capacity: int) -> "Stratum":
        steps = self.steps + other.steps
        depth = depth_for(steps, capacity)
        sample = self.sample.thinned(depth).joined(other.sample.thinned(depth))
        return Stratum(
            np.add(self.counts, other.counts, dtype=np.int64),
            steps,
            self.cov_sum + other.cov_sum,
            sample,
            self.blur_sum + other.blur_sum,
        )

    def noise(self, law: Law, scale: Floats) -> Steps:
        """Return the steps to sum the noise over, with each axis multiplied by `scale`.

        A sample is stretched so that its mean covariance is that of all the stratum's steps.
        """
        taps, covs = self.sample.taps, self.sample.covs
        m = max(len(taps), len(covs))
        steps = Steps(np.full(m, 1 / m), np.broadcast_to(taps, (m, *taps.shape[1:])), covs)
        stretch = np.eye(len(scale))
        if m > 1:
            if len(scale) > 1 or not isinstance(law, MixtureLaw):  # else summing costs less than sorting
                steps = _distinct(steps)
            exact = self.cov_sum / self.steps
            if self.steps > m and (floor := 1e-9 * np.trace(exact)) > 0:
                sampled = (steps.weights[:, None, None] * law.covariances(steps)).sum(axis=0)
                stretch = symmetric_power(exact, 0.5, floor) @ symmetric_power(sampled, -0.5, floor)
        return replace(steps, taps=np.einsum("ab,kjbs->kjas", scale[:, None] * stretch, steps.taps))


def _distinct(steps: Steps) -> Steps:
    """Merge steps that are exactly alike, as those of a model that switches between a few modes are."""
    m = len(steps.weights)
    keys = np.zeros(m, np.uint64)
    for array in (steps.taps, steps.covs):
        if len(array) == m:
            bits = np.ascontiguousarray(array).reshape(m, -1).view(np.uint64)
            mixers = (2 * np.arange(1, bits.shape[1] + 1, dtype=np.uint64) + 1) ** 13
            keys += (bits ^ (bits >> 31)) @ mixers
    if np.count_nonzero(np.diff(np.sort(keys))) > m // 2:
        return steps
    _, first, repeats = np.unique(keys, return_index=True, return_counts=True)
    order = np.argsort(first)
    first = first[order]
    return Steps(repeats[order] / m, steps.taps[first], steps.covs[first] if len(steps.covs) == m else steps.covs)
