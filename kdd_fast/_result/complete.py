"""A learned result applied to a model: for the filter, and as plain matrices."""

from dataclasses import dataclass, replace

import numpy as np

from .._density.mixture import MixtureDensity
from .._filter.guide import Guide
from .._filter.log import FilterLog
from .._filter.noises import Noises, joined
from .._filter.unknowns import ModelOrFunction, Unknowns
from .._messages import InputError, Option
from .._model.linear import LinearModel
from .._model.noise.resolve import Noise
from .._types import Floats
from .learned import Learned


@dataclass(frozen=True, eq=False, kw_only=True)
class CompleteModel:
    """A learned model with its added states, from `Estimate.complete_model`.

    The state is the given one, then the last w on each coloured axis, then the drift of each sensor that has one. The
    driving noise is that of `Estimate.density`, then what drives those drifts.

    Attributes
    ----------
    model : LinearModel
        F, G, H and the noise gain of that state.
    process_noise : MixtureDensity
        The driving noise.
    transition : ndarray, (K, K)
        The chance that its term i is followed by term j.
    noise_weights, noise_means, noise_covs : ndarray, (L,), (T or 1, L, n_z) and (T or 1, L, n_z, n_z)
        The mixture that the rest of the sensor noise is, in the units of z.
    noise_transition : ndarray, (L, L)
        The chance that its term i is followed by term j.
    Q, R : ndarray, (n_w, n_w) and (T or 1, n_z, n_z)
        The covariances of the two, for a Kalman filter of this model.
    added_mean, added_cov : ndarray, (n_added,) and (n_added, n_added)
        The long-run mean and covariance of the added states, to start them from.
    """

    model: LinearModel
    process_noise: MixtureDensity
    transition: Floats
    noise_weights: Floats
    noise_means: Floats
    noise_covs: Floats
    noise_transition: Floats
    Q: Floats
    R: Floats
    added_mean: Floats
    added_cov: Floats


def model_for(learned: Learned, model: ModelOrFunction) -> LinearModel:
    """Return the model of a new log, which may be a function of the learned parameters."""
    unknowns = Unknowns.of(model, learned.unknowns if callable(model) else None)
    plain, sizes = unknowns.model(unknowns.start), (len(learned.process_rho), len(learned.noise_rho))
    if (plain.n_w, plain.n_z) != sizes:
        raise InputError(
            f"The result is for {sizes[0]} noise component(s) and {sizes[1]} sensor(s), but this model has {plain.n_w} "
            f"and {plain.n_z}."
        )
    return plain


def guide_for(learned: Learned, noise: Noise | None) -> Guide:
    """Return the guide of a new log, which must be stated as the first was."""
    if noise is None and learned._statement != "none":
        raise InputError(
            "The result was learned with a stated sensor noise, and is relative to that.",
            remedy=("State this log's in the same way, with ", Option("noise"), "."),
        )
    if noise is not None and learned._statement == "none":
        raise InputError(
            "The result was learned without a stated sensor noise, and holds its own.",
            remedy=("Leave out ", Option("noise"), "."),
        )
    return Guide.of(noise, len(learned.noise_rho), learned._statement == "fixed")


def with_stated(noises: Noises, guide: Guide) -> Noises:
    return replace(noises, sensor=tuple(guide.fixed.sources)) if guide.fixed else noises


def complete_model(model: LinearModel, guide: Guide, noises: Noises) -> CompleteModel:
    noises, n = with_stated(noises, guide), model.n_x
    gain = np.eye(n)[None] if model.noise_gain is None else model.noise_gain
    moves = min((len(matrix) for matrix in (model.F, gain) if len(matrix) > 1), default=1)  # T or T - 1
    empty = np.empty((0, model.n_z)), np.empty((0, n, 1))
    log = FilterLog(*empty, model.F[:moves], model.H, gain[:moves], guide.scale, np.zeros(1, np.int64))
    log, (decay, added_mean, added_cov) = log.with_colour(*noises.coloured), noises.added_states()
    G = None if model.G is None else np.pad(model.G, ((0, 0), (0, len(decay)), (0, 0)))
    w, v, scale = noises.driving(), joined(noises.sensor), guide.scale[:, None]
    return CompleteModel(
        model=LinearModel(log.F * np.append(np.ones(n), decay), log.H, G, log.gain),
        process_noise=w.density(),
        transition=w.moves,
        noise_weights=v.weights,
        noise_means=guide.mean + (scale @ v.means[:, :, None])[..., 0],
        noise_covs=scale @ v.covs @ scale.swapaxes(2, 3),
        noise_transition=v.moves,
        Q=w.moments()[1],
        R=guide.scale @ v.moments()[1] @ guide.scale.swapaxes(1, 2),
        added_mean=added_mean,
        added_cov=added_cov,
    )
