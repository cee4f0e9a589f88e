"""Process noises in two or more dimensions that are no small Gaussian mixture."""

from collections.abc import Callable
from dataclasses import dataclass
from math import gamma, pi
from typing import Any

import numpy as np
from scipy import stats

SENSOR_VARIANCE = 0.1


@dataclass(frozen=True)
class JointShape:
    ndim: int
    draw: Callable[[int, np.random.Generator], np.ndarray]
    pdf: Callable[[np.ndarray], np.ndarray]

    def samples(self, count: int, seed: int, variance: float = SENSOR_VARIANCE) -> np.ndarray:
        """Return draws with Gaussian sensor noise added."""
        rng = np.random.default_rng(seed)
        return self.draw(count, rng) + rng.normal(0, variance**0.5, (count, self.ndim))

    def error(self, density: Any) -> float:
        """Return the integral of |p - p_hat|, which is twice the mean of (1 - p_hat / p)+ under p."""
        points = self.draw(20_000, np.random.default_rng(0))
        return float(2 * np.maximum(1 - density.pdf(points) / self.pdf(points), 0).mean())


def sources(laws: list[Any], matrix: np.ndarray | None = None) -> JointShape:
    """Return the law of `matrix @ s`, where the entries of s are independent."""
    mixing = np.eye(len(laws)) if matrix is None else matrix

    def pdf(points: np.ndarray) -> np.ndarray:
        each = [law.pdf(row) for law, row in zip(laws, np.linalg.solve(mixing, points.T), strict=True)]
        return np.prod(each, axis=0) / abs(np.linalg.det(mixing))

    return JointShape(len(laws), lambda n, rng: np.column_stack([law.rvs(n, rng) for law in laws]) @ mixing.T, pdf)


def rotated(laws: list[Any], seed: int = 0) -> JointShape:
    return sources(laws, stats.special_ortho_group.rvs(len(laws), random_state=seed))


def student(d: int) -> JointShape:
    law = stats.multivariate_t(np.zeros(d), 0.6 * np.eye(d) + 0.4, df=4)
    return JointShape(d, lambda n, rng: law.rvs(n, random_state=rng), law.pdf)


def banana(d: int) -> JointShape:
    """Return a Gaussian whose second axis is bent by the square of the first."""
    deviations, second = np.array([1.0, 0.6, 1.0][:d]), np.eye(d)[1]

    def bent(points: np.ndarray, sign: float) -> np.ndarray:
        return points + sign * 0.6 * (points[:, :1] ** 2 - 1) * second

    return JointShape(
        d,
        lambda n, rng: bent(rng.normal(0, deviations, (n, d)), 1),
        lambda points: stats.norm.pdf(bent(points, -1), 0, deviations).prod(axis=1),
    )


def ring(d: int) -> JointShape:
    """Return a ring, or in 3-D a shell."""
    radius, surface = stats.norm(2.5, 0.45), 2 * pi ** (d / 2) / gamma(d / 2)

    def draw(count: int, rng: np.random.Generator) -> np.ndarray:
        return stats.uniform_direction(d).rvs(count, random_state=rng) * radius.rvs((count, 1), rng)

    def pdf(points: np.ndarray) -> np.ndarray:
        r = np.linalg.norm(points, axis=1)
        return radius.pdf(r) / (surface * r ** (d - 1))

    return JointShape(d, draw, pdf)


def cube(d: int) -> JointShape:
    return sources([stats.uniform(-2, 4)] * d)


JOINT_SHAPES = {f"{d}-D {make.__name__}": make(d) for d in (2, 3) for make in (student, banana, ring, cube)}
INDEPENDENT = {  # with the number of samples
    "six gamma(2) axes": (sources([stats.gamma(2)] * 6), 20_000),
    "two gamma(2) sources, rotated": (rotated([stats.gamma(2)] * 2), 10**5),
    "three gamma(2) sources, rotated": (rotated([stats.gamma(2)] * 3), 10**5),
}
