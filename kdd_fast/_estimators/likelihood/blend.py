"""Selecting or blending candidates by their scores."""

from dataclasses import dataclass, replace
from math import exp, inf
from typing import Any

import numpy as np

from ..._density.base import Density
from ..._residues.loadings import SeveralValues
from ..._summary.binned import Binned
from ..._types import Floats
from ..output_grid import OutputGrid
from .as_mixture import as_mixture
from .candidate import Candidate
from .constants import ABOUT_AS_GOOD, DIP, HEDGE, KDD_FREEDOM_COST, MANY_VALUES, MEAN_SHIFT, NEGLIGIBLE, SOLE
from .interval_model import ScalarFit, drawn_together
from .joint_fit import JointFit
from .problem import Problem
from .uneven_bins import UnevenBins

KDD = "kdd"


def ranked(scores: dict[str, float]) -> dict[str, float]:
    """Return the scores from the best down, less the best."""
    ordered = sorted(scores.items(), key=lambda item: -item[1])
    return {label: score - ordered[0][1] for label, score in ordered}


def _scores_of(candidates: list[Candidate]) -> dict[str, float]:
    """Return each label's best score."""
    return {fit.label: fit.score for fit in sorted(candidates, key=lambda fit: fit.score)}


def _scalar(members: list[tuple[Candidate, float]]) -> list[tuple[ScalarFit, float]]:
    return [(fit, weight) for fit, weight in members if isinstance(fit, ScalarFit)]


def _joint(members: list[tuple[Candidate, float]]) -> list[tuple[JointFit, float]]:
    return [(fit, weight) for fit, weight in members if isinstance(fit, JointFit)]


def _hedge(problem: Problem[Any], members: list[tuple[ScalarFit, float]]) -> float:
    """Return the share to give kdd. With several modes, the fits can all agree on a wrong shape for each.

    That is likely where a fit's own error is as large as its distance from kdd, unless it has one term to a mode.
    """
    bins, hedge = problem.view, 0.0
    if members and bins.dip(members[0][0].masses) > DIP:
        reference = bins.coarse(problem.reference.masses)
        for fit, weight in members:
            if fit.terms != bins.modes(fit.masses):
                hedge += weight * min(2 * fit.error() / (np.abs(fit.masses - reference).sum() + 1e-12), 1.0) ** 2
    return float(HEDGE * hedge)


def keeping_the_mean(problem: Problem[Any], candidates: list[Candidate]) -> list[Candidate]:
    """Drop the 1-D fits that miss the residues' mean, as those do that pass over rare values. kdd can stand in."""
    bins, mean = problem.view, problem.reference.mean
    if not isinstance(bins, UnevenBins) or bins.summed is not None or problem.bounds is not None or mean is None:
        return candidates
    offsets, counts = bins.middles - bins.standardise(mean), bins.coarse(problem.data.all_counts)
    most = MEAN_SHIFT * (counts @ (offsets * offsets + bins.widths**2)) ** 0.5 / counts.sum()
    return [fit for fit in candidates if isinstance(fit, ScalarFit) and abs(fit.masses @ offsets) < most]


@dataclass(frozen=True)
class Blend:
    """A weighted mean of candidates and the kdd estimate."""

    problem: Problem[Any]
    members: list[tuple[Candidate, float]]  # with their weights, from the heaviest
    scores: dict[str, float]  # of all that competed, by label
    kdd_weight: float = 0.0
    kdd_masses: Floats | None = None

    @classmethod
    def of_best(cls, problem: Problem[Any], candidates: list[Candidate]) -> "Blend":
        return cls(problem, [(max(candidates, key=lambda fit: fit.score), 1.0)], ranked(_scores_of(candidates)))

    @classmethod
    def of(cls, problem: Problem[Any], candidates: list[Candidate], with_kdd: bool) -> "Blend":
        several = isinstance(problem.data.loadings, SeveralValues)  # kdd then shows their sum, not w
        if several and problem.data.grid.ndim > 1:
            return cls.of_best(problem, candidates)
        kdd_score = problem.kdd_score if with_kdd and not several else -inf
        scores = ranked(_scores_of(candidates) | ({KDD: kdd_score} if kdd_score > -inf else {}))
        logs = [*(fit.score for fit in candidates), kdd_score]
        odds = [exp(log - max(logs)) for log in logs]
        odds = [own if own > NEGLIGIBLE else 0.0 for own in odds]
        *weights, kdd_weight = (own / sum(odds) for own in odds)
        members = sorted((pair for pair in zip(candidates, weights, strict=True) if pair[1]), key=lambda pair: -pair[1])
        if kdd_score > -inf and (hedge := _hedge(problem, _scalar(members))) > NEGLIGIBLE:
            members = [(fit, weight * (1 - hedge)) for fit, weight in members]
            return cls(problem, members, scores, kdd_weight * (1 - hedge) + hedge, problem.reference.masses)
        closed = [(fit, weight) for fit, weight in members if fit.has_closed_form]
        # With several values the result is a mixture in any case, and a small one is of more use than a blend.
        # With many, the others' detail is mostly their prior's, so they must be clearly ahead.
        lead = ABOUT_AS_GOOD if problem.data.loadings.count >= MANY_VALUES else 0.0
        preferred = several and closed and closed[0][0].score + lead >= members[0][0].score
        if preferred or sum(weight for _, weight in closed) >= SOLE:
            return cls(problem, [(closed[0][0], 1.0)], scores)
        return cls(problem, members, scores, kdd_weight, problem.reference.masses if kdd_weight else None)

    @property
    def weights(self) -> dict[str, float]:
        """The weights by label, from the heaviest."""
        weights = {KDD: self.kdd_weight} if self.kdd_weight else {}
        for fit, weight in self.members:
            weights[fit.label] = weights.get(fit.label, 0.0) + weight
        return dict(sorted(weights.items(), key=lambda item: -item[1]))

    @property
    def cost(self) -> float:
        """By how much its score falls short of its log-likelihood."""
        kdd_cost = KDD_FREEDOM_COST * self.problem.reference.freedom
        return self.members[0][0].log_likelihood - self.members[0][0].score if self.members else kdd_cost

    def _with_kdd(self, parts: list[Floats], output: OutputGrid) -> Floats:
        if self.kdd_masses is not None:
            parts = [*parts, self.kdd_weight * output.interpolate(self.kdd_masses)]
        return sum(parts[1:], parts[0])

    def drawn(self, output: OutputGrid) -> Floats:
        if members := _scalar(self.members):
            return self._with_kdd([drawn_together(members, output)], output)
        return self._with_kdd([weight * fit.drawn(output) for fit, weight in _joint(self.members)], output)

    def masses(self) -> Floats:
        """Return `Fit.masses`."""
        plain = OutputGrid.plain(self.problem.data.grid)
        if members := _scalar(self.members):
            mean = np.sum([weight * fit.masses for fit, weight in members], axis=0)
            return self._with_kdd([(1 - self.kdd_weight) * self.problem.view.on_cells(mean)], plain)
        return self._with_kdd([weight * fit.on_data_cells() for fit, weight in _joint(self.members)], plain)

    def density(self, refine: bool) -> Density:
        view, bounds = self.problem.view, self.problem.bounds
        if len(self.members) == 1 and not self.kdd_weight:
            ((sole, _),) = self.members
            if sole.has_closed_form and (bounds is None or not sole.terms):  # a mixture must be cut at a bound
                return sole.density()
        if isinstance(view, UnevenBins) and view.summed is not None:
            return as_mixture(view, _scalar(self.members))
        output = OutputGrid.of(self.problem.data.grid, bounds, refine)
        return output.density(self.drawn(output))

    def refitted(self, data: Binned) -> "Blend":
        """Return the same blend, with each part fitted to other counts from where it stands."""
        masses = self.problem.reference.refit(data)._masses if self.kdd_weight else None
        return replace(self, members=[(fit.refitted(data), weight) for fit, weight in self.members], kdd_masses=masses)
