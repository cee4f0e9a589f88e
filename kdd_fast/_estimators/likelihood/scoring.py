"""Penalised maximum likelihood by damped Fisher scoring, for models that are written in NumPy.

`_core.interval_fit` does the same in one kernel for the 1-D models.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, log
from typing import NamedTuple

import numpy as np

from ..._core import scoring
from ..._core.interval_fit import DAMPING_STRIDE, MOST_FAILURES, MOST_RETUNES, RETUNE_BELOW
from ..._core.scoring import Prior
from ..._types import Floats
from .constants import FREEDOM_COST


@dataclass(frozen=True)
class Counts:
    """Counts in bins. `floor` is added to what a model expects, so that a stray residue cannot sink it."""

    values: Floats
    floor: Floats

    def log_likelihood(self, expected: Floats) -> float:
        """Return the Poisson log-likelihood, less that of a perfect fit."""
        means = np.maximum(expected, 0.0) + self.floor
        held = self.values > 0
        return float((self.values - means).sum() + (self.values[held] * np.log(means[held] / self.values[held])).sum())


def independent_prior(mean: Floats, deviations: Floats) -> Prior:
    return Prior(mean, np.diag(deviations**-2.0), np.zeros((mean.size,) * 2), 0, float(-2 * np.log(deviations).sum()))


class Solution(NamedTuple):
    theta: Floats
    information: Floats  # its lower triangle
    strength: float
    log_likelihood: float
    objective: float  # less the penalty
    evidence: float  # the log marginal likelihood, by Laplace's approximation
    freedom: float  # the effective number of parameters

    @classmethod
    def of(cls, prior: Prior, theta: Floats, information: Floats, figures: Sequence[float]) -> "Solution":
        """`figures` are those of `interval_fit.climb`."""
        strength, fit, objective, log_det, freedom = figures
        evidence = objective + 0.5 * (prior.log_det + prior.rank * log(strength) - log_det)
        if not abs(evidence + freedom) < inf:  # the fit broke down
            return cls(theta, information, strength, -inf, -inf, -inf, 0.0)
        return cls(theta, information, strength, fit, objective, evidence, freedom)

    @property
    def score(self) -> float:
        """What ranks fits of different kinds: halfway between the evidence and a cautious held-out likelihood."""
        return 0.5 * (self.evidence + self.log_likelihood - FREEDOM_COST * self.freedom)

    def spread(self, prior: Prior) -> Floats:
        """Return a matrix whose columns' outer products sum to the parameters' covariance."""
        lower = scoring.factored(self.information, 1.0, prior, self.strength, 0.0)[0]
        np.fill_diagonal(lower, 1 / lower.diagonal())
        return np.linalg.inv(lower).T


class Objective(ABC):
    """A log-likelihood and a prior."""

    prior: Prior
    cheap_steps = 0  # that may follow each costly one, on `gradient` alone

    @abstractmethod
    def log_likelihood(self, theta: Floats) -> float: ...

    @abstractmethod
    def slopes(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the log-likelihood's gradient, and the lower triangle of its information."""

    def gradient(self, theta: Floats) -> Floats:
        return self.slopes(theta)[0]


class CountModel(Objective):
    """The Poisson likelihood of a model that predicts counts."""

    counts: Counts

    @abstractmethod
    def expected(self, theta: Floats) -> Floats: ...

    @abstractmethod
    def predict(self, theta: Floats) -> Floats:
        """Return `(1 + parameters, bins)`: the expected counts, then their derivatives."""

    def log_likelihood(self, theta: Floats) -> float:
        return self.counts.log_likelihood(self.expected(theta))

    def slopes(self, theta: Floats) -> tuple[Floats, Floats]:
        rows = self.predict(theta)
        return scoring.normal_equations(self.counts.values, rows[0], self.counts.floor, rows[1:])


class _Point(NamedTuple):
    theta: Floats
    log_likelihood: float
    objective: float
    pull: Floats  # the gradient of the penalty


def _point(model: Objective, strength: float, theta: Floats, fit: float | None = None) -> _Point:
    prior, offset = model.prior, theta - model.prior.mean
    pull = np.einsum("ij,j->i", prior.fixed, offset) + strength * np.einsum("ij,j->i", prior.penalty, offset)
    fit = model.log_likelihood(theta) if fit is None else fit
    return _Point(theta, fit, fit - 0.5 * float(offset @ pull), pull)


def _bfgs_move(lower: Floats, pairs: list[tuple[Floats, Floats]], slope: Floats) -> Floats:
    """Return the step for this slope, given past steps and the changes of slope that they brought."""
    if not pairs:
        return scoring.solved(lower, slope)
    moved, bend = pairs[-1]
    share = moved @ slope / (moved @ bend)
    move = _bfgs_move(lower, pairs[:-1], slope - share * bend)
    return move + (share - bend @ move / (moved @ bend)) * moved


def _quasi_newton(
    model: Objective, strength: float, lower: Floats, start: Floats, slope: Floats, at: _Point, tolerance: float
) -> tuple[_Point, bool]:
    """Go on from a step by L-BFGS, with that step's factor as the first guess. Say too whether it reached the top."""
    pairs: list[tuple[Floats, Floats]] = []
    for _ in range(model.cheap_steps):
        before, slope = slope, model.gradient(at.theta) - at.pull
        moved, bend = at.theta - start, before - slope
        if moved @ bend > 0:
            pairs.append((moved, bend))
        move = _bfgs_move(lower, pairs, slope)
        trials = (_point(model, strength, at.theta + length * move) for length in (1.0, 0.3))
        better = next((trial for trial in trials if trial.objective > at.objective), None)
        if better is None:
            break
        if better.objective - at.objective < tolerance / 4:
            return better, True
        start, at = at.theta, better
    return at, False


def maximise(
    model: Objective, theta: Floats, strength: float = 1.0, tune: bool = False, steps: int = 60, tolerance: float = 0.02
) -> Solution:
    """Climb from `theta` for at most `steps` steps. With `tune`, the penalty's strength follows the evidence."""
    prior, damping, gain, retunes = model.prior, 0.0, inf, MOST_RETUNES if tune else 0
    at = _point(model, strength, theta)
    for step in range(steps + 1):
        gradient, information = model.slopes(at.theta)
        if retunes and gain < RETUNE_BELOW and step < steps - 2:
            tuned = scoring.retuned(information, gradient, at.theta, prior, strength)
            if tuned != strength:
                strength, gain, retunes = tuned, inf, retunes - 1
                at = _point(model, strength, at.theta, at.log_likelihood)
        if gain < tolerance or step == steps:
            break
        slope, start, gain = gradient - at.pull, at, 0.0
        for failures in range(MOST_FAILURES):
            lower = scoring.factored(information, 1.0, prior, strength, damping)[0]
            move = scoring.solved(lower, slope)
            trial = _point(model, strength, start.theta + move)
            if trial.objective > start.objective:
                at, at_top = _quasi_newton(model, strength, lower, start.theta, slope, trial, tolerance)
                gain = 0.0 if at_top else at.objective - start.objective
                damping = damping if failures else damping / DAMPING_STRIDE
                break
            damping = max(DAMPING_STRIDE * damping, float(move @ slope) / max(float(move @ move), 1e-300))
    figures = [strength, at.log_likelihood, at.objective, *scoring.complexity(information, prior, strength)]
    return Solution.of(prior, at.theta, information, figures)


def climb_near(model: Objective, solution: Solution, tolerance: float) -> Solution:
    """Return a solution's parameters moved to the top for slightly different data, by cheap steps alone."""
    lower = scoring.factored(solution.information, 1.0, model.prior, solution.strength, 0.0)[0]
    at = _point(model, solution.strength, solution.theta)
    at = _quasi_newton(model, solution.strength, lower, at.theta, np.zeros(at.theta.size), at, tolerance)[0]
    return solution._replace(theta=at.theta)
