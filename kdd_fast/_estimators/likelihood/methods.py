"""The methods that maximise a likelihood on the grid: smooth, mixture, and auto, which weighs them and kdd."""

from dataclasses import dataclass

import numpy as np

from ..._density.base import Density
from ..._messages import Message
from ..._summary.binned import Binned
from ..._summary.mdm import Mdm
from ..fit import Fit, Options, Tuning
from ..output_grid import OutputGrid
from . import mixture_residues
from .blend import Blend
from .mixture_grid import GridMixture
from .mixture_residues import Sample
from .stage import Candidate, Stage

_SPLINES_IN_3D = 20_000  # residues, from which they are worth their seconds
_MANY_TERMS, _UNSURE = 8, 0.2
_LEAK = 1e-3  # the most mass that a mixture may have outside the support


@dataclass(frozen=True)
class Refit:
    blend: Blend
    refine: bool

    def __call__(self, data: Binned) -> Density:
        return self.blend.refitted(data).density(self.refine)


def _finish(blend: Blend, options: Options, parameters: dict[str, object], tuning: Tuning | None = None) -> Fit:
    weights = {c.model.label: w for c, w in zip(blend.candidates, blend.weights, strict=True)}
    weights |= {"kdd": blend.pilot_weight} if blend.pilot_weight else {}
    weights = dict(sorted(weights.items(), key=lambda item: -item[1]))
    if tuning is None:
        scores = -np.array(list(blend.scores.values()))
        tuning = Tuning("evidence", "candidate", np.arange(1.0, scores.size + 1), scores, 1.0)
        (best, _), *rest = blend.scores.items()
        reason = f"The best of {len(blend.scores)} candidate(s) is '{best}'"
        reason += f", ahead of '{rest[0][0]}' by {abs(rest[0][1]):.1f} in log evidence" if rest else ""
        reason += "; it is used alone." if len(weights) == 1 else "; the close ones are blended."
        parameters = {"weights": weights, "scores": blend.scores, "reason": reason, **parameters}
    masses = blend.masses(OutputGrid.plain(blend.stage.data.grid))
    return Fit(blend.density(options.refine), parameters, tuning, masses, Refit(blend, options.refine))


def smooth(data: Binned, mdm: Mdm, options: Options) -> Fit:
    stage = Stage.of(data, mdm.positive_cov(data.grid), options.support)
    if mdm.unseen_cov(data.grid).any():  # a spline would shrink to a spike
        return _finish(Blend.of(stage, [], with_pilot=True), options, {})
    blend = Blend.of(stage, stage.splines(), with_pilot=False)
    best = blend.candidates[int(np.argmax(blend.weights))].solution
    return _finish(blend, options, {"penalty": best.strength, "degrees_of_freedom": best.freedom})


def mixture(data: Binned, mdm: Mdm, options: Options) -> Fit:
    stage = Stage.of(data, mdm.positive_cov(data.grid), None)
    unseen, d = mdm.unseen_cov(data.grid), data.grid.ndim
    separate = d > 1 and data.terms is not None and not (data.terms * (1 - np.eye(d))).any() and not data.grid.sheared
    product = [stage.product_mixture(unseen)] if separate else []
    candidates = stage.mixtures(unseen, product[0].solution if product else None) + product
    terms = 1 if data.terms is None else len(data.terms)
    if (doubt := _doubt(stage, candidates) if terms >= _MANY_TERMS else 0.0) > _UNSURE:
        # The widths are then free to shrink to spikes. Hold them at what is plausible instead.
        product, candidates = [], stage.mixtures(unseen + 0.2 * mdm.loadings.cov_of_w(mdm.positive_cov(data.grid)))
    scores = np.array([candidate.score for candidate in candidates])
    sizes = np.array([float(c.model.size) for c in candidates if isinstance(c.model, GridMixture)])
    best, order = int(scores.argmax()), np.argsort(sizes, kind="stable")
    tuning = Tuning("evidence", "components", sizes[order], scores[best] - scores[order], sizes[best])
    parameters: dict[str, object] = {"components": int(sizes[best])}
    if product:
        parameters["independent_axes"] = candidates[best] in product
    fit = _finish(Blend(stage, [candidates[best]], [1.0]), options, parameters, tuning)
    if doubt > _UNSURE:
        fit.warnings.append(
            Message(
                "The shape of the process noise is hard to see: the sensor noise is large for so short a step, so each "
                f"residue must average {terms} values of w. Mixtures that differ from this one by {doubt:.2f}, "
                "in the integral of the absolute difference, fit as well.",
                remedy="Trust only the mean and covariance, or get a longer log or better sensors.",
            )
        )
    return fit


def _doubt(stage: Stage, candidates: list[Candidate]) -> float:
    """Return the largest error among the fits that score about as well as the best."""
    best = max(candidate.score for candidate in candidates)
    return max(stage.error(candidate) for candidate in candidates if candidate.score > best - 1.5)


def auto(data: Binned, mdm: Mdm, options: Options) -> Fit:
    stage, unseen = Stage.of(data, mdm.positive_cov(data.grid), options.support), mdm.unseen_cov(data.grid)
    bounded = bool(np.isfinite(stage.bounds).any())
    # Where w cannot be seen, a spline would shrink to a spike; a mixture stops at the limit of resolution.
    seen = not unseen.any()
    if data.grid.ndim == 1:  # the splines are quick, and tell when to stop adding components
        splines = stage.splines() if seen else []
        mixtures = stage.mixtures(unseen, max((c.solution for c in splines), key=lambda s: s.score, default=None))
    else:  # a spline has many parameters, and cannot win where a few components leave nothing to explain
        mixtures = stage.mixtures(unseen)
        best = max(mixtures, key=lambda candidate: candidate.score)
        plain = data.grid.ndim == 2 and (best not in mixtures[:3] or mixtures[-1].score > best.score - 10)
        enough = data.grid.ndim == 2 or data.total >= _SPLINES_IN_3D
        splines = stage.splines(plain or bounded) if seen and (bounded or enough) else []
    candidates = splines + [c for c in mixtures if not bounded or _leak(stage, c) < _LEAK]
    return _finish(Blend.of(stage, candidates, with_pilot=True), options, {})


def _as_auto(fit: Fit, why: str) -> Fit:
    """Add the parameters that every result of `auto` has to those of a mixture."""
    assert fit.tuning is not None
    ranked = sorted(zip(fit.tuning.scores.tolist(), fit.tuning.values.tolist(), strict=True), reverse=True)
    scores = {f"mixture of {size:.0f}": -behind for behind, size in ranked}
    fit.parameters.update(
        weights={f"mixture of {fit.parameters['components']}": 1.0},
        scores=dict(sorted(scores.items(), key=lambda item: -item[1])),
        reason=f"{why}, only a Gaussian mixture can be fitted.",
    )
    return fit


def auto_on_sums(data: Binned, mdm: Mdm, options: Options) -> Fit:
    return _as_auto(mixture(data, mdm, options), "With several values of w in each residue")


def mixture_on_sample(sample: Sample) -> Fit:
    return mixture_residues.fit(sample)


def auto_on_sample(sample: Sample) -> Fit:
    return _as_auto(mixture_residues.fit(sample), "Above 3 dimensions")


def _leak(stage: Stage, candidate: Candidate) -> float:
    density = stage.mixture(candidate.model, candidate.solution.theta)  # type: ignore[arg-type]
    return float(sum(1 - np.diff(density.marginal(axis).cdf(ends))[0] for axis, ends in enumerate(stage.bounds)))
