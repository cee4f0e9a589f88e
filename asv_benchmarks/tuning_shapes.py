"""The shapes that `auto`'s constants are set on. It is judged on others: `shapes` and `published_shapes`."""

import numpy as np
from scipy import stats

from .published_shapes import normals, rescaled
from .shapes import blend

_SHAPES = {
    "normal": stats.norm(),
    "hyperbolic secant": stats.hypsecant(),
    "t(2)": stats.t(2),
    "t(6)": stats.t(6),
    "noncentral t": stats.nct(5, 1.5),
    "normal inverse Gaussian": stats.norminvgauss(1.2, 0.5),
    "asymmetric Laplace": stats.laplace_asymmetric(1.6),
    "exponential power 1.4": stats.gennorm(1.4),
    "exponential power 4": stats.gennorm(4),
    "cusp": stats.gennorm(0.7),
    "contaminated": normals((0.95, 0, 1), (0.05, 0, 5)),
    "one-sided contamination": normals((0.9, 0, 1), (0.1, 3, 2.5)),
    "normal plus exponential": stats.exponnorm(2),
    "gamma(1.5)": stats.gamma(1.5),
    "gamma(8)": stats.gamma(8),
    "Weibull(1.4)": stats.weibull_min(1.4),
    "left Weibull(2.5)": stats.weibull_max(2.5),
    "inverse Gaussian": stats.invgauss(0.5),
    "log-logistic": stats.fisk(4),
    "F(8, 12)": stats.f(8, 12),
    "Moyal": stats.moyal(),
    "half-normal": stats.halfnorm(),
    "Lomax(5)": stats.lomax(5),
    "skew-normal(3)": stats.skewnorm(3),
    "truncated normal": stats.truncnorm(-1, 2),
    "trapezoid": stats.trapezoid(0.2, 0.6),
    "raised cosine": stats.cosine(),
    "ramp": stats.powerlaw(2),
    "beta(4, 1.6)": stats.beta(4, 1.6),
    "U": stats.beta(0.8, 0.7),
    "box with a tail": blend((0.85, stats.uniform(-1, 2)), (0.15, stats.norm(0, 2))),
    "shoulder": normals((0.65, 0, 1), (0.35, 2, 0.8)),
    "near modes": normals((0.55, -1.2, 0.7), (0.45, 1.2, 0.8)),
    "far modes": normals((0.4, -2, 0.6), (0.6, 2, 0.9)),
    "small far mode": normals((0.92, 0, 1), (0.08, 5, 0.7)),
    "three normals": normals((0.2, -4, 1), (0.55, 0, 0.9), (0.25, 3.5, 0.8)),
    "four normals": normals((0.2, -6, 1), (0.3, -2, 0.8), (0.3, 2, 1), (0.2, 6, 1.2)),
    "two t modes": blend((0.6, stats.t(4, -2, 0.8)), (0.4, stats.t(4, 2.5, 0.8))),
    "two skewed modes": blend((0.5, stats.gumbel_l(-2, 0.7)), (0.5, stats.gamma(3, 0.5, 0.6))),
    "two boxes": blend((0.45, stats.uniform(-3, 2)), (0.55, stats.uniform(0.5, 3))),
    "double gamma": stats.dgamma(3),
    "peak and mode": blend((0.6, stats.laplace(0, 0.8)), (0.4, stats.norm(4, 1.2))),
    "exponential and mode": blend((0.7, stats.expon()), (0.3, stats.logistic(4.5, 0.5))),
    "tilted box": stats.truncexpon(0.5),
    "nearly a box": stats.truncnorm(-0.5, 0.5),
    "two levels": normals((0.45, -1, 0.4), (0.55, 1, 0.4)),
    "two levels, one rare": normals((0.75, 0, 0.3), (0.25, 1, 0.27)),
}
TUNING_SHAPES = {name: rescaled(shape) for name, shape in _SHAPES.items()}
TUNING_STEPS = (10**3, 10**4, 10**5, 10**6)
TUNING_DEVIATIONS = (0.4, 0.9, 1.5)  # of the sensor noise in a residue; the shapes' is about 2


def tuning_samples(name: str, count: int, deviation: float, seed: int) -> np.ndarray:
    rng = np.random.default_rng([seed, count, list(TUNING_SHAPES).index(name)])
    return TUNING_SHAPES[name].rvs(count, rng) + rng.normal(0, deviation, count)
