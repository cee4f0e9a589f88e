"""A source whose parameters are being learned.

A step is taken from the present values, in coordinates where 1 is a large change: logarithms of weights and of
deviations, and means in units of the noise. Each array has a first axis of models, which are filtered side by side.
"""

from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import ClassVar

import numpy as np

from .._base.linalg import symmetric_power
from .._types import Floats
from .noises import Source

_LEAST_ABOVE_FLOOR = 0.1  # a variance starts at least this share of the floor above it, so that it can move
MOST_STICKY = 1 - 1e-6

# Tied terms share a normal score g out among them, and the logarithm of a term's deviation is a + b g + c g^2. That
# comes within 0.03 of Student, Laplace and logistic laws, with far fewer parameters than free terms need for them.
TIED_WEIGHTS = np.array([0.25, 0.47, 0.23, 0.047, 0.003])
_TIED_SCORES = np.array([-1.27, -0.04, 1.01, 2.0, 3.05])  # the mean of g in each share
_TIE_UNIT = 0.2
TIED_POWERS = np.array([_TIED_SCORES, _TIED_SCORES**2 - 1])


class Lasting(Enum):
    """How terms last. A term stays on with its stickiness; else the next is drawn afresh."""

    NEVER = "never"
    HELD = "held"  # with a stickiness that the user gave
    ALIKE = "alike"
    EACH = "each"


@dataclass(frozen=True, eq=False)
class FreeSource:
    """Term k has the covariance `roots[k] roots[k]' + diag(floor)`."""

    arrays: ClassVar[tuple[str, ...]] = ("weights", "means", "roots", "stickiness")  # those with an axis of models

    axes: tuple[int, ...]
    typical: Floats  # (d,): the variance at which this noise alone would explain the usual miss of a prediction
    floor: Floats
    weights: Floats
    means: Floats
    roots: Floats
    stickiness: Floats  # (models, K)
    has_mean: bool = False
    skewed: bool = False  # each term has a mean of its own
    lasting: Lasting = Lasting.NEVER
    tied: bool = False  # the terms have TIED_WEIGHTS and one mean, and differ only in scale

    @classmethod
    def gaussian(cls, axes: tuple[int, ...], typical: Floats, floor: Floats, has_mean: bool) -> "FreeSource":
        roots, means = np.diag(np.sqrt(typical))[None, None], np.zeros((1, 1, len(axes)))
        return cls(axes, typical, floor, np.ones((1, 1)), means, roots, np.zeros((1, 1)), has_mean)

    def with_terms(
        self, weights: Floats, means: Floats, covs: Floats, stickiness: Floats | None = None
    ) -> "FreeSource":
        """Return one model with these terms, as far as the floor and this source's kind of means allow."""
        units = np.sqrt(np.outer(self.floor, self.floor))
        above = symmetric_power(covs / units - np.eye(len(self.axes)), 1.0, _LEAST_ABOVE_FLOOR) * units
        roots = np.linalg.cholesky(above * (1 + 1e-9 * np.eye(len(self.axes))))
        weights = weights / weights.sum()
        mean = weights @ means
        means = (means - mean if self.skewed else np.zeros_like(means)) + (mean if self.has_mean else 0.0)
        if stickiness is None or self.lasting is not Lasting.EACH:
            stickiness = np.full(len(weights), self.stickiness.mean())
        return replace(self, weights=weights[None], means=means[None], roots=roots[None], stickiness=stickiness[None])

    def changed(self, **kind: object) -> "FreeSource":
        """Return one model as near to this one as another kind of source can be."""
        other = replace(self, **kind)  # type: ignore[arg-type]
        return other.with_terms(self.weights[0], self.means[0], self.covs[0], other.stickiness[0])

    @property
    def size(self) -> int:
        return self.weights.shape[1]

    @cached_property
    def covs(self) -> Floats:
        return self.roots @ self.roots.swapaxes(2, 3) + np.diag(self.floor)

    @property
    def free_terms(self) -> int:
        return 1 if self.tied else self.size

    @property
    def lasts(self) -> bool:
        return self.lasting is not Lasting.NEVER and self.size > 1

    @cached_property
    def counts(self) -> tuple[int, int, int, int]:
        """The numbers of parameters for the deviations, the weights or the tie, the means and the stickiness."""
        size, d = self.size, len(self.axes)
        means = (size - 1 if self.skewed else 0) + int(self.has_mean)
        sticky = {Lasting.ALIKE: 1, Lasting.EACH: size}.get(self.lasting, 0) if size > 1 else 0
        if self.tied:
            return d * (d + 1) // 2, len(TIED_POWERS), means * d, 0
        return size * d * (d + 1) // 2, size - 1, means * d, sticky

    def moved(self, steps: Floats) -> "FreeSource":
        """Return one model for each row of `steps`."""
        (spreads, shares, centres, _), models, size, d = self.counts, len(steps), self.free_terms, len(self.axes)
        factors = np.zeros((models, size, d, d))
        factors[:, :, range(d), range(d)] = np.exp(steps[:, : size * d]).reshape(models, size, d)
        if d > 1:
            factors[:, :, *np.tril_indices(d, -1)] = steps[:, size * d : spreads].reshape(models, size, -1)
        weights, steps = self.weights.repeat(models, 0), steps[:, spreads:]
        if self.tied:
            factors = factors * np.exp(_TIE_UNIT * steps[:, :shares] @ TIED_POWERS)[:, :, None, None]
        else:
            weights[:, 1:] *= np.exp(steps[:, :shares])
            weights /= weights.sum(axis=1, keepdims=True)
        means = self._moved_means(steps[:, shares : shares + centres].reshape(models, centres // d, d), weights)
        stickiness, steps = self.stickiness.repeat(models, 0), steps[:, shares + centres :]
        if steps.size:
            odds = stickiness / (1 - stickiness) * np.exp(steps)
            stickiness = np.minimum(odds / (1 + odds), MOST_STICKY)
        return replace(self, weights=weights, means=means, roots=self.roots @ factors, stickiness=stickiness)

    def _moved_means(self, steps: Floats, weights: Floats) -> Floats:
        means, count = self.means.repeat(len(steps), 0), steps.shape[1]
        if count == 0:
            return means
        units = np.sqrt(np.maximum(np.diagonal(self.covs, axis1=2, axis2=3), self.typical))
        if self.has_mean:  # the first step moves all terms, and each of the others one more
            if count > 1:
                means[:, 1:] += steps[:, 1:] * units[:, 1:]
            return means + steps[:, :1] * units.min(axis=1, keepdims=True)
        means[:, 1:] += steps * units[:, 1:]
        return means - (weights[:, :, None] * means).sum(axis=1, keepdims=True)

    def source(self) -> Source:
        """Return all the models as the filter takes them."""
        transition = None
        if self.lasts:
            leaving = 1 - self.stickiness
            drawn = self.weights * leaving  # so that the terms keep their weights in the long run
            drawn /= drawn.sum(axis=1, keepdims=True)
            transition = leaving[:, :, None] * drawn[:, None, :] + self.stickiness[:, :, None] * np.eye(self.size)
        return Source(self.axes, self.weights, self.means, self.covs, transition)

    def log_prior(self) -> Floats | float:
        """Return a weak preference for terms that hold a reading or more, and that are of one width."""
        if self.free_terms == 1:
            return 0.0
        widths = 0.5 * np.log(np.diagonal(self.covs, axis1=2, axis2=3))
        unlike = np.hypot(1.0, widths - widths.mean(axis=1, keepdims=True))
        return np.log(self.weights).sum(axis=1) - unlike.sum(axis=(1, 2))
