"""The methods that maximise a likelihood: smooth, mixture, and auto, which weighs every candidate and kdd."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._density.base import Density
from ..._density.mixture import MixtureDensity
from ..._messages import Message
from ..._summary.binned import Binned
from ..._summary.mdm import Mdm
from ..fit import Fit, Options, Tuning
from . import mixture_residues, sample_sources
from .blend import Blend, ranked
from .candidates import CANDIDATES
from .constants import ABOUT_AS_GOOD, MANY_VALUES, MOST_TERMS
from .contest import Contest
from .interval_model import ScalarFit
from .joint.splines import SplineFit
from .mixture_residues import Sample
from .mixture_search import cap_warnings
from .problem import Problem, problem_of
from .product import AXES

_UNSURE = 0.2  # the error that then earns a warning
_PLAUSIBLE_WIDTH = 0.2  # of w's covariance: the least for a term whose width the data leave open


@dataclass(frozen=True)
class Refit:
    blend: Blend
    refine: bool

    def __call__(self, data: Binned) -> Density:
        return self.blend.refitted(data).density(self.refine)


def _run(problem: Problem[Any], method: str) -> Contest[Any]:
    return Contest(problem, method, CANDIDATES).run()


def _account(weights: dict[str, float], scores: dict[str, float]) -> tuple[dict[str, Any], Tuning]:
    """Return the parameters and the curve that say how the candidates fared."""
    (best, _), *rest = scores.items()
    reason = f"The best of {len(scores)} candidate(s) is '{best}'"
    reason += f", ahead of '{rest[0][0]}' by {abs(rest[0][1]):.1f} in log evidence" if rest else ""
    reason += "; it is used alone." if len(weights) == 1 else "; the close ones are blended."
    behind = np.array([-score for score in scores.values()])
    tuning = Tuning("evidence", "candidate", np.arange(1.0, behind.size + 1), behind, 1.0)
    return {"weights": weights, "scores": scores, "reason": reason}, tuning


def _joint_scores(contest: Contest[Any]) -> dict[int, float]:
    return {fit.terms: fit.score for fit in contest.found if fit.label == f"mixture of {fit.terms}"}


def _result(contest: Contest[Any], options: Options) -> Fit:
    blend = contest.outcome()
    parameters, tuning = _account(blend.weights, blend.scores)
    capped = next(iter(blend.weights)) == f"mixture of {MOST_TERMS}"
    warnings = cap_warnings(_joint_scores(contest)) if capped else []
    density, refit = blend.density(options.refine), Refit(blend, options.refine)
    return Fit(density, parameters, tuning, blend.masses(), refit, warnings)


def _as_mixture(contest: Contest[Any], options: Options) -> Fit:
    """Return the result with the curve over the number of terms, and that number as its parameter."""
    fit, best = _result(contest, options), contest.best
    assert best is not None
    sizes, scores = np.array(sorted((own.terms, own.score) for own in contest.found)).T
    parameters: dict[str, Any] = {"components": best.terms}
    if any(own.label == AXES for own in contest.found):
        parameters["independent_axes"] = best.label == AXES
    tuning = Tuning("evidence", "components", sizes, best.score - scores, float(best.terms))
    return replace(fit, parameters=parameters, tuning=tuning)


def smooth(data: Binned, mdm: Mdm, options: Options) -> Fit:
    contest = _run(problem_of(data, mdm, options.support), "smooth")
    fit, best = _result(contest, options), contest.best
    if isinstance(best, ScalarFit | SplineFit):  # else the noise hides w, and kdd stands in
        fit.parameters.update(penalty=best.solution.strength, degrees_of_freedom=best.solution.freedom)
    return fit


def mixture(data: Binned, mdm: Mdm, options: Options) -> Fit:
    return _as_mixture(_run(problem_of(data, mdm), "mixture"), options)


def auto(data: Binned, mdm: Mdm, options: Options) -> Fit:
    return _result(_run(problem_of(data, mdm, options.support), "auto"), options)


def _on_sums(data: Binned, mdm: Mdm, method: str) -> tuple[Contest[Any], list[str]]:
    """Run a method where each residue holds several values of w. If they hide its shape, fit wide terms and warn."""
    problem = problem_of(data, mdm)
    if data.loadings.count < MANY_VALUES:
        return _run(problem, method), []
    mixtures = _run(problem, "mixture")
    best = max(fit.score for fit in mixtures.found)
    doubt = max(fit.error() for fit in mixtures.found if fit.score > best - ABOUT_AS_GOOD)
    if doubt <= _UNSURE:
        return mixtures if method == "mixture" else _run(problem, method), []
    warning = Message(
        "The shape of the process noise is hard to see: the sensor noise is large for so short a step, so each "
        f"residue must average {data.loadings.count} values of w. Mixtures that differ from this one by {doubt:.2f}, "
        "in the integral of the absolute difference, fit as well.",
        remedy="Trust only the mean and covariance, or get a longer log or better sensors.",
    )
    floor = problem.unseen + _PLAUSIBLE_WIDTH * data.loadings.cov_of_w(problem.cov)
    return _run(replace(problem, unseen=floor), "mixture"), [warning]


def mixture_on_sums(data: Binned, mdm: Mdm, options: Options) -> Fit:
    contest, warnings = _on_sums(data, mdm, "mixture")
    fit = _as_mixture(contest, options)
    fit.warnings.extend(warnings)
    return fit


def auto_on_sums(data: Binned, mdm: Mdm, options: Options) -> Fit:
    contest, warnings = _on_sums(data, mdm, "auto")
    fit = _result(contest, options)
    if isinstance(fit.density, MixtureDensity):
        fit.parameters["components"] = len(fit.density.weights)
    if data.grid.ndim > 1:
        fit.parameters["independent_axes"] = AXES in fit.parameters["weights"]
    fit.warnings.extend(warnings)
    return fit


def auto_on_sample(sample: Sample) -> Fit:
    products = sample_sources.fit(sample)
    rival = max(products, key=lambda product: product.score, default=None)
    trials = mixture_residues.search(sample, rival)
    scores = {f"mixture of {len(trial.parts.weights)}": trial.score for trial in trials}
    scores = ranked(scores | {product.label: product.score for product in products})
    best = next(iter(scores))
    parameters, tuning = _account({best: 1.0}, scores)
    if rival is not None and best == rival.label:
        return Fit(rival.density(), parameters | {"residues_used": len(sample.values)}, tuning, None, rival)
    fit = mixture_residues.best_of(sample, trials)
    fit.parameters.update(parameters)
    return fit
