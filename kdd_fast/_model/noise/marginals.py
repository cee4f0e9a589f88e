"""One sensor's noise: its centre, scale, moments and characteristic function (CF)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.grid import bin_linearly
from ..._base.linalg import mixture_moments
from ..._base.moments import moments_of_sum, normal_moments
from ..._core import fft
from ..._messages import InputError
from ..._types import Complexes, Floats

_POINTS = 2**20  # of the transform that gives a CF with no closed form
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
        component = rng.choice(self.weights.size, size, p=self.weights)
        return rng.normal(self.mean + self.offsets[component], np.sqrt(self.variances[component]))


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


def _student_cf(t: Floats, df: float) -> Floats:
    from scipy.special import gammaln, kve

    x = np.maximum(np.sqrt(df) * t, 1e-6 if df > 2 else 1e-100)
    return np.exp(np.log(kve(df / 2, x)) - x + df / 2 * np.log(x / 2) + np.log(2) - gammaln(df / 2))


# The CFs of SciPy's standard forms, given t and the shape parameters.
_CLOSED_FORMS: dict[str, Callable[..., Any]] = {
    "norm": lambda t: np.exp(-0.5 * t**2),
    "laplace": lambda t: 1 / (1 + t**2),
    "uniform": lambda t: np.exp(0.5j * t) * np.sinc(t / (2 * np.pi)),
    "cauchy": lambda t: np.exp(-t),
    "expon": lambda t: 1 / (1 - 1j * t),
    "gamma": lambda t, a: (1 - 1j * t) ** -a,
    "t": _student_cf,
}


def parameters_of(frozen: Any) -> tuple[list[float], float, float]:
    """Return a frozen SciPy distribution's shape parameters, location and scale."""
    shapes = (frozen.dist.shapes or "").replace(",", " ").split()
    values = {"loc": 0.0, "scale": 1.0} | dict(zip([*shapes, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
    return [float(values[name]) for name in shapes], float(values["loc"]), float(values["scale"])


class ScipyMarginal(Marginal):
    """A continuous SciPy distribution: a frozen one, or one of the newer kind such as `stats.Normal()`."""

    def __init__(self, distribution: Any) -> None:
        self.distribution, self.classic = distribution, hasattr(distribution, "ppf")
        with np.errstate(all="ignore"):
            quartiles = [(distribution.ppf if self.classic else distribution.icdf)(q) for q in (0.25, 0.5, 0.75)]
            if np.ndim(quartiles) != 1 or not np.isfinite(quartiles).all() or quartiles[0] >= quartiles[2]:
                raise InputError(
                    "A SciPy distribution for a sensor needs valid parameters that are single numbers, and a "
                    "positive scale. For several sensors, give a list of distributions."
                )
            variance = float(distribution.var() if self.classic else distribution.variance())
        self.scale = float(quartiles[2] - quartiles[0]) / 1.349
        self.has_variance = bool(np.isfinite(variance))
        self.mean = float(distribution.mean() if self.has_variance else quartiles[1])
        self.variance = variance if self.has_variance else self.scale**2
        self.name = getattr(getattr(distribution, "dist", None), "name", "")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_table"}

    @cached_property
    def _table(self) -> _TabulatedCf:
        step = self.scale / 512
        with np.errstate(all="ignore"):
            masses = np.diff(self.distribution.cdf(self.mean + step * (np.arange(_POINTS + 1) - _POINTS / 2 - 0.5)))
        return _TabulatedCf(np.fft.ifftshift(masses / masses.sum()), step, 1)

    def cf(self, t: Floats) -> Complexes:
        if self.name in _CLOSED_FORMS:
            shapes, loc, scale = parameters_of(self.distribution)
            if self.name != "t" or shapes[0] <= 50:  # beyond, the Bessel function overflows
                return _CLOSED_FORMS[self.name](scale * t, *shapes) * np.exp(1j * t * (loc - self.mean))
        return self._table(t)

    def moments(self, order: int) -> Floats:
        if not self.classic:
            return np.array([self.distribution.moment(p, kind="central") for p in range(order + 1)], float)
        if not hasattr(self.distribution, "dist"):
            return np.array([self.distribution.expect(lambda v, p=p: (v - self.mean) ** p) for p in range(order + 1)])
        shapes, loc, scale = parameters_of(self.distribution)
        powers = np.arange(order + 1)
        standard = np.array([self.distribution.dist.moment(p, *shapes) for p in powers]) * scale**powers
        with np.errstate(invalid="ignore"):
            return moments_of_sum([standard, (loc - self.mean) ** powers])

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        if self.classic:
            return self.distribution.rvs(size=size, random_state=rng)
        return self.distribution.sample(size, rng=rng)
