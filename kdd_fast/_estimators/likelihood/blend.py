"""Selecting or blending candidates by their scores."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..._density.base import Density
from ..._summary.binned import Binned
from ..._types import Floats
from ..output_grid import OutputGrid
from .line import dip
from .mixture_grid import GridMixture
from .scoring import maximise
from .stage import Candidate, Stage

# Fits that the data cannot tell apart differ in detail beyond the resolution. The less of it the better:
_DETAIL_COST = 10.0  # per unit of the integral of |p - pilot|
_SOLE, _SLIGHT = 0.9, 0.05  # mixtures with this much weight, and less hedge, are represented by the best of them
_NEGLIGIBLE = 0.005


def _hedge(stage: Stage, candidates: list[Candidate], weights: Floats, drawn: Floats) -> float:
    """Return the share to give the pilot, which is the last of `drawn`, for the doubt in the others' detail."""
    mean = np.einsum("c,cm->m", weights, drawn)
    detail = max(np.abs(mean - drawn[-1]).sum(), 1e-12)
    hedge = 0.3 * (weights @ np.abs(drawn - mean).sum(axis=1)) / detail
    if stage.data.grid.ndim == 1 and dip(mean) > 0.01:
        # With several modes, the fits can all agree on a wrong shape for each. Their own errors tell.
        error = sum(w * stage.error(c) for c, w in zip(candidates, weights, strict=False) if w)
        hedge += (2 * error / detail) ** 3
    return float(min(hedge, 0.7))


@dataclass(frozen=True)
class Blend:
    """A weighted mean of candidates and the pilot."""

    stage: Stage
    candidates: list[Candidate]
    weights: list[float]
    pilot_weight: float = 0.0
    pilot_masses: Floats | None = None
    scores: dict[str, float] = field(default_factory=dict)  # of all that competed, by label

    @classmethod
    def of(cls, stage: Stage, candidates: list[Candidate], with_pilot: bool) -> "Blend":
        output = OutputGrid.plain(stage.data.grid)
        best = max((candidate.score for candidate in candidates), default=0.0)
        scores = {c.model.label: c.score for c in sorted(candidates, key=lambda c: c.score)}
        candidates = [c for c in candidates if c.score > best - 2 * _DETAIL_COST - 10]
        drawn = np.array(
            [stage.draw(c.model, c.solution.theta, output).ravel() for c in candidates] + [stage.pilot_masses.ravel()]
        )
        logs = np.array([c.score for c in candidates] + [stage.pilot_score if with_pilot else -np.inf])
        logs -= _DETAIL_COST * np.abs(drawn - drawn[-1]).sum(axis=1)
        scores |= {
            c.model.label: float(log)
            for c, log in sorted(zip(candidates, logs, strict=False), key=lambda pair: pair[1])
        }
        scores |= {"kdd": float(logs[-1])} if with_pilot else {}
        scores = {
            label: float(score - logs.max()) for label, score in sorted(scores.items(), key=lambda item: -item[1])
        }
        weights = np.exp(logs - logs.max())
        weights[weights < _NEGLIGIBLE * weights.sum()] = 0.0
        weights /= weights.sum()
        hedge = _hedge(stage, candidates, weights, drawn) if with_pilot else 0.0
        mixtures = weights[:-1] @ [c.is_mixture for c in candidates]
        if mixtures >= _SOLE and hedge < _SLIGHT and np.isinf(stage.bounds).all():
            return cls(stage, [candidates[int(weights.argmax())]], [1.0], scores=scores)
        weights *= 1 - hedge
        weights[-1] += hedge
        kept = np.flatnonzero(weights[:-1])
        return cls(
            stage, [candidates[i] for i in kept], weights[kept].tolist(), float(weights[-1]), stage.pilot_masses, scores
        )

    @property
    def sole_mixture(self) -> Candidate | None:
        alone = len(self.candidates) == 1 and not self.pilot_weight and np.isinf(self.stage.bounds).all()
        return self.candidates[0] if alone and self.candidates[0].is_mixture else None

    def masses(self, output: OutputGrid) -> Floats:
        parts = [
            w * self.stage.draw(c.model, c.solution.theta, output)
            for c, w in zip(self.candidates, self.weights, strict=True)
        ]
        if self.pilot_weight and self.pilot_masses is not None:
            parts.append(self.pilot_weight * output.interpolate(self.pilot_masses))
        return np.sum(parts, axis=0)

    def density(self, refine: bool) -> Density:
        grid = self.stage.data.grid
        if (sole := self.sole_mixture) and isinstance(sole.model, GridMixture):
            return self.stage.mixture(sole.model, sole.solution.theta)._mapped(grid.matrix, grid.origin)
        output = OutputGrid.of(grid, self.stage.bounds, refine)
        return output.density(self.masses(output))

    def refitted(self, data: Binned) -> "Blend":
        """Return the same blend, with each part fitted to other counts from where it stands."""
        counts, refits = self.stage.view.counts(data), []
        for c in self.candidates:
            refits.append(
                replace(
                    c, solution=maximise(c.model, counts, c.solution.theta, c.solution.strength, steps=8, tolerance=0.1)
                )
            )
        pilot = self.stage.pilot(data)._masses if self.pilot_weight else None
        return replace(self, candidates=refits, pilot_masses=pilot)
