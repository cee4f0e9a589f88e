"""Criteria that choose one filter from a path."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._base.grid import Lattice
from ..._base.linalg import covariance_distance
from ..._core import fft
from ..._core.spectral import FOLD_NOISE, FREEDOM, MISFIT, POWER, VARIANCE
from ..._density.grid import GridDensity
from ..._messages import InputError, Option
from ..._summary.binned import Binned, quadratic_form
from ..._summary.mdm import Mdm, moments_along
from ..._types import Floats
from ..fit import Criterion
from .spectrum import Path, Spectrum, copies, squared

# Added to the held-out score per degree of freedom. Without it, one lucky frequency where the noise's
# transform is tiny wins the score by a hair and ruins the density.
MARGIN = 4.0
NOISIEST = 0.25  # the share of an estimate's energy that may be sampling noise
_USE_HELD_OUT = ("Use ", Option("criterion", "heldout"), ".")
_MOMENT_VARIANCES = {3: 6.0, 4: 24.0}  # of the standardised moments of Gaussian samples; that of ln(variance) is 2


def name_of(criterion: Criterion) -> str:
    return criterion if isinstance(criterion, str) else "user"


def _usable(sums: Floats) -> NDArray[np.bool_]:
    usable = sums[VARIANCE] <= NOISIEST * sums[POWER]
    usable[0] = True
    return usable


def held_out_scores(sums: Floats) -> tuple[int, Floats]:
    """Return the best filter, and by how much each does worse at predicting held-out residues."""
    # The squared error of a filter fitted to one half of the folds, convolved back, on the other half.
    scores = sums[MISFIT] + 2 * np.maximum(sums[FOLD_NOISE], sums[FREEDOM]) + MARGIN * sums[FREEDOM]
    best = int(np.where(_usable(sums), scores, np.inf).argmin())
    return best, scores - scores[best]


@dataclass(frozen=True)
class Candidates:
    data: Binned
    mdm: Mdm
    spectrum: Spectrum
    path: Path
    masses: Callable[[int], Floats]  # the finished estimate of each filter

    def choose(self, criterion: Criterion) -> tuple[int, Floats]:
        """Return the index of the best filter, and every filter's score."""
        sums = self.path.scores(self.spectrum)
        usable = _usable(sums)
        if callable(criterion):
            scores = self._each(lambda masses: float(criterion(GridDensity._of(self.data.grid, masses))))
            if not np.isfinite(scores).any():
                raise InputError("The criterion gave no finite score for any candidate density.")
            return int(np.nanargmin(scores)), scores
        if criterion in ("heldout", "smoothness"):
            best, scores = held_out_scores(sums)
            if criterion == "smoothness":
                scores = np.where(usable & (scores <= sums[FREEDOM, best]), self._each(self._roughness()), np.inf)
                best = int(scores.argmin())
            return best, scores
        if not self.mdm.has_variance and criterion != "mise":
            raise InputError(f"The {criterion} criterion needs sensor noise of finite variance.", remedy=_USE_HELD_OUT)
        scores = self._mise() if criterion == "mise" else self._each(self._moment_distance(criterion == "moments"))
        return _first_minimum(np.where(usable, scores, np.inf)), scores

    def _each(self, score: Callable[[Floats], float]) -> Floats:
        return np.array([score(self.masses(i)) for i in range(len(self.path.strengths))])

    def _roughness(self) -> Callable[[Floats], float]:
        shape = self.spectrum.shape
        weights = copies(shape) * quadratic_form(self.mdm.positive_cov(self.data.grid), shape) ** 2
        return lambda masses: float((weights * squared(fft.forward(masses, len(shape)))).sum())

    def _mise(self) -> Floats:
        """Estimate the integrated squared error, less a constant, over the frequencies that the data reach."""
        seen, count = self.spectrum.seen, self.spectrum.count
        band = seen * count > 4
        raw = squared(self.spectrum.signal[band]) / seen[band] ** 2
        unbiased, weights = raw - 1 / (count * seen[band]), copies(self.spectrum.shape)[band]
        filters = ((self.path.gain * seen / self.path.denominator(i))[band] for i in range(len(self.path.strengths)))
        return np.array([weights @ (g * g * raw - 2 * g * unbiased) for g in filters])

    def _moment_distance(self, higher: bool) -> Callable[[Floats], float]:
        shape = self.spectrum.shape
        cells, target = Lattice(np.zeros(len(shape)), shape, shape), self.mdm.positive_cov(self.data.grid)
        moments = [moments_along(self.data, axis, 4)[1] for axis in np.eye(len(shape))] if higher else []
        if not np.isfinite(moments).all():
            raise InputError("The moments criterion needs sensor noise with four finite moments.", remedy=_USE_HELD_OUT)

        def distance(masses: Floats) -> float:
            density = GridDensity._of(cells, masses)
            total = covariance_distance(density.cov(), target) ** 2
            for axis, wanted in enumerate(moments):
                for order, variance in _MOMENT_VARIANCES.items():
                    gap = density.marginal(axis).moment(order, central=True) - wanted[order]
                    total += 2 * gap**2 / (variance * target[axis, axis] ** order)
            return float(np.sqrt(total))

        return distance


def _first_minimum(scores: Floats) -> int:
    """Return the first minimum from the smooth end. Later ones match the target by chance."""
    best = 0
    for index, score in enumerate(scores):
        if score < scores[best]:
            best = index
        elif index > best + 2 and best > 0:
            break
    return best
