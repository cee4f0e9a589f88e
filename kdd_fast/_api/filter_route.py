"""Where `identify` fits the filter's likelihood: with fewer sensors than states.

A residue then holds several values of w, and their sum hides much of its shape. The filter sees each on its own.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import axes_of
from .._density.base import Density
from .._filter.fit import Fit, Part, Task, fit_noises
from .._filter.likelihood import Likelihood
from .._filter.log import FilterLog
from .._filter.moves import Limits
from .._filter.stated import Stated
from .._filter.states import filter_block
from .._messages import Call, InputError, Message, Option
from .._model.arrays import Arrays
from .._model.noise.law import Law
from .._trust.checks.diagnostic import Diagnostic
from .._trust.checks.filter_checks import check_stated_noise
from .._trust.findings import UNMODELLED_LINK, check_shape, edge_or_modes, far_apart
from .estimate import Estimate
from .filter_result import FilterResult

_LEARN = ("Sensor spikes, colour or manoeuvres that last would do this; ", Call("kdd.learn"), " allows for them.")
SHORT_LOG = 2**16  # rows. A longer log has residues enough, and a stream no longer holds all of it.
_LONGEST_WINDOW_OVER_SHORTEST = 2  # a longer one means that w shows too slowly for the filter
_COMPARED_READINGS, _AS_WELL = 5000, 6.0  # nats, about what a mixture's own parameters gain on the log that it fits


def _loglik(part: Part, density: Density) -> float:
    """Return the likelihood of a sample of the log with this density of w."""
    log, (w,) = part.fit.likelihood.sample(_COMPARED_READINGS).first.log, Stated.of(density, 1, "w").sources
    noises = replace(part.fit.best.candidate.plain_noises(), process=(w,))
    return float(filter_block(log, noises, w.size)[1].loglik.sum())


def _in_a_row(estimate: Estimate, fit: Fit) -> list[tuple[Part, Density]]:
    """Return the scalar parts for which the filter needed a row of terms, each with the residues' density."""
    return [
        (part, estimate.density.marginal(estimate.components.index(part.block.components[0])))
        for part in fit.parts
        if len(part.block.components) == 1
        and part.block.components[0] in estimate.components
        and any(source.free_terms > 2 for _, source in part.fit.best.candidate.free("process"))
    ]


def follows_an_edge(estimate: Estimate, fit: Fit) -> bool:
    """Say whether the filter needed a row of terms for a shape that the residues give as well by its own likelihood.

    Residues of several values also find edges that are not there, and then predict the readings far worse. A beta law
    has no parameters to spare, so the residues must beat that outright.
    """

    def to_beat(part: Part) -> float:
        return _loglik(part, part.beta) if fit.has_beta and part.beta else _loglik(part, part.mixture) - _AS_WELL

    return any(_loglik(part, density) > to_beat(part) for part, density in _in_a_row(estimate, fit))


def shows_slowly(estimate: Estimate, n_x: int, n_z: int) -> bool:
    shortest = -(-n_x // n_z) + 1
    return bool(estimate.parameters.get("window", shortest) > shortest + _LONGEST_WINDOW_OVER_SHORTEST)


def _fitted(arrays: Arrays, law: Law) -> tuple[FilterResult, Stated]:
    starts = np.flatnonzero(arrays.run_starts)
    log = FilterLog.of_arrays(arrays, np.union1d([0, arrays.steps], starts))
    stated, limits = Stated.of_law(law, arrays.cov, "noise"), Limits(persistence=False, colour=False)
    task = Task(Likelihood(lambda _: log, np.empty(0)), [None, stated.sources], limits, False, lambda _: None)
    return FilterResult.of(fit_noises(task), [], guided=False), stated


def _parameters(found: FilterResult) -> dict[str, object]:
    sizes = [source.size for source in found.fit.noises.process]
    if found.fit.has_beta:
        sizes = [len((part.beta or part.mixture).weights) for part in found.fit.parts if part.block.components]
    terms = int(np.prod(sizes))
    label = "beta law, by the filter" if found.fit.has_beta else f"mixture of {terms}, by the filter"
    reason = f"'{label}' is used: with fewer sensors than states, the filter shows more of w than residues do."
    return {"components": terms, "weights": {label: 1.0}, "scores": {label: 0.0}, "reason": reason}


def identify_varying(arrays: Arrays, law: Law, components: ArrayLike | None) -> Estimate:
    """Identify a model that varies from step to step, and so has no residues of one form."""
    n_z, n_w = arrays.H.shape[1], arrays.noise_gain.shape[2] or arrays.F.shape[1]
    if n_w > n_z:
        raise InputError(
            f"The density of {n_w} noise components cannot be known from {n_z} sensor(s), unless they are independent.",
            remedy=(f"State a gain of {n_z} column(s) as ", Option("noise_gain"), ", or use ", Call("kdd.learn"), "."),
        )
    axes = tuple(range(n_w)) if components is None else axes_of("components", components, n_w)
    found, stated = _fitted(arrays, law)
    checks = {"sensor": check_stated_noise(found.fit), "shape": check_shape(found.fit)}
    for name in ("calibrated", "independent"):  # here the sensor noise and whiteness were assumed, so suspect them
        if not (check := found.diagnostics[name]).passed and isinstance(check.message, Message):
            found.diagnostics[name] = replace(check, message=Message(*check.message.cause, remedy=_LEARN))
    fields = replace(found, diagnostics=checks | found.diagnostics).fields(axes)
    fields["warnings"] += stated.doubts
    if len(axes) > 1 and found.fit.has_unmodelled_link:
        fields["warnings"].append(UNMODELLED_LINK)
    return Estimate(method="auto", parameters=_parameters(found), **fields)


def _with_shape_check(estimate: Estimate, shape: Diagnostic) -> Estimate:
    """Put the filter's check of the shape in place of the residues'."""
    old = estimate.diagnostics.get("shape")
    warnings = [warning for warning in estimate.warnings if old is None or warning != old.message]
    if not shape.passed:
        warnings.append(shape.message)
    return replace(estimate, diagnostics=estimate.diagnostics | {"shape": shape}, warnings=warnings)


def refined(estimate: Estimate, arrays: Arrays, law: Law) -> Estimate:
    """Return `auto`'s estimate from residues of several values, with the filter's density if that is the better.

    The moments and the checks stay those of the residues, except that of the shape.
    """
    n_z, n_x = arrays.H.shape[1:]
    if "window" not in estimate.parameters or arrays.steps >= SHORT_LOG:
        return estimate
    if shows_slowly(estimate, n_x, n_z):
        return estimate
    try:
        found, _ = _fitted(arrays, law)
    except InputError:  # a sensor that was not asked about may be constant or empty
        return estimate
    if follows_an_edge(estimate, found.fit):
        rows = _in_a_row(estimate, found.fit)
        either = tuple(part.block.components[0] for part, density in rows if far_apart(density, part.mixture))
        return _with_shape_check(estimate, edge_or_modes(either, found.fit.log.n_w)) if either else estimate
    if len(estimate.components) > 1 and found.fit.has_unmodelled_link:
        return estimate
    if all(source.size > 1 for source in found.fit.noises.process):
        estimate = _with_shape_check(estimate, check_shape(found.fit))
    fields = found.fields(estimate.components)
    return replace(
        estimate,
        density=fields["density"],
        parameters=_parameters(found) | {"window": estimate.parameters["window"]},
        tuning=None,
        _filtered=fields["_filtered"],
    )
