"""A continuous SciPy distribution as one sensor's noise."""

import pickle
import sys
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.moments import moments_of_sum
from ..._base.quiet import quietly
from ..._messages import Call, InputError
from ..._types import Complexes, Floats
from .marginals import CdfMarginal, spread_of
from .piecewise import Piecewise

_MOST_DEGREES = 50  # of a t in closed form: beyond, the Bessel function overflows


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


def _parameters(frozen: Any) -> tuple[list[float], float, float]:
    """Return a frozen SciPy distribution's shape parameters, location and scale."""
    shapes = (frozen.dist.shapes or "").replace(",", " ").split()
    values = {"loc": 0.0, "scale": 1.0} | dict(zip([*shapes, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
    return [float(values[name]) for name in shapes], float(values["loc"]), float(values["scale"])


def _family_name(distribution: Any) -> str:
    """Return the name of a family that SciPy ships, or "". A user's own family may have any name."""
    family = getattr(distribution, "dist", None)
    name = str(getattr(family, "name", ""))
    return name if name and type(getattr(sys.modules.get("scipy.stats"), name, None)) is type(family) else ""


def _has_moment_formulas(distribution: Any) -> bool:
    """Without them SciPy integrates, which can take minutes, and gives a number for an infinite variance."""
    family = type(getattr(distribution, "dist", distribution))
    generic = getattr(sys.modules.get("scipy.stats"), "rv_continuous", None)
    if generic is None or not issubclass(family, generic):
        return False
    return any(getattr(family, hook) is not getattr(generic, hook) for hook in ("_stats", "_munp"))


def is_continuous(distribution: Any) -> bool:
    """Say whether this is a continuous distribution of either of SciPy's kinds, or acts like one."""
    if isinstance(distribution, type) or not hasattr(distribution, "cdf"):
        return False
    if hasattr(distribution, "ppf"):
        return not hasattr(distribution, "pmf")
    # All of the newer kind have a pmf, which some cannot evaluate, and SciPy does not export their base classes.
    return hasattr(distribution, "icdf") and all(
        base.__name__ != "DiscreteDistribution" for base in type(distribution).__mro__
    )


class ScipyMarginal(CdfMarginal):
    """A continuous SciPy distribution: a frozen one, or one of the newer kind such as `stats.Normal()`."""

    def __init__(self, distribution: Any) -> None:
        self.distribution, self.name = distribution, _family_name(distribution)
        quantile = distribution.ppf if hasattr(distribution, "ppf") else distribution.icdf
        with quietly():
            self._quartiles = quartiles = np.array([quantile(q) for q in (0.25, 0.5, 0.75)], float)
        if quartiles.ndim != 1 or not np.isfinite(quartiles).all() or quartiles[0] >= quartiles[2]:
            raise InputError(
                "A SciPy distribution for a sensor needs valid parameters that are single numbers, and a positive "
                "scale.",
                remedy="For several sensors, give a list of distributions.",
            )
        self.scale = spread_of(quartiles[0], quartiles[2])
        mean, variance = self._mean_and_variance()
        self.has_variance = bool(np.isfinite(mean) and 0 < variance < np.inf)
        self.mean, self.variance = (mean, variance) if self.has_variance else (float(quartiles[1]), self.scale**2)

    def _mean_and_variance(self) -> tuple[float, float]:
        if _has_moment_formulas(self.distribution):
            with quietly():
                mean, variance = float(self.distribution.mean()), float(self.distribution.var())
            if self._has_closed_form or not np.isnan(variance):  # NaN may only mean that the formula does not apply
                return mean, variance
        _, shift, square = self._table.moments(self._quartiles[1], 2).tolist()
        return float(self._quartiles[1] + shift), square - shift * shift

    def __getstate__(self) -> dict[str, Any]:
        try:
            pickle.dumps(self.distribution)
        except (pickle.PicklingError, AttributeError, TypeError):  # a class made at run time: its table stands in
            return super().__getstate__() | {"distribution": None, "_table": self._table}
        return super().__getstate__()

    @cached_property
    def _table(self) -> Piecewise:
        distribution = self.distribution
        low, high = distribution.support() if hasattr(distribution, "support") else (-np.inf, np.inf)
        if self.name.startswith("vonmises"):  # SciPy repeats it round the circle; a sensor's error is one turn
            _, loc, scale = _parameters(distribution)
            low, high = loc - np.pi * scale, loc + np.pi * scale
        with quietly():
            for pdf in (getattr(distribution, "pdf", None), None):
                if table := Piecewise.of(self._quartiles, (float(low), float(high)), pdf, distribution.cdf):
                    return table
        raise InputError(
            f"The {self.name or 'given'} distribution cannot be tabulated: neither its pdf nor its cdf puts half "
            "of the mass on each side of its median.",
            remedy=["Check its parameters, or state the noise by samples of it, with ", Call("kdd.Empirical"), "."],
        )

    def cdf(self, points: Floats) -> Floats:
        return self._table.cdf(points)

    def ppf(self, q: Floats) -> Floats:
        return self._table.ppf(q)

    @property
    def _has_closed_form(self) -> bool:
        if self.name == "t":
            return _parameters(self.distribution)[0][0] <= _MOST_DEGREES
        return self.name in _CLOSED_FORMS

    def cf(self, t: Floats) -> Complexes:
        if not self._has_closed_form:
            return super().cf(t)
        shapes, loc, scale = _parameters(self.distribution)
        return _CLOSED_FORMS[self.name](scale * t, *shapes) * np.exp(1j * t * (loc - self.mean))

    def moments(self, order: int) -> Floats:
        if not self._has_closed_form:
            return self._table.moments(self.mean, order)
        shapes, loc, scale = _parameters(self.distribution)
        powers = np.arange(order + 1)
        with quietly():
            standard = np.array([self.distribution.dist.moment(p, *shapes) for p in powers]) * scale**powers
            return moments_of_sum([standard, (loc - self.mean) ** powers])

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        if self.distribution is None:
            return self.ppf(rng.random(size))
        if self.name.startswith("vonmises"):  # SciPy would wrap the draws after shifting and scaling them
            shapes, loc, scale = _parameters(self.distribution)
            return loc + scale * self.distribution.dist.rvs(*shapes, size=size, random_state=rng)
        if hasattr(self.distribution, "rvs"):
            return self.distribution.rvs(size=size, random_state=rng)
        return self.distribution.sample(size, rng=rng)

    def had_sound_cf(self) -> bool:
        if self._has_closed_form or self.distribution is None:
            return True
        ends = self.mean + self.reach * np.array([-1.0, 1.0])
        with quietly():
            return bool(np.allclose(self.distribution.cdf(ends), [0.0, 1.0], rtol=0, atol=1e-4))
