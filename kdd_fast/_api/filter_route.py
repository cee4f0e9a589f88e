"""Where `identify` fits the filter's likelihood: with fewer sensors than states.

A residue then holds several values of w, and their sum hides much of its shape. The filter sees each on its own.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import axes_of
from .._filter.fit import Fit, Task, fit_noises
from .._filter.likelihood import Likelihood
from .._filter.log import FilterLog
from .._filter.moves import Limits
from .._filter.stated import Stated
from .._filter.states import filter_block
from .._messages import Call, InputError, Message, Option
from .._model.arrays import Arrays
from .._model.noise.law import Law
from .._trust.checks.filter_checks import check_stated_noise
from .._trust.findings import UNMODELLED_LINK, check_shape
from .estimate import Estimate
from .filter_result import FilterResult

_LEARN = ("Sensor spikes, colour or manoeuvres that last would do this; ", Call("kdd.learn"), " allows for them.")
SHORT_LOG = 2**16  # rows. A longer log has residues enough, and a stream no longer holds all of it.
_LONGEST_WINDOW_OVER_SHORTEST = 2  # a longer one means that w shows too slowly for the filter
_COMPARED_READINGS, _AS_WELL = 5000, 6.0  # nats, about what a mixture's own parameters gain on the log that it fits


def follows_an_edge(estimate: Estimate, fit: Fit) -> bool:
    """Say whether the filter needed a row of terms for a shape that the residues give as well by its own likelihood.

    Residues of several values also find edges that are not there, and then predict the readings far worse.
    """
    for part in fit.parts:
        best, axes = part.fit.best.candidate, part.block.components
        in_a_row = any(source.free_terms > 2 for _, source in best.free("process"))
        if not in_a_row or len(axes) > 1 or axes[0] not in estimate.components:
            continue
        log, noises = part.fit.likelihood.sample(_COMPARED_READINGS).first.log, best.plain_noises()
        other = Stated.of(estimate.density.marginal(estimate.components.index(axes[0])), 1, "w").sources
        by_filter, by_residues = (
            filter_block(log, replace(noises, process=(w,)), w.size)[1].loglik.sum() for w in (*noises.process, *other)
        )
        if by_residues > by_filter - _AS_WELL:
            return True
    return False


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
    terms = int(np.prod([source.size for source in found.fit.noises.process]))
    label = f"mixture of {terms}, by the filter"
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


def refined(estimate: Estimate, arrays: Arrays, law: Law) -> Estimate:
    """Return `auto`'s estimate from residues of several values, with the filter's density if that is the better.

    The moments and the checks stay those of the residues.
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
        return estimate
    if len(estimate.components) > 1 and found.fit.has_unmodelled_link:
        return estimate
    fields, diagnostics = found.fields(estimate.components), dict(estimate.diagnostics)
    warnings = list(estimate.warnings)
    if all(source.size > 1 for source in found.fit.noises.process) and (shape := diagnostics.get("shape")):
        warnings, diagnostics["shape"] = [w for w in warnings if w != shape.message], check_shape(found.fit)
    return replace(
        estimate,
        density=fields["density"],
        parameters=_parameters(found) | {"window": estimate.parameters["window"]},
        tuning=None,
        diagnostics=diagnostics,
        warnings=warnings,
        _filtered=fields["_filtered"],
    )
