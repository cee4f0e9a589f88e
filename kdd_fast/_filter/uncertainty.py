"""How well a log determines what was learned, from the curvature of the likelihood."""

from dataclasses import dataclass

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
_NO_INFORMATION = 1e-9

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
        likelihood = whole.sample(_MOST_READINGS)
        scores = scores_of(likelihood, candidate, first_differences(candidate))[1]
        information = scores.T @ scores * (whole.readings / likelihood.readings)
        prior, own = np.full(candidate.count, _PRIOR_PRECISION), candidate.columns["unknowns"]
        prior[own] = 0.0
        cov = _inverse(information + np.diag(prior))
        quantities, directions = _sizes_and_unknowns(candidate)
        reduced = _inverse(directions.T @ information @ directions)
        errors = np.sqrt(reduced.diagonal())
        loose = errors > _UNDETERMINED
        linked = (
            (np.abs(reduced / errors / errors[:, None] - np.eye(len(errors))) > _ENTANGLED) & loose & loose[:, None]
        )
        entangled = linked.any(axis=1)
        unknown_errors = np.maximum(np.sqrt(cov.diagonal()[own]), errors[len(errors) - len(candidate.units) :])
        scale = np.sqrt(cov.diagonal())
        return cls(
            candidate,
            scale[:, None] * np.linalg.cholesky(cov / scale / scale[:, None] + _NO_INFORMATION * np.eye(len(cov))),
            unknown_errors * candidate.units,
            [quantities[i] for i in np.flatnonzero(loose & ~entangled)],
            [quantities[i] for i in np.flatnonzero(entangled)],
        )

    def draws(self, count: int, rng: np.random.Generator) -> list[Noises]:
        moved = self.candidate.moved(rng.standard_normal((count, len(self.root))) @ self.root.T)
        return [moved.model(i).plain_noises() for i in range(count)]


def _inverse(information: Floats) -> Floats:
    scale = np.sqrt(np.maximum(information.diagonal(), 1e-100))
    scaled = information / scale / scale[:, None] + _NO_INFORMATION * np.eye(len(scale))
    inverse = np.linalg.inv(scaled) / scale / scale[:, None]
    return (inverse + inverse.T) / 2


def _sizes_and_unknowns(candidate: Candidate) -> tuple[list[Quantity], Floats]:
    """Return the quantities, and as columns the steps that widen all terms of an axis or move one parameter."""
    quantities: list[Quantity] = []
    steps, unit = [], np.eye(candidate.count)
    for place, source in candidate.free():
        first, d = candidate.columns[place].start, len(source.axes)
        for i, axis in enumerate(source.axes):
            quantities.append((place[0], axis))
            steps.append(unit[first + i : first + source.size * d : d].sum(axis=0))
            if place[0] == "sensor" and candidate.colour and candidate.colour.side == "sensor":
                steps[-1] = steps[-1] + unit[candidate.columns["colour"].start + axis]
    quantities += range(len(candidate.units))
    return quantities, np.array([*steps, *unit[candidate.columns["unknowns"]]]).reshape(len(quantities), len(unit)).T
