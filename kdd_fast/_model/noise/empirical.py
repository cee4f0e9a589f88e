"""Measurement noise known from calibration samples."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._base.checks import finite
from ..._base.grid import bin_linearly
from ..._core import fft
from ..._messages import InputError
from ..._types import Complexes, Floats
from .law import Law, Steps

MIN_SAMPLES = 20
_DRAWS = 2**20


@dataclass(frozen=True, init=False, eq=False)
class Empirical:
    """Measurement noise given by calibration errors: `(m,)` for one sensor, or `(m, n_z)` taken together."""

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


class JointSampleLaw(Law):
    """Samples of several sensors together, so their dependence is kept."""

    def __init__(self, samples: Floats) -> None:
        self.mean = samples.mean(axis=0)
        self.centred = samples - self.mean
        self.weights, self.spread = np.ones(1), np.zeros((samples.shape[1],) * 2)

    def signature(self) -> Floats:
        return np.concatenate([self.mean, self.centred.std(axis=0), [len(self.centred)]])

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
        return np.prod([np.where(np.abs(f) ** 2 > 6 / count, f, 0) for f, count in factors], axis=0)

    def projected_moments(self, directions: Floats, covs: Floats, order: int) -> Floats:
        return np.array([np.vander(self.centred @ row, order + 1, increasing=True).mean(axis=0) for row in directions])

    def draw(self, covs: Floats, size: int, rng: np.random.Generator) -> Floats:
        return self.mean + rng.choice(self.centred, size)
