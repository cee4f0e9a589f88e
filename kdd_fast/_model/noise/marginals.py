"""One sensor's noise: its centre, scale, moments and characteristic function (CF)."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.grid import bin_linearly
from ..._base.linalg import mixture_moments
from ..._base.moments import normal_moments
from ..._core import fft
from ..._density.base import Density
from ..._types import Complexes, Floats

_POINTS = 2**20  # of the transform that gives a CF with no closed form
_CELLS_PER_SCALE = 512
_NEGLIGIBLE_MASS = 1e-5
_COARSER = 64  # from one lattice to the next
_SLOW_PHASE = 0.02  # radians a cell, below which binning changes a CF by under 2e-5
_SAMPLING_FLOOR = 4.0  # |CF|^2 of m samples is noise below this / m


class Marginal(ABC):
    mean: float
    variance: float
    has_variance: bool = True  # if not, `mean` is the median and `variance` the square of a scale

    @abstractmethod
    def cf(self, t: Floats) -> Complexes:
        """Return `E exp(i t (v - mean))` for t >= 0."""

    @abstractmethod
    def moments(self, order: int) -> Floats:
        """Return the central moments 0 to `order`."""

    @abstractmethod
    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Return `size` draws."""

    def had_sound_cf(self) -> bool:
        """Say whether the CF's values in an accumulator file of version 1 can be compared with this one's."""
        return True


class MixtureMarginal(Marginal):
    def __init__(self, weights: Floats, means: Floats, variances: Floats) -> None:
        mean, variance = mixture_moments(weights, means[:, None], variances[:, None, None])
        self.mean, self.variance = mean.item(), variance.item()
        self.weights, self.offsets, self.variances = weights, means - self.mean, variances

    def cf(self, t: Floats) -> Complexes:
        return np.exp(1j * t[..., None] * self.offsets - 0.5 * t[..., None] ** 2 * self.variances) @ self.weights

    def moments(self, order: int) -> Floats:
        return self.weights @ normal_moments(self.offsets, self.variances, order)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        term = rng.choice(self.weights.size, size, p=self.weights)
        return rng.normal(self.mean + self.offsets[term], np.sqrt(self.variances[term]))


class _TabulatedCf:
    """The CF of masses on an even lattice about zero, interpolated between the transform's frequencies."""

    def __init__(self, masses: Floats, step: float, box_power: int) -> None:
        self.t = np.arange(_POINTS // 2 + 1) * (2 * np.pi / (_POINTS * step))
        self.values = fft.forward(masses, 1).conj() / np.sinc(self.t * step / (2 * np.pi)) ** box_power

    def __call__(self, t: Floats) -> Complexes:
        return np.asarray(np.interp(t, self.t, self.values, right=0.0))


class SampleMarginal(Marginal):
    def __init__(self, samples: Floats) -> None:
        self.samples, self.mean, self.variance = samples, float(samples.mean()), float(samples.var())

    def cf(self, t: Floats) -> Complexes:
        if self.variance == 0:
            return np.ones(t.shape, complex)
        step = min(np.sqrt(self.variance) / 256, 0.25 / max(t.max(), 1e-300))
        at = (self.samples - self.mean) / step
        table = _TabulatedCf(bin_linearly(at[:, None], np.full(at.size, 1 / at.size), (_POINTS,)), step, 2)
        # From the first octave that holds only sampling noise, dividing by the CF would invent detail.
        power = np.cumsum(np.abs(table.values) ** 2)
        half = np.arange(1, power.size // 2)
        quiet = np.flatnonzero(power[2 * half] - power[half] < half * _SAMPLING_FLOOR / at.size)
        if quiet.size:
            table.values[3 * half[quiet[0]] // 2 :] = 0.0
        return table(t)

    def moments(self, order: int) -> Floats:
        return np.array([np.mean((self.samples - self.mean) ** p) for p in range(order + 1)])

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return rng.choice(self.samples, size)


def spread_of(lower_quartile: float, upper_quartile: float) -> float:
    """Return the deviation of the Gaussian that has these quartiles."""
    return float(upper_quartile - lower_quartile) / 1.349


class CdfMarginal(Marginal):
    """A law that is known by its CDF. Its CF is the transform of its masses on a lattice."""

    scale: float  # of its body

    @abstractmethod
    def cdf(self, points: Floats) -> Floats: ...

    @abstractmethod
    def ppf(self, q: Floats) -> Floats: ...

    @property
    def reach(self) -> float:
        """How far the finest lattice goes on each side of the mean."""
        return self.scale / _CELLS_PER_SCALE * _POINTS / 2

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lattices"}

    @cached_property
    def _lattices(self) -> dict[float, tuple[_TabulatedCf, float]]:
        return {}

    def _lattice(self, step: float) -> tuple[_TabulatedCf, float]:
        """Return the CF from cells of this width, and the mass that is too far out for it to interpolate well."""
        if step not in self._lattices:
            masses = np.diff(self.cdf(self.mean + step * (np.arange(_POINTS + 1) - _POINTS / 2 - 0.5)))
            beyond = 1 - masses.sum()  # spread evenly, it counts at t = 0 alone
            near = masses[(_POINTS - _POINTS // _COARSER) // 2 :][: _POINTS // _COARSER]
            self._lattices[step] = _TabulatedCf(np.fft.ifftshift(masses + beyond / _POINTS), step, 1), 1 - near.sum()
        return self._lattices[step]

    def cf(self, t: Floats) -> Complexes:
        step = self.scale / _CELLS_PER_SCALE
        table, far = self._lattice(step)
        values = table(t)
        while far > _NEGLIGIBLE_MASS:  # far tails show at low frequencies, where coarser cells will do
            step *= _COARSER
            slow = (t > 0) & (t * step < _SLOW_PHASE)
            if not slow.any():
                break
            table, far = self._lattice(step)
            values[slow] = table(t[slow])
        return values


class DensityMarginal(CdfMarginal):
    def __init__(self, density: Density) -> None:
        self.density, self.mean, self.variance = density, density.mean().item(), density.cov().item()
        self.scale = spread_of(*density.ppf([0.25, 0.75]))

    def cdf(self, points: Floats) -> Floats:
        return self.density.cdf(points)

    def ppf(self, q: Floats) -> Floats:
        return self.density.ppf(q)

    def moments(self, order: int) -> Floats:
        return np.array([self.density.moment(p, central=True) for p in range(order + 1)])

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self.density.rvs(size, rng)
