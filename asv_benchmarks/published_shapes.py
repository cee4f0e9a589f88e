"""Two published suites of test densities. They judge the estimators: no constant is set on them.

J. S. Marron and M. P. Wand, "Exact mean integrated squared error", Annals of Statistics 20 (1992), table 1.
A. Berlinet and L. Devroye, "A comparison of kernel density estimates", Publications de l'ISUP 38 (1994), section 3.2.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

from .shapes import blend

Function = Callable[[np.ndarray], np.ndarray]


def normals(*terms: tuple[float, float, float]) -> Any:
    """Return the mixture of these (weight, mean, deviation) terms."""
    return blend(*((weight, stats.norm(mean, deviation)) for weight, mean, deviation in terms))


def law(pdf: Function, cdf: Function, draw: Callable[[Any, Any], np.ndarray], low: float, high: float) -> Any:
    """Return a frozen SciPy distribution on (low, high). `draw` takes a generator and a size."""

    class Law(stats.rv_continuous):
        def _pdf(self, x: np.ndarray) -> np.ndarray:
            return pdf(x)

        def _cdf(self, x: np.ndarray) -> np.ndarray:
            return cdf(x)

        def _rvs(self, size: tuple[int, ...], random_state: np.random.Generator) -> np.ndarray:
            return draw(random_state, size)

        def _ppf(self, q: np.ndarray) -> np.ndarray:
            below, above = (np.full(np.shape(q), np.arcsinh(np.clip(end, -1e30, 1e30))) for end in (low, high))
            for _ in range(80):
                middle = (below + above) / 2
                short = self.cdf(np.sinh(middle)) < q
                below, above = np.where(short, middle, below), np.where(short, above, middle)
            return np.sinh(above)

    return Law(a=low, b=high, name="law")()


def both_signs(size: Any) -> Any:
    """Return the law of a random sign times a positive variable."""
    high = size.support()[1]
    return law(
        lambda x: size.pdf(np.abs(x)) / 2,
        lambda x: 0.5 + np.sign(x) * size.cdf(np.abs(x)) / 2,
        lambda rng, shape: rng.choice([-1.0, 1.0], shape) * size.rvs(shape, rng),
        -high,
        high,
    )


MARRON_WAND = {
    "Gaussian": stats.norm(),
    "skewed unimodal": normals((1 / 5, 0, 1), (1 / 5, 1 / 2, 2 / 3), (3 / 5, 13 / 12, 5 / 9)),
    "strongly skewed": normals(*((1 / 8, 3 * ((2 / 3) ** i - 1), (2 / 3) ** i) for i in range(8))),
    "kurtotic unimodal": normals((2 / 3, 0, 1), (1 / 3, 0, 1 / 10)),
    "outlier": normals((1 / 10, 0, 1), (9 / 10, 0, 1 / 10)),
    "bimodal": normals((1 / 2, -1, 2 / 3), (1 / 2, 1, 2 / 3)),
    "separated bimodal": normals((1 / 2, -3 / 2, 1 / 2), (1 / 2, 3 / 2, 1 / 2)),
    "skewed bimodal": normals((3 / 4, 0, 1), (1 / 4, 3 / 2, 1 / 3)),
    "trimodal": normals((9 / 20, -6 / 5, 3 / 5), (9 / 20, 6 / 5, 3 / 5), (1 / 10, 0, 1 / 4)),
    "claw": normals((1 / 2, 0, 1), *((1 / 10, i / 2 - 1, 1 / 10) for i in range(5))),
    "double claw": normals(
        (49 / 100, -1, 2 / 3), (49 / 100, 1, 2 / 3), *((1 / 350, (i - 3) / 2, 1 / 100) for i in range(7))
    ),
    "asymmetric claw": normals((1 / 2, 0, 1), *((2 ** (1 - i) / 31, i + 1 / 2, 2**-i / 10) for i in range(-2, 3))),
    "asymmetric double claw": normals(
        *((46 / 100, mean, 2 / 3) for mean in (-1, 1)),
        *((1 / 300, -i / 2, 1 / 100) for i in (1, 2, 3)),
        *((7 / 300, i / 2, 7 / 100) for i in (1, 2, 3)),
    ),
    "smooth comb": normals(*((2 ** (5 - i) / 63, (65 - 96 / 2**i) / 21, 32 / 63 / 2**i) for i in range(6))),
    "discrete comb": normals(
        *((2 / 7, (12 * i - 15) / 7, 2 / 7) for i in range(3)), *((1 / 21, 2 * i / 7, 1 / 21) for i in (8, 9, 10))
    ),
}

_MATTERHORN_SIDE = law(
    lambda x: 2 / (x * np.log(x) ** 2),
    lambda x: -2 / np.log(x),
    lambda rng, size: np.exp(-2 / (1 - rng.random(size))),
    0,
    np.exp(-2),
)
_CALIPER_SIDE = law(
    lambda x: 4 * (1 - np.cbrt(x - 0.1)),
    lambda x: 4 * (x - 0.1) - 3 * np.cbrt(x - 0.1) ** 4,
    lambda rng, size: 0.1 + rng.beta(3, 2, size) ** 3,
    0.1,
    1.1,
)

# Their normal, skewed bimodal, claw and smooth comb are Marron and Wand's, and are not repeated.
BERLINET_DEVROYE = {
    "uniform": stats.uniform(),
    "exponential": stats.expon(),
    "Maxwell": stats.rayleigh(),
    "double exponential": stats.laplace(),
    "logistic": stats.logistic(),
    "Cauchy": stats.cauchy(),
    "extreme value": stats.gumbel_r(),
    "infinite peak": stats.powerlaw(1 / 2),
    "Pareto": stats.pareto(1 / 2),
    "symmetric Pareto": both_signs(stats.lomax(1 / 2)),
    "lognormal": stats.lognorm(1),
    "uniform scale mixture": blend((1 / 2, stats.uniform(-1 / 2, 1)), (1 / 2, stats.uniform(-5, 10))),
    "Matterhorn": both_signs(_MATTERHORN_SIDE),
    "logarithmic peak": law(
        lambda x: -np.log(x), lambda x: x - special.xlogy(x, x), lambda rng, n: rng.random(n) * rng.random(n), 0, 1
    ),
    "isosceles triangle": stats.triang(1 / 2, -1, 2),
    "beta(2, 2)": stats.beta(2, 2),
    "chi-square(1)": stats.chi2(1),
    "normal cubed": law(
        lambda x: stats.norm.pdf(np.cbrt(x)) / (3 * np.cbrt(x) ** 2),
        lambda x: special.ndtr(np.cbrt(x)),
        lambda rng, size: rng.standard_normal(size) ** 3,
        -np.inf,
        np.inf,
    ),
    "inverse exponential": stats.invweibull(1 / 2),
    "Marronite": normals((1 / 3, -20, 1 / 4), (2 / 3, 0, 1)),
    "caliper": both_signs(_CALIPER_SIDE),
    "trimodal uniform": blend(
        (1 / 2, stats.uniform(-1, 2)), (1 / 4, stats.uniform(-20.1, 0.1)), (1 / 4, stats.uniform(20, 0.1))
    ),
    "sawtooth": blend(*((1 / 10, stats.triang(1 / 2, left, 2)) for left in range(-10, 10, 2))),
    "bilogarithmic peak": law(
        lambda x: -np.log(x * (1 - x)) / 2,
        lambda x: x - (special.xlogy(x, x) - special.xlogy(1 - x, 1 - x)) / 2,
        lambda rng, size: np.abs(rng.integers(2, size=size) - rng.random(size) * rng.random(size)),
        0,
        1,
    ),
}


def rescaled(shape: Any, deviation: float = 2.0) -> Any:
    """Return the shape with the interquartile range of a Gaussian of this deviation, as some have no variance."""
    low, high = shape.ppf([0.25, 0.75])
    factor = deviation * 1.349 / (high - low)
    names = [*(shape.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, shape.args, strict=False)) | shape.kwds
    return shape.dist(**given | {"loc": factor * given["loc"], "scale": factor * given["scale"]})


# Sized for the scalar LTV model, whose residues hold sensor noise of deviation 1 to 1.35.
PUBLISHED = {f"MW {name}": rescaled(shape) for name, shape in MARRON_WAND.items()} | {
    f"BD {name}": rescaled(shape) for name, shape in BERLINET_DEVROYE.items()
}

# Everyday laws that are in none of the other suites, and that no candidate of `auto` holds exactly.
_OTHERS = {
    "Rice(1.2)": stats.rice(1.2),
    "Gompertz(0.3)": stats.gompertz(0.3),
    "Johnson SB": stats.johnsonsb(0.8, 1.1),
    "Burr(3, 2)": stats.burr12(3, 2),
    "Birnbaum-Saunders(0.5)": stats.fatiguelife(0.5),
    "skew logistic": stats.genlogistic(4),
    "folded normal(1)": stats.foldnorm(1),
    "Tukey lambda(0.4)": stats.tukeylambda(0.4),
    "Laplace and a wide normal": blend((0.8, stats.laplace(0, 0.7)), (0.2, stats.norm(1, 3))),
    "two logistic modes": blend((0.35, stats.logistic(-2, 0.5)), (0.65, stats.logistic(1.5, 0.6))),
}
OTHER_FAMILIES = {name: rescaled(shape) for name, shape in _OTHERS.items()}
