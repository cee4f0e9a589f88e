"""The paper's two examples, for the demo, the tests and the benchmarks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Floats
from .linear import LinearModel
from .noise.mixture import Gaussian, GaussianMixture
from .noise.resolve import Noise
from .simulate import simulate


@dataclass(frozen=True)
class Example:
    model: LinearModel
    z: Floats
    noise: Noise
    u: Floats | None
    pdf: Callable[[Floats], Floats]  # the true density of w
    box: tuple[tuple[float, float], ...]  # holds nearly all of it

    def error(self, density: Any) -> float:
        """Return the integral of |p - p_hat|. Whatever mass either has outside the box counts in full."""
        n = {1: 40_001, 2: 601, 3: 81}[len(self.box)]
        axes = [low + (high - low) * (np.arange(n) + 0.5) / n for low, high in self.box]
        points = axes[0] if len(axes) == 1 else np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
        volume = np.prod([(high - low) / n for low, high in self.box])
        true, found = self.pdf(points) * volume, density.pdf(points) * volume
        return float(np.abs(true - found).sum() + max(1 - true.sum(), 0) + max(1 - found.sum(), 0))


def scalar(steps: int = 10**6, seed: int = 0, process: Any = None) -> Example:
    """Return the scalar LTV example. `process` is a SciPy distribution in place of its Rayleigh noise."""
    from scipy import stats

    process = stats.rayleigh(scale=2.0) if process is None else process
    k, u, noise = np.arange(steps), np.ones(steps), Gaussian(1.0)
    model = LinearModel(F=0.9 * np.sin(1e-4 * k), H=1.0, G=np.cos(k))
    z = simulate(model, process, noise, steps, u=u, rng=seed).z[:, 0]
    low, high = process.ppf([1e-5, 1 - 1e-5])
    return Example(model, z, noise, u, process.pdf, ((low - 5, high + 5),))


def mixture_pdf(mixture: GaussianMixture) -> Callable[[Floats], Floats]:
    from scipy.stats import multivariate_normal

    parts = list(zip(mixture.weights, mixture.means, mixture.covs, strict=True))
    return lambda points: np.sum([w * multivariate_normal(m, c).pdf(points) for w, m, c in parts], axis=0)


PLANAR_NOISE = GaussianMixture([0.5, 0.5], [[-2, 2], [2, -2]], [[[4, 1.5], [1.5, 2]], [[1, 0.5], [0.5, 2]]])


def planar(steps: int = 10**6, seed: int = 0, text: bool = False) -> Example:
    """Return the 2-D LTI example, with the R of the authors' script, or the twice larger one of the text."""
    k = np.arange(steps)
    model, u = LinearModel(F=np.eye(2), H=np.eye(2), G=np.eye(2)), np.column_stack([np.sin(k), np.cos(k)])
    noise = Gaussian((2.0 if text else 1.0) * np.array([[1, -0.5], [-0.5, 1]]), mean=1.0)
    z = simulate(model, PLANAR_NOISE, noise, steps, u=u, rng=seed).z
    return Example(model, z, noise, u, mixture_pdf(PLANAR_NOISE), ((-14.0, 12.0), (-12.0, 12.0)))
