"""Logs for `learn`, and statsmodels' local-level model as its peer."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import stats
from scipy.signal import lfilter

import kdd_fast as kdd

from .cases import MANOEUVRES

SKEWED = kdd.MixtureDensity([0.7, 0.3], [0.5, -7 / 6], [0.5**2, 0.9**2]).to_scipy()
SPIKES = kdd.MixtureDensity([0.95, 0.05], [0.0, 0.0], [0.5**2, 3.0**2]).to_scipy()
SENSOR = stats.norm(0, 0.5)
TWO_TERMS = kdd.GaussianMixture([0.7, 0.3], [0.5, -7 / 6], [0.5**2, 0.9**2])
TWO_SENSOR_TERMS = kdd.GaussianMixture([0.95, 0.05], [0.0, 0.0], [0.5**2, 3.0**2])
WALK = kdd.random_walk()


@dataclass(frozen=True)
class Unknown:
    """A log, all that `learn` is told of it, and the true laws of the driving noise and the sensor noise."""

    model: Any
    z: np.ndarray
    w: Any
    v: Any
    told: dict[str, Any] = field(default_factory=dict)

    def learn(self) -> kdd.Estimate:
        return kdd.learn(self.model, self.z, **self.told)


def error(density: kdd.Density, truth: Any) -> float:
    """Return the integral of |p - p_hat|. Whatever mass lies beyond 40 counts in full."""
    x, step = np.linspace(-40, 40, 16_001, retstep=True)
    found, true = density.pdf(x) * step, truth.pdf(x) * step
    return float(np.abs(found - true).sum() + max(1 - found.sum(), 0) + max(1 - true.sum(), 0))


def scalar(steps: int, seed: int, w: Any = SKEWED, v: Any = SENSOR, rho: float = 0.0, F: float = 1.0) -> Unknown:
    rng = np.random.default_rng(seed)
    x = lfilter([1], [1, -F], lfilter([1], [1, -rho], w.rvs(steps, random_state=rng)))
    z = x + v.rvs(steps, random_state=rng)
    if F == 1:
        return Unknown(WALK, z, w, v)
    return Unknown(lambda a: kdd.LinearModel(a, 1.0), z, w, v, {"start": {"a": 0.5}})


def uneven_track(steps: int, seed: int) -> Unknown:
    rng, noise = np.random.default_rng(seed), kdd.Gaussian(0.1**2)
    model = kdd.constant_velocity(dt=rng.uniform(0.3, 1.7, steps))
    z = kdd.simulate(model, TWO_TERMS, noise, steps, rng=rng).z
    z[rng.random(steps) < 0.2] = np.nan
    return Unknown(model, z, SKEWED, stats.norm(), {"noise": noise})


def even_track(steps: int, seed: int) -> Unknown:
    model, noise = kdd.constant_velocity(), kdd.Gaussian(0.2**2)
    z = kdd.simulate(model, MANOEUVRES, noise, steps, rng=seed).z
    return Unknown(model, z, MANOEUVRES, stats.norm(), {"noise": noise})


LOGS: dict[str, Callable[[int, int], Unknown]] = {
    "spiky sensor": partial(scalar, v=SPIKES),
    "colour": partial(scalar, rho=0.8),
    "unknown F": partial(scalar, F=0.8),
    "uneven track": uneven_track,
    "t(3) sensor": partial(scalar, v=stats.t(3, scale=0.5)),
    "gamma w, spiky sensor": partial(scalar, w=stats.gamma(2, scale=0.7), v=SPIKES),
    "even track": even_track,
    "Gaussian": partial(scalar, w=stats.norm()),
}


def local_level(z: np.ndarray) -> Any:
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    return UnobservedComponents(z, "llevel")


def filter_jobs(steps: int, seed: int, terms: int) -> tuple[Callable[[], Any], Callable[[], Any]]:
    """Return our filter with so many terms in each noise, and statsmodels' Gaussian one, on the same log."""
    z = LOGS["spiky sensor"](steps, seed).z
    noises = (TWO_TERMS, TWO_SENSOR_TERMS) if terms > 1 else (kdd.Gaussian(1.0), kdd.Gaussian(0.7))
    return lambda: kdd.filter_states(WALK, z, *noises), partial(local_level(z).filter, [0.7, 1.0])


def learn_jobs(steps: int, seed: int) -> tuple[Callable[[], Any], Callable[[], Any]]:
    log = LOGS["spiky sensor"](steps, seed)
    return log.learn, partial(local_level(log.z).fit, disp=False)
