"""Noises for the tests of the filter and of learning."""

import numpy as np

import kdd_fast as kdd

SKEWED = kdd.MixtureDensity([0.7, 0.3], [0.5, -7 / 6], [0.25, 0.81])
MANOEUVRES = kdd.MixtureDensity([0.8, 0.2], [-0.3, 1.2], [0.16, 1.0])
SPIKES = kdd.MixtureDensity([0.95, 0.05], [0.0, 0.0], [0.25, 9.0])
PLAIN = {"terms": 1, "noise_terms": 1, "persistence": False, "colour": False}


def error(density, truth):
    """Return the integral of |p - p_hat| in 1-D."""
    x, step = np.linspace(-40, 40, 16001, retstep=True)
    return np.abs(density.pdf(x) - truth.pdf(x)).sum() * step


def regimes(rng, steps, stickiness=0.95):
    """Return a noise that is wide for a quarter of the time, and when it is."""
    drawn, fresh = rng.random(steps) < 0.25, rng.random(steps) > stickiness
    wide = drawn[np.maximum.accumulate(np.where(fresh, np.arange(steps), 0))]
    return rng.normal(size=steps) * np.where(wide, 2.0, 0.4), wide
