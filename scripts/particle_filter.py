"""What an identified density is worth to a filter.

A level decays and is pushed by skewed, heavy-tailed noise. The noise is identified from one log, and three filters
then run on fresh ones. Run `python scripts/particle_filter.py`.
"""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import kdd_fast as kdd

Floats = NDArray[np.float64]

F, R = 0.9, 1.0  # x' = F x + w,  z = x + v,  v ~ N(0, R)
MODEL, SENSOR, TRUTH = kdd.LinearModel(F=F, H=1.0), kdd.Gaussian(R), stats.lognorm(1.0, scale=0.5)
GUIDED = 0.2  # the share of the particles that are drawn around the measurement, so that a jump is not missed


def log_normal(error: Floats, variance: float) -> Floats:
    return -0.5 * (error**2 / variance + np.log(2 * np.pi * variance))


def kalman_filter(z: Floats, mean: float, Q: float) -> tuple[Floats, Floats]:
    """Return the filtered states and log p(z[k] | earlier z), for logs `(T, runs)` that follow a state of zero."""
    states, scores, x, P = np.empty_like(z), np.empty_like(z), np.zeros(z.shape[1]), 0.0
    for k, reading in enumerate(z):
        x, P = F * x + mean, F * P * F + Q
        scores[k] = log_normal(reading - x, P + R)
        x, P = x + P / (P + R) * (reading - x), P * R / (P + R)
        states[k] = x
    return states, scores


def particle_filter(
    z: Floats, draw: Callable[[int], Floats], logpdf: Callable[[Floats], Floats], count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return the same, from `count` particles a run. `draw` samples w, and `logpdf` scores it."""
    states, scores, x = np.empty_like(z), np.empty_like(z), np.zeros((z.shape[1], count))
    for k, reading in enumerate(z[:, :, None]):
        guided = reading + R**0.5 * rng.standard_normal(x.shape)
        moved = np.where(rng.random(x.shape) < GUIDED, guided, F * x + draw(x.size).reshape(x.shape))
        # weight = p(z | x') p(x' | x) / q(x'), where q = GUIDED p(z | x') + (1 - GUIDED) p(x' | x)
        likelihood, prior = log_normal(reading - moved, R), logpdf(moved - F * x)
        weights = np.exp(likelihood + prior - np.logaddexp(np.log(GUIDED) + likelihood, np.log1p(-GUIDED) + prior))
        scores[k], states[k] = np.log(weights.mean(axis=1)), np.average(moved, axis=1, weights=weights)
        for run, total in enumerate(weights.cumsum(axis=1)):  # systematic resampling
            x[run] = moved[run, np.searchsorted(total, total[-1] * (np.arange(count) + rng.random()) / count)]
    return states, scores


def compare(log_steps: int, runs: int, steps: int, particles: int, seed: int) -> dict[str, tuple[Floats, Floats]]:
    """Return each filter's mean squared error and mean predictive log-likelihood, run by run."""
    rng = np.random.default_rng(seed)
    density = kdd.identify(MODEL, kdd.simulate(MODEL, TRUTH, SENSOR, log_steps, rng=rng).z, SENSOR).density
    fresh = [kdd.simulate(MODEL, TRUTH, SENSOR, steps + 1, rng=rng) for _ in range(runs)]
    x, z = np.hstack([log.x[1:] for log in fresh]), np.hstack([log.z[1:] for log in fresh])
    results = {
        "Kalman, true mean and covariance": kalman_filter(z, TRUTH.mean(), TRUTH.var()),
        "particle, identified density": particle_filter(
            z, partial(density.rvs, rng=rng), partial(density.logpdf, tail=1e-4), particles, rng
        ),
        "particle, true density": particle_filter(
            z, partial(TRUTH.rvs, random_state=rng), TRUTH.logpdf, particles, rng
        ),
    }
    return {name: (((states - x) ** 2).mean(axis=0), scores.mean(axis=0)) for name, (states, scores) in results.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--log-steps", type=int, default=100_000, help="length of the log to identify from")
    parser.add_argument("--runs", type=int, default=20, help="fresh logs to filter")
    parser.add_argument("--steps", type=int, default=1000, help="length of each")
    parser.add_argument("--particles", type=int, default=2000, help="in each filter")
    parser.add_argument("--seed", type=int, default=0, help="of all random numbers")
    options = parser.parse_args()
    if min(options.runs, options.steps, options.particles) < 1:
        parser.error("--runs, --steps and --particles must be at least 1")
    results = compare(**vars(options))
    baseline = next(iter(results.values()))[0]
    print(f"{'filter':34}{'RMSE':>7}{'log-likelihood per step':>26}{'runs with RMSE below Kalman':>30}")
    for name, (errors, scores) in results.items():
        wins = "" if errors is baseline else f"{(errors < baseline).sum()} of {options.runs}"
        print(f"{name:34}{errors.mean() ** 0.5:7.3f}{scores.mean():26.3f}{wins:>30}".rstrip())


if __name__ == "__main__":
    main()
