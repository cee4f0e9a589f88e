"""The simulated logs that are measured."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import kdd_fast as kdd

from .internals import PLANAR_NOISE, Example, mixture_pdf, planar, scalar
from .shapes import blend

FIRST_SEED = 1000  # lower seeds serve to develop the estimators
RAYLEIGH = stats.rayleigh(scale=2.0)
MANOEUVRES = blend((0.8, stats.norm(-0.3, 0.4)), (0.2, stats.norm(1.2, 1.0)))
WALK = kdd.LinearModel(F=1.0, H=1.0)
UNIT_NOISE = kdd.Gaussian(1.0)
MIXED_NOISE = kdd.GaussianMixture([0.8, 0.2], [-0.2, 0.8], [0.4, 2.5])
POSITION_NOISE = kdd.Gaussian(0.2**2)


def identify(example: Example, method: str, **options: Any) -> kdd.Estimate:
    return kdd.identify(example.model, example.z, example.noise, example.u, method=method, **options)


def line(model: kdd.LinearModel, process: Any, noise: Any, steps: int, seed: int) -> Example:
    """Return a log of any model whose w is a scalar. Its input, if it has one, is 1."""
    u = np.ones(steps) if model.n_u else None
    z = kdd.simulate(model, process, noise, steps, u=u, rng=seed).z
    low, high = process.ppf([1e-5, 1 - 1e-5])
    return Example(model, z, noise, u, process.pdf, ((low - 5, high + 5),))


def scalar_model(steps: int) -> kdd.LinearModel:
    return scalar(steps).model


def walk(steps: int, seed: int) -> Example:
    return line(WALK, RAYLEIGH, UNIT_NOISE, steps, seed)


def scalar_with_mixed_noise(steps: int, seed: int) -> Example:
    return line(scalar_model(steps), RAYLEIGH, MIXED_NOISE, steps, seed)


def hard(steps: int, seed: int) -> Example:
    """Return a 2-D log whose F, H and two-component sensor noise are all drawn anew at each step."""
    rng = np.random.default_rng(seed)

    def near(matrix: np.ndarray, *leading: int) -> np.ndarray:
        return matrix + rng.uniform(-0.2, 0.2, (*leading, 2, 2))

    model = kdd.LinearModel(F=near(np.array([[0.6, 0.2], [-0.2, 0.6]]), steps), H=near(np.eye(2), steps))
    roots = near(np.eye(2), steps, 2) * np.array([0.7, 1.3])[:, None, None]
    noise = kdd.GaussianMixture([0.7, 0.3], [[-0.3, 0.15], [0.7, -0.35]], np.einsum("tkab,tkcb->tkac", roots, roots))
    z = kdd.simulate(model, PLANAR_NOISE, noise, steps, rng=rng).z
    return Example(model, z, noise, None, mixture_pdf(PLANAR_NOISE), ((-14.0, 12.0), (-12.0, 12.0)))


@dataclass(frozen=True)
class Joint(Example):
    """An example with too many dimensions to integrate over a box."""

    truth: kdd.Density

    def error(self, density: Any) -> float:
        """Return the integral of |p - p_hat|, which is twice the mean of (1 - p_hat / p)+ under p."""
        points = self.truth.rvs(100_000, rng=0)
        return float(2 * np.maximum(1 - density.pdf(points) / self.pdf(points), 0).mean())


def joint(n: int, steps: int, seed: int) -> Example:
    """Return an LTI log of `n` states, all measured, whose w is a mixture of two Gaussians."""
    eye, ones = np.eye(n), np.ones(n)
    parts = [0.7, 0.3], [-0.6 * ones, 1.4 * ones], [eye + 0.3, 2 * eye]
    model, noise = kdd.LinearModel(F=0.7 * eye + 0.2 * np.eye(n, k=1), H=eye), kdd.Gaussian(0.3 * eye)
    process = kdd.GaussianMixture(*parts)
    z = kdd.simulate(model, process, noise, steps, rng=seed).z
    return Joint(model, z, noise, None, mixture_pdf(process), (), kdd.MixtureDensity(*parts))


def velocity(steps: int, seed: int, dt: float = 1.0, process: Any = MANOEUVRES, noise: Any = POSITION_NOISE) -> Example:
    """Return a log of positions alone, under constant velocity."""
    return line(kdd.constant_velocity(dt=dt), process, noise, steps, seed)


def acceleration(steps: int, seed: int) -> Example:
    return line(kdd.constant_acceleration(), MANOEUVRES, POSITION_NOISE, steps, seed)


CASES: dict[str, Callable[[int, int], Example]] = {
    "1-D LTI": walk,
    "1-D LTV": scalar,
    "1-D LTV, mixture noise": scalar_with_mixed_noise,
    "2-D LTI": planar,
    "2-D LTV, mixture noise": hard,
    "3-D LTI": partial(joint, 3),
    "6-D LTI": partial(joint, 6),
    "constant velocity": velocity,
    "constant acceleration": acceleration,
}


def batch(case: str, count: int, steps: int) -> list[Example]:
    """Return logs of one system, each from a seed of its own."""
    return [CASES[case](steps, FIRST_SEED + i) for i in range(count)]


def identify_many(examples: list[Example], threads: int | None = None, method: str = "kdd") -> list[kdd.Estimate]:
    first = examples[0]
    results = kdd.identify_many(
        first.model, [e.z for e in examples], first.noise, first.u, method=method, threads=threads
    )
    for result in results:
        if isinstance(result, Exception):  # a series that fails is quick, and must not pass for speed
            raise result
    return results


def endless_walk(steps: int, chunk: int = 10**5) -> Iterator[np.ndarray]:
    """Yield a random walk's measurements in chunks, without ever holding more than one."""
    rng, last = np.random.default_rng(FIRST_SEED), 0.0
    for start in range(0, steps, chunk):
        size = min(chunk, steps - start)
        x = last + rng.laplace(0, 1.5, size).cumsum()
        last = x[-1]
        yield x + rng.standard_normal(size)


def stream(steps: int) -> kdd.Estimate:
    accumulator = kdd.Accumulator(WALK, UNIT_NOISE, method="kdd")
    for z in endless_walk(steps):
        accumulator.update(z)
    return accumulator.estimate()


def first_call(method: str, n: int = 1) -> str:
    """Return a program that gets one small result in `n` dimensions, and imports nothing else."""
    return f"""
import numpy as np, kdd_fast as kdd
rng, eye = np.random.default_rng(0), np.eye({n})
z = rng.laplace(0, 1.5, (2000, {n})).cumsum(axis=0) + rng.normal(size=(2000, {n}))
kdd.identify(kdd.LinearModel(F=eye, H=eye), z, kdd.Gaussian(eye), method={method!r})
"""
