"""Both noises as the filter takes them: independent mixtures, with any persistence and colour.

Each array may have one more axis in front, which holds several such models to be filtered side by side.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from .._base.linalg import mixture_moments
from .._density.mixture import MixtureDensity
from .._types import Floats


@dataclass(frozen=True, eq=False)
class Source:
    """A Gaussian mixture on some `axes` of a noise, independent of its other axes."""

    axes: tuple[int, ...]
    weights: Floats  # (K,)
    means: Floats  # (K, d)
    covs: Floats  # (K, d, d); a stated noise may have one set for each step
    transition: Floats | None = None  # (K, K), from a step's term to the next, if terms last

    @classmethod
    def gaussian(cls, axes: tuple[int, ...], cov: Floats) -> "Source":
        return cls(axes, np.ones(1), np.zeros((1, len(axes))), cov[..., None, :, :])

    @property
    def size(self) -> int:
        return self.weights.shape[-1]

    @property
    def moves(self) -> Floats:
        """The transition matrix, for white noise too."""
        return self.weights[..., None, :].repeat(self.size, -2) if self.transition is None else self.transition

    def moments(self) -> tuple[Floats, Floats]:
        """Return the mean and the covariance."""
        if self.weights.ndim == 1 and self.covs.ndim == 3:
            return mixture_moments(self.weights, self.means, self.covs)
        mean = (self.weights[..., None] * self.means).sum(axis=-2)
        offsets = self.means - mean[..., None, :]
        spreads = self.covs + offsets[..., :, None] * offsets[..., None, :]
        return mean, (self.weights[..., None, None] * spreads).sum(axis=-3)

    def as_gaussian(self) -> "Source":
        if self.size == 1:
            return self
        mean, cov = self.moments()
        return Source(self.axes, np.ones(1), mean[None], cov[..., None, :, :])

    def density(self) -> MixtureDensity:
        return MixtureDensity(self.weights, self.means, self.covs)

    def split(self) -> list["Source"]:
        """Return one source for each axis if this is a Gaussian without correlation, and else itself."""
        d = len(self.axes)
        if self.size > 1 or d == 1 or self.covs[..., ~np.eye(d, dtype=bool)].any():
            return [self]
        return [
            Source((axis,), self.weights, self.means[:, [i]], self.covs[..., i : i + 1, i : i + 1])
            for i, axis in enumerate(self.axes)
        ]


def _product(a: Source, b: Source) -> Source:
    size, first, d = a.size * b.size, len(a.axes), len(a.axes) + len(b.axes)
    weights = a.weights[..., :, None] * b.weights[..., None, :]
    means = np.zeros((*weights.shape, d))
    means[..., :first], means[..., first:] = a.means[..., :, None, :], b.means[..., None, :, :]
    covs = np.zeros((*np.broadcast_shapes(a.covs.shape[:-3], b.covs.shape[:-3]), a.size, b.size, d, d))
    covs[..., :first, :first], covs[..., first:, first:] = a.covs[..., :, None, :, :], b.covs[..., None, :, :, :]
    models, transition = weights.shape[:-2], None
    if a.transition is not None or b.transition is not None:
        transition = np.einsum("...ij,...kl->...ikjl", a.moves, b.moves).reshape(*models, size, size)
    return Source(
        a.axes + b.axes,
        weights.reshape(*models, size),
        means.reshape(*models, size, d),
        covs.reshape(*covs.shape[:-4], size, d, d),
        transition,
    )


def joined(sources: Sequence[Source]) -> Source:
    """Return independent sources as one, with a term for each combination of theirs, and its axes in order."""
    whole = reduce(_product, sources)
    if list(whole.axes) == sorted(whole.axes):
        return whole
    order = np.argsort(whole.axes)
    covs = whole.covs[..., order, :][..., order]
    return replace(whole, axes=tuple(sorted(whole.axes)), means=whole.means[..., order], covs=covs)


def renumbered(sources: Sequence[Source], numbers: dict[int, int]) -> tuple[Source, ...]:
    """Return the sources on the axes that `numbers` lists, with their new numbers."""
    return tuple(replace(s, axes=tuple(numbers[i] for i in s.axes)) for s in sources if s.axes[0] in numbers)


@dataclass(frozen=True, eq=False)
class Noises:
    """`w[k] = w_rho w[k - 1] + e[k]`, where e is drawn from the `process` sources.

    The sensor noise is a draw from the `sensor` sources, plus a Gauss-Markov part with the correlation `v_rho` from
    step to step and the variance `v_drift`.
    """

    process: tuple[Source, ...]
    sensor: tuple[Source, ...]
    w_rho: Floats
    v_rho: Floats
    v_drift: Floats

    @classmethod
    def white(cls, process: Sequence[Source], sensor: Sequence[Source]) -> "Noises":
        n_w, n_z = (sum(len(source.axes) for source in sources) for sources in (process, sensor))
        return cls(tuple(process), tuple(sensor), np.zeros(n_w), np.zeros(n_z), np.zeros(n_z))

    @property
    def coloured(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The axes of w and of v that need a state of their own."""
        w, v = (np.flatnonzero(np.atleast_2d(values).any(axis=0)).tolist() for values in (self.w_rho, self.v_drift))
        return tuple(w), tuple(v)

    def driving(self) -> Source:
        """Return the white noise that drives the model and its added states."""
        drifting, n_w = list(self.coloured[1]), self.w_rho.shape[-1]
        if not drifting:
            return joined(self.process)
        variances = (self.v_drift * (1 - self.v_rho**2))[..., drifting]
        drift = Source.gaussian(tuple(range(n_w, n_w + len(drifting))), variances[..., None] * np.eye(len(drifting)))
        return joined([*self.process, drift])

    def added_states(self) -> tuple[Floats, Floats, Floats]:
        """Return the decay of the added states in a step, and their stationary mean and covariance."""
        w, v = map(list, self.coloured)
        rho, models = self.w_rho[..., w], np.broadcast_shapes(self.w_rho.shape[:-1], self.v_rho.shape[:-1])
        decay = np.empty((*models, len(w) + len(v)))
        decay[..., : len(w)], decay[..., len(w) :] = rho, self.v_rho[..., v]
        means, covs = np.zeros(decay.shape), np.zeros((*decay.shape, decay.shape[-1]))
        if w:
            mean, cov = joined(self.process).moments()
            means[..., : len(w)] = mean[..., w] / (1 - rho)
            covs[..., : len(w), : len(w)] = cov[..., w, :][..., w] / (1 - rho[..., :, None] * rho[..., None, :])
        covs[..., len(w) :, len(w) :] = self.v_drift[..., v, None] * np.eye(len(v))
        return decay, means, covs
