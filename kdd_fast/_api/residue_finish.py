"""Where `learn` finishes with the residue route, so that w need not be a mixture."""

from typing import Any

import numpy as np

from .._estimators.fit import Options
from .._filter.fit import Fit
from .._filter.from_residues import residues_of
from .._filter.noises import joined
from .._messages import InputError
from .estimate import Estimate
from .filter_route import follows_an_edge, shows_slowly
from .pipeline import Plan, estimate

_MOST_DIMENSIONS = 3
_BEYOND_MIXTURES = 3.0  # log evidence by which another shape beats every plain mixture
_ASSUMPTIONS = ("sensor", "white", "steady", "fit", "grain", "visible")  # checks that the residues must pass


def _shape_beats_mixtures(estimate: Estimate) -> bool:
    """Say whether `auto` found in the residues an edge, or another shape that a few Gaussians cannot follow."""
    scores = estimate.parameters["scores"]
    plain = [score for label, score in scores.items() if label.startswith("mixture of")]
    return bool(max(plain, default=-np.inf) < max(scores.values()) - _BEYOND_MIXTURES)


def _from_residues(fit: Fit) -> Estimate | None:
    """Return `auto`'s estimate with the learned sensor noise, if the route applies."""
    plan = Plan("auto", Options())
    try:
        residues = residues_of(fit.glitches.removed_from(fit.log), joined(fit.noises.sensor))
        found = estimate(plan.summarise(residues), plan.method, plan.options)
    except InputError:
        return None
    passed = all(found.diagnostics[name].passed for name in _ASSUMPTIONS if name in found.diagnostics)
    return found if passed else None


def residue_density(fit: Fit) -> dict[str, Any]:
    """Return the fields of an `Estimate` that the residue route gives better, which may be none.

    It is better where it finds an edge or another shape that is no plain mixture, and where w shows too slowly for
    the filter. Tied terms follow smooth tails better than it does.
    """
    noises, log = fit.noises, fit.log
    if any(noises.coloured) or any(source.transition is not None for source in noises.process + noises.sensor):
        return {}
    sources = [source for part in fit.parts for _, source in part.fit.best.candidate.free("process")]
    unsettled = any(source.free_terms > 1 for source in sources)
    hidden = log.n_z < log.n_x and any(part.fit.likelihood.lag > 2 for part in fit.parts)
    if not (unsettled or hidden) or log.n_w > min(log.n_z, _MOST_DIMENSIONS) or not (found := _from_residues(fit)):
        return {}
    seen_in_residues = shows_slowly(found, log.n_x, log.n_z) and found.parameters.get("components", 2) > 1
    has_edge = follows_an_edge(found, fit) if "window" in found.parameters else _shape_beats_mixtures(found)
    if not (seen_in_residues or (unsettled and has_edge)):
        return {}
    return {"density": found.density, "resolution": found.resolution}
