"""Measurement noise known from calibration samples."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from math import comb, factorial, prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base.checks import finite
from ..._base.grid import bin_linearly
from ..._base.linalg import moment_map
from ..._core import fft
from ..._density.base import Density
from ..._messages import InputError
from ..._types import Complexes, Floats
from .law import Law, Steps, cf_signature, same

MIN_SAMPLES = 20
_DRAWS = 2**20
_SAMPLING_FLOOR = 6.0  # |CF|^2 of m samples is noise below this / m
_SIGNATURE_FREQUENCIES = 8


@dataclass(frozen=True, init=False, eq=False)
class Empirical:
    """Noise that is known from calibration.

    Parameters
    ----------
    samples : array_like, shape (m,) or (m, n_z)
        At least 20 errors of the sensor. Several sensors are taken together, so their dependence is kept.
    """

    samples: Floats

    def __init__(self, samples: ArrayLike) -> None:
        array = finite("samples", samples)
        if array.ndim not in (1, 2) or len(array) < MIN_SAMPLES or array.size == 0:
            raise InputError(
                f"Calibration samples must have shape (m,) or (m, n_z) with m >= {MIN_SAMPLES}, not {array.shape}."
            )
        vars(self).update(samples=array.reshape(len(array), -1))


def _transform(points: Floats, shape: tuple[int, ...]) -> Complexes:
    """Return the mean of `exp(-i t'point)`, by linear binning on a grid twice as fine."""
    fine = tuple(2 * n for n in shape)
    spectrum = fft.forward(bin_linearly(2 * points, np.full(len(points), 1 / len(points)), fine), len(shape))
    axes = fft.frequencies(shape)
    spectrum = spectrum[np.ix_(*(np.rint(t * n / (2 * np.pi)).astype(int) for t, n in zip(axes, shape, strict=True)))]
    for t in np.meshgrid(*axes, indexing="ij", sparse=True):
        spectrum /= np.sinc(t / (4 * np.pi)) ** 2
    return spectrum


def _signature_frequencies(deviations: Floats) -> Floats:
    """Return a few frequencies of about 1 / deviation, in no symmetric pattern."""
    uneven = np.sin(np.arange(1.0, deviations.size * _SIGNATURE_FREQUENCIES + 1) ** 2)
    return uneven.reshape(_SIGNATURE_FREQUENCIES, -1) / np.where(deviations > 0, deviations, 1.0)


class JointSampleLaw(Law):
    """Samples of several sensors together, so their dependence is kept."""

    def __init__(self, samples: Floats) -> None:
        self.mean = samples.mean(axis=0)
        self.centred = samples - self.mean
        self.weights, self.spread = np.ones(1), np.zeros((samples.shape[1],) * 2)

    def signature(self) -> Floats:
        deviations = self.centred.std(axis=0)
        values = np.array([np.exp(1j * (self.centred @ t)).mean() for t in _signature_frequencies(deviations)])
        return np.concatenate([self.mean, deviations, [len(self.centred)], cf_signature(values)])

    def matches_version_1(self, signature: Floats) -> bool:
        return same(self.signature()[: -2 * _SIGNATURE_FREQUENCIES], signature)

    def transfer(self, steps: Steps, shape: tuple[int, ...]) -> Complexes:
        if len(steps.weights) == 1:
            factors = [(_transform(self.centred @ tap.T, shape), len(self.centred)) for tap in steps.taps[0]]
        else:  # every step with every pair of samples would be too many: draw from them
            rng = np.random.default_rng(0)
            points = []
            for weight, taps in zip(steps.weights, steps.taps, strict=True):
                picks = rng.integers(len(self.centred), size=(len(taps), (round(weight * _DRAWS) + 1)))
                points.append((self.centred[picks] @ taps.swapaxes(1, 2)).sum(axis=0))
            factors = [(_transform(np.concatenate(points), shape), min(_DRAWS, len(self.centred) ** len(taps)))]
        # Values within the samples' own noise are zeroed: dividing by them would invent detail.
        return np.prod([np.where(np.abs(f) ** 2 > _SAMPLING_FLOOR / count, f, 0) for f, count in factors], axis=0)

    def projected_moments(self, directions: Floats, covs: Floats, order: int) -> Floats:
        n = self.mean.size
        if len(directions) <= comb(n + order, order):
            return np.array([np.vander(self.centred @ row, order + 1, increasing=True).mean(0) for row in directions])
        moments = np.zeros((len(directions), order + 1))  # by the multinomial theorem, with fewer passes
        for p in range(order + 1):
            for axes in map(list, combinations_with_replacement(range(n), p)):
                ways = factorial(p) / prod(factorial(axes.count(axis)) for axis in set(axes))
                moments[:, p] += ways * self.centred[:, axes].prod(axis=1).mean() * directions[:, axes].prod(axis=1)
        return moments

    def draw(self, covs: Floats, size: int, rng: np.random.Generator) -> Floats:
        return self.mean + rng.choice(self.centred, size)


class JointDensityLaw(JointSampleLaw):
    """A density of several sensors that is no mixture. Fixed draws from it stand in, with its exact moments."""

    def __init__(self, density: Density) -> None:
        self.density, self.mean = density, density.mean()
        self.weights, self.spread = np.ones(1), np.zeros((density.ndim,) * 2)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "centred"}

    @cached_property
    def centred(self) -> Floats:
        draws = self.density.rvs(_DRAWS // 2, rng=0)
        return (draws - draws.mean(axis=0)) @ moment_map(np.cov(draws.T, bias=True), self.density.cov()).T

    def signature(self) -> Floats:  # not from the draws, which another NumPy may make differently
        cov = self.density.cov()
        frequencies = _signature_frequencies(np.sqrt(np.diag(cov)))
        return np.concatenate([self.mean, np.diag(cov), cf_signature(self.density.cf(frequencies))])

    def matches_version_1(self, signature: Floats) -> bool:
        return False  # a density could not be a noise then

    def draw(self, covs: Floats, size: int, rng: np.random.Generator) -> Floats:
        return self.density.rvs(size, rng)
