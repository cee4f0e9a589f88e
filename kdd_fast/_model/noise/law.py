"""The interface between a sensor-noise law and the rest of the pipeline."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.moments import moments_of_sum
from ..._core import fft, threads
from ..._core.jit import frozen
from ..._types import Complexes, Floats

_PARALLEL_TERMS = 2**21  # steps x frequencies below which a noise sum stays on one thread


@dataclass(frozen=True)
class Steps:
    """The noise of some residues: residue k holds `sum_j taps[k, j] v_j`, with independent centred v_j."""

    weights: Floats  # (m,), summing to 1
    taps: Floats  # (m, L, d, n_z)
    covs: Floats  # (m or 1, L or 1, terms, n_z, n_z)


class Law(ABC):
    """What is the same at every step in the law of v. The covariances, which need not be, are apart.

    The covariance of v is `sum_c weights[c] covs[c] + spread`.
    """

    mean: Floats
    weights: Floats
    spread: Floats
    has_variance: bool = True  # if not, `mean` and the covariance are a location and a scale

    @abstractmethod
    def transfer(self, steps: Steps, shape: tuple[int, ...]) -> Complexes:
        """Return the weighted mean over the steps of `E exp(-i t'noise)`, laid out like `fft.forward`."""

    @abstractmethod
    def projected_moments(self, directions: Floats, covs: Floats, order: int) -> Floats:
        """Return `E (directions[k]'(v - mean))^p` for p = 0 to `order`, as `(m, order + 1)`."""

    @abstractmethod
    def draw(self, covs: Floats, size: int, rng: np.random.Generator) -> Floats:
        """Return `(size, n_z)` draws of v, given `(size or 1, terms, n_z, n_z)` covariances."""

    @abstractmethod
    def signature(self) -> Floats:
        """Return numbers that two laws share only if they are the same."""

    @abstractmethod
    def matches_version_1(self, signature: Floats) -> bool:
        """Say whether an accumulator file of version 1, whose signature tells less, may be of this law."""

    def matches(self, signature: Floats) -> bool:
        """Say whether a signature, from another law or from a file of any version, is this law's."""
        return same(self.signature(), signature) or self.matches_version_1(signature)

    def covariances(self, steps: Steps) -> Floats:
        """Return the covariance of each step's noise, `(m, d, d)`."""
        total = np.einsum("c,kjcab->kjab", self.weights, steps.covs) + self.spread
        return congruent(steps.taps, total).sum(axis=1)

    def moments(self, steps: Steps, direction: Floats, order: int) -> Floats:
        """Return the moments 0 to `order` of `direction @ noise`, averaged over the steps."""
        parts = [
            self.projected_moments(
                np.einsum("a,kas->ks", direction, steps.taps[:, j]), steps.covs[:, j % steps.covs.shape[1]], order
            )
            for j in range(steps.taps.shape[1])
        ]
        return steps.weights @ moments_of_sum(parts)


def same(ours: Floats, theirs: Floats) -> bool:
    return ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=1e-9, atol=0)


def cf_signature(values: Complexes) -> Floats:
    """Return values of a CF as positive numbers, whose rounding is then small beside them."""
    return 2 + np.concatenate([values.real, values.imag])


def congruent(maps: Floats, covs: Floats) -> Floats:
    """Return `maps @ covs @ maps'` for stacks of small matrices."""
    if maps.shape[-2:] == (1, 1):
        return maps * maps * covs
    return maps @ covs @ maps.swapaxes(-1, -2)


def sum_on_grid(
    serial: Callable[..., int], parallel: Callable[..., int], shape: tuple[int, ...], *terms: Any
) -> Complexes:
    """Run one of the noise-sum kernels over the frequencies of a grid."""
    half = (*shape[:-1], shape[-1] // 2 + 1)
    rows = np.empty((1, 0))
    if len(shape) > 1:
        leading = np.meshgrid(*fft.frequencies(shape)[:-1], indexing="ij")
        rows = np.stack([axis.ravel() for axis in leading], axis=1)
    out = np.zeros((len(rows), half[-1]), complex)
    workers = min(threads.available(), len(rows)) if out.size * len(terms[0]) > _PARALLEL_TERMS else 1
    arrays = [frozen(term, term.dtype) for term in terms]
    threads.launch(serial, parallel, workers, *arrays, rows, 2 * np.pi / shape[-1], out)
    return out.reshape(half)
