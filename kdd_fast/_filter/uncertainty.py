"""How well a log determines what was learned, from the curvature of the likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from .._types import Floats
from .candidate import Candidate, Side
from .likelihood import Likelihood
from .maximise import first_differences, scores_of
from .noises import Noises

_MOST_READINGS = 130_000
_PRIOR_PRECISION = 1.0  # a parameter of a noise that the log says nothing of is drawn with this
_UNDETERMINED = 0.5  # the standard error of the logarithm of a deviation, or of a parameter over its size
_ENTANGLED = 0.9  # the correlation of two undetermined estimates
_NO_INFORMATION, _LEAST_PRECISION = 1e-13, 1e-8

Quantity = tuple[Side, int] | int  # the size of one axis of a noise, or the number of one of the model's parameters


@dataclass(frozen=True, eq=False)
class Uncertainty:
    candidate: Candidate
    root: Floats  # of the covariance of a step from the candidate
    unknown_errors: Floats
    unseen: list[Quantity]  # too small, or of too little effect, to be measured
    entangled: list[Quantity]  # only a combination of these is

    @classmethod
    def of(cls, whole: Likelihood, candidate: Candidate) -> "Uncertainty":
        """What only the noises' shapes tell apart is not trusted, so Gaussians of the same moments are asked too."""
        information = _information(whole, candidate)
        quantities, errors, entangled = _determined(candidate, information)
        if any(source.size > 1 for _, source in candidate.free()):
            gaussian = _as_gaussian(candidate)
            entangled |= _determined(gaussian, _information(whole, gaussian))[2]
        own, levels = candidate.columns["unknowns"], candidate.levels
        prior = np.full(candidate.count, _PRIOR_PRECISION)
        prior[own], prior[levels] = 0.0, _NO_INFORMATION
        unknown_errors = np.sqrt(_inverse(information + np.diag(prior)).diagonal()[own]) * candidate.units
        unknown_errors[[quantity for quantity in entangled if isinstance(quantity, int)]] = np.inf
        prior[own], prior[levels] = _PRIOR_PRECISION, _PRIOR_PRECISION if entangled else _LEAST_PRECISION
        cov = _inverse(information + np.diag(prior))
        scale = np.sqrt(cov.diagonal())
        return cls(
            candidate,
            scale[:, None] * np.linalg.cholesky(cov / scale / scale[:, None] + 1e-9 * np.eye(len(cov))),
            unknown_errors,
            [q for q, error in zip(quantities, errors, strict=True) if error > _UNDETERMINED and q not in entangled],
            [quantity for quantity in quantities if quantity in entangled],
        )

    def draws(self, count: int, rng: np.random.Generator) -> list[Noises]:
        moved = self.candidate.moved(rng.standard_normal((count, len(self.root))) @ self.root.T)
        return [moved.model(i).plain_noises() for i in range(count)]


def _inverse(information: Floats) -> Floats:
    scale = np.sqrt(np.maximum(information.diagonal(), 1e-100))
    scaled = information / scale / scale[:, None] + _NO_INFORMATION * np.eye(len(scale))
    inverse = np.linalg.inv(scaled) / scale / scale[:, None]
    return (inverse + inverse.T) / 2


def _as_gaussian(candidate: Candidate) -> Candidate:
    for place, source in candidate.free():
        mean, cov = source.source().moments()
        candidate = candidate.with_source(place, replace(source, tied=False).with_terms(np.ones(1), mean, cov))
    return candidate


def _information(whole: Likelihood, candidate: Candidate) -> Floats:
    likelihood = whole.sample(_MOST_READINGS)
    scores = scores_of(likelihood, candidate, first_differences(candidate))[1]
    return scores.T @ scores * (whole.readings / likelihood.readings)


def _determined(candidate: Candidate, information: Floats) -> tuple[list[Quantity], Floats, set[Quantity]]:
    """Return the quantities, their standard errors with the shapes held, and those that are entangled."""
    quantities: list[Quantity] = []
    steps, unit = [], np.eye(candidate.count)
    for place, source in candidate.free():
        first, d = candidate.columns[place].start, len(source.axes)
        for i, axis in enumerate(source.axes):  # the step that widens all terms
            quantities.append((place[0], axis))
            steps.append(unit[first + i : first + source.free_terms * d : d].sum(axis=0))
            if place[0] == "sensor" and candidate.colour and candidate.colour.side == "sensor":
                steps[-1] = steps[-1] + unit[candidate.columns["colour"].start + axis]
    quantities += range(len(candidate.units))
    if not quantities:
        return [], np.empty(0), set()
    directions, count = (
        np.array([*steps, *unit[candidate.columns["unknowns"]], *unit[candidate.levels]]),
        len(quantities),
    )
    cov = _inverse(directions @ information @ directions.T)[:count, :count]
    errors = np.sqrt(np.abs(cov.diagonal()))
    loose = errors > _UNDETERMINED
    linked = (np.abs(cov / errors / errors[:, None] - np.eye(count)) > _ENTANGLED) & loose & loose[:, None]
    later = [(place[0], axis) for place, source in candidate.free() for axis in source.axes[1:]]
    errors[[quantities.index(q) for q in later]] = 0.0  # their steps move only what the first axis does not explain
    return quantities, errors, {quantities[i] for i in np.flatnonzero(linked.any(axis=1))}
