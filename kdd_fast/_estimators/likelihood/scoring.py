"""Penalised maximum likelihood for counts, by damped Fisher scoring, and the evidence of the result."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.scoring import log_likelihood, normal_equations, solve_positive, trace_of_solution
from ..._types import Floats

_STRIDE = 10**0.5  # between the penalty's strengths that are tried
_STRENGTHS = 1e-4, 1e8
_MOST_RETUNES = 12


@dataclass(frozen=True)
class Counts:
    """Counts in bins. `floor` is added to what a model expects, so that a stray residue cannot sink it."""

    values: Floats
    floor: Floats

    def log_likelihood(self, expected: Floats) -> float:
        return log_likelihood(self.values, expected, self.floor)

    def normal_equations(self, rows: Floats) -> tuple[Floats, Floats]:
        return normal_equations(self.values, rows[0], self.floor, rows[1:])


@dataclass(frozen=True)
class Prior:
    """A Gaussian prior about `mean`, of precision `fixed + strength * penalty`; the two share no direction."""

    mean: Floats
    fixed: Floats
    log_det: float  # of the precision at strength 1
    penalty: Floats | None = None
    rank: int = 0  # of the penalty

    @classmethod
    def independent(cls, mean: Floats, deviations: Floats) -> "Prior":
        return cls(mean, np.diag(deviations**-2.0), float(-2 * np.log(deviations).sum()))

    def precision(self, strength: float) -> Floats:
        return self.fixed if self.penalty is None else self.fixed + strength * self.penalty


class Model(ABC):
    prior: Prior

    @abstractmethod
    def predict(self, theta: Floats) -> Floats:
        """Return `(1 + parameters, bins)`: the expected counts, then their derivatives."""

    def expected(self, theta: Floats) -> Floats | None:
        """Return the expected counts alone, where that is much cheaper."""
        return None


@dataclass(frozen=True)
class Solution:
    theta: Floats
    strength: float
    log_likelihood: float
    objective: float  # less the penalty
    evidence: float  # the log marginal likelihood, by Laplace's approximation
    information: Floats
    curvature: Floats  # the information plus the prior's precision

    @cached_property
    def freedom(self) -> float:
        """The effective number of parameters."""
        return trace_of_solution(self.curvature, self.information)

    @property
    def score(self) -> float:
        """What ranks fits of different kinds: halfway between the evidence and a cautious held-out likelihood.

        The expected held-out log-likelihood is the fitted one less the freedom. Residues blur the detail in
        which w's density differs, so three times the freedom is taken off.
        """
        return 0.5 * (self.evidence + self.log_likelihood - 3 * self.freedom)


def _retune(prior: Prior, offset: Floats, gradient: Floats, information: Floats, strength: float) -> float:
    """Return the nearby strength with the best evidence, were the likelihood quadratic."""
    pull = gradient + information @ offset

    def evidence(value: float) -> float:
        x, log_det = solve_positive(information + prior.precision(value), pull)
        return float(x @ pull - log_det + prior.rank * np.log(value))

    best = evidence(strength)
    for factor in (1 / _STRIDE, _STRIDE):
        moves = 0
        while (
            moves < 3
            and _STRENGTHS[0] < strength * factor < _STRENGTHS[1]
            and (found := evidence(strength * factor)) > best + 0.05
        ):
            best, strength, moves = found, strength * factor, moves + 1
        if moves:
            break
    return strength


def maximise(
    model: Model,
    counts: Counts,
    theta: Floats,
    strength: float = 1.0,
    tune: bool = False,
    steps: int = 60,
    tolerance: float = 0.02,
) -> Solution:
    """Climb from `theta` for at most `steps` steps. With `tune`, the penalty's strength follows the evidence."""
    prior, damping, gain, retunes = model.prior, 0.0, np.inf, _MOST_RETUNES * tune
    precision = prior.precision(strength)

    def penalty(at: Floats) -> float:
        offset = at - prior.mean
        return 0.5 * float(offset @ precision @ offset)

    rows = model.predict(theta)
    fit = counts.log_likelihood(rows[0])
    for step in range(steps + 1):
        gradient, information = counts.normal_equations(rows)
        if retunes and gain < 5.0 and step < steps - 2:
            new = _retune(prior, theta - prior.mean, gradient, information, strength)
            if new != strength:
                strength, precision, gain, retunes = new, prior.precision(new), np.inf, retunes - 1
        slope = gradient - precision @ (theta - prior.mean)
        curvature = information + precision
        objective = fit - penalty(theta)
        if gain < tolerance or step == steps:
            break
        for attempt in range(12):
            # Damping adds a multiple of the identity: a step stays short where the data say little.
            move = solve_positive(curvature + damping * np.eye(len(theta)) if damping else curvature, slope)[0]
            trial = theta + move
            expected, trial_rows = model.expected(trial), None
            if expected is None:
                trial_rows = model.predict(trial)
                expected = trial_rows[0]
            trial_fit = counts.log_likelihood(expected)
            gain = trial_fit - penalty(trial) - objective
            if gain > 0:
                theta, fit, rows = (trial, trial_fit, model.predict(trial) if trial_rows is None else trial_rows)
                damping = damping / 5 if attempt == 0 else damping
                break
            damping = max(5 * damping, float(move @ slope) / max(float(move @ move), 1e-300))
        else:
            gain = 0.0
    log_det = solve_positive(curvature, slope)[1]
    evidence = objective + 0.5 * (prior.log_det + prior.rank * np.log(strength) - log_det)
    return Solution(
        theta, strength, fit, objective, evidence if np.isfinite(evidence) else -np.inf, information, curvature
    )
