"""The paper's baselines: the method of moments, for a known family and for Gaussian sums."""

from math import factorial
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import herme2poly

from ..._base.moments import moments_of_sum, normal_moments
from ..._base.quiet import quietly
from ..._density.mixture import MixtureDensity
from ..._messages import InputError
from ..._types import Floats
from .family import family_of, fixed_values, shape_starts

_STARTS = 6


def shifted(moments: Floats, offset: float, scale: float = 1.0) -> Floats:
    """Return the raw moments of `scale * x + offset` from those of x."""
    powers = np.arange(len(moments))
    return moments_of_sum([moments * scale**powers, float(offset) ** powers])


def _standardised(central: Floats) -> tuple[float, Floats]:
    if not (np.isfinite(central).all() and central[2] > 0):
        raise InputError("The method of moments needs finite MDM moments and a positive variance, and these have none.")
    deviation = float(np.sqrt(central[2]))
    return deviation, central / deviation ** np.arange(len(central))


def moments_needed(family: Any, fixed: dict[str, float]) -> int:
    if isinstance(family, int | np.integer):
        if not 1 <= family <= 5 or fixed:
            raise InputError(f"A Gaussian sum has 1 to 5 terms and no parameters to fix, not {family} and {fixed}.")
        return 3 * int(family) - 1
    return max(len(family_of(family)[1]) - len(fixed), 2)


def match_family(mean: float, central: Floats, given: Any, fixed: dict[str, float]) -> Any:
    """Return the member of a family whose moments are nearest, in least squares, in units of w's deviation."""
    from scipy.optimize import least_squares

    (family, names), (deviation, target) = family_of(given), _standardised(central)
    offsets, units = (np.r_[np.zeros(len(names) - 2), mean, 0.0], np.r_[np.ones(len(names) - 2), deviation, deviation])
    held = (fixed_values(family, names, fixed) - offsets) / units
    free = np.isnan(held)

    def filled(values: Floats) -> Floats:
        out = held.copy()
        out[free] = values
        return out

    def misses(values: Floats) -> Floats:
        *shapes, loc, scale = filled(values)
        standard = np.array([family.moment(p, *shapes) for p in range(len(target))])
        return np.nan_to_num((shifted(standard, loc, abs(scale)) - target)[1:], nan=1e6, posinf=1e6, neginf=1e6)

    with quietly():
        starts = [
            np.array([*shapes, -family.mean(*shapes) / family.std(*shapes), 1 / family.std(*shapes)])[free]
            for shapes in shape_starts(held[:-2])
        ]
        starts = [start for start in starts if np.isfinite(start).all()]
        if not starts or not free.any():
            raise InputError(f"{family.name} has no free parameters with finite moments to match.")
        values = filled(least_squares(misses, min(starts, key=lambda start: float(np.abs(misses(start)).sum()))).x)
    values[-1] = abs(values[-1])
    return family(**dict(zip(names, (values * units + offsets).tolist(), strict=True)) | fixed)


def match_gaussian_sum(
    mean: float, central: Floats, terms: int, residue_variance: float, count: float
) -> MixtureDensity:
    """Return the Gaussian sum whose first `3 terms - 1` moments are nearest, in units of their standard errors."""
    from scipy.optimize import least_squares

    deviation, target = _standardised(central)
    order, rng = len(target) - 1, np.random.default_rng(0)
    # As Hermite polynomials, the moments' errors are about uncorrelated, of variance p! (var r / var w)^p / n.
    whiten = np.array([np.pad(herme2poly(np.eye(order + 1)[p]), (0, order - p)) for p in range(order + 1)])
    whiten /= np.sqrt([factorial(p) * (residue_variance / deviation**2) ** p / count for p in range(order + 1)])[
        :, None
    ]
    even = np.concatenate([np.zeros(terms), np.linspace(-1, 1, terms) * (terms > 1), np.full(terms, -1.0)])

    def parts(theta: Floats) -> tuple[Floats, Floats, Floats]:
        logs, means, log_variances = theta.reshape(3, terms)
        return np.exp(logs) / np.exp(logs).sum(), means, np.exp(log_variances)

    def misses(theta: Floats) -> Floats:
        weights, means, variances = parts(theta)
        gaps = whiten @ (weights @ normal_moments(means, variances, order) - target)
        return np.concatenate([gaps[1:], 2 * (theta - even)])  # the weak pull settles what the moments leave open

    bounds = np.repeat([-12.0, -50.0, -5.0], terms), np.repeat([12.0, 50.0, 6.0], terms)
    fits = [
        least_squares(misses, even + 0.3 * rng.normal(size=even.size) * (i > 0), bounds=bounds, max_nfev=200)
        for i in range(_STARTS)
    ]
    weights, means, variances = parts(min(fits, key=lambda fit: fit.cost).x)
    return MixtureDensity(weights, means, variances)._mapped(np.array([[deviation]]), np.array([mean]))
