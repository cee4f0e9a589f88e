"""The shape suite: process noises with a standard deviation of about 1 to 3."""

from typing import Any

import numpy as np
from scipy import stats


def blend(*parts: tuple[float, Any]) -> Any:
    """Return the mixture of these (weight, distribution) pairs as a frozen SciPy distribution."""
    weights, laws = zip(*parts, strict=True)

    class Blend(stats.rv_continuous):
        def _pdf(self, x: np.ndarray) -> np.ndarray:
            return sum(weight * law.pdf(x) for weight, law in parts)

        def _cdf(self, x: np.ndarray) -> np.ndarray:
            return sum(weight * law.cdf(x) for weight, law in parts)

        def _ppf(self, q: np.ndarray) -> np.ndarray:
            x = np.linspace(min(law.ppf(1e-9) for law in laws), max(law.isf(1e-9) for law in laws), 20_001)
            return np.interp(q, self._cdf(x), x)

        def _munp(self, order: int) -> float:
            return sum(weight * law.moment(int(order)) for weight, law in parts)

        def _rvs(self, size: tuple[int, ...], random_state: np.random.Generator) -> np.ndarray:
            return np.choose(
                random_state.choice(len(laws), size, p=weights), [law.rvs(size, random_state) for law in laws]
            )

    return Blend(name="blend")()


KINDS = {
    "symmetric": {"normal": stats.norm(0.5, 1.5), "logistic": stats.logistic(scale=1.1)},
    "skewed": {
        "gamma(3)": stats.gamma(3),
        "exponential": stats.expon(scale=2),
        "log-normal": stats.lognorm(0.6, scale=2.5),
        "left Gumbel": stats.gumbel_l(scale=1.5),
        "skew-normal": stats.skewnorm(6, scale=3),
    },
    "heavy-tailed": {
        "Laplace": stats.laplace(scale=1.2),
        "Student t(3)": stats.t(3, scale=1.2),
        "Johnson SU": stats.johnsonsu(-0.7, 1.3, scale=1.4),
        "spike and slab": blend((0.85, stats.norm(0, 0.6)), (0.15, stats.norm(0, 4))),
    },
    "bounded": {
        "uniform": stats.uniform(-3, 6),
        "triangle": stats.triang(0.2, -2, 8),
        "beta(2, 5)": stats.beta(2, 5, scale=10),
        "semicircle": stats.semicircular(scale=4),
    },
    "multimodal": {
        "uneven modes": blend((0.7, stats.norm(-1, 0.8)), (0.3, stats.norm(3, 1.2))),
        "two Laplace modes": blend((0.5, stats.laplace(-2.2, 0.7)), (0.5, stats.laplace(2.2, 0.7))),
        "three modes": blend((0.3, stats.logistic(-3.5, 0.45)), (0.45, stats.norm(0, 0.8)), (0.25, stats.norm(3.8, 1))),
        "double Weibull": stats.dweibull(2.5, scale=2.5),
        "box and bump": blend((0.6, stats.uniform(-4, 4)), (0.4, stats.gamma(4, 1, 0.5))),
    },
}
SHAPES = {name: shape for shapes in KINDS.values() for name, shape in shapes.items()}
